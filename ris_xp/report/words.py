"""The words on plots: settings by their names and units, and a user's text made safe to draw."""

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
"""The spaces and escaped signs of mathtext, and its commands that take an argument."""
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
    """Whether a TeX command, without its backslash, only sets mathematics."""
    if command in _LAYOUT:
        return True
    return command.isalpha() and _parses(f"$x\\{command}$")  # A symbol, a function or a font.


def _is_balanced(formula: str) -> bool:
    """Whether each brace that TeX sees is closed, and none before it is opened."""
    depth = 0
    for char in _COMMAND.sub("", formula):
        depth += (char == "{") - (char == "}")
        if depth < 0:
            return False
    return depth == 0


@lru_cache(maxsize=256)
def _is_math(part: str) -> bool:
    """Whether this is a formula that can neither break a plot nor make TeX do anything else.

    Mathtext takes any text as the argument of some commands, so each command is checked on its
    own. With `^^`, TeX can spell any character, and so any command.
    """
    if not _MATH.fullmatch(part) or "^^" in part or not _is_balanced(part):
        return False
    return all(map(_is_harmless, _COMMAND.findall(part))) and _parses(part)


def latex(text: str) -> str:
    """Escaped for LaTeX, apart from mathematics between dollar signs."""
    return "".join(
        part if _is_math(part) else "".join(_LATEX.get(char, char) for char in part)
        for part in _MATH.split(text)
    )


def drawable(text: str) -> str:
    """Escaped for Matplotlib, apart from mathematics between dollar signs."""
    text = printable(text)
    if matplotlib.rcParams["text.usetex"]:
        return latex(text)
    if not matplotlib.rcParams["text.parse_math"]:
        return text
    parts = _MATH.split(text)
    return "".join(part if _is_math(part) else part.replace("$", r"\$") for part in parts)


def wrapped(text: str, inches: float) -> str:
    letters = int(inches * 110 / float(matplotlib.rcParams["font.size"]))
    unbroken = _MATH.sub(lambda match: match[0].replace(" ", "\0"), printable(text))
    lines = textwrap.wrap(unbroken, letters, break_on_hyphens=False)
    return "\n".join(drawable(line.replace("\0", " ")) for line in lines)


def _name_and_unit(key: str) -> tuple[str, str]:
    """Any other setting is read from its key, such as `channels.user_centre_m.0`."""
    if key in _SETTINGS:
        return _SETTINGS[key]
    parts = key.split(".")
    entry = int(parts.pop()) if parts[-1].isdigit() else None
    words = parts[-1].split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    name = " ".join(_SPELLED_OUT.get(word, word) for word in words)
    if entry is not None:
        is_place = words[-1] in ("position", "centre", "axis") and entry < 3
        name += f", {'xyz'[entry]}" if is_place else f", entry {entry + 1}"
    return name[:1].upper() + name[1:], unit


def axis_label(key: str) -> str:
    name, unit = _name_and_unit(key)
    return drawable(f"{name} ({unit})" if unit else name)


def setting_text(key: str, value: object) -> str:
    """Such as "Loss of a cell: 2 dB". A named case is its own description."""
    if key == "case":
        return str(value)
    name, unit = _name_and_unit(key)
    return f"{name}: {value_text(value)} {unit}".rstrip()
