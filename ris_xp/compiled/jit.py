"""The decorators of kernels and their parts.

None allows the compiler to reorder a sum or to assume finite values, so a kernel treats infinity
and NaN as NumPy does, and gives the same bits on every run.
"""

import re
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_SINGLE = {"R": "float32", "C": "complex64"}
_DOUBLE = {"R": "float64", "C": "complex128"}
_FIXED = {"S": "float32", "D": "float64", "Z": "complex128", "I": "int64", "B": "boolean"}


def _signature(arguments: str, precision: dict[str, str]) -> tuple[Any, ...]:
    found = []
    for letter, axes in re.findall(r"([A-Z])(\d)", arguments):
        entry = getattr(numba.types, (precision | _FIXED)[letter])
        found.append(numba.types.Array(entry, int(axes), "C") if int(axes) else entry)
    return tuple(found)


def kernel(arguments: str, *, allocates: bool = True) -> Callable[[Function], Function]:
    """Compile a function that Python calls, and that releases the GIL.

    `arguments` has a letter and a number of axes for each, as in "C3 R2 I0". R and C are real and
    complex in the search's precision, single or double. S is always single, and D and Z are double.
    I is a whole number and B a truth value. Arrays are in C order.

    A kernel that makes no array can say so, and is then spared counting the references to them.
    """
    signatures = list(dict.fromkeys(_signature(arguments, x) for x in (_SINGLE, _DOUBLE)))
    compile_for: Callable[[Function], Function] = numba.njit(
        signatures,
        nogil=True,
        cache=True,
        _nrt=allocates,
        error_model="numpy",
        no_cfunc_wrapper=True,
    )
    return compile_for


def part(function: Function) -> Function:
    """A function that kernels call. It borrows its arrays, so it can make or return none."""
    compiled: Function = numba.njit(
        function, _nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
    return compiled


def rule(fused: Any) -> Callable[..., Any]:
    """The source of a `fused` function, for single numbers. Call it with `SCALARS` first."""
    return part(fused.__wrapped__)  # type: ignore[no-any-return]


SCALARS: Any = ModuleType("ris_xp.compiled.scalars")
"""As much of the array API as those rules use."""
SCALARS.where = part(lambda condition, yes, no: yes if condition else no)
SCALARS.maximum = part(lambda a, b: b if a < b else a)
SCALARS.minimum = part(lambda a, b: b if a > b else a)
