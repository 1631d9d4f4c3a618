"""A solver's CSV of a cell: a column for each state, or a row for each state and frequency."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError
from ris_xp.files.formats.tables import Table, read_table
from ris_xp.files.formats.variables import HERTZ


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


_FREQUENCY, _HERTZ = _words(r"freq\w*|[gmk]?hz"), _words("[gmk]?hz")
_PHASE = _words("phase|c?ang|angle|arg|deg(?:rees?)?|rad(?:ians?)?|°")
_MAGNITUDE = _words("db(?:10|20)?|mag(?:nitude)?|abs|amp(?:litude)?|lin(?:ear)?|loss")
_EXAMPLE = "'Freq [GHz], S11 [dB], Phase [deg]'"


class States(NamedTuple):
    values: HostArray  # (F, S)
    frequencies_hz: HostArray | None
    names: list[str]  # What tells the states apart in the file, or nothing.


def _kind(header: str) -> str:
    kinds = {"phase": _PHASE, "magnitude": _MAGNITUDE, "frequency": _FREQUENCY}
    return next((kind for kind, words in kinds.items() if words.search(header.lower())), "label")


def _unsettled(table: Table, column: int, options: str) -> InputError:
    return InputError(
        f"{table.path} has the header {table.headers[column]!r}, which does not settle the units; "
        f"expected {options} in it."
    )


def _values(table: Table, column: int) -> HostArray:
    """In hertz, radians or linear amplitude."""
    header = table.headers[column].lower()
    if (kind := _kind(header)) == "frequency":
        if not (unit := _HERTZ.search(header)):
            raise _unsettled(table, column, "GHz, MHz, kHz or Hz")
        return table.numbers(column) * HERTZ[unit[0]]
    if kind == "phase":
        degrees, radians = (_words(x).search(header) for x in ("deg(?:rees?)?|°", "rad(?:ians?)?"))
        if bool(degrees) == bool(radians):
            raise _unsettled(table, column, "deg or rad")
        return table.numbers(column) * (np.pi / 180 if degrees else 1)
    if _words("db(?:10|20)?").search(header):
        values = table.numbers(column, lowest=-1e4) / (10 if "db10" in header else 20)
        return np.asarray(10 ** np.minimum(-abs(values) if "loss" in header else values, 9))
    if "loss" in header or "%" in header or np.any((values := table.numbers(column)) < 0):
        raise _unsettled(table, column, "dB, or else linear amplitudes from 0 to 1,")
    return values


def _state_name(header: str) -> str:
    """The header without the words for its quantity and unit."""
    return re.sub(r"[^\w.=+-]+", " ", _MAGNITUDE.sub("", _PHASE.sub("", header.lower()))).strip(
        " _-"
    )


def read_states(path: Path) -> dict[str, States]:
    """The file's "magnitude", its "phase", or both."""
    table = read_table(
        path,
        "a cell's table",
        lambda row: len(row) > 1 and any(_kind(x) != "label" for x in row),
        _EXAMPLE,
    )
    columns: dict[str, list[int]] = {"frequency": [], "label": [], "magnitude": [], "phase": []}
    for index, header in enumerate(table.headers):
        columns[_kind(header)].append(index)
    by_rows = max(len(columns["magnitude"]), len(columns["phase"])) == 1
    if not by_rows:  # A column of remarks holds no number.
        columns["label"] = [i for i in columns["label"] if table.has_numbers(i)]
    for column in columns["label"]:
        if not by_rows or re.search(r"s\W?\d\W?\d|s\(|gamma|refl", table.headers[column].lower()):
            raise _unsettled(
                table, column, "dB or mag for a magnitude, and deg or rad for a phase,"
            )
    swept = [_values(table, column) for column in columns["frequency"]]
    if any(not np.array_equal(x, swept[0]) for x in swept) or not (swept or by_rows):
        raise InputError(
            f"{path} must have one set of frequencies, under a header such as {_EXAMPLE}."
        )
    frequencies, row = np.unique(
        swept[0] if swept else np.zeros(len(table.rows)), return_inverse=True
    )
    labels = [" ".join(line[i] for i in columns["label"]) for line in table.rows]
    if by_rows and not columns["label"] and len(frequencies) == 1:
        labels = [str(number) for number in range(len(labels))]
    names = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    slots = row * len(names) + np.array([names[label] for label in labels])
    if not len(np.unique(slots)) == len(slots) == len(frequencies) * len(names):
        raise InputError(
            f"{path} has {len(slots)} rows for {len(frequencies)} frequencies and {len(names)} "
            "labels, which disagree; expected one row for each, with none repeated."
        )
    found = {}
    for kind in ("magnitude", "phase"):
        if columns[kind]:
            values = np.stack([_values(table, column) for column in columns[kind]], axis=1)
            titles = (
                list(names) if by_rows else [_state_name(table.headers[i]) for i in columns[kind]]
            )
            values = values[np.argsort(slots)].reshape(len(frequencies), -1)
            found[kind] = States(values, frequencies if swept else None, titles)
    return found


def combine(paths: list[Path]) -> States:
    """Complex states from one file or a pair. Their names are kept if they serve as labels."""
    parts = [item for path in paths for item in read_states(path).items()]
    files = " and ".join(map(str, paths))
    if sorted(kind for kind, _ in parts) != ["magnitude", "phase"]:
        raise InputError(
            f"{files} gives {' and '.join(kind for kind, _ in parts) or 'neither'}; expected one "
            "table of magnitudes and one of phases. Name both files, or their folder."
        )
    size, phase = dict(parts)["magnitude"], dict(parts)["phase"]
    tones = [np.zeros(1) if x.frequencies_hz is None else x.frequencies_hz for x in (size, phase)]
    if size.values.shape != phase.values.shape or not np.allclose(
        tones[0], tones[1], rtol=1e-9, atol=0
    ):
        held = (
            f"{x.values.shape[1]} states at {len(f)} frequencies from {f[0]:g} to {f[-1]:g} Hz"
            for x, f in zip((size, phase), tones, strict=True)
        )
        raise InputError(
            "The tables in {} disagree: magnitudes of {}, but phases of {}.".format(files, *held)
        )
    angles, distinct = phase.values, len(set(size.names)) == len(size.names)
    # Magnitudes and phases may be named differently, but not after different numbers.
    numbers = [[tuple(re.findall(r"-?\d+\.?\d*", x)) for x in part.names] for part in (size, phase)]
    if distinct and set(size.names) == set(phase.names):
        angles = angles[:, [phase.names.index(name) for name in size.names]]
    elif [x[-1:] for x in numbers[0][1:]] != [x[-1:] for x in numbers[1][1:]]:
        raise InputError(
            f"The tables in {files} disagree: the magnitudes are of the states {size.names[:4]}, "
            f"but the phases of {phase.names[:4]}. Expected the same states in the same order."
        )
    labels = [re.sub(r".*=\s*", "", name) for name in size.names]
    plain = len(set(labels)) == len(labels) and all(0 < len(label) < 20 for label in labels)
    return States(size.values * np.exp(1j * angles), size.frequencies_hz, labels if plain else [])
