"""Reads the user's own settings: complex loads, phases or the numbers of states, in any layout.

A load is the reflection coefficient at one of a surface's L ports, and a setting is a load for
each port. A file holds Q settings, which may vary over F frequencies.
"""

import dataclasses
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray, as_complex
from ris_xp.errors import InputError, InputWarning, check_choice, check_type
from ris_xp.files.cell_labels import as_spelled
from ris_xp.files.formats import records
from ris_xp.files.formats.containers import format_of, open_variables
from ris_xp.files.formats.tables import Table, read_table
from ris_xp.files.formats.text import read_text
from ris_xp.files.formats.variables import pick
from ris_xp.files.formats.workbook import is_workbook
from ris_xp.files.load_layouts import Expected as Expected
from ris_xp.files.load_layouts import arranged, axes_of_words
from ris_xp.files.number_grid import read_number_grid
from ris_xp.files.paths import PathLike, find_variable
from ris_xp.files.solutions import HEADER, HEADERS, load_solution
from ris_xp.files.words import WORD_KINDS, read_words
from ris_xp.surfaces.cell import Cell, may_be_phases

KINDS = ("loads", "states", "rad", "deg", *WORD_KINDS)
_MOST_BYTES = 2**26
_SAME_PHASE = 0.01  # radians, between a file's phase and a state's
_MOST_RADIANS = 8 * np.pi  # Phases of more than four turns are surely in degrees.
_LARGEST_LOAD = 1.01  # A passive load is at most 1, apart from rounding.
_MOST_STATES = 64  # Whole numbers from here on are unlikely to number states.
_TIE = 1e-9  # radians. States that are this nearly as close to a phase cannot be told apart.
# The start of a header in a controller's table, such as phase_0_rad or state_0.
_HEADER_START = re.compile(r"phase_\d+_rad|state_\d|label_\d", re.IGNORECASE)


class _Entries(NamedTuple):
    """A file's numbers as (Q, 1 or F, L). `name(sample, port)` describes one for a message."""

    values: HostArray
    name: Callable[[int, int], str]


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=5)


def _kind_of(name: str, values: HostArray, cell: Cell | None) -> str:
    """Work out whether numbers without a header are loads or states. Phases must be declared."""
    if np.iscomplexobj(values):
        return "loads"
    are_whole = np.all(values == np.round(values.real))
    may_be_states = are_whole and values.real.min() >= 0
    if cell is not None and cell.states is not None and may_be_states:
        return "states"
    largest = abs(values).max()
    if largest > _LARGEST_LOAD:
        unit = "deg" if largest > _MOST_RADIANS else "rad"
        remedy = f"For phases, give --loads-as {unit} (kind)."
        if may_be_states and largest < _MOST_STATES:
            remedy = f"For the numbers of states, give --cell or --bits. {remedy}"
        raise InputError(
            f"{name} holds real numbers up to {largest:g}, which cannot be loads. {remedy}"
        )
    if may_be_states and values.any() and not values.all():
        _warn(
            f"{name} holds only zeros and ones, and they were taken as reflection coefficients. If "
            "they are states, give --bits 1 or the --cell."
        )
    if may_be_phases(values):
        _warn(
            f"{name} holds real numbers, which were taken as amplitudes. If they are phases, give "
            "--loads-as rad (kind). If they are amplitudes, give --loads-as loads."
        )
    return "loads"


def _state_with_phase(phase: float, state_phases: HostArray) -> int:
    """Return the index of the one state that has this phase, or -1 if none or several have."""
    misses = abs(np.angle(np.exp(1j * (phase - state_phases))))
    is_match = misses < min(_SAME_PHASE, misses.min() + _TIE)
    return int(misses.argmin()) if np.sum(is_match) == 1 else -1


def _named_states(entries: _Entries, kind: str, cell: Cell) -> HostArray:
    """Return the index (Q, L) of the state that each entry names, by its number or its phase."""
    assert cell.states is not None
    states = np.atleast_2d(cell.states)
    state_count = states.shape[1]
    indices = entries.values[:, 0].real
    if kind == "rad":
        phases, inverse = np.unique(indices, return_inverse=True)
        state_phases = np.angle(states[0])
        nearest = [_state_with_phase(phase, state_phases) for phase in phases]
        indices = np.array(nearest)[inverse].reshape(indices.shape)
    unknown = np.argwhere(~np.isin(indices, np.arange(state_count)))
    if unknown.size:
        sample, port = unknown[0]
        message = f"{entries.name(sample, port)}, which names no one state of {cell}."
        message += " States count from 0."
        if kind == "states" and state_count == 2 and indices.max() > 2:
            message += " For hexadecimal words in a text file, give --loads-as hex (kind)."
        raise InputError(message)
    return indices.astype(int)


