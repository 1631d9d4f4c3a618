"""Solutions on disk, and the tables that a controller takes."""

import csv
import dataclasses
import io
import json
import re
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import HostArray, to_host
from ris_xp.errors import InputError, check_choice, check_type
from ris_xp.files.formats import records
from ris_xp.files.formats.containers import format_of, open_variables
from ris_xp.files.formats.tables import Table, read_table
from ris_xp.files.formats.text import is_formula
from ris_xp.files.formats.variables import pick
from ris_xp.files.paths import (
    PathLike,
    check_writable,
    find_file,
    find_variable,
    reading,
    starts_with,
    writing,
)
from ris_xp.online.solution import Solution, known_gain
from ris_xp.surfaces.cell import Cell

SUFFIXES = (*records.SUFFIXES, ".csv")
HEADERS = {"phases": "phase_{}_rad", "states": "state_{}", "labels": "label_{}"}
_HEADER = r"(phase_\d+_rad|state_\d+|label_\d+)"
_FIELDS = [field.name.lstrip("_") for field in dataclasses.fields(Solution)]
_SAME_PHASE = 0.01  # radians, between a file's phase and a state's


def check_columns(columns: str | None, states: bool, labels: tuple[str, ...] | None) -> None:
    if columns is not None:
        check_choice("columns", columns, HEADERS)
    if (columns == "states" and not states) or (columns == "labels" and not labels):
        raise InputError(f"The CSV is to hold {columns}, but the cell has none; expected phases.")
    if columns == "labels" and (bad := [label for label in labels or () if is_formula(label)]):
        raise InputError(
            f"A spreadsheet would run the label {bad[0]!r}. Rename it, or write states."
        )


def save_solution(solution: Solution, path: PathLike, *, columns: str | None = None) -> None:
    """Write every field as .npz or .mat, or the settings alone as .csv, a row for each sample.

    Args:
        solution: What `beamform` or `evaluate` returns.
        path: A file there that is not such an output is kept under another name.
        columns: Of a CSV: "phases", "states" or "labels". By default phases, unless they would
            hide a cell's loss or its change over a band; then states.
    """
    check_type("solution", solution, Solution, "what beamform returns")
    path = Path(path)
    check_writable(path, SUFFIXES)
    check_columns(columns, solution.states is not None, solution.labels)
    if path.suffix.lower() != ".csv":
        fields = {name: x for name in _FIELDS if (x := getattr(solution, name)) is not None}
        fields["user_antennas"] = solution.user_antennas
        if solution.labels is not None:
            fields["labels"] = json.dumps(solution.labels)
        records.write_record(path, "solution", fields)
        return
    loads = to_host(solution.loads)
    ideal = loads.ndim == 2 and np.allclose(abs(loads), 1)
    columns = columns or ("phases" if ideal or solution.states is None else "states")
    values = to_host(solution.phases if columns == "phases" else solution.states)
    if values.ndim > 2:
        raise InputError("The phases vary over the band, so no row holds them; expected states.")
    if columns == "labels":
        values = np.array(solution.labels)[values]
    text = io.StringIO()
    header = [HEADERS[columns].format(port) for port in range(values.shape[1])]
    csv.writer(text, lineterminator="\n").writerows([header, *values.tolist()])
    with writing(path, starts_with(_HEADER.encode())) as file:
        file.write(text.getvalue().encode())


def load_solution(path: PathLike) -> Solution:
    """Read a solution that was saved as .npz or .mat. `load_loads` reads a controller's CSV."""
    path = find_file(path)
    if path.suffix.lower() == ".csv":
        raise InputError(
            f"{path} holds settings but no rates. Read it with load_loads, and score that with "
            "evaluate."
        )
    stored = records.read_record(path, "solution")
    with reading(path, "a ris-xp solution"):
        count, users = stored["user_rates"].shape
        # MAT files have no vectors, no trailing axes of length one, and no booleans to SciPy.
        band = stored["precoder"].shape[1:2] * (stored["precoder"].ndim == 4)
        antennas = int(stored.pop("user_antennas").item()) if "user_antennas" in stored else 1
        shapes = {
            "precoder": (count, *band, -1, users * antennas),
            "user_rates": (count, users),
            "receive_gain": (count, *band),
        }
        shapes |= {
            name: stored[name].shape for name in ("phases", "loads", "states") if name in stored
        }
        labels = tuple(json.loads(stored.pop("labels").item())) if "labels" in stored else None
        objective = str(stored.pop("objective").item()) if "objective" in stored else None
        fields = {
            name: stored[name].reshape(shapes.get(name, (count,)))
            for name in _FIELDS
            if name in stored
        }
        fields["converged"] = fields["converged"].astype(bool)
        peak_gain = known_gain(fields.pop("peak_gain"))
        return Solution(**fields, _peak_gain=peak_gain, labels=labels, objective=objective)


