"""Each function here draws one kind of curve on one Matplotlib axis.

The `table` that a function takes holds rows of one of the result folder's CSV files.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from ris_xp.report.patterns import draw_cut, mark_on_cut
from ris_xp.report.results import Results, value_text
from ris_xp.report.style import looks
from ris_xp.report.words import axis_label, drawable, setting_text

_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
# Curves with intervals are moved sideways by this much each, and by at most this much in all.
_SHIFT_POINTS = 3.0
_WIDEST_SHIFT_POINTS = 14.0
_LONGEST_BASELINE_NAME = 15  # A longer name would not fit into the label of an axis.
_MOST_TICKS = 10  # With more swept values than this, Matplotlib places the ticks.
_MOST_MARKED_STEPS = 19  # With more steps than this, their dots would run together.


def _look(results: Results, scheme: object) -> dict[str, Any]:
    """Return the scheme's colour and marker, which are the same in all plots of a study."""
    name = str(scheme)
    return looks([*results.summary["scheme"], name])[name]


def _name(results: Results, scheme: object, rows: pd.DataFrame) -> str:
    """Name a scheme. Beside others that use pilots, say so if its `rows` had exact channels."""
    name = str(scheme)
    if results.has_pilots and rows["exact_channels"].all() and "exact" not in name.lower():
        name += " (exact channels)"
    return drawable(name)


def _label(results: Results, scheme: object, rows: pd.DataFrame) -> str:
    """Name a scheme for the legend, and say so if its surface amplifies."""
    name = _name(results, scheme, rows)
    return name if rows["passive"].all() else f"{name} (non-passive)"


def _rate_label(results: Results, name: str) -> str:
    """Return the label of an axis that shows a rate, which says so if pilots were paid for."""
    return f"{name}, net of pilots (bit/s/Hz)" if results.is_net else f"{name} (bit/s/Hz)"


def _quantity_label(results: Results, column: str) -> str:
    """Return the label of an axis that shows this column of the summary."""
    if column == "gain_percent":
        name_fits = len(results.baseline) <= _LONGEST_BASELINE_NAME
        baseline = results.baseline if name_fits else "the baseline"
        return drawable(f"Gain over {baseline} (%)")
    if column == "power_saved_db":
        return "Transmit power saved (dB)"
    return _rate_label(results, results.rate.replace("_", " ").capitalize())


def unseen(summary: pd.DataFrame) -> pd.DataFrame:
    """Select the rows that were scored on test channels, which no design has seen."""
    return summary[summary["channels"] == "unseen"]


def as_published(summary: pd.DataFrame) -> pd.DataFrame:
    """Select the rows that were scored on the training channels, as the paper does.

    If the study has the paper's fixed coupling, the lossless fixed coupling is left out.
    """
    rows = summary[summary["channels"] == "in-sample"]
    if "fixed-coupling-published" in set(rows["scheme"]):
        return rows[rows["scheme"] != "fixed-coupling"]
    return rows


def _draw_bars(ax: Axes, results: Results, table: pd.DataFrame, column: str) -> None:
    """Draw a horizontal bar for each scheme, for a study that sweeps nothing."""
    labels = []
    for position, (scheme, rows) in enumerate(table.groupby("scheme", sort=False)):
        colour = _look(results, scheme)["color"]
        ax.barh(position, rows[column].iloc[0], height=0.6, color=colour, alpha=0.8)
        if column == "gain_percent":
            interval = rows[["gain_low_percent", "gain_high_percent"]].iloc[0]
            ax.plot(interval, [position, position], "k|-")
        labels.append(_label(results, scheme, rows))
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel=_quantity_label(results, column), ylim=(len(labels) - 0.5, -0.5))
    ax.grid(False, axis="y")


def _label_x_axis(ax: Axes, key: str, values: pd.Series) -> None:
    """Name the swept setting under the x axis, and put a tick at each of its values."""
    ax.set_xlabel(axis_label(key))
    if not pd.api.types.is_any_real_numeric_dtype(values):
        return
    ticks = np.sort(values.unique())
    steps = np.diff(ticks)
    grows_by_factors = len(ticks) > 2 and ticks[0] > 0 and steps[-1] > 3 * steps[0]
    if grows_by_factors and "_db" not in key:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    if len(ticks) <= _MOST_TICKS:
        ax.set_xticks(ticks, [value_text(tick) for tick in ticks])


def _draw_passive_limit(ax: Axes, results: Results, x: pd.Series, limit: pd.Series) -> None:
    """Draw the passive limit, unless that would stretch the y axis by more than a third."""
    low, high = ax.get_ylim()
    if limit.max() <= high + (high - low) / 3:  # The limit of cascaded channels is NaN.
        label = "passive limit (no pilots)" if results.has_pilots else "passive limit"
        ax.plot(x, limit, ":", color="0.35", label=label)


def _show_zero(ax: Axes, values: pd.DataFrame) -> None:
    """Draw the baseline at zero, and fit the y axis to it and to the values.

    The limits are set by hand, since Matplotlib leaves shifted curves out of its own.
    """
    ax.axhline(0, color="0.2", linewidth=0.8)
    numbers = values.to_numpy()
    heights = np.r_[0, numbers[np.isfinite(numbers)]]
    margin = 0.06 * np.ptp(heights) or 1
    ax.set_ylim(heights.min() - margin, heights.max() + margin)


