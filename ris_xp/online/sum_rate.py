"""The weighted sum rate, with the precoder eliminated through the dual uplink.

Under a total power limit, linear precoding reaches exactly the SINRs that the reverse link reaches
with MMSE receivers. There, with user powers q of mean 1 and `H̃ = diag(√q) H`, user k has the rate
`−log E_kk`. So K powers stand in for the whole precoder, and stay well scaled at any SNR.
"""

import math

from ris_xp.arrays.linalg import TINY, abs2, at_least, diagonal, energy
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.online.mse import error_matrix, mmse_precoder
from ris_xp.online.objective import Slope


def _powers(own: Array) -> Array:
    xp = namespace(own)
    powers = xp.exp(own - xp.max(own, axis=1, keepdims=True))
    return powers / xp.mean(powers, axis=1, keepdims=True)


def _uplink(channel: Array, own: Array) -> Array:
    return namespace(own).sqrt(_powers(own))[..., None] * channel


class SumRate:
    """f = Σ w_k log E_kk, for weights (K,) that sum to 1. Its own variables are log q."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights / namespace(weights).sum(weights)

    def start(self, draws: Array, *, plain: bool) -> Array:
        xp = namespace(draws)
        # At high SNR the best powers are proportional to the weights.
        own = xp.astype(xp.log(at_least(self._weights, TINY)), draws.dtype)
        return own - (0.0 if plain else 8.0) * draws**2

    def _shares(self, channel: Array, own: Array) -> Array:
        """(Q, K) each user's weighted rate in nats."""
        xp = namespace(channel)
        errors = xp.real(diagonal(error_matrix(_uplink(channel, own))))
        return -self._weights * xp.log(at_least(errors, TINY))

    def escapes(self, channel: Array, own: Array) -> list[Array]:
        """Drop the user who adds least, or admit the unserved one who would get most.

        No small step finds out whether either pays.
        """
        place, shares = Place.of(channel), self._shares(channel, own)
        xp, users = place.xp, place.arange(own.shape[1])
        served = shares > 1e-3 * xp.max(shares, axis=1, keepdims=True)
        least = xp.argmin(xp.where(served, shares, math.inf), axis=1)
        fewer = xp.where(served & (users != least[:, None]), own, own - 30)
        # At unit power, a newcomer's SINR is the part of its channel that the others leave free.
        uplink = _uplink(channel, own)
        free = energy(channel) - xp.real(
            xp.sum((channel @ mmse_precoder(uplink) @ uplink) * xp.conj(channel), axis=2)
        )
        promise = xp.where(served, 0.0, self._weights * xp.log1p(at_least(free, 0.0)))
        newcomer = (users == xp.argmax(promise, axis=1)[:, None]) & (promise > 0)
        return [fewer, xp.where(newcomer, xp.max(own, axis=1, keepdims=True), own)]

    def value(self, channel: Array, own: Array) -> Array:
        return -namespace(channel).sum(self._shares(channel, own), axis=1)

    def slope(self, channel: Array, own: Array) -> Slope:
        xp, powers, uplink = namespace(channel), _powers(own), _uplink(channel, own)
        error = error_matrix(uplink)
        errors = at_least(xp.real(diagonal(error)), TINY)
        gradient = (error * (-self._weights / errors)[:, None, :]) @ (error @ uplink)
        by_power = xp.sum(xp.real(xp.conj(gradient) * uplink), axis=2)  # ∂f/∂log q, q being free
        price = powers * xp.mean(by_power, axis=1, keepdims=True)  # of keeping the mean at 1
        return Slope(
            value=xp.sum(self._weights * xp.log(errors), axis=1),
            channel=xp.sqrt(powers)[..., None] * gradient,
            own=by_power - price,
            own_curvature=xp.maximum(xp.abs(by_power), xp.abs(price)),
        )

    def precoder(self, channel: Array, own: Array) -> Array:
        """The uplink's receivers as beams, with the powers that give each user the same SINR."""
        place, powers = Place.of(channel), _powers(own)
        xp, eye = place.xp, place.eye(channel.shape[1], place.real)
        beams = mmse_precoder(_uplink(channel, own))
        size = xp.sqrt(energy(beams.mT))
        beams = beams / xp.where(size > 0, size, 1.0)[:, None, :]
        gains = abs2(channel @ beams)  # [k, j]: of beam j at user k
        leaks = gains * (1 - eye)
        # SINR_k over user k's own gain, in the uplink and so also in the downlink.
        demand = powers / (1 + xp.sum(powers[..., None] * leaks, axis=1))
        downlink = xp.linalg.solve(eye - demand[..., None] * leaks, demand[..., None])
        return beams * xp.sqrt(at_least(downlink.mT, 0.0))
