"""Batched linear algebra. Leading axes are batch axes."""

import math
from collections.abc import Sequence

import array_api_compat as compat
import numpy as np
import scipy.fft

from ris_xp.arrays.place import Array, Place, namespace

TINY = 1e-30
"""Stands in for zero in a denominator. Single precision holds it and its reciprocal."""


def adjoint(matrix: Array) -> Array:
    return namespace(matrix).conj(matrix).mT


def contiguous(array: Array) -> Array:
    """The array laid out in C order, so that later products do not copy it."""
    xp = namespace(array)
    if compat.is_torch_array(array):
        return array.resolve_conj().contiguous()
    if compat.is_numpy_array(array) or compat.is_cupy_array(array):
        return xp.ascontiguousarray(array)
    return array


def at_least(array: Array, floor: float) -> Array:
    """A maximum with a scalar that, unlike `clip`, never waits for a device. NaN stays NaN."""
    if type(array) is np.ndarray:
        return np.maximum(array, floor)
    return namespace(array).where(array < floor, floor, array)


def at_most(array: Array, ceiling: float) -> Array:
    return namespace(array).where(array > ceiling, ceiling, array)


def abs2(array: Array) -> Array:
    xp = namespace(array)
    return xp.real(array) ** 2 + xp.imag(array) ** 2


def energy(array: Array) -> Array:
    """The squared norm along the last axis."""
    xp = namespace(array)
    if compat.is_numpy_array(array):
        return np.vecdot(array, array).real
    return xp.sum(abs2(array), axis=-1)


def dot(left: Array, right: Array) -> Array:
    """The inner product of real vectors along the last axis."""
    if compat.is_numpy_array(left):
        return np.vecdot(left, right)
    return namespace(left).sum(left * right, axis=-1)


def phasor(angle: Array) -> Array:
    """exp(j angle). Real sine and cosine are vectorised where the complex exponential is not."""
    if type(angle) is np.ndarray:
        result = np.empty(angle.shape, np.promote_types(angle.dtype, np.complex64))
        result.real, result.imag = np.cos(angle), np.sin(angle)
        return result
    xp = namespace(angle)
    return xp.cos(angle) + 1j * xp.sin(angle)


def angle(array: Array) -> Array:
    xp = namespace(array)
    return xp.atan2(xp.imag(array), xp.real(array))


def unit(array: Array) -> Array:
    """Each entry over its modulus, and 1 where it is zero."""
    xp = namespace(array)
    size = xp.abs(array)
    return xp.where(size > TINY, array * (1 / at_least(size, TINY)), 1.0)


def diagonal(matrix: Array) -> Array:
    return namespace(matrix).linalg.diagonal(matrix)


def plus_identity(matrix: Array) -> Array:
    return matrix + Place.of(matrix).eye(matrix.shape[-1], matrix.dtype)


def choose(mask: Array, chosen: Array, other: Array) -> Array:
    """Sample by sample, `chosen` where the (Q,) mask holds and `other` elsewhere."""
    xp = namespace(chosen)
    return xp.where(xp.reshape(mask, (-1,) + (1,) * (chosen.ndim - 1)), chosen, other)


def choose_all(mask: Array, chosen: Sequence[Array], other: Sequence[Array]) -> tuple[Array, ...]:
    """`choose`, field by field."""
    return tuple(choose(mask, new, old) for new, old in zip(chosen, other, strict=True))


def times_matrix(rows: Array, matrix: Array) -> Array:
    """rows @ matrix for one shared matrix, as a single large product."""
    xp = namespace(rows)
    flat = xp.reshape(rows, (-1, rows.shape[-1])) @ matrix
    return xp.reshape(flat, (*rows.shape[:-1], matrix.shape[-1]))


def invert_positive(matrix: Array) -> Array:
    """The inverses of a (Q, K, K) stack of small positive definite matrices."""
    count, size, _ = matrix.shape
    if not compat.is_numpy_array(matrix) or count < 4 * size or size > 12:
        return namespace(matrix).linalg.inv(matrix)
    # One LAPACK call a matrix costs more than Gauss-Jordan steps vectorised over the stack.
    # Positive definite matrices need no pivoting.
    work = matrix.transpose(1, 2, 0).copy()
    for k in range(size):
        column = work[:, k].copy()
        work[:, k] = 0
        work[k, k] = 1
        row = work[k] * (1 / column[k])
        work -= column[:, None] * row
        work[k] = row
    return work.transpose(2, 0, 1).copy()


def polar(matrix: Array) -> Array:
    """The nearest unitary matrix: U Vᴴ of the SVD."""
    left, _, right = namespace(matrix).linalg.svd(matrix, full_matrices=False)
    return left @ right


def singular_values(matrix: Array) -> Array:
    """In falling order, from the smaller Gram matrix, which every backend can batch."""
    xp = namespace(matrix)
    tall = matrix.shape[-2] > matrix.shape[-1]
    gram = adjoint(matrix) @ matrix if tall else matrix @ adjoint(matrix)
    return xp.sqrt(at_least(xp.flip(xp.linalg.eigvalsh(gram), axis=-1), 0.0))


def largest(array: Array) -> float:
    """The largest modulus, on the host."""
    xp = namespace(array)
    return float(xp.max(xp.abs(array)))


def rounding_tolerance(array: Array) -> float:
    """How far from exact a constraint may be when rounding in the array's type explains it."""
    return max(1e-6, 0.3 * math.sqrt(namespace(array).finfo(array.dtype).eps))


def grid_fft(rows: Array, grid: tuple[int, int], *, inverse: bool = False) -> Array:
    """The 2-D DFT of each row read as a grid. The forward transform is unscaled."""
    xp = namespace(rows)
    fft = scipy.fft if compat.is_numpy_array(rows) else xp.fft
    planes = xp.reshape(rows, (-1, *grid))
    return xp.reshape((fft.ifftn if inverse else fft.fftn)(planes, axes=(1, 2)), rows.shape)
