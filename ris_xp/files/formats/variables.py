"""The arrays in a file, known by name and shape before any of them is loaded."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, nearest
from ris_xp.files.paths import reading
from ris_xp.limits import MOST_NESTING

MOST_CELLS = 10**6
HERTZ = {"thz": 1e12, "ghz": 1e9, "mhz": 1e6, "khz": 1e3, "hz": 1.0}
_FREQUENCIES = re.compile(r"(?:f|freqs?|frequency|frequencies)_?([gmk]?hz)?")
_MOST_LISTED = 30
CELL = re.compile(r"\{([^{}]*)\}")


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
    cell_axes: int = 0
    """So many of the first axes are those of cell arrays that it was stacked from."""
    cells: Mapping[int, "Variable"] = field(default_factory=dict, repr=False, compare=False)
    """Of the outermost cell array, numbered from 0 down a column first."""
    cell_shape: tuple[int, ...] = ()

    def shaped(self, shape: tuple[int, ...]) -> "Variable":
        return replace(self, shape=shape)

    @property
    def shape_text(self) -> str:
        if not self.cell_axes:
            return str(self.shape)
        cells = "×".join(map(str, self.shape[: self.cell_axes]))
        return f"({cells} cells of {self.shape[self.cell_axes :]})"

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"

    def load(self) -> HostArray:
        check_size(str(self), self.shape)
        with reading(self.path, "a file of arrays"):
            return self.read()

    def numbers(self, *, or_flags: bool = False) -> HostArray:
        """With `or_flags`, false and true count as 0 and 1."""
        array = self.load()
        if or_flags and array.dtype.kind == "b":
            array = array.astype(float)
        if array.dtype.kind not in "iufc" or array.size == 0:
            raise InputError(f"{self} holds {array.size} of type {array.dtype}; expected numbers.")
        # MATLAB stores whole doubles as the smallest integers, which wrap round when negated, and
        # which NumPy's functions take to half precision.
        return array.astype(float) if array.dtype.kind in "iu" else array


def unusable(path: Path, name: str, problem: str, remedy: str = "") -> Variable:
    def refuse() -> HostArray:
        raise InputError(f"{path}:{name} {problem}; expected an array of numbers.{remedy}")

    return Variable(path, name, (), refuse, problem)


class TooDeepError(Exception):
    pass


def too_deep(path: Path, name: str) -> Variable:
    return unusable(path, name, f"is nested more than {MOST_NESTING} levels deep")


def _stacked(shape: Sequence[int], numbered: Mapping[int, Variable]) -> Variable:
    cells = list(numbered.values())
    first, shapes = cells[0], {cell.shape for cell in cells}
    usable = next((i for i, x in numbered.items() if not x.problem and 0 not in x.shape), None)
    remedy = "" if usable is None else f" Pick one cell, as in {first}{{{usable + 1}}}."
    if len(cells) != math.prod(shape):
        return unusable(first.path, first.name, "is missing from some of its cells", remedy)
    if problem := next((cell.problem for cell in cells if cell.problem), ""):
        return unusable(first.path, first.name, problem, remedy)
    if len(shapes) > 1:
        problem = f"has cells of different shapes, {sorted(shapes)[:3]}"
        return unusable(first.path, first.name, problem, remedy)
    lead = tuple(length for length in shape if length > 1) or (1,) * (not first.cell_axes)

    def read() -> HostArray:  # MATLAB numbers cells down a column first.
        stack = np.stack([cell.read() for cell in cells]).reshape(*lead[::-1], *first.shape)
        return np.moveaxis(stack, range(len(lead)), range(len(lead))[::-1])

    return replace(
        first, shape=lead + first.shape, read=read, cell_axes=len(lead) + first.cell_axes
    )


def stack_cells(
    path: Path, name: str, shape: Sequence[int], cells: Iterable[Iterable[Variable]]
) -> list[Variable]:
    """A MATLAB cell or struct array as one variable for each array that its cells hold."""
    by_name: dict[str, dict[int, Variable]] = {}
    for index, cell in enumerate(cells):
        for variable in cell:
            by_name.setdefault(variable.name, {})[index] = variable
    return [
        replace(_stacked(shape, x), cells=x, cell_shape=tuple(shape)) for x in by_name.values()
    ] or [unusable(path, name, "is empty")]


def cell_of(variable: Variable, name: str) -> Variable:
    """The cell that the braces in `name` pick, as in Z{2}, Z{1,3} or Z{2}{1}."""
    for text in CELL.findall(name):
        if not (shape := variable.cell_shape):
            raise InputError(f"{variable} is no cell array, so it has no {{{text}}}. Leave it out.")
        place = [int(x) - 1 if re.fullmatch(r" *\d{1,9} *", x) else -1 for x in text.split(",")]
        lengths = (math.prod(shape),) if len(place) == 1 else shape
        if len(place) != len(lengths) or not all(
            0 <= i < n for i, n in zip(place, lengths, strict=True)
        ):
            raise InputError(
                f"{variable} has {'×'.join(map(str, shape))} cells, and no cell {{{text}}}; "
                f"expected a number from 1 to {math.prod(shape)}, or one for each axis."
            )
        index = int(np.ravel_multi_index(place, lengths, order="F"))
        missing = unusable(variable.path, name, "is missing from that cell")
        variable = variable.cells.get(index, missing)
    return replace(variable, name=name)


def _joined(name: str, real: Variable, imaginary: Variable) -> Variable:
    if real.shape != imaginary.shape:
        return unusable(real.path, name, "has real and imaginary parts of different shapes")
    cells = {i: _joined(name, x, y) for i, x in real.cells.items() if (y := imaginary.cells.get(i))}
    return replace(
        real, name=name, read=lambda: real.numbers() + 1j * imaginary.numbers(), cells=cells
    )


def with_parts_joined(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Adds `x` where there are `x.real` and `x.imag`, `x_re` and `x_im`, or the like."""
    lower, joined = {name.lower(): v for name, v in variables.items()}, {}
    for name, real in variables.items():
        match = re.fullmatch(r"(.+)([._])(real|re)", name, re.IGNORECASE)
        other = match and lower.get((match[1] + match[2] + "imag"[: len(match[3])]).lower())
        if match and other and not (real.problem or other.problem):
            joined[match[1]] = _joined(match[1], real, other)
    return joined | variables


