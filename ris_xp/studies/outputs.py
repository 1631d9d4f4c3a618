"""The tables, surfaces and plots of a result folder, made from its stored work."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from ris_xp.errors import InputError
from ris_xp.files.paths import PathLike, reading, write_text
from ris_xp.files.records import write_record
from ris_xp.studies.folder import Folder, locked, read_manifest
from ris_xp.studies.plan import Cell
from ris_xp.studies.summary import rate_column, summarise, summary_text
from ris_xp.studies.tasks import COLUMNS, Evaluation, Record, Task, group


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """One of the folder's CSV tables, or an empty one if the study has none."""
    path = folder / f"{name}.csv"
    if not path.exists():
        return pd.DataFrame()
    with reading(path, "a table of results"):
        return pd.read_csv(path)


def write_outputs(
    folder: Folder,
    manifest: dict[str, Any],
    cells: list[Cell],
    load: Callable[[Task], Record | None],
) -> pd.DataFrame:
    axis, path = manifest["swept"], folder.path
    parts: dict[str, list[pd.DataFrame]] = {"results": [], "in_sample": [], "history": []}
    surfaces: dict[str, str] = {}
    for cell in cells:
        if (record := load(cell.task)) is None:
            continue
        labels = {"scheme": cell.scheme, axis: cell.value}
        columns = group(record, "table")
        frame = pd.DataFrame(labels | {"sample": range(len(columns["mse"]))} | columns)
        parts["in_sample" if cell.in_sample else "results"].append(frame)
        design = cell.task.design if isinstance(cell.task, Evaluation) else None
        if design is not None and (designed := load(design)) is not None:
            chosen = {"selected_step": int(designed["selected_step"])}
            parts["history"].append(pd.DataFrame(labels | group(designed, "history") | chosen))
            name = f"surfaces/{cell.scheme}_{axis}_{cell.value:.10g}.npz"
            write_record(path / name, "surface", group(designed, "surface"))
            surfaces[cell.scheme] = name  # The last point's is the one that is drawn.
    manifest["drawn_surfaces"] = surfaces
    empty = pd.DataFrame(columns=["scheme", axis, "sample", *COLUMNS, "passive_limit"])
    tables = {
        name: pd.concat(frames or [empty], ignore_index=True) for name, frames in parts.items()
    }
    unseen, in_sample = (
        summarise(tables[name], axis, rate_column(manifest)) for name in ("results", "in_sample")
    )
    tables["summary"] = pd.concat(
        [unseen.assign(channels="unseen"), in_sample.assign(channels="in-sample")][
            : 2 - in_sample.empty
        ]
    )
    for name, table in tables.items():
        if name == "results" or not table.empty:
            write_text(path / f"{name}.csv", table.to_csv(index=False, lineterminator="\n"))
    write_text(path / "summary.txt", summary_text(manifest, unseen, in_sample))
    _draw(path, manifest)
    return tables["results"]


def _draw(folder: Path, manifest: dict[str, Any]) -> list[Path]:
    from ris_xp.studies.plots import draw_all

    return draw_all(folder, manifest, read_table(folder, "summary"), read_table(folder, "history"))


def plot_results(folder: PathLike) -> list[Path]:
    """Draw a result folder's plots again from its tables, and return their paths."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    with locked(folder), reading(folder, "a result folder"):
        if manifest["status"] == "running":
            raise InputError(
                f"The run in {folder} was cut short. Run the study again to finish it."
            )
        return _draw(folder, manifest)
