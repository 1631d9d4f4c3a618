"""`NUMPY` is NumPy's array API namespace, without the Python layers round its frequent calls.

The last iterations of a search work on a few samples, where those layers take a sixth of the time.
"""

from types import ModuleType
from typing import Any

import array_api_compat as compat
import numpy as np

STANDARD = compat.array_namespace(np.empty(0))
_add: Any = np.add.reduce
_largest: Any = np.maximum.reduce


def _sum(x: Any, /, *, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
    return _add(x, axis, dtype, keepdims=keepdims)


def _mean(x: Any, /, *, axis: Any = None, keepdims: bool = False) -> Any:
    total = _add(x, axis, keepdims=keepdims)
    return total / (x.size // max(total.size, 1))


def _max(x: Any, /, *, axis: Any = None, keepdims: bool = False) -> Any:
    return _largest(x, axis, keepdims=keepdims)


def _astype(x: Any, dtype: Any, /, *, copy: bool = True) -> Any:
    return x.astype(dtype, copy=copy)


def _reshape(x: Any, /, shape: tuple[int, ...]) -> Any:
    return x.reshape(shape)


def _take(x: Any, indices: Any, /, *, axis: int | None = None) -> Any:
    return x.take(indices, axis)


NUMPY: Any = ModuleType(STANDARD.__name__)
vars(NUMPY).update(vars(STANDARD))
vars(NUMPY).update(sum=_sum, mean=_mean, max=_max, astype=_astype, reshape=_reshape, take=_take)
