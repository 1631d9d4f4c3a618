"""Reads text in the encodings that people save it in, and makes text safe to show."""

import codecs
import re
import unicodedata
from pathlib import Path

from ris_xp.errors import InputError
from ris_xp.files.paths import reading

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
UNREADABLE = "\ufffd"
"""Stands for bytes of an unknown code page. It is harmless in a comment."""
# The lines over a variable in Octave's text format: "# name: h", "# type: matrix", "# rows: 4".
_OCTAVE_VARIABLE = re.compile(r"(?m)^[#%] name: .*\n[#%] type: (.*)\n([#%] rows)?")
_FORMULA_START = re.compile(r"\s*[=@+-]")  # As in =A1 or @SUM(A1).
_SIGNED_QUANTITY = re.compile(r"[+-][\d.]+ ?\w*")  # Such as -1.5 V.
_CONTROL_CATEGORIES = ("Cc", "Cf", "Cs", "Zl", "Zp")  # Unicode's controls, surrogates and breaks.
_ARRAY_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5")


def refuse_octave_text(path: Path, text: str, *, unless_one_matrix: bool = False) -> None:
    """Refuse what Octave's plain `save` writes. One real matrix in it is a table of numbers."""
    variables = _OCTAVE_VARIABLE.findall(text)
    if not variables:
        return
    kind, has_rows = variables[0]
    is_table = len(variables) == 1 and kind == "matrix" and has_rows
    if not (unless_one_matrix and is_table):
        raise InputError(
            f"{path} is in Octave's text format, which is not read. Save it again with save -v7."
        )


def _encoding(data: bytes) -> str:
    """Work out the encoding from the first bytes."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    if data[:2].count(0) == 1:  # ASCII in UTF-16 that has no mark
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


def read_text(path: Path, what: str, most_bytes: int) -> str:
    """Read a file's text, with "\\n" for every line ending. `what` names its kind in messages."""
    size = path.stat().st_size
    if size > most_bytes:
        raise InputError(
            f"{path} has {size / 2**20:,.0f} MiB; expected {what} of at most "
            f"{most_bytes / 2**20:,.0f} MiB."
        )
    data = path.read_bytes()
    is_octave = data.startswith(b"Octave-1-")
    if is_octave or (path.suffix.lower() in _ARRAY_SUFFIXES and b"\0" in data):
        raise InputError(
            f"{path} holds binary data that cannot be read as {what}. Save arrays as MATLAB (v5, "
            "v7, v7.3), NumPy or HDF5 files; in Octave, with save -v7."
        )
    encoding = _encoding(data)
    errors = "replace" if encoding.startswith("utf-8") else "strict"
    with reading(path, what):
        text = data.decode(encoding, errors=errors)
    if "\0" in text:
        raise InputError(f"{path} holds binary data; expected {what}, which is text.")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # A byte order mark, and DOS's end of file.
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path} is empty; expected {what}.")
    refuse_octave_text(path, text, unless_one_matrix=True)
    return text


def without_empty_end(row: list[str]) -> list[str]:
    """Drop the empty cells with which spreadsheets fill out a short row."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def printable(text: str) -> str:
    """Put the text on one line, with control characters spelled out so that nothing obeys them."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _CONTROL_CATEGORIES else char
        for char in text
    )


def is_formula(text: str) -> bool:
    """Tell whether a spreadsheet would run the text, or a terminal obey it.

    A signed number is safe.
    """
    if text != printable(text):
        return True
    return bool(_FORMULA_START.match(text)) and not _SIGNED_QUANTITY.fullmatch(text)