def _states_of(table: Table, kind: str, cell: Cell) -> HostArray:
    """The index of the state that each entry names."""
    assert cell.states is not None
    columns, states = range(len(table.headers)), np.atleast_2d(cell.states)
    if kind == "labels":
        known = {label: index for index, label in enumerate(cell.labels or ())}
        found = np.array([[known.get(label, -1) for label in row] for row in table.rows])
    elif kind == "states":
        found = np.stack([table.numbers(column) for column in columns], axis=1)
    else:
        phases = np.stack([table.numbers(column) for column in columns], axis=1)
        unique, inverse = np.unique(phases, return_inverse=True)
        misses = (abs(np.angle(np.exp(1j * (x - np.angle(states[0]))))) for x in unique)
        nearest = [
            x.argmin() if np.sum(x < min(_SAME_PHASE, x.min() + 1e-9)) == 1 else -1 for x in misses
        ]
        found = np.array(nearest)[inverse].reshape(phases.shape)
    if (bad := np.argwhere(~np.isin(found, np.arange(states.shape[1])))).size:
        row, column = bad[0]
        raise InputError(
            f"{table.path}, line {table.lines[row]}, has {table.rows[row][column]!r} under "
            f"{table.headers[column]}, which names no one state of {cell}. States count from 0."
        )
    return found.astype(int)


def is_table(source: PathLike) -> bool:
    return format_of(find_variable(source)[0]) is None


def load_table(path: Path) -> tuple[Table, str]:
    """A controller's table, and which of `HEADERS` it holds."""
    example = "phase_0_rad,phase_1_rad or state_0,state_1 or label_0,label_1"
    table = read_table(
        path,
        "a controller's table",
        lambda row: any(re.fullmatch(_HEADER, x.lower()) for x in row),
        example,
    )
    ours = {x.lower(): i for i, x in enumerate(table.headers) if re.fullmatch(_HEADER, x.lower())}
    count = sum(header.lower() in ours for header in table.headers)
    for kind, form in HEADERS.items():
        if set(names := list(map(form.format, range(count)))) == set(ours):
            rows = [[row[ours[name]] for name in names] for row in table.rows]
            return dataclasses.replace(table, headers=names, rows=rows), kind
    raise InputError(f"{path} must have one column for each port from 0, as in {example}.")


def load_loads(source: PathLike, cell: Cell | None = None) -> HostArray:
    """The complex loads (Q, L) in a file, for `evaluate` and `start`.

    Args:
        source: A controller's CSV, a saved solution, or "FILE[:VAR]" of complex loads.
        cell: That a CSV's states, labels or phases are of. Without one, phases are lossless. A
            table over F frequencies gives (Q, F, L).
    """
    if cell is not None:
        check_type("cell", cell, Cell, "a Cell, such as load_cell returns")
    path, name = find_variable(source)
    if not is_table(path):
        if cell is not None:
            raise InputError(f"{path} holds the loads themselves, so a cell or bits cannot apply.")
        with open_variables(path, [name] if name else []) as variables:
            if name is None and records.content_of(variables):
                return np.asarray(load_solution(path).loads)
            return np.atleast_2d(np.squeeze(pick(path, variables, name, "loads").numbers()) + 0j)
    table, kind = load_table(path)
    if cell is not None and cell.states is not None:
        loads = cell.states[..., _states_of(table, kind, cell)]
        return np.moveaxis(loads, 0, 1) if loads.ndim == 3 else loads
    if kind != "phases":
        raise InputError(f"{path} holds {kind}; expected the cell or the bits that they are of.")
    phases = np.stack([table.numbers(column) for column in range(len(table.headers))], axis=1)
    if abs(phases).max() > 8 * np.pi:
        raise InputError(f"{path} has phases up to {abs(phases).max():g}; expected radians.")
    return np.asarray((1.0 if cell is None else cell.amplitude) * np.exp(1j * phases))
