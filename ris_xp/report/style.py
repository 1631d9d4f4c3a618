"""Colours and sizes. Nothing here changes Matplotlib's state for good."""

import io
from collections.abc import Iterable, Iterator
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
# These keep their look from one study to the next.
_SLOTS = {"conventional": 0, "reflective": 1, "transmissive": 2, "fixed-coupling": 3}
_SLOTS |= {"reflective-published": 4, "transmissive-published": 4, "fixed-coupling-published": 5}


class PrintFigure(Figure):
    """Embeds TrueType fonts, since publishers refuse Matplotlib's default of Type 3."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """A notebook knows how to show a figure only once pyplot has been used."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def looks(schemes: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A colour and a marker for each. A colour cycle that the user has set is followed."""
    cycle, slots = matplotlib.rcParams["axes.prop_cycle"], dict[str, int]()
    own = cycle != matplotlib.rcParamsDefault["axes.prop_cycle"] and cycle.by_key().get("color")
    names, colours = list(dict.fromkeys(schemes)), own or _COLOURS
    for name in sorted(names, key=lambda name: name not in _SLOTS):
        wanted = (_SLOTS.get(name, 0), *range(len(names)))
        slots[name] = next(slot for slot in wanted if slot not in slots.values())
    return {
        name: {
            "color": colours[slots[name] % len(colours)],
            "marker": _MARKERS[(slots[name] + slots[name] // 12) % 12],
        }
        for name in names
    }


@contextmanager
def house_style(size: str = "page") -> Iterator[None]:
    """Our choice for every setting that the user has left at Matplotlib's default."""
    style = sns.axes_style("whitegrid") | sns.plotting_context(
        "paper", font_scale=1.15 if size == "page" else 0.85
    )
    style |= {"lines.markersize": 5.5 if size == "page" else 3.5, "legend.frameon": False}
    default = matplotlib.rcParamsDefault
    with matplotlib.rc_context(
        {k: x for k, x in style.items() if matplotlib.rcParams[k] == default[k]}
    ):
        yield


def save(figure: Figure, path: Path, *, keep_others: bool = False) -> None:
    ours = starts_with(rb".*ris-xp") if path.suffix.lower() == ".png" else _is_our_pdf
    kind = path.suffix[1:].lower()
    with writing(path, ours if keep_others else None) as file:
        dots = 130 if figure.get_figwidth() > 5 else 300
        figure.savefig(
            file,
            format=kind,
            dpi=dots,
            metadata={"Software" if kind == "png" else "Creator": "ris-xp"},
        )


def _is_our_pdf(path: Path) -> bool:
    return b"/Creator (ris-xp)" in path.read_bytes()
