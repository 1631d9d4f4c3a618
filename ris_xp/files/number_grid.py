"""Reads a text file of numbers alone, as `savetxt`, `writematrix` and spreadsheets write it."""

import re
import warnings
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.formats.text import without_empty_end

_FEWEST_NUMBERED = 5  # Columns. A shorter run such as 0, 1, 2, 3 may well be states.
_UNSIGNED = r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"  # Such as 2, 0.5, .5 or 1e-3.
# A real, imaginary or complex number, such as -0.5, 2j or 0.5-1e-3i.
_NUMBER = re.compile(rf"[-+]?{_UNSIGNED}([-+]{_UNSIGNED}[ij]|[ij])?", re.IGNORECASE)
# NumPy writes (1+2j). Brackets round a real number stay, since they may be a spreadsheet's minus.
_BRACKETED_COMPLEX = re.compile(r"^\((.*[ij])\)$")
# A line that starts with a word, such as "Codebook 3", unless that is nan or inf.
_STARTS_WITH_WORD = re.compile(r"""(?i)[\s"']*(?!nan\b|inf\b)[^\W\d]\w""")
# A comment, but not a spreadsheet's error such as #DIV/0! or #N/A, or its #### for a narrow column.
_NO_ROW = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|#+[,;\t])|%|sep=|```)")


def _separator(text: str) -> str | None:
    """Find what separates the entries. None stands for any white space."""
    for separator in (";", "\t", ","):
        if separator in text:
            return separator
    return None


def _entries(line: str, separator: str | None) -> list[str]:
    """Split a line into entries, without their quotes, and with points for decimal commas."""
    entries = []
    for piece in line.split(separator):
        entry = piece.strip().strip("\"'").replace("−", "-")
        entry = _BRACKETED_COMPLEX.sub(r"\1", entry)
        entries.append(entry.replace(",", "."))
    return without_empty_end(entries)


def _is_title(line: str, below: str) -> bool:
    """Tell whether a line above the numbers is blank or a title. `below` is a line of numbers.

    Text with an entry for each of several columns is a header, and no title.
    """
    if not _STARTS_WITH_WORD.match(line):
        return not line.strip(" \t,;")
    separator = _separator(below)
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


def _rows(text: str) -> dict[int, list[str]]:
    """Return the entries of each line under any titles, by the number of the line."""
    numbered = enumerate(text.splitlines(), 1)
    lines = {number: line for number, line in numbered if not _NO_ROW.match(line)}
    with_digits = [line for line in lines.values() if re.search(r"\d", line)]
    last = with_digits[-1] if with_digits else ""
    for number, line in list(lines.items()):
        if not _is_title(line, last):
            break
        del lines[number]
    separator = _separator("".join(lines.values()))
    rows = {number: _entries(line, separator) for number, line in lines.items()}
    return {number: row for number, row in rows.items() if row}


def _number(entry: str) -> complex:
    return complex(entry.lower().replace("i", "j"))


def read_number_grid(path: Path, text: str) -> HostArray | None:
    """Read the rows of numbers under any title. Returns None if something else comes first."""
    rows = _rows(text)
    first_row = next(iter(rows.values()), [])
    if not any(_NUMBER.fullmatch(entry) for entry in first_row):
        return None
    width = len(first_row)
    for line, row in rows.items():
        for entry in row:
            if not _NUMBER.fullmatch(entry):
                raise InputError(f"{path}, line {line}, has {entry[:40]!r}; expected a number.")
        if len(row) != width:
            raise InputError(
                f"{path}, line {line}, has {len(row)} entries; expected {width}, as in the first."
            )

    grid = np.array([[_number(entry) for entry in row] for row in rows.values()])
    if not np.isfinite(grid).all():
        raise InputError(f"{path} has a number that is too large; expected finite ones.")
    if len(grid) > 1 and width >= _FEWEST_NUMBERED and _counts_up(grid[0]):
        _warn_of_numbering(path, "row")
    if width > 1 and len(grid) >= _FEWEST_NUMBERED and _counts_up(grid[:, 0]):
        _warn_of_numbering(path, "column")
    is_complex = any(entry[-1] in "ijIJ" for row in rows.values() for entry in row)
    return grid if is_complex else grid.real
