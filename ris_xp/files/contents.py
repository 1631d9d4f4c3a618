"""Describes in words what a file holds: its variables, its sweep, its settings or its cell."""

import math
from collections.abc import Iterator
from pathlib import Path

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
    """Show a scalar's value, or else the shape, so that no large array is loaded."""
    if variable.problem or math.prod(variable.shape) != 1 or variable.cell_axes:
        return variable.problem or variable.shape_text
    try:
        (value,) = variable.load().ravel().tolist()
    except ValueError as error:
        return f"cannot be read: {error}"
    text = f"{value:.6g}" if isinstance(value, float | complex) else repr(value)
    if len(text) > _MOST_LETTERS:
        text = f"{text[:_MOST_LETTERS]}…"
    return f"= {text}"


def _describe_touchstone(path: Path) -> Iterator[str]:
    sweep = touchstone.read_sweep(path)
    ports = sweep.at(0)
    tones = sweep.frequencies_hz
    impedances = [f"{ohm if ohm.imag else ohm.real:.4g}" for ohm in ports.reference_ohm]
    distinct = ", ".join(dict.fromkeys(impedances))
    yield f"{path}: Touchstone, {ports.parameter.upper()} of {len(ports.matrix)} ports"
    yield f"  {len(tones)} frequencies, {format_band(tones)}; reference {distinct} Ω"


def _describe_csv(path: Path) -> str:
    """Describe a controller's table, or else a cell's."""
    try:
        table, kind = load_table(path)
    except InputError:
        return repr(load_cell(path))
    return f"{path}: {len(table.rows)} rows of {kind} for {len(table.headers)} ports"


def _describe_arrays(path: Path) -> Iterator[str]:
    with open_variables(path) as variables:
        content = records.content_of(variables)
        title = f"{path}: {_FORMATS[str(format_of(path))]}"
        yield f"{title}, saved by ris-xp: {content}" if content else title
        width = max((len(name) for name in variables), default=0)
        for name, variable in variables.items():
            yield f"  {name:{width}}  {_summary(variable)}"
        usable = [] if content else candidates(variables)
        if usable:
            yield f"Name an array as in {usable[0]}, and its axes as in --bs-ris-axes."


def describe_file(source: PathLike) -> Iterator[str]:
    """Yield the lines that describe a file, or a folder with a cell's files."""
    if find_folder(source):
        yield repr(load_cell(source))
        return
    path = find_file(source)
    if touchstone.SUFFIX.fullmatch(path.suffix):
        yield from _describe_touchstone(path)
    elif path.suffix.lower() == ".csv":
        yield _describe_csv(path)
    elif path.suffix.lower() in TABLES and (is_workbook(path) or not format_of(path)):
        yield repr(load_cell(path))
    else:
        yield from _describe_arrays(path)
