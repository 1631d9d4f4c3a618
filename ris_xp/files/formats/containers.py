"""Opening a file of arrays. Its first bytes tell the format, whatever its name."""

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
_OLD_PYTORCH = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")


def format_of(path: Path) -> str | None:
    """One of "npy", "npz", "mat" and "hdf5", which includes MAT v7.3."""
    with path.open("rb") as file:
        head = file.read(4096 + len(_HDF5))
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if head.startswith(b"MATLAB ") or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "mat"
    return None


def _npy(
    path: Path, name: str, size: int, opener: Callable[[], AbstractContextManager[IO[bytes]]]
) -> Variable:
    with opener() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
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


@contextmanager
def open_variables(path: Path, wanted: Sequence[str] = ()) -> Iterator[dict[str, Variable]]:
    """The file's variables by name. Dots join the fields of structs and the groups of HDF5.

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
        with reading(path, {"mat": "a MAT file", "hdf5": "HDF5"}.get(kind, f"an .{kind} file")):
            if kind == "npy":
                found = [_npy(path, "array", path.stat().st_size, lambda: path.open("rb"))]
            elif kind == "npz":
                archive = stack.enter_context(zipfile.ZipFile(path))
                found = [
                    _npy(
                        path, member.filename[:-4], member.file_size, partial(archive.open, member)
                    )
                    for member in archive.infolist()
                    if member.filename.endswith(".npy")
                ]
            elif kind == "mat":
                found = list(matlab_variables(path, wanted))
            else:
                from ris_xp.files.formats.hdf5 import hdf5_variables, open_hdf5

                found = list(hdf5_variables(path, stack.enter_context(open_hdf5(path))))
        yield with_parts_joined({variable.name: variable for variable in found})


def load_array(source: PathLike, role: str) -> HostArray:
    """The array of "FILE[:VAR]". Without a name it is the one called `role`, or the only one."""
    path, name = find_variable(source)
    with open_variables(path, [name or role]) as variables:
        return pick(path, variables, name, role).numbers()
