"""Saves a codebook, the settings that a surface tries in turn, in the formats of solutions."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ris_xp.arrays.place import Array, HostArray, as_complex
from ris_xp.errors import InputError
from ris_xp.files.formats import records
from ris_xp.files.paths import PathLike, check_writable
from ris_xp.files.solutions import SUFFIXES, Settings, check_columns, write_controller_table
from ris_xp.online.options import cell_of
from ris_xp.pilots.measurements import checked_codebook
from ris_xp.surfaces.cell import Cell

_SAME_LOAD = 1e-5  # Loads that differ by less are equal, as far as single precision can tell.


def _as_points(rows: HostArray) -> HostArray:
    """Turn rows of complex numbers into real points that are as far from each other."""
    return np.concatenate([rows.real, rows.imag], axis=1)


def _states_of(loads: HostArray, cell: Cell) -> HostArray | None:
    """Find the cell's state (T, L) that gives each load, or None if the cell is continuous."""
    if cell.states is None:
        return None
    table = np.atleast_2d(cell.states)
    by_tone = loads.reshape(len(loads), -1, loads.shape[-1])
    tones = by_tone.shape[1]
    if tones != len(table):
        raise InputError(
            f"The loads are for {tones} frequencies, but cell is {cell}. Give the cell at the "
            "codebook's frequencies, as cell.at(hertz)."
        )
    wanted = by_tone.swapaxes(1, 2).reshape(-1, tones)
    distances, states = KDTree(_as_points(table.T)).query(_as_points(wanted))
    if np.max(distances) > _SAME_LOAD * np.sqrt(tones):
        setting, port = divmod(int(np.argmax(distances)), loads.shape[-1])
        raise InputError(
            f"The load of setting {setting} at port {port} is no state of {cell}. Give the cell or "
            "the bits that the codebook was made with."
        )
    return np.reshape(states, (len(loads), -1))


def _phases_of(loads: HostArray) -> HostArray:
    phases = np.angle(loads) % (2 * np.pi)
    # The remainder of a tiny negative angle rounds up to 2π itself.
    return np.where(phases < 2 * np.pi, phases, 0.0)


def save_codebook(
    loads: Array,
    path: PathLike,
    *,
    cell: Cell | None = None,
    bits: int | None = None,
    columns: str | None = None,
) -> None:
    """Write a codebook as .npz or .mat, or as .csv for a controller. `load_loads` reads it back.

    Args:
        loads: (T, L), or (T, F, L) over a band, as `codebook` gives them.
        path: A file there that is not such an output is kept under another name.
        cell, bits: Those that the codebook was made with. They give each load's state and label.
        columns: Of a CSV, as in `save_solution`.

    Example:
        >>> loads = np.array([[1, 1, -1], [1, -1, 1]], complex)
        >>> rx.save_codebook(loads, "book.csv", bits=1, columns="states")
        >>> print(open("book.csv").read().split())
        ['state_0,state_1,state_2', '0,0,1', '0,1,0']
    """
    path = Path(path)
    check_writable(path, SUFFIXES)
    cell = cell_of(cell, bits)
    shape = as_complex("loads", loads).shape
    checked = checked_codebook(loads, tones=shape[1] if len(shape) == 3 else None)
    check_columns(columns, cell.states is not None, cell.labels)
    settings = Settings(checked, _phases_of(checked), _states_of(checked, cell), cell.labels)
    if path.suffix.lower() == ".csv":
        if cell.states is None and np.max(abs(abs(checked) - cell.amplitude)) > _SAME_LOAD:
            raise InputError(
                f"The loads are not all of modulus {cell.amplitude:.4g}, so their phases would not "
                "tell them. Give the cell that the codebook was made with."
            )
        write_controller_table(path, settings, columns)
        return
    fields: dict[str, Any] = {"loads": settings.loads, "phases": settings.phases}
    if settings.states is not None:
        fields["states"] = settings.states
    if settings.labels is not None:
        fields["labels"] = json.dumps(settings.labels)
    records.write_record(path, "codebook", fields)
