"""The user's own settings: complex loads, phases or the numbers of states, in any layout."""

import dataclasses
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray, as_complex
from ris_xp.errors import InputError, InputWarning, check_choice, check_type
from ris_xp.files.axes import Reading, parse_axes
from ris_xp.files.formats import records
from ris_xp.files.formats.containers import format_of, open_variables
from ris_xp.files.formats.tables import Table, read_table
from ris_xp.files.formats.variables import pick
from ris_xp.files.number_grid import read_number_grid
from ris_xp.files.paths import PathLike, find_variable
from ris_xp.files.solutions import HEADER, HEADERS, load_solution
from ris_xp.surfaces.cell import Cell

KINDS = ("loads", "states", "rad", "deg")
_AXES = ("sample", "tone", "element")
_SAME_PHASE = 0.01  # radians, between a file's phase and a state's
_MOST_RADIANS = 8 * np.pi


class Expected(NamedTuple):
    """What a command knows of the settings from its other inputs."""

    ports: int | None = None
    samples: int | None = None
    tones: int = 1
    samples_last: bool = False  # As the channels are stored.


class _Entries(NamedTuple):
    """A file's numbers as (Q, 1 or F, L), and how to name one of them in a message."""

    values: HostArray
    name: Callable[[int, int], str]


def _fits(reading: Reading, expected: Expected) -> bool:
    return (
        expected.ports in (None, reading.size("element"))
        and reading.size("sample") in (1, expected.samples or reading.size("sample"))
        and reading.size("tone") in (1, expected.tones)
    )


def _readings(shape: tuple[int, ...], is_real: bool, expected: Expected) -> list[Reading]:
    """The usual layouts, the likeliest first. A board has two axes of elements."""
    layouts = {
        0: ["element"],
        1: ["element", "sample"],
        2: ["sample,element", "element,sample", "element,element"],
        3: ["sample,tone,element", "sample,element,element", "element,element,sample"],
    }.get(long := sum(length > 1 for length in shape), [])
    if long == 3 and is_real:  # A cell has one state for all tones.
        layouts = layouts[1:]
    if expected.samples_last:
        layouts = sorted(layouts, key=lambda text: not (text.endswith(",sample")))
    if long == 0:
        return [Reading.of(shape, ["element"] * len(shape))]
    return [parse_axes("--loads-axes", text, shape, _AXES) for text in layouts]


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=5)


def _arranged(name: str, array: HostArray, axes: str | None, expected: Expected) -> HostArray:
    """(Q, 1 or F, L)"""
    if axes is not None:
        return parse_axes("--loads-axes", axes, array.shape, _AXES).apply(array, _AXES)
    readings = _readings(array.shape, not np.iscomplexobj(array), expected)
    known = expected.ports is not None
    fitting = [x for x in readings if _fits(x, expected)] if known else readings[:1]
    if not fitting:
        wanted = f"{expected.ports} ports" if known else "at most three axes"
        wanted += f" and {expected.samples} samples or one" * (expected.samples is not None)
        raise InputError(
            f"{name} has shape {array.shape}; expected {wanted}. Name its axes with --loads-axes "
            "(axes), from sample, element and tone, or take an index or a slice as in sample=0:10."
        )
    first, *others = fitting
    if not known and array.ndim == 3 and array.shape[1] == 1 < min(array.shape[::2]):
        others = readings[1:2]  # As MATLAB stacks column vectors.
    result = first.apply(array, _AXES)
    others = [x for x in others if not np.array_equal(x.apply(array, _AXES), result)]
    if others and not (expected.samples_last and first.axes[-1].name == "sample"):
        _warn(
            f"{name} has shape {array.shape}, and was read as --loads-axes {first}. If that is "
            f"wrong, give --loads-axes {others[0]}."
        )
    return result


def _kind_of(name: str, values: HostArray, cell: Cell | None) -> str:
    """What numbers without a header are."""
    if np.iscomplexobj(values):
        return "loads"
    whole, largest = np.all(values == np.round(values.real)), abs(values).max()
    counting = whole and values.real.min() >= 0
    if cell is not None and cell.states is not None and counting:
        return "states"
    if largest > 1.01:
        unit = "deg" if largest > _MOST_RADIANS else "rad"
        states = "For the numbers of states, give --cell or --bits. " * bool(
            counting and largest < 64
        )
        raise InputError(
            f"{name} holds real numbers up to {largest:g}, which cannot be loads. {states}For "
            f"phases, give --loads-as {unit} (kind)."
        )
    if counting and values.any() and not values.all():
        _warn(
            f"{name} holds only zeros and ones, and they were taken as reflection coefficients. If "
            "they are states, give --bits 1 or the --cell."
        )
    return "loads"


def _named_states(entries: _Entries, kind: str, cell: Cell) -> HostArray:
    """(Q, L) the index of the state that each entry names, by its number or its phase."""
    assert cell.states is not None
    states, found = np.atleast_2d(cell.states), entries.values[:, 0].real
    if kind == "rad":
        unique, inverse = np.unique(found, return_inverse=True)
        misses = (abs(np.angle(np.exp(1j * (x - np.angle(states[0]))))) for x in unique)
        nearest = [
            x.argmin() if np.sum(x < min(_SAME_PHASE, x.min() + 1e-9)) == 1 else -1 for x in misses
        ]
        found = np.array(nearest)[inverse].reshape(found.shape)
    if (bad := np.argwhere(~np.isin(found, np.arange(states.shape[1])))).size:
        raise InputError(
            f"{entries.name(*bad[0])}, which names no one state of {cell}. States count from 0."
        )
    return found.astype(int)


