"""Reading a real cell: its sources are found, reduced to records, and made into a `Cell`."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import Array, HostArray
from ris_xp.channels.samples import check_frequencies
from ris_xp.errors import InputError, check_type
from ris_xp.files.cell_arrays import array_records
from ris_xp.files.cell_headers import given_units, without_quantity
from ris_xp.files.cell_labels import labels_of, sort_keys
from ris_xp.files.cell_records import Record, interpret, warn
from ris_xp.files.cell_tables import table_records
from ris_xp.files.formats import touchstone
from ris_xp.files.formats.containers import format_of
from ris_xp.files.formats.workbook import is_workbook
from ris_xp.files.paths import PathLike, find_file, find_folder, find_variable
from ris_xp.surfaces.base import checked_loss
from ris_xp.surfaces.cell import Cell, interpolated

_log = logging.getLogger("ris_xp")
TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_ARRAYS = (".mat", ".npz", ".h5", ".hdf5")
_LEAST_SPAN_DEG = 5
_MOST_LOSS_DB = 20


def _a_state_a_file(records: list[Record]) -> list[Record]:
    """The records named after their files, in the order of the numbers in those names."""
    stems = {x.source: x.source.stem for x in records}
    ordered_by = stems
    if len({x.part for x in records if x.source == records[0].source} - {"complex"}) == 1:
        stems = {path: without_quantity(stem.lower()) for path, stem in stems.items()}
        # Stored states are numbered without a leading sign, wherever the names differ without it.
        unsigned = {path: stem.lstrip("-") for path, stem in stems.items()}
        is_enough = len(set(unsigned.values())) == len(set(stems.values()))
        ordered_by = unsigned if is_enough else stems
    keys = sort_keys(list(ordered_by.values()))
    ordered = sorted(records, key=lambda x: keys[ordered_by[x.source]])
    return [x._replace(state=f"{stems[x.source]} {x.state}".strip()) for x in ordered]


def _touchstone_records(paths: list[Path]) -> Iterator[Record]:
    expected = None
    for path in paths:
        sweep = touchstone.read_sweep(path)
        if sweep.at(0).parameter != "s":
            raise InputError(f"{path} is no cell; expected S parameters.")
        own = sweep.at(0).reference_ohm
        expected = own if expected is None else expected
        if own.shape != expected.shape or not np.allclose(own, expected, rtol=1e-6, atol=0):
            raise InputError(
                f"{path} and {paths[0]} disagree in their ports or reference impedances; expected "
                "one sweep for all states."
            )
        s = np.array([sweep.at(index).matrix for index in range(len(sweep.frequencies_hz))])
        for j, i in np.ndindex(len(own), len(own)):
            name = f"s{i + 1}{j + 1}" if max(i, j) < 9 else f"s{i + 1},{j + 1}"
            yield Record(path, "", name, "complex", sweep.frequencies_hz, s[:, i, j])


def _files_in(folder: Path) -> list[Path]:
    """Those of the first kind that it holds. Text beside Touchstone or CSV files is notes."""
    files = sorted(x for x in folder.iterdir() if x.is_file() and x.name[0] not in ".~")
    files = [x for x in files if x.stem.lower() not in ("readme", "license", "notes")]
    for pattern in (touchstone.SUFFIX.pattern, *map(re.escape, TABLES)):
        if paths := [x for x in files if re.fullmatch(pattern, x.suffix.lower())]:
            return list(map(find_file, paths))
    if paths := [x for x in files if x.suffix.lower() in _ARRAYS]:
        keys = sort_keys([x.stem for x in paths])
        return [find_file(x) for x in sorted(paths, key=lambda x: keys[x.stem])]
    raise InputError(
        f"{folder} holds no Touchstone or CSV files, and no arrays; expected a cell's."
    )


def _read(
    sources: Sequence[PathLike], columns: str | None, wanted_hz: HostArray | None
) -> tuple[list[Record], str]:
    """The records, and what names their states: "files" (or whole arrays), "arrays" or "tables"."""
    found: list[tuple[Path, str | None]] = []
    for source in sources:
        folder = find_folder(source)
        found += [(x, None) for x in _files_in(folder)] if folder else [find_variable(source)]
    paths = [path for path, _ in found]
    if all(not is_workbook(path) and format_of(path) for path in paths):
        units = [] if columns is None else given_units(columns)
        records, are_sweeps = array_records(found, units, wanted_hz)
        return records, "files" if are_sweeps else "arrays"
    if all(touchstone.SUFFIX.fullmatch(path.suffix) for path in paths):
        if columns is not None:
            raise InputError("columns is given, but Touchstone files have none. Leave it out.")
        return _a_state_a_file(list(_touchstone_records(paths))), "files"
    layouts = [columns] * len(found)
    if columns is not None and ";" in columns:
        layouts = [*columns.split(";")]
        if len(layouts) != len(found):
            raise InputError(f"columns describes {len(layouts)} files, but there are {len(found)}.")
    records = [
        record
        for (path, sheet), layout in zip(found, layouts, strict=True)
        for record in table_records(path, sheet, layout)
    ]
    owners = {(x.state, x.parameter, x.part, x.source) for x in records}
    if len({owner[:3] for owner in owners}) < len(owners):
        return _a_state_a_file(records), "files"
    return records, "tables"


def _labels(names: list[str], origin: str) -> list[str] | None:
    if origin == "files":
        return labels_of(names)
    if origin == "arrays":
        return None if names[0] == "#0" else names
    labels = [re.sub(r".*=\s*", "", name) for name in names]
    plain = len(set(labels)) == len(labels) and all(0 < len(label) < 20 for label in labels)
    return labels if plain else None


def _is_reflection(parameter: str) -> bool:
    """Whether the wave leaves by the port that it entered, in any mode."""
    ports = re.sub(r"\(\d+\)|:\d+", "", parameter[1:]).strip("()")
    ends = ports.split(",") if "," in ports else list(ports)
    return len(ends) == 2 and ends[0] == ends[1]


def _warn_if_implausible(cell: Cell, source: PathLike) -> None:
    states = np.atleast_2d(np.asarray(cell.states))
    strongest = np.take_along_axis(states, abs(states).argmax(axis=1)[:, None], axis=1)
    if abs(np.angle(states * strongest.conj() + 0.0, deg=True)).max() < _LEAST_SPAN_DEG:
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
    if not sources or not all(isinstance(x, str | os.PathLike) for x in sources):
        if stray := set(given) - {"parameter"} or (loss_db is not None and {"loss_db"}):
            raise InputError(f"{min(stray)} is given, but it is only for files. Leave it out.")
        return Cell(source)
    wanted_hz = None if frequency_hz is None else check_frequencies(np.atleast_1d(frequency_hz))
    records, origin = _read(sources, columns, wanted_hz)
    values, frequencies, names, parameter = interpret(records, parameter, loss_db, metal, empty)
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
