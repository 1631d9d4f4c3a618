"""This module breaks the labels of a figure into lines, so that none is clipped."""

import re
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

# A line may break between any two of these: an escaped sign, a whole formula or a character.
_PIECE = re.compile(r"\\.|\$(?:\\.|[^$\\])+\$|.")
_Y_AXIS_INCHES = 0.7  # The ticks and the label of a y axis take about this much of a panel's width.
_X_AXIS_INCHES = 0.5  # Those of an x axis take about this much of its height.
_NAMES_SHARE = 0.42  # The names beside bars may take this share of a panel's width.
_LINE_SPACING = 1.3  # A line of text is this much taller than its font's size.


def _width_inches(text: str, like: Text) -> float:
    """Measure a line of text in the font of another."""
    figure = like.get_figure(root=True)
    assert figure is not None
    probe = Text(text=text, fontproperties=like.get_fontproperties(), usetex=like.get_usetex())
    probe.set_figure(figure)
    return probe.get_window_extent().width / figure.dpi


def _break_line(line: str, like: Text, inches: float) -> list[str]:
    """Break a line at its spaces. A word that is too wide alone is broken where it must be."""
    if _width_inches(line, like) <= inches:
        return [line]
    pieces = _PIECE.findall(line)
    fitting = 1
    too_many = len(pieces)
    while too_many - fitting > 1:
        middle = (fitting + too_many) // 2
        if _width_inches("".join(pieces[:middle]), like) <= inches:
            fitting = middle
        else:
            too_many = middle
    if fitting == len(pieces):
        return [line]
    spaces = [index for index in range(1, fitting + 1) if pieces[index] == " "]
    hyphens = [index + 1 for index in range(fitting) if pieces[index] == "-"]
    end = max(spaces or hyphens or [fitting])
    rest = "".join(pieces[end:]).lstrip()
    return ["".join(pieces[:end]), *_break_line(rest, like, inches)]


def fitted(text: Text, inches: float) -> str:
    """Return the words of a text in lines of at most this width."""
    lines = []
    for line in text.get_text().split("\n"):
        lines += _break_line(line, text, inches)
    return "\n".join(lines)


def _fit_bar_names(ax: Axes, inches: float) -> float:
    """Break the names beside bars into lines, and return the height that they need in inches."""
    labels = ax.get_yticklabels()
    names = [fitted(label, inches) for label in labels]
    ax.set_yticks(ax.get_yticks(), names)
    most_lines = max(name.count("\n") + 1 for name in names)
    line_inches = _LINE_SPACING * float(labels[0].get_fontsize()) / 72
    return len(names) * (most_lines + 0.3) * line_inches


def _fit_case_names(ax: Axes, inches: float) -> None:
    """Share the width of an x axis among the names of its points, or else slant them."""
    labels = ax.get_xticklabels()
    room = 0.9 * inches / len(labels)
    words = [word for label in labels for word in label.get_text().split()]
    if all(_width_inches(word, labels[0]) <= room for word in words):
        ax.set_xticks(ax.get_xticks(), [fitted(label, room) for label in labels])
        ax.set_xlim(-0.5, len(labels) - 0.5)
    else:
        names = [fitted(label, inches / 2) for label in labels]
        ax.set_xticks(ax.get_xticks(), names, rotation=40, ha="right", rotation_mode="anchor")


def fit_labels(figure: Figure, axes: Sequence[Axes]) -> None:
    """Break the titles and labels of these panels into lines that fit them."""
    down, across = axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    panel_width = figure.get_figwidth() / across
    height = figure.get_figheight() / down - _X_AXIS_INCHES
    missing_height = 0.0
    for ax in axes:
        width = panel_width - _Y_AXIS_INCHES
        if ax.containers:  # The panel has bars.
            needed = _fit_bar_names(ax, _NAMES_SHARE * panel_width)
            missing_height = max(missing_height, needed - height)
            width = (0.95 - _NAMES_SHARE) * panel_width
        elif ax.xaxis.have_units():  # Its points have names in place of numbers.
            _fit_case_names(ax, width)
        ax.title.set_text(fitted(ax.title, width))
        ax.xaxis.label.set_text(fitted(ax.xaxis.label, width))
        ax.yaxis.label.set_text(fitted(ax.yaxis.label, height))
    figure.set_figheight(figure.get_figheight() + down * missing_height)
