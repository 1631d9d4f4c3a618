"""A prior is what a site's samples say about its channels before any pilot is sent.

The base station's link is `mean + spread Z antennasᴴ`. The entries of Z are independent, and those
of column j have the variance `antenna_powers[j]`. Where a few fixed paths fade, Z is instead a sum
of that many fixed matrices, its modes, with CN(0, 1) gains.

A user's two links have coordinates in two orthonormal bases.
Those coordinates are independent Gaussians, and a `Mixture` may say more.

A prior does not depend on the surface or on the settings. It is learnt on the host, tone by tone.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.chunks import blas_threads
from ris_xp.arrays.place import HostArray, to_host
from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import ChannelModel, fading
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import Channels, streams
from ris_xp.errors import InputError
from ris_xp.pilots.mixture import Mixture, learn_mixture

NEGLIGIBLE = 1e-9
"""A basis leaves out at most this share of the power."""

_CLUSTERED_SHARE = 0.999  # The mixture describes the coordinates that hold this share of the power.
_CHANCE = 8  # A mean counts if its power is this many times what the samples' scatter would give.
# A model is sampled until it has given so many users, or so many entries of their links on a tone.
_MOST_USERS = 16_000
_USER_ENTRIES = 2**22
_BAND_ENTRIES = 2**24  # The same over all tones.
_BATCH_ENTRIES = 2**22  # Of the base station's links in one draw. Only the first draw's are kept.
_SMALLEST_BATCH = 32
_MOST_MODES = 48
_SAMPLES_A_MODE = 2  # With fewer samples, their own number might be what limits the modes.
_FIRST_SKETCH = 16  # columns


class TonePrior(NamedTuple):
    """The prior on one tone. A user has r coordinates at the surface, then d of its direct link."""

    mean: HostArray  # (M, N)
    spread: HostArray  # (M, s) orthogonal columns, the strongest first
    antennas: HostArray  # (N, N) unitary
    antenna_powers: HostArray  # (N,) with a mean of 1
    modes: HostArray  # (m, s, N) m is 0 if Z has no few modes.
    user_basis: HostArray  # (M, r), the strongest first
    direct_basis: HostArray  # (N, d)
    centre: HostArray  # (r + d,)
    variances: HostArray  # (r + d,)
    shares: HostArray  # (C,) These four are the `Mixture`. C is 0 if there is none.
    centres: HostArray
    factors: HostArray
    cluster_variances: HostArray


@dataclass(frozen=True)
class Prior:
    """A prior holds what a site teaches on each of its tones."""

    tones: tuple[TonePrior, ...]
    frequencies_hz: HostArray | None

    @property
    def has_direct(self) -> bool:
        return any(tone.direct_basis.shape[1] > 0 for tone in self.tones)

    def to_arrays(self) -> dict[str, HostArray]:
        """Name every array, so that the prior can be stored."""
        arrays = {
            f"{name}_{index}": array
            for index, tone in enumerate(self.tones)
            for name, array in tone._asdict().items()
        }
        if self.frequencies_hz is not None:
            arrays["frequencies_hz"] = self.frequencies_hz
        return arrays

    @staticmethod
    def from_arrays(arrays: Mapping[str, HostArray]) -> "Prior":
        """Undo `to_arrays`."""
        frequencies = arrays.get("frequencies_hz")
        tones = tuple(
            TonePrior(*(arrays[f"{name}_{index}"] for name in TonePrior._fields))
            for index in range(1 if frequencies is None else len(frequencies))
        )
        return Prior(tones, frequencies)


class _Samples(NamedTuple):
    """A site's links, with the tones first. Each antenna of a user counts as a user."""

    stations: HostArray  # (F, Q, M, N)
    users: HostArray  # (F, U, M + N), or (F, U, M) without a direct link
    frequencies_hz: HostArray | None


def _samples_in(channels: Channels) -> _Samples:
    if channels.is_cascade:
        raise InputError(
            "site holds only a cascade, whose two factors are arbitrary and teach nothing. Give a "
            "site with bs_ris and ris_user, or leave the site out."
        )
    leading = (len(channels), channels.tones)
    stations = to_host(channels.bs_ris).reshape(*leading, channels.elements, -1)
    links = to_host(channels.ris_user)
    if channels.direct is not None:
        links = np.concatenate([links, to_host(channels.direct)], axis=-2)
    links = links.reshape(*leading, -1, streams(channels))
    users = links.transpose(1, 0, 3, 2).reshape(channels.tones, -1, links.shape[2])
    return _Samples(stations.swapaxes(0, 1), users, channels.frequencies_hz)


