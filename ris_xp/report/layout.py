"""This module arranges what surrounds the curves of a figure: panels, legend and title."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ris_xp.report.style import WIDTHS, PrintFigure
from ris_xp.report.words import wrapped

_WIDEST_PANEL_INCHES = 6.5
_TITLE_LINE_INCHES = 0.22
_MOST_IN_LEGEND = 48  # A longer legend would crowd out the plot, so there is then none.
_HANDLE_LETTERS = 7  # In a legend, the sample of a line is about as wide as this many letters.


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
    """Tell whether a line was given a label. Matplotlib numbers those that were not."""
    return not re.fullmatch(r"_child\d+", str(line.get_label()))


def _draw_legend(owner: Figure | Axes, lines: Sequence[Artist], **options: Any) -> None:
    # Matplotlib hides a label that starts with an underscore, so the texts are set afterwards.
    legend = owner.legend(lines, ["label"] * len(lines), **options)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))


def _lines_by_label(axes: Sequence[Axes]) -> dict[str, Artist]:
    """Find one line for each label in these panels, among the lines that show any value."""
    lines: dict[str, Artist] = {}
    for ax in axes:
        for line in ax.lines:
            if np.any(pd.notna(line.get_ydata())) and _is_labelled(line):
                lines[str(line.get_label())] = line
    return lines


def add_legend(figure: Figure, axes: Sequence[Axes], title: str | None = None) -> None:
    """Put one legend under all panels, and make the figure taller to hold it."""
    lines = _lines_by_label(axes)
    if not 0 < len(lines) <= _MOST_IN_LEGEND:
        return
    has_small_font = figure.get_figwidth() < 5  # This is a figure for a journal's column.
    letters_per_inch = 17 if has_small_font else 13
    row_inches = 0.15 if has_small_font else 0.21
    entry_letters = max(len(label) for label in lines) + _HANDLE_LETTERS
    entries_that_fit = int(figure.get_figwidth() * letters_per_inch // entry_letters)
    across = max(1, min(len(lines), entries_that_fit))
    _draw_legend(
        figure,
        list(lines.values()),
        loc="outside lower center",
        ncols=across,
        title=title,
        columnspacing=1.2,
    )
    rows = math.ceil(len(lines) / across)
    if title:
        rows += 1
    figure.set_figheight(figure.get_figheight() + rows * row_inches)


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
