"""This module sets the fonts and sizes of plots, and leaves Matplotlib's state as it was."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import seaborn as sns
from matplotlib.figure import Figure

from ris_xp.files.paths import starts_with, writing

WIDTHS = {"page": 10.0, "column": 3.5}  # inches


class PrintFigure(Figure):
    """This figure embeds TrueType fonts, since publishers refuse Matplotlib's default of Type 3."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Render the figure for a notebook, which otherwise shows it only once pyplot is used."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@contextmanager
def house_style(size: str = "page") -> Iterator[None]:
    """Apply the package's style to every setting that the user has left at Matplotlib's default."""
    is_page = size == "page"
    style = sns.axes_style("whitegrid")
    style |= sns.plotting_context("paper", font_scale=1.15 if is_page else 0.85)
    style |= {"lines.markersize": 5.5, "legend.frameon": False}
    if not is_page:
        style |= {"lines.linewidth": 1.0, "lines.markersize": 4.5, "grid.linewidth": 0.4}
    # This list is read when a figure is saved, so it could change the font after the layout.
    del style["font.sans-serif"]
    current = matplotlib.rcParams
    default = matplotlib.rcParamsDefault
    applied = {key: value for key, value in style.items() if current[key] == default[key]}
    with matplotlib.rc_context(applied):
        yield


def save(figure: Figure, path: Path, *, keep_others: bool = False) -> None:
    """Write a figure as PNG or PDF, with metadata that names this package.

    With `keep_others`, an existing file is replaced only if it has that metadata.
    """
    file_format = path.suffix[1:].lower()
    is_png = file_format == "png"
    is_ours = starts_with(rb".*ris-xp") if is_png else _is_our_pdf
    metadata = {"Software": "ris-xp"} if is_png else {"Creator": "ris-xp"}
    dots_per_inch = 130 if figure.get_figwidth() > 5 else 300  # A narrow figure is for print.
    with writing(path, is_ours if keep_others else None) as file:
        figure.savefig(file, format=file_format, dpi=dots_per_inch, metadata=metadata)


def _is_our_pdf(path: Path) -> bool:
    return b"/Creator (ris-xp)" in path.read_bytes()
