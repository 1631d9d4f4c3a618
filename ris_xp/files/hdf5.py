"""HDF5 files. In those of MATLAB (v7.3) and Octave, every array's axes are reversed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.files.variables import MOST_CELLS, Variable, stack_cells, unusable

_PARTS = ({"real", "imag"}, {"re", "im"}, {"r", "i"})


def _matlab_class(node: Any) -> str:
    value = node.attrs.get("MATLAB_class", "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _dataset(path: Path, name: str, node: Any, matlab: bool, in_cell: bool = False) -> Variable:
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.attrs.get("MATLAB_empty"):
        return unusable(path, name, "is empty or not an array")
    if node.is_virtual or node.external:
        return unusable(path, name, "keeps its data in other files")
    shape = node.shape[::-1] if matlab else node.shape
    if h5py.check_ref_dtype(node.dtype) and matlab and not in_cell:
        if node.size > MOST_CELLS:
            return unusable(path, name, f"is too large, with over {MOST_CELLS:,} cells")
        cells = [_dataset(path, name, node.file[ref], matlab, True) for ref in node[()].flat]
        return stack_cells(path, name, shape, cells)
    parts = sorted(node.dtype.names or (), key=str.lower)  # The imaginary part sorts first.
    if node.dtype.kind not in "biufc" and {part.lower() for part in parts} not in _PARTS:
        return unusable(path, name, "does not hold numbers")
    is_text = _matlab_class(node) == "char"

    def read() -> HostArray:
        array = np.asarray(node[()])
        if is_text:
            return np.array("".join(map(chr, array.flat)))
        if parts:
            array = array[parts[1]] + 1j * array[parts[0]]
        return array.T if matlab else array

    return Variable(path, name, () if is_text else shape, read, from_matlab=matlab)


def hdf5_variables(path: Path, root: Any) -> Iterator[Variable]:
    """Every dataset. Links, which may lead to other files, are not followed."""
    with path.open("rb") as file:
        matlab = file.read(6) == b"MATLAB"
    names: list[str] = []
    root.visit(names.append)
    for name in names:
        if name.startswith("#"):  # Where MATLAB keeps the contents of cells.
            continue
        node, dotted = root[name], name.replace("/", ".")
        if "OCTAVE_NEW_FORMAT" in node.parent.attrs:  # A variable is a group of a type and a value.
            if name.endswith("/value") and isinstance(node, h5py.Dataset):
                yield _dataset(path, ".".join(name.split("/")[::2]), node, matlab=True)
        elif "MATLAB_sparse" in node.attrs:
            yield unusable(path, dotted, "is sparse (save full(...) of it)")
        elif isinstance(node, h5py.Dataset) and "MATLAB_sparse" not in node.parent.attrs:
            yield _dataset(path, dotted, node, matlab or bool(_matlab_class(node)))
