"""Whole figures: those of a result folder, and those that a user asks for."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ris_xp.channels.directions import Direction
from ris_xp.errors import InputError, check_choice
from ris_xp.files.paths import PathLike, reading
from ris_xp.report import curves, patterns
from ris_xp.report.results import SIZES, Results, read_manifest, value_text
from ris_xp.report.style import WIDTHS, PrintFigure, house_style
from ris_xp.report.words import axis_label, drawable, setting_text, wrapped

PANELS = {
    "sigma_aa": (r"Coupling $|\sigma_{aa}|$ of each mode", "Mode q", "Mode p"),
    "neighbours": (r"$|S_{aa}|$ to each neighbour (dB)", "Columns away", "Rows away"),
    "s_ab": (r"$|S_{ab}|$ (dB)", "Element", "Port"),
    "s_in": (r"$|S_\mathrm{in}|$ (dB)", "Element", "Port"),
    "s_out": (r"$|S_\mathrm{out}|$ (dB)", "Port", "Element"),
    "gathered_s_ab": (r"Share of each mode in $S_{ab}$", "Mode q", "Mode p"),
    "gathered_s_in": (r"Share of each mode in $S_\mathrm{in}$", "Mode q", "Mode p"),
    "gathered_s_out": (r"Share of each mode in $S_\mathrm{out}$", "Mode q", "Mode p"),
}
_OF_SUMMARY = {"rates": None, "gains": "gain_percent", "power": "power_saved_db", "published": None}
_OF_LAST_POINT = {
    "users": ("user_rates", curves.draw_users),
    "pattern": ("patterns", curves.draw_patterns),
    "training": ("history", curves.draw_training),
}
KINDS = (*_OF_SUMMARY, *_OF_LAST_POINT)
_MOST_PANELS = 4  # values of the second swept key. With more, it sets the line style.
_MOST_IN_LEGEND = 24
_FLOOR_DB = -45


def panels(
    count: int, size: str, across: int = 2, height: float = 0.78
) -> tuple[Figure, list[Axes]]:
    """A figure of the size's width, with panels whose height is this share of their width."""
    across = 1 if size == "column" else min(across, count)
    width, down = min(WIDTHS[size], 6.5 * across), math.ceil(count / across)
    figure = PrintFigure(figsize=(width, down * height * width / across), layout="constrained")
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def _is_labelled(line: Artist) -> bool:
    """Matplotlib numbers the lines that were given no label."""
    return not re.fullmatch(r"_child\d+", str(line.get_label()))


def _legend(owner: Figure | Axes, lines: Sequence[Artist], **options: Any) -> None:
    """Matplotlib hides a label that starts with an underscore, so the texts are set afterwards."""
    legend = owner.legend(lines, ["label"] * len(lines), **options)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))


