"""`Channels` holds samples of the links, and `Link` the powers that they are used at."""

import copy
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from ris_xp.arrays.backends import BACKENDS, open_backend
from ris_xp.arrays.fused import energy
from ris_xp.arrays.gradients import untracked
from ris_xp.arrays.linalg import take_rows
from ris_xp.arrays.place import (
    Array,
    HostArray,
    Place,
    as_complex,
    common_place,
    namespace,
    on_device,
    to_host,
)
from ris_xp.channels.factors import factor, user_marks
from ris_xp.channels.shapes import check_shapes, check_user_antennas
from ris_xp.errors import InputError, InputWarning, check_choice, check_number

AXES = {"bs_ris": "MN", "ris_user": "MK", "direct": "NK"}
"""The axes of one sample of each link."""

_IMPLAUSIBLE_SNR_DB = 100  # Beyond this, either way, the units are probably wrong.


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


def check_frequencies(frequencies_hz: object) -> HostArray:
    """Require a vector of different, positive frequencies, and return it as floats."""
    values = to_host(as_complex("frequencies_hz", frequencies_hz))
    if values.ndim != 1 or not values.size or np.any(values.imag) or np.any(values.real <= 0):
        raise InputError(
            f"frequencies_hz has shape {values.shape} and starts with {values.real.ravel()[:3]}; "
            "expected a vector of positive frequencies, not offsets from a carrier."
        )
    if len(np.unique(values)) < len(values):
        raise InputError("frequencies_hz repeats a frequency; expected different ones.")
    return values.real.astype(float)


def sample_index(what: str, index: object, count: int) -> slice | HostArray:
    """Turn a number, a slice, a list or a mask into an index that keeps the sample axis."""
    try:
        wanted = index if isinstance(index, slice) else to_host(index)
        chosen = np.atleast_1d(np.arange(count)[wanted])
    except (IndexError, TypeError, ValueError):
        chosen = np.empty(0, int)
    if isinstance(index, tuple) or chosen.ndim != 1 or not chosen.size:
        raise InputError(
            f"{what}[{index!r}] selects none of the {count} samples; expected a sample's number, "
            f"a list of them, or a slice such as {what}[:10]."
        )
    if np.all(np.diff(chosen) == 1):  # A slice needs no copy.
        return slice(int(chosen[0]), int(chosen[-1]) + 1)
    return chosen


def select(array: Array, samples: slice | HostArray) -> Array:
    if isinstance(samples, slice):
        return array[samples, ...]
    return take_rows(array, Place.of(array).indices(samples))


