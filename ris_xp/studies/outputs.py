"""The tables and surfaces of a result folder, made from its stored work. `report` shows them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ris_xp.arrays.place import HostArray
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, check_choice
from ris_xp.files.formats.records import write_record
from ris_xp.files.formats.tables import write_table
from ris_xp.files.paths import PathLike, reading, write_text
from ris_xp.files.surfaces import load_surface, surface_from_fields
from ris_xp.report.results import SIZES, Results, rate_column, read_manifest
from ris_xp.report.text import summary_latex, summary_text
from ris_xp.studies.run.evaluation import Evaluation, Fit
from ris_xp.studies.run.folder import locked
from ris_xp.studies.run.plan import Job
from ris_xp.studies.run.tasks import COLUMNS, DesignTask, NamedArrays, Task, under_prefix
from ris_xp.studies.summary import summary_row
from ris_xp.surfaces import ReflectiveSurface, Surface

_BLOCK = 64  # The rows and columns of a matrix that are shown.
_PATTERNS = ("s_in", "s_out", "s_ab")  # The matrices between the elements and the ports.
_REPORTED: dict[str, Any] = {"converged": "boolean", "iterations": "Int64"}
_FLOOR = 1e-9  # Added to a magnitude, so that a zero has a finite level in dB.
_LONGEST_NAME = 200  # Characters of a surface's file name. File systems allow about 255.

Loader = Callable[[Task], NamedArrays | None]
"""Returns a task's result, or None if the task failed."""


def _decibels(values: HostArray) -> HostArray:
    return np.asarray(20 * np.log10(abs(values) + _FLOOR))


def _panels(surface: Surface, grid: Grid | None) -> Iterator[tuple[str, HostArray]]:
    """Yield the pictures that show a design best, under the names of `report.figures.PANELS`."""
    if isinstance(surface, ReflectiveSurface):
        spectrum = surface.sigma_aa.reshape(surface.grid)
        yield "sigma_aa", np.fft.fftshift(abs(spectrum))
        yield "neighbours", _decibels(np.fft.fftshift(np.fft.ifft2(spectrum)))
        return
    matrices = {name: part for name, part in surface._arguments().items() if name.startswith("s_")}
    if not matrices:  # This kind is built from parameters of its own.
        matrices = {name: part for name, part in surface._matrices().items() if name in _PATTERNS}
    for name, matrix in matrices.items():
        if surface.ports < surface.elements and grid:
            # The energy that all ports together gather from each direction.
            of_each_port = (matrix.T if name == "s_out" else matrix).reshape(-1, *grid)
            energy = np.sum(abs(np.fft.fft2(of_each_port, norm="ortho")) ** 2, axis=0)
            yield f"gathered_{name}", np.fft.fftshift(energy)
        else:
            yield name, _decibels(matrix[:_BLOCK, :_BLOCK])


def _matrices(surface: Surface, grid: Grid | None, labels: dict[str, Any]) -> pd.DataFrame:
    """Tabulate a surface's pictures, with a row for each pixel."""
    frames = []
    for panel, values in _panels(surface, grid):
        row, column = np.indices(values.shape).reshape(2, -1)
        if not panel.startswith("s_"):  # Directions and neighbours are counted from the centre.
            row = row - values.shape[0] // 2
            column = column - values.shape[1] // 2
        entries = {"panel": panel, "row": row, "column": column, "value": values.ravel().round(4)}
        frames.append(pd.DataFrame(labels | entries))
    return pd.concat(frames)


def _chain(task: Task) -> list[Task]:
    """List the task, the one that it needs, and so on."""
    return [task] if task.needs is None else [task, *_chain(task.needs)]


def _design_of(task: Task, load: Loader) -> NamedArrays | None:
    """Load the design that a task rests on, if there is one."""
    first = _chain(task)[-1]
    return load(first) if isinstance(first, DesignTask) else None


def _surface_name(job: Job, taken: set[str]) -> str:
    """Name a design's file after its scheme and point, and add that name to those `taken`."""
    words = [job.scheme]
    for key, value in job.point.items():
        words.append(f"{key}_{value:.10g}" if isinstance(value, float) else f"{key}_{value}")
    name = re.sub(r"[^A-Za-z0-9.+-]+", "_", "_".join(words).replace("×", "x"))
    name = name[:_LONGEST_NAME].lstrip(".")
    if name.lower() in taken:  # Some file systems ignore the case.
        name += f"_{len(taken)}"
    taken.add(name.lower())
    return f"surfaces/{name}.npz"


def _notes_on_evaluation(task: Evaluation) -> list[str]:
    notes = []
    if task.observer.pilots is None and (task.errors.any or not task.observer.is_exact):
        notes.append(f"precoder {task.errors.precoder}")
    fits = [needed for needed in _chain(task) if isinstance(needed, Fit)]
    if task.options["shared"] or any(fit.shared for fit in fits):
        notes.append("one setting for all")
    return notes


