"""A result folder as the report sees it, in any released format."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ris_xp.errors import InputError
from ris_xp.files.formats.records import check_version
from ris_xp.files.formats.text import printable
from ris_xp.files.paths import find_file, reading

MANIFEST = "run.json"
PLOTS = ("published", "sweep", "users", "pattern", "training", "coupling")
SIZES = ("page", "column")
_LATER_COLUMNS = dict.fromkeys(  # Of the summary, which older folders lack.
    ["power_saved_db", "user_rate_p5", "tunable_parts", "regrouped_users", "solve_ms"], float("nan")
)


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).exists():
        raise InputError(f"{folder} has no {MANIFEST}; expected the result folder of a study.")
    path = find_file(folder / MANIFEST)
    with reading(path, "the record of a run"):
        manifest: dict[str, Any] = json.loads(path.read_text("utf-8"))
        check_version(path, manifest["format_version"])
    return manifest


def rate_column(manifest: dict[str, Any]) -> str:
    """What the schemes are compared in. Folders before format version 3 do not say."""
    older = "weighted_rate" if "weights" in manifest["study"]["beamform"] else "sum_rate"
    return str(manifest.get("compared", older))


def value_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


class Results:
    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        with reading(folder / MANIFEST, "the record of a run"):
            self.axes: list[str] = manifest.get("axes", [manifest["swept"]])
            self.baseline: str = manifest.get("baseline", "conventional")
            self.title = printable(manifest["study"].get("title", manifest["name"]))
            self.rate = rate_column(manifest)

    def table(self, name: str) -> pd.DataFrame:
        """One of the CSV tables, or an empty one if the study has none."""
        path = self.folder / f"{name}.csv"
        if not path.exists():
            return pd.DataFrame()
        texts = ("scheme", "grid", "case", "notes")
        with reading(path, "a table of results"):
            table = pd.read_csv(
                path, dtype=dict.fromkeys(texts, str), keep_default_na=False, na_values=[""]
            )
        return table.fillna(dict.fromkeys(texts, ""))

    @cached_property
    def summary(self) -> pd.DataFrame:
        table = self.table("summary")
        missing = (_LATER_COLUMNS | {"grid": "", "notes": "", "objective": ""}).items()
        return (
            table if table.empty else table.assign(**{k: x for k, x in missing if k not in table})
        )

    def point_text(self, table: pd.DataFrame) -> str:
        """Names the point of the table's last row."""
        return ", ".join(f"{axis} = {value_text(table[axis].iloc[-1])}" for axis in self.axes)

    def last_point(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[(table[self.axes] == table[self.axes].iloc[-1]).all(axis=1)]