def add_legend(figure: Figure, axes: Sequence[Axes], title: str | None = None) -> None:
    """One legend under all panels, in room of its own."""
    drawn = (line for ax in axes for line in ax.lines if np.any(pd.notna(line.get_ydata())))
    lines = {str(x.get_label()): x for x in drawn if _is_labelled(x)}
    if not 0 < len(lines) <= 2 * _MOST_IN_LEGEND:
        return
    small = figure.get_figwidth() < 5
    letters = figure.get_figwidth() * (17 if small else 13)
    across = max(1, min(len(lines), int(letters // (max(map(len, lines)) + 7))))
    _legend(
        figure,
        list(lines.values()),
        loc="outside lower center",
        ncols=across,
        title=title,
        columnspacing=1.2,
    )
    rows = math.ceil(len(lines) / across) + bool(title)
    figure.set_figheight(figure.get_figheight() + rows * (0.15 if small else 0.21))


def same_limits(axes: Sequence[Axes]) -> None:
    """Panels of one quantity are compared by eye, so they get one scale."""
    for name in ("ylim", "xlim"):
        ends = [getattr(ax, f"get_{name}")() for ax in axes]
        limits = min(map(min, ends)), max(map(max, ends))
        if ends[0][0] < ends[0][1]:  # The rows of bars run downwards, and stay as they are.
            for ax in axes:
                ax.set(**{name: limits})


def _sweep(results: Results, size: str) -> Figure:
    summary = curves.unseen(results.summary)
    parts = {"": summary}
    if len(results.axes) == 2 and 1 < summary[second := results.axes[1]].nunique() <= _MOST_PANELS:
        parts = {setting_text(second, k): x for k, x in summary.groupby(second, sort=False)}
    views = {results.rate: "Mean on unseen channels"}
    if summary["scheme"].nunique() > 1:
        views["gain_percent"] = "Gain, with its 95% interval"
    figure, axes = panels(len(views) * len(parts), size)
    for ax, (title, column) in zip(axes, itertools.product(parts, views), strict=True):
        curves.draw_sweep(ax, results, column, parts[title])
        ax.set_title(wrapped(title or views[column], figure.get_figwidth() / 2 + 1))
    for view in range(len(views)):
        same_limits(axes[view :: len(views)])
    add_legend(figure, axes)
    return figure


def _training(results: Results, history: pd.DataFrame, size: str) -> Figure:
    schemes = history.groupby("scheme", sort=False)
    figure, axes = panels(len(schemes), size, 2 if len(schemes) in (2, 4) else 3)
    names = [", ".join(map(value_text, point)) for point in history[results.axes].itertuples(False)]
    history = history.assign(point=names)
    colours = dict(
        zip(dict.fromkeys(names), sns.color_palette("turbo", len(set(names))), strict=True)
    )
    for ax, (scheme, part) in zip(axes, history.groupby("scheme", sort=False), strict=True):
        for point, steps in part.groupby("point", sort=False):
            curves.draw_steps(ax, steps, drawable(str(point)), colours[str(point)])
        ax.set_title(drawable(str(scheme)))
    add_legend(
        figure, axes, ", ".join(map(axis_label, results.axes)) + ". A star marks the kept step."
    )
    return figure


def _heatmap(ax: Axes, values: pd.DataFrame, **options: Any) -> None:
    ticks = max(1, max(values.shape) // 8)
    sns.heatmap(
        values, cmap="mako", xticklabels=ticks, yticklabels=ticks, rasterized=True, ax=ax, **options
    )


def _coupling(results: Results, table: pd.DataFrame, size: str) -> Figure:
    groups = table.groupby(["scheme", "panel"], sort=False)
    figure, axes = panels(len(groups), size, 2 if len(groups) in (2, 4) else 3, 0.9)
    for ax, ((scheme, panel), part) in zip(axes, groups, strict=True):
        title, across, down = PANELS[str(panel)]
        span = (
            {"vmin": _FLOOR_DB, "vmax": np.clip(part["value"].max(), _FLOOR_DB / 2, 0)}
            if "dB" in title
            else {"vmin": 0, "vmax": 1}
        )
        _heatmap(ax, part.pivot(index="row", columns="column", values="value"), **span)
        ax.set(title=f"{drawable(str(scheme))}\n{title}", xlabel=across, ylabel=down)
    return figure


def _table_for(results: Results, kind: str) -> pd.DataFrame:
    """The rows that a kind of plot shows, which may be none."""
    if kind not in _OF_SUMMARY:
        table = results.table(_OF_LAST_POINT[kind][0])
        return table if table.empty else results.last_point(table)
    choose = curves.as_published if kind == "published" else curves.unseen
    return results.summary if results.summary.empty else choose(results.summary)


def _shown_before(ax: Axes, earlier: int) -> list[Artist]:
    """What Matplotlib would put in the legend, apart from the lines after the `earlier` ones."""
    ours = ax.lines[earlier:]
    return [x for x in ax.get_legend_handles_labels()[0] if not any(x is line for line in ours)]


def _finish(ax: Axes, is_ours: bool, earlier: int) -> Figure:
    """Adds the legend, which goes under a figure of our own.

    The axis had `earlier` lines before we drew on it. Those keep Matplotlib's rule for labels.
    """
    figure = ax.get_figure(root=True)
    assert figure is not None
    if is_ours:
        add_legend(figure, [ax])
        return figure
    ours = filter(_is_labelled, ax.lines[earlier:])
    if lines := [*_shown_before(ax, earlier), *ours]:
        _legend(ax, lines)
    return figure


def _new_axis(size: str) -> Axes:
    return panels(1, size, height=0.68)[1][0]


def _single(results: Results, kind: str, ax: Axes | None, size: str) -> Figure:
    if (table := _table_for(results, kind)).empty:
        name = {"published": "in_sample"}.get(kind) or _OF_LAST_POINT.get(kind, ["summary"])[0]
        raise InputError(f"{results.folder} has no {name}.csv, so it has no plot of {kind}.")
    target = _new_axis(size) if ax is None else ax
    earlier = len(target.lines)
    if kind in _OF_SUMMARY:
        curves.draw_sweep(target, results, _OF_SUMMARY[kind] or results.rate, table)
    else:
        _OF_LAST_POINT[kind][1](target, results, table)
    return _finish(target, ax is None, earlier)


def _last_point(results: Results, table: pd.DataFrame) -> str:
    return ". ".join(setting_text(axis, table[axis].iloc[-1]) for axis in results.axes)


def folder_figures(results: Results, size: str) -> Iterator[tuple[str, Figure, str]]:
    """Each figure that the tables allow, with its name and a line on where it holds."""
    if results.summary.empty:
        return
    if not _table_for(results, "published").empty:
        where = "As published: scored on the training channels"
        yield "published", _single(results, "published", None, size), where
    yield "sweep", _sweep(results, size), ""
    for kind in ("users", "pattern"):
        if not (table := _table_for(results, kind)).empty:
            yield kind, _single(results, kind, None, size), _last_point(results, table)
    if not (history := results.table("history")).empty:
        yield "training", _training(results, history, size), ""
    if not (matrices := results.table("matrices")).empty:
        yield "coupling", _coupling(results, matrices, size), _last_point(results, matrices)


def add_title(figure: Figure, *lines: str) -> None:
    text = "\n".join(wrapped(line, figure.get_figwidth()) for line in lines if line)
    figure.suptitle(text, fontsize="medium")
    figure.set_figheight(figure.get_figheight() + 0.22 * (text.count("\n") + 1))


def study_figure(folder: PathLike, kind: str, ax: Axes | None, size: str) -> Figure:
    check_choice("kind", kind, KINDS)
    check_choice("size", size, SIZES)
    results = Results(Path(folder), read_manifest(Path(folder)))
    with reading(Path(folder), "a result folder"):
        if ax is not None:
            return _single(results, kind, ax, size)
        with house_style(size):
            return _single(results, kind, None, size)


def _pattern(table: pd.DataFrame, ax: Axes | None, size: str) -> Figure:
    target = _new_axis(size) if ax is None else ax
    earlier = len(target.lines)
    directions = pd.DataFrame(table.attrs.get("directions", []), columns=list(Direction._fields))
    if min(table["azimuth_deg"].nunique(), table["elevation_deg"].nunique()) == 1:
        patterns.draw_cut(target, table)
        patterns.mark_on_cut(target, directions, patterns.varying_angle(table))
    else:
        patterns.draw_map(target, table, directions)
    return _finish(target, ax is None, earlier)


def pattern_figure(table: pd.DataFrame, ax: Axes | None, size: str) -> Figure:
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
    """The time of each backend against the number of samples."""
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
