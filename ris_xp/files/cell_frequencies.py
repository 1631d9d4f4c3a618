"""The frequencies that go with a cell's array: which variable holds them, and in which unit."""

import math
import re

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, format_band
from ris_xp.files.cell_headers import column_of
from ris_xp.files.cell_labels import shared_count
from ris_xp.files.cell_records import warn
from ris_xp.files.formats.variables import HERTZ, Variable

_PLAIN_NAME = re.compile(r"(f|freqs?|frequency|frequencies)_?([tgmk]?hz)?|f[a-z]*_?thz")
_LIKELY_NAME = re.compile(
    r"^f(\d*$|_|vec|axis|list|range|sweep|grid|[tgmk]?hz)|fre?q|^tones?(_|$)|(?<![\d_])_?[tgmk]hz$"
    r"|(^|_)hz$|^[tgmk]hz$"
)
_RESONANCES = re.compile(r"(^|_)(f_?|freq)?res(onan\w+)?(_|$)")  # One for each state: no sweep.
_LEAST_HERTZ = 1e6  # Smaller numbers are in some larger unit.
_SURELY_HERTZ = 1e8  # No bias or size of a cell is so large.


def _field(variable: Variable) -> str:
    return variable.name.rpartition(".")[2].lower()


def _lengths(variable: Variable) -> list[int]:
    return [length for length in variable.shape if length > 1]


def _axis(variable: Variable) -> HostArray | None:
    """The real numbers of a vector, or of a matrix that repeats one in each row or column."""
    if variable.problem or len(_lengths(variable)) > 2 or 0 in variable.shape:
        return None
    values = np.atleast_1d(np.squeeze(variable.load()))
    if values.dtype.kind not in "iufc" or np.any(values.imag):
        return None
    values = values.real.astype(float)
    if values.ndim == 1:
        return values
    return next((rows[0] for rows in (values, values.T) if np.all(rows == rows[0])), None)


def _is_sweep(variable: Variable, least: float = 0.0) -> bool:
    """Whether the variable's numbers rise or fall throughout, and none is below `least`."""
    values = _axis(variable)
    if values is None or len(values) < 2 or values.min() < least:
        return False
    steps = np.diff(values)
    return bool(np.all(steps > 0) or np.all(steps < 0))


def holds_frequencies(variable: Variable) -> bool:
    """Whether its name says so plainly, or its name suggests it and its numbers are a sweep."""
    name = _field(variable)
    if _PLAIN_NAME.fullmatch(name):
        return not variable.problem
    is_data = column_of(name).part not in ("label", "frequency")
    return not is_data and bool(_LIKELY_NAME.search(name)) and _is_sweep(variable)


def _named_unit(variable: Variable) -> str:
    match = re.search(r"(?<!\d)[tgmk]hz|(?<![\dtgmk])hz", _field(variable))
    return match[0] if match else ""


def _closeness(variable: Variable, array: Variable) -> tuple[int, int]:
    """How many structs the two share, and then how many words, as f_on and s11_on share one."""
    structs = [x.name.split(".")[:-1] for x in (variable, array)]
    words = [set(_field(x).split("_")) for x in (variable, array)]
    return shared_count(structs), len(words[0] & words[1])


def _are_one_sweep(variables: list[Variable]) -> bool:
    """Whether all hold the same frequencies, in whichever units."""
    first, *others = (np.asarray(_axis(x)) for x in variables)
    scales = [1e3**power for power in range(-4, 5)]
    return all(
        other.shape == first.shape and any(np.allclose(other * x, first, atol=0) for x in scales)
        for other in others
    )


def frequencies_beside(array: Variable, variables: dict[str, Variable]) -> Variable | None:
    """The variable that holds the frequencies of the array's rows or columns, or of all of it."""
    lengths = _lengths(array)
    others = [x for x in variables.values() if x.name != array.name]
    others = [x for x in others if not _RESONANCES.search(_field(x))]
    named = [x for x in others if holds_frequencies(x)]
    axes = [(x, values) for x in named if (values := _axis(x)) is not None]
    fitting = [x for x, values in axes if len(values) in lengths]
    if fitting:
        closest = max(_closeness(x, array) for x in fitting)
        fitting = [x for x in fitting if _closeness(x, array) == closest]
        fitting = [x for x in fitting if _PLAIN_NAME.fullmatch(_field(x))] or fitting
        if not _are_one_sweep(fitting):
            raise InputError(
                f"{array} fits the frequencies of {' and '.join(x.name for x in fitting)}. Name "
                f"the right ones as a source too, as in {fitting[0]}."
            )
        return max(fitting, key=lambda x: bool(_named_unit(x)))
    for x in others:
        if math.prod(x.shape) in lengths and _is_sweep(x, _SURELY_HERTZ):
            raise InputError(
                f"{array} seems to run over the frequencies in {x.name}. If so, name {x} as the "
                "first source, with --cell-columns hz (columns). If not, save the array alone."
            )
    single = [x for x, values in axes if len(values) == 1]
    if len(single) == 1 and len(lengths) < 2:
        return single[0]
    if len(lengths) == 1 and (sweeps := [x for x, values in axes if len(values) > 1]):
        warn(
            f"{array} is taken as {lengths[0]} states, since it is not as long as "
            f"{sweeps[0].name}. If it is one state's sweep, save it with its own frequencies."
        )
    return None


def _guessed_unit(variable: Variable, values: HostArray, wanted_hz: HostArray | None) -> str:
    """The one unit in which the frequencies contain those that are wanted."""
    units = [
        unit
        for unit, scale in HERTZ.items()
        if wanted_hz is not None
        and values.min() * scale * (1 - 1e-9) <= wanted_hz.min()
        and wanted_hz.max() <= values.max() * scale * (1 + 1e-9)
    ]
    if wanted_hz is None or len(units) != 1:
        raise InputError(
            f"{variable} runs from {values.min():g} to {values.max():g}, and its name does not "
            "settle its unit. Give thz, ghz, mhz, khz or hz as --cell-columns (columns)."
        )
    warn(
        f"{variable} is taken as {format_band(values * HERTZ[units[0]])}, since no other unit "
        f"contains {format_band(wanted_hz)}. Say so with --cell-columns {units[0]} (columns)."
    )
    return units[0]


def in_hertz(variable: Variable, given_unit: str, wanted_hz: HostArray | None) -> HostArray:
    """The variable's frequencies. The unit is the one given, named, or evident from their size."""
    values = _axis(variable)
    if values is None or not np.all(np.isfinite(values)) or values.min() < 0:
        raise InputError(f"{variable} must be a vector of finite frequencies, none negative.")
    if len(np.unique(values)) < len(values):
        raise InputError(f"{variable} repeats a frequency; expected each once.")
    named_unit = _named_unit(variable)
    if given_unit and named_unit and given_unit != named_unit:
        raise InputError(
            f"columns says {given_unit}, but the name of {variable} says {named_unit}. Correct one."
        )
    unit = given_unit or named_unit
    if not unit:
        unit = "hz" if values.max() >= _LEAST_HERTZ else _guessed_unit(variable, values, wanted_hz)
    return values * HERTZ[unit]
