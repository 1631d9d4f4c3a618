"""A cell's arrays as records: complex states, or their magnitudes and phases."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ris_xp.errors import InputError
from ris_xp.files.cell_headers import PARTS, column_of, converted
from ris_xp.files.cell_records import Record, warn
from ris_xp.files.formats.containers import open_variables
from ris_xp.files.formats.variables import HERTZ, Variable, frequency_vector, named, pick


def _picked(path: Path, variables: dict[str, Variable], name: str | None) -> list[Variable]:
    options = {k: v for k, v in variables.items() if not re.match("f$|f_thz|freq|label", k.lower())}
    names = name.split("+") if name else [] if named(variables, "states") else list(options)
    pair = [x for x in names if column_of(x).part in ("magnitude", "phase")]
    if sorted(column_of(x).part for x in pair) == ["magnitude", "phase"]:
        return [pick(path, variables, x, "states") for x in pair]
    return [pick(path, variables if name else options, name, "states")]


def _records(variables: dict[str, Variable], array: Variable, unit: str) -> Iterator[Record]:
    values = np.atleast_2d(np.squeeze(array.numbers()))
    lengths = values.shape if len(values) > 1 else (1,)
    terahertz = [v for k, v in variables.items() if re.fullmatch(r"f[a-z]*_?thz", k.lower())]
    frequencies = frequency_vector(variables, lengths)
    if frequencies is None and terahertz and np.prod(terahertz[0].shape) in lengths:
        frequencies = terahertz[0].numbers().real.ravel() * HERTZ["thz"]
    if values.ndim > 2 or (len(values) > 1 and frequencies is None):
        raise InputError(
            f"{array} has shape {array.shape}; expected S states, or (F, S) beside a vector "
            "frequencies_hz."
        )
    if frequencies is None or len(frequencies) == len(values):
        values = values.T
    column = column_of(array.name)
    if unit and (np.iscomplexobj(values) or PARTS[unit] in ("frequency", "label", "skip")):
        raise InputError(f"columns calls {array} {unit}; expected real magnitudes or phases.")
    if not unit and not np.iscomplexobj(values) and column.part != "label":
        unit = column.unit
        if not unit and column.part == "phase" and abs(values).max() > 4 * np.pi:
            unit = "deg"
        elif not unit and column.part == "phase":
            warn(f"{array} is taken as radians. Say deg or rad with --cell-columns (columns).")
            unit = "rad"
    values = converted(str(array), unit, values)
    labels = named(variables, "labels")
    names = [str(x).strip() for x in labels.load().flat] if labels else []
    if names and not len(set(names)) == len(names) == len(values):
        raise InputError(f"{labels} must have a different entry for each of {len(values)} states.")
    for index, row in enumerate(values):
        state = names[index] if names else f"#{index}"
        yield Record(array.path, state, "", PARTS.get(unit, "complex"), frequencies, row)


def array_records(sources: list[tuple[Path, str | None]], units: list[str]) -> list[Record]:
    """`units` says what each array is, or is empty."""
    records: list[Record] = []
    count = 0
    for path, name in sources:
        with open_variables(path) as variables:
            for array in _picked(path, variables, name):
                records += _records(variables, array, units[count] if count < len(units) else "")
                count += 1
    if units and len(units) != count:
        raise InputError(f"columns names {len(units)} arrays, but the cell has {count}.")
    if count == 1 and records[0].part in ("magnitude", "real"):  # A cell without phases
        return [x._replace(part="complex") for x in records]
    return records
