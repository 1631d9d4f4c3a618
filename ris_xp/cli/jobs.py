"""The commands `design`, `beamform` and `evaluate` work on one set of channels."""

from functools import partial
from pathlib import Path

import numpy as np

from ris_xp.api import offline, online
from ris_xp.arrays.place import to_host
from ris_xp.channels.samples import Channels, Link
from ris_xp.cli import sources, verdicts
from ris_xp.cli.flags.jobs import BeamformFlags, DesignFlags, EvaluateFlags
from ris_xp.cli.parsing import parse_grid, parse_weights
from ris_xp.cli.terminal import complain, progress_bars, say, spinner
from ris_xp.cli.tools import save_surfaces
from ris_xp.files import solutions
from ris_xp.files.formats.containers import load_array
from ris_xp.files.loads import Expected
from ris_xp.files.paths import check_writable
from ris_xp.files.surfaces import check_surface_path
from ris_xp.offline import update_for
from ris_xp.online.solution import Solution
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell


def design(given: DesignFlags) -> None:
    link = Link(given.goal.power_dbm, given.goal.noise_dbm)
    objective = given.goal.objective or "mse"
    weights = parse_weights(given.goal.weights)
    cell_files = given.hardware.cell or []
    sources.protect(given.out, [*sources.channel_files(given.source), *cell_files])
    samples = sources.channels_to_train_on(given.source)
    hertz = sources.hertz(given.hardware.reading.frequency)
    ports = given.ports or samples.elements
    transmits = update_for(given.kind).transmits
    for path in given.out:
        check_surface_path(path, transmits, samples.elements, ports, hertz)
    cell = sources.cell(given.hardware, samples.frequencies_hz)
    compute = sources.compute(given.compute)
    with progress_bars() as report:
        result = offline.design(
            samples,
            link,
            given.kind,
            given.steps,
            given.seed,
            given.method,
            objective=objective,
            weights=weights,
            starts=given.starts,
            grid=parse_grid(given.grid),
            residual=False if given.no_residual else None,
            compute=compute,
            progress=partial(report, "design"),
            cell=cell,
            ports=given.ports,
            network_loss_db=given.network_loss_db,
        )
    save_surfaces(result.surface, given.out, hertz)
    verdicts.tell_design(result, objective, weights is not None)


def _read_inputs(
    given: BeamformFlags | EvaluateFlags, other_files: list[str | None]
) -> tuple[Surface, Channels, Cell | None, Expected]:
    """Read the surface, the channels and the cell, and work out what shape loads must have.

    The outputs are checked first. They must be writable, and be neither one of these inputs nor
    one of the `other_files` that the command reads.
    """
    outputs = given.out or []
    for path in outputs:
        check_writable(path, solutions.SUFFIXES)
    channel_files = sources.channel_files(given.source)
    cell_files = given.hardware.cell or []
    sources.protect(outputs, [*channel_files, *cell_files, given.static.surface, *other_files])
    channels = sources.channels_to_score_on(given.source, given.samples, given.seed)
    tones = channels.frequencies_hz
    frequency = given.hardware.reading.frequency
    cell_uses_frequency = bool(cell_files) and tones is None
    surface = sources.surface(given.static, channels.elements, frequency, cell_uses_frequency)
    samples_last = given.source.axes.sample_axis == "last"
    expected = Expected(surface.ports, len(channels), channels.tones, samples_last)
    cell = sources.cell(given.hardware, tones)
    return surface, channels, cell, expected


def _save(solution: Solution, out: list[Path], columns: str | None = None) -> None:
    for path in out:
        solutions.save_solution(solution, path, columns=columns)
        say(f"Wrote {path}.")


def beamform(given: BeamformFlags) -> None:
    link = Link(given.goal.power_dbm, given.goal.noise_dbm)
    sources.check_csv(given.csv, given.out)
    surface, channels, cell, expected = _read_inputs(given, [given.start])
    actual_cell = cell or Cell.uniform()
    solutions.check_columns(given.csv, actual_cell.states is not None, actual_cell.labels)
    groups = sources.groups(given.groups, given.grid, surface)
    compute = sources.compute(given.compute)
    start = sources.start(given.start, given.settings, cell, expected)
    with spinner(f"Beamforming {len(channels)} samples"):
        solution = online.beamform(
            surface,
            channels,
            link,
            given.goal.objective or "mse",
            parse_weights(given.goal.weights),
            starts=given.starts,
            max_iterations=given.max_iterations,
            seed=given.seed,
            method=given.method,
            tolerance=given.tolerance,
            compute=compute,
            cell=cell,
            groups=groups,
            start=start,
            shared=given.shared,
        )
    _save(solution, given.out, given.csv)
    verdicts.tell_solution(surface, solution, channels, link)
    if given.goal.objective is None:
        verdicts.offer_sum_rate(surface, solution, channels, link)
    unfinished = int(np.sum(~to_host(solution.converged)))
    if unfinished:
        complain(f"{unfinished} samples did not converge. Raise --max-iterations.", "warning")


def evaluate(given: EvaluateFlags) -> None:
    link = Link(given.goal.power_dbm, given.goal.noise_dbm)
    surface, channels, cell, expected = _read_inputs(given, [given.loads, given.precoder])
    loads = sources.loads(given.loads, given.settings, cell, expected)
    if len(loads) != len(channels) and (loads == loads[0]).all():  # One setting for a whole site.
        loads = loads[:1]
    precoder = None if given.precoder is None else load_array(given.precoder, "precoder")
    solution = online.evaluate(
        surface,
        channels,
        link,
        loads,
        precoder,
        given.goal.objective or "mse",
        parse_weights(given.goal.weights),
        compute=sources.compute(given.compute),
    )
    say(f"The precoder is {'fitted to these channels' if precoder is None else 'as given'}.")
    _save(solution, given.out or [])
    verdicts.tell_solution(surface, solution, channels, link)
    if given.goal.objective is None and precoder is None:
        verdicts.offer_sum_rate(surface, solution, channels, link)
