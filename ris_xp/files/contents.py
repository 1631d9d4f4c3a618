"""What a file holds, in words, without loading any array of more than one value."""

import math
from collections.abc import Iterator

from ris_xp.errors import InputError, format_band
from ris_xp.files.cells import TABLES, load_cell
from ris_xp.files.formats import records, touchstone
from ris_xp.files.formats.containers import format_of, open_variables
from ris_xp.files.formats.variables import Variable, candidates
from ris_xp.files.formats.workbook import is_workbook
from ris_xp.files.loads import load_table
from ris_xp.files.paths import PathLike, find_file, find_folder

_MOST_LETTERS = 60
_FORMATS = {
    "npy": "NumPy array",
    "npz": "NumPy archive",
    "mat": "MAT file",
    "hdf5": "HDF5 or MAT v7.3",
}


def _summary(variable: Variable) -> str:
    """The value of a scalar, or else the shape."""
    if variable.problem or math.prod(variable.shape) != 1 or variable.cell_axes:
        return variable.problem or variable.shape_text
    try:
        (value,) = variable.load().ravel().tolist()
    except ValueError as error:
        return f"cannot be read: {error}"
    text = f"{value:.6g}" if isinstance(value, float | complex) else repr(value)
    return "= " + (text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]}…")


def describe_file(source: PathLike) -> Iterator[str]:
    if find_folder(source):
        yield repr(load_cell(source))
        return
    path = find_file(source)
    if touchstone.SUFFIX.fullmatch(path.suffix):
        sweep = touchstone.read_sweep(path)
        ports, tones = sweep.at(0), sweep.frequencies_hz
        ohms = ", ".join(
            dict.fromkeys(f"{x if x.imag else x.real:.4g}" for x in ports.reference_ohm)
        )
        yield f"{path}: Touchstone, {ports.parameter.upper()} of {len(ports.matrix)} ports"
        yield f"  {len(tones)} frequencies, {format_band(tones)}; reference {ohms} Ω"
    elif path.suffix.lower() == ".csv":
        try:
            table, kind = load_table(path)
            yield f"{path}: {len(table.rows)} rows of {kind} for {len(table.headers)} ports"
        except InputError:
            yield repr(load_cell(path))
    elif path.suffix.lower() in TABLES and (is_workbook(path) or not format_of(path)):
        yield repr(load_cell(path))
    else:
        with open_variables(path) as variables:
            content = records.content_of(variables)
            yield (
                f"{path}: {_FORMATS[str(format_of(path))]}"
                + f", saved by ris-xp: {content}" * bool(content)
            )
            width = max(map(len, variables), default=0)
            for name, variable in variables.items():
                yield f"  {name:{width}}  {_summary(variable)}"
            if not content and (usable := candidates(variables)):
                yield f"Name an array as in {usable[0]}, and its axes as in --bs-ris-axes."
