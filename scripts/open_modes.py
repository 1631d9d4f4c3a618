"""Draw the site model's energy in each mode, beside the modes that a reflective design opens."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

import ris_xp as rx
from ris_xp.arrays.place import Place
from ris_xp.offline.open_modes import mode_energy
from ris_xp.report.style import PrintFigure, house_style, save

GRID = (32, 32)
RANGE_DB = 30
OPEN_TO_CLOSED = LinearSegmentedColormap.from_list("modes", ["#ffffff", "#0b3c5d"])


def draw(ax, modes, title, label, **colours):
    """Mode (0, 0), which is broadside, goes in the middle."""
    rows, cols = GRID
    edges = (-cols / 2 - 0.5, cols / 2 - 0.5, -rows / 2 - 0.5, rows / 2 - 0.5)
    centred = np.fft.fftshift(modes.reshape(GRID))
    image = ax.imshow(centred, origin="lower", extent=edges, **colours)
    ax.set(title=title, xlabel="Mode q, along a row", ylabel="Mode p, down a column")
    ax.grid(False)
    ax.figure.colorbar(image, label=label)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, nargs="?", default="docs/figures/open_modes.png")
    out = parser.parse_args().out

    site = rx.SiteModel(grid=GRID)
    energy = mode_energy([site.sample(256, seed=1)], GRID, Place.host())
    start = rx.design(site, rx.Link(50, -100), steps=0, objective="sum-rate").surface
    coupling = np.abs(start.sigma_aa)
    is_open = coupling < 0.5

    with house_style():
        figure = PrintFigure(figsize=(10, 4), layout="constrained")
        left, right = figure.subplots(1, 2)
        draw(
            left,
            10 * np.log10(energy / energy.max()),
            "The site's energy in each mode and its mirror image",
            "dB, relative to the strongest",
            cmap="magma",
            vmin=-RANGE_DB,
            vmax=0,
        )
        draw(
            right,
            coupling,
            f"{is_open.sum()} open modes hold {energy[is_open].sum():.0%} of that energy",
            r"$|\sigma_{aa}|$: open near 0, closed near 1",
            cmap=OPEN_TO_CLOSED,
            vmin=0,
            vmax=1,
        )
        save(figure, out)


if __name__ == "__main__":
    main()
