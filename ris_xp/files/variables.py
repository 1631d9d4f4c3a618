"""The arrays in a file, known by name and shape before any of them is loaded."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ris_xp.arrays.backends import free_bytes
from ris_xp.arrays.place import HostArray, Place
from ris_xp.errors import InputError, nearest
from ris_xp.files.paths import reading

MOST_ENTRIES = 2**30
MOST_CELLS = 10**6
_MOST_LISTED = 30


def check_size(what: str, shape: Sequence[int]) -> None:
    entries, room = math.prod(shape), free_bytes(Place.host()) // 16
    if entries > min(MOST_ENTRIES, room):
        raise InputError(
            f"{what} declares the shape {tuple(shape)}, which is too large: {entries:,} entries; "
            f"expected at most {MOST_ENTRIES:,}, and {room:,} fit the free memory. Split the "
            "samples over several files."
        )


@dataclass(frozen=True)
class Variable:
    path: Path
    name: str
    shape: tuple[int, ...]
    read: Callable[[], HostArray]
    problem: str = ""
    """Why it cannot serve as an array of numbers, such as "is text"."""
    from_matlab: bool = False
    """Trailing axes of length one may have been dropped."""
    from_cells: bool = False
    """Stacked from a cell array, so the first axis is known to be the samples."""

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"

    def load(self) -> HostArray:
        check_size(str(self), self.shape)
        with reading(self.path, "a file of arrays"):
            return self.read()

    def numbers(self) -> HostArray:
        array = self.load()
        if array.dtype.kind not in "iufc" or array.size == 0:
            raise InputError(f"{self} holds {array.size} of type {array.dtype}; expected numbers.")
        return array


def unusable(path: Path, name: str, problem: str) -> Variable:
    def refuse() -> HostArray:
        raise InputError(f"{path}:{name} {problem}; expected an array of numbers.")

    return Variable(path, name, (), refuse, problem)


def stack_cells(path: Path, name: str, shape: Sequence[int], cells: Sequence[Variable]) -> Variable:
    """A MATLAB cell or struct array as one variable, with a sample in each cell."""
    shapes = {cell.shape for cell in cells}
    if not cells or any(cell.problem or len(cell.shape) != 2 for cell in cells):
        return unusable(path, name, "is a cell array that does not hold one matrix in each cell")
    if max(shape) != len(cells):
        return unusable(path, name, f"is a {tuple(shape)} cell array, not a row or a column")
    if len(shapes) > 1:
        return unusable(path, name, f"has cells of different shapes, {sorted(shapes)[:3]}")

    def read() -> HostArray:
        return np.stack([cell.read() for cell in cells])

    return Variable(path, name, (len(cells), *shapes.pop()), read, "", True, True)


def listing(variables: Iterable[Variable]) -> str:
    """The likely candidates first, with their shapes."""
    ranked = sorted(variables, key=lambda v: (bool(v.problem), -math.prod(v.shape)))
    names = [f"{v.name} ({v.problem})" if v.problem else f"{v.name} {v.shape}" for v in ranked]
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more or "no arrays"


def candidates(variables: dict[str, Variable]) -> list[Variable]:
    return [v for v in variables.values() if not v.problem and math.prod(v.shape) > 1]


def named(variables: dict[str, Variable], name: str) -> Variable | None:
    """The one variable or struct field that is called `name`, in any letter case."""
    found = [v for v in variables.values() if v.name.rpartition(".")[2].lower() == name]
    return variables.get(name) or (found[0] if len(found) == 1 else None)


def pick(path: Path, variables: dict[str, Variable], name: str | None, role: str) -> Variable:
    """The variable `name`; or without one, the variable called `role` or the only array."""
    if name is not None:
        found = variables.get(name) or variables.get(name.strip("/").replace("/", "."))
        if found is None:
            hint = nearest(name, variables)
            raise InputError(
                f"{path} has no array {name!r}. {hint + ' ' if hint.endswith('?') else ''}"
                f"It holds {listing(variables.values())}."
            )
    elif (found := named(variables, role)) is None:
        options = candidates(variables) or list(variables.values())
        if len(options) != 1:
            raise InputError(
                f"{path} holds {listing(variables.values())}; expected one array for {role}. "
                "Name it as FILE:VAR."
            )
        found = options[0]
    if found.problem:
        found.read()
    return found
