"""A cell's tables as records: a column for each state, a row for each, or a block for each."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ris_xp.errors import InputError
from ris_xp.files.cell_headers import PARTS, PHASE, Column, column_of, converted, given_units
from ris_xp.files.cell_records import Record
from ris_xp.files.formats import tables, workbook
from ris_xp.files.formats.tables import Table
from ris_xp.files.formats.text import read_text, refuse_octave_text

_WHAT = "a cell's table"
_EXAMPLE = "'Freq [GHz], S11 [dB], Phase [deg]', or else --cell-columns (columns)"
_DATA = ("magnitude", "phase", "real", "imaginary")
_OPTIONS = {"frequency": "thz, ghz, mhz, khz or hz", "phase": "deg or rad"}


def _is_header(row: list[str]) -> bool:
    return (
        len(row) > 1 and not tables.is_data(row) and any(column_of(x).part != "label" for x in row)
    )


def _from_headers(table: Table) -> list[Column]:
    """A design variable may be in degrees too, so a column that says more takes precedence."""
    found = [column_of(header) for header in table.headers]
    named = {x.part for x in found if x.parameter}
    phases = [bool(PHASE.search(header.lower())) for header in table.headers]
    for index, x in enumerate(found):
        if x.parameter:
            continue
        vague = x.part == "phase" and not phases[index]
        outranked = x.part in named or (named and x.state and not phases[index])
        if x.part in _DATA and (outranked or (vague and any(phases))):
            found[index] = Column("label", "label", "", "")
    for index, (header, x) in enumerate(zip(table.headers, found, strict=True)):
        unknown = x.part == "label" and (x.parameter or re.search("gamma|refl", header.lower()))
        if unknown or not x.unit:
            raise InputError(
                f"{table.path} has the header {header!r}, which does not settle the units. Put "
                f"{_OPTIONS.get(x.part, 'db, mag, deg or rad')} in it, or say what each of the "
                f"{len(found)} columns is with --cell-columns (columns)."
            )
        if re.match(r"(?i)ref\W*imp", header):
            found[index] = Column("skip", "skip", "", "")
    return found


def _with_titles(table: Table, found: list[Column]) -> list[Column]:
    """Where the headers repeat, the row above them may name each column's state or parameter.

    A title covers the columns up to the next one, as a spreadsheet's merged cell does.
    """

    def are_distinct(columns: list[Column]) -> bool:
        keys = [(x.part, x.parameter, x.state) for x in columns if x.part in _DATA]
        return len(set(keys)) == len(keys)

    if are_distinct(found) or not any(table.titles):
        return found
    titled = []
    current = ""
    for title, x in zip(table.titles, found, strict=True):
        current = title or current
        above = column_of(current)
        if x.part in _DATA:
            x = x._replace(parameter=x.parameter or above.parameter, state=above.state)
        titled.append(x)
    return titled if are_distinct(titled) else found


def _columns(table: Table, columns: str | None) -> list[Column]:
    if columns is None:
        found = _from_headers(table)
    elif len(units := given_units(columns)) != len(table.headers):
        raise InputError(
            f"columns names {len(units)} columns, but {table.path} has {len(table.headers)}. Call "
            "any that is not needed skip."
        )
    else:
        found = [
            column_of(header)._replace(part=PARTS[unit], unit=unit)
            for header, unit in zip(table.headers, units, strict=True)
        ]
    found = _with_titles(table, found)
    counts = Counter(x.part for x in found if x.part in _DATA)
    if not counts:
        raise InputError(f"{table.path} has no magnitudes or phases; expected {_EXAMPLE}.")
    seen: Counter[tuple[str, str, str]] = Counter()
    for index, x in enumerate(found):
        if x.part in _DATA and not x.parameter and index and found[index - 1].part in _DATA:
            x = x._replace(parameter=found[index - 1].parameter)
        if x.part == "label" and max(counts.values()) > 1 and not table.has_numbers(index):
            repeats = len(set(table.text(0))) < len(table.rows) or index == 0
            x = x if repeats else x._replace(part="skip")  # A column of remarks.
        earlier = seen[x.part, x.parameter, x.state]
        seen[x.part, x.parameter, x.state] += 1
        state = f"{x.state} {earlier}".strip() if earlier else x.state
        found[index] = x._replace(state=state if counts[x.part] > 1 else "")
    return found


def _records(table: Table, found: list[Column], block: str = "") -> Iterator[Record]:
    values = {
        index: converted(
            f"{table.path}, under {table.headers[index]!r},",
            x.unit,
            table.numbers(index, -1e4 if x.unit.startswith("db") else -np.inf),
        )
        for index, x in enumerate(found)
        if x.part not in ("label", "skip")
    }
    swept = [values[i] for i, x in enumerate(found) if x.part == "frequency"]
    if any(not np.array_equal(x, swept[0]) for x in swept):
        raise InputError(f"{table.path} has columns of different frequencies; expected one set.")
    tones = swept[0] if swept else np.zeros(len(table.rows))
    labels = [i for i, x in enumerate(found) if x.part == "label"]
    numbered = not labels and len(tones) > 1 and np.ptp(tones) == 0
    quantities = Counter((x.part, x.parameter) for x in found if x.part in _DATA)
    (part, _), count = quantities.most_common(1)[0]
    if not swept and len(tones) > 1 and count > 1:
        raise InputError(
            f"{table.path} has {count} {part} columns, so it must have frequencies, under a header "
            "such as 'Freq [GHz]'. If each row is a state, call the spare columns skip in "
            "--cell-columns (columns)."
        )
    groups: dict[str, dict[float, int]] = {}
    for row, cells in enumerate(table.rows):
        name = str(row) if numbered else " ".join(cells[i] for i in labels)
        if (first := groups.setdefault(name, {}).setdefault(tones[row], row)) != row:
            raise InputError(
                f"{table.path}, line {table.lines[row]}, repeats the state and frequency of line "
                f"{table.lines[first]}; expected one row for each, with none repeated."
            )
    for name, group in groups.items():
        rows = [group[tone] for tone in sorted(group)]
        for index, x in enumerate(found):
            if x.part in _DATA:
                state = block or " ".join(filter(None, (name, x.state)))
                sweep = tones[rows] if swept else None
                yield Record(table.path, state, x.parameter, x.part, sweep, values[index][rows])


def _from_blocks(blocks: list[tuple[str, Table]], columns: str | None) -> Iterator[Record]:
    """CST heads decibels "Magnitude" too, and only their sign tells them apart."""
    kinds = [_columns(table, columns) for _, table in blocks]
    decibels = columns is None and any(
        x.unit == "mag" and table.numbers(index, -1e4).min() < 0
        for (_, table), found in zip(blocks, kinds, strict=True)
        for index, x in enumerate(found)
    )
    settings = [re.findall(r"\w+=[^;}\s]+", title) for title, _ in blocks]
    shared = set(settings[0]).intersection(*settings)
    for (_, table), found, own in zip(blocks, kinds, settings, strict=True):
        found = [x._replace(unit="db") if decibels and x.unit == "mag" else x for x in found]
        state = " ".join(sorted(set(own) - shared)) or column_of(table.headers[-1]).state
        yield from _records(table, found, state)


def table_records(path: Path, sheet: str | None, columns: str | None) -> list[Record]:
    width = None if columns is None else len(given_units(columns))
    if workbook.is_workbook(path):
        found = [
            (name, table)
            for name, rows in workbook.read_sheets(path, sheet).items()
            if (table := tables.table_from(path, [rows], _is_header, width, ragged=True))
        ]
    else:
        text = read_text(path, _WHAT, tables.MOST_BYTES)
        refuse_octave_text(path, text, unless_one_matrix=columns is not None and sheet is None)
        if sheet is not None:
            raise InputError(f"{path} is text, so it has no {sheet!r}. Name the file alone.")
        if blocks := tables.ruled_blocks(path, text):
            return list(_from_blocks(blocks, columns))
        table = tables.table_from(path, tables.splittings(path, text, _WHAT), _is_header, width)
        found = [("", table)] if table else []
    if not found:
        raise InputError(
            f"{path} has no header with rows under it; expected {_WHAT}, with one like {_EXAMPLE}."
        )
    sheets = [(name, list(_records(table, _columns(table, columns)))) for name, table in found]
    keys = [(x.state, x.parameter, x.part) for _, records in sheets for x in records]
    if len(set(keys)) < len(keys) and len(sheets) > 1:
        raise InputError(
            f"{path} has a table on the sheets {', '.join(name for name, _ in sheets)}. Name one, "
            f"as in {path}:{sheets[0][0]}."
        )
    return [x for _, records in sheets for x in records]
