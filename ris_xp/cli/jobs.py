"""The commands that work on one set of channels or one surface."""

from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ris_xp import api
from ris_xp.arrays.backends import resolve_backend
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import to_host
from ris_xp.channels.limit import passive_limit
from ris_xp.channels.samples import Link
from ris_xp.cli import options as o
from ris_xp.cli.terminal import complain, progress_bars, say, spinner
from ris_xp.errors import InputError
from ris_xp.files import solutions
from ris_xp.files.channels import load_channels
from ris_xp.files.paths import check_writable, find_variable
from ris_xp.files.surfaces import check_surface_path, load_surface, save_surface
from ris_xp.files.touchstone import parse_frequency
from ris_xp.online.search import MAX_ITERATIONS, TOLERANCE
from ris_xp.online.solution import Solution
from ris_xp.surfaces import ConventionalSurface, Surface
from ris_xp.surfaces.physics import PASSIVE_UP_TO

SurfaceOut = Annotated[list[Path], o.option(".npz, .mat, .sNp or .ts. May be repeated.", "FILE")]


def _hertz(frequency: str | None) -> float | None:
    return None if frequency is None else parse_frequency(frequency)


def _protect(outputs: list[Path], *sources: str | None) -> None:
    for path, _ in map(find_variable, filter(None, sources)):
        if any(out.exists() and out.samefile(path) for out in outputs):
            raise InputError(f"--out is {path}, which is also an input; expected another file.")


def _save_surfaces(surface: Surface, outputs: list[Path], frequency_hz: float | None) -> None:
    for path in outputs:
        save_surface(surface, path, frequency_hz=frequency_hz)
        say(f"Wrote {path}.")


def _peak(solution: Solution) -> str:
    peak = to_host(solution.peak_gain).max()
    return f"peak gain {peak:.3f}{' (non-passive)' if peak > PASSIVE_UP_TO else ''}"


def design(
    kind: Annotated[str, o.option("The surface to design.", "reflective|transmissive")],
    power_dbm: o.Power,
    noise_dbm: o.Noise,
    out: SurfaceOut,
    channels: o.ChannelsFile = None,
    bs_ris: o.BsRis = None,
    ris_user: o.RisUser = None,
    direct: o.Direct = None,
    sample_axis: o.SampleAxis = None,
    ris_user_layout: o.RisUserLayout = "columns",
    direct_layout: o.DirectLayout = None,
    grid: Annotated[str | None, o.option("Square by default.", "ROWSxCOLS")] = None,
    method: Annotated[
        str, o.option("published: the paper's.", "stochastic|published")
    ] = "stochastic",
    steps: Annotated[int | None, o.option("The method's own number by default.")] = None,
    no_residual: Annotated[bool, typer.Option("--no-residual", help="Set S_bb = 0.")] = False,
    objective: o.Objective = "mse",
    weights: o.Weights = None,
    starts: o.Starts = 1,
    seed: o.Seed = 0,
    frequency: o.Frequency = None,
    backend: o.Backend = "auto",
    precision: o.Precision = "single",
    memory_mib: o.Memory = None,
    threads: o.Threads = None,
) -> None:
    """Design a surface for a set of training channels."""
    link, frequency_hz = Link(power_dbm, noise_dbm), _hertz(frequency)
    _protect(out, channels, bs_ris, ris_user, direct)
    samples = load_channels(
        channels,
        bs_ris=bs_ris,
        ris_user=ris_user,
        direct=direct,
        sample_axis=sample_axis,
        ris_user_layout=ris_user_layout,
        direct_layout=direct_layout,
    )
    for path in out:
        check_surface_path(path, kind, samples.elements, frequency_hz)
    compute = Compute(
        backend=resolve_backend(backend),
        precision=precision,
        memory_mib=memory_mib,
        threads=threads,
    )
    with progress_bars() as report:
        result = api.design(
            samples,
            link,
            kind,
            steps,
            seed,
            method,
            objective=objective,
            weights=o.parse_weights(weights),
            starts=starts,
            grid=o.parse_grid(grid),
            residual=False if no_residual else None,
            compute=compute,
            progress=partial(report, "design"),
        )
    _save_surfaces(result.surface, out, frequency_hz)
    if result.solution is not None:
        rate = to_host(result.solution.sum_rate).mean()
        say(f"In-sample sum rate {rate:.4g} bit/s/Hz; {_peak(result.solution)}.")
    elif result.selected_step:
        gain = result.history["validation_gain"].iloc[result.selected_step - 1]
        say(f"Kept step {result.selected_step}: {gain:+.3g} bit/s/Hz on held-out samples.")
    say("Score it on channels that it has not seen, with ris-xp beamform --surface.")


