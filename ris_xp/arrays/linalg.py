"""Batched linear algebra. Leading axes are batch axes."""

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
"""Stands in for zero in a denominator. Single precision holds it and its reciprocal."""

_JACOBI_UP_TO = 32  # CuPy sends every stack to a batched solver that is meant for small matrices.


def adjoint(matrix: Array) -> Array:
    if compat.is_cupy_array(matrix):  # In C order at once, or a product would copy it again.
        return namespace(matrix).conjugate(
            matrix.mT, out=namespace(matrix).empty(matrix.mT.shape, dtype=matrix.dtype)
        )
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
    if type(array) is np.ndarray or compat.is_cupy_array(array):
        return namespace(array).maximum(array, floor)
    return namespace(array).where(array < floor, floor, array)


def at_most(array: Array, ceiling: float) -> Array:
    return namespace(array).where(array > ceiling, ceiling, array)


def abs2(array: Array) -> Array:
    xp = namespace(array)
    if type(array) is np.ndarray and array.dtype.kind == "c":
        return (array * array.conj()).real
    return xp.real(array) ** 2 + xp.imag(array) ** 2


@fused
def _phasor(xp: Any, angle: Array, j: Array) -> Array:
    return xp.cos(angle) + j * xp.sin(angle)


def phasor(angle: Array) -> Array:
    """exp(j angle). Real sine and cosine are vectorised where the complex exponential is not."""
    if type(angle) is np.ndarray:
        result = np.empty(angle.shape, np.promote_types(angle.dtype, np.complex64))
        result.real, result.imag = np.cos(angle), np.sin(angle)
        return result
    return _phasor(angle, np.complex64(1j) if compat.is_cupy_array(angle) else 1j)


def angle(array: Array) -> Array:
    xp = namespace(array)
    return xp.atan2(xp.imag(array), xp.real(array))


def unit(array: Array) -> Array:
    """Each entry over its modulus, and 1 where it is zero."""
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
    xp, (count, size, _) = namespace(matrix), matrix.shape
    flat = xp.reshape(matrix, (count, size * size))
    if compat.is_numpy_array(flat) or compat.is_cupy_array(flat):
        entries = flat[:, :: size + 1]
        entries += amount[:, None]
    else:  # Whether a slice is a view is the library's choice.
        flat[:, :: size + 1] += amount[:, None]
    return xp.reshape(flat, matrix.shape)


def side_by_side(left: Array, right: Array) -> Array:
    """Two matrices with the same rows as one, in the type of the left."""
    xp = namespace(left)
    if compat.is_cupy_array(left):  # Converts while it copies, which saves a call.
        return xp.concatenate([left, right], axis=1, dtype=left.dtype)
    return xp.concat([left, xp.astype(right, left.dtype)], axis=1)


def choose(mask: Array, chosen: Array, other: Array) -> Array:
    """Sample by sample, `chosen` where the (Q,) mask holds and `other` elsewhere."""
    xp = namespace(chosen)
    return xp.where(xp.reshape(mask, (-1,) + (1,) * (chosen.ndim - 1)), chosen, other)


@fused
def _where_each(xp: Any, mask: Array, *pairs: Array) -> tuple[Array, ...]:
    return tuple(xp.where(mask, *pairs[i : i + 2]) for i in range(0, len(pairs), 2))


def overwrite(mask: Array, chosen: Sequence[Array], other: Sequence[Array]) -> Sequence[Array]:
    """`choose_all` for (Q, n) fields that are mostly chosen. It may write into `chosen`."""
    if type(mask) is not np.ndarray:
        pairs = (x for pair in zip(chosen, other, strict=True) for x in pair)
        return tuple(_where_each(mask[:, None], *pairs))
    rows = np.flatnonzero(~mask)
    for new, old in zip(chosen, other, strict=True):
        new[rows] = old[rows]
    return chosen


def choose_all(mask: Array, chosen: Sequence[Array], other: Sequence[Array]) -> tuple[Array, ...]:
    """`choose`, field by field."""
    return tuple(choose(mask, new, old) for new, old in zip(chosen, other, strict=True))


