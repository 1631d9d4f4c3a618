"""What a column's header, or an array's name, says about a cell's data."""

import re
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, check_choice
from ris_xp.files.formats.variables import HERTZ

PARTS = {
    **dict.fromkeys(("db", "db10", "loss", "mag"), "magnitude"),
    **dict.fromkeys(("deg", "rad"), "phase"),
    "re": "real",
    "im": "imaginary",
    **dict.fromkeys(HERTZ, "frequency"),
    "label": "label",
    "skip": "skip",
}
"""What each word of `columns` stands for."""


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


_PARAMETER = _words(
    r"s\((?:[^()]|\(\d+\))+,(?:[^()]|\(\d+\))+\)|s[a-z]*\d*\(\d+\),[a-z]*\d*\(\d+\)"
    r"|s\d+,\d+|s[_ ]?\d_?\d(?!\d)"
)
_DEGREES, _RADIANS = _words("deg(?:rees?)?|°"), _words("rad(?:ians?)?")
_DECIBELS, _HERTZ = _words("db(?:10|20)?"), _words("[tgmk]?hz")
_MINUS = re.compile(r"(?<![^\W_])(?<![)\]])-(?=\.?\d)")
PHASE = _words("phases?|c?ang|arg")
_KINDS = {
    "phase": _words("phases?|c?ang|angle|arg|deg(?:rees?)?|rad(?:ians?)?|°"),
    "magnitude": _words("db(?:10|20)?|mag(?:nitudes?)?|abs|amp(?:litudes?)?|lin(?:ear)?|loss"),
    "real": _words("re|real"),
    "imaginary": _words("im|imag(?:inary)?"),
    "frequency": _words(r"freq\w*|[tgmk]?hz"),
}


class Column(NamedTuple):
    part: str  # A value of PARTS.
    unit: str  # A key of PARTS, or "" if the header does not settle it.
    parameter: str
    state: str


def parameter_name(text: str) -> str:
    """One spelling for S11, S1,1, S_11 and S(1, 1)."""
    name = text.lower().replace(" ", "")
    return re.sub(r"^s[_(]?(\d)[,_]?(\d)\)?$", r"s\1\2", name)


def without_quantity(text: str) -> str:
    """The text without words such as "phase" and "dB". A number keeps its minus sign."""
    text = _MINUS.sub("−", text)  # Unlike a dash, this is not stripped below.
    for part in ("phase", "magnitude", "real", "imaginary"):
        text = _KINDS[part].sub("", text)
    return re.sub(r"[^\w.=+−-]+", " ", text).strip(" _-").replace("−", "-")


def _unit(part: str, text: str) -> str:
    if part == "frequency":
        return match[0] if (match := _HERTZ.search(text)) else ""
    if part == "phase":
        degrees, radians = bool(_DEGREES.search(text)), bool(_RADIANS.search(text))
        return "" if degrees == radians else "deg" if degrees else "rad"
    if part == "magnitude" and _DECIBELS.search(text):
        return "loss" if "loss" in text else "db10" if "db10" in text else "db"
    if part == "magnitude":
        return "" if "loss" in text or "%" in text else "mag"
    return {"real": "re", "imaginary": "im"}.get(part, "label")


def column_of(header: str) -> Column:
    text = header.lower()
    match = _PARAMETER.search(text)
    text = _PARAMETER.sub(" ", text)
    # The settings of design variables, such as theta='30deg', say nothing about the quantity.
    quantity = re.sub(r"\w+\s*=\s*('[^']*'|[^\s,;)]+)", " ", text)
    part = next((kind for kind, words in _KINDS.items() if words.search(quantity)), "label")
    parameter = parameter_name(match[0]) if match else ""
    state = re.sub(r"(?<==) ", "", without_quantity(text.replace("'", "")))
    return Column(part, _unit(part, quantity), parameter, state)


def given_units(columns: str) -> list[str]:
    units = [word.strip().lower() for word in columns.split(",")]
    for unit in units:
        check_choice("columns", unit, tuple(PARTS))
    return units


def converted(where: str, unit: str, values: HostArray) -> HostArray:
    """In hertz, radians or linear amplitude."""
    if unit in ("db", "db10", "loss"):
        decibels = -abs(values) if unit == "loss" else values
        return np.asarray(10 ** np.minimum(decibels / (10 if unit == "db10" else 20), 9))
    if unit == "mag" and np.any(values < 0):
        raise InputError(
            f"{where} holds {values.min():g}, which does not settle its units as a magnitude. If "
            "they are decibels, put dB in its name, or call it db in --cell-columns (columns)."
        )
    return np.asarray(values * (np.pi / 180 if unit == "deg" else HERTZ.get(unit, 1)))
