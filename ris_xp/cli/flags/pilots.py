"""These are the flags of the commands that learn channels from pilots."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import typer

from ris_xp.cli.flags import groups as common
from ris_xp.cli.flags import jobs
from ris_xp.cli.flags.groups import ARRAY, Text, option


@dataclass(kw_only=True)
class SiteFlags(common.ChannelFlags):
    HEADING: ClassVar = "The site's training channels, if there are any"


@dataclass(kw_only=True)
class DownlinkFlags:
    HEADING: ClassVar = "How the site is served, if one is given"

    power_dbm: Annotated[
        float | None, option("The base station's total transmit power.", "DBM")
    ] = None
    noise_dbm: Annotated[float | None, option("The noise power at each user.", "DBM")] = None
    objective: common.Objective = None


@dataclass(kw_only=True)
class CodebookFlags:
    """Choose the settings that a surface tries during the pilots."""

    EXAMPLE: ClassVar = (
        "ris-xp codebook --elements 16 --settings 17 --bits 1 --csv states --out board.csv\n"
        "ris-xp codebook --channels train.npz --surface surface.npz --power-dbm 50 "
        "--noise-dbm -100 --settings 16 --out codebook.npz"
    )

    settings: Annotated[int, option("How many settings to try.", "T")]
    out: Annotated[
        list[Path],
        option("Where they go: .npz, .mat, or .csv for a controller. May be repeated.", "FILE"),
    ]
    elements: Annotated[
        int | None, option("The surface's size, if no site or surface tells it.", "M")
    ] = None
    csv: jobs.Columns = None
    groups: jobs.Groups = None
    grid: common.Grid = None
    seed: common.Seed = 0
    goal: DownlinkFlags
    source: SiteFlags
    static: common.SurfaceFlags
    hardware: common.CellFlags


@dataclass(kw_only=True)
class SoundFlags:
    """Simulate the pilots that are measured at each setting."""

    EXAMPLE: ClassVar = (
        "ris-xp sound --channels test.npz --surface surface.npz --loads codebook.npz "
        "--power-dbm 30 --noise-dbm -100 --out pilots.npz"
    )

    loads: Annotated[
        str, option("A saved codebook, a CSV, or an array of loads, states or phases.", ARRAY)
    ]
    power_dbm: Annotated[float, option("The pilot power of each user's antenna.", "DBM")]
    noise_dbm: Annotated[float, option("The noise power at the base station.", "DBM")]
    out: Annotated[
        list[Path], option("Where the pilots go: .npz or .mat. May be repeated.", "FILE")
    ]
    samples: jobs.Samples = None
    seed: common.Seed = 0
    source: common.ChannelFlags
    static: common.SurfaceFlags
    hardware: common.CellFlags
    settings: common.SettingsFlags
    compute: common.ComputeFlags


@dataclass(kw_only=True)
class PilotFlags:
    HEADING: ClassVar = "Pilots (T settings, K users, N antennas)"

    pilots: Annotated[Text, option("One file that holds received, loads and noise.", "FILE")] = None
    received: Annotated[Text, option("The measured channels: T×K×N for each sample.", ARRAY)] = None
    received_axes: Annotated[
        Text,
        option(
            "What each of their stored axes is, as in sample,setting,user,antenna. A final * "
            "conjugates.",
            "AXES",
        ),
    ] = None
    loads: Annotated[Text, option("The settings that were tried, as for sound.", ARRAY)] = None
    noise_variance: Annotated[
        float | None, option("The variance of one measured entry, not in dB.", "X")
    ] = None


@dataclass(kw_only=True)
class EstimateFlags:
    """Estimate the channels from pilots."""

    EXAMPLE: ClassVar = (
        "ris-xp estimate --pilots pilots.npz --surface surface.npz --channels train.npz "
        "--out estimate.npz"
    )

    out: Annotated[
        list[Path], option("Where the estimate goes: .npz or .mat. May be repeated.", "FILE")
    ]
    method: Annotated[
        str, option("least-squares is the textbook baseline.", "mmse|least-squares")
    ] = "mmse"
    direct_link: Annotated[
        bool | None,
        typer.Option(
            "--direct-link/--no-direct-link",
            help="Whether there is a direct link to estimate. By default there is, unless the "
            "site has none.",
        ),
    ] = None
    measured: PilotFlags
    source: SiteFlags
    static: common.SurfaceFlags
    hardware: common.CellFlags
    settings: common.SettingsFlags
    compute: common.ComputeFlags