def _draw_intervals(ax: Axes, line: Any, rows: pd.DataFrame, shift_points: float) -> None:
    """Add a curve's 95% intervals, and move both sideways so that no interval hides another."""
    bars = ax.vlines(
        rows["x"], rows["gain_low_percent"], rows["gain_high_percent"], color=line.get_color()
    )
    shifted = offset_copy(ax.transData, ax.figure, shift_points, units="points")  # type: ignore[arg-type]
    line.set_transform(shifted)
    bars.set_transform(shifted)


def draw_sweep(ax: Axes, results: Results, column: str, table: pd.DataFrame) -> None:
    """Draw a column of the summary against the first swept setting, with a curve for each scheme.

    If a second setting is swept, each of its values gets a line style.
    """
    swept = [key for key in results.axes if table[key].nunique() > 1]
    if not swept:
        _draw_bars(ax, results, table, column)
        return
    x = table[swept[0]]
    if not pd.api.types.is_any_real_numeric_dtype(x):
        x = x.map(value_text).map(drawable)
    table = table.assign(x=x)
    shown = table if column == results.rate else table[table["scheme"] != results.baseline]
    curves = shown.groupby(["scheme", *swept[1:]], sort=False)
    dashes = dict(zip(table[swept[-1]].unique(), itertools.cycle(_DASHES)))
    shift_points = min(_SHIFT_POINTS, _WIDEST_SHIFT_POINTS / max(len(curves), 1))
    middle = (len(curves) - 1) / 2
    for index, ((scheme, *other_values), rows) in enumerate(curves):
        look = _look(results, scheme)
        label = _label(results, scheme, rows)
        if other_values:
            second_value = other_values[0]
            look["linestyle"] = dashes[second_value]
            label += drawable(f"; {setting_text(swept[1], second_value)}")
        (line,) = ax.plot(rows["x"], rows[column], label=label, **look)
        if column == "gain_percent":
            _draw_intervals(ax, line, rows, shift_points * (index - middle))
    _label_x_axis(ax, swept[0], table[swept[0]])
    ax.set_ylabel(_quantity_label(results, column))
    if column == "gain_percent":
        _show_zero(ax, shown.filter(like="percent"))
    elif column == "power_saved_db":
        _show_zero(ax, shown[[column]])
    elif column == "sum_rate" and len(swept) == 1:
        points = unseen(table).drop_duplicates("x")
        _draw_passive_limit(ax, results, points["x"], points["passive_limit"])


def draw_users(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    """Draw the cumulative distribution of the single users' rates for each scheme."""
    at_point = results.last_point(unseen(results.summary))
    for scheme, part in table.groupby("scheme", sort=False):
        colour = _look(results, scheme)["color"]
        label = _name(results, scheme, at_point[at_point["scheme"] == scheme])
        sns.ecdfplot(x=part["rate"], color=colour, label=label, ax=ax)
    ax.axhline(0.05, color="0.35", linestyle=":", label="5% user")
    ax.set(xlabel=_rate_label(results, "A user's rate"), ylabel="Share of users below it")


def draw_patterns(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    """Draw each scheme's beam over the azimuth, and mark the base station and the users."""
    for scheme, rows in table.groupby("scheme", sort=False):
        draw_cut(ax, rows, color=_look(results, scheme)["color"], label=drawable(str(scheme)))
    directions = results.table("directions")
    if not directions.empty:
        point = table[results.axes].iloc[-1]
        is_at_point = (directions[results.axes] == point).all(axis=1)
        mark_on_cut(ax, directions[is_at_point], "azimuth_deg")


def draw_steps(ax: Axes, steps: pd.DataFrame, label: str, colour: Any) -> None:
    """Draw the training of one design, with a star on the step that was kept."""
    if "validated" in steps and steps["validated"].notna().all():
        # Until its first validation, a design counts as what it would fall back on.
        steps = steps[steps["validated"].astype(bool) | (steps["step"] == 1)]
        column = "validation_gain"
        y_label = "Held-out gain (bit/s/Hz)"
    else:
        column = "sum_rate"
        y_label = "Sum rate in training (bit/s/Hz)"
    marker = "." if len(steps) <= _MOST_MARKED_STEPS else None
    ax.plot(steps["step"], steps[column], marker=marker, color=colour, label=label)
    kept_step = max(steps["selected_step"].iloc[0], 1)
    kept = steps[steps["step"] == kept_step]
    ax.plot(
        kept["step"],
        kept[column],
        "*",
        color=colour,
        markersize=11,
        markeredgecolor="black",
        markeredgewidth=0.5,
    )
    ax.set(xlabel="Step", ylabel=y_label)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def draw_training(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    """Draw the training of each scheme's design.

    The published methods have no held-out gain. They are left out if another scheme has one.
    """
    if "validated" in table and table["validated"].notna().any():
        table = table[table["validated"].notna()]
    for scheme, part in table.groupby("scheme", sort=False):
        draw_steps(ax, part, drawable(str(scheme)), _look(results, scheme)["color"])
