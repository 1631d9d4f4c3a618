"""Reads a cell's traces from tables in text files and workbooks.

A table may have a column for each state, rows for each state, or a block for each state.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError
from ris_xp.files.cell_headers import PARTS, PHASE, Column, column_of, converted, given_units
from ris_xp.files.cell_traces import CellTrace
from ris_xp.files.formats import tables, workbook
from ris_xp.files.formats.tables import Table
from ris_xp.files.formats.text import read_text, refuse_octave_text

_WHAT = "a cell's table"
_EXAMPLE = "'Freq [GHz], S11 [dB], Phase [deg]', or else --cell-columns (columns)"
_DATA = ("magnitude", "phase", "real", "imaginary")
_OPTIONS = {"frequency": "thz, ghz, mhz, khz or hz", "phase": "deg or rad"}
_LOWEST_DB = -1e4  # Stands for -inf dB, and gives an amplitude of exactly zero.
_REFERENCE_IMPEDANCE = re.compile(r"(?i)ref\W*imp")  # A header such as "Ref.Imp. [Re]".
_SETTING = re.compile(r"\w+=[^;}\s]+")  # Such as c=0.5, in "#Parameters = {c=0.5; w=3}".


def _is_header(row: list[str]) -> bool:
    if len(row) < 2 or tables.is_data(row):
        return False
    return any(column_of(cell).part != "label" for cell in row)


def _with_design_variables_as_labels(headers: list[str]) -> list[Column]:
    """Interpret the headers, and take as labels those that only look like data.

    A design variable may be in degrees too, so a column that says more takes precedence.
    """
    found = [column_of(header) for header in headers]
    parts_with_parameter = {column.part for column in found if column.parameter}
    says_phase = [bool(PHASE.search(header.lower())) for header in headers]
    for index, column in enumerate(found):
        if column.parameter or column.part not in _DATA:
            continue
        is_given_elsewhere = column.part in parts_with_parameter
        has_other_name = parts_with_parameter and column.state and not says_phase[index]
        is_other_angle = column.part == "phase" and not says_phase[index] and any(says_phase)
        if is_given_elsewhere or has_other_name or is_other_angle:
            found[index] = Column("label", "label", "", "")
    return found


def _from_headers(table: Table) -> list[Column]:
    """Work out each column from its header, which must settle its unit."""
    found = _with_design_variables_as_labels(table.headers)
    for index, (header, column) in enumerate(zip(table.headers, found, strict=True)):
        looks_like_data = column.parameter or re.search("gamma|refl", header.lower())
        if not column.unit or (column.part == "label" and looks_like_data):
            options = _OPTIONS.get(column.part, "db, mag, deg or rad")
            raise InputError(
                f"{table.path} has the header {header!r}, which does not settle the units. Put "
                f"{options} in it, or say what each of the {len(found)} columns is with "
                "--cell-columns (columns)."
            )
        if _REFERENCE_IMPEDANCE.match(header):
            found[index] = Column("skip", "skip", "", "")
    return found


def _from_given(table: Table, columns: str) -> list[Column]:
    """Take each column's unit from the user's `columns`, and the rest from its header."""
    units = given_units(columns)
    if len(units) != len(table.headers):
        raise InputError(
            f"columns names {len(units)} columns, but {table.path} has {len(table.headers)}. Call "
            "any that is not needed skip."
        )
    return [
        column_of(header)._replace(part=PARTS[unit], unit=unit)
        for header, unit in zip(table.headers, units, strict=True)
    ]


def _identity(item: Column | CellTrace) -> tuple[str, str, str]:
    """Return what tells one column of data, or one trace, from the others."""
    return item.part, item.parameter, item.state


def _are_distinct(columns: list[Column]) -> bool:
    identities = [_identity(column) for column in columns if column.part in _DATA]
    return len(set(identities)) == len(identities)


def _with_titles(table: Table, found: list[Column]) -> list[Column]:
    """Where the headers repeat, take each column's state or parameter from the row above them.

    A title covers the columns up to the next one, as a spreadsheet's merged cell does.
    """
    if _are_distinct(found) or not any(table.titles):
        return found
    titled = []
    current = ""
    for title, column in zip(table.titles, found, strict=True):
        current = title or current
        above = column_of(current)
        if column.part in _DATA:
            parameter = column.parameter or above.parameter
            column = column._replace(parameter=parameter, state=above.state)
        titled.append(column)
    return titled if _are_distinct(titled) else found


def _holds_remarks(table: Table, index: int) -> bool:
    """Tell whether a column is text beside rows that the first column already tells apart."""
    if index == 0 or table.has_numbers(index):
        return False
    return len(set(table.text(0))) == len(table.rows)


def _columns(table: Table, columns: str | None) -> list[Column]:
    """Work out the part, unit, S parameter and state of each of the table's columns."""
    found = _from_headers(table) if columns is None else _from_given(table, columns)
    found = _with_titles(table, found)
    counts = Counter(column.part for column in found if column.part in _DATA)
    if not counts:
        raise InputError(f"{table.path} has no magnitudes or phases; expected {_EXAMPLE}.")
    has_repeated_part = max(counts.values()) > 1

    seen: Counter[tuple[str, str, str]] = Counter()
    for index, column in enumerate(found):
        follows_data = index > 0 and found[index - 1].part in _DATA
        if column.part in _DATA and not column.parameter and follows_data:
            # In "S11 [dB], Phase [deg]", the phase is that of S11 too.
            column = column._replace(parameter=found[index - 1].parameter)
        if column.part == "label" and has_repeated_part and _holds_remarks(table, index):
            column = column._replace(part="skip")

        repeats = seen[_identity(column)]
        seen[_identity(column)] += 1
        if counts[column.part] <= 1:
            state = ""  # The only column of its part serves every state.
        elif repeats:
            state = f"{column.state} {repeats}".strip()
        else:
            state = column.state
        found[index] = column._replace(state=state)
    return found


