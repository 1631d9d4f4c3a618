"""`estimate_with` turns pilots into channels, tone by tone and in chunks of samples.

A prior can be wrong. Where a fit leaves more of the pilots unexplained than their noise allows, the
sample is estimated again with a floor: the users may then also lie in any direction that the
settings can see, with as much power as would explain what was left.
"""

import math
import warnings

import numpy as np

from ris_xp.arrays.chunks import join, map_chunks
from ris_xp.arrays.compute import Compute, place_for
from ris_xp.arrays.linalg import TINY, at_least, at_most, choose_all, take_rows, times_matrix
from ris_xp.arrays.place import Array, HostArray, Place, namespace, to_host
from ris_xp.channels.samples import Channels, select
from ris_xp.errors import InputError, InputWarning, format_band
from ris_xp.pilots.alternation import alternate, mean_power
from ris_xp.pilots.frame import MOST_LEFT_OUT, Frame, frame_of
from ris_xp.pilots.least_squares import LeastSquares, check_enough
from ris_xp.pilots.measurements import Pilots, as_estimate
from ris_xp.pilots.prior import Prior, white_prior
from ris_xp.surfaces.base import Surface, is_coupled, network_of

ESTIMATORS = ("mmse", "least-squares")

_TOLERANCE = 2e-2  # See `alternate`.
_FLOOR_TOLERANCE = 3e-4  # With a floor the pilots barely fix the hops, and the rounds creep.
_CHANCE = 4  # standard deviations, by which the power of the noise may exceed its mean
_MISFIT = 0.1  # A sample does not fit the site if so much of its power is left beyond the noise.
_MISFIT_SAMPLES = 0.25  # The user is warned if more than this share of the samples do not fit.
_FLOOR = 4  # A floor has this times the power that was left, since the fit absorbed most of it.
_MOST_STARTS = 6  # of a fit without a site
_EXPLAINED = 1e-5  # of a sample's power. If less is left beyond the noise, no other start is tried.
_POOR_FIT = 0.1  # If more than this is left after the last start, the user is warned.
_LEAST_POWER = 1e-300
_LEAST_SIGNAL = 0.1  # Times the noise. Without a site, a link is taken to be at least so strong.


def _unexplained(residual: Array, noise: float, entries: int) -> Array:
    """Give the power of an entry's residual that noise cannot explain. It may be negative."""
    return residual - noise * (1 + _CHANCE / math.sqrt(entries))


def _free_variances(frame: Frame, pilots: Array, noise: float, has_site: bool) -> Array:
    """Take from the pilots (Q, T, K, n) the variances (Q, r) that no site has given."""
    xp = namespace(pilots)
    settings = pilots.shape[1]
    power = at_least(mean_power(pilots) - noise, _LEAST_SIGNAL * noise)
    is_free_direct = (frame.variances == 0) & ~frame.at_surface
    variances = power[:, None] * frame.put(is_free_direct.astype(float))
    if has_site:
        return variances
    if is_free_direct.any() and settings > 1:  # Only the surface's part changes with the setting.
        changing = mean_power(pilots - xp.sum(pilots, axis=1, keepdims=True) / settings)
        power = at_least(changing * settings / (settings - 1) - noise, _LEAST_SIGNAL * noise)
    return variances + power[:, None] * frame.put(frame.white_variances)


def _fitted(
    frame: Frame,
    pilots: Array,
    noise: float | None,
    variances: Array,
    compute: Compute,
    tolerance: float = _TOLERANCE,
    start: int = 0,
) -> list[Array]:
    """Give the three links and the residual (Q,), for users with these variances (Q, r)."""
    model = frame.model
    rank = len(frame.centre)
    is_free = frame.put((frame.variances == 0).astype(float))
    within = frame.put(frame.cluster_variances) + is_free * variances

    def work(samples: slice) -> tuple[Array, ...]:
        some = pilots[samples, ...]
        fit = alternate(
            model, some, noise, variances[samples, :], within[samples, :], tolerance, start
        )
        return (*frame.links(fit), fit.residual)

    entries = model.responses.entries + rank**2 + model.width**2 + frame.factors.size // 4
    entries += math.prod(pilots.shape[1:])
    parts = map_chunks(
        work, pilots.shape[0], frame.place, compute, sample_bytes=160 * entries, load=entries
    )
    return join(parts)


