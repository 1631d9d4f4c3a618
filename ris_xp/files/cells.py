"""Reads a real cell from the user's files.

The sources are found and reduced to traces (see `cell_traces`), and those become a `Cell`.
"""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import Array, HostArray
from ris_xp.channels.samples import check_frequencies
from ris_xp.errors import InputError, check_type
from ris_xp.files.cell_arrays import array_traces
from ris_xp.files.cell_headers import given_units, without_quantity
from ris_xp.files.cell_labels import labels_of, sort_keys
from ris_xp.files.cell_tables import table_traces
from ris_xp.files.cell_traces import CellTrace, interpret, warn
from ris_xp.files.formats import touchstone
from ris_xp.files.formats.containers import format_of
from ris_xp.files.formats.workbook import is_workbook
from ris_xp.files.paths import PathLike, find_file, find_folder, find_variable
from ris_xp.surfaces.base import checked_loss
from ris_xp.surfaces.cell import Cell, interpolated

_log = logging.getLogger("ris_xp")
TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_ARRAYS = (".mat", ".npz", ".h5", ".hdf5")
_LEAST_SPAN_DEG = 5  # A cell whose phases span less can hardly steer, so it was likely misread.
_MOST_LOSS_DB = 20  # The same holds for a cell whose best state loses more.
_LONGEST_LABEL = 19  # Letters. A longer name in a table is a description.
_MODE = re.compile(r"\(\d+\)|:\d+")  # The mode of a port, as in zmax(1) or floquetport1:2.


def _named_after_files(traces: list[CellTrace]) -> list[CellTrace]:
    """Name each trace's state after its file, and sort them by the numbers in those names."""
    stems = {trace.source: trace.source.stem for trace in traces}
    ordered_by = stems
    parts_in_first_file = {trace.part for trace in traces if trace.source == traces[0].source}
    if len(parts_in_first_file - {"complex"}) == 1:  # Files such as on_mag and on_phase pair up.
        stems = {path: without_quantity(stem.lower()) for path, stem in stems.items()}
        # Stored states are numbered without a leading sign, wherever the names differ without it.
        unsigned = {path: stem.lstrip("-") for path, stem in stems.items()}
        is_enough = len(set(unsigned.values())) == len(set(stems.values()))
        ordered_by = unsigned if is_enough else stems
    keys = sort_keys(list(ordered_by.values()))
    ordered = sorted(traces, key=lambda trace: keys[ordered_by[trace.source]])
    return [
        trace._replace(state=f"{stems[trace.source]} {trace.state}".strip()) for trace in ordered
    ]


def _touchstone_traces(paths: list[Path]) -> Iterator[CellTrace]:
    """Yield a trace for each S parameter of each file. All files must have the same ports."""
    expected = None
    for path in paths:
        sweep = touchstone.read_sweep(path)
        if sweep.at(0).parameter != "s":
            raise InputError(f"{path} is no cell; expected S parameters.")
        ohms = sweep.at(0).reference_ohm
        if expected is None:
            expected = ohms
        if ohms.shape != expected.shape or not np.allclose(ohms, expected, rtol=1e-6, atol=0):
            raise InputError(
                f"{path} and {paths[0]} disagree in their ports or reference impedances; expected "
                "one sweep for all states."
            )
        frequencies = sweep.frequencies_hz
        matrices = np.array([sweep.at(index).matrix for index in range(len(frequencies))])
        for column, row in np.ndindex(len(ohms), len(ohms)):
            comma = "" if max(row, column) < 9 else ","  # From port 10 on, as in s10,1.
            name = f"s{row + 1}{comma}{column + 1}"
            yield CellTrace(path, "", name, "complex", frequencies, matrices[:, row, column])


def _may_hold_data(path: Path) -> bool:
    is_hidden = path.name.startswith((".", "~"))
    is_notes = path.stem.lower() in ("readme", "license", "notes")
    return path.is_file() and not is_hidden and not is_notes