def _numbers(table: Table, found: list[Column]) -> dict[int, HostArray]:
    """Convert each column of numbers from its unit. The keys are the columns' indices."""
    values = {}
    for index, column in enumerate(found):
        if column.part not in ("label", "skip"):
            where = f"{table.path}, under {table.headers[index]!r},"
            lowest = _LOWEST_DB if column.unit.startswith("db") else -np.inf
            values[index] = converted(where, column.unit, table.numbers(index, lowest))
    return values


def _rows_by_label(table: Table, found: list[Column], tones: HostArray) -> dict[str, list[int]]:
    """Group the rows by their labels, and order each group by its frequencies, `tones`.

    Rows with no labels and one frequency are states, and are labelled by their numbers.
    """
    labels = [index for index, column in enumerate(found) if column.part == "label"]
    is_numbered = not labels and len(tones) > 1 and np.ptp(tones) == 0
    groups: dict[str, dict[float, int]] = {}
    for row, cells in enumerate(table.rows):
        name = str(row) if is_numbered else " ".join(cells[index] for index in labels)
        row_at = groups.setdefault(name, {})
        if tones[row] in row_at:
            earlier = row_at[tones[row]]
            raise InputError(
                f"{table.path}, line {table.lines[row]}, repeats the state and frequency of line "
                f"{table.lines[earlier]}; expected one row for each, with none repeated."
            )
        row_at[tones[row]] = row
    return {name: [row_at[tone] for tone in sorted(row_at)] for name, row_at in groups.items()}


