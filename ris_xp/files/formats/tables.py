"""Delimited text as solvers and spreadsheets save it."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError
from ris_xp.files.formats.text import read_text, without_empty_end
from ris_xp.files.paths import reading, starts_with, writing

MOST_BYTES = 2**30
_MOST_TITLE_ROWS = 100
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|-inf(inity)?", re.IGNORECASE)
_NO_ROW = re.compile(
    r'(?m)^(?:[#! \t|+]*[-=_]{3}[-=_ \t|+:,;]*|[ \t,;"]*(?:BEGIN(?: \w+)?|END)[ \t,;"]*|```\w*)$'
)
_SPACES = 4  # The place of the space among the delimiters. It is the last resort.
Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Table:
    path: Path
    headers: list[str]
    rows: list[list[str]]
    lines: list[int]
    titles: list[str] = field(default_factory=list)
    """What the row above the header has over each column, if there is such a row."""

    def text(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def has_numbers(self, column: int) -> bool:
        return any(map(_NUMBER.fullmatch, self.text(column)))

    def numbers(self, column: int, lowest: float = -math.inf) -> HostArray:
        """A column whose decimal mark is a point, or a comma throughout. -inf becomes `lowest`."""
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


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The rows that hold anything, without the empty cells at their ends."""
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    for cells in reader:
        if row := without_empty_end([cell.strip() for cell in cells]):
            rows.append((reader.line_num, row))
    return rows


def is_data(row: list[str]) -> bool:
    filled = [cell.replace("−", "-") for cell in row if cell]
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) >= max(len(filled), 2)


def splittings(path: Path, text: str, what: str) -> Iterator[Rows]:
    """The rows under each delimiter in turn, without ruled lines and an analyser's marks."""
    text = _NO_ROW.sub("", text)
    for delimiter in "\t;,| ":
        with reading(path, what):
            rows = _rows(text, delimiter)
        yield rows


def _checked(path: Path, headers: list[str], body: Rows, above: Sequence[str] = ()) -> Table:
    for line, row in body:
        if len(row) != len(headers):
            split = len(row) > len(headers) and sum(map(str.isdigit, row)) > 1
            raise InputError(
                f"{path}, line {line}, has {len(row)} values, {' '.join(row)[:40]!r}; expected "
                f"{len(headers)}, one under each header."
                + " With decimal commas, separate the values with semicolons."
                * split
            )
    used = [i for i, header in enumerate(headers) if header or any(row[i] for _, row in body)]
    cells = [[row[i] for i in used] for _, row in body]
    titles = [above[i] if i < len(above) else "" for i in used]
    return Table(path, [headers[i] for i in used], cells, [line for line, _ in body], titles)


def _from_header(rows: Rows, is_header: Callable[[list[str]], bool], width: int | None) -> Rows:
    top = None
    for index, (_, row) in enumerate(rows[:_MOST_TITLE_ROWS]):
        if is_header(row):
            top = index
        elif top is not None and (is_data(row) or len(row) == len(rows[top][1])):
            break
    if width is None or (top is not None and len(rows[top][1]) == len(rows[-1][1])):
        return [] if top is None else rows[top:]
    for index, (_, row) in enumerate(rows[:_MOST_TITLE_ROWS]):
        ends = (row[0].replace("−", "-"), row[-1].replace("−", "-"))
        if any(map(_NUMBER.fullmatch, ends)) and len(row) >= min(width, 2):
            return [(0, [f"column {x + 1}" for x in range(len(row))]), *rows[index:]]
    return []


def table_from(
    path: Path,
    options: Iterable[Rows],
    is_header: Callable[[list[str]], bool],
    width: int | None = None,
    *,
    ragged: bool = False,
) -> Table | None:
    """The option whose rows fit their header best. Given a `width`, there need be no header.

    `ragged` rows are filled out with empty values, as a spreadsheet shows them.
    """
    found = []
    for index, option in enumerate(options):
        if len(rows := _from_header(option, is_header, width)) > 1:
            count = len(rows[0][1])
            fits = sum(len(row) == count for _, row in rows[1:])
            earlier = [row for line, row in option[:_MOST_TITLE_ROWS] if line < rows[0][0]]
            above = earlier[-1] if earlier and index != _SPACES else []
            found.append((fits * (count > 1), count == width, index != _SPACES, count, rows, above))
    if not found:
        return None
    *_, rows, above = max(found, key=lambda option: option[:4])
    (_, headers), *body = rows
    if ragged:
        body = [(line, row + [""] * (len(headers) - len(row))) for line, row in body]
    return _checked(path, headers, body, above)


def read_table(
    path: Path, what: str, is_header: Callable[[list[str]], bool], example: str
) -> Table:
    """The rows under the last header that comes before any data. Titles are passed over."""
    text = read_text(path, what, MOST_BYTES)
    if (table := table_from(path, splittings(path, text, what), is_header)) is None:
        raise InputError(
            f"{path} has no header with rows under it; expected {what}, with one like {example}."
        )
    return table


def ruled_blocks(path: Path, text: str) -> list[tuple[str, Table]]:
    """CST's blocks with their titles. Each has a header, "Frequency / GHz …", over a ruled line."""
    bare = (x.strip() for x in text.replace('"', "").split("\n"))
    lines = [(number, line) for number, line in enumerate(bare, 1) if line]
    tops = [
        index
        for index, ((_, line), (_, below)) in enumerate(itertools.pairwise(lines))
        if re.match(r"(?i)#?\s*freq\w* /", line) and _NO_ROW.fullmatch(below)
    ]
    blocks = []
    for top, end in itertools.pairwise([*tops, len(lines)]):
        header = lines[top][1].lstrip("# ")
        headers = re.split(r"\s*\t\s*| {2,}|(?<=Hz) |(?<=\]) (?=\w)", header)
        body = [(n, x.split()) for n, x in lines[top + 2 : end] if not x.startswith("#")]
        if not body:
            raise InputError(f"{path}, line {lines[top][0]}, is a header with no rows under it.")
        above = (lines[index][1] for index in reversed(range(top)))
        comments = list(itertools.takewhile(lambda x: x.startswith("#"), above))
        settings = [x for x in comments if re.match(r"(?i)#\s*parameters", x)] or comments
        title = settings[0] if settings else ""
        blocks.append((title, _checked(path, headers, body)))
    return blocks


def write_table(path: Path, table: pd.DataFrame, *, keep_others: bool = False) -> None:
    """With `keep_others`, a file there that has other headers is kept under another name."""
    ours = starts_with(re.escape(",".join(map(str, table))).encode()) if keep_others else None
    with writing(path, ours) as file:
        file.write(table.to_csv(index=False, lineterminator="\n").encode())