def _files_in(folder: Path) -> list[Path]:
    """List a folder's Touchstone files, or else its tables of one kind, or else its arrays.

    Only the first kind that it holds is taken, since text beside Touchstone or CSV files is notes.
    """
    files = sorted(path for path in folder.iterdir() if _may_hold_data(path))
    patterns = [touchstone.SUFFIX.pattern] + [re.escape(suffix) for suffix in TABLES]
    for pattern in patterns:
        paths = [path for path in files if re.fullmatch(pattern, path.suffix.lower())]
        if paths:
            return [find_file(path) for path in paths]
    paths = [path for path in files if path.suffix.lower() in _ARRAYS]
    if not paths:
        raise InputError(
            f"{folder} holds no Touchstone or CSV files, and no arrays; expected a cell's."
        )
    keys = sort_keys([path.stem for path in paths])
    paths.sort(key=lambda path: keys[path.stem])
    return [find_file(path) for path in paths]


def _columns_of_each_file(columns: str | None, count: int) -> Sequence[str | None]:
    """Split `columns` at its semicolons. Without any, it describes every file."""
    if columns is None or ";" not in columns:
        return [columns] * count
    layouts = columns.split(";")
    if len(layouts) != count:
        raise InputError(f"columns describes {len(layouts)} files, but there are {count}.")
    return layouts


def _read(
    sources: Sequence[PathLike], columns: str | None, wanted_hz: HostArray | None
) -> tuple[list[CellTrace], str]:
    """Read the traces of all the sources, and say where the names of their states come from.

    That is "files" where each state is a file or a whole array, and otherwise "arrays" or "tables".
    """
    found: list[tuple[Path, str | None]] = []  # Each file, and any variable or sheet named in it.
    for source in sources:
        folder = find_folder(source)
        if folder:
            found += [(path, None) for path in _files_in(folder)]
        else:
            found.append(find_variable(source))
    paths = [path for path, _ in found]

    if all(not is_workbook(path) and format_of(path) for path in paths):
        units = [] if columns is None else given_units(columns)
        traces, are_sweeps = array_traces(found, units, wanted_hz)
        return traces, "files" if are_sweeps else "arrays"

    if all(touchstone.SUFFIX.fullmatch(path.suffix) for path in paths):
        if columns is not None:
            raise InputError("columns is given, but Touchstone files have none. Leave it out.")
        return _named_after_files(list(_touchstone_traces(paths))), "files"

    traces = []
    layouts = _columns_of_each_file(columns, len(found))
    for (path, sheet), layout in zip(found, layouts, strict=True):
        traces += table_traces(path, sheet, layout)
    distinct = {(trace.state, trace.parameter, trace.part) for trace in traces}
    with_file = {(trace.state, trace.parameter, trace.part, trace.source) for trace in traces}
    if len(distinct) < len(with_file):  # Only their files tell some traces apart.
        return _named_after_files(traces), "files"
    return traces, "tables"


def _labels(names: list[str], origin: str) -> list[str] | None:
    """Make short labels from the states' names, or return None if the names do not give any."""
    if origin == "files":
        return labels_of(names)
    if origin == "arrays":
        return None if names[0] == "#0" else names
    labels = [re.sub(r".*=\s*", "", name) for name in names]  # "bias=2v" becomes "2v".
    are_distinct = len(set(labels)) == len(labels)
    are_short = all(0 < len(label) <= _LONGEST_LABEL for label in labels)
    return labels if are_distinct and are_short else None


def _is_reflection(parameter: str) -> bool:
    """Tell whether the wave leaves by the port that it entered, in any mode."""
    ports = _MODE.sub("", parameter[1:]).strip("()")
    ends = ports.split(",") if "," in ports else list(ports)
    return len(ends) == 2 and ends[0] == ends[1]


