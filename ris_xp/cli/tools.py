"""The commands `export`, `inspect` and `pattern` look at a file or a surface, and solve nothing."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ris_xp.api.pattern import far_field
from ris_xp.arrays.place import HostArray
from ris_xp.channels.samples import Channels, refuse_estimate
from ris_xp.channels.steering import Grid
from ris_xp.cli import sources
from ris_xp.cli.flags.tools import ExportFlags, InspectFlags, PatternFlags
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


def export(given: ExportFlags) -> None:
    sources.protect(given.out, [given.surface])
    hertz = sources.hertz(given.frequency)
    save_surfaces(load_surface(given.surface, frequency_hz=hertz), given.out, hertz)


def inspect(given: InspectFlags) -> None:
    """Describe a file. With any flag for reading a cell's data, show the cell that it gives."""
    if any(value is not None for value in asdict(given.reading).values()):
        say(repr(sources.read_cell([given.file], given.reading)))
        return
    for line in describe_file(given.file):
        say(line)


def _channels(given: PatternFlags) -> Channels | None:
    """Read the channels that light the surface, if any were given."""
    if given.channels is None:
        return None
    if given.incident_deg is not None:
        raise InputError("--channels and --incident-deg both light the surface; expected one.")
    channels = load_channels(given.channels)
    refuse_estimate(channels, "A pattern")
    if channels.is_cascade or channels.frequencies_hz is not None:
        raise InputError(
            f"{given.channels} holds a cascade or a band; expected both hops at one frequency. "
            "Give --incident-deg in its place."
        )
    return channels


def _expected(surface: Surface | None, channels: Channels | None, grid: Grid | None) -> Expected:
    """Work out from the other inputs how many loads there must be, and on which grid they lie."""
    if surface is not None:
        if surface.ports != surface.elements:  # Such ports lie on no board.
            return Expected(surface.ports)
        grid = grid or getattr(surface, "grid", None)
        return Expected(surface.ports, needs_grid=grid is None, grid=grid)
    if grid is not None:
        return Expected(grid[0] * grid[1], grid=grid)
    return Expected(None if channels is None else channels.elements, needs_grid=True)


class _Lighting(NamedTuple):
    """This says how a surface is lit for its pattern.

    Attributes:
        incident: The angles of a plane wave, or the waves from the base station at the elements.
        ris_user: The channels to the users, if they are known, so that the plot can mark them.
        description: The words that tell the user what lights the surface.
    """

    incident: Any
    ris_user: HostArray | None
    description: str


def _plane_wave(incident_deg: str | None) -> _Lighting:
    angles = "0,0" if incident_deg is None else incident_deg
    description = f"one plane wave from {angles}°. For the beam on your channels, give --channels"
    return _Lighting(parse_numbers("--incident-deg", angles, "30,0"), None, description)


def _base_station(given: PatternFlags, channels: Channels, load_samples: int) -> _Lighting:
    """Light the surface from the base station, through the precoder if the loads' file has one."""
    if load_samples not in (1, len(channels)):
        raise InputError(
            f"The loads have {load_samples} samples, but {given.channels} has {len(channels)}; "
            "expected the channels that they were found for."
        )
    index = given.sample
    bs_ris = channels[index : index + 1].bs_ris[0]
    ris_user = channels.ris_user[index]
    source = f"the base station of sample {index}"
    precoder = saved_precoder(given.loads)
    if precoder is None:
        return _Lighting(bs_ris, ris_user, f"{source}, equally from all its antennas")
    if precoder.shape[1:-1] != (channels.antennas,):
        raise InputError(
            f"The precoder in {given.loads} does not fit the {channels.antennas} antennas of "
            f"{given.channels}; expected the channels that it was found for."
        )
    return _Lighting(bs_ris @ precoder[index], ris_user, f"{source}, with its precoder")


def _angles(elevation_deg: float | None) -> tuple[Any, Any]:
    """Return the azimuths and elevations of a cut at this elevation, or else those of a map."""
    if elevation_deg is not None:
        return None, elevation_deg  # The azimuths are those that `far_field` takes by default.
    every_degree = np.linspace(-90, 90, 181)
    return every_degree, every_degree


def _save_pattern(table: pd.DataFrame, outputs: list[Path], size: str) -> None:
    for path in outputs:
        if path.suffix.lower() == ".csv":
            write_table(path, table, keep_others=True)
        else:
            from ris_xp.report.style import save  # It loads Matplotlib, which is slow.

            save(plot_pattern(table, size=size), path, keep_others=True)
        say(f"Wrote {path}.")


def pattern(given: PatternFlags) -> None:
    check_choice("--size", given.size, SIZES)
    for path in given.out:
        check_writable(path, (".csv", ".png", ".pdf"))
    cell_files = given.hardware.cell or []
    sources.protect(given.out, [given.loads, given.static.surface, given.channels, *cell_files])
    grid = parse_grid(given.grid)
    frequency = given.hardware.reading.frequency
    is_near = given.distance_m is not None
    frequency_is_used = is_near or bool(cell_files)

    # A saved surface says how many loads to expect. A conventional one takes its size from them.
    surface = None
    if given.static.surface is not None:
        surface = sources.surface(given.static, 0, frequency, frequency_is_used)
    channels = _channels(given)
    expected = _expected(surface, channels, grid)
    loads = sources.loads(given.loads, given.settings, sources.cell(given.hardware), expected)
    if loads.ndim > 2:
        raise InputError(
            "The loads vary over frequency. Give the states as a CSV, with --cell and --frequency."
        )
    check_count("--sample", given.sample, least=0, most=len(loads) - 1)
    if is_near and frequency is None:
        raise InputError("--distance-m needs the wavelength. Give --frequency, such as 3.5GHz.")
    if surface is None:
        surface = sources.surface(given.static, loads.shape[1], frequency, frequency_is_used)

    if channels is None:
        lighting = _plane_wave(given.incident_deg)
    else:
        lighting = _base_station(given, channels, len(loads))
    azimuths, elevations = _angles(given.elevation_deg)
    table = far_field(
        surface,
        loads[given.sample],
        lighting.incident,
        azimuths,
        elevations,
        grid=grid,
        spacing_wavelengths=given.spacing_wavelengths,
        distance_m=given.distance_m,
        carrier_hz=sources.hertz(frequency) if is_near else None,
        ris_user=lighting.ris_user,
    )
    say(f"{given.static.surface or 'A conventional surface'} is lit by {lighting.description}.")
    _save_pattern(table, given.out, given.size)
    azimuth, elevation, gain = table.iloc[int(table["gain_db"].argmax())]
    say(f"The peak is {gain:.1f} dB, at azimuth {azimuth:g}° and elevation {elevation:g}°.")
