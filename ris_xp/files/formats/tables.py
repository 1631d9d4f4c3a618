"""Reads and writes tables of delimited text, as solvers and spreadsheets save them.

The delimiter is not known in advance. The text is split by each in turn, and the splitting whose
rows best fit their header is taken.
"""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError
from ris_xp.files.formats.text import read_text, without_empty_end
from ris_xp.files.paths import reading, starts_with, writing

MOST_BYTES = 2**30
_MOST_TITLE_ROWS = 100
# A real number with either decimal mark, such as -1.5, 1,5e-3 or -inf.
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|-inf(inity)?", re.IGNORECASE)
_NO_ROW = re.compile(
    r"(?m)^(?:[#! \t|+]*[-=_]{3}[-=_ \t|+:,;]*"  # A ruled line, such as #------ or |---|---|
    r'|[ \t,;"]*(?:BEGIN(?: \w+)?|END)[ \t,;"]*'  # An analyser's BEGIN CH1_DATA or END
    r"|```\w*)$"  # A code fence
)
_BLOCK_HEADER = re.compile(r"(?i)#?\s*freq\w* /")  # CST's "#Frequency / GHz".
# What parts CST's headers: a tab, several spaces, or one space after a unit such as GHz or [Re].
_BETWEEN_HEADERS = re.compile(r"\s*\t\s*| {2,}|(?<=Hz) |(?<=\]) (?=\w)")
_PARAMETERS_LINE = re.compile(r"(?i)#\s*parameters")  # CST's "#Parameters = {c=0.5}".
_DELIMITERS = "\t;,| "  # The space is the last resort.
Rows = list[tuple[int, list[str]]]
"""The cells of each row, with the number of its line in the file."""


