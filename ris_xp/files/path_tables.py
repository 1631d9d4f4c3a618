"""Reads a ray tracer's paths from delimited text, with the columns of `UserPool.from_paths`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ris_xp.files.formats.tables import read_table

_EXAMPLE = "link,user,gain_db,phase_deg,delay_s,departure_azimuth_deg"


def _is_header(row: list[str]) -> bool:
    return any(cell.lower() == "link" for cell in row)


def read_paths(path: Path) -> pd.DataFrame:
    """Read a table with a row for each path. The rows are indexed by their lines in the file.

    A blank becomes NaN, which is refused only where a value is needed.
    """
    table = read_table(path, "a table of paths", _is_header, _EXAMPLE)
    filled = replace(table, rows=[[cell or "0" for cell in row] for row in table.rows])
    columns = {}
    for index, header in enumerate(table.headers):
        name = header.lower()
        text = np.char.lower(table.text(index))
        if name == "link":
            columns[name] = text
        elif name == "user" or name.endswith(("_db", "_deg", "_s")):
            columns[name] = np.where(text == "", np.nan, filled.numbers(index))
    return pd.DataFrame(columns, index=pd.Index(table.lines, name="line"))