def _with_floor(
    frame: Frame, pilots: Array, noise: float, residual: Array, compute: Compute
) -> list[Array]:
    """Estimate again the samples whose first fit left this residual (Q,)."""
    wide = frame.widened()
    floor = _FLOOR * (residual - noise)
    # The site's own directions keep only the power that the floor does not account for.
    expected = max(float(wide.gains @ wide.variances), noise, TINY)
    trust = at_most(at_least((mean_power(pilots) - noise - floor) / expected, 0.0), 1.0)
    variances = _free_variances(wide, pilots, noise, has_site=True)
    variances = variances + wide.put(wide.variances * ~wide.at_surface)
    variances = variances + trust[:, None] * wide.put(wide.variances * wide.at_surface)
    variances = variances + floor[:, None] * wide.put(wide.white_variances)
    return _fitted(wide, pilots, noise, variances, compute, _FLOOR_TOLERANCE)[:3]


def _with_site(
    frame: Frame, received: Array, noise: float, compute: Compute
) -> tuple[list[Array], HostArray]:
    """Give the three links, and tell which samples do not fit the site."""
    pilots = times_matrix(received, frame.put(frame.antennas))
    variances = frame.put(frame.variances) + _free_variances(frame, pilots, noise, has_site=True)
    *links, residual = _fitted(frame, pilots, noise, variances, compute)

    # The antennas' directions that the frame leaves out are unexplained too.
    kept_share = pilots.shape[3] / received.shape[3]
    total = mean_power(received)
    left = total - kept_share * (mean_power(pilots) - residual)
    misfits = to_host(_unexplained(left, noise, math.prod(received.shape[1:])) > _MISFIT * total)

    excess = _unexplained(residual, noise, math.prod(pilots.shape[1:]))
    needs_floor = to_host(excess > 3 * MOST_LEFT_OUT * mean_power(pilots))
    if not needs_floor.any():
        return links, misfits
    again = np.flatnonzero(needs_floor)
    better = _with_floor(frame, select(pilots, again), noise, select(residual, again), compute)
    return _replaced(links, again, better), misfits


def _replaced(arrays: list[Array], samples: HostArray, others: list[Array]) -> list[Array]:
    """Put the rows of the `others` in the place of these samples of the arrays."""
    place = Place.of(arrays[0])
    order = np.arange(arrays[0].shape[0])
    order[samples] = len(order) + np.arange(len(samples))
    rows = place.indices(order)
    return [take_rows(place.xp.concat(pair), rows) for pair in zip(arrays, others, strict=True)]


def _without_site(
    frame: Frame, received: Array, noise: float, is_least_squares: bool, compute: Compute
) -> tuple[list[Array], HostArray]:
    """Give the three links, and tell which samples' pilots they do not explain.

    With nothing to guide it, the alternation can end in a poor optimum. That shows in the residual,
    and such a sample is fitted again from other starts.
    """
    pilots = times_matrix(received, frame.put(frame.antennas))
    assumed = None if is_least_squares else noise
    variances = _free_variances(frame, pilots, assumed or 0.0, has_site=False)
    best = _fitted(frame, pilots, assumed, variances, compute)
    power = mean_power(pilots)

    def unexplained_share() -> HostArray:
        excess = _unexplained(best[-1], noise, math.prod(pilots.shape[1:]))
        return to_host(excess / at_least(power, _LEAST_POWER))

    for start in range(1, _MOST_STARTS):
        again = np.flatnonzero(unexplained_share() > _EXPLAINED)
        if not again.size:
            break
        some = select(pilots, again)
        found = _fitted(frame, some, assumed, select(variances, again), compute, start=start)
        so_far = [select(array, again) for array in best]
        best = _replaced(best, again, list(choose_all(found[-1] < so_far[-1], found, so_far)))
    return best[:3], unexplained_share() > _POOR_FIT


def _by_least_squares(solver: LeastSquares, pilots: Array, compute: Compute) -> list[Array]:
    entries = math.prod(pilots.shape[1:])
    parts = map_chunks(
        lambda samples: solver(pilots[samples, ...]),
        pilots.shape[0],
        Place.of(pilots),
        compute,
        sample_bytes=100 * entries,
        load=entries,
    )
    return join(parts)


