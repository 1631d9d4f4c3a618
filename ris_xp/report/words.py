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


@lru_cache(maxsize=256)
def _is_math(part: str) -> bool:
    """Only what mathtext knows counts, so a label can neither break a plot nor run TeX."""
    if not _MATH.fullmatch(part):
        return False
    try:
        MathTextParser("path").parse(part)
    except (ValueError, RecursionError):
        return False
    return True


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
