"""This module lays out whole figures: those of a result folder, and those that a user asks for.

A figure's `size` is "page" or "column". The curves themselves are drawn by `curves` and `patterns`.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ris_xp.channels.directions import Direction
from ris_xp.errors import InputError, check_choice
from ris_xp.files.paths import PathLike, reading
from ris_xp.report import curves, patterns
from ris_xp.report.fitting import fit_labels
from ris_xp.report.layout import add_legend, finish_axis, new_axis, panels, same_limits
from ris_xp.report.points import rows_at
from ris_xp.report.results import SIZES, Results, read_manifest, value_text
from ris_xp.report.style import house_style
from ris_xp.report.words import axis_label, drawable, setting_text


class _PointPlot(NamedTuple):
    """A plot of one point of the sweep reads this table, and is drawn by this function."""

    table: str
    draw: Callable[[Axes, Results, pd.DataFrame], None]


# Each matrix of a static network has a title, a label for its columns and a label for its rows.
_MATRIX_LABELS = {
    "sigma_aa": (r"Coupling $|\sigma_{aa}|$ of each mode", "Mode q", "Mode p"),
    "neighbours": (r"$|S_{aa}|$ to each neighbour (dB)", "Columns away", "Rows away"),
    "s_ab": (r"$|S_{ab}|$ (dB)", "Element", "Port"),
    "s_in": (r"$|S_\mathrm{in}|$ (dB)", "Element", "Port"),
    "s_out": (r"$|S_\mathrm{out}|$ (dB)", "Port", "Element"),
    "gathered_s_ab": (r"Share of each mode in $S_{ab}$", "Mode q", "Mode p"),
    "gathered_s_in": (r"Share of each mode in $S_\mathrm{in}$", "Mode q", "Mode p"),
    "gathered_s_out": (r"Share of each mode in $S_\mathrm{out}$", "Mode q", "Mode p"),
}
# These plots show a column of the summary. None stands for the rate that schemes are compared by.
_SUMMARY_PLOTS = {
    "rates": None,
    "gains": "gain_percent",
    "power": "power_saved_db",
    "published": None,
}
_POINT_PLOTS = {
    "users": _PointPlot("user_rates", curves.draw_users),
    "cdf": _PointPlot("results", curves.draw_sum_rates),
    "pattern": _PointPlot("patterns", curves.draw_patterns),
    "training": _PointPlot("history", curves.draw_training),
    "iterations": _PointPlot("convergence", partial(curves.draw_convergence, along="iteration")),
    "seconds": _PointPlot("convergence", partial(curves.draw_convergence, along="seconds")),
}
_CONVERGENCE_PANELS = ("iterations", "seconds")
KINDS = (*_SUMMARY_PLOTS, *_POINT_PLOTS, "convergence")
# A second swept setting gets panels for up to this many values. With more, they share one.
_MOST_PANEL_ROWS = 4
_FLOOR_DB = -45  # Weaker entries of a matrix all get the darkest colour.


def _panels_across(count: int) -> int:
    """Choose how many of `count` panels stand side by side. Four of them form a square."""
    return 2 if count in (2, 4) else 3


def _split_by_second_setting(results: Results, summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the rows for each value of the second swept setting, by the title of their panels.

    If that setting gets no panels of its own, all rows stay together under an empty title.
    """
    if len(results.axes) == 2:
        key = results.axes[1]
        if 1 < summary[key].nunique() <= _MOST_PANEL_ROWS:
            groups = summary.groupby(key, sort=False)
            return {setting_text(key, value): rows for value, rows in groups}
    return {"": summary}


def _sweep_figure(results: Results, size: str) -> Figure:
    """Draw the rates over the sweep, and beside them the gains over the baseline."""
    summary = curves.unseen(results.summary)
    parts = _split_by_second_setting(results, summary)
    column_titles = {results.rate: "Mean on unseen channels"}
    if summary["scheme"].nunique() > 1:
        column_titles["gain_percent"] = "Gain, with its 95% interval"
    quantities = len(column_titles)
    figure, axes = panels(quantities * len(parts), size)
    for ax, (title, column) in zip(axes, itertools.product(parts, column_titles), strict=True):
        curves.draw_sweep(ax, results, column, parts[title])
        ax.set_title(drawable(title or column_titles[column]))
    for quantity in range(quantities):
        same_limits(axes[quantity::quantities])
    add_legend(figure, axes)
    return figure


