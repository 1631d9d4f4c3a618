"""These functions do linear algebra on every backend. Leading axes are batch axes.

In shapes, Q is the number of samples. To wait for a device is to stop the host until a GPU has
finished its work, which these functions avoid unless they say otherwise.
"""

import importlib
import math
from collections.abc import Sequence
from typing import Any

import array_api_compat as compat
import numpy as np
import scipy.fft

from ris_xp.arrays.fused import fused
from ris_xp.arrays.place import Array, Place, namespace

TINY = 1e-30
"""This stands in for zero in a denominator. Single precision holds it and its reciprocal."""

_JACOBI_UP_TO = 32  # CuPy sends every stack to a batched solver that is meant for small matrices.
# NumPy inverts a stack faster by steps over the whole stack if its matrices are small and many.
_STEPS_UP_TO = 12  # rows
_STEPS_FROM = 4  # matrices for each row


def adjoint(matrix: Array) -> Array:
    """Return the conjugate transpose."""
    xp = namespace(matrix)
    if compat.is_cupy_array(matrix):  # In C order at once, or a product would copy it again.
        result = xp.empty(matrix.mT.shape, dtype=matrix.dtype)
        return xp.conjugate(matrix.mT, out=result)
    return xp.conj(matrix).mT


def contiguous(array: Array) -> Array:
    """Lay the array out in C order, so that later products do not copy it."""
    xp = namespace(array)
    if compat.is_torch_array(array):
        return array.resolve_conj().contiguous()
    if compat.is_numpy_array(array) or compat.is_cupy_array(array):
        return xp.ascontiguousarray(array)
    return array


def at_least(array: Array, floor: float) -> Array:
    """Raise entries to a floor. Unlike `clip`, this never waits for a device. NaN stays NaN."""
    if type(array) is np.ndarray or compat.is_cupy_array(array):
        return namespace(array).maximum(array, floor)
    return namespace(array).where(array < floor, floor, array)


def at_most(array: Array, ceiling: float) -> Array:
    return namespace(array).where(array > ceiling, ceiling, array)


def abs2(array: Array) -> Array:
    """Return the squared modulus of each entry."""
    xp = namespace(array)
    if type(array) is np.ndarray and array.dtype.kind == "c":
        return (array * array.conj()).real
    return xp.real(array) ** 2 + xp.imag(array) ** 2


@fused
def _phasor(xp: Any, angle: Array, j: Array) -> Array:
    return xp.cos(angle) + j * xp.sin(angle)


def phasor(angle: Array) -> Array:
    """Return exp(j angle). Real sine and cosine are vectorised, and the complex exp is not."""
    if type(angle) is np.ndarray:
        result = np.empty(angle.shape, np.promote_types(angle.dtype, np.complex64))
        result.real = np.cos(angle)
        result.imag = np.sin(angle)
        return result
    return _phasor(angle, np.complex64(1j) if compat.is_cupy_array(angle) else 1j)


def angle(array: Array) -> Array:
    xp = namespace(array)
    return xp.atan2(xp.imag(array), xp.real(array))


def unit(array: Array) -> Array:
    """Divide each entry by its modulus. An entry that is zero becomes 1."""
    xp = namespace(array)
    size = xp.abs(array)
    return xp.where(size > TINY, array * (1 / at_least(size, TINY)), 1.0)


def diagonal(matrix: Array) -> Array:
    if type(matrix) is np.ndarray:
        return matrix.diagonal(0, -2, -1)
    return namespace(matrix).linalg.diagonal(matrix)


def plus_identity(matrix: Array) -> Array:
    return matrix + Place.of(matrix).eye(matrix.shape[-1], matrix.dtype)


def plus_diagonal(matrix: Array, amount: Array) -> Array:
    """Add (Q,) amounts to the diagonals of a (Q, K, K) stack that nothing else refers to."""
    xp = namespace(matrix)
    count, size, _ = matrix.shape
    flat = xp.reshape(matrix, (count, size * size))
    if compat.is_numpy_array(flat) or compat.is_cupy_array(flat):
        entries = flat[:, :: size + 1]
        entries += amount[:, None]
    else:  # Whether a slice is a view is the library's choice.
        flat[:, :: size + 1] += amount[:, None]
    return xp.reshape(flat, matrix.shape)


def side_by_side(left: Array, right: Array) -> Array:
    """Join the columns of two matrices, in the type of the left one."""
    xp = namespace(left)
    if compat.is_cupy_array(left):  # Converts while it copies, which saves a call.
        return xp.concatenate([left, right], axis=1, dtype=left.dtype)
    return xp.concat([left, xp.astype(right, left.dtype)], axis=1)


def choose(mask: Array, chosen: Array, other: Array) -> Array:
    """Take the samples of `chosen` where the mask (Q,) holds, and those of `other` elsewhere."""
    xp = namespace(chosen)
    return xp.where(xp.reshape(mask, (-1,) + (1,) * (chosen.ndim - 1)), chosen, other)


@fused
def _where_each(xp: Any, mask: Array, *pairs: Array) -> tuple[Array, ...]:
    """Apply `where` to each pair of arrays. They come in the order chosen, other, chosen, …."""
    return tuple(xp.where(mask, *pairs[i : i + 2]) for i in range(0, len(pairs), 2))