class Channels:
    """Q samples of the links. The users receive through `H = ris_userᴴ Φ bs_ris + directᴴ`.

    Entries are linear amplitude gains. The arrays' library and device decide where the work runs.

    Args:
        bs_ris: (Q, M, N), from the N antennas of the base station to the M elements. One (M, N)
            matrix serves all samples.
        ris_user: (Q, M, K), a column for each of the K users.
        direct: (Q, N, K), or None where the direct link is blocked.
        frequencies_hz: (F,) the tones of a band. Each link then has an axis F after Q.
        user_antennas: R. Each user then has R columns in `ris_user` and `direct`, side by side.
    """

    frequencies_hz: HostArray | None = None
    user_antennas: int = 1
    is_cascade: bool = False
    factoring_loss: float = 0.0
    _user_marks: HostArray | None = None
    _surface_fingerprint: HostArray | None = None
    """In an estimate, this tells the surface through which it was measured."""

    @on_device
    def __init__(
        self,
        bs_ris: Array,
        ris_user: Array,
        direct: Array | None = None,
        frequencies_hz: Array | None = None,
        user_antennas: int = 1,
    ) -> None:
        link = partial(as_complex, keep_graph=True)
        self.bs_ris: Array = link("bs_ris", bs_ris)
        self.ris_user: Array = link("ris_user", ris_user)
        self.direct: Array | None = None if direct is None else link("direct", direct)
        xp = common_place(**links(self)).xp
        tones = None
        if frequencies_hz is not None:
            self.frequencies_hz = check_frequencies(frequencies_hz)
            tones = len(self.frequencies_hz)
        leading = "Q" if tones is None else "QF"
        axes = {name: leading + letters for name, letters in AXES.items()}
        # A `bs_ris` of one sample, with or without its axis Q, serves all samples.
        given = tuple(self.bs_ris.shape)
        one_sample = given[-len(leading) - 1 :]
        all_samples = (*self.ris_user.shape[:1], *one_sample)
        is_shared = given in (one_sample, (1, *one_sample)) and given != all_samples
        if is_shared and self.ris_user.ndim == len(all_samples):
            self.bs_ris = xp.broadcast_to(self.bs_ris, all_samples)
        shapes = {name: tuple(array.shape) for name, array in links(self).items()}
        check_shapes(shapes, axes, tones)
        check_user_antennas(user_antennas, streams(self))
        self.user_antennas = int(user_antennas)

    @staticmethod
    @on_device
    def from_cascade(
        cascade: Array,
        direct: Array | None = None,
        frequencies_hz: Array | None = None,
        user_antennas: int = 1,
    ) -> "Channels":
        """Build channels with `H = Σ_m load_m · cascade[:, m] + directᴴ`.

        They serve the conventional surface. Each element's matrix is cut to rank one, which loses
        the share `factoring_loss` of the power. The factors are arbitrary, so `is_cascade` bars
        what needs the hops apart.

        Args:
            cascade: (Q, M, K·R, N), or (Q, F, M, K·R, N) over a band.
            direct, frequencies_hz, user_antennas: As in `Channels`, so `direct` is (Q, N, K·R).

        Example:
            >>> one_user = rx.Channels.from_cascade(np.full((5, 16, 1, 8), 1e-7j))
            >>> one_user.elements, one_user.antennas, one_user.is_cascade
            (16, 8, True)
        """
        given = {"cascade": as_complex("cascade", cascade, keep_graph=True)}
        if direct is not None:
            given["direct"] = as_complex("direct", direct, keep_graph=True)
        tones = None if frequencies_hz is None else len(check_frequencies(frequencies_hz))
        leading = "QF" if tones else "Q"
        shapes = {name: tuple(array.shape) for name, array in given.items()}
        check_shapes(shapes, {"cascade": leading + "MKN", "direct": leading + "NK"}, tones)
        bs_ris, ris_user, lost = factor(given["cascade"])
        channels = Channels(bs_ris, ris_user, direct, frequencies_hz, user_antennas)
        return as_cascade(channels, lost, user_marks(given["cascade"]))

    @property
    def elements(self) -> int:
        return int(self.bs_ris.shape[-2])

    @property
    def antennas(self) -> int:
        return int(self.bs_ris.shape[-1])

    @property
    def users(self) -> int:
        return streams(self) // self.user_antennas

    @property
    def tones(self) -> int:
        """The number of tones, F, is 1 without a band."""
        return 1 if self.frequencies_hz is None else len(self.frequencies_hz)

    @property
    def is_estimate(self) -> bool:
        """Whether these were learned from pilots, and so hold only for the surface that sounded."""
        return self._surface_fingerprint is not None

    def __len__(self) -> int:
        return int(self.bs_ris.shape[0])

    @on_device
    def __getitem__(self, samples: int | slice | Sequence[int] | Array) -> "Channels":
        """Select some of the samples. A single number gives Q = 1."""
        chosen = sample_index("channels", samples, len(self))
        some = transform(self, lambda array: select(array, chosen))
        if self._user_marks is not None:
            some._user_marks = self._user_marks[chosen]
        return some

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("it is Channels. Give one of its arrays, such as .bs_ris.")

    def __iter__(self) -> Iterator["Channels"]:
        return (self[sample] for sample in range(len(self)))

    @on_device
    def to(self, backend: str) -> "Channels":
        """Return the same samples on the backend "auto", "numpy", "cupy" or "torch"."""
        check_choice("backend", backend, BACKENDS)
        return move(self, open_backend(backend), keep_graph=True)

    def __repr__(self) -> str:
        band = "" if self.frequencies_hz is None else f"F={self.tones}, "
        per_user = f"R={self.user_antennas}, " if self.user_antennas > 1 else ""
        cascade = "cascade, " if self.is_cascade else ""
        estimate = "estimate, " if self.is_estimate else ""
        return (
            f"Channels(Q={len(self)}, {band}M={self.elements}, N={self.antennas}, K={self.users}, "
            f"{per_user}{cascade}{estimate}direct={self.direct is not None}, "
            f"{Place.of(self.bs_ris)})"
        )


def as_cascade(channels: Channels, lost: float, marks: HostArray | None) -> Channels:
    """Note in the channels that they are factors of a cascade, as `factors` found them."""
    channels.is_cascade = True
    channels.factoring_loss = lost
    channels._user_marks = marks
    return channels


def has_hops(channels: Channels) -> bool:
    """Tell whether the links are the true hops. Those of a cascade or an estimate are not.

    They only give the right effective channel on one surface.
    """
    return not (channels.is_cascade or channels.is_estimate)


