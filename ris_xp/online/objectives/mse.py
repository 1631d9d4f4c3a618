"""The total mean squared error of (23a), at the best precoder and receive gain."""

from typing import Any

from ris_xp.arrays.fused import fused, inner, sum_of_reals
from ris_xp.arrays.gram import inverse_gram, shifted_gram
from ris_xp.arrays.linalg import (
    TINY,
    abs2,
    adjoint,
    at_least,
    contiguous,
    diagonal,
    solve,
)
from ris_xp.arrays.place import Array, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.online.objectives.base import Changes, Objective, Slope


@Primitive
def error_matrix(channel: Array) -> Array:
    """E = (I + H Hᴴ)⁻¹"""
    return inverse_gram(channel)


@Primitive
def logs_after(
    channel: Array, error: Array, left: Array, right: Array, factor: Array, pooled: bool
) -> Array:
    """(Q, S, K, L) log E_kk after each of the `Changes`, or (Q, S, 1, L) log tr E if `pooled`.

    A change κ u rᵀ adds a matrix of rank two, in u and v = H r̄, to H Hᴴ. Woodbury's identity then
    gives each diagonal in O(K) from p = E u and q = E v.
    """
    xp, (_, users, rank) = namespace(channel), channel.shape
    u, right = left[:, :users, :], right[:, -rank:, :]
    v = channel @ xp.conj(right)
    p, q = error @ u, error @ v
    back = xp.conj(u)
    auxiliary = xp.sum(xp.real(back * p), axis=1, keepdims=True)
    free = xp.sum(abs2(right), axis=1) - xp.sum(xp.real(xp.conj(v) * q), axis=1)
    free = at_least(free, 0.0)[:, None, :]
    z = 1 + xp.conj(factor) * xp.sum(back * q, axis=1, keepdims=True)
    size = abs2(factor)
    scale = 1 / at_least(size * auxiliary * free + abs2(z), TINY)
    turn, cross = factor * z * (-2 * scale), (p * xp.conj(q))[:, None, ...]
    errors = (size * scale)[..., None, :] * (auxiliary * abs2(q) - free * abs2(p))[:, None, ...]
    errors += xp.real(turn[..., None, :] * cross)
    errors += xp.real(diagonal(error))[:, None, :, None]
    errors = at_least(errors, TINY)
    return xp.log(xp.sum(errors, axis=2, keepdims=True) if pooled else errors)


def mmse_precoder(channel: Array) -> Array:
    """F̃ = Hᴴ E. Solving keeps it accurate where K exceeds the rank; an inverse would not."""
    return adjoint(solve(shifted_gram(channel), channel))


def _trace(matrix: Array) -> Array:
    return sum_of_reals(diagonal(matrix))


@fused
def _over(xp: Any, error: Array, total: Array) -> Array:
    return error * (-1 / total)


@fused
def _log_and_size(xp: Any, total: Array, by_power: Array) -> tuple[Array, Array]:
    return xp.log(total), xp.abs(by_power)


@Primitive
def error_slope(channel: Array) -> tuple[Array, Array, Array]:
    """log tr E, its gradient G, and the scale of a `Slope`."""
    xp, error = namespace(channel), inverse_gram(channel)
    total = _trace(error)
    gradient = _over(error, total[:, None, None]) @ (error @ channel)
    by_power = inner(*(xp.reshape(x, (x.shape[0], -1)) for x in (gradient, channel)))
    value, scale = _log_and_size(total, by_power)
    return value, gradient, scale


def _is_tall(channel: Array) -> bool:
    return bool(channel.shape[1] > channel.shape[2])


class MeanSquaredError(Objective):
    """f = log tr E.

    With more users than dimensions, K − r of the error is fixed. Transposing H leaves that part
    out, which has the same minimum and keeps the rest from drowning in it.
    """

    takes_weights = False
    antennas_are_streams = True
    leads_others = True
    maximises_worth = False
    has_exact_precoder = True

    def start(self, draws: Array, *, plain: bool) -> Array:
        return draws[:, :0]

    def value(self, channel: Array, auxiliary: Array) -> Array:
        error = error_matrix(self.place, contiguous(channel.mT) if _is_tall(channel) else channel)
        return self.place.xp.log(_trace(error))

    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        place, (left, right, factors) = self.place, changes
        if _is_tall(channel):
            _, users, rank = channel.shape
            tall = channel.mT, right[:, -rank:, :], left[:, :users, :]
            channel, left, right = map(contiguous, tall)
        error = error_matrix(place, channel)
        return logs_after(place, channel, error, left, right, factors, True)[:, :, 0, :]

    def slope(self, channel: Array, auxiliary: Array) -> Slope:
        if _is_tall(channel):
            value, gradient, scale = error_slope(self.place, contiguous(channel.mT))
            return Slope(value, contiguous(gradient.mT), auxiliary, auxiliary, scale)
        value, gradient, scale = error_slope(self.place, channel)
        return Slope(value, gradient, auxiliary, auxiliary, scale)

    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        return mmse_precoder(channel)
