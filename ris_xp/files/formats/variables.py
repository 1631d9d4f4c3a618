"""Describe the arrays in a file by name and shape, and pick one, before any of them is loaded.

The fields of a struct have names such as `site.G`. The cells of a MATLAB cell array are stacked
into one variable, and `H{2}` names one of them.
"""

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
_LOWEST_PLAUSIBLE_HZ = 1e6  # Smaller frequencies without a unit are probably in MHz or GHz.
_MOST_LISTED = 30

# The name of a vector of frequencies, perhaps with its unit: "f", "freqs" or "frequency_ghz".
_FREQUENCIES = re.compile(r"(?:f|freqs?|frequency|frequencies)_?(?P<unit>[gmk]?hz)?")
# The braces that pick a cell, as in "H{2}" or "H{1,3}", and one of the numbers inside them.
CELL = re.compile(r"\{([^{}]*)\}")
_CELL_NUMBER = re.compile(r" *\d{1,9} *")
# The name of a real part, such as "G_re" or "G.real".
_REAL_PART = re.compile(r"(?P<stem>.+)(?P<separator>[._])(?P<part>real|re)", re.IGNORECASE)


@dataclass(frozen=True)
class Variable:
    """A variable is one named array of a file. Its numbers are not read until `load` is called."""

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
    """These are the cells of the outermost cell array, numbered from 0 down a column first."""
    cell_shape: tuple[int, ...] = ()

    @property
    def short_name(self) -> str:
        """This is the name without the structs or groups that hold it."""
        return self.name.rpartition(".")[2]

    def shaped(self, shape: tuple[int, ...]) -> "Variable":
        return replace(self, shape=shape)

    @property
    def shape_text(self) -> str:
        if not self.cell_axes:
            return str(self.shape)
        cells = _times(self.shape[: self.cell_axes])
        return f"({cells} cells of {self.shape[self.cell_axes :]})"

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"

    def load(self) -> HostArray:
        check_size(str(self), self.shape)
        with reading(self.path, "a file of arrays"):
            return self.read()

    def numbers(self, *, or_flags: bool = False) -> HostArray:
        """Load the array as floating-point numbers. With `or_flags`, false and true are 0 and 1."""
        array = self.load()
        if or_flags and array.dtype.kind == "b":
            array = array.astype(float)
        if array.dtype.kind not in "iufc" or array.size == 0:
            raise InputError(f"{self} holds {array.size} of type {array.dtype}; expected numbers.")
        # MATLAB stores whole doubles as the smallest integers, which wrap round when negated, and
        # which NumPy's functions take to half precision.
        return array.astype(float) if array.dtype.kind in "iu" else array


def _times(shape: Sequence[int]) -> str:
    """Write a shape as MATLAB does, such as 2×3."""
    return "×".join(str(length) for length in shape)


def unusable(path: Path, name: str, problem: str, remedy: str = "") -> Variable:
    """Make a variable that can be listed, but raises an error with its `problem` if it is read."""

    def refuse() -> HostArray:
        raise InputError(f"{path}:{name} {problem}; expected an array of numbers.{remedy}")

    return Variable(path, name, (), refuse, problem)


class TooDeepError(Exception):
    """A reader raises this to abandon a variable whose cells or structs nest too deeply."""


def too_deep(path: Path, name: str) -> Variable:
    return unusable(path, name, f"is nested more than {MOST_NESTING} levels deep")


def _stacking_problem(shape: Sequence[int], cells: Sequence[Variable]) -> str:
    """Say why the cells of an array of this shape cannot be stacked, or return "" if they can."""
    if len(cells) != math.prod(shape):
        return "is missing from some of its cells"
    for cell in cells:
        if cell.problem:
            return cell.problem
    shapes = {cell.shape for cell in cells}
    if len(shapes) > 1:
        return f"has cells of different shapes, {sorted(shapes)[:3]}"
    return ""


