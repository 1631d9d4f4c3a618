"""PyTorch's autograd graph: seeing it, leaving it, and telling it about a linear solve."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import array_api_compat as compat

from ris_xp.arrays.place import Array
from ris_xp.errors import InputError


def is_tracked(*arrays: object) -> bool:
    """Whether a gradient is wanted in any of them."""
    return any(compat.is_torch_array(x) and getattr(x, "requires_grad", False) for x in arrays)


def untracked(array: Array) -> Array:
    return array.detach() if is_tracked(array) else array


Backward = Callable[[Array, Array, Array], tuple[Array, Array]]
"""Maps a solve's coefficients, its solution and the gradient in that to those in its two inputs."""


@functools.cache
def _solved() -> Any:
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
            return *context.gradients(*context.saved_tensors, gradient), None, None

    return Solved.apply


def as_solved(coefficients: Array, sources: Array, solution: Array, backward: Backward) -> Array:
    """Join a solution that was found outside the graph to the two inputs that decide it.

    Derivatives of any order are right if `backward` is differentiable itself.
    """
    return _solved()(coefficients, sources, solution, backward)


@functools.cache
def _first_order() -> Any:
    autograd = importlib.import_module("torch").autograd

    class Refusal(autograd.Function):  # type: ignore[misc,name-defined]
        """A gradient that depends on the array, so that no second derivative can pass it by."""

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
            return Refusal.apply(gradient, *context.saved_tensors, context.message), None

    return FirstOrder.apply


def first_order_only(array: Array, message: str) -> Array:
    """Return the same values. A second derivative through them raises an error with the message."""
    return _first_order()(array, message) if is_tracked(array) else array
