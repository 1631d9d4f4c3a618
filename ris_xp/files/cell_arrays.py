"""A cell's arrays as records: complex states, or their magnitudes and phases.

An array holds all the states, or else the sweep of one state over frequency.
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
from ris_xp.files.cell_records import Record, warn
from ris_xp.files.formats.containers import open_variables
from ris_xp.files.formats.variables import HERTZ, Variable, candidates, listing, named, pick


class _Source(NamedTuple):
    """An array, and all the variables of its file."""

    array: Variable
    variables: dict[str, Variable]


class _Data(NamedTuple):
    """The numbers of an array, with a row for each state."""

    source: _Source
    part: str
    frequencies_hz: HostArray | None
    rows: HostArray


def _spaced(name: str) -> str:
    """The name with its words apart, where they are joined as in phaseOn or s11on."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])(?!(?<=d)B)|(?<=[sS]\d\d)(?=[a-zA-Z])", "_", name)


def _picked(path: Path, variables: dict[str, Variable], name: str | None) -> list[Variable]:
    options = {
        key: variable
        for key, variable in variables.items()
        if not name
        and not re.match("f$|f_thz|freq|label", key.lower())
        and not holds_frequencies(variable)
    }
    names = name.split("+") if name else [] if named(variables, "states") else list(options)
    pair = [x for x in names if column_of(x).part in ("magnitude", "phase")]
    if sorted(column_of(x).part for x in pair) == ["magnitude", "phase"]:
        return [pick(path, variables, x, "states") for x in pair]
    try:
        return [pick(path, variables if name else options, name, "states")]
    except InputError as error:
        if name or len(candidates(options)) < 2:
            raise
        raise InputError(
            f"{error} If each array is the sweep of one state, name them all in that way."
        ) from None


def _without_frequencies(
    sources: list[_Source], units: list[str]
) -> tuple[list[_Source], Variable | None]:
    """The sources of data, and the source that its name or its unit marks as the frequencies."""
    places = [index for index, x in enumerate(sources) if holds_frequencies(x.array)]
    if not places:
        places = [index for index, unit in enumerate(units[: len(sources)]) if unit in HERTZ]
        is_extra = len(sources) >= max(len(units), 2)
        places = [i for i in places if is_extra and _may_be_frequencies(sources[i].array)]
    if not places:
        return sources, None
    if len(places) > 1 or len(sources) == 1:
        raise InputError(
            f"{sources[places[-1]].array} holds frequencies; expected the arrays of the states, "
            "and at most one vector of frequencies."
        )
    return [x for i, x in enumerate(sources) if i != places[0]], sources[places[0]].array


def _may_be_frequencies(array: Variable) -> bool:
    is_data = column_of(array.name).part not in ("label", "frequency")
    return not is_data and not np.iscomplexobj(array.numbers())


def _rows(source: _Source, frequencies: HostArray | None) -> HostArray:
    """The array as (S, F). A vector that is as long as the frequencies is one state."""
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
    """Whether each entry of a struct array has a vector of frequencies."""
    shape = source.array.shape
    return any(x.shape == shape and holds_frequencies(x) for x in source.variables.values())


def _converted(array: Variable, values: HostArray, unit: str) -> tuple[str, HostArray]:
    """The part that the array holds, and its values as linear amplitudes or radians."""
    column = column_of(_spaced(array.name))
    if unit and (np.iscomplexobj(values) or PARTS[unit] in ("label", "skip")):
        raise InputError(f"columns calls {array} {unit}; expected real magnitudes or phases.")
    if not unit and not np.iscomplexobj(values) and column.part not in ("label", "frequency"):
        unit = column.unit
        if not unit and column.part == "phase" and abs(values).max() > 4 * np.pi:
            unit = "deg"
        elif not unit and column.part == "phase":
            warn(f"{array} is taken as radians. Say deg or rad with --cell-columns (columns).")
            unit = "rad"
    return PARTS.get(unit, "complex"), converted(str(array), unit, values)