def _stacked(shape: Sequence[int], numbered: Mapping[int, Variable]) -> Variable:
    """Stack the cells into one variable, whose leading axes are those of the cell array."""
    cells = list(numbered.values())
    first = cells[0]
    problem = _stacking_problem(shape, cells)
    if problem:
        usable = [
            index for index, cell in numbered.items() if not cell.problem and 0 not in cell.shape
        ]
        remedy = f" Pick one cell, as in {first}{{{usable[0] + 1}}}." if usable else ""
        return unusable(first.path, first.name, problem, remedy)
    lead = tuple(length for length in shape if length > 1)
    if not lead and not first.cell_axes:  # A single cell still gets an axis.
        lead = (1,)

    def read() -> HostArray:  # MATLAB numbers cells down a column first.
        stack = np.stack([cell.read() for cell in cells]).reshape(*lead[::-1], *first.shape)
        return np.moveaxis(stack, range(len(lead)), range(len(lead))[::-1])

    return replace(
        first, shape=lead + first.shape, read=read, cell_axes=len(lead) + first.cell_axes
    )


def stack_cells(
    path: Path, name: str, shape: Sequence[int], cells: Iterable[Iterable[Variable]]
) -> list[Variable]:
    """Turn a MATLAB cell or struct array into one variable for each array that its cells hold."""
    by_name: dict[str, dict[int, Variable]] = {}
    for index, cell in enumerate(cells):
        for variable in cell:
            by_name.setdefault(variable.name, {})[index] = variable
    if not by_name:
        return [unusable(path, name, "is empty")]
    return [
        replace(_stacked(shape, numbered), cells=numbered, cell_shape=tuple(shape))
        for numbered in by_name.values()
    ]


def _cell_index(text: str, shape: tuple[int, ...]) -> int | None:
    """Turn "2" or "1,3", counted from 1, into the number of a cell. None means there is none."""
    numbers = text.split(",")
    lengths = (math.prod(shape),) if len(numbers) == 1 else shape
    if len(numbers) != len(lengths) or not all(
        _CELL_NUMBER.fullmatch(number) for number in numbers
    ):
        return None
    place = [int(number) - 1 for number in numbers]
    if not all(0 <= index < length for index, length in zip(place, lengths, strict=True)):
        return None
    return int(np.ravel_multi_index(place, lengths, order="F"))


def cell_of(variable: Variable, name: str) -> Variable:
    """Return the cell that the braces in `name` pick, as in Z{2}, Z{1,3} or Z{2}{1}."""
    for text in CELL.findall(name):
        shape = variable.cell_shape
        if not shape:
            raise InputError(f"{variable} is no cell array, so it has no {{{text}}}. Leave it out.")
        index = _cell_index(text, shape)
        if index is None:
            raise InputError(
                f"{variable} has {_times(shape)} cells, and no cell {{{text}}}; "
                f"expected a number from 1 to {math.prod(shape)}, or one for each axis."
            )
        missing = unusable(variable.path, name, "is missing from that cell")
        variable = variable.cells.get(index, missing)
    return replace(variable, name=name)


def _joined(name: str, real: Variable, imaginary: Variable) -> Variable:
    """Make one complex variable from its two parts, and likewise for each of their cells."""
    if real.shape != imaginary.shape:
        return unusable(real.path, name, "has real and imaginary parts of different shapes")
    cells = {
        index: _joined(name, cell, imaginary.cells[index])
        for index, cell in real.cells.items()
        if index in imaginary.cells
    }
    return replace(
        real, name=name, read=lambda: real.numbers() + 1j * imaginary.numbers(), cells=cells
    )


