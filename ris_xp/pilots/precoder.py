"""A precoder for an effective channel that is known only from a noisy measurement.

The measurement is `Y = H + noise`, where H is (K, N) for K antennas of users and N of the base
station. Each row of H is taken to be a prediction, or zero, plus a Gaussian miss. Along the
eigenvectors of the antennas' covariance, the miss has the variances `scale · eigenvalue + floor`.
Each channel gets the scale and the floor that make its own measurement most likely, so a poor
prediction or a wrong covariance is simply not trusted. The precoder is fitted to the mean of H
given Y, and the error that remains counts as further noise at the users.
"""

from typing import NamedTuple

import numpy as np

from ris_xp.arrays.linalg import abs2, adjoint, along, at_least, diagonal
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.spectral import eigh
from ris_xp.channels.samples import Channels, each_tone, move
from ris_xp.online.problem import Problem
from ris_xp.online.scoring import refitted

# The scales and the floors that are tried, as shares of the mean power of Y minus the prediction.
_SCALES = np.geomspace(1e-3, 4, 19)
_FLOORS = np.concatenate([[0], np.geomspace(1e-5, 1, 11)])
_SITE_SHARE = 0.01  # of the covariance, beside an estimate's own, for the paths that it missed


class Posterior(NamedTuple):
    """A posterior holds what is known of Q effective channels after their measurement."""

    mean: Array  # (Q, K, N)
    directions: Array  # (Q or 1, N, N), with an orthonormal column for each direction
    variances: Array  # (Q, N) of a row's error along each direction


def antenna_covariance(channels: Channels) -> Array:
    """Give the covariances (Q F, N, N) of a row of H under random loads, from channels of the hops.

    They say in which directions the base station's antennas reach the users. The channels may be
    an estimate. For a site's samples, take the mean over the first axis.
    """
    links = each_tone(channels)
    xp = namespace(links.bs_ris)
    onward = xp.sum(abs2(links.ris_user), axis=2, keepdims=True)
    covariance = adjoint(links.bs_ris) @ (onward * links.bs_ris)
    if links.direct is None:
        return covariance
    return covariance + links.direct @ adjoint(links.direct)


def _with_unit_trace(covariance: Array) -> Array:
    xp = namespace(covariance)
    trace = xp.sum(xp.real(diagonal(covariance)), axis=-1)[..., None, None]
    return covariance / xp.where(trace > 0, trace, 1.0)


def _covariance_for(belief: Problem, of_site: Array | None) -> Array | None:
    """Sharpen a site's covariance by an estimate's, which knows how each sample's paths fade."""
    if not belief.channels.is_estimate:
        return of_site
    own = _with_unit_trace(antenna_covariance(move(belief.channels, belief.place)))
    return own if of_site is None else own + _SITE_SHARE * _with_unit_trace(of_site)


def _likeliest_variances(powers: Array, shape: Array, variance: float) -> Array:
    """Fit the variances (Q, N) of the miss to the `powers` (Q, N) that it has with the noise.

    `shape` holds the eigenvalues (Q or 1, N), with a mean of 1.
    """
    place = Place.of(powers)
    xp = place.xp
    level = xp.mean(powers, axis=1)[:, None, None]
    scales = place.put(_SCALES[:, None], place.real)
    best = xp.zeros_like(powers)
    least = xp.full_like(powers[:, :1], xp.inf)
    for floor in _FLOORS:
        tried = level * (scales * shape[:, None, :] + float(floor))
        total = tried + variance
        misfit = xp.sum(xp.log(total) + powers[:, None, :] / total, axis=2)
        winner = xp.argmin(misfit, axis=1)[:, None, None]
        lowest = xp.min(misfit, axis=1, keepdims=True)
        best = xp.where(lowest < least, along(tried, winner, 1)[:, 0, :], best)
        least = xp.minimum(lowest, least)
    return best


def posterior(
    measured: Array, variance: float, predicted: Array | None, covariance: Array | None
) -> Posterior:
    """Combine a measurement with what else is known. `measured_precoder` names the arguments."""
    xp = namespace(measured)
    if covariance is None:
        # The channel's own rows are the best guess at the directions in which it may be missed.
        known = measured if predicted is None else predicted
        covariance = adjoint(known) @ known
    antennas = measured.shape[2]
    values, directions = eigh(xp.reshape(_with_unit_trace(covariance), (-1, antennas, antennas)))
    shape = antennas * at_least(values, 0.0)
    centre = xp.zeros_like(measured) if predicted is None else predicted
    surprise = (measured - centre) @ directions
    misses = _likeliest_variances(xp.mean(abs2(surprise), axis=1), shape, variance)
    trust = misses / (misses + variance)
    mean = centre + (surprise * trust[:, None, :]) @ adjoint(directions)
    return Posterior(mean, directions, trust * variance)


def measured_precoder(
    problem: Problem,
    measured: Array,
    variance: float,
    predicted: Array | None = None,
    covariance: Array | None = None,
    together: int = 1,
) -> Array:
    """Fit the objective's precoder (Q F, N, K) to a noisy measurement of the effective channel.

    Args:
        problem: The belief. It gives the downlink, the objective, the sizes and which users have
            a path, and holds just these Q samples. If they are an estimate, their own covariance
            is used as well.
        measured: (Q F, K, N), the mean of the noisy copies of the chosen setting's channel.
        variance: Of one entry of that mean, which is that of one copy over their number.
        predicted: (Q F, K, N), the same channel according to an estimate from other pilots.
        covariance: (N, N) or (Q F, N, N) at any scale, as `antenna_covariance` gives it.
        together: So many samples share a setting.
    """
    place = problem.place
    xp = place.xp

    def placed(array: Array | None) -> Array | None:
        return None if array is None else place.put(array, place.complex)

    def fitted(channel: Array) -> Array:
        return xp.reshape(refitted(problem, channel, together).precoder, channel.mT.shape)

    measured = place.put(measured, place.complex)
    if variance == 0:
        return fitted(measured)
    covariance = _covariance_for(problem, placed(covariance))
    known = posterior(measured, float(variance), placed(predicted), covariance)
    # How much of the error a user hears depends on where the power goes, so fit twice.
    powers = xp.sum(abs2(adjoint(known.directions) @ fitted(known.mean)), axis=2)
    leak_mw = xp.sum(powers * known.variances, axis=1)
    # More noise is the same to every objective as a weaker channel.
    weakening = (1 + leak_mw / problem.link.noise_mw) ** -0.5
    return fitted(known.mean * weakening[:, None, None])