def _notes_on_design(design: NamedArrays) -> list[str]:
    notes = []
    if design["gathered_share"] < 1:
        notes.append(f"gathers {design['gathered_share']:.0%}")
    kept = str(design["kept"])
    if kept == "conventional":
        notes.append("no design kept")
    elif kept == "start":
        notes.append("untrained start")
    return notes


def _caveats(job: Job, design: NamedArrays | None) -> dict[str, Any]:
    """Return the summary's columns that a reader must know beside the numbers."""
    notes = list(job.notes)
    objective = "mse"  # That of a published design, when it is rated on its own samples.
    exact_channels = True
    if isinstance(job.task, Evaluation):
        exact_channels = job.task.observer.knows_channels
        notes += _notes_on_evaluation(job.task)
        objective = job.task.options["objective"]
    if design is not None:
        notes += _notes_on_design(design)
    grid = "×".join(str(size) for size in job.grid or ())
    return {
        "exact_channels": exact_channels,
        "grid": job.point.get("grid", grid),
        "notes": ", ".join(notes),
        "objective": objective,
    }


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join a table's parts. A column that only some solvers report keeps its type beside blanks."""
    table = pd.concat(frames, ignore_index=True)
    for name, dtype in _REPORTED.items():
        if name in table and table[name].isna().any():
            table[name] = table[name].astype(object).astype(dtype)
    return table


class _Drawn(NamedTuple):
    """A design of which the report shows pictures."""

    fields: dict[str, Any]
    grid: Grid | None
    labels: dict[str, Any]


class _Tables:
    """Gathers the rows of a folder's tables, job by job, and writes each design's file."""

    def __init__(self, path: Path, manifest: dict[str, Any]) -> None:
        self._path = path
        self._manifest = manifest
        self._rate = rate_column(manifest)
        self._parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._summary: list[dict[str, Any]] = []
        self._baselines: dict[object, NamedArrays] = {}
        self._points_with_directions: set[object] = set()
        self._surface_names: set[str] = set()
        self._drawn: dict[str, _Drawn] = {}  # Each scheme's last design.

    def add(self, job: Job, result: NamedArrays, design: NamedArrays | None) -> None:
        labels = {"scheme": job.scheme, **job.point}
        result = self._completed(job, result)
        samples = {"sample": range(len(result["user_rates"]))}
        frame = pd.DataFrame(labels | samples | under_prefix(result, "table"))
        self._parts["in_sample" if job.in_sample else "results"].append(frame)
        self._add_summary(job, result, design)
        if job.in_sample:
            return
        self._add_user_rates(result["user_rates"], job.measure.weights, labels)
        self._add_pattern(job, result, labels)
        self._add_convergence(job, result)
        if design is not None:
            self._add_design(job, design, labels)

    def _completed(self, job: Job, result: NamedArrays) -> NamedArrays:
        """Add the columns that depend on the whole study, and so are not stored with a task."""
        result = dict(result)
        rates = result["user_rates"]
        # A published design is rated on its own samples, which it does not observe.
        result["table.pilot_symbols"] = result.pop("table.pilot_symbols", np.zeros(len(rates), int))
        if not job.has_limit:
            result["table.passive_limit"] = np.full(len(rates), np.nan)
        if job.measure.weights:  # Also of a scheme that did not optimise for them.
            result["table.weighted_rate"] = rates @ job.measure.weights
        result[f"table.{self._rate}"] = job.measure.of(rates, result["has_path"])
        return result

    def _add_summary(self, job: Job, result: NamedArrays, design: NamedArrays | None) -> None:
        where = (*job.point.values(), job.in_sample)
        if job.scheme == self._manifest["baseline"]:  # It is the first job of its point.
            self._baselines[where] = result
        if where not in self._baselines:  # A point whose baseline failed is left out.
            return
        row = job.point | {"scheme": job.scheme}
        row |= summary_row(result, self._baselines[where], self._rate, job.measure.weights)
        row["channels"] = "in-sample" if job.in_sample else "unseen"
        self._summary.append(row | _caveats(job, design))

    def _add_user_rates(
        self, rates: HostArray, weights: list[float] | None, labels: dict[str, Any]
    ) -> None:
        sample, user = np.indices(rates.shape).reshape(2, -1)
        columns = {"sample": sample, "user": user, "rate": rates.ravel()}
        if weights:
            columns["weight"] = np.array(weights)[user]
        self._parts["user_rates"].append(pd.DataFrame(labels | columns))

    def _add_convergence(self, job: Job, result: NamedArrays) -> None:
        curve = under_prefix(result, "convergence")
        if curve:
            columns = job.point | {"scheme": job.scheme}
            columns["iteration"] = curve["iteration"]
            columns["seconds"] = curve["seconds"]
            columns[self._rate] = curve["rate"]
            self._parts["convergence"].append(pd.DataFrame(columns))

    def _add_pattern(self, job: Job, result: NamedArrays, labels: dict[str, Any]) -> None:
        pattern = under_prefix(result, "pattern")
        if pattern:
            self._parts["patterns"].append(pd.DataFrame(labels | pattern).round({"gain_db": 3}))
        directions = under_prefix(result, "directions")
        point = tuple(job.point.values())
        if directions and point not in self._points_with_directions:  # All schemes have the same.
            self._parts["directions"].append(pd.DataFrame(job.point | directions))
            self._points_with_directions.add(point)

    def _add_design(self, job: Job, design: NamedArrays, labels: dict[str, Any]) -> None:
        selected = {"selected_step": int(design["selected_step"])}
        history = pd.DataFrame(labels | under_prefix(design, "history") | selected)
        if not history.empty:
            self._parts["history"].append(history)
        fields = under_prefix(design, "surface")
        write_record(self._path / _surface_name(job, self._surface_names), "surface", fields)
        self._drawn[job.scheme] = _Drawn(fields, job.grid, labels)

    def finished(self) -> dict[str, pd.DataFrame]:
        """Return each table by name. There is a table of results even if every task failed."""
        columns = ["scheme", *self._manifest["axes"], "sample", *COLUMNS]
        columns += ["passive_limit", "pilot_symbols"]
        parts = {"results": [pd.DataFrame(columns=columns)]} | self._parts
        if self._drawn:
            parts["matrices"] = [
                _matrices(surface_from_fields(drawn.fields), drawn.grid, drawn.labels)
                for drawn in self._drawn.values()
            ]
        if self._summary:
            unseen_first = sorted(self._summary, key=lambda row: row["channels"] != "unseen")
            parts["summary"] = [pd.DataFrame(unseen_first)]
        return {name: _joined(frames) for name, frames in parts.items()}


