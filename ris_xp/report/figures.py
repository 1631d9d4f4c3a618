"""Whole figures: those of a result folder, and those that a user asks for."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ris_xp.errors import InputError, check_choice
from ris_xp.files.paths import PathLike, reading
from ris_xp.report import curves
from ris_xp.report.results import SIZES, Results, read_manifest, value_text
from ris_xp.report.style import (
    PANELS,
    WIDTHS,
    PrintFigure,
    axis_label,
    house_style,
    plain,
    title_of,
    wrapped,
)

_OF_SUMMARY = {"rates": None, "gains": "gain_percent", "power": "power_saved_db"}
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


def add_legend(figure: Figure, axes: Sequence[Axes], title: str | None = None) -> None:
    """One legend under all panels, in room of its own."""
    lines = {
        str(x.get_label()): x
        for ax in axes
        for x in ax.lines
        if not str(x.get_label()).startswith("_child")
    }
    if not 0 < len(lines) <= 2 * _MOST_IN_LEGEND:
        return
    small = figure.get_figwidth() < 5
    letters = figure.get_figwidth() * (17 if small else 13)
    across = max(1, min(len(lines), int(letters // (max(map(len, lines)) + 7))))
    figure.legend(
        lines.values(),
        lines,
        loc="outside lower center",
        ncols=across,
        title=title,
        columnspacing=1.2,
    )
    rows = math.ceil(len(lines) / across) + bool(title)
    figure.set_figheight(figure.get_figheight() + rows * (0.15 if small else 0.21))


def _sweep(results: Results, size: str) -> Figure:
    summary, columns = results.summary, [results.rate, "gain_percent"]
    parts = {"": summary}
    if len(results.axes) == 2 and 1 < summary[second := results.axes[1]].nunique() <= _MOST_PANELS:
        parts = {
            f"{axis_label(second)}: {plain(value_text(k))}": x
            for k, x in summary.groupby(second, sort=False)
        }
    figure, axes = panels(2 * len(parts), size)
    for index, ax in enumerate(axes):
        title, part = list(parts.items())[index // 2]
        curves.draw_sweep(ax, results, columns[index % 2], part)
        ax.set_title(
            title or ("Mean on unseen channels", plain("Paired gain, 95% interval"))[index]
        )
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
            curves.draw_steps(ax, steps, plain(str(point)), colours[str(point)])
        ax.set_title(title_of(str(scheme)))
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
            {"vmin": _FLOOR_DB, "vmax": min(0, part["value"].max())}
            if "dB" in title
            else {"vmin": 0, "vmax": 1}
        )
        _heatmap(ax, part.pivot(index="row", columns="column", values="value"), **span)
        ax.set(title=f"{title_of(str(scheme))}\n{title}", xlabel=across, ylabel=down)
    return figure


def _single(results: Results, kind: str, ax: Axes | None, size: str) -> Figure:
    figure, (target,) = (
        panels(1, size, height=0.68) if ax is None else (ax.get_figure(root=True), [ax])
    )
    assert figure is not None
    name = "summary" if kind in _OF_SUMMARY else _OF_LAST_POINT[kind][0]
    if (table := results.table(name)).empty:
        raise InputError(f"{results.folder} has no {name}.csv, so it has no plot of {kind}.")
    if kind in _OF_SUMMARY:
        curves.draw_sweep(target, results, _OF_SUMMARY[kind] or results.rate)
    else:
        _OF_LAST_POINT[kind][1](target, results, results.last_point(table))
    if ax is None:
        add_legend(figure, [target])
    elif ax.get_legend_handles_labels()[0]:
        ax.legend()
    return figure


def folder_figures(results: Results, size: str) -> Iterator[tuple[str, Figure, str]]:
    """Each figure that the tables allow, with its name and what it shows."""
    if results.summary.empty:
        return
    yield "sweep", _sweep(results, size), ""
    for kind, what in (
        ("users", "The users' rates"),
        ("pattern", "First sample, strongest elevation"),
    ):
        if not (table := results.table(_OF_LAST_POINT[kind][0])).empty:
            yield kind, _single(results, kind, None, size), f"{what}; {results.point_text(table)}"
    if not (history := results.table("history")).empty:
        yield "training", _training(results, history, size), ""
    if not (matrices := results.table("matrices")).empty:
        yield (
            "coupling",
            _coupling(results, matrices, size),
            f"The designs at {results.point_text(matrices)}",
        )


def add_title(figure: Figure, *lines: str) -> None:
    text = "\n".join(wrapped(line, figure.get_figwidth()) for line in lines if line)
    figure.suptitle(text)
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


def pattern_figure(table: pd.DataFrame, ax: Axes | None, size: str) -> Figure:
    check_choice("size", size, SIZES)
    if not isinstance(table, pd.DataFrame) or not {
        "azimuth_deg",
        "elevation_deg",
        "gain_db",
    } <= set(table):
        raise InputError(
            "pattern is no table of angles and gains; expected what far_field returns."
        )
    if ax is None:
        with house_style(size):
            return pattern_figure(table, panels(1, size, height=0.68)[1][0], size)
    if min(table["azimuth_deg"].nunique(), table["elevation_deg"].nunique()) == 1:
        curves.draw_cut(ax, table)
    else:
        gains = table.pivot_table("gain_db", "elevation_deg", "azimuth_deg")
        lowest = table["gain_db"].max() - curves.PATTERN_RANGE_DB
        mesh = ax.pcolormesh(
            gains.columns, gains.index, gains, cmap="mako", vmin=lowest, rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax, label="Gain (dB)")
        ax.set(xlabel="Azimuth (degrees)", ylabel="Elevation (degrees)")
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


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