def frequency_vector(variables: dict[str, Variable], lengths: Sequence[int]) -> HostArray | None:
    """In hertz, the one vector of one of these lengths that is named for frequencies."""
    found = [
        (v, match[1])
        for v in variables.values()
        if (match := _FREQUENCIES.fullmatch(v.name.rpartition(".")[2].lower()))
        and max(v.shape, default=1) == math.prod(v.shape) in lengths
        and not v.problem
    ]
    if len(found) != 1:
        return None
    ((variable, unit),) = found
    values = variable.numbers().real.ravel() * HERTZ[unit or "hz"]
    if not unit and values.max() < 1e6:
        raise InputError(
            f"{variable} ends at {values.max():g}, and its name does not settle its unit. Store it "
            "in hertz, or under a name such as freq_ghz."
        )
    return np.asarray(values)


def listing(variables: Iterable[Variable]) -> str:
    """The likely candidates first, with their shapes."""
    ranked = sorted(variables, key=lambda v: (bool(v.problem), -math.prod(v.shape)))
    names = [f"{v.name} ({v.problem})" if v.problem else f"{v.name} {v.shape_text}" for v in ranked]
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more or "no arrays"


def candidates(variables: dict[str, Variable]) -> list[Variable]:
    return [v for v in variables.values() if not v.problem and math.prod(v.shape) > 1]


def named(variables: dict[str, Variable], name: str) -> Variable | None:
    """The one variable or struct field that is called `name`, in any letter case."""
    found = [v for v in variables.values() if v.name.rpartition(".")[2].lower() == name]
    return variables.get(name) or (found[0] if len(found) == 1 else None)


def _find(path: Path, variables: dict[str, Variable], name: str | None, role: str) -> Variable:
    if name is not None and name not in variables and "+" not in name and CELL.search(name):
        whole = _find(path, variables, plain := CELL.sub("", name), role)
        return cell_of(whole, name + whole.name[len(plain) :])
    if name is not None:
        found = variables.get(name) or variables.get(name.strip("/").replace("/", "."))
        inside = [v for key, v in variables.items() if key.startswith(f"{name}.")]
        if found is None and name.count("+") == 1:
            found = _joined(name, *(pick(path, variables, x, role) for x in name.split("+")))
        elif found is None and len(inside) == 1:
            found = inside[0]
        elif found is None and inside:
            raise InputError(
                f"{path}:{name} has several fields: {listing(inside)}. Name one, as in "
                f"{path}:{inside[-1].name}."
            )
        elif found is None and (top := variables.get(name.partition(".")[0])) and top.problem:
            found = top
        elif found is None:
            hint = nearest(name, variables)
            raise InputError(
                f"{path} has no array {name!r}. {hint + ' ' if hint.endswith('?') else ''}"
                f"It holds {listing(variables.values())}."
            )
    elif (found := named(variables, role)) is None:
        options = candidates(variables) or list(variables.values())
        if len(options) == 3 and all(v.name.startswith(options[0].name) for v in options):
            options = options[:1]  # One array, and the two parts that it was joined from.
        if len(options) != 1:
            raise InputError(
                f"{path} holds {listing(variables.values())}; expected one array for {role}. "
                "Name it as FILE:VAR."
            )
        found = options[0]
    return found


def pick(path: Path, variables: dict[str, Variable], name: str | None, role: str) -> Variable:
    """The variable `name`; or without one, the variable called `role` or the only array."""
    found = _find(path, variables, name, role)
    if found.problem:
        found.read()
    return found