def _traces(table: Table, found: list[Column], block_state: str = "") -> Iterator[CellTrace]:
    """Yield a trace for each column of data and each label. A block's title may name the state."""
    values = _numbers(table, found)
    sweeps = [values[index] for index, column in enumerate(found) if column.part == "frequency"]
    if any(not np.array_equal(sweep, sweeps[0]) for sweep in sweeps):
        raise InputError(f"{table.path} has columns of different frequencies; expected one set.")
    tones = sweeps[0] if sweeps else np.zeros(len(table.rows))

    data = {index: column for index, column in enumerate(found) if column.part in _DATA}
    quantities = Counter((column.part, column.parameter) for column in data.values())
    (part, _), count = quantities.most_common(1)[0]
    if not sweeps and len(tones) > 1 and count > 1:
        raise InputError(
            f"{table.path} has {count} {part} columns, so it must have frequencies, under a header "
            "such as 'Freq [GHz]'. If each row is a state, call the spare columns skip in "
            "--cell-columns (columns)."
        )

    for label, rows in _rows_by_label(table, found, tones).items():
        for index, column in data.items():
            state = block_state or " ".join(word for word in (label, column.state) if word)
            frequencies = tones[rows] if sweeps else None
            yield CellTrace(
                table.path, state, column.parameter, column.part, frequencies, values[index][rows]
            )


def _has_negative_magnitudes(table: Table, found: list[Column]) -> bool:
    return any(
        column.unit == "mag" and table.numbers(index, _LOWEST_DB).min() < 0
        for index, column in enumerate(found)
    )


def _from_blocks(blocks: list[tuple[str, Table]], columns: str | None) -> Iterator[CellTrace]:
    """Yield the traces of CST's blocks. The settings in which their titles differ name the states.

    CST heads decibels "Magnitude" too, and only their sign tells them apart.
    """
    described = [(table, _columns(table, columns)) for _, table in blocks]
    in_decibels = columns is None and any(
        _has_negative_magnitudes(table, found) for table, found in described
    )
    settings_by_block = [set(_SETTING.findall(title)) for title, _ in blocks]
    shared = set.intersection(*settings_by_block)
    for (table, found), settings in zip(described, settings_by_block, strict=True):
        if in_decibels:
            found = [
                column._replace(unit="db") if column.unit == "mag" else column for column in found
            ]
        state = " ".join(sorted(settings - shared)) or column_of(table.headers[-1]).state
        yield from _traces(table, found, state)


def _from_sheets(path: Path, sheets: dict[str, Table], columns: str | None) -> list[CellTrace]:
    """Gather the traces of a file's tables. No two sheets may hold the same trace."""
    if not sheets:
        raise InputError(
            f"{path} has no header with rows under it; expected {_WHAT}, with one like {_EXAMPLE}."
        )
    traces: list[CellTrace] = []
    for table in sheets.values():
        traces += _traces(table, _columns(table, columns))
    has_repeats = len({_identity(trace) for trace in traces}) < len(traces)
    names = list(sheets)
    if has_repeats and len(names) > 1:
        raise InputError(
            f"{path} has a table on the sheets {', '.join(names)}. Name one, as in "
            f"{path}:{names[0]}."
        )
    return traces


def table_traces(path: Path, sheet: str | None, columns: str | None) -> list[CellTrace]:
    """Read the traces in a text file, or in one sheet or all sheets of a workbook."""
    width = None if columns is None else len(given_units(columns))
    if workbook.is_workbook(path):
        sheets = {}
        for name, rows in workbook.read_sheets(path, sheet).items():
            table = tables.table_from(path, [rows], _is_header, width, ragged=True)
            if table is not None:
                sheets[name] = table
        return _from_sheets(path, sheets, columns)

    text = read_text(path, _WHAT, tables.MOST_BYTES)
    refuse_octave_text(path, text, unless_one_matrix=columns is not None and sheet is None)
    if sheet is not None:
        raise InputError(f"{path} is text, so it has no {sheet!r}. Name the file alone.")
    blocks = tables.ruled_blocks(path, text)
    if blocks:
        return list(_from_blocks(blocks, columns))
    table = tables.table_from(path, tables.splittings(path, text, _WHAT), _is_header, width)
    return _from_sheets(path, {"": table} if table else {}, columns)
