"""These decorators compile kernels, and the parts that kernels call.

None of them allows the compiler to reorder a sum or to assume finite values. So a kernel treats
infinity and NaN as NumPy does, and gives the same bits on every run.
"""

import pickle
import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from ris_xp.compiled.cache import current_cache
from ris_xp.compiled.fingerprint import digest
from ris_xp.compiled.lanes import REGISTER_BYTES

Function = TypeVar("Function", bound=Callable[..., Any])

_SINGLE = {"R": "float32", "C": "complex64"}
_DOUBLE = {"R": "float64", "C": "complex128"}
_FIXED = {"S": "float32", "D": "float64", "Z": "complex128", "I": "int64", "B": "boolean"}


def _signature(arguments: str, precision: dict[str, str]) -> tuple[Any, ...]:
    """Turn the letters that `kernel` takes into Numba's types, in one precision."""
    found = []
    for letter, axes in re.findall(r"([A-Z])(\d)", arguments):
        entry = getattr(numba.types, (precision | _FIXED)[letter])
        found.append(numba.types.Array(entry, int(axes), "C") if int(axes) else entry)
    return tuple(found)


class _MachineCode(NullCache):  # type: ignore[misc]
    """This adapter makes Numba keep one kernel in our cache.

    Numba's own cache checks no content. Its folder is a setting of the whole process, and falls
    back to the installed package.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._cache = current_cache()

    def _entry(self, signature: Any, context: Any) -> str:
        """Name the file. The name differs between environments that cannot share machine code."""
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        processor = context.codegen().magic_tuple(), REGISTER_BYTES
        settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        return f"{self._name}-{digest(str(signature), versions, processor, settings)}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        content = self._cache.fetch(self._entry(signature, context))
        if content is None:
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        self._cache.keep(self._entry(signature, result.target_context), dumps(result._reduce()))


def kernel(arguments: str, *, allocates: bool = True) -> Callable[[Function], Function]:
    """Compile a function that Python calls, and that releases the GIL.

    `arguments` has a letter and a number of axes for each, as in "C3 R2 I0". R and C are real and
    complex in the search's precision, single or double. S is always single, and D and Z are double.
    I is a whole number and B a truth value. Arrays are in C order.

    A kernel that makes no array can say so, and is then spared counting the references to them.
    """
    signatures = list(dict.fromkeys(_signature(arguments, x) for x in (_SINGLE, _DOUBLE)))

    def compile_now(function: Function) -> Function:
        dispatcher = numba.njit(
            function, nogil=True, _nrt=allocates, error_model="numpy", no_cfunc_wrapper=True
        )
        dispatcher._cache = _MachineCode(function)
        for signature in signatures:
            dispatcher.compile(signature)
        dispatcher.disable_compile()
        return cast(Function, dispatcher)

    return compile_now


def part(function: Function) -> Function:
    """Compile a function that kernels call. It borrows its arrays, and can make or return none."""
    compiled: Function = numba.njit(
        function, _nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
    return compiled


def rule(fused: Any) -> Callable[..., Any]:
    """Compile a `fused` function for single numbers. Call the result with `SCALARS` first."""
    return part(fused.__wrapped__)  # type: ignore[no-any-return]


# These have names because machine code from different processes is linked by name.


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return yes if condition else no


def _maximum(a: Any, b: Any) -> Any:
    return b if a < b else a


def _minimum(a: Any, b: Any) -> Any:
    return b if a > b else a


SCALARS: Any = ModuleType("ris_xp.compiled.scalars")
"""This namespace offers as much of the array API as the rules use, for single numbers."""
SCALARS.where = part(_where)
SCALARS.maximum = part(_maximum)
SCALARS.minimum = part(_minimum)