def _loads(name: str, entries: _Entries, kind: str, cell: Cell | None) -> HostArray:
    """Turn entries of this kind into complex loads, (Q, L) or over a band (Q, F, L)."""
    values = entries.values
    if kind == "loads":
        return values[:, 0] + 0j if values.shape[1] == 1 else values + 0j
    if np.any(values.imag) or values.shape[1] > 1:
        raise InputError(
            f"{name} is complex or has tones, so it cannot hold {kind}; expected loads."
        )
    if kind == "deg":
        entries = entries._replace(values=np.radians(values.real))
        kind = "rad"
    elif kind == "rad" and abs(values).max() > _MOST_RADIANS:
        largest = abs(values).max()
        raise InputError(
            f"{name} has phases up to {largest:g}; expected radians. For degrees, give --loads-as "
            "deg (kind)."
        )
    if cell is not None and cell.states is not None:
        loads = cell.states[..., _named_states(entries, kind, cell)]
        return np.moveaxis(loads, 0, 1) if loads.ndim == 3 else loads
    if kind == "states":
        raise InputError(f"{name} holds states; expected the cell or the bits that they are of.")
    amplitude = 1.0 if cell is None else cell.amplitude
    phases = entries.values[:, 0].real
    return np.asarray(amplitude * np.exp(1j * phases))


def _is_port_header(text: str) -> bool:
    return re.fullmatch(HEADER, text.lower()) is not None


def load_table(path: Path) -> tuple[Table, str]:
    """Read a controller's table, which has a row for each setting and a column for each port.

    Returns those columns in the order of the ports, and the key of `HEADERS` for what they hold.
    """
    example = "phase_0_rad,phase_1_rad or state_0,state_1 or label_0,label_1"
    table = read_table(
        path,
        "numbers alone, or a controller's table",
        lambda row: any(_is_port_header(text) for text in row),
        example,
    )
    headers = [header.lower() for header in table.headers]
    found = [header for header in headers if _is_port_header(header)]
    for kind, form in HEADERS.items():
        expected = [form.format(port) for port in range(len(found))]
        if set(expected) == set(found):
            column_of = {header: column for column, header in enumerate(headers)}
            rows = [[row[column_of[header]] for header in expected] for row in table.rows]
            return dataclasses.replace(table, headers=expected, rows=rows), kind
    raise InputError(f"{path} must have one column for each port from 0, as in {example}.")


def _of_controller(path: Path, cell: Cell | None, kind: str | None) -> HostArray:
    """Read the loads from a controller's table, whose headers say what it holds."""
    table, held = load_table(path)
    fitting_kinds = ("rad", "deg") if held == "phases" else ("states",)
    if kind is not None and kind not in fitting_kinds:
        raise InputError(f"{path} says that it holds {held}. Leave --loads-as (kind) out.")
    if held == "labels":
        if cell is None or cell.states is None:
            raise InputError(f"{path} holds labels; expected the cell that they are of.")
        used = {label for row in table.rows for label in row}
        labels = as_spelled(cell.labels or (), used, str(path))
        known = {label: index for index, label in enumerate(labels)}
        values = np.array([[known.get(label, -1) for label in row] for row in table.rows])
    else:
        values = np.stack([table.numbers(column) for column in range(len(table.headers))], axis=1)

    def name(row: int, column: int) -> str:
        entry = table.rows[row][column]
        header = table.headers[column]
        return f"{path}, line {table.lines[row]}, has {entry!r} under {header}"

    kind = (kind or "rad") if held == "phases" else "states"
    return _loads(str(path), _Entries(values[:, None], name), kind, cell)


def _from_text(
    path: Path, cell: Cell | None, axes: str | None, kind: str | None, expected: Expected
) -> tuple[HostArray, str | None, str | None] | None:
    """Read a text file of words (see `words`) or of numbers alone.

    Returns the numbers with their axes and kind, or None if the file may be a controller's table.
    """
    text = read_text(path, "a table of settings", _MOST_BYTES)
    if _HEADER_START.search(text) and kind not in WORD_KINDS:
        return None

    if kind in (None, "states", *WORD_KINDS):
        is_one_bit = cell is not None and cell.states is not None and cell.states.shape[-1] == 2
        word_kind = kind if kind in WORD_KINDS else None
        bits = read_words(path, text, word_kind, expected.ports, is_one_bit)
        if bits is not None:
            if not is_one_bit:
                raise InputError(
                    f"{path} holds words with a bit for each element; expected a cell with two "
                    "states. Give --bits 1, or such a --cell (cell)."
                )
            return bits, axes or axes_of_words(str(path), bits.shape, expected), "states"

    grid = read_number_grid(path, text)
    if grid is None:
        return None
    may_be_board = expected.ports is None and not expected.is_codebook
    if axes is None and may_be_board and min(grid.shape) > 1:
        axes = "element,element"
        _warn(
            f"{path} was read as one board of {grid.shape[0]}×{grid.shape[1]}. If each row is "
            "a sample, give --loads-axes sample,element."
        )
    return grid, axes, kind