def _band(frequencies_hz: HostArray | None) -> str:
    if frequencies_hz is None:
        return "no band"
    return f"{len(frequencies_hz)} tones at {format_band(frequencies_hz)}"


def _check_prior(prior: Prior, surface: Surface, pilots: Pilots) -> None:
    elements, antennas = prior.tones[0].mean.shape
    if (elements, antennas) != (surface.elements, pilots.antennas):
        raise InputError(
            f"site has {elements} elements and {antennas} antennas; expected the surface's "
            f"{surface.elements} and the pilots' {pilots.antennas}."
        )
    own = prior.frequencies_hz
    theirs = pilots.frequencies_hz
    if own is None and theirs is None:
        return
    if (
        own is None
        or theirs is None
        or len(own) != len(theirs)
        or not np.allclose(own, theirs, 1e-9)
    ):
        raise InputError(
            f"site has {_band(own)}, but the pilots have {_band(theirs)}; expected the same tones."
        )


def _warn_of_misfits(misfits: HostArray) -> None:
    """`misfits` (F, Q) tells which samples do not fit the site on which tones."""
    if misfits.mean() > _MISFIT_SAMPLES:
        warnings.warn(
            f"The pilots of {misfits.any(axis=0).sum()} of {misfits.shape[1]} samples do not fit "
            "the site, so their estimates are rough. Check that the site holds such users and this "
            "base station, and that the surface, the loads and the noise are those of the pilots.",
            InputWarning,
            stacklevel=5,
        )


def _warn_of_poor_fits(poor: HostArray) -> None:
    """`poor` (F, Q) tells which samples' pilots no estimate explained, on which tones."""
    warnings.warn(
        f"No estimate was found that explains the pilots of {poor.any(axis=0).sum()} of "
        f"{poor.shape[1]} samples, so theirs are rough. Check that the surface, the loads and the "
        "noise are those of the pilots. More settings or a site would help too.",
        InputWarning,
        stacklevel=5,
    )


def estimate_with(
    surface: Surface,
    pilots: Pilots,
    prior: Prior | None,
    method: str = "mmse",
    *,
    direct: bool | None = None,
    compute: Compute | None = None,
) -> Channels:
    """Estimate the channels with a prior that is already learnt. `estimate` documents the rest."""
    compute = Compute() if compute is None else compute
    place = place_for(compute, Place.of(pilots.received))
    xp = place.xp
    if prior is not None:
        _check_prior(prior, surface, pilots)
    if direct is None:
        direct = prior is None or prior.has_direct
    network = network_of(surface, place, place.complex)
    is_band = pilots.frequencies_hz is not None
    is_least_squares = method == "least-squares"
    tones = []
    misfits = []
    poor_fits = []
    for tone in range(pilots.tones):
        loads = pilots.loads[:, tone] if pilots.loads.ndim == 3 else pilots.loads
        received = pilots.received[:, tone, ...] if is_band else pilots.received
        received = place.put(received, place.complex)
        if is_least_squares:
            check_enough(loads, direct)
        if is_least_squares and not is_coupled(surface):
            solver = LeastSquares(network, place, loads, direct)
            links = _by_least_squares(solver, received, compute)
        elif is_least_squares or prior is None:
            white = white_prior(surface.elements, pilots.antennas)
            frame = frame_of(white, network, place, loads, pilots.noise, direct)
            links, poor = _without_site(frame, received, pilots.noise, is_least_squares, compute)
            poor_fits.append(poor)
        else:
            frame = frame_of(prior.tones[tone], network, place, loads, pilots.noise, direct)
            links, misfit = _with_site(frame, received, pilots.noise, compute)
            misfits.append(misfit)
        tones.append(links)
    if misfits:
        _warn_of_misfits(np.array(misfits))
    if np.any(poor_fits):
        _warn_of_poor_fits(np.array(poor_fits))
    stacked = [xp.stack(link, axis=1) if is_band else link[0] for link in zip(*tones, strict=True)]
    if not all(bool(xp.all(xp.isfinite(link))) for link in stacked):
        raise InputError(
            "The estimate is not finite. Expected the pilots and the site as linear amplitude "
            "gains, in the same units."
        )
    bs_ris, ris_user, direct_link = stacked
    channels = Channels(
        bs_ris,
        ris_user,
        direct_link if direct else None,
        pilots.frequencies_hz,
        pilots.user_antennas,
    )
    return as_estimate(channels, surface)
