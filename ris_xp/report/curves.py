"""This module draws each kind of curve on one Matplotlib axis.

The `table` that a function takes holds rows of one of the result folder's CSV files.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.markers import CARETUPBASE
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from ris_xp.report.layout import Key, KeyedCurve
from ris_xp.report.looks import LINES, Look, looks
from ris_xp.report.patterns import draw_cut, mark_on_cut
from ris_xp.report.results import Results, value_text
from ris_xp.report.words import axis_label, drawable, setting_text

_LONGEST_BASELINE_NAME = 15  # A longer name would not fit into the label of an axis.
_MOST_TICKS = 10  # With more swept values than this, Matplotlib places the ticks.
_MOST_MARKED_POINTS = 12  # With more points than this, their markers would run together.
_MARKERS_ON_A_CURVE = 6  # A longer curve gets about this many markers.
_WIDEST_LINEAR_RATIO = 8  # If one run is this much longer than another, the axis is logarithmic.
_KEY_COLOUR = "0.3"


def scheme_looks(results: Results, table: pd.DataFrame) -> dict[Any, Look]:
    """Return the look of each of the table's schemes, which is the same in all plots of a study."""
    return looks([*results.schemes, *table["scheme"].unique()], results.folder)


def _stagger(index: int) -> float:
    """Return where a curve's markers start, as a share of their spacing. Each curve differs."""
    return (0.3 + 0.382 * index) % 1


def _marked_points(count: int, index: int) -> slice:
    """Choose which of a curve's `count` points get a marker. `index` numbers the curve."""
    if count <= _MOST_MARKED_POINTS:
        return slice(None)
    step = count // _MARKERS_ON_A_CURVE
    return slice(int(_stagger(index) * step), None, step)


def variants(values: list[Any]) -> dict[Any, Look]:
    """Say how the curves of one scheme differ, if it has a curve for each of these values."""
    if len(values) <= 2:
        return dict(zip(values, ({}, {"markerfacecolor": "white"}), strict=False))
    lines = itertools.cycle(LINES)
    return {value: {"linestyle": next(lines)} for value in values}


def add_variant_key(ax: Axes, label: str, variant: Look) -> None:
    """Explain one of the `variants` in the legend."""
    look = variant if "linestyle" in variant else variant | {"marker": "o", "linestyle": "none"}
    ax.add_line(Key(label, color=_KEY_COLOUR, **look))


def _name(results: Results, scheme: object, rows: pd.DataFrame) -> str:
    return drawable(results.scheme_name(scheme, rows))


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
    outline = [withStroke(linewidth=2.5, foreground="white")]  # It shows on a dark bar too.
    labels = []
    look_of = scheme_looks(results, table)
    for position, (scheme, rows) in enumerate(table.groupby("scheme", sort=False)):
        colour = look_of[scheme]["color"]
        ax.barh(position, rows[column].iloc[0], height=0.6, color=colour, alpha=0.8)
        if column == "gain_percent":
            interval = rows[["gain_low_percent", "gain_high_percent"]].iloc[0]
            ax.plot(interval, [position, position], "k|-", path_effects=outline)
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


def _draw_intervals(ax: Axes, rows: pd.DataFrame, colour: Any) -> None:
    """Add a curve's 95% intervals. Their caps show the ends of those that overlap."""
    ends = rows[["gain_low_percent", "gain_high_percent"]].to_numpy()
    is_bounded = np.isfinite(ends[:, 1])
    x = rows["x"].to_numpy()
    tops = np.where(is_bounded, ends[:, 1], rows["gain_percent"])
    ax.vlines(x, ends[:, 0], tops, color=colour, linewidth=0.7)
    ax.scatter(np.repeat(x, 2), ends.ravel(), marker="_", color=colour, linewidths=0.7)
    if not is_bounded.all():  # An arrow says that the interval has no upper end.
        arrow = {"marker": CARETUPBASE, "color": colour}
        ax.scatter(x[~is_bounded], tops[~is_bounded], **arrow)


def _draw_variant(ax: Axes, rows: pd.DataFrame, column: str, label: str, look: Look) -> None:
    """Draw one of a scheme's several curves, which has no entry of its own in the legend."""
    ax.xaxis.update_units(rows["x"].to_numpy())  # type: ignore[no-untyped-call]
    ax.add_line(KeyedCurve(rows["x"], rows[column], label=label, **look))
    ax.autoscale()