def beamform(
    power_dbm: o.Power,
    noise_dbm: o.Noise,
    out: Annotated[list[Path], o.option(".npz, .mat, or .csv of phases. May be repeated.", "FILE")],
    channels: o.ChannelsFile = None,
    bs_ris: o.BsRis = None,
    ris_user: o.RisUser = None,
    direct: o.Direct = None,
    sample_axis: o.SampleAxis = None,
    ris_user_layout: o.RisUserLayout = "columns",
    direct_layout: o.DirectLayout = None,
    surface: Annotated[
        str | None,
        o.option("A design or a coupling matrix; conventional by default.", "FILE[:VAR]"),
    ] = None,
    frequency: o.Frequency = None,
    matrix: Annotated[
        str | None, o.option("What an array given as --surface holds.", "s|z|y")
    ] = None,
    reference_ohm: Annotated[float | None, o.option("The impedance that phases refer to.")] = None,
    objective: o.Objective = "mse",
    weights: o.Weights = None,
    bits: Annotated[int | None, o.option("Of each phase shifter; continuous by default.")] = None,
    starts: o.Starts = 1,
    max_iterations: Annotated[int, o.option("For each start.")] = MAX_ITERATIONS,
    tolerance: Annotated[float, o.option("Stop below this gain an iteration.")] = TOLERANCE,
    method: Annotated[str, o.option("The solver.", "lbfgs|gradient|vamp")] = "lbfgs",
    seed: o.Seed = 0,
    backend: o.Backend = "auto",
    precision: o.Precision = "single",
    memory_mib: o.Memory = None,
    threads: o.Threads = None,
) -> None:
    """Find the phases and the precoder of each channel sample."""
    link = Link(power_dbm, noise_dbm)
    for path in out:
        check_writable(path, solutions.SUFFIXES)
    _protect(out, channels, bs_ris, ris_user, direct, surface)
    samples = load_channels(
        channels,
        bs_ris=bs_ris,
        ris_user=ris_user,
        direct=direct,
        sample_axis=sample_axis,
        ris_user_layout=ris_user_layout,
        direct_layout=direct_layout,
    )
    static: Surface = ConventionalSurface(samples.elements)
    if surface is not None:
        static = load_surface(
            surface, frequency_hz=_hertz(frequency), matrix=matrix, reference_ohm=reference_ohm
        )
    elif (frequency, matrix, reference_ohm) != (None, None, None):
        raise InputError("--frequency, --matrix and --reference-ohm need a --surface.")
    compute = Compute(
        backend=resolve_backend(backend),
        precision=precision,
        memory_mib=memory_mib,
        threads=threads,
    )
    with spinner(f"Beamforming {len(samples)} samples"):
        solution = api.beamform(
            static,
            samples,
            link,
            objective,
            o.parse_weights(weights),
            bits,
            starts,
            max_iterations,
            seed,
            method,
            tolerance=tolerance,
            compute=compute,
        )
    for path in out:
        solutions.save_solution(solution, path)
        say(f"Wrote {path}.")
    weighted = f", weighted {to_host(solution.weighted_rate).mean():.4g}" if weights else ""
    say(
        f"Mean sum rate {to_host(solution.sum_rate).mean():.4g} bit/s/Hz{weighted} over "
        f"{len(samples)} samples; passive limit {passive_limit(samples, link).mean():.4g}; "
        f"{_peak(solution)}."
    )
    if unfinished := int(np.sum(~to_host(solution.converged))):
        complain(f"{unfinished} samples did not converge. Raise --max-iterations.", "warning")


def export(
    surface: Annotated[str, typer.Argument(help="A saved surface.")],
    out: SurfaceOut,
    frequency: o.Frequency = None,
) -> None:
    """Write a saved surface in another format."""
    _protect(out, surface)
    _save_surfaces(load_surface(surface, frequency_hz=_hertz(frequency)), out, _hertz(frequency))
