"""This module arranges what surrounds the curves of a figure: panels, legend and title."""

import math
import re
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from ris_xp.report.fitting import fit_labels, fitted
from ris_xp.report.style import WIDTHS, PrintFigure
from ris_xp.report.words import wrapped

_WIDEST_PANEL_INCHES = 6.5
_TITLE_LINE_INCHES = 0.22
_MOST_IN_LEGEND = 48  # A longer legend would crowd out the plot, so there is then none.
_LEGEND_SHARE = 0.95  # A legend may take this share of the figure's width.
# These lengths are in units of the font's size. A long handle shows a line's dashes.
_LEGEND_SPACING = {
    "handlelength": 3.6,
    "handletextpad": 0.5,
    "columnspacing": 1.0,
    "labelspacing": 0.25,
    "borderpad": 0.1,
}


class Key(Line2D):
    """A key is an entry of the legend that stands for several curves, and draws nothing itself."""

    def __init__(self, label: str, **look: Any) -> None:
        super().__init__([], [], label=label, **look)


class KeyedCurve(Line2D):
    """This curve has no entry in the legend, because keys explain it."""


def panels(
    count: int, size: str, across: int = 2, height: float = 0.78
) -> tuple[Figure, list[Axes]]:
    """Make a figure with `count` panels, of which up to `across` stand side by side.

    `size` names the figure's width. `height` is a panel's height as a share of its width.
    """
    across = 1 if size == "column" else min(across, count)
    down = math.ceil(count / across)
    width = min(WIDTHS[size], _WIDEST_PANEL_INCHES * across)
    figure = PrintFigure(figsize=(width, down * height * width / across), layout="constrained")
    axes = [figure.add_subplot(down, across, index + 1) for index in range(count)]
    return figure, axes


def new_axis(size: str) -> Axes:
    """Make a figure with one panel, and return that panel."""
    _, (ax,) = panels(1, size, height=0.68)
    return ax


def same_limits(axes: Sequence[Axes]) -> None:
    """Give panels of one quantity the same scale, since they are compared by eye."""
    for name in ("ylim", "xlim"):
        ranges = [getattr(ax, f"get_{name}")() for ax in axes]
        start, end = ranges[0]
        if start < end:  # The rows of bars run downwards, and stay as they are.
            lowest = min(min(limits) for limits in ranges)
            highest = max(max(limits) for limits in ranges)
            for ax in axes:
                ax.set(**{name: (lowest, highest)})


def add_title(figure: Figure, *lines: str) -> None:
    """Put the lines that are not empty above the figure, and make it taller to hold them."""
    text = "\n".join(wrapped(line, figure.get_figwidth()) for line in lines if line)
    figure.suptitle(text, fontsize="medium")
    line_count = text.count("\n") + 1
    figure.set_figheight(figure.get_figheight() + _TITLE_LINE_INCHES * line_count)


def _is_labelled(line: Artist) -> bool:
    """Tell whether a line has an entry in the legend. Matplotlib numbers those without a label."""
    if isinstance(line, KeyedCurve):
        return False
    return not re.fullmatch(r"_child\d+", str(line.get_label()))


def _draw_legend(owner: Figure | Axes, lines: Sequence[Artist], **options: Any) -> Legend:
    for name, length in _LEGEND_SPACING.items():
        key = f"legend.{name}"
        if matplotlib.rcParams[key] == matplotlib.rcParamsDefault[key]:  # type: ignore[index]
            options[name] = length
    # Matplotlib hides a label that starts with an underscore, so the texts are set afterwards.
    legend = owner.legend(lines, ["label"] * len(lines), **options)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))
    return legend


def _lines_by_label(axes: Sequence[Axes]) -> dict[str, Artist]:
    """Find one line for each label in these panels, among the lines that show any value."""
    lines: dict[str, Artist] = {}
    for ax in axes:
        for line in ax.lines:
            is_shown = isinstance(line, Key) or np.any(pd.notna(line.get_ydata()))
            if is_shown and _is_labelled(line):
                lines[str(line.get_label())] = line
    return lines


def _legend_underneath(
    figure: Figure, lines: list[Artist], title: str | None, across: int
) -> Legend:
    """Draw a legend of `across` columns. A label that is wider than the figure is broken."""
    legend = _draw_legend(figure, lines, loc="outside lower center", ncols=across, title=title)
    width = _LEGEND_SHARE * figure.get_figwidth()
    legend.get_title().set_text(fitted(legend.get_title(), width))
    for text in legend.get_texts():
        handle_points = (legend.handlelength + legend.handletextpad) * float(text.get_fontsize())
        text.set_text(fitted(text, width - handle_points / 72))
    return legend


def add_legend(figure: Figure, axes: Sequence[Axes], title: str | None = None) -> None:
    """Fit the panels' labels, and put one legend under all panels. The figure grows to hold it."""
    fit_labels(figure, axes)
    lines = list(_lines_by_label(axes).values())
    if not 0 < len(lines) <= _MOST_IN_LEGEND:
        return
    for rows in range(1, len(lines) + 1):
        across = math.ceil(len(lines) / rows)
        if math.ceil(len(lines) / across) < rows:  # These columns were tried already.
            continue
        legend = _legend_underneath(figure, lines, title, across)
        extent = legend.get_window_extent()
        if across == 1 or extent.width <= _LEGEND_SHARE * figure.bbox.width:
            figure.set_figheight(figure.get_figheight() + extent.height / figure.dpi)
            return
        legend.remove()


def finish_axis(ax: Axes, earlier_lines: int, *, is_new_figure: bool) -> Figure:
    """Add the legend of a single plot, and return its figure.

    A new figure gets the legend underneath, and a caller's axis gets it inside. The first
    `earlier_lines` lines on the axis are the caller's, and keep Matplotlib's rule for labels.
    """
    figure = ax.get_figure(root=True)
    assert figure is not None
    if is_new_figure:
        add_legend(figure, [ax])
        return figure
    new_lines = list(ax.lines[earlier_lines:])
    handles, _ = ax.get_legend_handles_labels()
    entries = [handle for handle in handles if handle not in new_lines]
    entries += [line for line in new_lines if _is_labelled(line)]
    if entries:
        _draw_legend(ax, entries)
    return figure
