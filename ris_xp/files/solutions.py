"""Solutions on disk."""

import dataclasses
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import to_host
from ris_xp.errors import check_type
from ris_xp.files import records
from ris_xp.files.paths import PathLike, check_writable, find_file, reading, writing
from ris_xp.online.solution import Solution

SUFFIXES = (*records.SUFFIXES, ".csv")
_FIELDS = [field.name.lstrip("_") for field in dataclasses.fields(Solution)]


def save_solution(solution: Solution, path: PathLike) -> None:
    """Write every field as .npz or .mat, or the phases alone as .csv, a row for each sample."""
    check_type("solution", solution, Solution, "what beamform returns")
    path = Path(path)
    check_writable(path, SUFFIXES)
    if path.suffix.lower() != ".csv":
        records.write_record(path, "solution", {name: getattr(solution, name) for name in _FIELDS})
        return
    phases = to_host(solution.phases)
    header = ",".join(f"phase_{element}_rad" for element in range(phases.shape[1]))
    with writing(path) as file:
        np.savetxt(file, phases, fmt="%.17g", delimiter=",", header=header, comments="")


def load_solution(path: PathLike) -> Solution:
    """Read a solution that was saved as .npz or .mat."""
    path = find_file(path)
    stored = records.read_record(path, "solution")
    with reading(path, "a ris-xp solution"):
        count, users = stored["user_rates"].shape
        # MAT files have no vectors, no trailing axes of length one, and no booleans to SciPy.
        shapes = {
            "phases": (count, -1),
            "precoder": (count, -1, users),
            "user_rates": (count, users),
        }
        fields = {name: stored[name].reshape(shapes.get(name, (count,))) for name in _FIELDS}
    fields["converged"] = fields["converged"].astype(bool)
    peak_gain = fields.pop("peak_gain")
    return Solution(**fields, _peak_gain=peak_gain.copy)