def _records_of_states(data: _Data) -> Iterator[Record]:
    labels = named(data.source.variables, "labels")
    names = [str(x).strip() for x in labels.load().flat] if labels else []
    count = len(data.rows)
    if names and not len(set(names)) == len(names) == count:
        raise InputError(f"{labels} must have a different entry for each of {count} states.")
    for index, row in enumerate(data.rows):
        state = names[index] if names else f"#{index}"
        yield Record(data.source.array.path, state, "", data.part, data.frequencies_hz, row)


def _records_of_sweeps(sweeps: list[_Data]) -> Iterator[Record]:
    """A record for each array. Its state is named after its file, itself, or both."""
    arrays = [x.source.array for x in sweeps]
    files = [x.path.stem for x in arrays]
    if len(set(files)) < len({x.path for x in arrays}):
        files = [f"{x.path.parent.name} {x.path.stem}" for x in arrays]
    parameters = [column_of(_spaced(x.name)).parameter for x in arrays]
    if any("0" in x for x in parameters):  # Ports count from 1, so s00 and s01 are bits.
        parameters = [""] * len(arrays)
    for data, array, file, parameter in zip(sweeps, arrays, files, parameters, strict=True):
        words = [file] if len(set(files)) > 1 else []
        if not words or len({x.name for x in arrays}) > 1:
            words.append(array.name)
        state = " ".join(words)
        if data.part != "complex":
            state = without_quantity(_spaced(state).lower())
        yield Record(array.path, state, parameter, data.part, data.frequencies_hz, data.rows[0])


def _records(found: list[_Data]) -> list[Record]:
    first = found[0]
    if all(len(x.rows) == 1 for x in found):
        if len({x.part for x in found}) == len(found) and first.rows.size > 1:
            raise InputError(
                f"{first.source.array} runs over {first.rows.size} frequencies, so it is the sweep "
                "of one state. Name an array for each state, or give a table (F, S). If its "
                "entries are states, save it without the frequencies."
            )
        return list(_records_of_sweeps(found))
    for index, data in enumerate(found):
        if earlier := [x for x in found[:index] if x.part == data.part]:
            if named(data.source.variables, "labels"):  # They tell the files' states apart.
                continue
            raise InputError(
                f"{earlier[0].source.array} and {data.source.array} cannot both hold the states. "
                "If each is one state's sweep, save a vector frequencies_hz of its length with it, "
                "or name the frequencies as the first source, with --cell-columns hz (columns)."
            )
    return [record for data in found for record in _records_of_states(data)]


def _read(sources: list[_Source], units: list[str], wanted_hz: HostArray | None) -> list[_Data]:
    sources, given_axis = _without_frequencies(sources, units)
    frequency_units = [unit for unit in units if unit in HERTZ]
    data_units = [unit for unit in units if unit not in HERTZ] or [""] * len(sources)
    if len(frequency_units) > 1:
        raise InputError("columns names several units of frequency; expected one for all arrays.")
    if len(data_units) != len(sources):
        raise InputError(
            f"columns names {len(data_units)} arrays, but the cell has {len(sources)}."
        )
    hertz: dict[str, HostArray] = {}
    found = []
    for source, unit in zip(sources, data_units, strict=True):
        axis = given_axis or frequencies_beside(*source)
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


def array_records(
    files: list[tuple[Path, str | None]], units: list[str], wanted_hz: HostArray | None
) -> tuple[list[Record], bool]:
    """The records, and whether each state is an array of its own.

    `units` says what each array is, what the frequencies are in, both or neither. The frequencies
    that are wanted may settle the unit of the file's.
    """
    with ExitStack() as stack:
        opened: dict[Path, dict[str, Variable]] = {}
        sources = []
        for path, name in files:
            if path not in opened:
                opened[path] = stack.enter_context(open_variables(path))
            sources += [_Source(x, opened[path]) for x in _picked(path, opened[path], name)]
        found = _read(sources, units, wanted_hz)
        records = _records(found)
    if len(found) == 1 and records[0].part in ("magnitude", "real"):  # A cell without phases
        records = [x._replace(part="complex") for x in records]
    return records, all(len(x.rows) == 1 for x in found)