@dataclass(frozen=True)
class Table:
    """Rows of text with one cell under each header. `lines` has each row's line in the file."""

    path: Path
    headers: list[str]
    rows: list[list[str]]
    lines: list[int]
    titles: list[str] = field(default_factory=list)
    """What the row above the header has over each column, if there is such a row."""

    def text(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def has_numbers(self, column: int) -> bool:
        return any(_NUMBER.fullmatch(cell) for cell in self.text(column))

    def numbers(self, column: int, lowest: float = -math.inf) -> HostArray:
        """Read a column whose decimal mark is a point, or a comma throughout.

        -inf becomes `lowest`, and is refused if no finite `lowest` is given.
        """
        cells = [cell.replace("−", "-") for cell in self.text(column)]
        points = any("." in cell for cell in cells)
        for line, cell in zip(self.lines, cells, strict=True):
            infinite = "inf" in cell.lower() and lowest == -math.inf
            if not _NUMBER.fullmatch(cell) or (points and "," in cell) or infinite:
                raise InputError(
                    f"{self.path}, line {line}, has {cell[:40]!r} under {self.headers[column]!r}; "
                    "expected a plain number, with one kind of decimal mark in the column."
                )
        return np.maximum([float(cell.replace(",", ".")) for cell in cells], lowest)


class _Candidate(NamedTuple):
    """One way to split a table, and how good it is. The greatest merit wins."""

    merit: tuple[int, bool, bool, int]
    rows: Rows  # The header comes first.
    above: list[str]  # The row above the header.


def _rows(text: str, delimiter: str) -> Rows:
    """Split the text into the rows that hold anything, without the empty cells at their ends."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for cells in reader:
        row = without_empty_end([cell.strip() for cell in cells])
        if row:
            rows.append((reader.line_num, row))
    return rows


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.replace("−", "-")) is not None


def is_data(row: list[str]) -> bool:
    """Tell whether the row has numbers in at least half of the cells that are filled."""
    filled = [cell for cell in row if cell]
    numbers = sum(_is_number(cell) for cell in filled)
    return numbers > 0 and 2 * numbers >= len(filled)


def splittings(path: Path, text: str, what: str) -> Iterator[Rows]:
    """Yield the rows under each delimiter in turn, without ruled lines and an analyser's marks."""
    text = _NO_ROW.sub("", text)
    for delimiter in _DELIMITERS:
        with reading(path, what):
            rows = _rows(text, delimiter)
        yield rows


def _checked(path: Path, headers: list[str], body: Rows, above: Sequence[str] = ()) -> Table:
    """Make a table without its empty columns. Each row must have a value under each header."""
    for line, row in body:
        if len(row) != len(headers):
            message = (
                f"{path}, line {line}, has {len(row)} values, {' '.join(row)[:40]!r}; expected "
                f"{len(headers)}, one under each header."
            )
            whole_numbers = sum(cell.isdigit() for cell in row)
            if len(row) > len(headers) and whole_numbers > 1:
                message += " With decimal commas, separate the values with semicolons."
            raise InputError(message)
    used = [
        column
        for column, header in enumerate(headers)
        if header or any(row[column] for _, row in body)
    ]
    return Table(
        path,
        headers=[headers[column] for column in used],
        rows=[[row[column] for column in used] for _, row in body],
        lines=[line for line, _ in body],
        titles=[above[column] if column < len(above) else "" for column in used],
    )


def _index_of_header(cells: list[list[str]], is_header: Callable[[list[str]], bool]) -> int | None:
    """Find the last header that comes before any data."""
    top = None
    for index, row in enumerate(cells[:_MOST_TITLE_ROWS]):
        if is_header(row):
            top = index
        elif top is not None and (is_data(row) or len(row) == len(cells[top])):
            break
    return top


def _from_header(rows: Rows, is_header: Callable[[list[str]], bool], width: int | None) -> Rows:
    """Return the rows from the header on, or none if there is no header.

    Where the table's `width` is known and no header fits it, one is made up.
    """
    cells = [row for _, row in rows]
    top = _index_of_header(cells, is_header)
    if top is not None and (width is None or len(cells[top]) == len(cells[-1])):
        return rows[top:]
    if width is None:
        return []
    for index, row in enumerate(cells[:_MOST_TITLE_ROWS]):
        has_number_at_an_end = _is_number(row[0]) or _is_number(row[-1])
        if has_number_at_an_end and len(row) >= min(width, 2):
            headers = [f"column {number}" for number in range(1, len(row) + 1)]
            return [(0, headers), *rows[index:]]
    return []


def table_from(
    path: Path,
    options: Iterable[Rows],
    is_header: Callable[[list[str]], bool],
    width: int | None = None,
    *,
    ragged: bool = False,
) -> Table | None:
    """Make a table of the option whose rows fit their header best, or return None if none has one.

    The options are those of `splittings`, or the rows of one sheet. Given a `width`, there need be
    no header. `ragged` rows are filled out with empty values, as a spreadsheet shows them.
    """
    candidates = []
    for index, option in enumerate(options):
        rows = _from_header(option, is_header, width)
        if len(rows) < 2:
            continue
        header_line, headers = rows[0]
        count = len(headers)
        # Any text fits a single column, so that counts for nothing.
        fitting_rows = sum(len(row) == count for _, row in rows[1:]) if count > 1 else 0
        is_delimited = index != _DELIMITERS.index(" ")
        earlier = [row for line, row in option[:_MOST_TITLE_ROWS] if line < header_line]
        above = earlier[-1] if earlier and is_delimited else []
        merit = (fitting_rows, count == width, is_delimited, count)
        candidates.append(_Candidate(merit, rows, above))
    if not candidates:
        return None
    best = max(candidates, key=lambda candidate: candidate.merit)
    _, headers = best.rows[0]
    body = best.rows[1:]
    if ragged:
        body = [(line, row + [""] * (len(headers) - len(row))) for line, row in body]
    return _checked(path, headers, body, best.above)


def read_table(
    path: Path, what: str, is_header: Callable[[list[str]], bool], example: str
) -> Table:
    """Read the rows under the last header that comes before any data. Titles are passed over.

    For messages, `what` says what the file should be, and `example` shows a header.
    """
    text = read_text(path, what, MOST_BYTES)
    table = table_from(path, splittings(path, text, what), is_header)
    if table is None:
        raise InputError(
            f"{path} has no header with rows under it; expected {what}, with one like {example}."
        )
    return table


def _block_title(lines: list[tuple[int, str]], top: int) -> str:
    """Find the comment above the header at `top` that lists parameters, or else the nearest."""
    comments = []
    for index in reversed(range(top)):
        _, line = lines[index]
        if not line.startswith("#"):
            break
        if _PARAMETERS_LINE.match(line):
            return line
        comments.append(line)
    return comments[0] if comments else ""


def ruled_blocks(path: Path, text: str) -> list[tuple[str, Table]]:
    """Read the blocks that CST exports, each with its title. Other text has none.

    A block starts with a header such as "Frequency / GHz …" over a ruled line.
    """
    stripped = [line.strip() for line in text.replace('"', "").split("\n")]
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
    filled = [line for _, line in lines]
    tops = [
        index
        for index, (line, below) in enumerate(itertools.pairwise(filled))
        if _BLOCK_HEADER.match(line) and _NO_ROW.fullmatch(below)
    ]
    blocks = []
    for top, end in itertools.pairwise([*tops, len(lines)]):
        header_line, header = lines[top]
        headers = _BETWEEN_HEADERS.split(header.lstrip("# "))
        under_rule = lines[top + 2 : end]
        body = [(number, line.split()) for number, line in under_rule if not line.startswith("#")]
        if not body:
            raise InputError(f"{path}, line {header_line}, is a header with no rows under it.")
        blocks.append((_block_title(lines, top), _checked(path, headers, body)))
    return blocks


def write_table(path: Path, table: pd.DataFrame, *, keep_others: bool = False) -> None:
    """Write a CSV. With `keep_others`, a file there with other headers is renamed and kept."""
    is_ours = None
    if keep_others:
        header = ",".join(str(name) for name in table.columns)
        is_ours = starts_with(re.escape(header).encode())
    with writing(path, is_ours) as file:
        file.write(table.to_csv(index=False, lineterminator="\n").encode())
