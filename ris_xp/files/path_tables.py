"""A ray tracer's paths as delimited text, with the columns of `UserPool.from_paths`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ris_xp.files.formats.tables import read_table

_EXAMPLE = "link,user,gain_db,phase_deg,delay_s,departure_azimuth_deg"


def read_paths(path: Path) -> pd.DataFrame:
    """A blank becomes NaN, which is refused only where a value is needed. Lines label the rows."""
    table = read_table(
        path, "a table of paths", lambda row: "link" in map(str.lower, row), _EXAMPLE
    )
    filled = replace(table, rows=[[cell or "0" for cell in row] for row in table.rows])
    columns = {}
    for index, name in enumerate(map(str.lower, table.headers)):
        text = np.char.lower(table.text(index))
        if name == "link":
            columns[name] = text
        elif name == "user" or name.endswith(("_db", "_deg", "_s")):
            columns[name] = np.where(text == "", np.nan, filled.numbers(index))
    return pd.DataFrame(columns, index=pd.Index(table.lines, name="line"))
