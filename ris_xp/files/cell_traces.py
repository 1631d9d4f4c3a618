"""Turns the traces that were read from a cell's files into its complex states.

A trace is one part, such as the magnitude, of one S parameter of one state, over frequency. Every
kind of source is first reduced to traces. This module then chooses the S parameter, joins its
parts, and normalises by any reference sweeps. There are S states and F frequencies.
"""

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
# The name of a sweep that is likely to be a reference, such as "metal_plate" or "no-dut".
_REFERENCE = re.compile(
    r"(?i)(?<![a-z])(metal\w*|pec|plate|empty|no[-_ ]?dut|air|background|ref(erence)?|thru|cal)"
    r"(?![a-z])"
)
_NUMBER = re.compile(r"-?\d+\.?\d*")  # Such as 3 or -1.5.
_NUMBER_OR_WORD = re.compile(rf"({_NUMBER.pattern})|([^\W\d_]+)")  # "bias-1.5V" has three.
# The sets of parts that make up a complex value, the preferred one first.
_COMPLETE_PARTS = (["complex"], ["magnitude", "phase"], ["real", "imaginary"], ["phase"])
_MOST_LISTED_PARAMETERS = 16  # A message lists no more than these.
_MOST_LISTED_STATES = 12

_Mark = tuple[float | str, ...]
"""The numbers and words that tell one state's name from the others."""


class CellTrace(NamedTuple):
    """One part of one S parameter of one state, at each of F frequencies."""

    source: Path
    state: str
    parameter: str  # "" if the source does not say
    part: str  # "complex", "magnitude" (linear), "phase" (radians), "real" or "imaginary"
    frequencies_hz: HostArray | None  # (F,)
    values: HostArray  # (F,)


class States(NamedTuple):
    """The complex values of a cell's states, and the S parameter that they were taken from."""

    values: HostArray  # (F, S)
    frequencies_hz: HostArray | None
    names: list[str]
    parameter: str


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)


def _levels(traces: list[CellTrace]) -> dict[str, float]:
    """Return the mean size of each S parameter. One that has only phases counts as 1."""
    sizes: dict[str, list[float]] = {trace.parameter: [] for trace in traces if trace.parameter}
    for trace in traces:
        if trace.parameter and trace.part != "phase":
            sizes[trace.parameter].append(float(abs(trace.values).mean()))
    return {name: float(np.mean(size or [1])) for name, size in sizes.items()}


def _chosen_parameter(traces: list[CellTrace], wanted: str | None) -> str:
    """Choose the S parameter that is the cell. Returns "" if the traces name none."""
    levels = _levels(traces)
    source = traces[0].source
    listed = ", ".join(list(levels)[:_MOST_LISTED_PARAMETERS])
    if not levels and wanted is not None:
        raise InputError(f"parameter is given, but {source} names no S parameter. Leave it out.")
    if len(levels) > 1 and not all(trace.parameter for trace in traces):
        raise InputError(f"{source} holds {listed}, and data that names none. Name it in each.")
    if wanted is not None:
        name = parameter_name(wanted)
        if name not in levels:
            raise InputError(f"parameter is {wanted!r}, but {source} holds only {listed}.")
        if not levels[name]:
            raise InputError(f"parameter is {wanted!r}, but {source} has no transmission there.")
        return name
    if len(levels) < 2:
        return next(iter(levels), "")
    best, second = sorted(levels, key=lambda name: -levels[name])[:2]
    is_two_port = len(levels) == 4 and touchstone.SUFFIX.fullmatch(source.suffix)
    if is_two_port:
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


def _tones(trace: CellTrace) -> HostArray:
    """Return the trace's frequencies. A trace without any counts as being at 0 Hz."""
    return np.zeros(1) if trace.frequencies_hz is None else trace.frequencies_hz


def _sweep_in_words(trace: CellTrace) -> str:
    tones = _tones(trace)
    return (
        f"{trace.source} has {len(tones)} from {tones[0]:g} to {tones[-1]:g} Hz for the state "
        f"{trace.state!r}"
    )


