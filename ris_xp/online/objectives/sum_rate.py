"""The weighted sum rate, with the precoder eliminated through the dual uplink.

Under a total power limit, linear precoding reaches exactly the SINRs that the reverse link reaches
with MMSE receivers. There, with user powers q of mean 1 and `H̃ = diag(√q) H`, user k has the rate
`−log E_kk`. So K powers stand in for the whole precoder, and stay well scaled at any SNR.
"""

import math
from typing import Any

from ris_xp.arrays.fused import dot, energy, fused, inner
from ris_xp.arrays.gram import inverse_gram
from ris_xp.arrays.linalg import TINY, abs2, at_least, diagonal, solve
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.online.objectives.base import Changes, Slope
from ris_xp.online.objectives.mse import error_matrix, logs_after, mmse_precoder

_SWAPPED_OUT, _SWAPPED_IN = 3, 2  # The weakest served users, and the most promising others.


@fused
def _relative(xp: Any, own: Array, top: Array) -> Array:
    return xp.exp(own - top)


@fused
def _shared_out(xp: Any, powers: Array, mean: Array) -> tuple[Array, Array]:
    powers = powers / mean
    return powers, xp.sqrt(powers)


def _powers(own: Array) -> tuple[Array, Array]:
    """q and √q"""
    xp = namespace(own)
    powers = _relative(own, xp.max(own, axis=1, keepdims=True))
    return _shared_out(powers, xp.mean(powers, axis=1, keepdims=True))  # type: ignore[no-any-return]


def _uplink(channel: Array, own: Array) -> Array:
    return _powers(own)[1][..., None] * channel


@fused
def _terms(xp: Any, errors: Array, weights: Array) -> tuple[Array, Array]:
    """log E_kk, and −∂f/∂E_kk."""
    errors = xp.abs(errors) + TINY
    return xp.log(errors), -weights / errors


@fused
def _own_slope(
    xp: Any, by_power: Array, powers: Array, mean: Array, users: Array
) -> tuple[Array, ...]:
    """The gradient and the curvature in log q, and in every column the scale."""
    price = powers * mean  # of keeping the mean at 1
    curvature = xp.maximum(xp.abs(by_power), xp.abs(price))
    return by_power - price, curvature, xp.abs(mean * users) + price * 0


@Primitive
def uplink_rates(channel: Array, own: Array) -> Array:
    """(Q, K) −log E_kk"""
    xp, error = namespace(channel), inverse_gram(_uplink(channel, own))
    return -xp.log(at_least(xp.real(diagonal(error)), TINY))


@Primitive
def rate_slope(channel: Array, own: Array, weights: Array) -> tuple[Array, ...]:
    """The fields of the `Slope` of Σ w_k log E_kk."""
    xp, (powers, roots) = namespace(channel), _powers(own)
    uplink = roots[..., None] * channel
    error = inverse_gram(uplink)
    logs, rates = _terms(xp.real(diagonal(error)), weights)
    gradient = (error * rates[:, None, :]) @ (error @ uplink)
    by_power = inner(gradient, uplink)  # ∂f/∂log q, q being free
    mean = xp.mean(by_power, axis=1, keepdims=True)
    by_own, curvature, scale = _own_slope(by_power, powers, mean, float(own.shape[1]))
    return dot(logs, weights), roots[..., None] * gradient, by_own, curvature, scale[:, 0]


