"""Objectives of the streams' rates, with the precoder eliminated through the dual uplink.

Under a total power limit, linear precoding reaches exactly the SINRs that the reverse link reaches
with MMSE receivers. There, with powers q of mean 1 and `H̃ = diag(√q) H`, stream k has the rate
`−log E_kk`. So K powers stand in for the whole precoder, and stay well scaled at any SNR.
"""

from typing import Any

from ris_xp.arrays.fused import dot, energy, fused, inner
from ris_xp.arrays.gram import inverse_gram
from ris_xp.arrays.linalg import TINY, abs2, at_least, diagonal, solve
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.online.objectives.base import Changes, Objective
from ris_xp.online.objectives.mse import error_matrix, logs_after, mmse_precoder


@fused
def _relative(xp: Any, auxiliary: Array, top: Array) -> Array:
    return xp.exp(auxiliary - top)


@fused
def _shared_out(xp: Any, powers: Array, mean: Array) -> tuple[Array, Array]:
    powers = powers / mean
    return powers, xp.sqrt(powers)


def powers_of(auxiliary: Array) -> tuple[Array, Array]:
    """q and √q"""
    xp = namespace(auxiliary)
    powers = _relative(auxiliary, xp.max(auxiliary, axis=1, keepdims=True))
    return _shared_out(powers, xp.mean(powers, axis=1, keepdims=True))  # type: ignore[no-any-return]


def uplink_of(channel: Array, auxiliary: Array) -> Array:
    return powers_of(auxiliary)[1][..., None] * channel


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
def uplink_rates(channel: Array, auxiliary: Array) -> Array:
    """(Q, K) −log E_kk"""
    xp, error = namespace(channel), inverse_gram(uplink_of(channel, auxiliary))
    return -xp.log(at_least(xp.real(diagonal(error)), TINY))


@Primitive
def rate_slope(channel: Array, auxiliary: Array, weights: Array) -> tuple[Array, ...]:
    """The fields of the `Slope` of Σ w_k log E_kk, for weights (Q or 1, K)."""
    xp, (powers, roots) = namespace(channel), powers_of(auxiliary)
    uplink = roots[..., None] * channel
    error = inverse_gram(uplink)
    logs, rates = _terms(xp.real(diagonal(error)), weights)
    gradient = (error * rates[:, None, :]) @ (error @ uplink)
    by_power = inner(gradient, uplink)  # ∂f/∂log q, q being free
    mean = xp.mean(by_power, axis=1, keepdims=True)
    by_auxiliary, curvature, scale = _own_slope(by_power, powers, mean, float(auxiliary.shape[1]))
    return dot(logs, weights), roots[..., None] * gradient, by_auxiliary, curvature, scale[:, 0]


class Uplink(Objective):
    """What these objectives share. Their own variables are log q, one for each row of H."""

    def __init__(
        self, weights: Array, antennas: int, place: Place, channels_per_setting: int = 1
    ) -> None:
        self.place, self._antennas = place, antennas
        self._weights = weights / place.xp.sum(weights)
        self._of_streams = place.xp.repeat(self._weights, antennas) / antennas

    def start(self, draws: Array, *, plain: bool) -> Array:
        xp = namespace(draws)
        # At high SNR the sum rate's best powers are proportional to the weights.
        auxiliary = xp.astype(xp.log(at_least(self._of_streams, TINY)), draws.dtype)
        return auxiliary - (0.0 if plain else 8.0) * draws**2

    def _logs_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        """(Q, S, K, L) log E_kk after each change."""
        place, roots, (left, right, factors) = (
            self.place,
            powers_of(auxiliary)[1][..., None],
            changes,
        )
        uplink, left = roots * channel, roots * left[:, : channel.shape[1], :]
        return logs_after(place, uplink, error_matrix(place, uplink), left, right, factors, False)

    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        """The uplink's receivers as beams, with the powers that give each user the same SINR."""
        place, powers = Place.of(channel), powers_of(auxiliary)[0]
        xp, eye = place.xp, place.eye(channel.shape[1], place.real)
        beams = mmse_precoder(uplink_of(channel, auxiliary))
        size = energy(beams.mT)
        beams = beams / xp.sqrt(xp.where(size > 0, size, 1.0))[:, None, :]
        gains = abs2(channel @ beams)  # [k, j]: of beam j at user k
        leaks = gains * (1 - eye)
        # SINR_k over user k's own gain, in the uplink and so also in the downlink.
        demand = powers / (1 + xp.sum(powers[..., None] * leaks, axis=1))
        downlink = solve(eye - demand[..., None] * leaks, demand[..., None])
        served = downlink.mT > 0  # The root of 0 has no derivative.
        return xp.where(served, beams * xp.sqrt(xp.where(served, downlink.mT, 1.0)), 0.0)
