"""PyTorch's autograd graph: seeing it, leaving it, and telling it about a linear solve."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import array_api_compat as compat

from ris_xp.arrays.place import Array


def is_tracked(*arrays: object) -> bool:
    """Whether a gradient is wanted in any of them."""
    return any(compat.is_torch_array(x) and getattr(x, "requires_grad", False) for x in arrays)


def untracked(array: Array) -> Array:
    return array.detach() if is_tracked(array) else array


@functools.cache
def _with_adjoint() -> Any:
    autograd = importlib.import_module("torch").autograd

    class WithAdjoint(autograd.Function):  # type: ignore[misc,name-defined]
        @staticmethod
        def forward(context: Any, array: Array, adjoint: Callable[[Array], Array]) -> Array:
            context.adjoint = adjoint
            return array.clone()

        @staticmethod
        @autograd.function.once_differentiable  # type: ignore[untyped-decorator]
        def backward(context: Any, gradient: Array) -> tuple[Array, None]:
            return context.adjoint(gradient), None

    return WithAdjoint.apply


def with_adjoint(array: Array, adjoint: Callable[[Array], Array]) -> Array:
    """The same values, whose gradient passes through `adjoint` on its way back."""
    return _with_adjoint()(array, adjoint)
