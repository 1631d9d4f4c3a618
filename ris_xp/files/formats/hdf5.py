"""List the arrays of an HDF5 file. MATLAB (v7.3) and Octave store every array's axes reversed."""

import errno
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError
from ris_xp.files.formats.variables import (
    MOST_CELLS,
    TooDeepError,
    Variable,
    stack_cells,
    too_deep,
    unusable,
)
from ris_xp.limits import MOST_NESTING

# The names of the two fields in which programs store a complex number.
_PARTS = ({"real", "imag"}, {"re", "im"}, {"r", "i"})
_MOST_VISITS = 4 * MOST_CELLS  # Links can make a small file unfold without end.
_MOST_STEPS = MOST_NESTING**2  # Soft links may lead in a circle.
_ENOTSUPP = 524  # Some Linux network file systems give this code, which `errno` does not name.


def _matlab_class(node: Any) -> str:
    value = node.attrs.get("MATLAB_class", "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _dataset(path: Path, name: str, node: Any, matlab: bool) -> Variable:
    """Describe one dataset as a variable. `matlab` says that its axes are stored reversed."""
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.attrs.get("MATLAB_empty"):
        return unusable(path, name, "is empty or not an array")
    if node.is_virtual or node.external:
        return unusable(path, name, "keeps its data in other files")
    shape = node.shape[::-1] if matlab else node.shape
    parts = sorted(node.dtype.names or (), key=str.lower)  # The imaginary part sorts first.
    if node.dtype.kind not in "biufc" and {part.lower() for part in parts} not in _PARTS:
        return unusable(path, name, "does not hold numbers")
    is_text = _matlab_class(node) == "char"

    def read() -> HostArray:
        array = np.asarray(node[()])
        if is_text:
            return np.array("".join(map(chr, array.flat)))
        if parts:
            imaginary, real = parts
            array = array[real] + 1j * array[imaginary]
        return array.T if matlab else array

    return Variable(path, name, () if is_text else shape, read, from_matlab=matlab)


class _Walk:
    """A walk finds every dataset under each of its names. It follows no link to another file.

    In its methods, `above` holds the ids of the groups that led to a node.
    """

    def __init__(self, path: Path, matlab: bool) -> None:
        self._path = path
        self._matlab = matlab
        self._visits = 0

    def _member(self, group: Any, key: str) -> Any:
        """Return a group's member by way of links inside this file, or None if they lead out."""
        steps = [key]
        node = group
        for _ in range(_MOST_STEPS):
            if not steps:
                return node
            step = steps.pop(0)
            link = node.get(step, getlink=True) if isinstance(node, h5py.Group) else None
            if isinstance(link, h5py.SoftLink):
                node = node.file if link.path.startswith("/") else node
                steps = [part for part in link.path.split("/") if part not in ("", ".")] + steps
            elif isinstance(link, h5py.HardLink):
                node = node[step]
            else:
                break
        return None

    def inside(self, group: Any, key: str, name: str, above: tuple[Any, ...]) -> list[Variable]:
        """List the variables in the member `key` of a group, under the full name `name`."""
        node = self._member(group, key)
        if node is None:
            return [unusable(self._path, name, "is a link to another file or to nothing")]
        return self._unfold(node, name, above)

    def _unfold(self, node: Any, name: str, above: tuple[Any, ...]) -> list[Variable]:
        """List the variables in a node, which is a dataset, a group or a MATLAB cell array."""
        self._visits += 1
        if len(above) > MOST_NESTING:
            raise TooDeepError
        if self._visits > _MOST_VISITS:
            raise InputError(f"{self._path} is too large, with over {_MOST_VISITS:,} entries.")
        if node.id in above:  # A link back to a group that holds it.
            return []
        path = self._path
        above = (*above, node.id)
        matlab = self._matlab or bool(_matlab_class(node))
        if "MATLAB_sparse" in node.attrs:
            return [unusable(path, name, "is sparse (save full(...) of it)")]
        if "MATLAB_object_decode" in node.attrs:
            return [unusable(path, name, "is a MATLAB object")]
        if isinstance(node, h5py.Group) and "OCTAVE_NEW_FORMAT" in node.attrs:
            value = self._member(node, "value")  # A variable is a group of a type and a value.
            if not isinstance(value, h5py.Group):
                return [_dataset(path, name, value, matlab=True)]
            node = value
        if isinstance(node, h5py.Group):
            found = []
            for key in node:
                found += self.inside(node, key, f"{name}.{key}", above)
            return found
        # MATLAB stores a cell array as a dataset of references to the cells.
        is_cells = isinstance(node, h5py.Dataset) and matlab and h5py.check_ref_dtype(node.dtype)
        if not is_cells:
            return [_dataset(path, name, node, matlab)]
        if node.size > MOST_CELLS:
            return [unusable(path, name, f"is too large, with over {MOST_CELLS:,} cells")]
        cells = (self._unfold(node.file[ref], name, above) for ref in node[()].flat)
        return stack_cells(path, name, node.shape[::-1], cells)


def open_hdf5(path: Path) -> Any:
    """Open a file for reading, and explain a failure that comes from HDF5's locks."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, _ENOTSUPP):
            raise InputError(
                f"{path} is on a file system without locks, which HDF5 asks for. Copy it to a "
                "local disk, or set HDF5_USE_FILE_LOCKING=FALSE."
            ) from None
        if error.errno == errno.EAGAIN or "already open" in str(error) or "to lock" in str(error):
            raise InputError(
                f"{path} is locked: another program holds it open for writing. Close it there."
            ) from None
        raise


def hdf5_variables(path: Path, root: Any) -> Iterator[Variable]:
    """List the variables of the open file `root`."""
    with path.open("rb") as file:
        walk = _Walk(path, matlab=file.read(6) == b"MATLAB")
    for name in root:
        if not name.startswith("#"):  # Where MATLAB keeps the contents of cells.
            try:
                yield from walk.inside(root, name, name, (root.id,))
            except TooDeepError:
                yield too_deep(path, name)