def _from_arrays(name: str, path: Path, variable: str | None) -> tuple[HostArray, bool]:
    """Read the numbers in a file of arrays, and tell whether this package saved them as loads."""
    with open_variables(path, [variable] if variable else []) as variables:
        content = records.content_of(variables) if variable is None else None
        if content in ("codebook", "pilots"):
            records.check_version(path, pick(path, variables, "format_version", "").load().item())
            array = pick(path, variables, "loads", "loads").numbers()
        elif content:
            array = np.asarray(load_solution(path).loads)
        else:
            array = pick(path, variables, variable, "loads").numbers(or_flags=True)
    as_complex(name, array)  # Refuses what is not finite.
    return array, bool(content)


def read_loads(
    source: PathLike,
    cell: Cell | None,
    axes: str | None,
    kind: str | None,
    expected: Expected,
    *,
    cell_is_optional: bool = False,
) -> HostArray:
    """Read loads as `load_loads` does, and settle their layout by what is `expected`.

    A cell is refused beside a file that holds the loads themselves, unless `cell_is_optional`.
    That is for the start of a search, which may hold the loads of any cell.
    """
    if kind is not None:
        check_choice("kind", kind, KINDS)
    path, variable = find_variable(source)
    name = str(source)
    if is_workbook(path):
        raise InputError(f"{path} is a workbook; expected text or arrays. Save the sheet as CSV.")
    if format_of(path) is not None:
        if kind in WORD_KINDS:
            raise InputError(f"{name} is not text, so it holds no words. Leave --loads-as out.")
        array, is_saved = _from_arrays(name, path, variable)
    else:
        found = _from_text(path, cell, axes, kind, expected)
        if found is None:
            loads = _of_controller(path, cell, kind)
            if axes is not None:
                raise InputError(f"{path} names its columns, so it has no axes. Leave them out.")
            return loads
        array, axes, kind = found
        is_saved = False

    if is_saved and axes is None:
        values = array.reshape(len(array), -1, array.shape[-1])
    else:
        values = arranged(name, array, axes, expected)

    if kind is None:
        kind = "loads" if is_saved else _kind_of(name, values, cell)
    if kind == "loads" and cell is not None and not cell_is_optional:
        raise InputError(f"{name} holds the loads themselves, so a cell or bits cannot apply.")
    if kind != "loads" and axes is not None and axes.rstrip().endswith("*"):
        raise InputError(
            f"--loads-axes (axes) ends in *, which conjugates loads, but {name} is read as {kind}. "
            "Leave the * out."
        )

    def entry(row: int, port: int) -> str:
        return f"{name} has {values[row, 0, port].real:g} at sample {row}, port {port}"

    return _loads(name, _Entries(values, entry), kind, cell)


def load_loads(
    source: PathLike, cell: Cell | None = None, *, axes: str | None = None, kind: str | None = None
) -> HostArray:
    """Read the complex loads (Q, L) in a file, for `evaluate` and `start`.

    Args:
        source: A controller's CSV, a CSV of numbers alone, "FILE[:VAR]", or a saved solution,
            codebook or pilots. Or text with a hexadecimal word on each line, with or without 0x,
            for a cell with two states. The first element is then the highest bit, at the word's
            left end.
        cell: That states, labels or phases are of. With its table, whole numbers are its states,
            counted from 0. Without one, phases are lossless. A table over F frequencies gives
            (Q, F, L).
        axes: Of an array, as in `load_channels`, with the names sample, element and tone. A
            codebook that is laid out as the board is has "sample,element,element".
        kind: What the numbers are, where they do not show it: "loads", "states", "rad" or "deg".
            Words are "hex", "binary", or "hex-low-first" if the first element is the lowest bit.

    Example:
        >>> np.save("book.npy", [[0, 1, 1], [1, 0, 0]])
        >>> print(rx.load_loads("book.npy", rx.Cell([1, -1]))[0].real)
        [ 1. -1. -1.]
    """
    if cell is not None:
        check_type("cell", cell, Cell, "a Cell, such as load_cell returns")
    return read_loads(source, cell, axes, kind, Expected())
