"""This module selects the rows of a table that belong to a point of the sweep."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ris_xp.errors import InputError
from ris_xp.report.results import Results, value_text


def _spelling(value: Any) -> str:
    """Spell a value in one way, whether it comes from a table, from Python or from a command."""
    if isinstance(value, list | tuple):
        return "x".join(str(entry) for entry in value)
    text = str(value).strip().replace("×", "x")
    if text in ("True", "False"):
        return text.lower()
    try:
        return f"{float(text):.12g}"
    except ValueError:
        return text


def _has_value(column: pd.Series, value: Any) -> pd.Series:
    """Mark the entries that have this value, or else those that the summary prints as it."""
    wanted = _spelling(value)
    entries = column.unique()
    matches = [entry for entry in entries if _spelling(entry) == wanted]
    if not matches:
        matches = [entry for entry in entries if _spelling(value_text(entry)) == wanted]
    return column.isin(matches)


def rows_at(results: Results, table: pd.DataFrame, at: Mapping[str, Any]) -> pd.DataFrame:
    """Select the rows in which the swept settings that `at` names have its values."""
    rows = table
    for key, value in at.items():
        rows = rows[_has_value(rows[key], value)] if key in results.axes else rows[:0]
    if rows.empty:
        asked = ", ".join(f"{key} = {value_text(value)}" for key, value in at.items())
        points = table.drop_duplicates(results.axes)
        known = [results.point_text(points.iloc[[row]]) for row in range(len(points))]
        raise InputError(f"This plot has no point {asked}. Its points are: {'; '.join(known)}.")
    return rows
