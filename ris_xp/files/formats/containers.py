"""Open a file of arrays. Its first bytes tell the format, whatever its name."""

import math
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError
from ris_xp.files.formats.matlab import matlab_variables
from ris_xp.files.formats.variables import Variable, pick, unusable, with_parts_joined
from ris_xp.files.paths import PathLike, find_variable, reading

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # A header, such as MATLAB's, may come first.
_MAT_VERSIONS = (b"\x00\x01IM", b"\x01\x00MI")  # Bytes 124 to 127, in either byte order.
_OLD_PYTORCH = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")  # Its magic number.
_DESCRIPTIONS = {"npy": "an .npy file", "npz": "an .npz file", "mat": "a MAT file", "hdf5": "HDF5"}


def format_of(path: Path) -> str | None:
    """Return "npy", "npz", "mat" or "hdf5", which includes MAT v7.3. Any other file gives None."""
    with path.open("rb") as file:
        head = file.read(max(_HDF5_OFFSETS) + len(_HDF5))
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return "hdf5"
    if head.startswith(b"MATLAB ") or head[124:128] in _MAT_VERSIONS:
        return "mat"
    return None


def _npy(
    path: Path, name: str, size: int, opener: Callable[[], AbstractContextManager[IO[bytes]]]
) -> Variable:
    """Describe one .npy array of `size` bytes from its header. `opener` opens those bytes."""
    with opener() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        return unusable(path, name, "holds pickled Python objects, which are never loaded")
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(
            f"{path}:{name} declares the shape {shape}, too large for its {size:,} bytes: the file "
            "is truncated or damaged. Save or copy it again."
        )

    def read() -> HostArray:
        with opener() as file:
            return np.asarray(np.lib.format.read_array(file, allow_pickle=False))

    return Variable(path, name, shape, read)


def _is_pytorch(path: Path, kind: str | None) -> bool:
    if kind == "npz" and zipfile.is_zipfile(path):
        with reading(path, "an .npz file"), zipfile.ZipFile(path) as archive:
            return any(name.endswith("data.pkl") for name in archive.namelist())
    with path.open("rb") as file:
        return kind is None and _OLD_PYTORCH in file.read(32)


def _list_variables(
    stack: ExitStack, path: Path, kind: str, wanted: Sequence[str]
) -> list[Variable]:
    """List the variables of a file in the format `kind`. They can be read until `stack` closes."""
    if kind == "npy":
        return [_npy(path, "array", path.stat().st_size, lambda: path.open("rb"))]
    if kind == "npz":
        archive = stack.enter_context(zipfile.ZipFile(path))
        found = []
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                name = member.filename.removesuffix(".npy")
                found.append(_npy(path, name, member.file_size, partial(archive.open, member)))
        return found
    if kind == "mat":
        return list(matlab_variables(path, wanted))
    from ris_xp.files.formats.hdf5 import hdf5_variables, open_hdf5

    root = stack.enter_context(open_hdf5(path))
    return list(hdf5_variables(path, root))


@contextmanager
def open_variables(path: Path, wanted: Sequence[str] = ()) -> Iterator[dict[str, Variable]]:
    """Give the file's variables by name. Dots join the fields of structs and the groups of HDF5.

    Naming the `wanted` ones spares the time that listing a workspace's other structs takes.
    """
    kind = format_of(path)
    if _is_pytorch(path, kind):
        raise InputError(
            f"{path} is a PyTorch file, which is a pickle and is never loaded. Save each tensor "
            "with numpy.save(name, tensor.cpu().numpy())."
        )
    if kind is None:
        raise InputError(
            f"{path} is not a MATLAB (v5, v7, v7.3), NumPy (.npy, .npz) or HDF5 file. "
            "Save the arrays in one of those formats; in Octave, with save -v7."
        )
    with ExitStack() as stack:
        with reading(path, _DESCRIPTIONS[kind]):
            found = _list_variables(stack, path, kind, wanted)
        yield with_parts_joined({variable.name: variable for variable in found})


def load_array(source: PathLike, role: str) -> HostArray:
    """Load the array "FILE[:VAR]". Without VAR it is the one called `role`, or the only one."""
    path, name = find_variable(source)
    with open_variables(path, [name or role]) as variables:
        return pick(path, variables, name, role).numbers()
