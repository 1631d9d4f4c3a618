"""The objective of the paper: the total mean squared error of (23a).

At the best precoder and receive gain, that error is the trace of the error matrix
`E = (I + H Hᴴ)⁻¹`. The other objectives use E too. H has the shape (Q, K, r), as in `base`.
"""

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
    """Give the error matrix E = (I + H Hᴴ)⁻¹, as (Q, K, K)."""
    return inverse_gram(channel)


@Primitive
def logs_after(
    channel: Array, error: Array, left: Array, right: Array, factor: Array, pooled: bool
) -> Array:
    """Give log E_kk after each of the `Changes` as (Q, S, K, L), or log tr E if `pooled`.

    The pooled result has the shape (Q, S, 1, L). A change adds κ u rᵀ to H, where κ is its factor,
    u its left column and r its right one. That adds a matrix of rank two, in u and v = H r̄, to
    H Hᴴ. Woodbury's identity then gives each diagonal in O(K) from p = E u and q = E v:

        E′_kk = E_kk + (|κ|² (a |q_k|² − b |p_k|²) − 2 Re(κ z p_k q̄_k)) / (|κ|² a b + |z|²)

    Here a = uᴴ p, b = |r|² − vᴴ q and z = 1 + κ̄ uᴴ q.
    """
    xp = namespace(channel)
    _, users, rank = channel.shape
    u = left[:, :users, :]
    r = right[:, -rank:, :]
    v = channel @ xp.conj(r)
    p = error @ u
    q = error @ v
    u_conjugate = xp.conj(u)
    a = xp.sum(xp.real(u_conjugate * p), axis=1, keepdims=True)
    b = xp.sum(abs2(r), axis=1) - xp.sum(xp.real(xp.conj(v) * q), axis=1)
    b = at_least(b, 0.0)[:, None, :]
    z = 1 + xp.conj(factor) * xp.sum(u_conjugate * q, axis=1, keepdims=True)
    size = abs2(factor)
    over_denominator = 1 / at_least(size * a * b + abs2(z), TINY)
    cross_factor = factor * z * (-2 * over_denominator)
    cross_terms = (p * xp.conj(q))[:, None, ...]
    square_terms = (a * abs2(q) - b * abs2(p))[:, None, ...]
    errors = (size * over_denominator)[..., None, :] * square_terms
    errors += xp.real(cross_factor[..., None, :] * cross_terms)
    errors += xp.real(diagonal(error))[:, None, :, None]
    errors = at_least(errors, TINY)
    return xp.log(xp.sum(errors, axis=2, keepdims=True) if pooled else errors)


def mmse_precoder(channel: Array) -> Array:
    """Give the precoder of least error, F̃ = Hᴴ E, before it is scaled to the transmit power.

    Solving keeps it accurate where K exceeds the rank; an inverse would not.
    """
    return adjoint(solve(shifted_gram(channel), channel))


def _trace(matrix: Array) -> Array:
    return sum_of_reals(diagonal(matrix))


@fused
def _minus_over(xp: Any, error: Array, total: Array) -> Array:
    return error * (-1 / total)


@fused
def _log_and_size(xp: Any, total: Array, by_power: Array) -> tuple[Array, Array]:
    return xp.log(total), xp.abs(by_power)


@Primitive
def error_slope(channel: Array) -> tuple[Array, Array, Array]:
    """Give f = log tr E, its gradient G = −E² H / tr E, and the scale of a `Slope`."""
    xp = namespace(channel)
    error = inverse_gram(channel)
    total = _trace(error)
    gradient = _minus_over(error, total[:, None, None]) @ (error @ channel)
    flat = (channel.shape[0], -1)
    by_power = inner(xp.reshape(gradient, flat), xp.reshape(channel, flat))
    value, scale = _log_and_size(total, by_power)
    return value, gradient, scale


def _is_tall(channel: Array) -> bool:
    """Say whether there are more users than dimensions."""
    return bool(channel.shape[1] > channel.shape[2])


class MeanSquaredError(Objective):
    """It minimises f = log tr E, and has no auxiliary variables.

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
        if _is_tall(channel):
            channel = contiguous(channel.mT)
        return self.place.xp.log(_trace(error_matrix(self.place, channel)))

    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        left, right, factors = changes
        if _is_tall(channel):  # Transposing H also swaps the two sides of each change.
            _, users, rank = channel.shape
            channel = contiguous(channel.mT)
            left = contiguous(changes.right[:, -rank:, :])
            right = contiguous(changes.left[:, :users, :])
        error = error_matrix(self.place, channel)
        pooled = True
        return logs_after(self.place, channel, error, left, right, factors, pooled)[:, :, 0, :]

    def slope(self, channel: Array, auxiliary: Array) -> Slope:
        if _is_tall(channel):
            value, gradient, scale = error_slope(self.place, contiguous(channel.mT))
            gradient = contiguous(gradient.mT)
        else:
            value, gradient, scale = error_slope(self.place, channel)
        empty = auxiliary  # (Q, 0)
        return Slope(value, gradient, auxiliary=empty, auxiliary_curvature=empty, scale=scale)

    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        return mmse_precoder(channel)
