"""The total mean squared error of (23a), at the best precoder and receive gain."""

from ris_xp.arrays.linalg import adjoint, at_least, diagonal, invert_positive
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.online.objective import Slope


def _gram(channel: Array) -> Array:
    """I + H Hᴴ. Where rounding would swallow the I, at absurd SNRs, it grows to stay regular."""
    place, gram = Place.of(channel), channel @ adjoint(channel)
    ridge = at_least(16 * float(place.xp.finfo(gram.dtype).eps) * _trace(gram), 1.0)
    return gram + ridge[:, None, None] * place.eye(gram.shape[1], ridge.dtype)


def error_matrix(channel: Array) -> Array:
    """E = (I + H Hᴴ)⁻¹"""
    return invert_positive(_gram(channel))


def mmse_precoder(channel: Array) -> Array:
    """F̃ = Hᴴ E. Solving keeps it accurate where K exceeds the rank; an inverse would not."""
    return adjoint(namespace(channel).linalg.solve(_gram(channel), channel))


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

    def escapes(self, channel: Array, own: Array) -> list[Array]:
        return []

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
