"""This module draws a radiation pattern on one axis, and marks the base station and the users.

A cut shows the gain over one angle, and a map shows it over both. `table` is what `far_field`
returns. `directions` has a row for each mark, whose `end` is "base station" or "user".
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

_RANGE_DB = 35  # A plot reaches this far below the peak.
_MARK_HEIGHT = 0.97  # On a cut, the marks stand at this share of the axis's height.
_MARKS: dict[str, dict[str, Any]] = {
    "base station": {"marker": "D", "markerfacecolor": "#f0c419"},
    "user": {"marker": "v", "markerfacecolor": "white"},
}


def _angle_label(column: str) -> str:
    return f"{column.removesuffix('_deg').capitalize()} from the surface's normal (degrees)"


def _gain_label(table: pd.DataFrame) -> str:
    ideal = "focus" if table.attrs.get("distance_m") else "beam"
    return f"Gain (dB)\n0 dB: one ideal {ideal}"


def _mark(ax: Axes, end: object, x: Any, y: Any, **options: Any) -> None:
    look: dict[str, Any] = {"markeredgecolor": "black", "markeredgewidth": 0.8, "zorder": 5}
    look |= _MARKS[str(end)]
    ax.plot(x, y, linestyle="none", label=str(end), clip_on=False, **look, **options)


def varying_angle(table: pd.DataFrame) -> str:
    """Name the column of the angle that a cut runs along."""
    return "azimuth_deg" if table["azimuth_deg"].nunique() > 1 else "elevation_deg"


def draw_cut(ax: Axes, table: pd.DataFrame, **line: Any) -> None:
    """Add a cut to the axis, and fit the axis to the highest of all its curves."""
    along = varying_angle(table)
    ax.plot(table[along], table["gain_db"], **line)
    top = max(np.max(drawn.get_ydata()) for drawn in ax.lines)
    ax.set(xlabel=_angle_label(along), ylabel=_gain_label(table), ylim=(top - _RANGE_DB, top + 4))
    if len(table) > 1:
        ax.set_xlim(table[along].min(), table[along].max())


def mark_on_cut(ax: Axes, directions: pd.DataFrame, along: str) -> None:
    """Mark the directions near the top edge, each with a thin line down through the curves."""
    left, right = ax.get_xlim()
    visible = directions[directions[along].between(left, right)]
    for end, rows in visible.groupby("end"):
        edge = ax.get_xaxis_transform()
        angles = rows[along]
        ax.vlines(angles, 0, _MARK_HEIGHT, transform=edge, color="0.4", linewidth=0.5, zorder=1)
        _mark(ax, end, angles, np.full(len(rows), _MARK_HEIGHT), transform=edge)


def draw_map(ax: Axes, table: pd.DataFrame, directions: pd.DataFrame) -> None:
    """Draw the gain over azimuth and elevation in colours, and mark the directions within it."""
    gains = table.pivot_table("gain_db", "elevation_deg", "azimuth_deg")
    lowest = table["gain_db"].max() - _RANGE_DB
    mesh = ax.pcolormesh(
        gains.columns, gains.index, gains, cmap="mako", vmin=lowest, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=_gain_label(table))
    ax.set(xlabel=_angle_label("azimuth_deg"), ylabel="Elevation (degrees)")
    across = directions["azimuth_deg"].between(*ax.get_xlim())
    up = directions["elevation_deg"].between(*ax.get_ylim())
    for end, part in directions[across & up].groupby("end"):
        _mark(ax, end, part["azimuth_deg"], part["elevation_deg"])