def overwrite(mask: Array, chosen: Sequence[Array], other: Sequence[Array]) -> Sequence[Array]:
    """Do as `choose_all` for arrays (Q, n) that are mostly chosen. It may write into `chosen`."""
    if type(mask) is not np.ndarray:
        pairs = (x for pair in zip(chosen, other, strict=True) for x in pair)
        return tuple(_where_each(mask[:, None], *pairs))
    rows = np.flatnonzero(~mask)
    for new, old in zip(chosen, other, strict=True):
        new[rows] = old[rows]
    return chosen


def choose_all(mask: Array, chosen: Sequence[Array], other: Sequence[Array]) -> tuple[Array, ...]:
    """Apply `choose` to each pair of arrays."""
    return tuple(choose(mask, new, old) for new, old in zip(chosen, other, strict=True))


def times_matrix(rows: Array, matrix: Array) -> Array:
    """Return `rows @ matrix` for one shared matrix, as a single large product."""
    xp = namespace(rows)
    flat = xp.reshape(rows, (-1, rows.shape[-1])) @ matrix
    return xp.reshape(flat, (*rows.shape[:-1], matrix.shape[-1]))


def solve(matrix: Array, right: Array) -> Array:
    """Return matrix⁻¹ right, with no check for a singular matrix that would wait for a GPU."""
    if compat.is_torch_array(matrix):
        return importlib.import_module("torch").linalg.solve_ex(matrix, right)[0]
    return namespace(matrix).linalg.solve(matrix, right)


def invert(matrix: Array) -> Array:
    """Return the inverse. As in `solve`, no check waits for a GPU."""
    if compat.is_torch_array(matrix):
        return importlib.import_module("torch").linalg.inv_ex(matrix)[0]
    return namespace(matrix).linalg.inv(matrix)


def invert_positive(matrix: Array) -> Array:
    """Invert a stack (Q, K, K) of small positive definite matrices."""
    count, size, _ = matrix.shape
    if not compat.is_numpy_array(matrix) or count < _STEPS_FROM * size or size > _STEPS_UP_TO:
        return invert(matrix)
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
    """Return the nearest unitary matrix, which is U Vᴴ of the SVD."""
    left, _, right = namespace(matrix).linalg.svd(matrix, full_matrices=False)
    return left @ right


def singular_values(matrix: Array) -> Array:
    """Return the singular values in falling order.

    They come from the smaller Gram matrix, whose eigenvalues every backend can find for a whole
    stack.
    """
    xp = namespace(matrix)
    tall = matrix.shape[-2] > matrix.shape[-1]
    gram = adjoint(matrix) @ matrix if tall else matrix @ adjoint(matrix)
    if gram.ndim == 3 and gram.shape[-1] > _JACOBI_UP_TO and compat.is_cupy_array(gram):
        values = xp.stack([xp.linalg.eigvalsh(one) for one in gram])
    else:
        values = xp.linalg.eigvalsh(gram)
    return xp.sqrt(at_least(xp.flip(values, axis=-1), 0.0))


def orthonormal_rows(matrix: Array) -> Array:
    """Return the nearest matrix with orthonormal rows, for a wide and well conditioned one."""
    values, vectors = namespace(matrix).linalg.eigh(matrix @ adjoint(matrix))
    return ((vectors * values**-0.5) @ adjoint(vectors)) @ matrix


def take_rows(array: Array, rows: Array) -> Array:
    return namespace(array).take(array, rows, axis=0)


def entries_at(array: Array, indices: Array) -> Array:
    """Return the entries of a vector at indices of any shape."""
    xp = namespace(array)
    return xp.reshape(xp.take(array, xp.reshape(indices, (-1,))), indices.shape)


def along(array: Array, indices: Array, axis: int) -> Array:
    """Do as `take_along_axis`, with the indices broadcast over the other axes."""
    xp = namespace(array)
    shape = list(array.shape)
    shape[axis] = indices.shape[axis]
    return xp.take_along_axis(array, xp.broadcast_to(indices, tuple(shape)), axis=axis)


def first_true(mask: Array) -> tuple[Array, int]:
    """Return the order that puts a vector's true entries first, and their number. This waits."""
    xp = namespace(mask)
    flags = xp.astype(mask, xp.int32)
    return xp.argsort(-flags, stable=True), int(xp.sum(flags))


def largest(array: Array) -> float:
    """Return the largest modulus as a number on the host. This waits."""
    xp = namespace(array)
    return float(xp.max(xp.abs(array)))


def rounding_tolerance(array: Array) -> float:
    """Return how far from exact a constraint may be through rounding in the array's type."""
    return max(1e-6, 0.3 * math.sqrt(namespace(array).finfo(array.dtype).eps))


def grid_fft(rows: Array, grid: tuple[int, int], *, inverse: bool = False) -> Array:
    """Take the 2-D DFT of each row, read as a grid. Neither direction is scaled."""
    xp = namespace(rows)
    fft = scipy.fft if compat.is_numpy_array(rows) else xp.fft
    planes = xp.reshape(rows, (-1, *grid))
    if inverse:
        return xp.reshape(fft.ifftn(planes, axes=(1, 2), norm="forward"), rows.shape)
    return xp.reshape(fft.fftn(planes, axes=(1, 2)), rows.shape)
