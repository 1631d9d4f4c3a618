"""Each kind of curve, drawn on one Matplotlib axis."""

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
_DODGE_POINTS, _WIDEST_DODGE = 3.0, 14.0


def _look(results: Results, scheme: object) -> dict[str, Any]:
    return looks([*results.summary["scheme"], str(scheme)])[str(scheme)]


def _label(scheme: object, part: pd.DataFrame) -> str:
    """In the words of the summary."""
    return drawable(str(scheme)) + ("" if part["passive"].all() else " (non-passive)")


def _quantity(results: Results, column: str) -> str:
    if column == "gain_percent":
        baseline = results.baseline if len(results.baseline) < 16 else "the baseline"
        return drawable(f"Gain over {baseline} (%)")
    if column == "power_saved_db":
        return "Transmit power saved (dB)"
    return f"{results.rate.replace('_', ' ').capitalize()} (bit/s/Hz)"


def unseen(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[summary["channels"] == "unseen"]


def as_published(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows on the training channels. The paper's fixed coupling stands for the lossless one."""
    rows = summary[summary["channels"] == "in-sample"]
    if "fixed-coupling-published" in set(rows["scheme"]):
        return rows[rows["scheme"] != "fixed-coupling"]
    return rows


def _bars(ax: Axes, results: Results, table: pd.DataFrame, column: str) -> None:
    """Where nothing is swept, a row for each scheme."""
    labels = []
    for row, (scheme, part) in enumerate(table.groupby("scheme", sort=False)):
        ax.barh(row, part[column].iloc[0], 0.6, color=_look(results, scheme)["color"], alpha=0.8)
        if column == "gain_percent":
            ax.plot(part[["gain_low_percent", "gain_high_percent"]].iloc[0], [row, row], "k|-")
        labels.append(_label(scheme, part))
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel=_quantity(results, column), ylim=(len(labels) - 0.5, -0.5))
    ax.grid(False, axis="y")


def _mark_values(ax: Axes, axis: str, values: pd.Series) -> None:
    ax.set_xlabel(axis_label(axis))
    if not pd.api.types.is_any_real_numeric_dtype(values):
        return
    ticks = np.sort(values.unique())
    steps = np.diff(ticks)
    if len(ticks) > 2 and ticks[0] > 0 and steps[-1] > 3 * steps[0] and "_db" not in axis:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    if len(ticks) <= 10:
        ax.set_xticks(ticks, list(map(value_text, ticks)))


def _limit(ax: Axes, x: pd.Series, limit: pd.Series) -> None:
    """The passive limit is drawn only if that stretches the axis by at most a third."""
    low, high = ax.get_ylim()
    if limit.max() <= high + (high - low) / 3:  # Cascaded channels have none, and so NaN.
        ax.plot(x, limit, ":", color="0.35", label="passive limit")


def _around_zero(ax: Axes, values: pd.DataFrame) -> None:
    """Zero is the baseline. The limits are set here, since shifted artists do not set them."""
    ax.axhline(0, color="0.2", linewidth=0.8)
    ends = np.r_[0, values.to_numpy()[np.isfinite(values.to_numpy())]]
    margin = 0.06 * np.ptp(ends) or 1
    ax.set_ylim(ends.min() - margin, ends.max() + margin)


def _intervals(ax: Axes, line: Any, part: pd.DataFrame, shift_points: float) -> None:
    """Each curve is moved sideways a little, so that no interval hides another."""
    bounds = part["gain_low_percent"], part["gain_high_percent"]
    bars = ax.vlines(part["x"], *bounds, color=line.get_color())
    shifted = offset_copy(ax.transData, ax.figure, shift_points, units="points")  # type: ignore[arg-type]
    line.set_transform(shifted)
    bars.set_transform(shifted)


def draw_sweep(ax: Axes, results: Results, column: str, table: pd.DataFrame) -> None:
    """A column of the summary against the first swept key. A second one sets the line style."""
    swept = [axis for axis in results.axes if table[axis].nunique() > 1]
    if not swept:
        _bars(ax, results, table, column)
        return
    x = table[swept[0]]
    if not pd.api.types.is_any_real_numeric_dtype(x):
        x = x.map(value_text).map(drawable)
    table = table.assign(x=x)
    shown = table if column == results.rate else table[table["scheme"] != results.baseline]
    lines = shown.groupby(["scheme", *swept[1:]], sort=False)
    dashes = dict(zip(table[swept[-1]].unique(), itertools.cycle(_DASHES)))
    dodge = min(_DODGE_POINTS, _WIDEST_DODGE / max(len(lines), 1))
    for index, ((scheme, *second), part) in enumerate(lines):
        look, label = _look(results, scheme), _label(scheme, part)
        if second:
            look["linestyle"] = dashes[second[0]]
            label += drawable(f"; {setting_text(swept[1], second[0])}")
        (line,) = ax.plot(part["x"], part[column], label=label, **look)
        if column == "gain_percent":
            _intervals(ax, line, part, dodge * (index - (len(lines) - 1) / 2))
    _mark_values(ax, swept[0], table[swept[0]])
    ax.set_ylabel(_quantity(results, column))
    if column == "gain_percent":
        _around_zero(ax, shown.filter(like="percent"))
    elif column == "power_saved_db":
        _around_zero(ax, shown[[column]])
    elif column == "sum_rate" and len(swept) == 1:
        points = unseen(table).drop_duplicates("x")
        _limit(ax, points["x"], points["passive_limit"])


def draw_users(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    for scheme, part in table.groupby("scheme", sort=False):
        colour = _look(results, scheme)["color"]
        sns.ecdfplot(x=part["rate"], color=colour, label=drawable(str(scheme)), ax=ax)
    ax.axhline(0.05, color="0.35", linestyle=":", label="5% user")
    ax.set(xlabel="A user's rate (bit/s/Hz)", ylabel="Share of users below it")


def draw_patterns(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    for scheme, part in table.groupby("scheme", sort=False):
        draw_cut(ax, part, color=_look(results, scheme)["color"], label=drawable(str(scheme)))
    if not (directions := results.table("directions")).empty:
        there = (directions[results.axes] == table[results.axes].iloc[-1]).all(axis=1)
        mark_on_cut(ax, directions[there], "azimuth_deg")


def draw_steps(ax: Axes, part: pd.DataFrame, label: str, colour: Any) -> None:
    """One design's training, with a star on the step that was kept."""
    shown, name = "sum_rate", "Sum rate in training (bit/s/Hz)"
    if "validated" in part and part["validated"].notna().all():
        # Until its first validation, a design counts as what it would fall back on.
        part = part[part["validated"].astype(bool) | (part["step"] == 1)]
        shown, name = "validation_gain", "Held-out gain (bit/s/Hz)"
    ax.plot(
        part["step"], part[shown], marker="." * (len(part) < 20) or None, color=colour, label=label
    )
    kept = part[part["step"] == max(part["selected_step"].iloc[0], 1)]
    ax.plot(
        kept["step"],
        kept[shown],
        "*",
        color=colour,
        markersize=11,
        markeredgecolor="black",
        markeredgewidth=0.5,
    )
    ax.set(xlabel="Step", ylabel=name)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def draw_training(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    """The published methods have no held-out gain, so they give way to those that have."""
    if "validated" in table and table["validated"].notna().any():
        table = table[table["validated"].notna()]
    for scheme, part in table.groupby("scheme", sort=False):
        draw_steps(ax, part, drawable(str(scheme)), _look(results, scheme)["color"])
