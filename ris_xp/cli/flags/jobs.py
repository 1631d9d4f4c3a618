"""These are the flags of the commands that work on one set of channels."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import typer

from ris_xp.cli.flags import groups as common
from ris_xp.cli.flags.groups import ARRAY, Text, option
from ris_xp.defaults import MAX_ITERATIONS, POOL_SAMPLES, TOLERANCE

SurfaceOut = Annotated[
    list[Path], option("Where the surface goes: .npz, .mat, .sNp or .ts. May be repeated.", "FILE")
]
Loads = Annotated[
    str, option("A saved solution, a CSV, or an array of loads, states or phases.", ARRAY)
]
_SOLUTION_OUT = option(
    "Where the solution goes: .npz, .mat, or .csv for a controller. May be repeated.", "FILE"
)
Samples = Annotated[
    int | None, option(f"How many samples to draw from a pool; {POOL_SAMPLES} by default.", "Q")
]
Columns = Annotated[
    Text,
    option(
        "What a .csv holds; by default phases, or states for a lossy cell.", "phases|states|labels"
    ),
]
Groups = Annotated[Text, option("Elements that share a load.", f"rows|columns|2x2|{ARRAY}")]
_Starts = Annotated[int, option("Search from this many starts, and keep the best.", "N")]


@dataclass(kw_only=True)
class DesignFlags:
    """Design a surface's static network on training channels."""

    EXAMPLE: ClassVar = (
        "ris-xp design --channels train.npz --kind reflective --power-dbm 50 --noise-dbm -100 "
        "--objective sum-rate --out surface.npz"
    )

    kind: Annotated[str, option("The kind of surface.", "reflective|transmissive")]
    out: SurfaceOut
    grid: common.Grid = None
    network_loss_db: Annotated[
        float, option("What a wave loses each time it passes through the network.", "DB")
    ] = 0.0
    ports: Annotated[
        int | None, option("The number of tunable cells; one for each element by default.", "L")
    ] = None
    method: Annotated[
        str, option("published runs the paper's algorithms.", "stochastic|published")
    ] = "stochastic"
    steps: Annotated[
        int | None, option("Training steps; the method's own by default. 0 trains nothing.", "N")
    ] = None
    no_residual: Annotated[
        bool,
        typer.Option(
            "--no-residual", help="Omit the surface's own scattering S_bb, as the paper does."
        ),
    ] = False
    starts: _Starts = 1
    seed: common.Seed = 0
    goal: common.GoalFlags
    source: common.ChannelFlags
    hardware: common.CellFlags
    compute: common.ComputeFlags


@dataclass(kw_only=True)
class BeamformFlags:
    """Find the cells' loads and the precoder for each channel sample."""

    EXAMPLE: ClassVar = (
        "ris-xp beamform --channels test.npz --surface surface.npz --power-dbm 50 "
        "--noise-dbm -100 --objective sum-rate --out solution.npz"
    )

    out: Annotated[list[Path], _SOLUTION_OUT]
    csv: Columns = None
    groups: Groups = None
    grid: common.Grid = None
    shared: Annotated[
        bool, typer.Option("--shared", help="Find one set of loads for all samples.")
    ] = False
    start: Annotated[Text, option("Loads to begin from, in any form of evaluate.", ARRAY)] = None
    starts: _Starts = 1
    max_iterations: Annotated[int, option("The limit for each start.", "N")] = MAX_ITERATIONS
    tolerance: Annotated[float, option("Stop when an iteration gains less.", "X")] = TOLERANCE
    method: Annotated[
        str,
        option(
            "wmmse needs --objective sum-rate. gradient and vamp are the paper's solvers.",
            "lbfgs|wmmse|gradient|vamp",
        ),
    ] = "lbfgs"
    samples: Samples = None
    seed: common.Seed = 0
    goal: common.GoalFlags
    source: common.ChannelFlags
    static: common.SurfaceFlags
    hardware: common.CellFlags
    settings: common.SettingsFlags
    compute: common.ComputeFlags


@dataclass(kw_only=True)
class EvaluateFlags:
    """Score loads from anywhere on a set of channels."""

    EXAMPLE: ClassVar = (
        "ris-xp evaluate --channels test.npz --surface surface.npz --power-dbm 50 "
        "--noise-dbm -100 --objective sum-rate --loads solution.npz"
    )

    loads: Loads
    precoder: Annotated[
        Text, option("A saved solution or a Q×N×K array; fitted to the loads by default.", ARRAY)
    ] = None
    out: Annotated[list[Path] | None, _SOLUTION_OUT] = None
    samples: Samples = None
    seed: common.Seed = 0
    goal: common.GoalFlags
    source: common.ChannelFlags
    static: common.SurfaceFlags
    hardware: common.CellFlags
    settings: common.SettingsFlags
    compute: common.ComputeFlags
