"""Touchstone 1 and 2. scikit-rf's reader parses the data; `skrf.Network` would unpickle."""

import io
import logging
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, format_frequency
from ris_xp.files.formats.text import read_text
from ris_xp.files.formats.variables import HERTZ
from ris_xp.files.paths import reading, starts_with, writing

MOST_PORTS = 16384
MOST_BYTES = 2**32
SUFFIX = re.compile(r"\.(?:[syz](\d+)p|ts)", re.IGNORECASE)
WAVES = ("power", "pseudo", "traveling")
_NUMBER = r"[-+]?\.?\d[-+.\de]*"
_NEAR_ENOUGH = 0.01
_log = logging.getLogger("ris_xp")


class Ports(NamedTuple):
    """A network at one frequency."""

    matrix: HostArray
    parameter: str  # "s", "z" in ohms or "y" in siemens
    reference_ohm: HostArray  # of each port
    waves: str = "power"  # scikit-rf's name for the definition of S at a complex reference
    comments: str = ""
    mutual_ohm: HostArray | None = None  # The whole reference matrix, if it is not diagonal.
    placeholder: bool = False  # Whether the header says that the reference is not the true one.


class Sweep(NamedTuple):
    """A network over frequency."""

    frequencies_hz: HostArray
    at: Callable[[int], Ports]


def parse_frequency(text: str) -> float:
    """Hertz, from text such as "3.5e9" or "3.5 GHz"."""
    match = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?)\s*([tgmk]?hz)?", text.strip().lower())
    if not match:
        raise InputError(f"frequency is {text!r}; expected hertz, or a value such as 3.5GHz.")
    return float(match[1]) * HERTZ[match[2] or "hz"]


def _keyword(text: str, name: str) -> str | None:
    match = re.search(rf"^[ \t]*\[{name}\][ \t]*([^\s!]*)", text, re.IGNORECASE | re.MULTILINE)
    return match[1] if match else None


def _count_ports(path: Path, text: str) -> int:
    suffix = SUFFIX.fullmatch(path.suffix)
    declared = _keyword(text, "number of ports") or (suffix and suffix[1])
    if not declared:
        raise InputError(
            f"{path} is neither a saved surface, a file of arrays nor Touchstone. A Touchstone 1 "
            "file must end in .sNp, where N is its number of ports."
        )
    ports = int(declared)
    if not 0 < ports <= MOST_PORTS:
        raise InputError(f"{path} declares {ports} ports; expected from 1 to {MOST_PORTS}.")
    if ports * ports > len(text):
        raise InputError(f"{path} is too short for its {ports} ports: it is truncated or misnamed.")
    return ports


def _plain_options(path: Path, text: str) -> tuple[str, str]:
    """The text with an option line in the one form that the reader takes, and its parameter.

    That line always says S, because the reader scales version 1 admittances like impedances.
    """
    line = re.search(r"^[ \t]*#([^!\n]*)", text, re.MULTILINE)
    if line is None:
        raise InputError(f"{path} has no option line; expected one such as '# GHz S MA R 50'.")
    unit, parameter, form, ohms = "ghz", "s", "ma", []
    for word in line[1].lower().split():
        if word in ("ghz", "mhz", "khz", "hz"):  # The standard has no THz.
            unit = word
        elif word in ("s", "y", "z"):
            parameter = word
        elif word in ("ri", "ma", "db"):
            form = word
        elif re.fullmatch(r"[-+(]?\.?\d[-+.\dej)]*", word):
            ohms.append(word)
        elif word != "r":
            raise InputError(
                f"{path} has {word!r} in its option line; expected a frequency unit, S, Y or Z, "
                "RI, MA or DB, and R with a resistance."
            )
    options = f"# {unit} s {form} r {' '.join(ohms) or 50}"
    return text[: line.start()] + options + text[line.end() :], parameter


def frequency_index(path: Path, frequencies: HostArray, wanted: float | None) -> int:
    low, high = format_frequency(frequencies.min()), format_frequency(frequencies.max())
    holds = f"{len(frequencies)} frequencies from {low} to {high}" if low != high else f"only {low}"
    if wanted is None and len(frequencies) > 1:
        raise InputError(f"{path} holds {holds}. Choose one with --frequency (frequency_hz).")
    index = 0 if wanted is None else int(np.argmin(abs(frequencies - wanted)))
    found = format_frequency(frequencies[index])
    if wanted is not None and abs(frequencies[index] - wanted) > _NEAR_ENOUGH * wanted:
        raise InputError(
            f"{path} has no data within 1% of {format_frequency(wanted)}; it holds {holds}, and "
            f"the nearest is {found}."
        )
    if frequencies[index] <= 0:
        raise InputError(
            f"{path} at 0 Hz is no surface, as nothing radiates at DC; it holds {holds}."
        )
    _log.info("Read %s at %s.", path, found)
    return index


