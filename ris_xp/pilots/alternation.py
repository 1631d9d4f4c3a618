"""The two hops are estimated in turn, each by linear MMSE given the other.

Each step counts the other hop's uncertainty, as in variational Bayes. The noise that is assumed
starts high and falls to the true one, which keeps the first rounds out of poor optima. It never
falls below what the fit leaves unexplained, so whatever the prior omits counts as noise.

The symbols are those of `responses`. The first s rows of Z are unknown. Any further rows are the
identity, and carry the mean of the base station's link and the direct link.
"""

import math
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.linalg import (
    abs2,
    adjoint,
    at_least,
    choose_all,
    invert,
    phasor,
    plus_identity,
)
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.spectral import eigh
from ris_xp.pilots.responses import Responses

_FIRST_NOISE = 0.1  # Times the pilots' power.
_COOLING = 0.5  # The assumed noise falls by this factor in each round.
_MOST_ROUNDS = 200
_STUCK = 1e-4  # A sample also stops if a round moves its channels by this share of the residual.
_POWER_ROUNDS = 6
_ROUNDING = 1e4  # The assumed noise is at least so many machine epsilons of the pilots' power.


class Clusters(NamedTuple):
    """A `Mixture` on the device."""

    log_shares: Array  # (C,)
    centres: Array  # (C, r)
    factors: Array  # (C, q, r), a row for each factor


class Model(NamedTuple):
    """This holds what all samples share."""

    responses: Responses
    unknown: int  # s
    width: int  # S
    antenna_powers: Array  # (n,) the variances of Z's columns
    modes: Array | None  # (m, s, n) If given, Z is their sum with CN(0, 1) gains.
    is_anchored: bool  # Whether the mean of the base station's link is a good start.
    centre: Array  # (r, 1) the users' mean
    clusters: Clusters | None


class Fit(NamedTuple):
    """The posterior means, and how well they explain the pilots."""

    users: Array  # (Q, r, K)
    station: Array  # (Q, S, n)
    residual: Array  # (Q,) the mean power of what is left of an entry


class _Hop(NamedTuple):
    """A hop's posterior mean, and its second moment summed over the columns."""

    mean: Array
    moment: Array


def mean_power(pilots: Array) -> Array:
    """Give the mean power (Q,) of each sample's entries."""
    return namespace(pilots).mean(abs2(pilots), axis=(1, 2, 3))


def _covariance(gram: Array, variances: Array) -> Array:
    """Compute `(gram + diag(variances)⁻¹)⁻¹` in a form that allows variances (Q, r) of zero."""
    deviations = namespace(gram).sqrt(variances)
    scale = deviations[:, :, None] * deviations[:, None, :]
    return invert(plus_identity(gram * scale)) * scale


def _evidence(model: Model, station: _Hop, pilots: Array, noise: Array) -> tuple[Array, Array]:
    """Give G and h, for which a user's log-likelihood is `2 Re xᴴ h − xᴴ G x`."""
    weight = 1 / noise[:, None, None]
    gram = model.responses.users_gram(station.moment * weight)
    return gram, model.responses.to_users(station.mean * weight, pilots)


def _gaussian_users(gram: Array, matched: Array, centre: Array, variances: Array) -> _Hop:
    covariance = _covariance(gram, variances)
    mean = centre + covariance @ (matched - gram @ centre)
    return _Hop(mean, mean @ adjoint(mean) + mean.shape[2] * covariance)


def _log_determinant(matrices: Array) -> Array:
    """Sum the logarithms of the pivots of small positive definite matrices, over a whole stack."""
    xp = namespace(matrices)
    total = xp.log(xp.real(matrices[..., 0, 0]))
    while matrices.shape[-1] > 1:
        pivot_row = matrices[..., :1, 1:] / matrices[..., :1, :1]
        matrices = matrices[..., 1:, 1:] - matrices[..., 1:, :1] * pivot_row
        total = total + xp.log(xp.real(matrices[..., 0, 0]))
    return total


