"""Reads a cell's traces from arrays of complex states, or of their magnitudes and phases.

An array holds all the S states, or else the sweep of one state over F frequencies.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError
from ris_xp.files.cell_frequencies import frequencies_beside, holds_frequencies, in_hertz
from ris_xp.files.cell_headers import PARTS, column_of, converted, without_quantity
from ris_xp.files.cell_traces import CellTrace, warn
from ris_xp.files.formats.containers import open_variables
from ris_xp.files.formats.variables import HERTZ, Variable, candidates, listing, named, pick

# The places where two words are joined, as in phaseOn or s11on. The unit dB stays whole.
_JOINT = re.compile(r"(?<=[a-z]{2})(?=[A-Z])(?!(?<=d)B)|(?<=[sS]\d\d)(?=[a-zA-Z])")
_NOT_STATES = re.compile("f$|f_thz|freq|label")  # How the names of frequencies and labels start.
_MOST_RADIANS = 4 * np.pi  # Larger phases without a unit are taken as degrees.


class _Source(NamedTuple):
    """An array, and all the variables of its file."""

    array: Variable
    variables: dict[str, Variable]


class _Data(NamedTuple):
    """The numbers of an array, with a row for each state."""

    source: _Source
    part: str
    frequencies_hz: HostArray | None
    rows: HostArray  # (S, F)


def _spaced(name: str) -> str:
    """Put an underscore between joined words, so that phaseOn becomes phase_On."""
    return _JOINT.sub("_", name)


def _picked(path: Path, variables: dict[str, Variable], name: str | None) -> list[Variable]:
    """Pick a file's array of states, or its pair of magnitudes and phases.

    `name` is what the user wrote after the colon, such as "gamma" or "mag+phase".
    """
    if name:
        options = variables
        names = name.split("+")
    else:
        options = {
            key: variable
            for key, variable in variables.items()
            if not _NOT_STATES.match(key.lower()) and not holds_frequencies(variable)
        }
        names = [] if named(variables, "states") else list(options)
    pair = [key for key in names if column_of(key).part in ("magnitude", "phase")]
    if sorted(column_of(key).part for key in pair) == ["magnitude", "phase"]:
        return [pick(path, variables, key, "states") for key in pair]
    try:
        return [pick(path, options, name, "states")]
    except InputError as error:
        if name or len(candidates(options)) < 2:
            raise
        raise InputError(
            f"{error} If each array is the sweep of one state, name them all in that way."
        ) from None


def _without_frequencies(
    sources: list[_Source], units: list[str]
) -> tuple[list[_Source], Variable | None]:
    """Separate the sources of data from one that its name or its unit marks as the frequencies."""
    places = [index for index, source in enumerate(sources) if holds_frequencies(source.array)]
    # With fewer sources than units, a unit of frequency is that of a vector beside the arrays.
    if not places and len(sources) >= max(len(units), 2):
        places = [
            index
            for index, unit in enumerate(units)
            if unit in HERTZ and _may_be_frequencies(sources[index].array)
        ]
    if not places:
        return sources, None
    if len(places) > 1 or len(sources) == 1:
        raise InputError(
            f"{sources[places[-1]].array} holds frequencies; expected the arrays of the states, "
            "and at most one vector of frequencies."
        )
    (place,) = places
    return sources[:place] + sources[place + 1 :], sources[place].array


def _may_be_frequencies(array: Variable) -> bool:
    is_data = column_of(array.name).part not in ("label", "frequency")
    return not is_data and not np.iscomplexobj(array.numbers())


def _rows(source: _Source, frequencies: HostArray | None) -> HostArray:
    """Arrange the array as (S, F). A vector that is as long as the frequencies is one state."""
    array = source.array
    values = np.atleast_2d(np.squeeze(array.numbers()))
    tones = 1 if frequencies is None else len(frequencies)
    if values.ndim > 2 or tones not in values.shape:
        raise InputError(
            f"{array} has shape {array.shape}; expected S states, or (F, S) beside a vector "
            f"frequencies_hz of length F. The file holds {listing(source.variables.values())}."
        )
    # A square table has a row for each frequency, unless it was stacked from a cell for each state.
    is_stacked = array.cell_axes == 1 and values.shape[1] == tones and _has_own_sweeps(source)
    return values.T if len(values) == tones and not is_stacked else values


def _has_own_sweeps(source: _Source) -> bool:
    """Tell whether each entry of a struct array has a vector of frequencies."""
    return any(
        variable.shape == source.array.shape and holds_frequencies(variable)
        for variable in source.variables.values()
    )


def _converted(array: Variable, values: HostArray, unit: str) -> tuple[str, HostArray]:
    """Return the part that the array holds, and its values as linear amplitudes or radians."""
    column = column_of(_spaced(array.name))
    if unit and (np.iscomplexobj(values) or PARTS[unit] in ("label", "skip")):
        raise InputError(f"columns calls {array} {unit}; expected real magnitudes or phases.")
    if not unit and not np.iscomplexobj(values) and column.part not in ("label", "frequency"):
        unit = column.unit
        if not unit and column.part == "phase" and abs(values).max() > _MOST_RADIANS:
            unit = "deg"
        elif not unit and column.part == "phase":
            warn(f"{array} is taken as radians. Say deg or rad with --cell-columns (columns).")
            unit = "rad"
    return PARTS.get(unit, "complex"), converted(str(array), unit, values)


def _traces_of_states(data: _Data) -> Iterator[CellTrace]:
    """Yield a trace for each row. Without labels in the file, the states are #0, #1 and so on."""
    labels = named(data.source.variables, "labels")
    names = [str(label).strip() for label in labels.load().flat] if labels else []
    count = len(data.rows)
    if names and not len(set(names)) == len(names) == count:
        raise InputError(f"{labels} must have a different entry for each of {count} states.")
    for index, row in enumerate(data.rows):
        state = names[index] if names else f"#{index}"
        yield CellTrace(data.source.array.path, state, "", data.part, data.frequencies_hz, row)


