"""The commands that work on one set of channels."""

from functools import partial
from pathlib import Path

import numpy as np

from ris_xp.api import offline, online
from ris_xp.arrays.place import HostArray, to_host
from ris_xp.channels.samples import Channels, Link
from ris_xp.channels.steering import grid_for
from ris_xp.cli import sources, verdicts
from ris_xp.cli.flags.jobs import Beamform, Design, Evaluate
from ris_xp.cli.parsing import parse_grid, parse_weights
from ris_xp.cli.terminal import complain, progress_bars, say, spinner
from ris_xp.cli.tools import save_surfaces
from ris_xp.errors import InputError
from ris_xp.files import solutions
from ris_xp.files.formats.containers import load_array
from ris_xp.files.loads import Expected
from ris_xp.files.paths import check_writable
from ris_xp.files.surfaces import check_surface_path
from ris_xp.online.groups import NAMED, groups_for
from ris_xp.online.solution import Solution
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell


def design(given: Design) -> None:
    link = Link(given.link.power_dbm, given.link.noise_dbm)
    objective, weights = given.link.objective or "mse", parse_weights(given.link.weights)
    sources.protect(given.out, *sources.channel_files(given.source), *given.hardware.cell or ())
    samples = sources.channels_to_train_on(given.source)
    hertz, ports = sources.hertz(given.hardware.reading.frequency), given.ports or samples.elements
    for path in given.out:
        check_surface_path(path, given.kind, samples.elements, ports, hertz)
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


def _scene(
    given: Beamform | Evaluate, *other_inputs: str | None
) -> tuple[Surface, Channels, Cell | None, Expected]:
    """What both commands read, once it is certain that their outputs can be written."""
    out, hardware = given.out or [], given.hardware
    for path in out:
        check_writable(path, solutions.SUFFIXES)
    inputs = *sources.channel_files(given.source), *(hardware.cell or ()), given.static.surface
    sources.protect(out, *inputs, *other_inputs)
    channels = sources.channels_to_score_on(given.source, given.samples, given.seed)
    tones, frequency = channels.frequencies_hz, hardware.reading.frequency
    is_used = bool(hardware.cell) and tones is None
    surface = sources.surface(given.static, channels.elements, frequency, is_used)
    samples_last = given.source.axes.sample_axis == "last"
    expected = Expected(surface.ports, len(channels), channels.tones, samples_last)
    return surface, channels, sources.cell(hardware, tones), expected


def _groups(wiring: str | None, grid: str | None, surface: Surface) -> HostArray | None:
    if wiring is not None and NAMED.fullmatch(wiring):
        shape = parse_grid(grid) or getattr(surface, "grid", None)
        return groups_for(wiring, partial(grid_for, surface.ports, shape))
    if grid is not None:
        raise InputError("--grid is given, but only --groups of rows, columns or tiles need it.")
    return None if wiring is None else load_array(wiring, "groups")


def _save(solution: Solution, out: list[Path], columns: str | None = None) -> None:
    for path in out:
        solutions.save_solution(solution, path, columns=columns)
        say(f"Wrote {path}.")


def beamform(given: Beamform) -> None:
    link = Link(given.link.power_dbm, given.link.noise_dbm)
    if given.csv is not None and all(path.suffix.lower() != ".csv" for path in given.out):
        raise InputError("--csv is given, but no --out ends in .csv.")
    surface, channels, cell, expected = _scene(given, given.start)
    known = cell or Cell.uniform()
    solutions.check_columns(given.csv, known.states is not None, known.labels)
    wiring, compute = _groups(given.groups, given.grid, surface), sources.compute(given.compute)
    start = sources.start(given.start, given.settings, cell, expected)
    with spinner(f"Beamforming {len(channels)} samples"):
        solution = online.beamform(
            surface,
            channels,
            link,
            given.link.objective or "mse",
            parse_weights(given.link.weights),
            starts=given.starts,
            max_iterations=given.max_iterations,
            seed=given.seed,
            method=given.method,
            tolerance=given.tolerance,
            compute=compute,
            cell=cell,
            groups=wiring,
            start=start,
            shared=given.shared,
        )
    _save(solution, given.out, given.csv)
    verdicts.tell_solution(surface, solution, channels, link)
    if given.link.objective is None:
        verdicts.offer_sum_rate(surface, solution, channels, link)
    if unfinished := int(np.sum(~to_host(solution.converged))):
        complain(f"{unfinished} samples did not converge. Raise --max-iterations.", "warning")


def evaluate(given: Evaluate) -> None:
    link = Link(given.link.power_dbm, given.link.noise_dbm)
    surface, channels, cell, expected = _scene(given, given.loads, given.precoder)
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
        given.link.objective or "mse",
        parse_weights(given.link.weights),
        compute=sources.compute(given.compute),
    )
    say(f"The precoder is {'fitted to these channels' if precoder is None else 'as given'}.")
    _save(solution, given.out or [])
    verdicts.tell_solution(surface, solution, channels, link)
    if given.link.objective is None and precoder is None:
        verdicts.offer_sum_rate(surface, solution, channels, link)
