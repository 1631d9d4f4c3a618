"""The tables and surfaces of a result folder, made from its stored work. `report` shows them."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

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
from ris_xp.studies.run.evaluation import Evaluation
from ris_xp.studies.run.folder import locked
from ris_xp.studies.run.plan import Job
from ris_xp.studies.run.tasks import COLUMNS, Design, Record, Task, group
from ris_xp.studies.summary import summary_row
from ris_xp.surfaces import ReflectiveSurface, Surface

_BLOCK = 64  # rows and columns of a matrix that are shown


def _panels(surface: Surface, grid: Grid | None) -> Iterator[tuple[str, HostArray]]:
    """What shows a design best. The names are those of `report.figures.PANELS`."""
    if isinstance(surface, ReflectiveSurface):
        yield "sigma_aa", np.fft.fftshift(abs(surface.sigma_aa).reshape(surface.grid))
        first = np.fft.ifft2(surface.sigma_aa.reshape(surface.grid))
        yield "neighbours", 20 * np.log10(np.fft.fftshift(abs(first)) + 1e-9)
        return
    for name, matrix in surface._arguments().items():
        if name.startswith("s_") and surface.ports < surface.elements and grid:
            rows = (matrix.T if name == "s_out" else matrix).reshape(-1, *grid)
            yield (
                f"gathered_{name}",
                np.fft.fftshift(np.sum(abs(np.fft.fft2(rows, norm="ortho")) ** 2, axis=0)),
            )
        elif name.startswith("s_"):
            yield name, 20 * np.log10(abs(matrix[:_BLOCK, :_BLOCK]) + 1e-9)


def _matrices(surface: Surface, grid: Grid | None, labels: dict[str, Any]) -> pd.DataFrame:
    frames = []
    for panel, values in _panels(surface, grid):
        row, column = np.indices(values.shape).reshape(2, -1)
        if not panel.startswith("s_"):
            row, column = row - len(values) // 2, column - values.shape[1] // 2
        entries = {"panel": panel, "row": row, "column": column, "value": values.ravel().round(4)}
        frames.append(pd.DataFrame(labels | entries))
    return pd.concat(frames)


def _design_of(task: Task) -> Design | None:
    while task.needs is not None:
        task = task.needs
    return task if isinstance(task, Design) else None


def _surface_name(job: Job, taken: set[str]) -> str:
    values = (f"{k}_{x:.10g}" if isinstance(x, float) else f"{k}_{x}" for k, x in job.point.items())
    name = re.sub(r"[^A-Za-z0-9.+-]+", "_", "_".join([job.scheme, *values]).replace("×", "x"))[
        :200
    ].lstrip(".")
    name += f"_{len(taken)}" * (name.lower() in taken)
    taken.add(name.lower())
    return f"surfaces/{name}.npz"


def _caveats(job: Job, designed: Record | None) -> dict[str, Any]:
    """What a reader must know beside the numbers."""
    task, notes = job.task, list(job.notes)
    if isinstance(task, Evaluation):
        believed = task.cell_known and task.coupling_known
        notes += [f"precoder {task.errors.precoder}"] * (task.errors.any or not believed)
        notes += ["one setting for all"] * getattr(task.needs, "shared", task.options["shared"])
    if designed is not None and designed["gathered_share"] < 1:
        notes.append(f"gathers {designed['gathered_share']:.0%}")
    elif (
        designed is not None
        and designed["selected_step"] == 0
        and json.loads(str(designed["remarks"]))
    ):
        notes.append("no design kept")
    if designed is not None and str(designed.get("kept")) == "start":
        notes.append("untrained start")
    return {
        "grid": job.point.get("grid", "×".join(map(str, job.grid or ()))),
        "notes": ", ".join(notes),
        "objective": task.options.get("objective", "mse")
        if isinstance(task, Evaluation)
        else "mse",
    }


def write_outputs(
    path: Path, manifest: dict[str, Any], jobs: list[Job], load: Callable[[Task], Record | None]
) -> pd.DataFrame:
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    baselines: dict[object, Record] = {}
    marked: set[object] = set()
    rows, matrices, names, backends = [], {}, set[str](), set()
    for job in jobs:
        if (record := load(job.task)) is None:
            continue
        backends.add(str(record["backend"]))
        labels, rates = {"scheme": job.scheme, **job.point}, record["user_rates"]
        if not job.has_limit:
            record = record | {"table.passive_limit": np.full(len(rates), np.nan)}
        if job.measure.weights:  # Also of a scheme that did not optimise for them.
            record["table.weighted_rate"] = rates @ job.measure.weights
        record[f"table.{rate_column(manifest)}"] = job.measure.of(rates, record["has_path"])
        frame = pd.DataFrame(labels | {"sample": range(len(rates))} | group(record, "table"))
        parts["in_sample" if job.in_sample else "results"].append(frame)
        design = _design_of(job.task)
        designed = None if design is None else load(design)
        where = (*job.point.values(), job.in_sample)
        if job.scheme == manifest["baseline"]:
            baselines[where] = record
        if where in baselines:  # It comes first. A point whose baseline failed is left out.
            row = (
                job.point
                | {"scheme": job.scheme}
                | summary_row(record, baselines[where], rate_column(manifest))
            )
            rows.append(
                row
                | {"channels": "in-sample" if job.in_sample else "unseen"}
                | _caveats(job, designed)
            )
        if job.in_sample:
            continue
        sample, user = np.indices(rates.shape).reshape(2, -1)
        parts["user_rates"].append(
            pd.DataFrame(labels | {"sample": sample, "user": user, "rate": rates.ravel()})
        )
        if pattern := group(record, "pattern"):
            parts["patterns"].append(pd.DataFrame(labels | pattern).round({"gain_db": 3}))
        if (directions := group(record, "directions")) and where not in marked:
            parts["directions"].append(pd.DataFrame(job.point | directions))
            marked.add(where)
        if designed is not None:
            chosen = {"selected_step": int(designed["selected_step"])}
            history = pd.DataFrame(labels | group(designed, "history") | chosen)
            if not history.empty:
                parts["history"].append(history)
            write_record(path / _surface_name(job, names), "surface", group(designed, "surface"))
            matrices[job.scheme] = (
                group(designed, "surface"),
                job.grid,
                labels,
            )  # The last is drawn.
    if matrices:
        parts["matrices"] = [
            _matrices(surface_from_fields(x), grid, labels) for x, grid, labels in matrices.values()
        ]
    if rows:
        parts["summary"] = [pd.DataFrame(sorted(rows, key=lambda row: row["channels"] != "unseen"))]
    empty = pd.DataFrame(columns=["scheme", *manifest["axes"], "sample", *COLUMNS, "passive_limit"])
    tables = {
        name: pd.concat(frames, ignore_index=True)
        for name, frames in ({"results": [empty]} | parts).items()
    }
    for name, table in tables.items():
        write_table(path / f"{name}.csv", table)
    manifest["backend"] = ", ".join(sorted(backends)) or manifest["backend"]
    results = Results(path, manifest)
    write_text(path / "summary.txt", summary_text(results))
    write_text(path / "summary.tex", summary_latex(results))
    _draw(results)
    return tables["results"]


def _draw(results: Results, size: str = "page") -> list[Path]:
    from ris_xp.report.page import write_report

    return write_report(results, size)


def _add_matrices(results: Results) -> None:
    """Format version 1 names the surfaces to draw, and has no table of them."""
    frames = []
    for scheme, file in results.manifest.get("drawn_surfaces", {}).items():
        labels = {"scheme": scheme, results.axes[0]: float(Path(file).stem.rpartition("_")[2])}
        frames.append(
            _matrices(load_surface(results.folder / "surfaces" / Path(file).name), None, labels)
        )
    if frames and not (path := results.folder / "matrices.csv").exists():
        write_table(path, pd.concat(frames))


def plot_results(folder: PathLike, *, size: str = "page") -> list[Path]:
    """Draw a result folder's plots and its `report.html` again, and return the plots' paths.

    Args:
        folder: Of a study.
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
