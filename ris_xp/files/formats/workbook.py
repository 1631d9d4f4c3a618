"""The sheets of an Excel workbook, as rows of text. Formulas give their saved values."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from ris_xp.errors import InputError, InputWarning
from ris_xp.files.formats.text import without_empty_end
from ris_xp.files.paths import reading

MOST_BYTES = 2**28  # Unpacked. Parsed XML takes several times its size in memory.
MOST_CELLS = 10**7  # Empty ones count, since a tiny file can place a value far away.
_REMEDY = "Save the sheet as CSV."


def is_workbook(path: Path) -> bool:
    if path.suffix.lower() in (".xls", ".xlsb", ".ods"):
        raise InputError(f"{path} is a workbook, but only .xlsx is read. {_REMEDY}")
    if not zipfile.is_zipfile(path):
        return False
    with reading(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _rows(path: Path, name: str | None, formulas: bool) -> Iterator[tuple[str, int, list[str]]]:
    """Each row that has cells, with its sheet and its number. Its cells may all be empty."""
    import openpyxl

    count = 0
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=not formulas)) as book,
    ):
        if name is not None and name not in book.sheetnames:
            raise InputError(f"{path} has no sheet {name!r}; it has {', '.join(book.sheetnames)}.")
        for sheet in book.worksheets if name is None else [book[name]]:
            sheet.reset_dimensions()
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                if (count := count + len(values) + 1) > MOST_CELLS:
                    raise InputError(f"{path} is too large, with over {MOST_CELLS:,} cells.")
                row = ["" if value is None else str(value).strip() for value in values]
                if row:
                    yield sheet.title, line, without_empty_end(row)


def read_sheets(path: Path, name: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    """The numbered rows of the sheet `name`, or of every sheet that holds anything."""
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
            rows = list(_rows(path, name, formulas=False))
            blank = {(sheet, line) for sheet, line, row in rows if not row}
            if blank:  # Only a second reading tells formulas from cells that are merely styled.
                blank &= {(sheet, line) for sheet, line, x in _rows(path, name, formulas=True) if x}
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise InputError(f"{path} is a workbook that cannot be read. {_REMEDY}") from error
    if blank:
        sheet, line = min(blank)
        warnings.warn(
            f"Row {line} of {path}:{sheet} has formulas but no saved values, so it is left out. If "
            "it holds data, open the workbook in a spreadsheet and save it again.",
            InputWarning,
            stacklevel=2,
        )
    sheets: dict[str, list[tuple[int, list[str]]]] = {}
    for sheet, line, row in rows:
        if row:
            sheets.setdefault(sheet, []).append((line, row))
    return sheets