def times_matrix(rows: Array, matrix: Array) -> Array:
    """rows @ matrix for one shared matrix, as a single large product."""
    xp = namespace(rows)
    flat = xp.reshape(rows, (-1, rows.shape[-1])) @ matrix
    return xp.reshape(flat, (*rows.shape[:-1], matrix.shape[-1]))


def solve(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ right, with no check for a singular matrix that would wait for a GPU."""
    if compat.is_torch_array(matrix):
        return importlib.import_module("torch").linalg.solve_ex(matrix, right)[0]
    return namespace(matrix).linalg.solve(matrix, right)


def invert(matrix: Array) -> Array:
    """As `solve`, for the whole inverse."""
    if compat.is_torch_array(matrix):
        return importlib.import_module("torch").linalg.inv_ex(matrix)[0]
    return namespace(matrix).linalg.inv(matrix)


def invert_positive(matrix: Array) -> Array:
    """The inverses of a (Q, K, K) stack of small positive definite matrices."""
    count, size, _ = matrix.shape
    if not compat.is_numpy_array(matrix) or count < 4 * size or size > 12:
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
    """The nearest unitary matrix: U Vᴴ of the SVD."""
    left, _, right = namespace(matrix).linalg.svd(matrix, full_matrices=False)
    return left @ right


def singular_values(matrix: Array) -> Array:
    """In falling order, from the smaller Gram matrix, which every backend can batch."""
    xp = namespace(matrix)
    tall = matrix.shape[-2] > matrix.shape[-1]
    gram = adjoint(matrix) @ matrix if tall else matrix @ adjoint(matrix)
    if gram.ndim == 3 and gram.shape[-1] > _JACOBI_UP_TO and compat.is_cupy_array(gram):
        values = xp.stack([xp.linalg.eigvalsh(one) for one in gram])
    else:
        values = xp.linalg.eigvalsh(gram)
    return xp.sqrt(at_least(xp.flip(values, axis=-1), 0.0))


def orthonormal_rows(matrix: Array) -> Array:
    """The nearest matrix with orthonormal rows, for a wide one that is well conditioned."""
    values, vectors = namespace(matrix).linalg.eigh(matrix @ adjoint(matrix))
    return ((vectors * values**-0.5) @ adjoint(vectors)) @ matrix


def take_rows(array: Array, rows: Array) -> Array:
    return namespace(array).take(array, rows, axis=0)


def entries_at(array: Array, indices: Array) -> Array:
    """The entries of a vector at indices of any shape."""
    xp = namespace(array)
    return xp.reshape(xp.take(array, xp.reshape(indices, (-1,))), indices.shape)


def along(array: Array, indices: Array, axis: int) -> Array:
    """`take_along_axis`, with the indices broadcast over the other axes."""
    xp, shape = namespace(array), list(array.shape)
    shape[axis] = indices.shape[axis]
    return xp.take_along_axis(array, xp.broadcast_to(indices, tuple(shape)), axis=axis)


def first_true(mask: Array) -> tuple[Array, int]:
    """The order that puts the true entries of a vector first, and their number. This waits."""
    xp = namespace(mask)
    flags = xp.astype(mask, xp.int32)
    return xp.argsort(-flags, stable=True), int(xp.sum(flags))


def largest(array: Array) -> float:
    """The largest modulus, on the host."""
    xp = namespace(array)
    return float(xp.max(xp.abs(array)))


def rounding_tolerance(array: Array) -> float:
    """How far from exact a constraint may be when rounding in the array's type explains it."""
    return max(1e-6, 0.3 * math.sqrt(namespace(array).finfo(array.dtype).eps))


def grid_fft(rows: Array, grid: tuple[int, int], *, inverse: bool = False) -> Array:
    """The 2-D DFT of each row read as a grid. Neither direction is scaled."""
    xp = namespace(rows)
    fft = scipy.fft if compat.is_numpy_array(rows) else xp.fft
    planes = xp.reshape(rows, (-1, *grid))
    if inverse:
        return xp.reshape(fft.ifftn(planes, axes=(1, 2), norm="forward"), rows.shape)
    return xp.reshape(fft.fftn(planes, axes=(1, 2)), rows.shape)
