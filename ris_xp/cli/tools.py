"""The commands that look at a file or a surface, and need no channels."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ris_xp.api.pattern import far_field
from ris_xp.cli import options as o
from ris_xp.cli.cell_options import CellOptions
from ris_xp.cli.settings import SettingsOptions
from ris_xp.cli.sources import SurfaceOptions, protect
from ris_xp.cli.terminal import say
from ris_xp.errors import InputError, check_choice, check_count
from ris_xp.files.contents import describe_file
from ris_xp.files.formats.tables import write_table
from ris_xp.files.loads import Expected
from ris_xp.files.paths import check_writable
from ris_xp.files.surfaces import load_surface, save_surface
from ris_xp.report.plots import plot_pattern
from ris_xp.report.results import SIZES
from ris_xp.surfaces import Surface

SurfaceOut = Annotated[list[Path], o.option(".npz, .mat, .sNp or .ts. May be repeated.", "FILE")]
Loads = Annotated[
    str, o.option("A CSV, a saved solution, or an array of loads, states or phases.", "FILE[:VAR]")
]


def save_surfaces(surface: Surface, outputs: list[Path], frequency_hz: float | None) -> None:
    for path in outputs:
        save_surface(surface, path, frequency_hz=frequency_hz)
        say(f"Wrote {path}.")


def export(
    surface: Annotated[str, typer.Argument(help="A saved surface.")],
    out: SurfaceOut,
    frequency: o.Frequency = None,
) -> None:
    """Write a saved surface in another format."""
    protect(out, surface)
    hertz = CellOptions(frequency=frequency).hertz
    save_surfaces(load_surface(surface, frequency_hz=hertz), out, hertz)


def inspect(
    file: Annotated[str, typer.Argument(help="Of arrays, Touchstone, or a cell's.")],
) -> None:
    """List what a file holds."""
    for line in describe_file(file):
        say(line)


def pattern(
    loads: Loads,
    out: Annotated[list[Path], o.option(".csv, .png or .pdf. May be repeated.", "FILE")],
    layout: SettingsOptions,
    static: SurfaceOptions,
    hardware: CellOptions,
    sample: Annotated[int, o.option("The row of the loads, from 0.")] = 0,
    grid: o.Grid = None,
    spacing_wavelengths: Annotated[float, o.option("Between neighbouring elements.")] = 0.5,
    incident_deg: Annotated[
        str, o.option("Where the plane wave comes from.", "AZIMUTH,ELEVATION")
    ] = "0,0",
    elevation_deg: Annotated[float | None, o.option("Of a cut; a map of all by default.")] = None,
    size: o.Size = "page",
    distance_m: Annotated[
        float | None, o.option("From the surface's centre; far by default. Needs --frequency.")
    ] = None,
) -> None:
    """Compute the pattern of a surface with given loads, far away or at a distance."""
    check_choice("--size", size, SIZES)
    for path in out:
        check_writable(path, (".csv", ".png", ".pdf"))
    protect(out, loads, static.surface, *hardware.cell or ())
    shape = o.parse_grid(grid)
    ports = shape[0] * shape[1] if shape and static.surface is None else None
    rows = layout.read(loads, hardware.load(), Expected(ports))
    if rows.ndim > 2:
        raise InputError(
            "The loads vary over frequency. Give the states as a CSV, with --cell and --frequency."
        )
    check_count("--sample", sample, least=0, most=len(rows) - 1)
    carrier_hz = None if distance_m is None else hardware.hertz
    if distance_m is not None and carrier_hz is None:
        raise InputError("--distance-m needs the wavelength. Give --frequency, such as 3.5GHz.")
    if distance_m is not None and static.surface is None:  # The frequency has its use, then.
        hardware = replace(hardware, frequency=None)
    every = np.linspace(-90, 90, 181)
    table = far_field(
        static.load(rows.shape[1], hardware),
        rows[sample],
        o.parse_numbers("--incident-deg", incident_deg, "30,0"),
        *((every, every) if elevation_deg is None else (None, elevation_deg)),
        grid=shape,
        spacing_wavelengths=spacing_wavelengths,
        distance_m=distance_m,
        carrier_hz=carrier_hz,
    )
    for path in out:
        if path.suffix.lower() == ".csv":
            write_table(path, table, keep_others=True)
        else:
            from ris_xp.report.style import save

            save(plot_pattern(table, size=size), path, keep_others=True)
        say(f"Wrote {path}.")
    azimuth, elevation, gain = table.iloc[int(table["gain_db"].argmax())]
    say(f"The peak is {gain:.1f} dB, at azimuth {azimuth:g}° and elevation {elevation:g}°.")
