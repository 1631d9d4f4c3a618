"""This module says where an array lives, and moves it.

A namespace, called `xp`, is the module that holds a library's array API functions. A place is a
namespace with one of its devices. The host is the CPU, where NumPy's arrays live.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ParamSpec, TypeAlias, TypeVar

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from ris_xp.arrays.lean import NUMPY, STANDARD
from ris_xp.errors import InputError

Array: TypeAlias = Any
"""This is an array of any library that follows the array API."""

HostArray: TypeAlias = NDArray[Any]


def namespace(array: Array) -> Any:
    """Return the array API namespace of the array's library."""
    # The general look-up would take a tenth of a small problem's time.
    if type(array) is np.ndarray:
        return NUMPY
    found = compat.array_namespace(array)
    return NUMPY if found is STANDARD else found


def to_host(array: Array) -> HostArray:
    """Return the array as NumPy's. This waits for the device."""
    if compat.is_cupy_array(array):
        array = array.get()
    elif compat.is_torch_array(array):
        array = array.detach().cpu().resolve_conj().resolve_neg().numpy()
    elif compat.is_array_api_obj(array) and not compat.is_numpy_array(array):
        info = namespace(array).__array_namespace_info__()
        array = compat.to_device(array, info.default_device())
    return np.asarray(array)


@dataclass(frozen=True)
class Place:
    """A place is an array namespace together with one of its devices."""

    xp: Any
    device: Any
    compiled: bool = field(default=False, compare=False)
    """If this is true, a job here runs each `Primitive` as its kernel, not as its definition."""

    @staticmethod
    def of(array: Array) -> "Place":
        if type(array) is np.ndarray:
            return Place(NUMPY, "cpu")
        return Place(namespace(array), compat.device(array))

    @staticmethod
    def host() -> "Place":
        return Place.of(np.empty(0))

    def __str__(self) -> str:
        return f"{self.xp.__name__.removeprefix('array_api_compat.')} on {self.device}"

    def __reduce__(self) -> tuple[Any, ...]:
        """A namespace cannot be pickled, but an array that lives in it can."""
        with self.current():
            return _place_of, (self.zeros((1,), self.xp.float32), self.compiled)

    def compiled_if(self, condition: bool) -> "Place":
        """Return this place, with its kernels turned off unless the condition holds."""
        return self if condition else replace(self, compiled=False)

    def current(self) -> AbstractContextManager[Any]:
        """Make this device current in a `with` block. CuPy works only on its current GPU."""
        if compat.is_cupy_namespace(self.xp):
            return type(self.device)(self.device.id)  # type: ignore[no-any-return]
        return nullcontext()

    @property
    def is_gpu(self) -> bool:
        return bool(compat.is_cupy_namespace(self.xp)) or str(self.device).startswith("cuda")

    def holds(self, array: Array) -> bool:
        """Tell whether the array is in this library and on this device."""
        return namespace(array) is self.xp and bool(compat.device(array) == self.device)

    @property
    def is_numpy(self) -> bool:
        return self.xp is NUMPY

    @cached_property
    def complex(self) -> Any:
        """Return the widest complex type of the device."""
        narrow = False
        if compat.is_array_api_strict_namespace(self.xp):
            info = self.xp.__array_namespace_info__()
            narrow = "complex128" not in info.dtypes(device=self.device)
        return self.xp.complex64 if narrow else self.xp.complex128

    @property
    def real(self) -> Any:
        """Return the widest real type of the device."""
        return self.real_of(self.complex)

    def real_of(self, dtype: Any) -> Any:
        """Return the real type that has the precision of a complex one."""
        return self.xp.float32 if dtype == self.xp.complex64 else self.xp.float64

    def put(self, array: Array, dtype: Any) -> Array:
        """Return the array at this place and in this type. It is copied only if it must be."""
        if type(array) is np.ndarray and self.xp is NUMPY:
            return array.astype(dtype, copy=False)
        if compat.is_array_api_obj(array) and self.holds(array):
            return self.xp.astype(array, dtype, copy=False)
        host = np.require(to_host(array), requirements=["C", "W"])
        return self.xp.asarray(host, dtype=dtype, device=self.device)

    def indices(self, array: Array) -> Array:
        """Return the array at this place, as whole numbers that can index others."""
        return self.put(array, self.xp.int64)

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return self.xp.zeros(shape, dtype=dtype, device=self.device)

    def eye(self, size: int, dtype: Any) -> Array:
        return self.xp.eye(size, dtype=dtype, device=self.device)

    def arange(self, size: int) -> Array:
        return self.xp.arange(size, device=self.device)


def _place_of(array: Array, compiled: bool) -> Place:
    return replace(Place.of(array), compiled=compiled)


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _gpu_of(value: object) -> Place | None:
    """Find where CuPy holds an array, or the arrays of one of this package's objects."""
    for part in (value, *getattr(value, "__dict__", {}).values()):
        if compat.is_cupy_array(part):
            return Place.of(part)
    return None


def on_device(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a public function, so that the GPU that holds its arguments is current in it."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        places = (_gpu_of(value) for value in (*arguments, *named.values()))
        place = next((found for found in places if found is not None), None)
        with nullcontext() if place is None else place.current():
            return function(*arguments, **named)

    return call


@on_device
def as_complex(name: str, value: object, *, keep_graph: bool = False) -> Array:
    """Check a user's argument and return it as a finite complex array, on its own device.

    `name` is what an error calls it. A PyTorch tensor leaves the autograd graph unless
    `keep_graph`.
    """
    array: Array = value
    if compat.is_torch_array(array):
        array = array if keep_graph else array.detach()
        if array.device.type not in ("cpu", "cuda"):
            raise InputError(
                f"{name} is on PyTorch's device {array.device.type!r}; expected cpu or cuda. "
                "Results are scored in double precision, which Apple's MPS lacks. Use .cpu()."
            )
    elif isinstance(array, np.ndarray) or not compat.is_array_api_obj(array):
        if np.ma.is_masked(array):
            raise InputError(f"{name} has masked entries; expected a number in every entry.")
        try:
            array = np.asarray(array)
        except (ValueError, TypeError) as error:
            raise InputError(f"{name} is not a regular array of numbers: {error}") from None
    place = Place.of(array)
    xp = place.xp
    is_numpy_non_number = place.is_numpy and array.dtype.kind not in "iufc"
    if is_numpy_non_number or not xp.isdtype(array.dtype, "numeric"):
        raise InputError(f"{name} has type {array.dtype}; expected an array of numbers.")
    if array.dtype != xp.complex64:
        array = place.put(array, place.complex)
    if not bool(xp.all(xp.isfinite(array))):
        bad = np.argwhere(~np.isfinite(to_host(array)))
        raise InputError(
            f"{name} has {len(bad)} NaN or infinite entries, the first at index "
            f"{tuple(bad[0].tolist())}; expected finite numbers. Remove or repair them."
        )
    return array


def common_place(**arrays: Array) -> Place:
    """Return the one place that holds all the named arrays, or raise an error that names two."""
    (first, reference), *others = arrays.items()
    place = Place.of(reference)
    for name, array in others:
        if array is not None and not place.holds(array):
            raise InputError(
                f"{name} is in {Place.of(array)} but {first} is in {place}; expected one "
                "library and one device. Move them to the same device."
            )
    return place
