"""The commands that work on one set of channels."""

import warnings
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ris_xp.api import offline, online
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import HostArray, to_host
from ris_xp.channels.limit import passive_limit
from ris_xp.channels.samples import Channels, Link
from ris_xp.channels.steering import grid_for
from ris_xp.cli import options as o
from ris_xp.cli.cell_options import CellOptions
from ris_xp.cli.settings import SettingsOptions, expected_for
from ris_xp.cli.sources import (
    ChannelOptions,
    ComputeOptions,
    SampleCount,
    SurfaceOptions,
    protect,
)
from ris_xp.cli.terminal import complain, progress_bars, say, spinner
from ris_xp.cli.tools import Loads, SurfaceOut, save_surfaces
from ris_xp.errors import InputError
from ris_xp.files import solutions
from ris_xp.files.formats.containers import load_array
from ris_xp.files.paths import check_writable
from ris_xp.files.surfaces import check_surface_path
from ris_xp.online.groups import NAMED, groups_for
from ris_xp.online.objectives import QUANTITIES
from ris_xp.online.options import MAX_ITERATIONS, TOLERANCE
from ris_xp.online.scoring import worst_tone
from ris_xp.online.solution import Solution
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell
from ris_xp.surfaces.physics import PASSIVE_UP_TO, gain_bounds

_OFFER_SAMPLES, _CLEARLY_MORE = 200, 1.03
_SOLUTION_OUT = o.option(".npz, .mat, or .csv for a controller. May be repeated.", "FILE")


def _peak(surface: Surface, solution: Solution) -> str:
    peak = to_host(worst_tone(gain_bounds, surface, solution.loads)).max()
    bound = "at most " * (surface._norm > 0 and surface._passive and bool(peak < 0.9995))
    return f"peak gain {bound}{peak:.3f}{' (non-passive)' if peak > PASSIVE_UP_TO else ''}"


def design(
    kind: Annotated[str, o.option("The surface to design.", "reflective|transmissive")],
    power_dbm: o.Power,
    noise_dbm: o.Noise,
    out: SurfaceOut,
    source: ChannelOptions,
    hardware: CellOptions,
    *,
    ports: Annotated[int | None, o.option("Tunable cells; one an element by default.", "L")] = None,
    network_loss_db: Annotated[float, o.option("Of each pass through the network.")] = 0.0,
    grid: o.Grid = None,
    method: Annotated[
        str, o.option("published: the paper's.", "stochastic|published")
    ] = "stochastic",
    steps: Annotated[int | None, o.option("The method's own by default. 0: no training.")] = None,
    no_residual: Annotated[bool, typer.Option("--no-residual", help="Set S_bb = 0.")] = False,
    objective: o.Objective = None,
    weights: o.Weights = None,
    starts: o.Starts = 1,
    seed: o.Seed = 0,
    device: ComputeOptions,
) -> None:
    """Design a surface for a set of training channels."""
    link = Link(power_dbm, noise_dbm)
    protect(out, *source.files, *hardware.cell or ())
    samples = source.to_train_on()
    for path in out:
        check_surface_path(path, kind, samples.elements, ports or samples.elements, hardware.hertz)
    cell, compute = hardware.load(samples.frequencies_hz), device.build()
    with progress_bars() as report:
        result = offline.design(
            samples,
            link,
            kind,
            steps,
            seed,
            method,
            objective=objective or "mse",
            weights=o.parse_weights(weights),
            starts=starts,
            grid=o.parse_grid(grid),
            residual=False if no_residual else None,
            compute=compute,
            progress=partial(report, "design"),
            cell=cell,
            ports=ports,
            network_loss_db=network_loss_db,
        )
    save_surfaces(result.surface, out, hardware.hertz)
    if result.solution is not None:
        rate = to_host(result.solution.sum_rate).mean()
        peak = _peak(result.surface, result.solution)
        say(f"In-sample sum rate {rate:.4g} bit/s/Hz; {peak}; objective mse.")
    elif result.kept != "conventional" and result.validation_gain is not None:
        kept = "the untrained start" if result.kept == "start" else f"step {result.selected_step}"
        say(
            f"Kept {kept}: {result.validation_gain:+.3g} bit/s/Hz over the conventional surface "
            f"on held-out samples; objective {objective or 'mse'}."
        )
    say("Score it on channels that it has not seen, with ris-xp beamform --surface.")


def _groups(wiring: str | None, grid: str | None, surface: Surface) -> HostArray | None:
    if wiring is not None and NAMED.fullmatch(wiring):
        shape = o.parse_grid(grid) or getattr(surface, "grid", None)
        return groups_for(wiring, partial(grid_for, surface.ports, shape))
    if grid is not None:
        raise InputError("--grid is given, but only --groups of rows, columns or tiles need it.")
    return None if wiring is None else load_array(wiring, "groups")


def _conclude(
    surface: Surface,
    solution: Solution,
    channels: Channels,
    link: Link,
    out: list[Path],
    columns: str | None = None,
) -> None:
    for path in out:
        solutions.save_solution(solution, path, columns=columns)
        say(f"Wrote {path}.")
    rate, weighted = (to_host(x).mean() for x in (solution.sum_rate, solution.weighted_rate))
    limit = ""
    if not channels.is_cascade:
        limit = f"passive limit {passive_limit(channels, link).mean():.4g}; "
    say(
        f"Mean sum rate {rate:.4g} "
        f"bit/s/Hz{f', weighted {weighted:.4g}' * bool(weighted != rate)} over {len(channels)} "
        f"samples; {limit}{_peak(surface, solution)}; "
        + (f"objective {solution.objective}." if solution.objective else "no objective.")
    )
    if (quantity := QUANTITIES.get(str(solution.objective))) is not None:
        mean, name = to_host(solution.objective_rate).mean(), quantity[bool(weighted != rate)]
        say(f"Mean {name.replace('_', ' ')} {mean:.4g} bit/s/Hz.")


