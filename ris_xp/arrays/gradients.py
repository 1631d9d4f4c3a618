"""These functions work with PyTorch's autograd graph, and leave other backends' arrays alone.

They tell whether an array is in the graph, take it out, and teach the graph about a linear solve.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import array_api_compat as compat

from ris_xp.arrays.place import Array
from ris_xp.errors import InputError


def is_tracked(*arrays: object) -> bool:
    """Tell whether a gradient is wanted in any of the arrays."""
    return any(compat.is_torch_array(x) and getattr(x, "requires_grad", False) for x in arrays)


def untracked(array: Array) -> Array:
    """Return the same values outside the graph."""
    return array.detach() if is_tracked(array) else array


Backward = Callable[[Array, Array, Array], tuple[Array, Array]]
"""This is the derivative of a solve.

It takes the coefficients, the solution and the gradient in the solution. It returns the gradients
in the coefficients and in the sources."""


@functools.cache
def _solved() -> Any:
    """Build the autograd function of `as_solved`, at first use, since PyTorch is optional."""
    autograd = importlib.import_module("torch").autograd

    class Solved(autograd.Function):  # type: ignore[misc,name-defined]
        @staticmethod
        def forward(
            context: Any, coefficients: Array, sources: Array, solution: Array, backward: Backward
        ) -> Array:
            solution = solution.clone()
            context.save_for_backward(coefficients, solution)
            context.gradients = backward
            return solution

        @staticmethod
        def backward(context: Any, gradient: Array) -> tuple[Array | None, ...]:
            coefficients, solution = context.saved_tensors
            by_coefficients, by_sources = context.gradients(coefficients, solution, gradient)
            return by_coefficients, by_sources, None, None

    return Solved.apply


def as_solved(coefficients: Array, sources: Array, solution: Array, backward: Backward) -> Array:
    """Join a solution that was found outside the graph to the two inputs that decide it.

    Derivatives of any order are right if `backward` is differentiable itself.
    """
    return _solved()(coefficients, sources, solution, backward)


@functools.cache
def _first_order() -> Any:
    """Build the autograd function of `first_order_only`, at first use."""
    autograd = importlib.import_module("torch").autograd

    class Refusal(autograd.Function):  # type: ignore[misc,name-defined]
        """This makes a gradient depend on the array, so that every second derivative meets it."""

        @staticmethod
        def forward(context: Any, gradient: Array, array: Array, message: str) -> Array:
            context.message = message
            return gradient.clone()

        @staticmethod
        def backward(context: Any, gradient: Array) -> None:
            raise InputError(context.message)

    class FirstOrder(autograd.Function):  # type: ignore[misc,name-defined]
        @staticmethod
        def forward(context: Any, array: Array, message: str) -> Array:
            context.save_for_backward(array)
            context.message = message
            return array.clone()

        @staticmethod
        def backward(context: Any, gradient: Array) -> tuple[Array, None]:
            (array,) = context.saved_tensors
            return Refusal.apply(gradient, array, context.message), None

    return FirstOrder.apply


def first_order_only(array: Array, message: str) -> Array:
    """Return the same values. A second derivative through them raises an error with the message."""
    return _first_order()(array, message) if is_tracked(array) else array
