"""Each kind of curve, drawn on one Matplotlib axis."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, ScalarFormatter
from matplotlib.transforms import offset_copy

from ris_xp.report.results import Results, value_text
from ris_xp.report.style import axis_label, looks, plain, title_of

_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_DODGE_POINTS, _WIDEST_DODGE = 3.0, 14.0
PATTERN_RANGE_DB = 35


def _look(results: Results, scheme: object) -> dict[str, Any]:
    return looks([*results.summary["scheme"], str(scheme)])[str(scheme)]


def _label(results: Results, scheme: str, part: pd.DataFrame) -> str:
    label = title_of(scheme) + ", in-sample" * bool((part["channels"] == "in-sample").all())
    return label + " (non-passive)" * (not part["passive"].all())


def _quantity(results: Results, column: str) -> str:
    rate = f"{results.rate.replace('_', ' ').capitalize()} (bit/s/Hz)"
    baseline = title_of(results.baseline) if len(results.baseline) < 16 else "the baseline"
    gain = f"Gain over {baseline} ({plain('%')})"
    return {"gain_percent": gain, "power_saved_db": "Transmit power saved (dB)"}.get(column, rate)


def _bars(ax: Axes, results: Results, table: pd.DataFrame, column: str) -> None:
    """Where nothing is swept, a row for each scheme."""
    labels = []
    for row, ((scheme, _), part) in enumerate(table.groupby(["scheme", "channels"], sort=False)):
        ax.barh(row, part[column].iloc[0], 0.6, color=_look(results, scheme)["color"], alpha=0.8)
        if column == "gain_percent":
            ax.plot(part[["gain_low_percent", "gain_high_percent"]].iloc[0], [row, row], "k|-")
        labels.append(_label(results, str(scheme), part))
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
    """The passive limit never stretches the axis by more than a third."""
    if limit.isna().all():  # Cascaded channels have none.
        return
    low, high = ax.get_ylim()
    ax.plot(x, limit, ":", color="0.35", label="passive limit, where in range")
    if limit.max() > high + (high - low) / 3:
        ax.set_ylim(low, high)


def draw_sweep(ax: Axes, results: Results, column: str, table: pd.DataFrame | None = None) -> None:
    """A column of the summary against the first swept key. A second one sets the line style."""
    table, is_rate = results.summary if table is None else table, column == results.rate
    published = table["scheme"].str.match("(reflective|transmissive)-published")
    table = table[
        (table["channels"] == "unseen") | published | (table["scheme"] == results.baseline)
    ]
    swept = [axis for axis in results.axes if table[axis].nunique() > 1]
    if not swept:
        return _bars(ax, results, table, column)
    first, numeric = swept[0], pd.api.types.is_any_real_numeric_dtype(table[swept[0]])
    table = table.assign(x=table[first] if numeric else table[first].map(value_text).map(plain))
    shown = table if is_rate else table[table["scheme"] != results.baseline]
    lines = shown.groupby(["scheme", "channels", *swept[1:]], sort=False)
    dashes = dict(zip(table[swept[-1]].unique(), itertools.cycle(_DASHES)))
    dodge = min(_DODGE_POINTS, _WIDEST_DODGE / max(len(lines), 1)) * (column == "gain_percent")
    for index, ((scheme, channels, *second), part) in enumerate(lines):
        look, label = _look(results, scheme), _label(results, str(scheme), part)
        look["linestyle"] = dashes[second[0]] if second else "-" if channels == "unseen" else "--"
        if channels != "unseen":
            look["markerfacecolor"] = "white"
        if second:
            label += plain(f", {swept[1].rpartition('.')[2]} = {value_text(second[0])}")
        drawn = ax.plot(part["x"], part[column], label=label, **look)
        if column == "gain_percent":  # Side by side, so that no interval hides another.
            bounds = part["gain_low_percent"], part["gain_high_percent"]
            bars = ax.vlines(part["x"], *bounds, color=look["color"])
            shift = dodge * (index - (len(lines) - 1) / 2)
            for artist in (*drawn, bars):
                artist.set_transform(offset_copy(ax.transData, ax.figure, shift, units="points"))  # type: ignore[arg-type]
    _mark_values(ax, first, table[first])
    ax.set_ylabel(_quantity(results, column))
    if not is_rate:
        ax.axhline(0, color="0.2", linewidth=0.8)
        ends = shown.filter(like="percent") if dodge else shown[[column]]
        ends = np.r_[0, ends.to_numpy()[np.isfinite(ends.to_numpy())]]
        margin = 0.06 * np.ptp(ends) or 1
        ax.set_ylim(ends.min() - margin, ends.max() + margin)
    elif column == "sum_rate" and len(swept) == 1:
        points = table[table["channels"] == "unseen"].drop_duplicates("x")
        _limit(ax, points["x"], points["passive_limit"])
    if column == "gain_percent" and shown[column].min() < -40 and shown[column].abs().median() < 15:
        ax.set_yscale("symlog", linthresh=20, linscale=2)
        ax.set_yticks([x for x in (-100, -50, -20, -10, 0, 10, 20, 50) if x <= ax.get_ylim()[1]])
        ax.yaxis.set_major_formatter(ScalarFormatter())
        ax.set_ylim(1.5 * shown[column].min(), max(shown["gain_high_percent"].max(), 0) + 2)
    return None


def draw_users(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    for scheme, part in table.groupby("scheme", sort=False):
        colour = _look(results, scheme)["color"]
        sns.ecdfplot(x=part["rate"], color=colour, label=title_of(str(scheme)), ax=ax)
    ax.axhline(0.05, color="0.35", linestyle=":", label="5th percentile")
    ax.set(xlabel="A user's rate (bit/s/Hz)", ylabel="Share of users below it")


def draw_cut(ax: Axes, table: pd.DataFrame, **line: Any) -> None:
    """A far-field pattern along the angle that varies."""
    along = "azimuth_deg" if table["azimuth_deg"].nunique() > 1 else "elevation_deg"
    ax.plot(table[along], table["gain_db"], **line)
    top = max(np.max(drawn.get_ydata()) for drawn in ax.lines)
    ax.set(xlabel=f"{along[:-4].capitalize()} (degrees)", ylabel="Gain (dB)")
    ax.set(xlim=(table[along].min(), table[along].max()), ylim=(top - PATTERN_RANGE_DB, top + 2))


def draw_patterns(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    for scheme, part in table.groupby("scheme", sort=False):
        draw_cut(ax, part, color=_look(results, scheme)["color"], label=title_of(str(scheme)))


def draw_steps(ax: Axes, part: pd.DataFrame, label: str, colour: Any) -> None:
    """One design's training, with a star on the step that was kept."""
    shown, name = "sum_rate", "In-sample sum rate (bit/s/Hz)"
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


def draw_training(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    """The published methods have no held-out gain, so they give way to those that have."""
    if "validated" in table and table["validated"].notna().any():
        table = table[table["validated"].notna()]
    for scheme, part in table.groupby("scheme", sort=False):
        draw_steps(ax, part, title_of(str(scheme)), _look(results, scheme)["color"])