def _by_part(traces: list[CellTrace]) -> dict[str, dict[str, CellTrace]]:
    """Group the traces by part and then by state. All must have the same frequencies."""
    parts: dict[str, dict[str, CellTrace]] = {}
    expected = _tones(traces[0])
    for trace in traces:
        tones = _tones(trace)
        if tones.shape != expected.shape or not np.allclose(tones, expected, rtol=1e-6, atol=0):
            raise InputError(
                f"The frequencies disagree: {_sweep_in_words(trace)}, but "
                f"{_sweep_in_words(traces[0])}. Expected one sweep for all."
            )
        by_state = parts.setdefault(trace.part, {})
        if trace.state in by_state:
            raise InputError(
                f"{trace.source} repeats the {trace.part} data of the state {trace.state!r}."
            )
        by_state[trace.state] = trace
    return parts


def _marks(names: list[str]) -> list[_Mark]:
    """Return each name's mark: its numbers and words, less those that all the names have.

    The marks of "mag bias 1" and "mag bias 2" are (1.0,) and (2.0,).
    """
    contents = []
    for name in names:
        pieces = _NUMBER_OR_WORD.findall(name)
        contents.append(Counter(word or float(number) for number, word in pieces))
    shared = reduce(operator.and_, contents)
    return [tuple((content - shared).elements()) for content in contents]


def _last_numbers(names: list[str]) -> list[str | None]:
    """Return the last number in each name as it is written, or None for a name without one."""
    numbers_by_name = [_NUMBER.findall(name) for name in names]
    return [numbers[-1] if numbers else None for numbers in numbers_by_name]


def _have_different_numbers(one: _Mark, other: _Mark) -> bool:
    """Tell whether both marks have numbers, and these are not the same."""
    numbers = [piece for piece in one if isinstance(piece, float)]
    other_numbers = [piece for piece in other if isinstance(piece, float)]
    return bool(numbers and other_numbers) and numbers != other_numbers


def _agree_in_order(first: list[str], second: list[str]) -> bool:
    """Tell whether two lists of names may stand for the same states in the same order.

    One list names the states of one part, such as the magnitudes, and the other those of the
    other part. Their words may differ, as long as nothing speaks against pairing them by position.
    """
    # The names at each position must end on the same number, and so the lists are equally long.
    # The first position is exempt here. Only its marks are compared, below.
    if _last_numbers(first[1:]) != _last_numbers(second[1:]):
        return False

    # Lists that share several names are named in one way, so a name that differs is another state.
    shared_names = set(first) & set(second)
    if len(shared_names) > 1:
        return False

    first_marks = _marks(first)
    second_marks = _marks(second)
    for one, other in zip(first_marks, second_marks, strict=True):
        if _have_different_numbers(one, other):  # Such as "1 V" beside "2 V".
            return False
        marks_differ = bool(one and other) and one != other
        has_partner_elsewhere = one in second_marks or other in first_marks
        if marks_differ and has_partner_elsewhere:  # Such as "on, off" beside "off, open".
            return False
    return True


def _paired(first: dict[str, CellTrace], second: dict[str, CellTrace]) -> HostArray:
    """Return the values (S, F) of the second part, in the order of the first part's states.

    States are matched by their names, or else by their marks, or else by their positions.
    """
    if set(first) == set(second):
        return np.array([second[name].values for name in first])

    first_marks = _marks(list(first))
    second_by_mark = dict(zip(_marks(list(second)), second.values(), strict=True))
    if len(first) == len(second) == len(second_by_mark) and set(first_marks) == set(second_by_mark):
        return np.array([second_by_mark[mark].values for mark in first_marks])

    if not _agree_in_order(list(first), list(second)):
        unpaired = set(first) ^ set(second)
        lone = next(trace for trace in (first | second).values() if trace.state in unpaired)
        raise InputError(
            f"The tables disagree: {lone.source} has the {lone.part} of the state {lone.state!r}, "
            "but its other part is missing. Expected the same states in both."
        )
    return np.array([trace.values for trace in second.values()])


