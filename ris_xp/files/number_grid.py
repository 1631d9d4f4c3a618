"""A text file of numbers alone, as `savetxt`, `writematrix` and spreadsheets write it."""

import re
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError
from ris_xp.files.formats.text import read_text, without_empty_end

_MOST_BYTES = 2**26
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


def read_number_grid(path: Path) -> HostArray | None:
    """The rows of numbers, or None if the file has any header of a controller's table."""
    text = read_text(path, "a table of settings", _MOST_BYTES)
    if re.search(r"phase_\d+_rad|state_\d|label_\d", text, re.I):
        return None
    lines = {n: x for n, x in enumerate(text.splitlines(), 1) if not _NO_ROW.match(x)}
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
    return grid if grid.imag.any() else grid.real
