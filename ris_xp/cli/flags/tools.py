"""These are the flags of the commands that need no channels."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import typer

from ris_xp.cli.flags import groups as common
from ris_xp.cli.flags.groups import Text, option
from ris_xp.cli.flags.jobs import Loads, SurfaceOut


@dataclass(kw_only=True)
class SampleFlags:
    """Draw channels from a model, and write them to a file."""

    EXAMPLE: ClassVar = (
        "ris-xp sample --grid 4x4 --samples 100 --seed 0 --out train.npz\n"
        "ris-xp sample --grid 4x4 --samples 20 --seed 1 --out test.npz"
    )

    out: Annotated[list[Path], option("Where they go: .npz or .mat. May be repeated.", "FILE")]
    model: Annotated[str, option("The channel model.", "parametric|geometric|site|rician")] = "site"
    samples: Annotated[int, option("How many samples to draw.", "Q")] = 100
    grid: Annotated[Text, option("The surface's elements; 8x8 by default.", "ROWSxCOLS")] = None
    antennas: Annotated[int | None, option("The base station's antennas; 32 by default.", "N")] = (
        None
    )
    users: Annotated[int | None, option("The users; the model's own number by default.", "K")] = (
        None
    )
    user_antennas: Annotated[int | None, option("Each user's antennas; 1 by default.", "R")] = None
    direct: Annotated[
        bool, typer.Option("--direct", help="Add a link from the base station to the users.")
    ] = False
    fields: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            help="Set any other field of the model. May be repeated.",
            metavar="FIELD=VALUE",
        ),
    ] = None
    seed: Annotated[int, option("Take different seeds to train on and to test on.", "N")] = 0


@dataclass(kw_only=True)
class PatternFlags:
    """Compute the beam pattern of a surface with given loads."""

    EXAMPLE: ClassVar = (
        "ris-xp pattern --surface surface.npz --loads solution.npz --channels test.npz "
        "--out beam.png"
    )

    loads: Loads
    out: Annotated[
        list[Path], option("Where it goes: .csv, .png or .pdf. May be repeated.", "FILE")
    ]
    sample: Annotated[int, option("Which sample's loads to take, counted from 0.", "N")] = 0
    grid: common.Grid = None
    spacing_wavelengths: Annotated[float, option("The distance between elements.", "X")] = 0.5
    channels: Annotated[
        Text,
        option(
            "The channels that the loads were found for. Their base station then lights the "
            "surface, and their users are marked.",
            "FILE",
        ),
    ] = None
    incident_deg: Annotated[
        Text,
        option(
            "Without --channels, one plane wave lights the surface from here; 0,0 by default.",
            "AZIMUTH,ELEVATION",
        ),
    ] = None
    elevation_deg: Annotated[
        float | None, option("Draw a cut at this elevation; a map of all by default.", "DEG")
    ] = None
    distance_m: Annotated[
        float | None,
        option("The distance from the surface; the far field by default. Needs --frequency.", "M"),
    ] = None
    size: common.Size = "page"
    static: common.SurfaceFlags
    hardware: common.CellFlags
    settings: common.SettingsFlags


@dataclass(kw_only=True)
class ExportFlags:
    """Write a saved surface in another format."""

    EXAMPLE: ClassVar = "ris-xp export surface.npz --frequency 60GHz --out surface.s32p"

    surface: Annotated[str, typer.Argument(help="A saved surface.")]
    out: SurfaceOut
    frequency: Annotated[
        Text, option("The frequency of a Touchstone file, such as 3.5GHz.", "HZ")
    ] = None


@dataclass(kw_only=True)
class InspectFlags:
    """List what a file holds."""

    EXAMPLE: ClassVar = "ris-xp inspect solution.npz"

    file: Annotated[
        str, typer.Argument(help="A file of arrays, a Touchstone file, or a cell's data.")
    ]
    reading: common.CellReadingFlags


@dataclass(kw_only=True)
class DoctorFlags:
    """Check the installation: each backend, and the compiled kernels."""

    EXAMPLE: ClassVar = "ris-xp doctor"

    bench: Annotated[
        bool, typer.Option("--bench", help="Also time each of them, which takes a few minutes.")
    ] = False
    out: Annotated[
        Path | None, option("The folder for --bench; results/backends by default.", "DIR")
    ] = None