def _join_parts(
    traces: list[CellTrace], loss_db: float | None
) -> tuple[list[CellTrace], HostArray]:
    """Join the parts of each state. Returns one trace for each, and the complex values (S, F)."""
    parts = _by_part(traces)
    source = traces[0].source
    used = next((names for names in _COMPLETE_PARTS if set(names) <= set(parts)), None)
    has_only_phases = used == ["phase"]
    if used is None or (has_only_phases and len(parts) > 1):
        raise InputError(
            f"{source} gives only {' and '.join(parts)} data; expected one table of magnitudes and "
            "one of phases, or real and imaginary parts. Name both files, or their folder."
        )
    first = parts[used[0]]
    for trace in traces:
        if trace.part not in used and trace.state not in first:
            raise InputError(
                f"{trace.source} and {source} hold different quantities; expected one."
            )
    if loss_db is not None and not has_only_phases:
        raise InputError(
            f"--cell-loss-db (loss_db) is given, but {source} has its own loss. Leave it out."
        )

    values = np.array([trace.values for trace in first.values()])
    if has_only_phases:
        if loss_db is None:
            warn(
                f"{source} holds phases alone, so the cell is taken as lossless. Give its loss "
                "with --cell-loss-db (loss_db)."
            )
        values = amplitude_of(loss_db or 0.0) * np.exp(1j * values)
    elif used == ["magnitude", "phase"]:
        values = values * np.exp(1j * _paired(first, parts["phase"]))
    elif used == ["real", "imaginary"]:
        values = values + 1j * _paired(first, parts["imaginary"])
    return list(first.values()), values


def _index_of_reference(states: list[CellTrace], role: str, name: str) -> int:
    """Find the sweep that the user named, by its state or its file, as "metal" or "empty"."""
    for index, trace in enumerate(states):
        if name.lower() == trace.state.lower():
            return index
    in_file = [
        index
        for index, trace in enumerate(states)
        if name in (trace.source.name, str(trace.source))
    ]
    if len(in_file) != 1:
        # A reference is seldom named by a number, so such names are listed last.
        names = sorted((trace.state for trace in states), key=lambda state: state[:1].isdigit())
        held = ", ".join(names[:_MOST_LISTED_STATES])
        raise InputError(f"{role} is {name!r}; expected one of the cell's sweeps, such as {held}.")
    return in_file[0]


def _normalised(
    states: list[CellTrace], values: HostArray, metal: str, empty: str | None
) -> tuple[list[CellTrace], HostArray]:
    """Take the references out of the states and their values (S, F), and normalise the rest."""
    plate = _index_of_reference(states, "metal", metal)
    fixture = None if empty is None else _index_of_reference(states, "empty", empty)
    background = 0 if fixture is None else values[fixture]
    if np.any(values[plate] == background):
        raise InputError(f"The sweep {metal!r} equals the empty one; expected a metal plate's.")
    kept = [index for index in range(len(states)) if index not in (plate, fixture)]
    if not kept:
        raise InputError(f"{states[0].source} holds only references; expected states too.")
    normalised = -(values[kept] - background) / (values[plate] - background)
    return [states[index] for index in kept], normalised


def _warn_of_references(states: list[CellTrace]) -> None:
    """Warn of states that are named like references, or that lack the number which most have."""
    names = [trace.state for trace in states]
    odd = [name for name in names if _REFERENCE.search(name)]
    if not 0 < len(odd) < len(names):
        unnumbered = [name for name in names if name and not re.search(r"\d", name)]
        odd = unnumbered if 2 * len(unnumbered) < len(names) else []
    if odd:
        warn(
            f"{', '.join(odd)}: taken as states of the cell, but named unlike the rest. Remove "
            "reference sweeps, or name them with --cell-metal and --cell-empty (metal, empty)."
        )


def interpret(
    traces: list[CellTrace],
    parameter: str | None,
    loss_db: float | None,
    metal: str | None,
    empty: str | None,
) -> States:
    """Make the cell's states from its traces. The options are those of `load_cell`.

    With reference sweeps, each state is `−(S − S_empty) / (S_metal − S_empty)`.
    """
    parameter = _chosen_parameter(traces, parameter)
    chosen = [trace for trace in traces if trace.parameter in (parameter, "")]
    states, values = _join_parts(chosen, loss_db)
    if metal is not None:
        states, values = _normalised(states, values, metal, empty)
    elif empty is not None:
        raise InputError("--cell-empty (empty) needs --cell-metal (metal), which sets the scale.")
    _warn_of_references(states)
    if parameter:
        _log.info("The cell's %d states are %s.", len(states), parameter.upper())
    names = [trace.state for trace in states]
    return States(values.T, states[0].frequencies_hz, names, parameter)
