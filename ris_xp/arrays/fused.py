"""These operations run on CuPy as one GPU kernel each, since a GPU mostly waits for its host.

The array API form of each is its definition, and is what every other backend runs.
"""

import functools
import importlib
from collections.abc import Callable, Sequence
from typing import Any

import array_api_compat as compat
import numpy as np

from ris_xp.arrays.place import Array, namespace


@functools.cache
def _fused_kernel(function: Callable[..., Any]) -> Any:
    cupy = importlib.import_module("cupy")
    fuse = cupy.fuse(kernel_name=function.__name__.strip("_"))
    return fuse(lambda *arrays: function(cupy, *arrays))


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `function(xp, *arrays)` into a function of the arrays alone.

    It must work entry by entry, and all its results must have one shape.
    """

    @functools.wraps(function)
    def call(*arrays: Array) -> Any:
        if type(arrays[0]) is np.ndarray:
            return function(np, *arrays)
        if compat.is_cupy_array(arrays[0]):
            return _fused_kernel(function)(*arrays)
        return function(namespace(arrays[0]), *arrays)

    return call


def converted(xp: Any, array: Array, like: Array) -> Array:
    """Return `array` in the type of `like`. Unlike `xp.astype`, this works in a fused function."""
    if hasattr(array, "astype"):
        return array.astype(like.dtype)
    return xp.astype(array, like.dtype)


@functools.cache
def _reduction(inputs: str, term: str, combine: str = "a + b") -> Any:
    """Make a CuPy kernel that computes `term` for each entry, and `combine`s them along an axis."""
    kernel = importlib.import_module("cupy").ReductionKernel
    return kernel(inputs, "R z", term, combine, "z = a", "0", "ris_xp_reduce")


def _reduce_real(array: Array, kernel: Any, *others: Array) -> Array:
    """Run a reduction along the last axis, with a real result in the array's precision."""
    real_type = array.dtype.char.lower()  # The complex types "F" and "D" become "f" and "d".
    result = namespace(array).empty(array.shape[:-1], dtype=real_type)
    return kernel(array, *others, result, axis=-1)


def energy(array: Array) -> Array:
    """Return the squared norm of a complex array along its last axis."""
    if compat.is_numpy_array(array):
        return np.vecdot(array, array).real
    if compat.is_cupy_array(array):
        return _reduce_real(array, _reduction("T x", "norm(x)"))
    xp = namespace(array)
    return xp.sum(xp.real(array) ** 2 + xp.imag(array) ** 2, axis=-1)


def inner(left: Array, right: Array) -> Array:
    """Return Re Σ conj(left) right along the last axis. Both have one shape and complex type."""
    if compat.is_numpy_array(left):
        return np.vecdot(left, right).real
    if compat.is_cupy_array(left):
        return _reduce_real(left, _reduction("T x, T y", "real(conj(x) * y)"), right)
    xp = namespace(left)
    return xp.real(xp.sum(xp.conj(left) * right, axis=-1))


def sum_of_reals(array: Array) -> Array:
    """Sum the real parts of a complex array along its last axis."""
    if compat.is_cupy_array(array):
        return _reduce_real(array, _reduction("T x", "real(x)"))
    xp = namespace(array)
    return xp.sum(xp.real(array), axis=-1)


def dot(left: Array, right: Array) -> Array:
    """Return the inner product of real vectors along the last axis."""
    if compat.is_numpy_array(left):
        return np.vecdot(left, right)
    return sum_of_products(left, right, -1)


def sum_of_products(left: Array, right: Array, axis: int) -> Array:
    """Return Σ left · right along one axis, for arrays of one type."""
    if compat.is_cupy_array(left):
        return _reduction("R x, R y", "x * y")(left, right, axis=axis)
    return namespace(left).sum(left * right, axis=axis)


def largest_entry(array: Array) -> Array:
    """Return the largest modulus along the last axis."""
    if compat.is_cupy_array(array):
        return _reduce_real(array, _reduction("T x", "abs(x)", "max(a, b)"))
    xp = namespace(array)
    return xp.max(xp.abs(array), axis=-1)


@functools.cache
def _copier(count: int) -> Any:
    """Make a CuPy kernel that copies `count` arrays at once."""
    sources = ", ".join(f"T x{n}" for n in range(count))
    targets = ", ".join(f"T y{n}" for n in range(count))
    copies = "".join(f"y{n} = x{n};" for n in range(count))
    return importlib.import_module("cupy").ElementwiseKernel(
        sources, targets, copies, "ris_xp_copy"
    )


def write_all(targets: Sequence[Array], index: tuple[Any, ...], sources: Sequence[Array]) -> None:
    """Do `target[index] = source` for each pair. All pairs have one shape and type."""
    if compat.is_cupy_array(targets[0]):
        _copier(len(targets))(*sources, *(target[index] for target in targets))
        return
    for target, source in zip(targets, sources, strict=True):
        target[index] = source