def _training_figure(results: Results, history: pd.DataFrame, size: str) -> Figure:
    """Draw a panel for each designed scheme, with a curve for each point of the sweep."""
    points = history[results.axes].itertuples(index=False)
    names = [", ".join(value_text(value) for value in point) for point in points]
    variant_of = curves.variants(list(dict.fromkeys(names)))
    look_of = curves.scheme_looks(results, history)
    schemes = history.assign(point=names).groupby("scheme", sort=False)
    figure, axes = panels(len(schemes), size, _panels_across(len(schemes)))
    for ax, (scheme, rows) in zip(axes, schemes, strict=True):
        for name, steps in rows.groupby("point", sort=False):
            curves.draw_steps(ax, steps, look_of[scheme] | variant_of[name])
        ax.set_title(drawable(str(scheme)))
    for name, variant in variant_of.items():
        curves.add_variant_key(axes[0], drawable(name), variant)
    swept = ", ".join(axis_label(key) for key in results.axes)
    add_legend(figure, axes, f"{swept}. A star marks the kept step.")
    return figure


def _heatmap(ax: Axes, values: pd.DataFrame, lowest: float, highest: float) -> None:
    tick_step = max(1, max(values.shape) // 8)
    sns.heatmap(
        values,
        cmap="mako",
        xticklabels=tick_step,
        yticklabels=tick_step,
        rasterized=True,
        ax=ax,
        vmin=lowest,
        vmax=highest,
    )


def _coupling_figure(matrices: pd.DataFrame, size: str) -> Figure:
    """Draw a heat map of each matrix of each designed static network."""
    groups = matrices.groupby(["scheme", "panel"], sort=False)
    figure, axes = panels(len(groups), size, _panels_across(len(groups)), height=0.9)
    for ax, ((scheme, panel), entries) in zip(axes, groups, strict=True):
        title, x_label, y_label = _MATRIX_LABELS[str(panel)]
        matrix = entries.pivot(index="row", columns="column", values="value")
        if "dB" in title:
            highest_db = np.clip(entries["value"].max(), _FLOOR_DB / 2, 0)
            _heatmap(ax, matrix, _FLOOR_DB, highest_db)
        else:
            _heatmap(ax, matrix, 0, 1)
        ax.set(title=f"{drawable(str(scheme))}\n{title}", xlabel=x_label, ylabel=y_label)
    fit_labels(figure, axes)
    return figure


def _convergence_figure(results: Results, table: pd.DataFrame, size: str) -> Figure:
    """Draw the rates against the iteration in one panel, and against the time in another."""
    figure, axes = panels(len(_CONVERGENCE_PANELS), size, height=0.6)
    for ax, kind in zip(axes, _CONVERGENCE_PANELS, strict=True):
        _POINT_PLOTS[kind].draw(ax, results, table)
    add_legend(figure, axes)
    return figure


def _table_name(kind: str) -> str:
    """Name the table without which a folder has no plot of this kind."""
    if kind in _SUMMARY_PLOTS:
        return "in_sample" if kind == "published" else "summary"
    return "convergence" if kind == "convergence" else _POINT_PLOTS[kind].table


def _table_for(results: Results, kind: str, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """Return the rows that a kind of plot shows, which may be none.

    `at` fixes some swept settings. A plot of one point takes the last point that has those.
    """
    if results.summary.empty:
        return results.summary
    if kind == "published":
        table = curves.as_published(results.summary)
    elif kind in _SUMMARY_PLOTS:
        table = curves.unseen(results.summary)
    else:
        table = results.table(_table_name(kind))
    if table.empty:
        return table
    table = rows_at(results, table, at or {})
    return table if kind in _SUMMARY_PLOTS else results.last_point(table)


def _plot(results: Results, kind: str, table: pd.DataFrame, ax: Axes | None, size: str) -> Figure:
    """Draw one kind of plot on the caller's axis, or on a new figure if `ax` is None."""
    if kind == "convergence":
        if ax is None:
            return _convergence_figure(results, table, size)
        kind = "iterations"  # One axis holds only the first of the two panels.
    target = new_axis(size) if ax is None else ax
    earlier_lines = len(target.lines)
    if kind in _SUMMARY_PLOTS:
        column = _SUMMARY_PLOTS[kind] or results.rate
        curves.draw_sweep(target, results, column, table)
    else:
        _POINT_PLOTS[kind].draw(target, results, table)
    return finish_axis(target, earlier_lines, is_new_figure=ax is None)


def _last_point_text(results: Results, table: pd.DataFrame) -> str:
    """Put the swept settings of the table's last row into words."""
    return ". ".join(setting_text(key, table[key].iloc[-1]) for key in results.axes)


def folder_figures(results: Results, size: str) -> Iterator[tuple[str, Figure, str]]:
    """Yield the name, the figure and the subtitle of each plot that the folder has tables for."""
    if results.summary.empty:
        return
    published = _table_for(results, "published")
    if not published.empty:
        subtitle = "As published: scored on the training channels"
        yield "published", _plot(results, "published", published, None, size), subtitle
    yield "sweep", _sweep_figure(results, size), ""
    for kind in ("convergence", "users", "pattern"):
        table = _table_for(results, kind)
        if not table.empty:
            yield kind, _plot(results, kind, table, None, size), _last_point_text(results, table)
    history = results.table("history")
    if not history.empty:
        yield "training", _training_figure(results, history, size), ""
    matrices = results.table("matrices")
    if not matrices.empty:
        yield "coupling", _coupling_figure(matrices, size), _last_point_text(results, matrices)


def _rows_of(table: pd.DataFrame, schemes: Sequence[str]) -> pd.DataFrame:
    """Select these schemes' rows in the given order. The passive limit is then not drawn."""
    labels = list(table["scheme"].unique())
    if not isinstance(schemes, list | tuple) or not schemes:
        raise InputError(f"schemes is {schemes!r}; expected a list of labels, such as {labels}.")
    for scheme in schemes:
        check_choice("A label in schemes", scheme, labels)
    parts = [table[table["scheme"] == scheme] for scheme in dict.fromkeys(schemes)]
    rows: pd.DataFrame = pd.concat(parts)
    return rows.assign(passive_limit=np.nan)


def study_figure(
    folder: PathLike,
    kind: str,
    ax: Axes | None,
    size: str,
    at: Mapping[str, Any] | None,
    schemes: Sequence[str] | None = None,
) -> Figure:
    """Do the work of `plot_study`. The house style is not applied to a caller's axis."""
    check_choice("kind", kind, KINDS)
    check_choice("size", size, SIZES)
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f'at is {at!r}; expected swept settings, such as {{"power_dbm": 30}}.')
    results = Results(Path(folder), read_manifest(Path(folder)))
    with reading(Path(folder), "a result folder"):
        table = _table_for(results, kind, at)
        if table.empty:
            name = _table_name(kind)
            message = f"{results.folder} has no {name}.csv, so it has no plot of {kind}."
            if name == "convergence":
                message += " Run the study with trace = true in [beamform]."
            raise InputError(message)
        if schemes is not None:
            table = _rows_of(table, schemes)
        if ax is not None:
            return _plot(results, kind, table, ax, size)
        with house_style(size):
            return _plot(results, kind, table, None, size)


def _pattern(table: pd.DataFrame, ax: Axes | None, size: str) -> Figure:
    """Draw a pattern as a cut if only one angle varies, and as a map if both do."""
    target = new_axis(size) if ax is None else ax
    earlier_lines = len(target.lines)
    directions = pd.DataFrame(table.attrs.get("directions", []), columns=list(Direction._fields))
    is_cut = min(table["azimuth_deg"].nunique(), table["elevation_deg"].nunique()) == 1
    if is_cut:
        patterns.draw_cut(target, table)
        patterns.mark_on_cut(target, directions, patterns.varying_angle(table))
    else:
        patterns.draw_map(target, table, directions)
    return finish_axis(target, earlier_lines, is_new_figure=ax is None)


def pattern_figure(table: pd.DataFrame, ax: Axes | None, size: str) -> Figure:
    """Do the work of `plot_pattern`. The house style is not applied to a caller's axis."""
    check_choice("size", size, SIZES)
    needed = {"azimuth_deg", "elevation_deg", "gain_db"}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table):
        raise InputError(
            "pattern is no table of angles and gains; expected what far_field returns."
        )
    if ax is not None:
        return _pattern(table, ax, size)
    with house_style(size):
        return _pattern(table, None, size)


def race_figure(table: pd.DataFrame) -> Figure:
    """Draw the time of each backend against the number of samples, in a panel for each surface."""
    with house_style():
        figure, axes = panels(table["surface"].nunique(), "page")
        for ax, (surface, part) in zip(axes, table.groupby("surface", sort=False), strict=True):
            lines = {
                "hue": "backend",
                "style": "elements",
                "markers": True,
                "legend": ax is axes[0],
            }
            sns.lineplot(part, x="samples", y="ms_a_sample", ax=ax, **lines)
            ax.set(
                title=surface,
                xscale="log",
                yscale="log",
                xlabel="Samples Q",
                ylabel="Time (ms a sample)",
            )
    return figure
