"""This module gives each scheme its look, which is a colour, a marker and a line.

The looks are numbered, and a result folder remembers each label's number. A label that is new to
a folder takes the number that it has in a folder beside it, so the studies of a paper agree.
"""

import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib

from ris_xp.files.paths import write_text

Look = dict[str, Any]
"""A look is given as keyword arguments of `Axes.plot`."""

_FILE = "looks.json"
_COLOURS = (
    *("#222222", "#0173b2", "#de8f05", "#029e73", "#b2182b", "#cc78bc"),
    *("#3aa0d8", "#808080", "#6a3d9a", "#8a9a00", "#7f4f24", "#e8590c"),
)
_FOUR_POINTED_STAR = (4, 1, 0)  # In print, a pentagon or a hexagon would pass for a circle.
_MARKERS = (*"o^Dsv<PXd*>", _FOUR_POINTED_STAR)
# The lengths of the dashes and gaps are in units of the line's width.
LINES = (
    "-",
    (0, (4, 1.5)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (1, 1)),
    (0, (9, 2)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)),
    (0, (2, 1)),
    (0, (1, 2.5)),
    (0, (8, 1.5, 3, 1.5)),
    (0, (3, 3.5)),
    (0, (1, 1, 1, 4)),
    (0, (3, 1, 3, 4)),
)
_USUAL = {
    "conventional": 0,
    "reflective": 1,
    "transmissive": 2,
    "fixed-coupling": 3,
    "reflective-published": 4,
    "transmissive-published": 4,
    "fixed-coupling-published": 5,
    "random": 7,
}
_RESERVED = 3  # Other labels take the first numbers last, since many studies need them.


def _remembered(folder: Path) -> dict[str, int]:
    """Read the numbers that a folder remembers. If that file is damaged, they are chosen anew."""
    path = folder / _FILE
    try:
        record = json.loads(path.read_text("utf-8")) if path.is_file() else {}
    except (OSError, ValueError):
        return {}
    if not isinstance(record, dict):
        return {}
    return {label: number for label, number in record.items() if type(number) is int}


def _remembered_beside(folder: Path) -> dict[str, int]:
    """Gather the numbers that the other result folders in the same directory remember."""
    numbers: dict[str, int] = {}
    for path in sorted(folder.resolve().parent.glob(f"*/{_FILE}")):
        numbers = _remembered(path.parent) | numbers
    return numbers


def _preferences(label: str) -> list[int]:
    """Order the numbers for a label. The order depends on nothing but its text."""
    checksum = zlib.crc32(label.encode(errors="replace"))
    numbers = list(range(_RESERVED, len(_MARKERS)))
    start = checksum % len(numbers)
    return [*numbers[start:], *numbers[:start], *reversed(range(_RESERVED))]


def _numbers(labels: Iterable[str], *records: Mapping[str, int]) -> dict[str, int]:
    """Give each label a number of its own, if possible that of the first record that has it.

    A label without one avoids the numbers of all recorded labels, which it may meet later.
    """
    wanted = set(labels)
    numbers: dict[str, int] = {}
    for record in (*records, _USUAL):
        for label, number in record.items():
            if label in wanted and number not in numbers.values():
                numbers.setdefault(label, number)
    recorded = {number for record in records for number in record.values()}
    for label in sorted(wanted - set(numbers)):
        candidates = sorted(_preferences(label), key=lambda number: number in recorded)
        candidates += range(len(_MARKERS), len(wanted))
        numbers[label] = next(number for number in candidates if number not in numbers.values())
    return numbers


def _colours() -> Sequence[Any]:
    """Return the user's colour cycle if one is set, and the house colours otherwise."""
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    if cycle == matplotlib.rcParamsDefault["axes.prop_cycle"]:
        return _COLOURS
    return cycle.by_key().get("color") or _COLOURS


def _folder_numbers(labels: Iterable[str], folder: Path) -> dict[str, int]:
    own = _remembered(folder)
    wanted = set(labels)
    if wanted <= set(own):
        return _numbers(wanted, own)
    return _numbers(wanted, own, _remembered_beside(folder))


def looks(labels: Iterable[str], folder: Path | None = None) -> dict[str, Look]:
    """Choose a look for each of the labels of the study in this result folder."""
    numbers = _numbers(labels) if folder is None else _folder_numbers(labels, folder)
    colours = _colours()
    taken: set[int] = set()
    chosen = {}
    for label, number in numbers.items():
        # A user's cycle may be short, and its colours are then all used before one repeats.
        candidates = [(number + step) % len(colours) for step in range(len(colours))]
        colour = min(candidates, key=lambda candidate: candidate in taken)
        taken.add(colour)
        # Each pass through the markers shifts them, so no two looks agree in marker and line.
        passes = number // len(_MARKERS)
        chosen[label] = {
            "color": colours[colour],
            "marker": _MARKERS[(number + passes) % len(_MARKERS)],
            "linestyle": LINES[number % len(LINES)],
        }
    return chosen


def remember_looks(labels: Iterable[str], folder: Path) -> None:
    """Record the labels' numbers in the folder, beside those of its earlier runs."""
    record = _remembered(folder) | _folder_numbers(labels, folder)
    write_text(folder / _FILE, json.dumps(record, indent=1) + "\n")
