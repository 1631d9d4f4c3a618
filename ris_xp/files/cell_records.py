"""One model for a cell's data. Every source gives records, and only this file interprets them."""

import logging
import operator
import re
import warnings
from collections import Counter
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.cell_headers import parameter_name
from ris_xp.files.formats import touchstone
from ris_xp.surfaces.base import amplitude_of

_log = logging.getLogger("ris_xp")
_EVIDENT = 10 ** (10 / 20)  # An S parameter 10 dB above all the others is the one meant.
_REFERENCE = re.compile(
    r"(?i)(?<![a-z])(metal\w*|pec|plate|empty|no[-_ ]?dut|air|background|ref(erence)?|thru|cal)"
    r"(?![a-z])"
)


class Record(NamedTuple):
    """One part of one S parameter of one state, over frequency."""

    source: Path
    state: str
    parameter: str  # "" if the source does not say
    part: str  # "complex", "magnitude" (linear), "phase" (radians), "real" or "imaginary"
    frequencies_hz: HostArray | None  # (F,)
    values: HostArray  # (F,)


class States(NamedTuple):
    values: HostArray  # (F, S)
    frequencies_hz: HostArray | None
    names: list[str]
    parameter: str


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)


def _levels(records: list[Record]) -> dict[str, float]:
    """The typical size of each S parameter."""
    sizes: dict[str, list[float]] = {x.parameter: [] for x in records if x.parameter}
    for x in records:
        if x.parameter and x.part != "phase":
            sizes[x.parameter].append(float(abs(x.values).mean()))
    return {name: float(np.mean(size or [1])) for name, size in sizes.items()}


def _chosen(records: list[Record], wanted: str | None) -> str:
    levels, source = _levels(records), records[0].source
    listed = ", ".join(list(levels)[:16])
    if not levels and wanted is not None:
        raise InputError(f"parameter is given, but {source} names no S parameter. Leave it out.")
    if len(levels) > 1 and not all(x.parameter for x in records):
        raise InputError(f"{source} holds {listed}, and data that names none. Name it in each.")
    if wanted is not None:
        if (name := parameter_name(wanted)) not in levels:
            raise InputError(f"parameter is {wanted!r}, but {source} holds only {listed}.")
        if not levels[name]:
            raise InputError(f"parameter is {wanted!r}, but {source} has no transmission there.")
        return name
    if len(levels) < 2:
        return next(iter(levels), "")
    best, second = sorted(levels, key=lambda name: -levels[name])[:2]
    if len(levels) == 4 and touchstone.SUFFIX.fullmatch(source.suffix):
        if 0 < levels["s21"] * _EVIDENT**2 < levels["s11"]:
            warn(
                f"The cell is S21 of {source.parent}, which is far weaker than S11. For a "
                "reflective cell, give --cell-parameter s11 (parameter)."
            )
        return "s21" if levels["s21"] else "s11"
    if levels[best] <= _EVIDENT * levels[second]:
        raise InputError(
            f"{source} holds several S parameters: {listed}. Choose one with --cell-parameter "
            "(parameter)."
        )
    warn(
        f"Took {best}, the strongest S parameter of {source}, which holds {listed}. Name it or "
        "another with --cell-parameter (parameter)."
    )
    return best


def _by_part(records: list[Record]) -> dict[str, dict[str, Record]]:
    parts: dict[str, dict[str, Record]] = {}
    tones = [np.zeros(1) if x.frequencies_hz is None else x.frequencies_hz for x in records]
    for x, own in zip(records, tones, strict=True):
        if own.shape != tones[0].shape or not np.allclose(own, tones[0], rtol=1e-6, atol=0):
            held = (
                f"{y.source} has {len(f)} from {f[0]:g} to {f[-1]:g} Hz for the state {y.state!r}"
                for y, f in ((x, own), (records[0], tones[0]))
            )
            raise InputError(
                "The frequencies disagree: {}, but {}. Expected one sweep for all.".format(*held)
            )
        if parts.setdefault(x.part, {}).setdefault(x.state, x) is not x:
            raise InputError(f"{x.source} repeats the {x.part} data of the state {x.state!r}.")
    return parts


def _marks(names: list[str]) -> list[tuple[float | str, ...]]:
    """The numbers and words that tell each of these names from the others."""
    found = [re.findall(r"(-?\d+\.?\d*)|([^\W\d_]+)", name) for name in names]
    words = [Counter(word or float(number) for number, word in name) for name in found]
    shared = reduce(operator.and_, words)
    return [tuple((own - shared).elements()) for own in words]


def _agree_in_order(first: list[str], second: list[str]) -> bool:
    """The parts may be named differently, but not after different numbers or each other."""
    last = [[re.findall(r"-?\d+\.?\d*", x)[-1:] for x in part[1:]] for part in (first, second)]
    if last[0] != last[1] or len(set(first) & set(second)) > 1:
        return False
    marks = _marks(first), _marks(second)
    for one, other in zip(*marks, strict=True):
        numbers = [[x for x in mark if isinstance(x, float)] for mark in (one, other)]
        elsewhere = one != other and (one in marks[1] or other in marks[0])
        if (all(numbers) and numbers[0] != numbers[1]) or (one and other and elsewhere):
            return False
    return True


