"""Names, colours and sizes. Nothing here changes Matplotlib's state for good."""

import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import seaborn as sns
from matplotlib.figure import Figure

from ris_xp.files.formats.text import printable
from ris_xp.files.paths import starts_with, writing
from ris_xp.report.text import latex

WIDTHS = {"page": 10.0, "column": 3.5}  # inches
AXIS_LABELS = {
    "power_dbm": "Transmit power (dBm)",
    "elements": "Elements M",
    "grid": "Grid",
    "users": "Users K",
    "spacing_wavelengths": "Element spacing (wavelengths)",
    "channels.antennas": "Antennas N",
    "beamform.bits": "Bits",
    "beamform.group_size": "Group size g",
    "design.ports": "Tunable cells L",
    "design.network_loss_db": "Network loss (dB a pass)",
    "cell.loss_db": "Loss of a cell (dB)",
    "errors.estimation_db": "Estimation error (dB)",
    "errors.phase_deg": "Phase error (degrees RMS)",
    "errors.stuck_share": "Share of stuck cells",
    "errors.fabrication_db": "Fabrication error (dB)",
}
PANELS = {
    "sigma_aa": (r"$|\sigma_{aa}|$ of each mode", "Mode q", "Mode p"),
    "neighbours": (r"$|S_{aa}|$ to each neighbour (dB)", "Columns away", "Rows away"),
    "s_ab": (r"$|S_{ab}|$ (dB)", "Element", "Port"),
    "s_in": (r"$|S_\mathrm{in}|$ (dB)", "Element", "Port"),
    "s_out": (r"$|S_\mathrm{out}|$ (dB)", "Port", "Element"),
    "gathered_s_ab": (r"Share of each mode in $S_{ab}$", "Mode q", "Mode p"),
    "gathered_s_in": (r"Share of each mode in $S_\mathrm{in}$", "Mode q", "Mode p"),
    "gathered_s_out": (r"Share of each mode in $S_\mathrm{out}$", "Mode q", "Mode p"),
}
_TITLES = {
    "fixed-coupling": "fixed coupling, lossless",
    "fixed-coupling-published": r"fixed coupling, $S_{ab} = I$",
    "measured-ignored": "measured, coupling ignored",
    "reflective": "reflective design",
    "reflective-no-residual": "reflective design, no residual",
    "transmissive": "transmissive design",
    "reflective-published": "Algorithm 1",
    "transmissive-published": "Algorithm 2",
    "cell-ignored": "cell ignored",
    "no-surface": "no surface",
    "random": "random phases",
    "fewer-elements": "L elements",
    "tiles": "L tiles",
}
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


def plain(text: str) -> str:
    """A user's text, which is never read as mathematics."""
    if matplotlib.rcParams["text.usetex"]:
        return latex(printable(text))
    return (
        printable(text).replace("$", r"\$")
        if matplotlib.rcParams["text.parse_math"]
        else printable(text)
    )


def wrapped(text: str, inches: float) -> str:
    letters = int(inches * 110 / float(matplotlib.rcParams["font.size"]))
    return "\n".join(map(plain, textwrap.wrap(text, letters)))


def title_of(scheme: str) -> str:
    return _TITLES.get(scheme) or plain(scheme)


def axis_label(axis: str) -> str:
    return AXIS_LABELS.get(axis) or plain(axis)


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
