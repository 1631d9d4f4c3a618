"""The plots of a study. They use no global figure or style."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ris_xp.files.paths import writing
from ris_xp.files.surfaces import load_surface
from ris_xp.files.text import printable
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.summary import rate_column
from ris_xp.surfaces import ReflectiveSurface

AXIS_LABELS = {
    "power_dbm": "Transmit power (dBm)",
    "elements": "Elements M",
    "users": "Users K",
    "spacing_wavelengths": "Element spacing (wavelengths)",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Also keeps a user's text from being read as mathematics."""
    style = sns.axes_style("whitegrid") | sns.plotting_context("paper", font_scale=1.15)
    with matplotlib.rc_context(style | {"text.parse_math": False, "text.usetex": False}):
        yield


def draw_sweep(rates: Axes, gains: Axes, summary: pd.DataFrame, axis: str, rate: str) -> None:
    """Mean rates on the left axes, and gains with their 95% intervals on the right."""
    for (name, channels), part in summary.groupby(["scheme", "channels"], sort=False):
        scheme, in_sample = SCHEMES[str(name)], channels == "in-sample"
        if in_sample and scheme.method is None and name != "conventional":
            continue
        label = scheme.label + (", in-sample" if in_sample else "")
        label += "" if part["passive"].all() else " (non-passive)"
        line = {"color": scheme.colour, "marker": scheme.marker, "markersize": 6, "legend": False}
        line |= {"linestyle": "--" if in_sample else "-", "markeredgecolor": scheme.colour}
        line |= {"markerfacecolor": "white" if in_sample else scheme.colour}
        sns.lineplot(part, x=axis, y=rate, label=label, ax=rates, **line)
        if name != "conventional":
            sns.lineplot(part, x=axis, y="gain_percent", ax=gains, **line)
            bounds = part["gain_low_percent"], part["gain_high_percent"]
            gains.vlines(part[axis], *bounds, color=scheme.colour, alpha=0.6)
    if rate == "sum_rate":
        limit = summary[(summary["scheme"] == "conventional") & (summary["channels"] == "unseen")]
        rates.plot(limit[axis], limit["passive_limit"], "k:_", label="passive limit")
    gains.axhline(0, color=SCHEMES["conventional"].colour, linewidth=1)
    rates.set(xlabel=AXIS_LABELS[axis], ylabel=f"{rate.replace('_', ' ').capitalize()} (bit/s/Hz)")
    gains.set(xlabel=AXIS_LABELS[axis], ylabel="Gain over conventional (%)")
    if summary[axis].nunique() <= 10:
        for axes in (rates, gains):
            axes.set_xticks(summary[axis].unique())


def _sweep(summary: pd.DataFrame, manifest: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    rates, gains = figure.subplots(1, 2)
    draw_sweep(rates, gains, summary, manifest["swept"], rate_column(manifest))
    rates.set_title("Mean on unseen channels, unless marked")
    gains.set_title("Paired gain with its 95% interval")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _training(history: pd.DataFrame, axis: str) -> Figure:
    names = list(history["scheme"].unique())
    figure = Figure(figsize=(max(6, 4.6 * len(names)), 4), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        part = history[history["scheme"] == name]
        shown, label = "sum_rate", "In-sample sum rate (bit/s/Hz)"
        if SCHEMES[name].method == "stochastic":
            # Before its first validation, a design counts as the conventional surface.
            part = part[part["validated"].astype(bool) | (part["step"] == 1)]
            shown, label = "validation_gain", "Gain on held-out channels (bit/s/Hz)"
        points = {"marker": "o"} if shown == "validation_gain" else {}
        hue = part[axis].map("{:g}".format)
        sns.lineplot(part, x="step", y=shown, hue=hue, palette="crest", ax=axes, **points)
        axes.legend(title=AXIS_LABELS[axis], fontsize="small", title_fontsize="small")
        axes.set(title=SCHEMES[name].label, xlabel="Step", ylabel=label, xlim=(0, None))
    return figure


def _coupling(folder: Path, manifest: dict[str, Any]) -> Figure:
    drawn = manifest["drawn_surfaces"]
    figure = Figure(figsize=(9, 3.9 * len(drawn) + 0.3), layout="constrained")
    rows = figure.subplots(len(drawn), 2, squeeze=False)
    for pair, (name, file) in zip(rows, drawn.items(), strict=True):
        surface = load_surface(folder / "surfaces" / Path(file).name)
        if isinstance(surface, ReflectiveSurface):
            modes = np.fft.fftshift(surface.sigma_aa.reshape(surface.grid))
            index, columns = (np.arange(size) - size // 2 for size in surface.grid)
            panels = {
                "|σ_aa| of each mode": (
                    pd.DataFrame(abs(modes), index, columns),
                    "Mode q",
                    "Mode p",
                ),
                "|S_aa|": (abs(surface.matrices()["s_aa"]), "Element", "Element"),
            }
        else:
            matrices = surface.matrices().items()
            panels = {f"|S{key[1:]}|": (abs(value), "Column", "Row") for key, value in matrices}
        point = "{} = {}".format(*Path(file).stem.partition("_")[2].rsplit("_", 1))
        for axes, (title, (values, across, down)) in zip(pair, panels.items(), strict=True):
            ticks = max(1, max(values.shape) // 8)
            sns.heatmap(
                values,
                vmin=0,
                vmax=1 if "σ" in title else None,
                cmap="mako",
                square=True,
                xticklabels=ticks,
                yticklabels=ticks,
                rasterized=True,
                ax=axes,
            )
            axes.set(title=f"{SCHEMES[name].label}, {point}\n{title}", xlabel=across, ylabel=down)
    return figure


def save(figure: Figure, path: Path) -> None:
    with writing(path) as file:
        figure.savefig(file, format=path.suffix[1:], dpi=130)


def draw_all(
    folder: Path, manifest: dict[str, Any], summary: pd.DataFrame, history: pd.DataFrame
) -> list[Path]:
    paths = []
    with house_style():
        figures = {} if summary.empty else {"sweep": _sweep(summary, manifest)}
        if not history.empty:
            figures["training"] = _training(history, manifest["swept"])
            figures["coupling"] = _coupling(folder, manifest)
        for name, figure in figures.items():
            figure.suptitle(printable(manifest["study"].get("title", manifest["name"])))
            for suffix in ("png", "pdf"):
                paths.append(folder / f"{name}.{suffix}")
                save(figure, paths[-1])
                figure.set_layout_engine("none")  # The layout is slow to find, and serves both.
    return paths