def _paired(first: dict[str, Record], second: dict[str, Record]) -> HostArray:
    """The values (S, F) of the second part, in the order of the first."""
    if set(first) == set(second):
        return np.array([second[name].values for name in first])
    marks, by_mark = _marks([*first]), dict(zip(_marks([*second]), second.values(), strict=True))
    if len(first) == len(second) == len(by_mark) and set(marks) == set(by_mark):
        return np.array([by_mark[mark].values for mark in marks])
    if not _agree_in_order([*first], [*second]):
        lone = next(
            x for x in (first | second).values() if (x.state in first) != (x.state in second)
        )
        raise InputError(
            f"The tables disagree: {lone.source} has the {lone.part} of the state {lone.state!r}, "
            "but its other part is missing. Expected the same states in both."
        )
    return np.array([x.values for x in second.values()])


def _complex(records: list[Record], loss_db: float | None) -> tuple[list[Record], HostArray]:
    """A record for each state, and the complex values (S, F)."""
    parts, source = _by_part(records), records[0].source
    known = (["complex"], ["magnitude", "phase"], ["real", "imaginary"], ["phase"])
    names = next((x for x in known if set(x) <= set(parts)), None)
    if names is None or (names == ["phase"] and len(parts) > 1):
        raise InputError(
            f"{source} gives only {' and '.join(parts)} data; expected one table of magnitudes and "
            "one of phases, or real and imaginary parts. Name both files, or their folder."
        )
    first = parts[names[0]]
    if stray := [x for x in records if x.part not in names and x.state not in first]:
        raise InputError(f"{stray[0].source} and {source} hold different quantities; expected one.")
    if loss_db is not None and names != ["phase"]:
        raise InputError(
            f"--cell-loss-db (loss_db) is given, but {source} has its own loss. Leave it out."
        )
    values = np.array([x.values for x in first.values()])
    if names == ["phase"]:
        if loss_db is None:
            warn(
                f"{source} holds phases alone, so the cell is taken as lossless. Give its loss "
                "with --cell-loss-db (loss_db)."
            )
        values = amplitude_of(loss_db or 0.0) * np.exp(1j * values)
    elif len(names) == 2:
        other = _paired(first, parts[names[1]])
        values = values * np.exp(1j * other) if "phase" in names else values + 1j * other
    return list(first.values()), values


def _reference(states: list[Record], role: str, name: str) -> int:
    for index, x in enumerate(states):
        if name.lower() == x.state.lower():
            return index
    found = [i for i, x in enumerate(states) if name in (x.source.name, str(x.source))]
    if len(found) != 1:
        held = ", ".join(sorted((x.state for x in states), key=lambda x: x[:1].isdigit())[:12])
        raise InputError(f"{role} is {name!r}; expected one of the cell's sweeps, such as {held}.")
    return found[0]


def _warn_of_references(states: list[Record]) -> None:
    names = [x.state for x in states]
    odd = [x for x in names if _REFERENCE.search(x)]
    if not 0 < len(odd) < len(names):
        odd = [x for x in names if x and not re.search(r"\d", x)]
        odd = odd if 2 * len(odd) < len(names) else []
    if odd:
        warn(
            f"{', '.join(odd)}: taken as states of the cell, but named unlike the rest. Remove "
            "reference sweeps, or name them with --cell-metal and --cell-empty (metal, empty)."
        )


def interpret(
    records: list[Record],
    parameter: str | None,
    loss_db: float | None,
    metal: str | None,
    empty: str | None,
) -> States:
    """With references, each state is `−(S − S_empty) / (S_metal − S_empty)`."""
    parameter = _chosen(records, parameter)
    states, values = _complex([x for x in records if x.parameter in (parameter, "")], loss_db)
    if metal is not None:
        plate = _reference(states, "metal", metal)
        fixture = None if empty is None else _reference(states, "empty", empty)
        background = 0 if fixture is None else values[fixture]
        if np.any(values[plate] == background):
            raise InputError(f"The sweep {metal!r} equals the empty one; expected a metal plate's.")
        kept = [i for i in range(len(states)) if i not in (plate, fixture)]
        if not kept:
            raise InputError(f"{states[0].source} holds only references; expected states too.")
        values = -(values[kept] - background) / (values[plate] - background)
        states = [states[i] for i in kept]
    elif empty is not None:
        raise InputError("--cell-empty (empty) needs --cell-metal (metal), which sets the scale.")
    _warn_of_references(states)
    if parameter:
        _log.info("The cell's %d states are %s.", len(states), parameter.upper())
    return States(values.T, states[0].frequencies_hz, [x.state for x in states], parameter)
