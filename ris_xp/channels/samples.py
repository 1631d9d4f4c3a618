"""Channel samples and the link budget."""

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from ris_xp.arrays.backends import BACKENDS, open_backend
from ris_xp.arrays.linalg import energy
from ris_xp.arrays.place import Array, Place, as_complex, common_place
from ris_xp.errors import InputError, InputWarning, check_choice, check_number

AXES = {"bs_ris": "MN", "ris_user": "MK", "direct": "NK"}
"""The axes of one sample of each link."""

_AXIS_NAMES = {"Q": "samples", "M": "elements", "N": "antennas", "K": "users"}


@dataclass(frozen=True)
class Link:
    """The base station's total transmit power and each user's noise power, in dBm."""

    power_dbm: float = 50.0
    noise_dbm: float = -100.0

    def __post_init__(self) -> None:
        check_number("power_dbm", self.power_dbm, -300, 300)
        check_number("noise_dbm", self.noise_dbm, -300, 300)

    @property
    def power_mw(self) -> float:
        return float(10 ** (self.power_dbm / 10))

    @property
    def noise_mw(self) -> float:
        return float(10 ** (self.noise_dbm / 10))


class Channels:
    """Q samples of the links. The users receive through `H = ris_userᴴ Φ bs_ris + directᴴ`.

    Entries are linear amplitude gains. The arrays' library and device decide where the work runs.

    Args:
        bs_ris: (Q, M, N), from the N antennas of the base station to the M elements.
        ris_user: (Q, M, K), a column for each of the K users.
        direct: (Q, N, K), or None where the direct link is blocked.
    """

    def __init__(self, bs_ris: Array, ris_user: Array, direct: Array | None = None) -> None:
        self.bs_ris: Array = as_complex("bs_ris", bs_ris)
        self.ris_user: Array = as_complex("ris_user", ris_user)
        self.direct: Array | None = None if direct is None else as_complex("direct", direct)
        common_place(**links(self))
        seen: dict[str, tuple[str, int]] = {}
        for name, array in links(self).items():
            axes, shape = "Q" + AXES[name], tuple(array.shape)
            expected = f"{name} has shape {shape}; expected ({', '.join(axes)})"
            if len(shape) != 3 or 0 in shape:
                raise InputError(f"{expected}, with no empty axis. For one sample, use Q = 1.")
            for axis, size in zip(axes, shape, strict=True):
                other, known = seen.setdefault(axis, (name, size))
                if size != known:
                    raise InputError(
                        f"{expected} with {axis} = {known} {_AXIS_NAMES[axis]}, as in {other}."
                    )

    @property
    def elements(self) -> int:
        return int(self.bs_ris.shape[1])

    @property
    def antennas(self) -> int:
        return int(self.bs_ris.shape[2])

    @property
    def users(self) -> int:
        return int(self.ris_user.shape[2])

    def __len__(self) -> int:
        return int(self.bs_ris.shape[0])

    def __getitem__(self, samples: slice) -> "Channels":
        """A slice of the samples."""
        if not isinstance(samples, slice) or not range(len(self))[samples]:
            raise InputError(
                f"channels[{samples!r}] selects no slice of the {len(self)} samples; expected a "
                "slice such as channels[:10]."
            )
        return transform(self, lambda array: array[samples, ...])

    def to(self, backend: str) -> "Channels":
        """The same samples on the backend "auto", "numpy", "cupy" or "torch"."""
        check_choice("backend", backend, BACKENDS)
        return move(self, open_backend(backend))

    def __repr__(self) -> str:
        return (
            f"Channels(Q={len(self)}, M={self.elements}, N={self.antennas}, K={self.users}, "
            f"direct={self.direct is not None}, {Place.of(self.bs_ris)})"
        )


def links(channels: Channels) -> dict[str, Array]:
    """The links that are present, by name."""
    return {name: array for name in AXES if (array := getattr(channels, name)) is not None}


def transform(channels: Channels, change: Callable[[Array], Array]) -> Channels:
    """Apply to each link a change that keeps it valid, and so needs no new check."""
    changed = copy.copy(channels)
    for name, array in links(channels).items():
        setattr(changed, name, change(array))
    return changed


def move(channels: Channels, place: Place) -> Channels:
    return transform(channels, lambda array: place.put(array, place.complex))


def warn_if_implausible(channels: Channels, link: Link) -> None:
    """Warn of an SNR beyond ±100 dB, judged from the first samples under random phases."""
    place = Place.of(channels.bs_ris)
    xp, some = place.xp, move(channels[: min(4, len(channels))], place)
    gain = xp.sum(energy(some.bs_ris) * energy(some.ris_user))
    if some.direct is not None:
        gain = gain + xp.sum(energy(some.direct))
    if (mean := float(gain) / (len(some) * some.users)) > 0:
        snr_db = 10 * math.log10(mean) + link.power_dbm - link.noise_dbm
        if abs(snr_db) > 100:
            warnings.warn(
                f"The SNR is about {snr_db:.0f} dB, which is implausible. Expected channels as "
                "linear amplitude gains that include the path loss, and power and noise in dBm.",
                InputWarning,
                stacklevel=3,
            )
