"""This module reads a study's result folder, in any released format.

The folder holds CSV tables and a manifest, which is the JSON record of how the study was run.
A point is one combination of values of the swept settings.
"""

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
PLOTS = ("published", "sweep", "users", "pattern", "training", "coupling", "convergence")
SIZES = ("page", "column")
_TEXT_COLUMNS = ("scheme", "grid", "case", "notes")  # These stay text even if they hold numbers.
# The summaries of older folders lack these columns, and get these values for them.
_LATER_COLUMNS: dict[str, Any] = {
    "power_saved_db": float("nan"),
    "user_rate_p5": float("nan"),
    "tunable_parts": float("nan"),
    "regrouped_users": float("nan"),
    "solve_ms": float("nan"),
    "pilot_symbols": 0,
    "data_share": 1.0,
    "exact_channels": False,  # Such a folder does not say. It is shown only beside pilots.
    "grid": "",
    "notes": "",
    "objective": "",
}


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).exists():
        raise InputError(f"{folder} has no {MANIFEST}; expected the result folder of a study.")
    path = find_file(folder / MANIFEST)
    with reading(path, "the record of a run"):
        manifest: dict[str, Any] = json.loads(path.read_text("utf-8"))
        check_version(path, manifest["format_version"])
    return manifest


def rate_column(manifest: dict[str, Any]) -> str:
    """Name the column of the rate that the schemes are compared by.

    Folders before format version 3 do not record it, so there it follows from the users' weights.
    """
    older = "weighted_rate" if "weights" in manifest["study"]["beamform"] else "sum_rate"
    return str(manifest.get("compared", older))


def value_text(value: Any) -> str:
    """Write a setting's value, and a float without needless digits."""
    return f"{value:g}" if isinstance(value, float) else str(value)


class Results:
    """The tables and the manifest of one result folder are read through this class.

    Attributes:
        axes: The keys of the swept settings, which are also columns of the tables.
        baseline: The scheme that gains are measured over.
        title: The study's title, or its name if it has no title.
        rate: The column of the rate that the schemes are compared by.
    """

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder = folder
        self.manifest = manifest
        with reading(folder / MANIFEST, "the record of a run"):
            self.axes: list[str] = manifest.get("axes", [manifest["swept"]])
            self.baseline: str = manifest.get("baseline", "conventional")
            self.title = printable(manifest["study"].get("title", manifest["name"]))
            self.rate = rate_column(manifest)

    def table(self, name: str) -> pd.DataFrame:
        """Read one of the CSV tables. The result is empty if the study has no such table."""
        path = self.folder / f"{name}.csv"
        if not path.exists():
            return pd.DataFrame()
        with reading(path, "a table of results"):
            table = pd.read_csv(
                path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""]
            )
        return table.fillna(dict.fromkeys(_TEXT_COLUMNS, ""))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The summary has a row for each scheme, point and set of channels."""
        table = self.table("summary")
        if table.empty:
            return table
        missing = {name: value for name, value in _LATER_COLUMNS.items() if name not in table}
        return table.assign(**missing)

    @property
    def schemes(self) -> list[str]:
        """The labels of the schemes that have results."""
        table = self.table("results") if self.summary.empty else self.summary
        return [] if table.empty else list(table["scheme"].unique())

    @property
    def has_pilots(self) -> bool:
        """This is true if any scheme learnt its channels from pilots."""
        return not self.summary.empty and bool((self.summary["pilot_symbols"] > 0).any())

    @property
    def is_net(self) -> bool:
        """This is true if the time for pilots was taken off any rate."""
        return not self.summary.empty and bool((self.summary["data_share"] < 1).any())

    def scheme_name(self, scheme: object, rows: pd.DataFrame) -> str:
        """Name a scheme. Beside others that use pilots, say so if its `rows` had exact channels."""
        name = str(scheme)
        if self.has_pilots and rows["exact_channels"].all() and "exact" not in name.lower():
            name += " (exact channels)"
        return name

    def point_text(self, table: pd.DataFrame) -> str:
        """Name the point of the table's last row, as in "power_dbm = 50"."""
        return ", ".join(f"{axis} = {value_text(table[axis].iloc[-1])}" for axis in self.axes)

    def last_point(self, table: pd.DataFrame) -> pd.DataFrame:
        """Select the rows that belong to the same point as the table's last row."""
        points = table[self.axes]
        return table[(points == points.iloc[-1]).all(axis=1)]