def with_parts_joined(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Add `x` where there are `x.real` and `x.imag`, `x_re` and `x_im`, or the like."""
    by_lower_name = {name.lower(): variable for name, variable in variables.items()}
    joined = {}
    for name, real in variables.items():
        match = _REAL_PART.fullmatch(name)
        if match is None:
            continue
        stem = match["stem"]
        suffix = "imag" if match["part"].lower() == "real" else "im"
        imaginary = by_lower_name.get((stem + match["separator"] + suffix).lower())
        if imaginary is not None and not (real.problem or imaginary.problem):
            joined[stem] = _joined(stem, real, imaginary)
    return joined | variables


def frequency_vector(variables: dict[str, Variable], lengths: Sequence[int]) -> HostArray | None:
    """Load, in hertz, the vector that is named for frequencies and has one of these lengths.

    The result is None unless there is exactly one such vector.
    """
    found = []
    for variable in variables.values():
        match = _FREQUENCIES.fullmatch(variable.short_name.lower())
        length = math.prod(variable.shape)
        is_vector = max(variable.shape, default=1) == length
        if match and is_vector and length in lengths and not variable.problem:
            found.append((variable, match["unit"]))
    if len(found) != 1:
        return None
    variable, unit = found[0]
    values = variable.numbers().real.ravel() * HERTZ[unit or "hz"]
    if not unit and values.max() < _LOWEST_PLAUSIBLE_HZ:
        raise InputError(
            f"{variable} ends at {values.max():g}, and its name does not settle its unit. Store it "
            "in hertz, or under a name such as freq_ghz."
        )
    return np.asarray(values)


def listing(variables: Iterable[Variable]) -> str:
    """List variables for a message, with their shapes. The largest usable ones come first."""
    ranked = sorted(
        variables, key=lambda variable: (bool(variable.problem), -math.prod(variable.shape))
    )
    if not ranked:
        return "no arrays"
    entries = []
    for variable in ranked[:_MOST_LISTED]:
        detail = f"({variable.problem})" if variable.problem else variable.shape_text
        entries.append(f"{variable.name} {detail}")
    more = f" and {len(ranked) - _MOST_LISTED} more" if len(ranked) > _MOST_LISTED else ""
    return ", ".join(entries) + more


def candidates(variables: dict[str, Variable]) -> list[Variable]:
    """Return the usable variables that hold more than one number."""
    return [
        variable
        for variable in variables.values()
        if not variable.problem and math.prod(variable.shape) > 1
    ]


def named(variables: dict[str, Variable], name: str) -> Variable | None:
    """Return the one variable or struct field that is called `name`, in any letter case."""
    if name in variables:
        return variables[name]
    found = [variable for variable in variables.values() if variable.short_name.lower() == name]
    return found[0] if len(found) == 1 else None


def _find_by_name(path: Path, variables: dict[str, Variable], name: str, role: str) -> Variable:
    """Find what the user named: "G", "site.G", "/site/G", "G{2}", "Gr+Gi", or a struct of one."""
    if name in variables:
        return variables[name]
    if "+" not in name and CELL.search(name):
        without_cells = CELL.sub("", name)
        whole = _find_by_name(path, variables, without_cells, role)
        only_field = whole.name[len(without_cells) :]  # It is "" unless a struct was named.
        return cell_of(whole, name + only_field)
    dotted = name.strip("/").replace("/", ".")
    if dotted in variables:
        return variables[dotted]
    if name.count("+") == 1:
        real, imaginary = (pick(path, variables, part, role) for part in name.split("+"))
        return _joined(name, real, imaginary)
    fields = [variable for key, variable in variables.items() if key.startswith(f"{name}.")]
    if len(fields) == 1:
        return fields[0]
    if fields:
        raise InputError(
            f"{path}:{name} has several fields: {listing(fields)}. Name one, as in "
            f"{path}:{fields[-1].name}."
        )
    outermost = variables.get(name.partition(".")[0])
    if outermost is not None and outermost.problem:  # Its problem is why the field is missing.
        return outermost
    hint = nearest(name, variables)
    suggestion = f"{hint} " if hint.endswith("?") else ""
    raise InputError(
        f"{path} has no array {name!r}. {suggestion}It holds {listing(variables.values())}."
    )


def _find_by_role(path: Path, variables: dict[str, Variable], role: str) -> Variable:
    """Find the variable that is called `role`, or else the file's only array."""
    found = named(variables, role)
    if found is not None:
        return found
    options = candidates(variables) or list(variables.values())
    if len(options) == 3 and all(option.name.startswith(options[0].name) for option in options):
        return options[0]  # They are one array, and the two parts that it was joined from.
    if len(options) != 1:
        raise InputError(
            f"{path} holds {listing(variables.values())}; expected one array for {role}. "
            "Name it as FILE:VAR."
        )
    return options[0]


def pick(path: Path, variables: dict[str, Variable], name: str | None, role: str) -> Variable:
    """Return the variable `name`, or without a name the one called `role` or the only array."""
    if name is None:
        found = _find_by_role(path, variables, role)
    else:
        found = _find_by_name(path, variables, name, role)
    if found.problem:
        found.read()  # This raises the error that explains the problem.
    return found
