"""Saves and loads solutions, and writes their settings as the table that a controller takes."""

import csv
import dataclasses
import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray, to_host
from ris_xp.errors import InputError, check_choice, check_type
from ris_xp.files.formats import records
from ris_xp.files.formats.containers import format_of, open_variables
from ris_xp.files.formats.text import is_formula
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

SUFFIXES = (*records.SUFFIXES, ".csv")
HEADERS = {"phases": "phase_{}_rad", "states": "state_{}", "labels": "label_{}"}
HEADER = r"(phase_\d+_rad|state_\d+|label_\d+)"
_FIELDS = [field.name.lstrip("_") for field in dataclasses.fields(Solution)]


class Settings(NamedTuple):
    """Rows of settings, in each of the forms that a controller may take."""

    loads: HostArray
    phases: HostArray
    states: HostArray | None
    labels: tuple[str, ...] | None


def check_columns(columns: str | None, states: bool, labels: tuple[str, ...] | None) -> None:
    """Refuse `columns` that a CSV cannot hold. `states` says whether the cell has any states."""
    if columns is not None:
        check_choice("columns", columns, HEADERS)
    if (columns == "states" and not states) or (columns == "labels" and not labels):
        raise InputError(f"The CSV is to hold {columns}, but the cell has none; expected phases.")
    if columns == "labels":
        for label in labels or ():
            if is_formula(label):
                raise InputError(
                    f"A spreadsheet would run the label {label!r}. Rename it, or write states."
                )


def _fields_to_save(solution: Solution) -> dict[str, Any]:
    fields = {name: getattr(solution, name) for name in _FIELDS}
    fields = {name: value for name, value in fields.items() if value is not None}
    fields["user_antennas"] = solution.user_antennas
    if solution.labels is not None:
        fields["labels"] = json.dumps(solution.labels)
    return fields


def write_controller_table(path: Path, settings: Settings, columns: str | None) -> None:
    """Write a CSV file with a row for each setting and a column for each port."""
    if columns is None:
        phases_say_all = settings.loads.ndim == 2 and np.allclose(abs(settings.loads), 1)
        columns = "phases" if phases_say_all or settings.states is None else "states"
    values = np.asarray(settings.phases if columns == "phases" else settings.states)
    if values.ndim > 2:
        raise InputError("The phases vary over the band, so no row holds them; expected states.")
    if columns == "labels":
        values = np.array(settings.labels)[values]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(HEADERS[columns].format(port) for port in range(values.shape[1]))
    writer.writerows(values.tolist())
    with writing(path, starts_with(HEADER.encode())) as file:
        file.write(text.getvalue().encode())


def save_solution(solution: Solution, path: PathLike, *, columns: str | None = None) -> None:
    """Write every field as .npz or .mat, or the settings alone as .csv, a row for each sample.

    Args:
        solution: What `beamform` or `evaluate` returns.
        path: A file there that is not such an output is kept under another name.
        columns: Of a CSV: "phases", "states" or "labels". By default phases, unless they would
            hide a cell's loss or its change over a band; then states.

    Example:
        >>> channels, link = rx.SiteModel().sample(4), rx.Link(power_dbm=50, noise_dbm=-100)
        >>> solution = rx.beamform(rx.ConventionalSurface(64), channels, link)
        >>> rx.save_solution(solution, "phases.csv")
        >>> rx.load_loads("phases.csv").shape
        (4, 64)
    """
    check_type("solution", solution, Solution, "what beamform returns")
    path = Path(path)
    check_writable(path, SUFFIXES)
    check_columns(columns, solution.states is not None, solution.labels)
    if path.suffix.lower() == ".csv":
        states = None if solution.states is None else to_host(solution.states)
        phases = to_host(solution.phases)
        settings = Settings(to_host(solution.loads), phases, states, solution.labels)
        write_controller_table(path, settings, columns)
    else:
        records.write_record(path, "solution", _fields_to_save(solution))


def load_solution(path: PathLike) -> Solution:
    """Read a solution that was saved as .npz or .mat. `load_loads` reads a controller's CSV.

    Example:
        >>> channels, link = rx.SiteModel().sample(4), rx.Link(power_dbm=50, noise_dbm=-100)
        >>> rx.save_solution(rx.beamform(rx.ConventionalSurface(64), channels, link), "best.mat")
        >>> rx.load_solution("best.mat").objective
        'mse'
    """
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
        has_tones = stored["precoder"].ndim == 4
        band = stored["precoder"].shape[1:2] if has_tones else ()
        antennas = int(stored.pop("user_antennas").item()) if "user_antennas" in stored else 1
        shapes = {
            "precoder": (count, *band, -1, users * antennas),
            "user_rates": (count, users),
            "receive_gain": (count, *band),
        }
        for name in ("phases", "loads", "states"):
            if name in stored:
                shapes[name] = stored[name].shape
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


def saved_precoder(source: str) -> HostArray | None:
    """Read the precoder if "FILE[:VAR]" names a whole saved solution, and else return None."""
    path, variable = find_variable(source)
    if variable is not None or format_of(path) is None:
        return None
    with open_variables(path) as variables:
        is_saved = bool(records.content_of(variables))
    return np.asarray(load_solution(path).precoder) if is_saved else None
