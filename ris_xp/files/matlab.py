"""MAT files up to v7, through SciPy."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ris_xp.files.variables import MOST_CELLS, Variable, stack_cells, unusable

_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse", "char")


def _dense(value: Any) -> Any:
    return value.toarray() if scipy.sparse.issparse(value) else value


def _load(path: Path, name: str) -> Any:
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # About classes that this file's arrays do not need.
        return scipy.io.loadmat(file, variable_names=[name])[name]


def _load_dense(path: Path, name: str) -> Any:
    return _dense(_load(path, name))


def _unfold(path: Path, name: str, value: Any) -> Iterator[Variable]:
    """The arrays inside a loaded value."""
    if not scipy.sparse.issparse(value) and type(value) is not np.ndarray:
        yield unusable(path, name, "is a MATLAB object")
    elif value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from _unfold(path, f"{name}.{field}", inner)
    elif value.dtype.hasobject:
        cells = [next(_unfold(path, name, cell)) for cell in value.flat]
        yield stack_cells(path, name, value.shape, cells)
    else:
        yield Variable(path, name, value.shape, partial(_dense, value), from_matlab=True)


def matlab_variables(path: Path) -> Iterator[Variable]:
    with path.open("rb") as file:
        listed = scipy.io.whosmat(file)
    for name, shape, kind in listed:
        if name.startswith("__"):
            continue
        if kind.startswith(_NUMERIC):
            yield Variable(
                path, name, tuple(shape), partial(_load_dense, path, name), from_matlab=True
            )
        elif kind not in ("cell", "struct"):
            yield unusable(path, name, "is a MATLAB object")
        elif math.prod(shape) > MOST_CELLS:
            yield unusable(path, name, f"is too large, with over {MOST_CELLS:,} cells")
        else:  # The format lists no shapes inside these, but limits them to 4 GiB.
            yield from _unfold(path, name, _load(path, name))