def _traces_of_sweeps(sweeps: list[_Data]) -> Iterator[CellTrace]:
    """Yield a trace for each array. Its state is named after its file, itself, or both."""
    arrays = [data.source.array for data in sweeps]
    files = [array.path.stem for array in arrays]
    if len(set(files)) < len({array.path for array in arrays}):  # Only their folders differ.
        files = [f"{array.path.parent.name} {array.path.stem}" for array in arrays]
    files_differ = len(set(files)) > 1
    names_differ = len({array.name for array in arrays}) > 1

    parameters = [column_of(_spaced(array.name)).parameter for array in arrays]
    if any("0" in parameter for parameter in parameters):
        parameters = [""] * len(arrays)  # Ports count from 1, so s00 and s01 are bits.

    for data, array, file, parameter in zip(sweeps, arrays, files, parameters, strict=True):
        if files_differ and names_differ:
            state = f"{file} {array.name}"
        elif files_differ:
            state = file
        else:
            state = array.name
        if data.part != "complex":
            state = without_quantity(_spaced(state).lower())
        yield CellTrace(array.path, state, parameter, data.part, data.frequencies_hz, data.rows[0])


def _are_sweeps(found: list[_Data]) -> bool:
    """Tell whether each array holds just one state."""
    return all(len(data.rows) == 1 for data in found)


def _traces(found: list[_Data]) -> list[CellTrace]:
    first = found[0]
    if _are_sweeps(found):
        is_one_state = len({data.part for data in found}) == len(found)
        if is_one_state and first.rows.size > 1:
            raise InputError(
                f"{first.source.array} runs over {first.rows.size} frequencies, so it is the sweep "
                "of one state. Name an array for each state, or give a table (F, S). If its "
                "entries are states, save it without the frequencies."
            )
        return list(_traces_of_sweeps(found))
    for index, data in enumerate(found):
        earlier = [other for other in found[:index] if other.part == data.part]
        # Several arrays may hold the same part only if labels tell their states apart.
        if earlier and not named(data.source.variables, "labels"):
            raise InputError(
                f"{earlier[0].source.array} and {data.source.array} cannot both hold the states. "
                "If each is one state's sweep, save a vector frequencies_hz of its length with it, "
                "or name the frequencies as the first source, with --cell-columns hz (columns)."
            )
    return [trace for data in found for trace in _traces_of_states(data)]


def _read(sources: list[_Source], units: list[str], wanted_hz: HostArray | None) -> list[_Data]:
    """Load each array of data with its frequencies, and convert both from their units."""
    sources, given_axis = _without_frequencies(sources, units)
    frequency_units = [unit for unit in units if unit in HERTZ]
    data_units = [unit for unit in units if unit not in HERTZ] or [""] * len(sources)
    if len(frequency_units) > 1:
        raise InputError("columns names several units of frequency; expected one for all arrays.")
    if len(data_units) != len(sources):
        raise InputError(
            f"columns names {len(data_units)} arrays, but the cell has {len(sources)}."
        )
    hertz: dict[str, HostArray] = {}  # Each vector is converted once, so that it warns once.
    found = []
    for source, unit in zip(sources, data_units, strict=True):
        axis = given_axis or frequencies_beside(source.array, source.variables)
        if axis is None and frequency_units:
            raise InputError(
                f"columns says {frequency_units[0]}, but no frequencies fit {source.array}. Name "
                "their vector as the first source, or leave the unit out."
            )
        if axis is not None and str(axis) not in hertz:
            hertz[str(axis)] = in_hertz(axis, "".join(frequency_units), wanted_hz)
        frequencies = hertz.get(str(axis))
        part, rows = _converted(source.array, _rows(source, frequencies), unit)
        found.append(_Data(source, part, frequencies, rows))
    return found


def array_traces(
    files: list[tuple[Path, str | None]], units: list[str], wanted_hz: HostArray | None
) -> tuple[list[CellTrace], bool]:
    """Read the traces in these files, and tell whether each state is an array of its own.

    `units` says what each array is, what the frequencies are in, both or neither. The frequencies
    that are wanted may settle the unit of the file's.
    """
    with ExitStack() as stack:
        opened: dict[Path, dict[str, Variable]] = {}
        sources = []
        for path, name in files:
            if path not in opened:
                opened[path] = stack.enter_context(open_variables(path))
            variables = opened[path]
            sources += [_Source(array, variables) for array in _picked(path, variables, name)]
        found = _read(sources, units, wanted_hz)
        traces = _traces(found)
    if len(found) == 1 and traces[0].part in ("magnitude", "real"):  # A cell without phases
        traces = [trace._replace(part="complex") for trace in traces]
    return traces, _are_sweeps(found)