def refuse_estimate(channels: Channels, what: str) -> None:
    """Refuse channels that were learned from pilots. `what` names the job for the message."""
    if channels.is_estimate:
        raise InputError(
            f"{what} needs the true channels, but these are an estimate, which holds only for the "
            "surface through which it was measured. Give a model, or the site's own channels."
        )


def need_hops(channels: Channels, what: str) -> None:
    """Refuse channels whose links are not the true hops. `what` names the job for the message."""
    refuse_estimate(channels, what)
    if channels.is_cascade:
        raise InputError(
            f"{what} needs the two hops apart, but these channels hold only their cascade. Give "
            "bs_ris and ris_user, or keep to the loads of the conventional surface."
        )


def streams(channels: Channels) -> int:
    """Count the users' antennas in all, K R. Each of them may carry a stream."""
    return int(channels.ris_user.shape[-1])


def links(channels: Channels) -> dict[str, Array]:
    """Return the links that are present, by name."""
    arrays = {name: getattr(channels, name) for name in AXES}
    return {name: array for name, array in arrays.items() if array is not None}


def transform(channels: Channels, change: Callable[[Array], Array]) -> Channels:
    """Apply to each link a change that keeps it valid, and so needs no new check."""
    changed = copy.copy(channels)
    for name, array in links(channels).items():
        setattr(changed, name, change(array))
    return changed


def with_links(channels: Channels, **new: Array) -> Channels:
    """Copy the channels with some links replaced, and keep all else that is known of them."""
    changed = copy.copy(channels)
    vars(changed).update(new)
    return changed


def move(channels: Channels, place: Place, *, keep_graph: bool = False) -> Channels:
    """Put the links at this place, in its widest type. Only scoring keeps PyTorch's graph."""
    channels = channels if keep_graph else transform(channels, untracked)
    return transform(channels, lambda array: place.put(array, place.complex))


def each_tone(channels: Channels) -> Channels:
    """Turn a band into Q F narrowband samples, with each sample's tones together."""
    if channels.frequencies_hz is None:
        return channels
    flat = transform(channels, lambda x: namespace(x).reshape(x, (-1, *x.shape[2:])))
    flat.frequencies_hz = None
    return flat


def mean_over(run_length: int, array: Array) -> Array:
    """Average each run of so many consecutive rows, such as a sample's tones."""
    if run_length == 1:
        return array
    xp = namespace(array)
    return xp.mean(xp.reshape(array, (-1, run_length, *array.shape[1:])), axis=1)


def has_path(channels: Channels) -> HostArray:
    """Tell whether anything can reach each user (Q, K), on any of its antennas and tones."""
    xp = namespace(channels.bs_ris)
    reached = xp.any(channels.ris_user != 0, axis=-2)
    reached &= xp.any(channels.bs_ris != 0, axis=(-2, -1))[..., None]
    if channels.direct is not None:
        reached |= xp.any(channels.direct != 0, axis=-2)
    shape = len(channels), -1, channels.users, channels.user_antennas
    return np.asarray(to_host(reached).reshape(shape).any(axis=(1, 3)))


def warn_of_silence(channels: Channels) -> None:
    """Warn of users with no path. Ray tracers give them zeros, which lower every mean."""
    silent = ~has_path(channels)
    if silent.any():
        samples = ""
        if len(channels) > 1:
            samples = f"{silent.all(axis=1).sum()} of {len(channels)} samples and "
        warnings.warn(
            f"{samples}{silent.sum()} of {silent.size} users have no path at all. Their rate is 0, "
            "and counts in every mean. Remove them if they are not part of the site.",
            InputWarning,
            stacklevel=3,
        )


def warn_if_implausible(channels: Channels, link: Link) -> None:
    """Warn of an SNR beyond ±100 dB, judged from the first samples under random phases."""
    place = Place.of(channels.bs_ris)
    xp = place.xp
    some = move(each_tone(channels[:4]), place)
    gain = xp.sum(energy(some.bs_ris) * energy(some.ris_user))
    if some.direct is not None:
        gain = gain + xp.sum(energy(some.direct))
    mean = float(gain) / (len(some) * streams(some))
    if mean > 0:
        snr_db = 10 * math.log10(mean) + link.power_dbm - link.noise_dbm
        if abs(snr_db) > _IMPLAUSIBLE_SNR_DB:
            warnings.warn(
                f"The SNR is about {snr_db:.0f} dB, which is implausible. Expected channels as "
                "linear amplitude gains that include the path loss, and power and noise in dBm.",
                InputWarning,
                stacklevel=4,
            )
