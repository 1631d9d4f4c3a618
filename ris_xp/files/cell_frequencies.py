"""Finds the frequencies that go with a cell's array: the variable that holds them, and its unit."""

import math
import re

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, format_band
from ris_xp.files.cell_headers import column_of
from ris_xp.files.cell_labels import shared_count
from ris_xp.files.cell_traces import warn
from ris_xp.files.formats.variables import HERTZ, Variable

# A name that surely means frequencies, such as f, freq_ghz or frequencies.
_PLAIN_NAME = re.compile(r"(f|freqs?|frequency|frequencies)_?([tgmk]?hz)?|f[a-z]*_?thz")
# A name that means frequencies if its numbers are a sweep.
_LIKELY_NAME = re.compile(
    r"^f(\d*$|_|vec|axis|list|range|sweep|grid|[tgmk]?hz)"  # f1, f_on or fvec
    r"|fre?q"  # sim_frq
    r"|^tones?(_|$)"  # tones
    r"|(?<![\d_])_?[tgmk]hz$"  # band_ghz, but not cell_28ghz
    r"|(^|_)hz$|^[tgmk]hz$"  # x_hz or ghz
)
# A unit in a name, as in f_ghz. After a number, as in f_28ghz, it belongs to that number.
_UNIT_IN_NAME = re.compile(r"(?<!\d)[tgmk]hz|(?<![\dtgmk])hz")
# A name such as f_res or resonances. There is one for each state, so they are no sweep.
_RESONANCES = re.compile(r"(^|_)(f_?|freq)?res(onan\w+)?(_|$)")
_ROUNDING = 1e-9  # A frequency may lie outside a band by this fraction.
_LEAST_HERTZ = 1e6  # Smaller numbers are in some larger unit.
_SURELY_HERTZ = 1e8  # No bias or size of a cell is so large.


def _field(variable: Variable) -> str:
    """Return the variable's name in lower case, without the structs that it lies in."""
    return variable.name.rpartition(".")[2].lower()


def _lengths(variable: Variable) -> list[int]:
    """Return the lengths of the axes that have more than one entry."""
    return [length for length in variable.shape if length > 1]


def _axis(variable: Variable) -> HostArray | None:
    """Return the real numbers of a vector, or of a matrix that repeats one in each row or column.

    Anything else gives None.
    """
    if variable.problem or len(_lengths(variable)) > 2 or 0 in variable.shape:
        return None
    values = np.atleast_1d(np.squeeze(variable.load()))
    if values.dtype.kind not in "iufc" or np.any(values.imag):
        return None
    values = values.real.astype(float)
    if values.ndim == 1:
        return values
    for rows in (values, values.T):
        if np.all(rows == rows[0]):
            return np.asarray(rows[0])
    return None


def _is_sweep(variable: Variable, least: float = 0.0) -> bool:
    """Tell whether the variable's numbers rise or fall throughout, and none is below `least`."""
    values = _axis(variable)
    if values is None or len(values) < 2 or values.min() < least:
        return False
    steps = np.diff(values)
    return bool(np.all(steps > 0) or np.all(steps < 0))


def holds_frequencies(variable: Variable) -> bool:
    """Tell whether a variable's name means frequencies, or suggests them and it is a sweep."""
    name = _field(variable)
    if _PLAIN_NAME.fullmatch(name):
        return not variable.problem
    is_data = column_of(name).part not in ("label", "frequency")
    return not is_data and bool(_LIKELY_NAME.search(name)) and _is_sweep(variable)


def _named_unit(variable: Variable) -> str:
    match = _UNIT_IN_NAME.search(_field(variable))
    return match[0] if match else ""


def _closeness(variable: Variable, array: Variable) -> tuple[int, int]:
    """Count the structs that the two lie in together, and then the words that their names share.

    For example, f_on and s11_on share one word.
    """
    structs = [each.name.split(".")[:-1] for each in (variable, array)]
    shared_words = set(_field(variable).split("_")) & set(_field(array).split("_"))
    return shared_count(structs), len(shared_words)


def _are_one_sweep(variables: list[Variable]) -> bool:
    """Tell whether all the variables hold the same frequencies, in whichever units."""
    first, *others = [np.asarray(_axis(variable)) for variable in variables]
    scales = [1e3**power for power in range(-4, 5)]  # Hertz and terahertz are four steps apart.
    for other in others:
        if other.shape != first.shape:
            return False
        if not any(np.allclose(other * scale, first, atol=0) for scale in scales):
            return False
    return True


def _best_fit(array: Variable, fitting: list[Variable]) -> Variable:
    """Choose among vectors of frequencies that all have a length which fits the array."""
    greatest = max(_closeness(vector, array) for vector in fitting)
    closest = [vector for vector in fitting if _closeness(vector, array) == greatest]
    plainly_named = [vector for vector in closest if _PLAIN_NAME.fullmatch(_field(vector))]
    best = plainly_named or closest
    if not _are_one_sweep(best):
        names = " and ".join(vector.name for vector in best)
        raise InputError(
            f"{array} fits the frequencies of {names}. Name the right ones as a source too, as in "
            f"{best[0]}."
        )
    with_unit = [vector for vector in best if _named_unit(vector)]
    return (with_unit or best)[0]


def frequencies_beside(array: Variable, variables: dict[str, Variable]) -> Variable | None:
    """Find the variable with the frequencies of the array's rows or columns, or of all of it."""
    lengths = _lengths(array)
    others = [
        variable
        for variable in variables.values()
        if variable.name != array.name and not _RESONANCES.search(_field(variable))
    ]
    counted = []  # Each vector of frequencies, and how many it holds.
    for variable in others:
        values = _axis(variable) if holds_frequencies(variable) else None
        if values is not None:
            counted.append((variable, len(values)))

    fitting = [vector for vector, count in counted if count in lengths]
    if fitting:
        return _best_fit(array, fitting)
    for variable in others:
        if math.prod(variable.shape) in lengths and _is_sweep(variable, _SURELY_HERTZ):
            raise InputError(
                f"{array} seems to run over the frequencies in {variable.name}. If so, name "
                f"{variable} as the first source, with --cell-columns hz (columns). If not, save "
                "the array alone."
            )
    single = [vector for vector, count in counted if count == 1]
    if len(single) == 1 and len(lengths) < 2:
        return single[0]
    sweeps = [vector for vector, count in counted if count > 1]
    if len(lengths) == 1 and sweeps:
        warn(
            f"{array} is taken as {lengths[0]} states, since it is not as long as "
            f"{sweeps[0].name}. If it is one state's sweep, save it with its own frequencies."
        )
    return None


def _guessed_unit(variable: Variable, values: HostArray, wanted_hz: HostArray | None) -> str:
    """Find the one unit in which the band of the values contains the wanted frequencies."""
    units = []
    if wanted_hz is not None:
        for unit, scale in HERTZ.items():
            lowest_hz = values.min() * scale * (1 - _ROUNDING)
            highest_hz = values.max() * scale * (1 + _ROUNDING)
            if lowest_hz <= wanted_hz.min() and wanted_hz.max() <= highest_hz:
                units.append(unit)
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
    """Return the variable's frequencies in hertz.

    Their unit is given by the user, stated in the name, or evident from their size.
    """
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