def _reference_matrices(text: str, ports: int) -> list[HostArray]:
    """The full matrices that a terminal export's comments give, one for each frequency."""
    further = rf"\n[ \t]*!(?:[ \t]+{_NUMBER})+[ \t]*$"
    pattern = rf"(?im)^[ \t]*![ \t]*port impedance((?:[ \t]*{_NUMBER})+[ \t]*(?:{further})*)"
    blocks = (np.array(x.replace("!", " ").split(), float) for x in re.findall(pattern, text))
    return [x.view(complex).reshape(ports, ports) for x in blocks if len(x) == 2 * ports**2 > 2]


def read_sweep(path: Path) -> Sweep:
    from skrf.io.touchstone import Touchstone

    text = read_text(path, "a Touchstone file", MOST_BYTES)
    with reading(path, "a Touchstone file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ports = _count_ports(path, text)
        text, parameter = _plain_options(path, text)
        if _keyword(text, "mixed-mode order") is not None:
            raise InputError(f"{path} is mixed-mode; expected one single-ended port an element.")
        if re.search(r"^[^!\n]*\d,\d", text[:65536], re.MULTILINE):
            raise InputError(
                f"{path} has commas in its numbers; expected decimal points and spaces."
            )
        text = re.sub(r"(?ims)^[ \t]*\[begin information\].*?\[end information\]", "", text)
        text = re.sub(r"(?im)^[ \t]*! (?:gamma|port impedance(?![ \t]*[-+.\d])).*", "!", text)
        if (_keyword(text, "matrix format") or "full").lower() != "full":
            # The reader would transpose a two-port's triangle before it mirrors it.
            text = re.sub(r"(?im)^[ \t]*\[two-port data order\].*", "", text)
            text = re.sub(
                r"(?im)^(?=[ \t]*\[matrix format\])", "[Two-Port Data Order] 12_21\n", text
            )
        stream = io.StringIO(text)
        stream.name = f"data.s{ports}p"
        data = Touchstone(stream)
        if len(data.f) == 0 or data.frequency_nb not in (None, len(data.f)):
            raise ValueError(
                f"{len(data.f)} frequencies found, {data.frequency_nb or 'some'} expected"
            )
        if np.any(np.diff(data.f) <= 0) or not np.all(np.isfinite(data.f)):
            raise ValueError(f"read as {ports} ports, its frequencies do not rise")
        if data.s_flat.shape[1] not in (ports**2, ports * (ports + 1) // 2):
            raise ValueError(f"too few numbers for {ports} ports")
        matrices = _reference_matrices(text, ports)
        if len(matrices) not in (0, len(data.f)):
            raise ValueError("some frequencies lack their port impedances")
    placeholder = not re.search(r"(?im)^[ \t]*![ \t]*port impedance", text) and bool(
        re.search(r"(?im)^[ \t]*!.*\b(not |un|non-?)(re-?)?normali[sz]ed", text)
    )

    def at(index: int) -> Ports:
        matrix, reference = data.s[index], np.asarray(data.z0[index], complex).reshape(ports)
        if parameter != "s" and not data.version.startswith("2"):  # Version 1 normalises them.
            scale = np.sqrt(np.outer(reference, reference))
            matrix = matrix * scale if parameter == "z" else matrix / scale
        mutual = matrices[index] if matrices and np.any(np.triu(matrices[index], 1)) else None
        waves = data.s_def or "power"
        return Ports(matrix, parameter, reference, waves, data.comments, mutual, placeholder)

    return Sweep(data.f, at)


def write_touchstone(
    path: Path, matrix: HostArray, frequency_hz: float, comments: list[str]
) -> None:
    """A symmetric matrix, as version 2 if the name ends in .ts and as version 1 otherwise."""
    head, tail = ["# Hz S RI R 50"], ""
    if path.suffix.lower() == ".ts":
        order = ["[Two-Port Data Order] 12_21"] if len(matrix) == 2 else []
        counts = [f"[Number of Ports] {len(matrix)}", *order, "[Number of Frequencies] 1"]
        head, tail = ["[Version] 2.0", *head, *counts, "[Network Data]"], "[End]\n"
    with writing(path, starts_with(b"! ris-xp surface ")) as file:
        file.write("\n".join([*(f"! {c}" for c in comments), *head, repr(frequency_hz)]).encode())
        for row in matrix.reshape(1, 4) if len(matrix) == 2 else matrix:
            pairs = [f" {value.real!r} {value.imag!r}" for value in row.tolist()]
            lines = ("".join(pairs[first : first + 4]) + "\n" for first in range(0, len(pairs), 4))
            file.write("".join(lines).encode())
        file.write(tail.encode())