class SumRate:
    """f = Σ w_k log E_kk, for weights (K,) that sum to 1. Its own variables are log q."""

    def __init__(self, weights: Array, place: Place) -> None:
        self._weights, self.place = weights / place.xp.sum(weights), place

    def start(self, draws: Array, *, plain: bool) -> Array:
        xp = namespace(draws)
        # At high SNR the best powers are proportional to the weights.
        own = xp.astype(xp.log(at_least(self._weights, TINY)), draws.dtype)
        return own - (0.0 if plain else 8.0) * draws**2

    def _shares(self, channel: Array, own: Array) -> Array:
        """(Q, K) each user's weighted rate in nats."""
        return self._weights * uplink_rates(self.place, channel, own)

    def escapes(self, channel: Array, own: Array) -> list[tuple[Array, Array]]:
        """Drop the user who adds least, admit the one who would get most, or swap two.

        No small step finds out whether any of these pays.
        """
        place, shares = Place.of(channel), self._shares(channel, own)
        xp, users = place.xp, own.shape[1]
        served = shares > 1e-3 * xp.max(shares, axis=1, keepdims=True)
        # At unit power, a newcomer's SINR is the part of its channel that the others leave free.
        uplink = _uplink(channel, own)
        free = energy(channel) - inner(channel @ mmse_precoder(uplink) @ uplink, channel)
        promise = xp.where(served, 0.0, self._weights * xp.log1p(at_least(free, 0.0)))
        weakness = xp.argsort(xp.argsort(xp.where(served, shares, math.inf), axis=1), axis=1)
        queue = xp.argsort(xp.argsort(-promise, axis=1), axis=1)
        leavers = [served & (weakness == i) for i in range(min(users - 1, _SWAPPED_OUT))]
        newcomers = [(promise > 0) & (queue == i) for i in range(min(users - 1, _SWAPPED_IN))]
        top, nothing = xp.max(own, axis=1, keepdims=True), xp.zeros_like(shares[:, 0])

        def without(leaver: Array) -> Array:
            return xp.where(served & ~leaver, own, own - 30)

        def admitting(newcomer: Array, others: Array, possible: Array) -> tuple[Array, Array]:
            # The phases ignore a user who is not served, so its present channel tells no cost.
            possible = xp.any(newcomer, axis=1) & xp.any(possible, axis=1)
            return xp.where(newcomer, top, others), xp.where(possible, nothing, math.inf)

        fewer = without(leavers[0])
        cost = self.value(channel, fewer) + xp.sum(shares, axis=1)
        return [
            (fewer, xp.where(xp.count_nonzero(served, axis=1) > 1, cost, math.inf)),
            admitting(newcomers[0], own, served),
            *(admitting(new, without(old), old) for old in leavers for new in newcomers),
        ]

    def value(self, channel: Array, own: Array) -> Array:
        return -(uplink_rates(self.place, channel, own) @ self._weights)

    def values_after(self, channel: Array, own: Array, changes: Changes) -> Array:
        place, roots, (left, right, factors) = self.place, _powers(own)[1][..., None], changes
        uplink = roots * channel
        error = error_matrix(place, uplink)
        left = roots * left[:, : channel.shape[1], :]
        logs = logs_after(place, uplink, error, left, right, factors, False)
        return (self._weights[None, :] @ logs)[..., 0, :]

    def slope(self, channel: Array, own: Array) -> Slope:
        return Slope(*rate_slope(self.place, channel, own, self._weights))

    def precoder(self, channel: Array, own: Array) -> Array:
        """The uplink's receivers as beams, with the powers that give each user the same SINR."""
        place, powers = Place.of(channel), _powers(own)[0]
        xp, eye = place.xp, place.eye(channel.shape[1], place.real)
        beams = mmse_precoder(_uplink(channel, own))
        size = energy(beams.mT)
        beams = beams / xp.sqrt(xp.where(size > 0, size, 1.0))[:, None, :]
        gains = abs2(channel @ beams)  # [k, j]: of beam j at user k
        leaks = gains * (1 - eye)
        # SINR_k over user k's own gain, in the uplink and so also in the downlink.
        demand = powers / (1 + xp.sum(powers[..., None] * leaks, axis=1))
        downlink = solve(eye - demand[..., None] * leaks, demand[..., None])
        served = downlink.mT > 0  # The root of 0 has no derivative.
        return xp.where(served, beams * xp.sqrt(xp.where(served, downlink.mT, 1.0)), 0.0)
