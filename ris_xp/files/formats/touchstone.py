"""Read and write Touchstone 1 and 2, the text format for a network's S, Y or Z parameters.

scikit-rf's reader parses the data, once the text is put in a form that it reads correctly.
`skrf.Network` is not used, because it would unpickle.
"""

import io
import logging
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, format_frequency
from ris_xp.files.formats.text import read_text
from ris_xp.files.formats.variables import HERTZ
from ris_xp.files.paths import reading, starts_with, writing

MOST_PORTS = 16384
MOST_BYTES = 2**32
WAVES = ("power", "pseudo", "traveling")
_NEAR_ENOUGH = 0.01  # A stored frequency may differ from the wanted one by this share.
_SCANNED_FOR_COMMAS = 65536  # A file with decimal commas shows one within so many characters.
_PAIRS_PER_LINE = 4  # Version 1 allows no more.
_log = logging.getLogger("ris_xp")

# The end of a file's name, such as ".s16p" or ".ts". The group is the number of ports.
SUFFIX = re.compile(r"\.(?:[syz](\d+)p|ts)", re.IGNORECASE)
# A frequency in lower case, such as "3.5e9" or "3.5 ghz".
_FREQUENCY = re.compile(r"(?P<value>\d*\.?\d+(?:e[-+]?\d+)?)\s*(?P<unit>[tgmk]?hz)?")
# The option line, "# GHz S MA R 50", and an impedance in it, such as "50" or "(50+10j)".
_OPTION_LINE = re.compile(r"^[ \t]*#(?P<options>[^!\n]*)", re.MULTILINE)
_IMPEDANCE = re.compile(r"[-+(]?\.?\d[-+.\dej)]*")
# A number such as "0,5" outside a comment.
_DECIMAL_COMMA = re.compile(r"^[^!\n]*\d,\d", re.MULTILINE)
# Everything from "[Begin Information]" to "[End Information]".
_INFORMATION = re.compile(r"(?ims)^[ \t]*\[begin information\].*?\[end information\]")
# The comments that trip the reader: "! Gamma ...", and "! Port Impedance" without numbers.
_CONFUSING_COMMENT = re.compile(r"(?im)^[ \t]*! (?:gamma|port impedance(?![ \t]*[-+.\d])).*")
# The line "[Two-Port Data Order] 21_12", and the place just before "[Matrix Format] Upper".
_DATA_ORDER = re.compile(r"(?im)^[ \t]*\[two-port data order\].*")
_BEFORE_MATRIX_FORMAT = re.compile(r"(?im)^(?=[ \t]*\[matrix format\])")
# A comment such as "! Data is not renormalized" or "! non-normalised".
_NOT_RENORMALISED = re.compile(r"(?im)^[ \t]*!.*\b(not |un|non-?)(re-?)?normali[sz]ed")
# The comment "! Port Impedance 50 0 48 -1", whose numbers may go on in lines such as "! 50 0".
_PORT_IMPEDANCE = r"(?im)^[ \t]*![ \t]*port impedance"
_NUMBER = r"[-+]?\.?\d[-+.\de]*"
_FURTHER_LINE = rf"\n[ \t]*!(?:[ \t]+{_NUMBER})+[ \t]*$"
_PORT_IMPEDANCE_NUMBERS = re.compile(
    rf"{_PORT_IMPEDANCE}((?:[ \t]*{_NUMBER})+[ \t]*(?:{_FURTHER_LINE})*)"
)


class Ports(NamedTuple):
    """This is the matrix of a network at one frequency, with what is needed to interpret it."""

    matrix: HostArray
    parameter: str  # "s", "z" in ohms or "y" in siemens
    reference_ohm: HostArray  # of each port
    waves: str = "power"  # scikit-rf's name for the definition of S at a complex reference
    comments: str = ""
    mutual_ohm: HostArray | None = None  # The whole reference matrix, if it is not diagonal.
    placeholder: bool = False  # Whether the header says that the reference is not the true one.


class Sweep(NamedTuple):
    """A sweep is a network over frequency. `at(index)` gives it at one of the frequencies."""

    frequencies_hz: HostArray
    at: Callable[[int], Ports]


def parse_frequency(text: str) -> float:
    """Convert text such as "3.5e9" or "3.5 GHz" to hertz."""
    match = _FREQUENCY.fullmatch(text.strip().lower())
    if not match:
        raise InputError(f"frequency is {text!r}; expected hertz, or a value such as 3.5GHz.")
    return float(match["value"]) * HERTZ[match["unit"] or "hz"]


def _keyword(text: str, name: str) -> str | None:
    """Return the word after a keyword of version 2, such as the 4 of "[Number of Ports] 4"."""
    match = re.search(rf"^[ \t]*\[{name}\][ \t]*([^\s!]*)", text, re.IGNORECASE | re.MULTILINE)
    return match[1] if match else None


def _count_ports(path: Path, text: str) -> int:
    """Read the number of ports from the file's keyword, or else from its suffix."""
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
    """Rewrite the option line in the one form that the reader takes.

    Returns the text, and the parameter that the file holds: "s", "y" or "z". The new line always
    says S, because the reader scales version 1 admittances like impedances.
    """
    line = _OPTION_LINE.search(text)
    if line is None:
        raise InputError(f"{path} has no option line; expected one such as '# GHz S MA R 50'.")
    # These are the standard's defaults.
    unit = "ghz"
    parameter = "s"
    form = "ma"
    ohms = []
    for word in line["options"].lower().split():
        if word in ("ghz", "mhz", "khz", "hz"):  # The standard has no THz.
            unit = word
        elif word in ("s", "y", "z"):
            parameter = word
        elif word in ("ri", "ma", "db"):
            form = word
        elif _IMPEDANCE.fullmatch(word):
            ohms.append(word)
        elif word != "r":
            raise InputError(
                f"{path} has {word!r} in its option line; expected a frequency unit, S, Y or Z, "
                "RI, MA or DB, and R with a resistance."
            )
    options = f"# {unit} s {form} r {' '.join(ohms) or 50}"
    return text[: line.start()] + options + text[line.end() :], parameter


