"""The total mean squared error of (23a), at the best precoder and receive gain."""

from ris_xp.arrays.linalg import adjoint, diagonal, invert_positive, plus_identity
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.objective import Slope


def error_matrix(channel: Array) -> Array:
    """E = (I + H Hᴴ)⁻¹"""
    return invert_positive(plus_identity(channel @ adjoint(channel)))


def mmse_precoder(channel: Array) -> Array:
    """F̃ = Hᴴ E. Solving keeps it accurate where K exceeds the rank; an inverse would not."""
    gram = plus_identity(channel @ adjoint(channel))
    return adjoint(namespace(channel).linalg.solve(gram, channel))


def _trace(matrix: Array) -> Array:
    xp = namespace(matrix)
    return xp.sum(xp.real(diagonal(matrix)), axis=1)


def _is_tall(channel: Array) -> bool:
    return bool(channel.shape[1] > channel.shape[2])


class MeanSquaredError:
    """f = log tr E.

    With more users than dimensions, K − r of the error is fixed. Transposing H leaves that part
    out, which has the same minimum and keeps the rest from drowning in it.
    """

    def start(self, draws: Array, *, plain: bool) -> Array:
        return draws[:, :0]

    def value(self, channel: Array, own: Array) -> Array:
        error = error_matrix(channel.mT if _is_tall(channel) else channel)
        return namespace(channel).log(_trace(error))

    def slope(self, channel: Array, own: Array) -> Slope:
        wide = channel.mT if _is_tall(channel) else channel
        error = error_matrix(wide)
        total = _trace(error)
        gradient = (error * (-1 / total)[:, None, None]) @ (error @ wide)
        gradient = gradient.mT if _is_tall(channel) else gradient
        return Slope(namespace(channel).log(total), gradient, own, own)

    def precoder(self, channel: Array, own: Array) -> Array:
        return mmse_precoder(channel)