def _clustered_users(gram: Array, matched: Array, clusters: Clusters, variances: Array) -> _Hop:
    """Average each user's estimates under all clusters, by how well each explains the pilots.

    The moment leaves out the doubt about the cluster and about its factors.
    """
    xp = namespace(gram)
    count, rank, streams = matched.shape
    size, depth, _ = clusters.factors.shape
    # Integrating the part that all clusters share out leaves a likelihood of the same form.
    covariance = _covariance(gram, variances)
    passed = plus_identity(-(gram @ covariance))
    outer_gram = passed @ gram
    outer_matched = passed @ matched
    rows = xp.conj(xp.reshape(clusters.factors, (size * depth, rank)))
    centre_rows = xp.conj(clusters.centres)
    weighed = xp.reshape(rows @ outer_gram, (count, size, depth, rank))
    precision = plus_identity(weighed @ clusters.factors.mT)
    pull = xp.reshape(rows @ outer_matched, (count, size, depth, streams))
    pull = pull - weighed @ clusters.centres[..., None]
    amounts = invert(precision) @ pull
    centre_cost = xp.real(xp.sum((centre_rows @ outer_gram) * clusters.centres, axis=2))
    cost = centre_cost + _log_determinant(precision) - clusters.log_shares
    gain = 2 * xp.real(centre_rows @ outer_matched) + xp.real(
        xp.sum(xp.conj(pull) * amounts, axis=2)
    )
    logs = gain - cost[..., None]  # (Q, C, K)
    odds = xp.exp(logs - xp.max(logs, axis=1, keepdims=True))
    chances = xp.astype(odds / xp.sum(odds, axis=1, keepdims=True), gram.dtype)
    amounts = xp.reshape(amounts * chances[:, :, None, :], (count, size * depth, streams))
    centre = clusters.centres.mT @ chances + adjoint(rows) @ amounts
    mean = centre + covariance @ (matched - gram @ centre)
    return _Hop(mean, mean @ adjoint(mean) + streams * covariance)


def _station_from(model: Model, rows: Array, doubt: Array) -> _Hop:
    """Put the known rows under the unknown ones, whose summed covariance is `doubt`."""
    place = Place.of(rows)
    xp = place.xp
    count, unknown, antennas = rows.shape
    if model.width == unknown:
        return _Hop(rows, rows @ adjoint(rows) + doubt)
    known = xp.broadcast_to(place.eye(antennas, rows.dtype), (count, antennas, antennas))
    mean = xp.concat([rows, known], axis=1)
    moment = mean @ adjoint(mean)
    if unknown:
        moment[:, :unknown, :unknown] += doubt
    return _Hop(mean, moment)


def _by_modes(modes: Array, gram: Array, matched: Array) -> tuple[Array, Array]:
    """Estimate the modes' gains. Returns the mean of Z, and its covariance summed over columns."""
    xp = namespace(modes)
    count = gram.shape[0]
    size, unknown, antennas = modes.shape
    flat = xp.reshape(modes, (size, -1))
    weighed = xp.reshape(gram[:, None, ...] @ modes, (count, size, -1))
    covariance = invert(plus_identity(xp.conj(flat) @ weighed.mT))
    gains = covariance @ (xp.conj(flat) @ xp.reshape(matched, (count, -1, 1)))
    mixed = xp.reshape(covariance.mT @ flat, (count, size, unknown, antennas))
    return xp.reshape(gains.mT @ flat, matched.shape), xp.sum(mixed @ adjoint(modes), axis=1)


def _by_prior(model: Model, rows: Array) -> Array:
    """Multiply the unknown rows of Z by their prior covariance."""
    if model.modes is None:
        return rows * model.antenna_powers
    xp = namespace(rows)
    flat = xp.reshape(model.modes, (model.modes.shape[0], -1))
    return xp.reshape(xp.reshape(rows, (rows.shape[0], -1)) @ adjoint(flat) @ flat, rows.shape)


def _station(model: Model, users: _Hop, pilots: Array, noise: Array) -> _Hop:
    xp = namespace(pilots)
    unknown = model.unknown
    weight = 1 / noise[:, None, None]
    gram = model.responses.station_gram(users.moment) * weight
    matched = model.responses.to_station(users.mean, pilots)[:, :unknown, :] * weight
    if model.width > unknown:
        matched = matched - gram[:, :unknown, unknown:]
    if model.modes is not None:
        return _station_from(model, *_by_modes(model.modes, gram[:, :unknown, :unknown], matched))
    # The columns differ only in their prior variance, so one decomposition serves them all.
    values, vectors = eigh(gram[:, :unknown, :unknown])
    powers = model.antenna_powers
    variances = powers / (1 + at_least(values, 0.0)[..., None] * powers)
    rows = vectors @ (variances * (adjoint(vectors) @ matched))
    doubt = (vectors * xp.sum(variances, axis=2)[:, None, :]) @ adjoint(vectors)
    return _station_from(model, rows, doubt)


