"""These functions find eigenvectors and orthonormal bases of large stacks of matrices.

They make the calls that suit a GPU's libraries.
"""

import math

import array_api_compat as compat

from ris_xp.arrays.linalg import at_least
from ris_xp.arrays.place import Array, Place, namespace

_JACOBI_UP_TO = 32  # CuPy sends every stack to a batched solver that is meant for small matrices.
_MOST_MATRICES = 2**13  # PyTorch on CUDA is reported to fail beyond about 32,000.


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues (..., n) and eigenvectors (..., n, n) of Hermitian matrices."""
    xp = namespace(matrices)
    size = matrices.shape[-1]
    count = math.prod(matrices.shape[:-2])
    stack = xp.reshape(matrices, (count, size, size))
    if size > _JACOBI_UP_TO and compat.is_cupy_array(stack):
        pieces = list(stack)
        join = xp.stack
    else:
        firsts = range(0, count, _MOST_MATRICES)
        pieces = [stack[first : min(first + _MOST_MATRICES, count), ...] for first in firsts]
        join = xp.concat
    decompositions = [xp.linalg.eigh(piece) for piece in pieces]
    values, vectors = zip(*decompositions, strict=True)
    return xp.reshape(join(values), matrices.shape[:-1]), xp.reshape(join(vectors), matrices.shape)


def _mirror(row: Array, axis: Array) -> Array:
    """Return w (..., 1, m) such that I − wᵀw reflects the row onto the axis.

    If the row is zero, so is w.
    """
    xp = namespace(row)
    largest = xp.max(xp.abs(row), axis=-1, keepdims=True)
    row = row / xp.where(largest > 0, largest, 1.0)  # So that no square underflows.
    length = xp.sqrt(xp.sum(row * row, axis=-1, keepdims=True))  # 0, or at least 1
    lead = xp.sum(row * axis, axis=-1, keepdims=True)
    normal = row + xp.where(lead < 0, -length, length) * axis
    return normal / xp.sqrt(at_least(length * (length + xp.abs(lead)), 1.0))


def spanning_basis(rows: Array) -> Array:
    """Return orthonormal columns (..., m, n) that span real rows (..., n, m) of any rank, n ≤ m.

    This is Q of Householder's QR. CuPy's `qr` takes a stack one matrix at a time, so here each of
    the n reflections acts on the whole stack. Unlike the eigenvectors of a Gram matrix, reflections
    keep weak directions accurate, and fill the basis up where the rows depend on each other.
    """
    place = Place.of(rows)
    count, width = rows.shape[-2:]
    xp = place.xp
    if place.is_numpy:
        return xp.linalg.qr(rows.mT)[0]
    axes = xp.eye(count, width, dtype=rows.dtype, device=place.device)
    columns = place.arange(width)
    mirrors = []
    for k in range(count):
        remainder = xp.where(columns < k, 0.0, rows[..., k : k + 1, :])
        mirror = _mirror(remainder, axes[k, :])
        rows = rows - (rows @ mirror.mT) * mirror
        mirrors.append(mirror)
    basis = xp.broadcast_to(axes, rows.shape)
    for mirror in reversed(mirrors):
        basis = basis - (basis @ mirror.mT) * mirror
    return basis.mT
