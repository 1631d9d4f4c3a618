"""This module forms I + H Hᴴ and its inverse, for a stack H (Q, K, r) of Q small matrices."""

import functools
import importlib
from typing import Any

import array_api_compat as compat

from ris_xp.arrays.fused import energy, fused
from ris_xp.arrays.linalg import adjoint, invert_positive, plus_diagonal
from ris_xp.arrays.place import Array, namespace

RIDGE = 16  # The multiple of I is never less than so many rounding errors of the trace.
# Multiply-adds of one sample. Beyond, a GPU's libraries are worth calling.
_ONE_THREAD_UP_TO = 4096

# The Gauss-Jordan steps of `invert_positive`, by one thread for each sample i.
_IN_ONE_KERNEL = """
T* e = &inverse[i * rows * rows];
const T* h = &matrix[i * rows * cols];
double trace = 0;
for (int a = 0; a < rows; a++) for (int b = 0; b < rows; b++) {
    T sum = 0;
    for (int j = 0; j < cols; j++) sum += h[a * cols + j] * conj(h[b * cols + j]);
    e[a * rows + b] = sum;
    if (a == b) trace += sum.real();
}
for (int a = 0; a < rows; a++) e[a * rows + a] += T(ridge * trace > 1 ? ridge * trace : 1);
for (int p = 0; p < rows; p++) {
    T reciprocal = 1 / e[p * rows + p].real();
    e[p * rows + p] = 1;
    for (int b = 0; b < rows; b++) e[p * rows + b] *= reciprocal;
    for (int a = 0; a < rows; a++) if (a != p) {
        T factor = e[a * rows + p];
        e[a * rows + p] = 0;
        for (int b = 0; b < rows; b++) e[a * rows + b] -= factor * e[p * rows + b];
    }
}
"""


@functools.cache
def _kernel() -> Any:
    inputs = "raw T matrix, int32 rows, int32 cols, float64 ridge"
    cupy = importlib.import_module("cupy")
    return cupy.ElementwiseKernel(inputs, "raw T inverse", _IN_ONE_KERNEL, "ris_xp_inverse_gram")


@fused
def _ridge(xp: Any, trace: Array) -> Array:
    """Return the multiple of I to add, which is 1 unless rounding would swallow that."""
    return xp.maximum(RIDGE * float(xp.finfo(trace.dtype).eps) * trace, trace * 0 + 1)


def shifted_gram(matrix: Array) -> Array:
    """Return I + H Hᴴ. Where rounding would swallow the I, it grows to keep the sum regular."""
    trace = energy(namespace(matrix).reshape(matrix, (matrix.shape[0], -1)))
    return plus_diagonal(matrix @ adjoint(matrix), _ridge(trace))


def inverse_gram(matrix: Array) -> Array:
    """Return the inverse of `shifted_gram`. CuPy takes one call for it instead of ten."""
    xp = namespace(matrix)
    count, rows, cols = matrix.shape
    if not compat.is_cupy_array(matrix) or rows * rows * (rows + cols) > _ONE_THREAD_UP_TO:
        return invert_positive(shifted_gram(matrix))
    inverse = xp.empty((count, rows, rows), dtype=matrix.dtype)
    ridge = RIDGE * float(xp.finfo(matrix.dtype).eps)
    _kernel()(xp.ascontiguousarray(matrix), rows, cols, ridge, inverse, size=count)
    return inverse
