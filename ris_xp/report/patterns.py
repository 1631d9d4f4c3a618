"""A radiation pattern on one Matplotlib axis, with the base station and the users marked."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

_RANGE_DB = 35
_MARKS: dict[str, dict[str, Any]] = {
    "base station": {"marker": "D", "markerfacecolor": "#f0c419"},
    "user": {"marker": "v", "markerfacecolor": "white"},
}


def _angle_label(column: str) -> str:
    return f"{column.removesuffix('_deg').capitalize()} from the surface's normal (degrees)"


def _gain_label(table: pd.DataFrame) -> str:
    ideal = "focus" if table.attrs.get("distance_m") else "beam"
    return f"Gain (dB)\n0 dB: all power in one ideal {ideal}"


def _mark(ax: Axes, end: object, x: Any, y: Any, **options: Any) -> None:
    look: dict[str, Any] = {"markeredgecolor": "black", "markeredgewidth": 0.8, "zorder": 5}
    look |= _MARKS[str(end)]
    ax.plot(x, y, linestyle="none", label=str(end), clip_on=False, **look, **options)


def varying_angle(table: pd.DataFrame) -> str:
    return "azimuth_deg" if table["azimuth_deg"].nunique() > 1 else "elevation_deg"


def draw_cut(ax: Axes, table: pd.DataFrame, **line: Any) -> None:
    along = varying_angle(table)
    ax.plot(table[along], table["gain_db"], **line)
    top = max(np.max(drawn.get_ydata()) for drawn in ax.lines)
    ax.set(xlabel=_angle_label(along), ylabel=_gain_label(table), ylim=(top - _RANGE_DB, top + 4))
    if len(table) > 1:
        ax.set_xlim(table[along].min(), table[along].max())


def mark_on_cut(ax: Axes, directions: pd.DataFrame, along: str) -> None:
    """Near the top edge, each with a thin line down through the curves."""
    for end, part in directions[directions[along].between(*ax.get_xlim())].groupby("end"):
        edge = ax.get_xaxis_transform()
        ax.vlines(part[along], 0, 0.97, transform=edge, color="0.4", linewidth=0.5, zorder=1)
        _mark(ax, end, part[along], np.full(len(part), 0.97), transform=edge)


def draw_map(ax: Axes, table: pd.DataFrame, directions: pd.DataFrame) -> None:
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