def write_outputs(
    path: Path, manifest: dict[str, Any], jobs: list[Job], load: Loader
) -> pd.DataFrame:
    """Write a folder's tables, surfaces, summaries and plots, and return the table of results.

    The manifest is told which backends computed the results.
    """
    gathered = _Tables(path, manifest)
    backends = set()
    for job in jobs:
        result = load(job.task)
        if result is not None:
            backends.add(str(result["backend"]))
            gathered.add(job, result, _design_of(job.task, load))
    tables = gathered.finished()
    for name, table in tables.items():
        write_table(path / f"{name}.csv", table)
    manifest["backend"] = ", ".join(sorted(backends)) or manifest["backend"]
    results = Results(path, manifest)
    write_text(path / "summary.txt", summary_text(results))
    write_text(path / "summary.tex", summary_latex(results))
    _write_rates(results)
    _draw(results)
    return tables["results"]


def _write_rates(results: Results) -> None:
    from ris_xp.report.table import rates_latex  # It loads Matplotlib, which is slow.

    write_text(results.folder / "rates.tex", rates_latex(results))


def _draw(results: Results, size: str = "page") -> list[Path]:
    from ris_xp.report.page import write_report

    return write_report(results, size)


def _add_matrices(results: Results) -> None:
    """Tabulate the designs of a folder in format version 1, which only names those to draw."""
    frames = []
    for scheme, file in results.manifest.get("drawn_surfaces", {}).items():
        _, _, swept_value = Path(file).stem.rpartition("_")
        labels = {"scheme": scheme, results.axes[0]: float(swept_value)}
        surface = load_surface(results.folder / "surfaces" / Path(file).name)
        frames.append(_matrices(surface, None, labels))
    path = results.folder / "matrices.csv"
    if frames and not path.exists():
        write_table(path, pd.concat(frames))


def plot_results(folder: PathLike, *, size: str = "page") -> list[Path]:
    """Draw a result folder's plots and its `report.html` again, and return the plots' paths.

    Args:
        folder: The result folder of a study.
        size: "page", or "column" for one column of a journal.

    Example:
        >>> study = {"schemes": ["random"], "channels": {"model": "site", "test_samples": 4}}
        >>> table = rx.run_study(study, "results/first")
        >>> "sweep.pdf" in [path.name for path in rx.plot_results("results/first", size="column")]
        True
    """
    check_choice("size", size, SIZES)
    folder = Path(folder)
    results = Results(folder, read_manifest(folder))
    with locked(folder), reading(folder, "a result folder"):
        if results.manifest["status"] == "running":
            raise InputError(
                f"The run in {folder} was cut short. Run the study again to finish it."
            )
        _add_matrices(results)
        return _draw(results, size)
