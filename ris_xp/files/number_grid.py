"""A text file of numbers alone, as `savetxt`, `writematrix` and spreadsheets write it."""

import itertools
import re
import warnings
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.formats.text import without_empty_end

_FEWEST_NUMBERED = 5  # Columns. A shorter run such as 0, 1, 2, 3 may well be states.
_NUMBER = re.compile(
    r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?([-+](\d+\.?\d*|\.\d+)(e[-+]?\d+)?[ij]|[ij])?", re.I
)
# A comment, but not a spreadsheet's error such as #DIV/0! or #N/A, or its #### for a narrow column.
_NO_ROW = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|#+[,;\t])|%|sep=|```)")


def _entries(line: str, separator: str | None) -> list[str]:
    entries = [x.strip().strip("\"'").replace("−", "-") for x in line.split(separator)]
    # NumPy puts a complex number in brackets. Round a real one, they may be a spreadsheet's minus.
    entries = without_empty_end([re.sub(r"^\((.*[ij])\)$", r"\1", x) for x in entries])
    return entries if separator == "," else [x.replace(",", ".") for x in entries]


def _is_title(line: str, below: str) -> bool:
    """Text above the numbers, unless it has an entry for each of several columns."""
    if not re.match(r"""(?i)[\s"']*(?!nan\b|inf\b)[^\W\d]\w""", line):
        return not line.strip(" \t,;")
    separator = next((x for x in (";", "\t", ",") if x in below), None)
    width = len(_entries(below, separator))
    return width == 1 or len(_entries(line, separator)) != width


def _counts_up(values: HostArray) -> bool:
    return bool(values[0] in (0, 1) and np.all(np.diff(values) == 1))


def _warn_of_numbering(path: Path, what: str) -> None:
    warnings.warn(
        f"The first {what} of {path} counts up, but was read as settings. If it only numbers "
        "them, remove it.",
        InputWarning,
        stacklevel=5,
    )


def read_number_grid(path: Path, text: str) -> HostArray | None:
    """The rows of numbers under any title, or None if the text starts with something else."""
    lines = {n: x for n, x in enumerate(text.splitlines(), 1) if not _NO_ROW.match(x)}
    last = next((x for x in reversed(lines.values()) if re.search(r"\d", x)), "")
    lines = dict(itertools.dropwhile(lambda item: _is_title(item[1], last), lines.items()))
    body = "".join(lines.values())
    separator = next((x for x in (";", "\t", ",") if x in body), None)
    rows = {n: row for n, line in lines.items() if (row := _entries(line, separator))}
    if not any(_NUMBER.fullmatch(x) for x in next(iter(rows.values()), ())):
        return None
    width = len(next(iter(rows.values())))
    for number, row in rows.items():
        if bad := [x for x in row if not _NUMBER.fullmatch(x)]:
            raise InputError(f"{path}, line {number}, has {bad[0][:40]!r}; expected a number.")
        if len(row) != width:
            raise InputError(
                f"{path}, line {number}, has {len(row)} entries; expected {width}, as in the first."
            )
    grid = np.array([[complex(x.lower().replace("i", "j")) for x in row] for row in rows.values()])
    if not np.isfinite(grid).all():
        raise InputError(f"{path} has a number that is too large; expected finite ones.")
    if len(grid) > 1 and width >= _FEWEST_NUMBERED and _counts_up(grid[0]):
        _warn_of_numbering(path, "row")
    if width > 1 and len(grid) >= _FEWEST_NUMBERED and _counts_up(grid[:, 0]):
        _warn_of_numbering(path, "column")
    is_complex = any(x[-1] in "ijIJ" for row in rows.values() for x in row)
    return grid if is_complex else grid.real
