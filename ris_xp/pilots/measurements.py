"""`Pilots` holds what the base station measured, and `as_estimate` marks what it learned."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np

from ris_xp.arrays.backends import BACKENDS, open_backend
from ris_xp.arrays.place import Array, HostArray, Place, as_complex, on_device, to_host
from ris_xp.channels.samples import Channels, check_frequencies, sample_index, select
from ris_xp.channels.shapes import check_shapes, check_user_antennas
from ris_xp.errors import InputError, InputWarning, check_choice, check_number
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.cell import may_be_phases, passive_loads


def checked_codebook(loads: Array, tones: int | None) -> HostArray:
    """Check the loads of T settings, and give them as passive ones (T, L) or (T, F, L).

    `tones` is F, or None without a band. A vector is one setting.
    """
    given = to_host(as_complex("loads", loads)).astype(complex)
    is_narrow = given.ndim in (1, 2)
    is_over_band = given.ndim == 3 and given.shape[1] in (1, tones)
    if not (is_narrow or is_over_band) or not given.size:
        band = f", or (T, {tones}, L) if the cell varies over the band" if tones else ""
        raise InputError(
            f"loads has shape {given.shape}; expected (T, L), a row for each setting and a column "
            f"for each port{band}."
        )
    hint = "Expected complex loads: exp(1j * phases), or cell.states[states]."
    given = passive_loads("loads", given, hint)
    if may_be_phases(to_host(loads)):
        warnings.warn(
            "loads holds real numbers, which were taken as amplitudes. If they are phases, give "
            "exp(1j * phases). If they are amplitudes, add 0j to say so.",
            InputWarning,
            stacklevel=4,
        )
    if is_over_band and given.shape[1] > 1:
        return given
    return given.reshape(-1, given.shape[-1])


def _checked_noise(noise: float) -> float:
    """Require one variance, which may be 0. An array without axes counts as a number."""
    if getattr(noise, "shape", None) == ():
        noise = to_host(noise).item()
    check_number("noise", noise)
    if noise < 0:
        raise InputError(
            f"noise is {noise!r}; expected the variance of one entry of received, which is at "
            "least 0 and not in dB."
        )
    return float(noise)


class Pilots:
    """Noisy measurements of the effective channel of Q samples, at each of T settings.

    `sound` simulates them, and a testbed's own measurements fit here too. The library and device
    of `received` decide where the work runs. The loads are kept in NumPy.

    Args:
        loads: (T, L) complex, the settings that were tried on every sample. For a cell that varies
            over a band, (T, F, L).
        received: (Q, T, K·R, N), each a copy of `effective_channel` with noise added. Entries are
            linear amplitude gains, so the pilots' symbols and power are divided out.
        noise: The variance of one entry of `received`. It may be 0.
        frequencies_hz: (F,) the tones of a band. `received` then has an axis F after Q.
        user_antennas: R. Each user then has R rows in `received`, side by side.

    Example:
        >>> loads = np.exp(2j * np.pi * np.random.default_rng(0).random((16, 64)))
        >>> pilots = rx.Pilots(loads, np.full((5, 16, 2, 8), 1e-6j), noise=1e-14)
        >>> len(pilots), pilots.settings, pilots.ports, pilots.users, pilots.antennas
        (5, 16, 64, 2, 8)
    """

    @on_device
    def __init__(
        self,
        loads: Array,
        received: Array,
        noise: float,
        frequencies_hz: Array | None = None,
        user_antennas: int = 1,
    ) -> None:
        self.frequencies_hz = None if frequencies_hz is None else check_frequencies(frequencies_hz)
        tones = None if self.frequencies_hz is None else len(self.frequencies_hz)
        self.loads: HostArray = checked_codebook(loads, tones)
        self.received: Array = as_complex("received", received)
        self.noise = _checked_noise(noise)
        shapes = {"loads": (self.settings,), "received": tuple(self.received.shape)}
        axes = {"loads": "T", "received": "QTKN" if tones is None else "QFTKN"}
        check_shapes(shapes, axes, tones)
        check_user_antennas(user_antennas, self.received.shape[-2], "received", "rows")
        self.user_antennas = int(user_antennas)

    @property
    def settings(self) -> int:
        """This is T, the number of settings that were tried."""
        return len(self.loads)

    @property
    def ports(self) -> int:
        return int(self.loads.shape[-1])

    @property
    def antennas(self) -> int:
        return int(self.received.shape[-1])

    @property
    def users(self) -> int:
        return int(self.received.shape[-2]) // self.user_antennas

    @property
    def tones(self) -> int:
        """The number of tones, F, is 1 without a band."""
        return 1 if self.frequencies_hz is None else len(self.frequencies_hz)

    def __len__(self) -> int:
        return int(self.received.shape[0])

    def _with(self, received: Array) -> "Pilots":
        changed = copy.copy(self)
        changed.received = received
        return changed

    @on_device
    def __getitem__(self, samples: int | slice | Sequence[int] | Array) -> "Pilots":
        """Select some of the samples. A single number gives Q = 1."""
        chosen = sample_index("pilots", samples, len(self))
        return self._with(select(self.received, chosen))

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("it is Pilots. Give one of its arrays, such as .received.")

    def __iter__(self) -> Iterator["Pilots"]:
        return (self[sample] for sample in range(len(self)))

    @on_device
    def to(self, backend: str) -> "Pilots":
        """Return the same pilots on the backend "auto", "numpy", "cupy" or "torch"."""
        check_choice("backend", backend, BACKENDS)
        place = open_backend(backend)
        return self._with(place.put(self.received, place.complex))

    def __repr__(self) -> str:
        band = "" if self.frequencies_hz is None else f"F={self.tones}, "
        per_user = f"R={self.user_antennas}, " if self.user_antennas > 1 else ""
        return (
            f"Pilots(Q={len(self)}, {band}T={self.settings}, L={self.ports}, N={self.antennas}, "
            f"K={self.users}, {per_user}noise={self.noise:.3g}, {Place.of(self.received)})"
        )


def as_estimate(channels: Channels, surface: Surface) -> Channels:
    """Copy the channels, with the note that they were learned through this surface.

    Pilots show the two hops only as that surface joins them, so no other surface may use them.
    """
    marked = copy.copy(channels)
    marked._surface_fingerprint = np.array(surface._fingerprint)
    return marked