def frequency_index(path: Path, frequencies: HostArray, wanted: float | None) -> int:
    """Return the index of the frequency nearest to `wanted`, which may be None if there is one."""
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
    """Read the full reference matrix of each frequency, if a solver's comments give them."""
    matrices = []
    for block in _PORT_IMPEDANCE_NUMBERS.findall(text):
        numbers = np.array(block.replace("!", " ").split(), float)
        if ports > 1 and len(numbers) == 2 * ports**2:
            matrices.append(numbers.view(complex).reshape(ports, ports))
    return matrices


def _check_supported(path: Path, text: str) -> None:
    if _keyword(text, "mixed-mode order") is not None:
        raise InputError(f"{path} is mixed-mode; expected one single-ended port an element.")
    if _DECIMAL_COMMA.search(text[:_SCANNED_FOR_COMMAS]):
        raise InputError(f"{path} has commas in its numbers; expected decimal points and spaces.")


def _tidied(text: str) -> str:
    """Remove or rewrite the lines that the reader would misread."""
    text = _INFORMATION.sub("", text)
    text = _CONFUSING_COMMENT.sub("!", text)
    if (_keyword(text, "matrix format") or "full").lower() != "full":
        # The reader would transpose a two-port's triangle before it mirrors it.
        text = _DATA_ORDER.sub("", text)
        text = _BEFORE_MATRIX_FORMAT.sub("[Two-Port Data Order] 12_21\n", text)
    return text


def _check_complete(data: Any, ports: int) -> None:
    """Raise a ValueError if what the reader found cannot be a whole file of so many ports."""
    if len(data.f) == 0 or data.frequency_nb not in (None, len(data.f)):
        raise ValueError(f"{len(data.f)} frequencies found, {data.frequency_nb or 'some'} expected")
    if np.any(np.diff(data.f) <= 0) or not np.all(np.isfinite(data.f)):
        raise ValueError(f"read as {ports} ports, its frequencies do not rise")
    triangle = ports * (ports + 1) // 2
    if data.s_flat.shape[1] not in (ports**2, triangle):
        raise ValueError(f"too few numbers for {ports} ports")


def read_sweep(path: Path) -> Sweep:
    """Read a Touchstone file."""
    from skrf.io.touchstone import Touchstone

    text = read_text(path, "a Touchstone file", MOST_BYTES)
    with reading(path, "a Touchstone file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ports = _count_ports(path, text)
        text, parameter = _plain_options(path, text)
        _check_supported(path, text)
        text = _tidied(text)
        stream = io.StringIO(text)
        stream.name = f"data.s{ports}p"  # The reader takes the number of ports from the name.
        data = Touchstone(stream)
        _check_complete(data, ports)
        references = _reference_matrices(text, ports)
        if len(references) not in (0, len(data.f)):
            raise ValueError("some frequencies lack their port impedances")
    placeholder = not re.search(_PORT_IMPEDANCE, text) and bool(_NOT_RENORMALISED.search(text))

    def at(index: int) -> Ports:
        matrix = data.s[index]
        reference = np.asarray(data.z0[index], complex).reshape(ports)
        if parameter != "s" and not data.version.startswith("2"):  # Version 1 normalises them.
            scale = np.sqrt(np.outer(reference, reference))
            matrix = matrix * scale if parameter == "z" else matrix / scale
        has_mutual = references and np.any(np.triu(references[index], 1))
        return Ports(
            matrix,
            parameter,
            reference,
            waves=data.s_def or "power",
            comments=data.comments,
            mutual_ohm=references[index] if has_mutual else None,
            placeholder=placeholder,
        )

    return Sweep(data.f, at)


def _header_lines(ports: int, version_2: bool) -> list[str]:
    options = "# Hz S RI R 50"
    if not version_2:
        return [options]
    lines = ["[Version] 2.0", options, f"[Number of Ports] {ports}"]
    if ports == 2:
        lines.append("[Two-Port Data Order] 12_21")
    return [*lines, "[Number of Frequencies] 1", "[Network Data]"]


def _row_text(row: HostArray) -> str:
    pairs = [f" {value.real!r} {value.imag!r}" for value in row.tolist()]
    starts = range(0, len(pairs), _PAIRS_PER_LINE)
    return "".join("".join(pairs[start : start + _PAIRS_PER_LINE]) + "\n" for start in starts)


def write_touchstone(
    path: Path, matrix: HostArray, frequency_hz: float, comments: list[str]
) -> None:
    """Write a symmetric matrix, as version 2 if the name ends in .ts and else as version 1."""
    version_2 = path.suffix.lower() == ".ts"
    lines = [f"! {comment}" for comment in comments]
    lines += _header_lines(len(matrix), version_2)
    lines.append(repr(frequency_hz))  # The first row follows on the same line.
    rows = matrix.reshape(1, 4) if len(matrix) == 2 else matrix  # A two-port takes one line.
    with writing(path, starts_with(b"! ris-xp surface ")) as file:
        file.write("\n".join(lines).encode())
        for row in rows:
            file.write(_row_text(row).encode())
        if version_2:
            file.write(b"[End]\n")