def _offer_sum_rate(surface: Surface, solution: Solution, channels: Channels, link: Link) -> None:
    """The default objective serves every user, which can cost much of the sum rate."""
    some, quick = solution[:_OFFER_SAMPLES], Compute(kernels="array-api")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # What there is to say of these channels has been said.
        job = surface, channels[:_OFFER_SAMPLES], link, to_host(some.loads)
        possible = online.evaluate(*job, objective="sum-rate", compute=quick).sum_rate.mean()
    if (rate := to_host(some.sum_rate).mean()) > 0 and possible > _CLEARLY_MORE * rate:
        say(
            f"The sum rate's own precoder would give about {possible / rate - 1:.0%} more with "
            "these loads. For that, give --objective sum-rate."
        )


def beamform(
    power_dbm: o.Power,
    noise_dbm: o.Noise,
    out: Annotated[list[Path], _SOLUTION_OUT],
    source: ChannelOptions,
    *,
    samples: SampleCount = None,
    static: SurfaceOptions,
    hardware: CellOptions,
    csv: Annotated[
        str | None, o.option("What a .csv holds; states for a lossy cell.", "phases|states|labels")
    ] = None,
    groups: Annotated[
        str | None, o.option("Elements that share a setting.", "rows|columns|2x2|FILE[:VAR]")
    ] = None,
    grid: o.Grid = None,
    start: Annotated[
        str | None, o.option("Loads to begin from, as in evaluate.", "FILE[:VAR]")
    ] = None,
    layout: SettingsOptions,
    shared: Annotated[bool, typer.Option("--shared", help="One setting for all samples.")] = False,
    objective: o.Objective = None,
    weights: o.Weights = None,
    starts: o.Starts = 1,
    max_iterations: Annotated[int, o.option("For each start.")] = MAX_ITERATIONS,
    tolerance: Annotated[float, o.option("Stop below this gain an iteration.")] = TOLERANCE,
    method: Annotated[str, o.option("The solver.", "lbfgs|gradient|vamp")] = "lbfgs",
    seed: o.Seed = 0,
    device: ComputeOptions,
) -> None:
    """Find the loads and the precoder of each channel sample."""
    link = Link(power_dbm, noise_dbm)
    for path in out:
        check_writable(path, solutions.SUFFIXES)
    if csv is not None and all(path.suffix.lower() != ".csv" for path in out):
        raise InputError("--csv is given, but no --out ends in .csv.")
    protect(out, *source.files, *hardware.cell or (), static.surface, start)
    channels = source.to_score_on(samples, seed)
    surface = static.load(channels.elements, hardware, channels.frequencies_hz)
    cell = hardware.load(channels.frequencies_hz)
    known = cell or Cell.uniform()
    solutions.check_columns(csv, known.states is not None, known.labels)
    wiring, compute = _groups(groups, grid, surface), device.build()
    first = layout.start(start, cell, expected_for(surface, channels, source.sample_axis))
    with spinner(f"Beamforming {len(channels)} samples"):
        solution = online.beamform(
            surface,
            channels,
            link,
            objective or "mse",
            o.parse_weights(weights),
            starts=starts,
            max_iterations=max_iterations,
            seed=seed,
            method=method,
            tolerance=tolerance,
            compute=compute,
            cell=cell,
            groups=wiring,
            start=first,
            shared=shared,
        )
    _conclude(surface, solution, channels, link, out, csv)
    if objective is None:
        _offer_sum_rate(surface, solution, channels, link)
    if unfinished := int(np.sum(~to_host(solution.converged))):
        complain(f"{unfinished} samples did not converge. Raise --max-iterations.", "warning")


def evaluate(
    power_dbm: o.Power,
    noise_dbm: o.Noise,
    loads: Loads,
    source: ChannelOptions,
    *,
    samples: SampleCount = None,
    layout: SettingsOptions,
    precoder: Annotated[
        str | None, o.option("A saved solution or Q×N×K; fitted by default.", "FILE[:VAR]")
    ] = None,
    out: Annotated[list[Path] | None, _SOLUTION_OUT] = None,
    static: SurfaceOptions,
    hardware: CellOptions,
    objective: o.Objective = None,
    weights: o.Weights = None,
    seed: o.Seed = 0,
    device: ComputeOptions,
) -> None:
    """Score loads from anywhere on a set of channels."""
    link, out = Link(power_dbm, noise_dbm), out or []
    for path in out:
        check_writable(path, solutions.SUFFIXES)
    protect(out, *source.files, *hardware.cell or (), static.surface, loads, precoder)
    channels = source.to_score_on(samples, seed)
    surface = static.load(channels.elements, hardware, channels.frequencies_hz)
    expected = expected_for(surface, channels, source.sample_axis)
    given = layout.read(loads, hardware.load(channels.frequencies_hz), expected)
    if len(given) != len(channels) and (given == given[0]).all():  # One setting for a whole site.
        given = given[:1]
    beams = None if precoder is None else load_array(precoder, "precoder")
    solution = online.evaluate(
        surface,
        channels,
        link,
        given,
        beams,
        objective or "mse",
        o.parse_weights(weights),
        compute=device.build(),
    )
    say(
        "The precoder is fitted to these channels."
        if beams is None
        else "The precoder is as given."
    )
    _conclude(surface, solution, channels, link, out)
    if objective is None and beams is None:
        _offer_sum_rate(surface, solution, channels, link)
