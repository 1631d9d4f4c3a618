"""Delimited text as solvers and spreadsheets save it."""

import csv
import io
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError
from ris_xp.files.formats.text import read_text
from ris_xp.files.paths import reading, starts_with, writing

_MOST_BYTES = 2**30
_MOST_TITLE_ROWS = 100
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|-inf(inity)?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    path: Path
    headers: list[str]
    rows: list[list[str]]
    lines: list[int]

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
        row = [cell.strip() for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append((reader.line_num, row))
    return rows


def _is_data(row: list[str]) -> bool:
    filled = [cell.replace("−", "-") for cell in row if cell]
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) >= max(len(filled), 2)


def read_table(
    path: Path, what: str, is_header: Callable[[list[str]], bool], example: str
) -> Table:
    """The rows under the last header that comes before any data. Titles are passed over."""
    text, found = read_text(path, what, _MOST_BYTES), []
    for delimiter in "\t;,| ":
        with reading(path, what):
            rows = _rows(text, delimiter)
        top = None
        for index, (_, row) in enumerate(rows[:_MOST_TITLE_ROWS]):
            if is_header(row):
                top = index
            elif top is not None and (_is_data(row) or len(row) == len(rows[top][1])):
                break
        if top is not None and rows[top + 1 :]:
            width = len(rows[top][1])
            fits = sum(len(row) == width for _, row in rows[top + 1 :])
            found.append((fits * (width > 1), delimiter != " ", width, rows[top:]))
    if not found:
        raise InputError(
            f"{path} has no header with rows under it; expected {what}, with one like {example}."
        )
    (_, headers), *body = max(found, key=lambda option: option[:3])[3]
    for line, row in body:
        if len(row) != len(headers):
            raise InputError(
                f"{path}, line {line}, has {len(row)} values; expected {len(headers)}, one under "
                "each header. With decimal commas, separate the values with semicolons."
            )
    used = [i for i, header in enumerate(headers) if header or any(row[i] for _, row in body)]
    cells = [[row[i] for i in used] for _, row in body]
    return Table(path, [headers[i] for i in used], cells, [line for line, _ in body])


def write_table(path: Path, table: pd.DataFrame, *, keep_others: bool = False) -> None:
    """With `keep_others`, a file there that has other headers is kept under another name."""
    ours = starts_with(re.escape(",".join(map(str, table))).encode()) if keep_others else None
    with writing(path, ours) as file:
        file.write(table.to_csv(index=False, lineterminator="\n").encode())