def _warn_if_implausible(cell: Cell, source: PathLike) -> None:
    states = np.atleast_2d(np.asarray(cell.states))
    strongest = np.take_along_axis(states, abs(states).argmax(axis=1)[:, None], axis=1)
    # Adding zero turns -0.0 into 0.0, so that a state of zero has no phase.
    offsets_deg = np.angle(states * strongest.conj() + 0.0, deg=True)
    if abs(offsets_deg).max() < _LEAST_SPAN_DEG:
        warn(f"The states of {source} hardly differ in phase. Check that its phases are given.")
    if cell.amplitude < 10 ** (-_MOST_LOSS_DB / 20):
        warn(
            f"Every state of {source} loses over {_MOST_LOSS_DB} dB. Check that it is the right "
            "S parameter, and that raw sweeps are normalised to a metal plate."
        )


def load_cell(
    source: PathLike | Sequence[PathLike] | Array,
    frequency_hz: float | Sequence[float] | Array | None = None,
    *,
    parameter: str | None = None,
    columns: str | None = None,
    loss_db: float | None = None,
    metal: str | None = None,
    empty: str | None = None,
) -> Cell:
    """Read a cell, and log its states, phase span and loss.

    Args:
        source: A folder with a Touchstone file or a table for each state, taken in the numeric
            order of their names; a table or workbook, a pair of them, or their folder;
            "FILE[:VAR]" of a complex array, of magnitudes and phases, or of each state's sweep; or
            the states.
        frequency_hz: Interpolate the table at this frequency, or at these. By default it is kept.
        parameter: The S parameter, such as "s11" or a solver's own name. By default it is "s21"
            of Touchstone two-ports, and otherwise the one that is far the strongest.
        columns: What each column or array is, such as "label,ghz,db,deg". For arrays, a unit
            such as "ghz" is that of the frequencies beside them.
        loss_db: The loss of every state, where the source holds phases alone.
        metal: The name of the sweep of a metal plate, by which the states are normalised.
        empty: The name of the sweep of the empty fixture, which is subtracted first.

    Example:
        >>> np.savetxt("cell.csv", [[1, -0.5, 0], [2, -1.5, 170]], fmt="%g", delimiter=",")
        >>> cell = rx.load_cell("cell.csv", columns="label,db,deg")
        >>> print(abs(cell.states).round(2))
        [0.94 0.84]
    """
    options = {"parameter": parameter, "columns": columns, "metal": metal, "empty": empty}
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        check_type(name, value, str, "text")
    if loss_db is not None:
        checked_loss("loss_db", loss_db)
    sources: list[Array] = list(source) if isinstance(source, list | tuple) else [source]
    if not sources or not all(isinstance(entry, str | os.PathLike) for entry in sources):
        stray = sorted(set(given) - {"parameter"})
        if loss_db is not None:
            stray.append("loss_db")
        if stray:
            raise InputError(f"{stray[0]} is given, but it is only for files. Leave it out.")
        return Cell(source)
    wanted_hz = None if frequency_hz is None else check_frequencies(np.atleast_1d(frequency_hz))
    traces, origin = _read(sources, columns, wanted_hz)
    values, frequencies, names, parameter = interpret(traces, parameter, loss_db, metal, empty)
    if len(names) < 2:
        raise InputError(
            f"{sources[0]} holds fewer than two distinct states; expected a tunable cell. With a "
            "file for each state, name their folder."
        )
    labels = _labels(names, origin)
    if frequencies is None:
        cell = Cell(values[0], None, labels)
        if frequency_hz is not None:
            warn(
                f"{sources[0]} names no frequency for its states, so the cell is used as it is at "
                "every one."
            )
    elif frequency_hz is None:  # A solver's sweep may start at 0 Hz, where there is no cell.
        cell = Cell(values[frequencies != 0], frequencies[frequencies != 0], labels)
    else:
        cell = interpolated(values, frequencies, labels, frequency_hz)
    cell.is_reflection = metal is not None or _is_reflection(parameter)
    _warn_if_implausible(cell, sources[0])
    _log.info("Read %s from %s.", cell, " and ".join(map(str, sources)))
    return cell
