"""This module words the labels of plots.

It gives each setting of a study a name and a unit, and makes a user's text safe to draw.
Mathtext is Matplotlib's own reader of TeX formulas.
"""

import re
import textwrap
from functools import lru_cache

import matplotlib
from matplotlib.mathtext import MathTextParser

from ris_xp.files.formats.text import printable
from ris_xp.report.results import value_text

_SETTINGS = {
    "power_dbm": ("Transmit power", "dBm"),
    "elements": ("Elements M", ""),
    "grid": ("Rows × columns", ""),
    "users": ("Users K", ""),
    "spacing_wavelengths": ("Element spacing", "wavelengths"),
    "channels.antennas": ("Base station antennas N", ""),
    "channels.user_antennas": ("Antennas of each user R", ""),
    "beamform.bits": ("Bits of a cell", ""),
    "beamform.group_size": ("Group size g", ""),
    "design.ports": ("Tunable cells L", ""),
    "design.power_dbm": ("Transmit power of the design", "dBm"),
    "design.network_loss_db": ("Network loss", "dB each way"),
    "cell.bits": ("Bits of a cell", ""),
    "cell.loss_db": ("Loss of a cell", "dB"),
    "pilots.settings": ("Sounded settings T", ""),
    "pilots.power_dbm": ("Pilot power", "dBm"),
    "pilots.repeats": ("Measurements for the precoder", ""),
    "pilots.coherence_symbols": ("Coherence time", "symbols"),
    "errors.estimation_db": ("Estimation error", "dB"),
    "errors.phase_deg": ("Phase error", "degrees RMS"),
    "errors.stuck_share": ("Share of stuck cells", ""),
    "errors.fabrication_db": ("Fabrication error", "dB"),
}
_UNITS = {"db": "dB", "dbm": "dBm", "deg": "degrees", "hz": "Hz", "m": "m", "ohm": "ohms"}
_UNITS["wavelengths"] = "wavelengths"
_SPELLED_OUT = {"bs": "base station", "k": "K", "ris": "surface"}
_MATH = re.compile(r"(\$[^$%#&]+\$)")
_COMMAND = re.compile(r"\\([A-Za-z]+|.)", re.DOTALL)
_LAYOUT = {
    *",;:!> /{}|_^~'`.\"",
    *("frac", "dfrac", "genfrac", "binom", "sqrt", "left", "middle", "right", "hspace"),
    *("overline", "underline", "overset", "underset", "substack", "operatorname", "boldsymbol"),
    *("hat", "widehat", "tilde", "widetilde", "bar", "widebar", "vec", "dot", "ddot", "dddot"),
    *("acute", "grave", "breve", "check", "mathring", "overrightarrow", "overleftarrow"),
    *("text", "mathrm", "mathbf", "mathit", "mathsf", "mathtt", "mathcal", "mathbb", "mathscr"),
    *("mathfrak", "mathbfit", "mathnormal", "mathregular", "mathdefault"),
}
"""These are the spaces and escaped signs of mathtext, and its commands that take an argument."""
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "×": r"$\times$",
}


def _parses(formula: str) -> bool:
    try:
        MathTextParser("path").parse(formula)
    except (ValueError, RecursionError):
        return False
    return True


def _is_harmless(command: str) -> bool:
    """Tell whether a TeX command, given without its backslash, only sets mathematics."""
    if command in _LAYOUT:
        return True
    return command.isalpha() and _parses(f"$x\\{command}$")  # A symbol, a function or a font.


def _is_balanced(formula: str) -> bool:
    """Tell whether each brace that TeX sees is closed, and none before it is opened."""
    depth = 0
    for char in _COMMAND.sub("", formula):
        if char == "{":
            depth += 1
        elif char == "}":
            depth -= 1
        if depth < 0:
            return False
    return depth == 0


@lru_cache(maxsize=256)
def _is_math(part: str) -> bool:
    """Tell whether this is a formula that can neither break a plot nor make TeX do anything else.

    Mathtext takes any text as the argument of some commands, so each command is checked on its
    own. With `^^`, TeX can spell any character, and so any command.
    """
    if not _MATH.fullmatch(part) or "^^" in part or not _is_balanced(part):
        return False
    commands = _COMMAND.findall(part)
    return all(_is_harmless(command) for command in commands) and _parses(part)


def latex(text: str) -> str:
    """Escape text for LaTeX, apart from mathematics between dollar signs."""
    pieces = []
    for part in _MATH.split(text):
        if _is_math(part):
            pieces.append(part)
        else:
            pieces += [_LATEX.get(char, char) for char in part]
    return "".join(pieces)


def drawable(text: str) -> str:
    """Escape text for Matplotlib, apart from mathematics between dollar signs."""
    text = printable(text)
    if matplotlib.rcParams["text.usetex"]:
        return latex(text)
    if not matplotlib.rcParams["text.parse_math"]:
        return text
    parts = _MATH.split(text)
    return "".join(part if _is_math(part) else part.replace("$", r"\$") for part in parts)


def wrapped(text: str, inches: float) -> str:
    """Break text into drawable lines of about this width. A formula is not broken at its spaces."""
    letters = int(inches * 110 / float(matplotlib.rcParams["font.size"]))
    unbroken = _MATH.sub(lambda match: match[0].replace(" ", "\0"), printable(text))
    lines = textwrap.wrap(unbroken, letters, break_on_hyphens=False)
    return "\n".join(drawable(line.replace("\0", " ")) for line in lines)


def _name_and_unit(key: str) -> tuple[str, str]:
    """Return the name and the unit of a setting.

    A setting that is not listed is worded from its key. A final number in the key picks one entry
    of a list, so `channels.user_centre_m.0` becomes "User centre, x" in "m".
    """
    if key in _SETTINGS:
        return _SETTINGS[key]
    path = key.split(".")
    entry = None
    if path[-1].isdigit():
        entry = int(path.pop())
    words = path[-1].split("_")
    unit = ""
    if len(words) > 1 and words[-1] in _UNITS:
        unit = _UNITS[words.pop()]
    name = " ".join(_SPELLED_OUT.get(word, word) for word in words)
    if entry is not None:
        is_coordinate = words[-1] in ("position", "centre", "axis") and entry < 3
        name += f", {'xyz'[entry]}" if is_coordinate else f", entry {entry + 1}"
    return name[:1].upper() + name[1:], unit


def setting_heading(key: str) -> str:
    """Name a setting with its unit, as in "Transmit power (dBm)"."""
    name, unit = _name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def axis_label(key: str) -> str:
    """Word the axis of a swept setting."""
    return drawable(setting_heading(key))


def setting_text(key: str, value: object) -> str:
    """Word a setting's value, as in "Loss of a cell: 2 dB". A named case is shown by its name."""
    if key == "case":
        return str(value)
    name, unit = _name_and_unit(key)
    return f"{name}: {value_text(value)} {unit}".rstrip()