def _loads(name: str, entries: _Entries, kind: str, cell: Cell | None) -> HostArray:
    values = entries.values
    if kind == "loads":
        return values[:, 0] + 0j if values.shape[1] == 1 else values + 0j
    if np.any(values.imag) or values.shape[1] > 1:
        raise InputError(
            f"{name} is complex or has tones, so it cannot hold {kind}; expected loads."
        )
    if kind == "deg":
        kind, entries = "rad", entries._replace(values=np.radians(values.real))
    elif kind == "rad" and (largest := abs(values).max()) > _MOST_RADIANS:
        raise InputError(
            f"{name} has phases up to {largest:g}; expected radians. For degrees, give --loads-as "
            "deg (kind)."
        )
    if cell is not None and cell.states is not None:
        loads = cell.states[..., _named_states(entries, kind, cell)]
        return np.moveaxis(loads, 0, 1) if loads.ndim == 3 else loads
    if kind == "states":
        raise InputError(f"{name} holds states; expected the cell or the bits that they are of.")
    return np.asarray(
        (1.0 if cell is None else cell.amplitude) * np.exp(1j * entries.values[:, 0].real)
    )


def load_table(path: Path) -> tuple[Table, str]:
    """A controller's table, and which of `HEADERS` it holds."""
    example = "phase_0_rad,phase_1_rad or state_0,state_1 or label_0,label_1"
    table = read_table(
        path,
        "numbers alone, or a controller's table",
        lambda row: any(re.fullmatch(HEADER, x.lower()) for x in row),
        example,
    )
    ours = {x.lower(): i for i, x in enumerate(table.headers) if re.fullmatch(HEADER, x.lower())}
    count = sum(header.lower() in ours for header in table.headers)
    for kind, form in HEADERS.items():
        if set(names := list(map(form.format, range(count)))) == set(ours):
            rows = [[row[ours[name]] for name in names] for row in table.rows]
            return dataclasses.replace(table, headers=names, rows=rows), kind
    raise InputError(f"{path} must have one column for each port from 0, as in {example}.")


def _of_controller(path: Path, cell: Cell | None, kind: str | None) -> HostArray:
    """A table with our own headers, which say what it holds."""
    table, held = load_table(path)
    if kind not in (None, *(("rad", "deg") if held == "phases" else ("states",))):
        raise InputError(f"{path} says that it holds {held}. Leave --loads-as (kind) out.")
    if held == "labels":
        if cell is None or cell.states is None:
            raise InputError(f"{path} holds labels; expected the cell that they are of.")
        known = {label: index for index, label in enumerate(cell.labels or ())}
        values = np.array([[known.get(label, -1) for label in row] for row in table.rows])
    else:
        values = np.stack([table.numbers(column) for column in range(len(table.headers))], axis=1)

    def name(row: int, column: int) -> str:
        entry, header = table.rows[row][column], table.headers[column]
        return f"{path}, line {table.lines[row]}, has {entry!r} under {header}"

    kind = (kind or "rad") if held == "phases" else "states"
    return _loads(str(path), _Entries(values[:, None], name), kind, cell)


def read_loads(
    source: PathLike,
    cell: Cell | None,
    axes: str | None,
    kind: str | None,
    expected: Expected,
    *,
    cell_is_optional: bool = False,
) -> HostArray:
    """`load_loads`, helped by what is `expected`. A start may hold loads of any cell."""
    if kind is not None:
        check_choice("kind", kind, KINDS)
    path, variable = find_variable(source)
    name, saved = str(source), None
    if format_of(path) is not None:
        with open_variables(path, [variable] if variable else []) as variables:
            if variable is None and records.content_of(variables):
                array = saved = np.asarray(load_solution(path).loads)
            else:
                array = pick(path, variables, variable, "loads").numbers(or_flags=True)
        as_complex(name, array)  # Refuses what is not finite.
    elif (grid := read_number_grid(path)) is not None:
        array = grid
        if axes is None and expected.ports is None and min(grid.shape) > 1:
            axes = "element,element"
            _warn(
                f"{name} was read as one board of {grid.shape[0]}×{grid.shape[1]}. If each row is "
                "a sample, give --loads-axes sample,element."
            )
    else:
        loads = _of_controller(path, cell, kind)
        if axes is not None:
            raise InputError(f"{path} names its columns, so it has no axes. Leave them out.")
        return loads
    if saved is not None and axes is None:
        values = saved.reshape(len(saved), -1, saved.shape[-1])
    else:
        values = _arranged(name, array, axes, expected)
    kind = kind or ("loads" if saved is not None else _kind_of(name, values, cell))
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
    """The complex loads (Q, L) in a file, for `evaluate` and `start`.

    Args:
        source: A controller's CSV, a CSV of numbers alone, a saved solution, or "FILE[:VAR]".
        cell: That states, labels or phases are of. With its table, whole numbers are its states,
            counted from 0. Without one, phases are lossless. A table over F frequencies gives
            (Q, F, L).
        axes: Of an array, as in `load_channels`, with the names sample, element and tone. A
            codebook that is laid out as the board is has "sample,element,element".
        kind: What the numbers are, where they do not show it: "loads", "states", "rad" or "deg".

    Example:
        >>> np.save("book.npy", [[0, 1, 1], [1, 0, 0]])
        >>> print(rx.load_loads("book.npy", rx.Cell([1, -1]))[0].real)
        [ 1. -1. -1.]
    """
    if cell is not None:
        check_type("cell", cell, Cell, "a Cell, such as load_cell returns")
    return read_loads(source, cell, axes, kind, Expected())
