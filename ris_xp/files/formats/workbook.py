"""Reads the sheets of an Excel workbook as rows of text. Formulas give their saved values."""

import re
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from ris_xp.errors import InputError, InputWarning
from ris_xp.files.paths import reading

MOST_BYTES = 2**28  # Unpacked. Parsed XML takes several times its size in memory.
MOST_CELLS = 10**7  # Empty ones count, since a tiny file can place a value far away.
_REMEDY = "Save the sheet as CSV."
# A workbook's request to be computed when it is opened, such as fullCalcOnLoad="1".
_NOT_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calc(OnSave|Completed)=["'](0|false)""")


class _Place(NamedTuple):
    sheet: str
    line: int
    column: int


def is_workbook(path: Path) -> bool:
    """Tell whether the file is an .xlsx workbook. Other kinds of workbook are refused."""
    if path.suffix.lower() in (".xls", ".xlsb", ".ods"):
        raise InputError(f"{path} is a workbook, but only .xlsx is read. {_REMEDY}")
    if not zipfile.is_zipfile(path):
        return False
    with reading(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _cells(path: Path, name: str | None, formulas: bool) -> dict[_Place, Any]:
    """Read the cells that hold anything: their saved values, or with `formulas` what was typed."""
    import openpyxl

    count = 0
    found = {}
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=not formulas)) as book,
    ):
        if name is not None and name not in book.sheetnames:
            raise InputError(f"{path} has no sheet {name!r}; it has {', '.join(book.sheetnames)}.")
        sheets = book.worksheets if name is None else [book[name]]
        for sheet in sheets:
            sheet.reset_dimensions()
            for line, row in enumerate(sheet.iter_rows(), 1):
                count += len(row) + 1  # An empty row counts too.
                if count > MOST_CELLS:
                    raise InputError(f"{path} is too large, with over {MOST_CELLS:,} cells.")
                for column, cell in enumerate(row, 1):
                    if cell.value is not None or cell.data_type == "str":  # Or computed as "".
                        found[_Place(sheet.title, line, column)] = cell
    return found


def _formulas(typed: dict[_Place, Any]) -> set[_Place]:
    """Find the cells that a formula fills. An array formula is stored only in its first cell."""
    from openpyxl.utils import range_boundaries

    places = {place for place, cell in typed.items() if cell.data_type == "f"}
    for first in list(places):
        span = getattr(typed[first].value, "ref", None) or ""  # Such as B2:B9.
        if ":" not in span:
            continue
        left, top, right, bottom = range_boundaries(span)
        for place in typed:
            is_in_span = top <= place.line <= bottom and left <= place.column <= right
            if place.sheet == first.sheet and is_in_span:
                places.add(place)
    return places


def _may_have_placeholders(path: Path) -> bool:
    """Tell whether a saved 0 may only stand in for a result.

    A program that cannot compute stores 0, and asks for the workbook to be computed when opened.
    """
    with zipfile.ZipFile(path) as archive:
        settings = archive.read("xl/workbook.xml")
    return bool(_NOT_COMPUTED.search(settings))


def _values(path: Path, name: str | None) -> tuple[dict[_Place, Any], list[_Place]]:
    """Read the cells' values, and list the places of the formulas that have none."""
    typed = _cells(path, name, formulas=True)
    formulas = _formulas(typed)
    saved = _cells(path, name, formulas=False) if formulas else typed
    values = {place: cell.value for place, cell in saved.items()}
    missing = formulas - set(values)
    if formulas and _may_have_placeholders(path):
        # A zero is believed where another formula of its column has a result.
        computed = {(place.sheet, place.column) for place in formulas if values.get(place)}
        for place in formulas:
            if values.get(place) == 0 and (place.sheet, place.column) not in computed:
                missing.add(place)
    believed = {place: value for place, value in values.items() if place not in missing}
    return believed, sorted(missing)


def read_sheets(path: Path, name: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    """Read the numbered rows of the sheet `name`, or of every sheet that holds anything."""
    with reading(path, "a workbook"), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MOST_BYTES:
        raise InputError(
            f"{path} unpacks to {size / 2**20:,.0f} MiB; expected a workbook of at most "
            f"{MOST_BYTES / 2**20:,.0f} MiB. {_REMEDY}"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles.
            values, missing = _values(path, name)
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise InputError(f"{path} is a workbook that cannot be read. {_REMEDY}") from error
    if missing:
        sheet, line, column = missing[0]
        warnings.warn(
            f"Row {line} of {path}:{sheet} has formulas but no saved values, first in column "
            f"{column}. All {len(missing)} such cells are left out. If they hold data, recalculate "
            "the workbook in a spreadsheet and save it again.",
            InputWarning,
            stacklevel=2,
        )
    rows: dict[tuple[str, int], list[str]] = {}
    for place, value in values.items():
        text = "" if value is None else str(value).strip()
        if text:
            row = rows.setdefault((place.sheet, place.line), [])
            skipped = place.column - 1 - len(row)
            row.extend([""] * skipped)
            row.append(text)
    sheets: dict[str, list[tuple[int, list[str]]]] = {}
    for (sheet, line), row in rows.items():
        sheets.setdefault(sheet, []).append((line, row))
    return sheets