def _samples_of(site: Channels | ChannelModel, seed: int) -> _Samples:
    """Take all that a set or a pool holds, or draw from a model as much as is cheap."""
    if isinstance(site, Channels):
        return _samples_in(site)
    if isinstance(site, UserPool):
        return _samples_in(site._each_user())
    entries = min(_USER_ENTRIES, _BAND_ENTRIES // site.tones)
    wanted = math.ceil(min(_MOST_USERS, entries / site.elements) / site._streams)
    batch = max(_SMALLEST_BATCH, _BATCH_ENTRIES // (site.tones * site.elements * site.antennas))
    batch = min(batch, max(wanted, _SMALLEST_BATCH))
    first = _samples_in(site.sample(batch, derive(seed, "prior", 0)))
    users = [first.users]
    for index in range(1, math.ceil(wanted / batch)):
        users.append(_samples_in(site.sample(batch, derive(seed, "prior", index))).users)
    return first._replace(users=np.concatenate(users, axis=1))


def _power(array: HostArray) -> float:
    return float(np.linalg.norm(array) ** 2)


def count_holding(powers: HostArray, share: float) -> int:
    """Count the first entries that together hold this share of the sum."""
    before = np.cumsum(powers) - powers
    return int(np.sum(before < share * np.sum(powers)))


def _principal(columns: HostArray, rng: np.random.Generator) -> tuple[HostArray, HostArray]:
    """Find the directions that the columns use, strongest first, and the total power in each.

    Most sites use few, so random mixtures of the columns are tried as a basis first.
    """
    size, count = columns.shape
    total = _power(columns)
    width = _FIRST_SKETCH
    while True:
        if count <= width < size:
            basis = np.linalg.qr(columns)[0]
        elif 2 * width < size:
            basis = np.linalg.qr(columns @ fading(rng, count, width))[0]
        else:
            powers, directions = np.linalg.eigh(columns @ columns.conj().T)
            break
        inside = basis.conj().T @ columns
        if count <= width or total - _power(inside) <= NEGLIGIBLE * total:
            powers, turn = np.linalg.eigh(inside @ inside.conj().T)
            directions = basis @ turn
            break
        width *= 4
    kept = count_holding(powers[::-1], 1 - NEGLIGIBLE)
    return directions[:, ::-1][:, :kept], powers[::-1][:kept]


def _station_prior(stations: HostArray, rng: np.random.Generator) -> tuple[HostArray, ...]:
    """Learn the mean, the spread, the antennas' directions and their powers from (Q, M, N)."""
    count, elements, antennas = stations.shape
    mean = stations.mean(axis=0, dtype=complex)
    rest = stations - mean
    scatter = _power(rest) / count
    if scatter <= NEGLIGIBLE * _power(mean):
        directions = np.linalg.eigh(mean.conj().T @ mean)[1]
        return mean, np.zeros((elements, 0), complex), directions, np.ones(antennas)
    if (count - 1) * _power(mean) < _CHANCE * scatter:
        rest += mean
        mean = np.zeros_like(mean)
    rows = rest.reshape(-1, antennas)
    antenna_powers, directions = np.linalg.eigh(rows.conj().T @ rows)
    antenna_powers = np.maximum(antenna_powers / antenna_powers.mean(), 0)
    used = directions[:, antenna_powers > NEGLIGIBLE]
    basis, powers = _principal((rest @ used).swapaxes(0, 1).reshape(elements, -1), rng)
    return mean, basis * np.sqrt(powers / (count * antennas)), directions, antenna_powers


def _modes(
    rest: HostArray, spread: HostArray, antennas: HostArray, rng: np.random.Generator
) -> HostArray:
    """Find the few matrices of which Z is made, if the links about their mean (Q, M, N) show so."""
    most = min(_MOST_MODES, len(rest) // _SAMPLES_A_MODE)
    none = np.zeros((0, spread.shape[1], len(antennas)), complex)
    if not 0 < spread.shape[1] <= most:
        return none
    lengths = np.linalg.norm(spread, axis=0)
    inside = (spread / lengths).conj().T @ rest @ antennas
    basis, powers = _principal(inside.reshape(len(rest), -1).T, rng)
    if len(powers) > most:
        return none
    modes = (basis * np.sqrt(powers / len(rest))).T.reshape(-1, *inside.shape[1:])
    return np.asarray(modes / lengths[:, None])


class _Coordinates(NamedTuple):
    """One of the users' links, in a basis in which its coordinates are uncorrelated."""

    basis: HostArray
    values: HostArray  # (U, r)
    centre: HostArray
    variances: HostArray


def _coordinates(links: HostArray, centred: bool, rng: np.random.Generator) -> _Coordinates:
    """Describe the rows of `links`. Their mean is taken as zero unless `centred`."""
    basis = _principal(links.T, rng)[0]
    values = links @ basis.conj()
    centre = values.mean(axis=0)
    scatter = _power(values - centre) / len(links)
    if centred and basis.size and (len(links) - 1) * _power(centre) >= _CHANCE * scatter:
        rest = values - centre
        turn = np.linalg.eigh(rest.T @ rest.conj())[1]
        turn = turn[:, np.argsort(-np.sum(abs(values @ turn.conj()) ** 2, axis=0))]
        basis = basis @ turn
        values = values @ turn.conj()
        centre = centre @ turn.conj()
    else:
        centre = np.zeros_like(centre)
    variances = np.mean(abs(values - centre) ** 2, axis=0)
    least = NEGLIGIBLE**2 * _power(values) / len(links)
    return _Coordinates(basis, values, centre, np.maximum(variances, least))


def _mixture_of(surface: _Coordinates, direct: _Coordinates, centred: bool, seed: int) -> Mixture:
    """Learn the mixture on the strong coordinates. The weak ones stay as they are."""
    centre = np.concatenate([surface.centre, direct.centre])
    variances = np.concatenate([surface.variances, direct.variances])
    at_surface = np.arange(count_holding(surface.variances, _CLUSTERED_SHARE))
    of_direct = np.arange(count_holding(direct.variances, _CLUSTERED_SHARE))
    strong = np.concatenate([at_surface, len(surface.centre) + of_direct])
    deviations = np.sqrt(variances[strong])
    values = np.hstack([surface.values[:, at_surface], direct.values[:, of_direct]])
    shapes = surface.values[:, at_surface]
    found = learn_mixture(values / deviations, centre[strong] / deviations, shapes, centred, seed)
    if found is None:
        return _no_mixture(variances)
    centres = np.tile(centre, (len(found.shares), 1))
    centres[:, strong] = found.centres * deviations
    factors = np.zeros((*centres.shape, found.factors.shape[2]), complex)
    factors[:, strong] = found.factors * deviations[:, None]
    variances[strong] *= found.variances
    return Mixture(found.shares, centres, factors, variances)


def _no_mixture(variances: HostArray) -> Mixture:
    centres = np.zeros((0, len(variances)), complex)
    return Mixture(np.zeros(0), centres, centres[..., None], variances)


def _tone_prior(stations: HostArray, users: HostArray, seed: int) -> TonePrior:
    rng = np.random.default_rng(derive(seed, "bases"))
    elements, antennas = stations.shape[1:]
    if not stations.any() or not users[:, :elements].any():
        raise InputError(
            "site has no path through the surface, so it teaches nothing. Give another site, or "
            "leave it out."
        )
    mean, spread, directions, antenna_powers = _station_prior(stations, rng)
    # A user who appears twice must not be both taught and held out.
    marks = np.einsum("um,m->u", users, fading(rng, users.shape[1]))
    users = users[np.sort(np.unique(marks, return_index=True)[1])].astype(complex, copy=False)
    # Unless the station's link has a mean, pilots cannot tell a user's phase from the station's.
    centred = bool(mean.any())
    surface = _coordinates(users[:, :elements], centred, rng)
    has_direct = users.shape[1] > elements
    direct_links = users[:, elements:] if has_direct else np.zeros((len(users), antennas), complex)
    direct = _coordinates(direct_links, centred, rng)
    return TonePrior(
        mean,
        spread,
        directions,
        antenna_powers,
        _modes(stations - mean, spread, directions, rng),
        surface.basis,
        direct.basis,
        np.concatenate([surface.centre, direct.centre]),
        np.concatenate([surface.variances, direct.variances]),
        *_mixture_of(surface, direct, centred, derive(seed, "mixture")),
    )


def learn_prior(site: Channels | ChannelModel, seed: int = 0) -> Prior:
    """Learn from a model, a pool or a set of samples."""
    # The matrices are of moderate size, and NumPy's and SciPy's threads would compete for cores.
    with blas_threads(1):
        stations, users, frequencies = _samples_of(site, seed)
        tones = tuple(_tone_prior(*tone, seed) for tone in zip(stations, users, strict=True))
    return Prior(tones, frequencies)


def white_prior(elements: int, antennas: int) -> TonePrior:
    """Make the prior that favours no direction. Its users' variances are left to the pilots."""
    variances = np.zeros(elements)
    return TonePrior(
        np.zeros((elements, antennas), complex),
        np.eye(elements, dtype=complex),
        np.eye(antennas, dtype=complex),
        np.ones(antennas),
        np.zeros((0, elements, antennas), complex),
        np.eye(elements, dtype=complex),
        np.zeros((antennas, 0), complex),
        np.zeros(elements, complex),
        variances,
        *_no_mixture(variances),
    )
