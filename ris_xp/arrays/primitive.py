"""A primitive is a step of an algorithm that also has a compiled form for NumPy, its kernel.

The array API function is the definition, and is what CuPy and PyTorch run. Its kernel has the same
name, in the file beside it whose name ends in `_kernel`, and is given every argument by position.
"""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from ris_xp.arrays.place import Place
from ris_xp.compiled.loader import load_or_tell

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _in_c_order(value: Any) -> Any:
    return np.require(value, requirements=["C", "W"]) if isinstance(value, np.ndarray) else value


def _interruption_behind(error: SystemError) -> BaseException:
    """Find what a signal's handler raised, such as KeyboardInterrupt, or else return the error.

    A handler may run while Numba hands back a kernel's results. Python then wraps what it raises in
    one SystemError for each result that follows.
    """
    cause: BaseException = error
    while isinstance(cause, SystemError) and cause.__cause__ is not None:
        cause = cause.__cause__
    return cause


def runs_kernels(place: Place) -> bool:
    """Tell whether a job here really runs kernels. This loads them."""
    return place.compiled and bool(load_or_tell())


class Primitive(Generic[Arguments, Result]):
    """This decorator marks a primitive, which then takes the job's place as its first argument."""

    def __init__(self, definition: Callable[Arguments, Result]) -> None:
        self.definition = definition
        self.__doc__ = definition.__doc__
        self._signature = inspect.signature(definition)

    @cached_property
    def kernel(self) -> Callable[..., Result]:
        """Find the kernel. Where there are no kernels, the definition stands in."""
        module = load_or_tell().get(self.definition.__module__)
        return self.definition if module is None else getattr(module, self.definition.__name__)

    def __call__(self, place: Place, *given: Arguments.args, **named: Arguments.kwargs) -> Result:
        if not place.compiled:
            return self.definition(*given, **named)
        arguments: tuple[Any, ...] = given
        if named or len(given) != len(self._signature.parameters):
            bound = self._signature.bind(*given, **named)
            bound.apply_defaults()
            arguments = tuple(bound.arguments.values())
        try:
            return self._run_kernel(arguments)
        except SystemError as error:
            raise _interruption_behind(error) from None

    def _run_kernel(self, arguments: tuple[Any, ...]) -> Result:
        """Call the kernel. If it refuses an array's layout, retry with copies in C order."""
        try:
            return self.kernel(*arguments)
        except TypeError:  # Rare, and checking each array first would cost as much as the kernel.
            return self.kernel(*map(_in_c_order, arguments))
