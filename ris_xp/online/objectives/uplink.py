"""The base of the objectives that depend on the streams' rates, through the dual uplink.

Under a total power limit, linear precoding reaches exactly the SINRs that the reverse link reaches
with MMSE receivers. In that uplink the K streams send with powers q of mean 1, so its channel is
`H̃ = diag(√q) H`. With the error matrix `E = (I + H̃ H̃ᴴ)⁻¹`, stream k has the rate `−log E_kk`. So
K powers stand in for the whole precoder, and stay well scaled at any SNR.

The auxiliary variables (Q, K) are log q, up to a constant that all streams share.
"""

from typing import Any

from ris_xp.arrays.fused import dot, energy, fused, inner
from ris_xp.arrays.gram import inverse_gram
from ris_xp.arrays.linalg import TINY, abs2, at_least, diagonal, solve
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.online.objectives.base import Changes, Objective
from ris_xp.online.objectives.mse import error_matrix, logs_after, mmse_precoder

_START_SPREAD = 8.0  # nepers by which a random start may lower a stream's power


@fused
def _relative(xp: Any, auxiliary: Array, top: Array) -> Array:
    return xp.exp(auxiliary - top)


@fused
def _shared_out(xp: Any, powers: Array, mean: Array) -> tuple[Array, Array]:
    powers = powers / mean
    return powers, xp.sqrt(powers)


def powers_of(auxiliary: Array) -> tuple[Array, Array]:
    """Turn the log powers into the powers q of mean 1, and their roots √q."""
    xp = namespace(auxiliary)
    relative = _relative(auxiliary, xp.max(auxiliary, axis=1, keepdims=True))
    powers, roots = _shared_out(relative, xp.mean(relative, axis=1, keepdims=True))
    return powers, roots


def uplink_of(channel: Array, auxiliary: Array) -> Array:
    """Give the uplink's channel H̃ at these log powers."""
    _, roots = powers_of(auxiliary)
    return roots[..., None] * channel


@fused
def _logs_and_slopes(xp: Any, errors: Array, weights: Array) -> tuple[Array, Array]:
    """Give log E_kk and −∂f/∂E_kk."""
    errors = xp.abs(errors) + TINY
    return xp.log(errors), -weights / errors


@fused
def _power_slope(
    xp: Any, by_power: Array, powers: Array, mean: Array, streams: Array
) -> tuple[Array, ...]:
    """Give the gradient and the curvature in log q, and the scale of a `Slope` in every column.

    `by_power` is the gradient if the powers were free, and `mean` is its mean over the streams.
    """
    price = powers * mean  # of keeping the mean at 1
    curvature = xp.maximum(xp.abs(by_power), xp.abs(price))
    scale = xp.abs(mean * streams) + price * 0  # All results of a fused function have one shape.
    return by_power - price, curvature, scale


@Primitive
def uplink_rates(channel: Array, auxiliary: Array) -> Array:
    """Give the streams' rates −log E_kk in nats, as (Q, K)."""
    xp = namespace(channel)
    error = inverse_gram(uplink_of(channel, auxiliary))
    return -xp.log(at_least(xp.real(diagonal(error)), TINY))


@Primitive
def rate_slope(channel: Array, auxiliary: Array, weights: Array) -> tuple[Array, ...]:
    """Give the fields of the `Slope` of f = Σ w_k log E_kk, for weights (Q or 1, K)."""
    xp = namespace(channel)
    powers, roots = powers_of(auxiliary)
    uplink = roots[..., None] * channel
    error = inverse_gram(uplink)
    logs, by_error = _logs_and_slopes(xp.real(diagonal(error)), weights)
    by_uplink = (error * by_error[:, None, :]) @ (error @ uplink)  # ∂f/∂H̃*
    by_power = inner(by_uplink, uplink)  # ∂f/∂log q, q being free
    mean = xp.mean(by_power, axis=1, keepdims=True)
    by_auxiliary, curvature, scale = _power_slope(by_power, powers, mean, float(auxiliary.shape[1]))
    value = dot(logs, weights)
    by_channel = roots[..., None] * by_uplink
    return value, by_channel, by_auxiliary, curvature, scale[:, 0]


class Uplink(Objective):
    """Gives such objectives their start and their precoder. Each row of H is a stream."""

    def __init__(
        self, weights: Array, antennas: int, place: Place, channels_per_setting: int = 1
    ) -> None:
        self.place = place
        self._antennas = antennas
        self._weights = weights / place.xp.sum(weights)
        self._stream_weights = place.xp.repeat(self._weights, antennas) / antennas

    def start(self, draws: Array, *, plain: bool) -> Array:
        xp = namespace(draws)
        # At high SNR the sum rate's best powers are proportional to the weights.
        auxiliary = xp.astype(xp.log(at_least(self._stream_weights, TINY)), draws.dtype)
        spread = 0.0 if plain else _START_SPREAD
        return auxiliary - spread * draws**2

    def _logs_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        """Give log E_kk after each of the changes, as (Q, S, K, L)."""
        _, roots = powers_of(auxiliary)
        roots = roots[..., None]
        uplink = roots * channel
        left = roots * changes.left[:, : channel.shape[1], :]
        error = error_matrix(self.place, uplink)
        pooled = False
        return logs_after(self.place, uplink, error, left, changes.right, changes.factors, pooled)

    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        """Use the uplink's receivers as beams, with powers that give each its uplink SINR."""
        place = Place.of(channel)
        xp = place.xp
        powers, _ = powers_of(auxiliary)
        eye = place.eye(channel.shape[1], place.real)
        beams = mmse_precoder(uplink_of(channel, auxiliary))
        size = energy(beams.mT)
        beams = beams / xp.sqrt(xp.where(size > 0, size, 1.0))[:, None, :]
        gains = abs2(channel @ beams)  # [k, j]: of beam j at user k
        leaks = gains * (1 - eye)
        # SINR_k over the gain of user k's beam, in the uplink and so also in the downlink.
        demand = powers / (1 + xp.sum(powers[..., None] * leaks, axis=1))
        downlink_powers = solve(eye - demand[..., None] * leaks, demand[..., None]).mT
        served = downlink_powers > 0  # The root of 0 has no derivative.
        amplitudes = xp.sqrt(xp.where(served, downlink_powers, 1.0))
        return xp.where(served, beams * amplitudes, 0.0)