def _first_station(model: Model, pilots: Array, variances: Array, start: int) -> _Hop:
    """Start from the mean, or else from the link that best matches the pilots.

    Any start but number 0 is a random link instead.
    """
    place = Place.of(pilots)
    xp = place.xp
    count, settings, _, antennas = pilots.shape
    unknown = model.unknown
    rows = place.zeros((count, unknown, antennas), pilots.dtype)
    doubt = place.zeros((count, unknown, unknown), pilots.dtype)
    if model.is_anchored:
        prior_doubt = place.eye(unknown, pilots.dtype) * xp.sum(model.antenna_powers)
        return _station_from(model, rows, doubt + prior_doubt)
    if model.width > unknown and settings > 1:  # A direct link would hide the surface.
        pilots = pilots - xp.sum(pilots, axis=1, keepdims=True) / settings
    phases = np.random.default_rng(start).uniform(0, 2 * math.pi, (unknown, antennas))
    rows = rows + place.put(phasor(phases), pilots.dtype)
    padding = place.zeros((count, model.width - unknown, antennas), pilots.dtype)
    size = xp.sqrt(unknown * xp.sum(model.antenna_powers))
    if start > 0:
        return _station_from(model, _normalised(rows) * size, doubt)
    for _ in range(_POWER_ROUNDS):
        users = model.responses.to_users(xp.concat([rows, padding], axis=1), pilots)
        users = _normalised(_normalised(users) * variances[..., None])
        rows = model.responses.to_station(users, pilots)[:, :unknown, :]
        rows = _normalised(_by_prior(model, rows)) * size
    return _station_from(model, rows, doubt)


def _normalised(matrices: Array) -> Array:
    xp = namespace(matrices)
    lengths = xp.sqrt(xp.sum(abs2(matrices), axis=(1, 2), keepdims=True))
    return matrices / xp.where(lengths > 0, lengths, 1.0)


def _carried_on(hop: _Hop, before: _Hop, momentum: Array) -> _Hop:
    """Move the mean on by a share (Q,) of its last step, and keep its uncertainty."""
    mean = hop.mean + momentum[:, None, None] * (hop.mean - before.mean)
    return _Hop(mean, hop.moment - hop.mean @ adjoint(hop.mean) + mean @ adjoint(mean))


def alternate(
    model: Model,
    pilots: Array,
    noise: float | None,
    variances: Array,
    cluster_variances: Array,
    tolerance: float,
    start: int = 0,
) -> Fit:
    """Estimate both hops of each sample, from the start with this number.

    `variances` (Q, r) are those of the users' coordinates over the whole site, and
    `cluster_variances` those within a cluster. If `noise` is None, the noise that is assumed falls
    to nothing whatever is left unexplained, which gives the least-squares fit. A sample stops once
    a round moves its channels by less than `tolerance` times the noise.
    """
    xp = namespace(pilots)
    power = mean_power(pilots)
    power = xp.where(power > 0, power, 1.0)
    least = at_least(_ROUNDING * float(xp.finfo(power.dtype).eps) * power, noise or 0.0)
    ceiling = _FIRST_NOISE * power if model.unknown else least
    level = xp.maximum(ceiling, least)
    station = _first_station(model, pilots, variances, start)
    channels = xp.zeros_like(pilots)
    is_done = power < 0
    kept: tuple[Array, ...] = ()
    ahead = station
    residual = power
    streak = xp.zeros_like(power)
    for _ in range(_MOST_ROUNDS):
        stop_if_abandoned()
        users = _gaussian_users(*_evidence(model, ahead, pilots, level), model.centre, variances)
        last_station = station
        last_channels = channels
        last_residual = residual
        if model.unknown:
            station = _station(model, users, pilots, level)
        channels = model.responses.channels(users.mean, station.mean)
        residual = mean_power(pilots - channels)
        found = (users.mean, *station, residual, level)
        # A sample that is done keeps its result, so that the others in its chunk cannot change it.
        kept = choose_all(is_done, kept, found) if kept else found
        target = least if noise is None else xp.maximum(least, residual)
        is_settled = (ceiling <= target) & (level >= _COOLING * target)
        if model.unknown:
            moved = mean_power(channels - last_channels)
            is_settled = is_settled & (moved <= xp.maximum(tolerance * least, _STUCK * residual))
        is_done = is_done | is_settled
        if bool(xp.all(is_done)):
            break
        ceiling = ceiling * _COOLING
        level = xp.maximum(ceiling, target)
        # Nesterov's momentum, which starts again whenever the fit gets worse.
        streak = xp.where(residual < last_residual, streak + 1, 1.0)
        ahead = _carried_on(station, last_station, (streak - 1) / (streak + 2))
    users_mean, station_mean, station_moment, residual, level = kept
    if model.clusters is None:
        return Fit(users_mean, station_mean, residual)
    station = _Hop(station_mean, station_moment)
    evidence = _evidence(model, station, pilots, level)
    users = _clustered_users(*evidence, model.clusters, cluster_variances)
    if model.unknown:
        station = _station(model, users, pilots, level)
    return Fit(users.mean, station.mean, residual)
