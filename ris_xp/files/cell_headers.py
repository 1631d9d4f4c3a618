"""Works out what a column's header, or an array's name, says about a cell's data.

A header such as "dB(S(1,1)) bias=2V" gives a part (the magnitude), a unit (decibels), an S
parameter (S11) and the name of a state ("bias=2v").
"""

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
"""The part that each unit stands for. The units are the words that `columns` may hold."""
_LARGEST_EXPONENT = 9  # Decibels give an amplitude of at most 1e9, so that nothing overflows.


def _words(pattern: str) -> re.Pattern[str]:
    """Compile a pattern that matches only where no letter comes directly before or after it."""
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


_PARAMETER = _words(
    r"s\((?:[^()]|\(\d+\))+,(?:[^()]|\(\d+\))+\)"  # s(1,1) or s(floquetport1:1,floquetport1:2)
    r"|s[a-z]*\d*\(\d+\),[a-z]*\d*\(\d+\)"  # szmax(1),zmax(1)
    r"|s\d+,\d+"  # s1,1
    r"|s[_ ]?\d_?\d(?!\d)"  # s11 or s_1_1
)
_SIMPLE_PARAMETER = re.compile(r"^s[_(]?(\d)[,_]?(\d)\)?$")  # The two ports of s_11 or s(1,1).
_DESIGN_SETTING = re.compile(r"\w+\s*=\s*('[^']*'|[^\s,;)]+)")  # theta='30deg' or bias = 2v
_PUNCTUATION = re.compile(r"[^\w.=+−-]+")  # What a state's name drops, such as brackets.
_DEGREES = _words("deg(?:rees?)?|°")
_RADIANS = _words("rad(?:ians?)?")
_DECIBELS = _words("db(?:10|20)?")
_HERTZ = _words("[tgmk]?hz")
# The dash of "bias -1" is a minus sign. Those of "state-1" and "(db)-1" are not.
_MINUS = re.compile(r"(?<![^\W_])(?<![)\]])-(?=\.?\d)")
PHASE = _words("phases?|c?ang|arg")
"""The words that name a phase outright, as a unit such as "deg" does not."""
_WORDS_OF_PART = {
    "phase": _words("phases?|c?ang|angle|arg|deg(?:rees?)?|rad(?:ians?)?|°"),
    "magnitude": _words("db(?:10|20)?|mag(?:nitudes?)?|abs|amp(?:litudes?)?|lin(?:ear)?|loss"),
    "real": _words("re|real"),
    "imaginary": _words("im|imag(?:inary)?"),
    "frequency": _words(r"freq\w*|[tgmk]?hz"),
}


class Column(NamedTuple):
    """What a header says. The parameter and the state are "" where it names none."""

    part: str  # A value of PARTS.
    unit: str  # A key of PARTS, or "" if the header does not settle it.
    parameter: str
    state: str


def parameter_name(text: str) -> str:
    """Spell an S parameter in one way: S11, S1,1, S_11 and S(1, 1) all become "s11"."""
    name = text.lower().replace(" ", "")
    return _SIMPLE_PARAMETER.sub(r"s\1\2", name)


def without_quantity(text: str) -> str:
    """Remove words such as "phase" and "db" from the text. A number keeps its minus sign."""
    text = _MINUS.sub("−", text)  # Unlike a dash, this is not stripped below.
    for part in ("phase", "magnitude", "real", "imaginary"):
        text = _WORDS_OF_PART[part].sub("", text)
    text = _PUNCTUATION.sub(" ", text).strip(" _-")
    return text.replace("−", "-")


def _phase_unit(text: str) -> str:
    says_degrees = bool(_DEGREES.search(text))
    says_radians = bool(_RADIANS.search(text))
    if says_degrees == says_radians:
        return ""
    return "deg" if says_degrees else "rad"


def _magnitude_unit(text: str) -> str:
    if not _DECIBELS.search(text):
        # A loss or a percentage may be of the amplitude or of the power.
        return "" if "loss" in text or "%" in text else "mag"
    if "loss" in text:
        return "loss"
    return "db10" if "db10" in text else "db"


def _unit(part: str, text: str) -> str:
    """Return the unit in which the text gives this part, or "" if it does not settle that."""
    if part == "frequency":
        match = _HERTZ.search(text)
        return match[0] if match else ""
    if part == "phase":
        return _phase_unit(text)
    if part == "magnitude":
        return _magnitude_unit(text)
    return {"real": "re", "imaginary": "im"}.get(part, "label")


def column_of(header: str) -> Column:
    """Interpret a header. One that names no quantity is taken to head a column of labels."""
    text = header.lower()
    match = _PARAMETER.search(text)
    parameter = parameter_name(match[0]) if match else ""
    text = _PARAMETER.sub(" ", text)

    # The settings of design variables, such as theta='30deg', say nothing about the quantity.
    quantity = _DESIGN_SETTING.sub(" ", text)
    named_parts = [part for part, words in _WORDS_OF_PART.items() if words.search(quantity)]
    part = named_parts[0] if named_parts else "label"

    state = without_quantity(text.replace("'", "")).replace("= ", "=")
    return Column(part, _unit(part, quantity), parameter, state)


def given_units(columns: str) -> list[str]:
    """Split the user's `columns`, such as "label,ghz,db,deg", into units, and check each."""
    units = [word.strip().lower() for word in columns.split(",")]
    for unit in units:
        check_choice("columns", unit, tuple(PARTS))
    return units


def converted(where: str, unit: str, values: HostArray) -> HostArray:
    """Convert values to hertz, radians or linear amplitude. `where` names them in a message."""
    if unit in ("db", "db10", "loss"):
        decibels = -abs(values) if unit == "loss" else values
        per_decade = 10 if unit == "db10" else 20
        return np.asarray(10 ** np.minimum(decibels / per_decade, _LARGEST_EXPONENT))
    if unit == "mag" and np.any(values < 0):
        raise InputError(
            f"{where} holds {values.min():g}, which does not settle its units as a magnitude. If "
            "they are decibels, put dB in its name, or call it db in --cell-columns (columns)."
        )
    scale = np.pi / 180 if unit == "deg" else HERTZ.get(unit, 1)
    return np.asarray(values * scale)
