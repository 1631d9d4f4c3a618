"""This module sets the colours and sizes of plots, and leaves Matplotlib's state as it was."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import seaborn as sns
from matplotlib.figure import Figure

from ris_xp.files.paths import starts_with, writing

WIDTHS = {"page": 10.0, "column": 3.5}  # inches
_COLOURS = (
    *("#222222", "#0173b2", "#de8f05", "#029e73", "#b2182b", "#cc78bc"),
    *("#56b4e9", "#999999", "#6a3d9a", "#a6b800", "#7f4f24", "#00e0c6"),
)
_MARKERS = "o^Dsv<PXh*>p"
# A slot is an index into the colours and the markers. These schemes keep theirs in every study.
_SLOTS = {
    "conventional": 0,
    "reflective": 1,
    "transmissive": 2,
    "fixed-coupling": 3,
    "reflective-published": 4,
    "transmissive-published": 4,
    "fixed-coupling-published": 5,
}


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


def _colours() -> Sequence[Any]:
    """Return the user's colour cycle if one is set, and the house colours otherwise."""
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    if cycle == matplotlib.rcParamsDefault["axes.prop_cycle"]:
        return _COLOURS
    return cycle.by_key().get("color") or _COLOURS


def _slots(names: list[str]) -> dict[str, int]:
    """Give each scheme its usual slot, or else the first free one. Known schemes choose first."""
    slots: dict[str, int] = {}
    for name in sorted(names, key=lambda name: name not in _SLOTS):
        candidates = (_SLOTS.get(name, 0), *range(len(names)))
        slots[name] = next(slot for slot in candidates if slot not in slots.values())
    return slots


def looks(schemes: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Choose a colour and a marker for each scheme, as keyword arguments of `Axes.plot`."""
    names = list(dict.fromkeys(schemes))
    colours = _colours()
    slots = _slots(names)
    chosen = {}
    for name in names:
        slot = slots[name]
        # Each pass through the markers starts one later, so a repeated colour gets a new marker.
        passes = slot // len(_MARKERS)
        marker = _MARKERS[(slot + passes) % len(_MARKERS)]
        chosen[name] = {"color": colours[slot % len(colours)], "marker": marker}
    return chosen


@contextmanager
def house_style(size: str = "page") -> Iterator[None]:
    """Apply the package's style to every setting that the user has left at Matplotlib's default."""
    is_page = size == "page"
    style = sns.axes_style("whitegrid")
    style |= sns.plotting_context("paper", font_scale=1.15 if is_page else 0.85)
    style |= {"lines.markersize": 5.5 if is_page else 3.5, "legend.frameon": False}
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
