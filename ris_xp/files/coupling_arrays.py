"""Read a coupling matrix from a file of arrays, which may hold one matrix for each frequency."""

import re
import warnings
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.axes import Reading, parse_axes
from ris_xp.files.formats import touchstone
from ris_xp.files.formats.variables import Variable, frequency_vector, pick

# The start of a name for an impedance or admittance: "Z", "z_ant", "Ymat", "Zaa" or "Z{2}".
_NAMED_LIKE_Z_OR_Y = re.compile(r"[zy]([_{]|$|mat|[a-z]{2}($|{))", re.IGNORECASE)
_AXES = ("row", "column", "tone")


def pick_matrices(
    path: Path, variables: dict[str, Variable], name: str | None, matrix: str | None
) -> Variable:
    """Find the variable with the matrices. `matrix` is "s", "z" or "y", if the user said which."""
    role = "s_aa" if matrix in (None, "s") else str(matrix)
    variable = pick(path, variables, name, role)
    if matrix is None and _NAMED_LIKE_Z_OR_Y.match(variable.short_name):
        raise InputError(
            f"{variable} is named like an impedance or admittance. Say what it holds with "
            "--matrix s, z or y (matrix)."
        )
    return variable


def _reading_of(variable: Variable, axes: str | None) -> Reading:
    """Decide which axes are the rows, the columns and the tones."""
    shape = variable.shape
    if axes is not None:
        reading = parse_axes("--surface-axes", axes, shape, _AXES)
    elif len(shape) == 3 and shape[0] != shape[1]:
        reading = Reading.of(shape, ("tone", "row", "column"))
    else:
        reading = Reading.of(shape, _AXES)
    size = reading.size("row")
    is_cube = shape == (size, size, size) and size != 1  # Any of its axes could be the tones.
    unclear = axes is None and (len(shape) not in (2, 3) or is_cube)
    if unclear or size != reading.size("column") or size > touchstone.MOST_PORTS:
        raise InputError(
            f"{variable} has shape {shape}; expected an M×M matrix, with M ≤ "
            f"{touchstone.MOST_PORTS}. Name its axes, as in --surface-axes row,column,tone, or "
            "take an index: row,column,0."
        )
    return reading


def matrix_at(
    variables: dict[str, Variable], variable: Variable, axes: str | None, frequency_hz: float | None
) -> HostArray:
    """Load the M×M matrix at one frequency. The frequencies are looked for among `variables`."""
    reading = _reading_of(variable, axes)
    tones = reading.size("tone")
    frequencies = None
    if tones > 1 or frequency_hz is not None:
        frequencies = frequency_vector(variables, [tones])
    index = 0
    if frequencies is not None:
        index = touchstone.frequency_index(variable.path, frequencies, frequency_hz)
    elif tones > 1:
        raise InputError(
            f"{variable} holds {tones} matrices, and no vector such as freq names their "
            "frequencies. Take one by its index, as in --surface-axes "
            f"{str(reading).replace('tone', '0')}."
        )
    elif frequency_hz is not None:
        message = (
            f"--frequency does not choose from {variable}: it is one matrix, and is used as it is."
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return np.asarray(reading.apply(variable.numbers(), _AXES)[..., index])
