"""The commands that look at a file or a surface, and need no channels."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ris_xp.api.pattern import far_field
from ris_xp.arrays.place import HostArray
from ris_xp.channels.samples import Channels
from ris_xp.channels.steering import Grid
from ris_xp.cli import sources
from ris_xp.cli.flags.tools import Export, Inspect, Pattern
from ris_xp.cli.parsing import parse_grid, parse_numbers
from ris_xp.cli.terminal import say
from ris_xp.errors import InputError, check_choice, check_count
from ris_xp.files.channels import load_channels
from ris_xp.files.contents import describe_file
from ris_xp.files.formats.tables import write_table
from ris_xp.files.loads import Expected
from ris_xp.files.paths import check_writable
from ris_xp.files.solutions import saved_precoder
from ris_xp.files.surfaces import load_surface, save_surface
from ris_xp.report.plots import plot_pattern
from ris_xp.report.results import SIZES
from ris_xp.surfaces import Surface


def save_surfaces(surface: Surface, outputs: list[Path], frequency_hz: float | None) -> None:
    for path in outputs:
        save_surface(surface, path, frequency_hz=frequency_hz)
        say(f"Wrote {path}.")


def export(given: Export) -> None:
    sources.protect(given.out, given.surface)
    hertz = sources.hertz(given.frequency)
    save_surfaces(load_surface(given.surface, frequency_hz=hertz), given.out, hertz)


def inspect(given: Inspect) -> None:
    if any(value is not None for value in asdict(given.reading).values()):
        say(repr(sources.read_cell([given.file], given.reading)))
        return
    for line in describe_file(given.file):
        say(line)


def _channels(given: Pattern) -> Channels | None:
    """The channels that light the surface, if any were given."""
    if given.channels is None:
        return None
    if given.incident_deg is not None:
        raise InputError("--channels and --incident-deg both light the surface; expected one.")
    channels = load_channels(given.channels)
    if channels.is_cascade or channels.frequencies_hz is not None:
        raise InputError(
            f"{given.channels} holds a cascade or a band; expected both hops at one frequency. "
            "Give --incident-deg in its place."
        )
    return channels


def _expected(surface: Surface | None, channels: Channels | None, grid: Grid | None) -> Expected:
    """What the other inputs say of the loads' number, and of the board that they lie on."""
    if surface is not None:
        if surface.ports != surface.elements:  # Such ports lie on no board.
            return Expected(surface.ports)
        grid = grid or getattr(surface, "grid", None)
        return Expected(surface.ports, needs_grid=grid is None, grid=grid)
    if grid is not None:
        return Expected(grid[0] * grid[1], grid=grid)
    return Expected(None if channels is None else channels.elements, needs_grid=True)


def _lighting(
    given: Pattern, channels: Channels | None, samples: int
) -> tuple[Any, HostArray | None, str]:
    """What falls on the surface, the users' links if they are known, and the words for it."""
    if channels is None:
        source = "0,0" if given.incident_deg is None else given.incident_deg
        words = f"one plane wave from {source}°. For the beam on your channels, give --channels"
        return parse_numbers("--incident-deg", source, "30,0"), None, words
    index = given.sample
    if samples not in (1, len(channels)):
        raise InputError(
            f"The loads have {samples} samples, but {given.channels} has {len(channels)}; expected "
            "the channels that they were found for."
        )
    waves, words = channels[index : index + 1].bs_ris[0], f"the base station of sample {index}"
    if (precoder := saved_precoder(given.loads)) is None:
        return waves, channels.ris_user[index], f"{words}, equally from all its antennas"
    if precoder.shape[1:-1] != (channels.antennas,):
        raise InputError(
            f"The precoder in {given.loads} does not fit the {channels.antennas} antennas of "
            f"{given.channels}; expected the channels that it was found for."
        )
    return waves @ precoder[index], channels.ris_user[index], f"{words}, with its precoder"


def pattern(given: Pattern) -> None:
    hardware, frequency = given.hardware, given.hardware.reading.frequency
    check_choice("--size", given.size, SIZES)
    for path in given.out:
        check_writable(path, (".csv", ".png", ".pdf"))
    sources.protect(
        given.out, given.loads, given.static.surface, given.channels, *hardware.cell or ()
    )
    grid = parse_grid(given.grid)
    is_near = given.distance_m is not None
    uses_frequency = is_near or bool(hardware.cell)
    surface = None
    if given.static.surface is not None:
        surface = sources.surface(given.static, 0, frequency, uses_frequency)
    channels = _channels(given)
    expected = _expected(surface, channels, grid)
    rows = sources.loads(given.loads, given.settings, sources.cell(hardware), expected)
    if rows.ndim > 2:
        raise InputError(
            "The loads vary over frequency. Give the states as a CSV, with --cell and --frequency."
        )
    check_count("--sample", given.sample, least=0, most=len(rows) - 1)
    if is_near and frequency is None:
        raise InputError("--distance-m needs the wavelength. Give --frequency, such as 3.5GHz.")
    every = np.linspace(-90, 90, 181)
    if surface is None:
        surface = sources.surface(given.static, rows.shape[1], frequency, uses_frequency)
    incident, ris_user, source = _lighting(given, channels, len(rows))
    table = far_field(
        surface,
        rows[given.sample],
        incident,
        *((every, every) if given.elevation_deg is None else (None, given.elevation_deg)),
        grid=grid,
        spacing_wavelengths=given.spacing_wavelengths,
        distance_m=given.distance_m,
        carrier_hz=sources.hertz(frequency) if is_near else None,
        ris_user=ris_user,
    )
    say(f"{given.static.surface or 'A conventional surface'} is lit by {source}.")
    for path in given.out:
        if path.suffix.lower() == ".csv":
            write_table(path, table, keep_others=True)
        else:
            from ris_xp.report.style import save

            save(plot_pattern(table, size=given.size), path, keep_others=True)
        say(f"Wrote {path}.")
    azimuth, elevation, gain = table.iloc[int(table["gain_db"].argmax())]
    say(f"The peak is {gain:.1f} dB, at azimuth {azimuth:g}° and elevation {elevation:g}°.")