def draw_sweep(ax: Axes, results: Results, column: str, table: pd.DataFrame) -> None:
    """Draw a column of the summary against the first swept setting, with a curve for each scheme.

    If a second setting is swept, each scheme has a curve for each of its values.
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
    look_of = scheme_looks(results, table)
    variant_of = variants(list(table[swept[1]].unique())) if len(swept) > 1 else {}
    for scheme, rows in shown.groupby("scheme", sort=False):
        look = look_of[scheme]
        label = _label(results, scheme, rows)
        if variant_of:
            ax.add_line(Key(label, **look))
            for value, part in rows.groupby(swept[1], sort=False):
                name = f"{label}; {drawable(setting_text(swept[1], value))}"
                _draw_variant(ax, part, column, name, look | variant_of[value])
        else:
            ax.plot(rows["x"], rows[column], label=label, **look)
        if column == "gain_percent":
            _draw_intervals(ax, rows, look["color"])
    for value, variant in variant_of.items():
        add_variant_key(ax, drawable(setting_text(swept[1], value)), variant)
    _label_x_axis(ax, swept[0], table[swept[0]])
    ax.set_ylabel(_quantity_label(results, column))
    if column in ("gain_percent", "power_saved_db"):
        ax.plot([0, 1], [0, 0], color="0.2", linewidth=0.8, transform=ax.get_yaxis_transform())
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale(axis="y")
    elif column == "sum_rate" and len(swept) == 1:
        points = unseen(table).drop_duplicates("x")
        _draw_passive_limit(ax, results, points["x"], points["passive_limit"])


def _draw_distributions(ax: Axes, results: Results, table: pd.DataFrame, column: str) -> None:
    """Draw the cumulative distribution of a column for each scheme. The table is of one point."""
    at_point = unseen(results.summary).merge(table[results.axes].iloc[:1])
    look_of = scheme_looks(results, table)
    for index, (scheme, rows) in enumerate(table.groupby("scheme", sort=False)):
        rates = np.sort(rows[column])
        ax.plot(
            np.r_[rates[0], rates],
            np.linspace(0, 1, len(rates) + 1),
            drawstyle="steps-post",
            markevery=_marked_points(len(rates) + 1, index),
            label=_name(results, scheme, at_point[at_point["scheme"] == scheme]),
            **look_of[scheme],
        )
    ax.set_ylim(-0.02, 1.02)


def draw_users(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    """Draw the cumulative distribution of the users' rates. Users of weight 0 are left out."""
    if "weight" in table:
        table = table[table["weight"] != 0]
    _draw_distributions(ax, results, table, "rate")
    ax.axhline(0.05, color="0.35", linestyle=":", label="5% user")
    ax.set(xlabel=_rate_label(results, "A user's rate"), ylabel="Share of users below it")


def draw_sum_rates(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    """Draw the cumulative distribution of the sum rate over the test channels."""
    _draw_distributions(ax, results, table, "sum_rate")
    ax.set(xlabel=_rate_label(results, "Sum rate"), ylabel="Share of channels below it")


def _scale_for_runs(ax: Axes, table: pd.DataFrame, along: str) -> None:
    """Make the x axis logarithmic if a linear one would squeeze the short runs into its edge."""
    ends = table.groupby("scheme")[along].max()
    ends = ends[ends > 0]
    if ends.empty or ends.max() <= _WIDEST_LINEAR_RATIO * ends.min():
        if along == "iteration":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        return
    values = table[along]
    if values.min() > 0:
        ax.set_xscale("log")
    else:  # The axis is linear from zero to the first power of ten.
        first_power = 10 ** np.floor(np.log10(values[values > 0].min()))
        ax.set_xscale("symlog", linthresh=first_power, linscale=0.5)
    if along == "iteration":
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def draw_convergence(ax: Axes, results: Results, table: pd.DataFrame, along: str) -> None:
    """Draw each scheme's mean rate against the column `along`, "iteration" or "seconds"."""
    look_of = scheme_looks(results, table)
    at_point = unseen(results.summary).merge(table[results.axes].iloc[:1])
    _scale_for_runs(ax, table, along)
    spacing = 1 / _MARKERS_ON_A_CURVE  # This is a share of the panel's diagonal.
    for index, (scheme, rows) in enumerate(table.groupby("scheme", sort=False)):
        look = look_of[scheme]
        x = rows[along]
        rates = rows[results.rate]
        is_long = len(rows) > _MOST_MARKED_POINTS and x.nunique() > 1
        marked = (_stagger(index) * spacing, spacing) if is_long else None
        label = _name(results, scheme, at_point[at_point["scheme"] == scheme])
        ax.plot(x, rates, markevery=marked, label=label, **look)
        # The end of a run always has a marker, which lies above the curves.
        ax.plot(x.iloc[-1:], rates.iloc[-1:], zorder=3, **look)
    ax.set_xlabel("Iteration" if along == "iteration" else "Time for one sample (s)")
    ax.set_ylabel(_quantity_label(results, results.rate))


def draw_patterns(ax: Axes, results: Results, table: pd.DataFrame) -> None:
    """Draw each scheme's beam over the azimuth, and mark the base station and the users."""
    look_of = scheme_looks(results, table)
    for index, (scheme, rows) in enumerate(table.groupby("scheme", sort=False)):
        marked = _marked_points(len(rows), index)
        draw_cut(ax, rows, markevery=marked, label=drawable(str(scheme)), **look_of[scheme])
    directions = results.table("directions")
    if not directions.empty:
        point = table[results.axes].iloc[-1]
        is_at_point = (directions[results.axes] == point).all(axis=1)
        mark_on_cut(ax, directions[is_at_point], "azimuth_deg")


def draw_steps(ax: Axes, steps: pd.DataFrame, look: Look) -> None:
    """Draw the training of one design, with a star on the step that was kept."""
    if "validated" in steps and steps["validated"].notna().all():
        # Until its first validation, a design counts as what it would fall back on.
        steps = steps[steps["validated"].astype(bool) | (steps["step"] == 1)]
        column = "validation_gain"
        y_label = "Held-out gain (bit/s/Hz)"
    else:
        column = "sum_rate"
        y_label = "Sum rate in training (bit/s/Hz)"
    ax.plot(steps["step"], steps[column], markevery=_marked_points(len(steps), 0), **look)
    kept_step = max(steps["selected_step"].iloc[0], 1)
    kept = steps[steps["step"] == kept_step]
    ax.plot(
        kept["step"],
        kept[column],
        "*",
        color=look["color"],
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
    look_of = scheme_looks(results, table)
    for scheme, part in table.groupby("scheme", sort=False):
        draw_steps(ax, part, look_of[scheme] | {"label": drawable(str(scheme))})
