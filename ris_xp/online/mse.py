"""The total mean squared error of (23a), at the best precoder and receive gain."""

from typing import Any

from ris_xp.arrays.fused import fused
from ris_xp.arrays.linalg import (
    TINY,
    abs2,
    adjoint,
    at_least,
    diagonal,
    invert_positive,
    plus_diagonal,
    solve,
)
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.objective import Changes, Slope


def _gram(channel: Array) -> Array:
    """I + H Hᴴ. Where rounding would swallow the I, at absurd SNRs, it grows to stay regular."""
    gram = channel @ adjoint(channel)
    return plus_diagonal(gram, _ridge(_trace(gram)))


@fused
def _ridge(xp: Any, trace: Array) -> Array:
    return xp.maximum(16 * float(xp.finfo(trace.dtype).eps) * trace, trace * 0 + 1)


def error_matrix(channel: Array) -> Array:
    """E = (I + H Hᴴ)⁻¹"""
    return invert_positive(_gram(channel))


def errors_after(channel: Array, changes: Changes) -> Array:
    """(Q, S, K, L) the diagonal of E after each change.

    A change κ u rᵀ adds a matrix of rank two, in u and v = H r̄, to H Hᴴ. Woodbury's identity then
    gives each diagonal in O(K) from p = E u and q = E v.
    """
    xp, error, (u, right, factor) = namespace(channel), error_matrix(channel), changes
    v = channel @ xp.conj(right)
    p, q = error @ u, error @ v
    back = xp.conj(u)
    own = xp.sum(xp.real(back * p), axis=1, keepdims=True)
    free = xp.sum(abs2(right), axis=1) - xp.sum(xp.real(xp.conj(v) * q), axis=1)
    free = at_least(free, 0.0)[:, None, :]
    z = 1 + xp.conj(factor) * xp.sum(back * q, axis=1, keepdims=True)
    size = abs2(factor)
    scale = 1 / at_least(size * own * free + abs2(z), TINY)
    turn, cross = factor * z * (-2 * scale), (p * xp.conj(q))[:, None, ...]
    errors = (size * scale)[..., None, :] * (own * abs2(q) - free * abs2(p))[:, None, ...]
    errors += xp.real(turn[..., None, :] * cross)
    errors += xp.real(diagonal(error))[:, None, :, None]
    return at_least(errors, TINY)


def mmse_precoder(channel: Array) -> Array:
    """F̃ = Hᴴ E. Solving keeps it accurate where K exceeds the rank; an inverse would not."""
    return adjoint(solve(_gram(channel), channel))


def _trace(matrix: Array) -> Array:
    xp = namespace(matrix)
    return xp.sum(xp.real(diagonal(matrix)), axis=1)


@fused
def _over(xp: Any, error: Array, total: Array) -> Array:
    return error * (-1 / total)


def _is_tall(channel: Array) -> bool:
    return bool(channel.shape[1] > channel.shape[2])


class MeanSquaredError:
    """f = log tr E.

    With more users than dimensions, K − r of the error is fixed. Transposing H leaves that part
    out, which has the same minimum and keeps the rest from drowning in it.
    """

    def start(self, draws: Array, *, plain: bool) -> Array:
        return draws[:, :0]

    def escapes(self, channel: Array, own: Array) -> list[tuple[Array, Array]]:
        return []

    def value(self, channel: Array, own: Array) -> Array:
        error = error_matrix(channel.mT if _is_tall(channel) else channel)
        return namespace(channel).log(_trace(error))

    def values_after(self, channel: Array, own: Array, changes: Changes) -> Array:
        if _is_tall(channel):
            channel, changes = channel.mT, Changes(changes.right, changes.left, changes.factors)
        xp = namespace(channel)
        return xp.log(xp.sum(errors_after(channel, changes), axis=2))

    def slope(self, channel: Array, own: Array) -> Slope:
        wide = channel.mT if _is_tall(channel) else channel
        error = error_matrix(wide)
        total = _trace(error)
        gradient = _over(error, total[:, None, None]) @ (error @ wide)
        gradient = gradient.mT if _is_tall(channel) else gradient
        return Slope(namespace(channel).log(total), gradient, own, own)

    def precoder(self, channel: Array, own: Array) -> Array:
        return mmse_precoder(channel)
