"""The two jobs, `beamform` and `design`: their arguments are checked and a method is chosen."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ris_xp.arrays.compute import Compute, place_for
from ris_xp.arrays.place import Array, Place
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels, Link, warn_if_implausible
from ris_xp.channels.steering import Grid, grid_for
from ris_xp.errors import InputError, check_choice, check_count, check_number, check_type
from ris_xp.offline import UPDATES
from ris_xp.offline.stochastic import StochasticTraining
from ris_xp.offline.training import Brief, DesignResult, Training
from ris_xp.online.search import MAX_ITERATIONS, TOLERANCE, Search
from ris_xp.online.solution import Solution
from ris_xp.online.solver import solve
from ris_xp.published.algorithms import ALGORITHMS, PublishedTraining
from ris_xp.published.inner import INNER_SOLVERS, find_by_alternation
from ris_xp.surfaces.base import Surface

BEAMFORM_METHODS = ("lbfgs", *INNER_SOLVERS)
DESIGN_METHODS = ("stochastic", "published")


def _checked_compute(link: Link, compute: Compute | None) -> Compute:
    check_type("link", link, Link, "Link(power_dbm, noise_dbm)")
    compute = Compute() if compute is None else compute
    check_type("compute", compute, Compute, "Compute(backend=..., ...)")
    return compute


def beamform(
    surface: Surface,
    channels: Channels,
    link: Link,
    objective: str = "mse",
    weights: Sequence[float] | Array | None = None,
    bits: int | None = None,
    starts: int = 1,
    max_iterations: int = MAX_ITERATIONS,
    seed: int = 0,
    method: str = "lbfgs",
    *,
    tolerance: float = TOLERANCE,
    compute: Compute | None = None,
) -> Solution:
    """Find the phases and the precoder of each channel sample, for a given surface.

    Args:
        surface: On the channels' device, or in NumPy, which is copied there.
        channels: Q samples, solved independently.
        link: Power and noise.
        objective: "mse", the paper's (23), or "sum-rate", which never ends below the weighted
            rate of the MSE solution and may leave users unserved.
        weights: (K,) of the users' rates, for "sum-rate".
        bits: Restrict each phase to multiples of 2π / 2^bits. None leaves it continuous.
        starts: Keep each sample's best of this many random starts.
        max_iterations: For each run of the solver.
        seed: Of the starts.
        method: "lbfgs", or the paper's inner solvers "gradient" and "vamp".
        tolerance: A sample stops when an iteration gains less than raising the power by this
            fraction would.
        compute: Backend, precision, memory and threads.

    Example:
        >>> channels = ParametricModel().sample(100)
        >>> solution = beamform(ConventionalSurface(64), channels, Link(50, -100))
    """
    check_type("surface", surface, Surface, "a surface such as ConventionalSurface(64)")
    check_type("channels", channels, Channels, "Channels, such as model.sample(100) returns")
    compute = _checked_compute(link, compute)
    check_choice("method", method, BEAMFORM_METHODS)
    search = Search(
        objective=objective,
        weights=weights,
        bits=bits,
        starts=starts,
        max_iterations=max_iterations,
        tolerance=tolerance,
        seed=seed,
    )
    if surface.elements != channels.elements:
        raise InputError(
            f"surface has {surface.elements} elements; expected {channels.elements}, as the "
            "channels have."
        )
    home = surface._place
    if compute.backend is None and not (home.is_numpy or home.holds(channels.bs_ris)):
        raise InputError(
            f"surface is in {home} but channels are in {Place.of(channels.bs_ris)}; expected one "
            "device. Move one of them, or name a backend in `compute`."
        )
    place = place_for(compute, Place.of(channels.bs_ris))
    warn_if_implausible(channels, link)
    if method == "lbfgs":
        return solve(surface, channels, link, search, compute, place)
    # An alternation gains too little in a round for single precision to show it.
    compute, finder = replace(compute, precision="double"), partial(find_by_alternation, method)
    return solve(surface, channels, link, search, compute, place, finder)


def start_design(
    channels: Channels | ChannelModel,
    link: Link,
    search: Search,
    *,
    kind: str,
    method: str,
    steps: int | None = None,
    grid: Grid | None = None,
    residual: bool | None = None,
    batch_size: int | None = None,
    step_size: float | None = None,
    compute: Compute | None = None,
) -> Training:
    """A design run before its first step. `design` documents the arguments."""
    compute = _checked_compute(link, compute)
    check_choice("method", method, DESIGN_METHODS)
    published = method == "published"
    updates = ALGORITHMS if published else UPDATES
    check_choice("kind", kind, updates)
    for name, count in (("steps", steps), ("batch_size", batch_size)):
        if count is not None:
            check_count(name, count)
    if step_size is not None:
        check_number("step_size", step_size, low=0)
    if published and residual:
        raise InputError("residual is True, but the published method omits it; expected False.")
    if isinstance(channels, ChannelModel):
        place = place_for(compute, Place.host())
        if grid is not None and grid_for(channels.elements, grid) != channels.grid:
            raise InputError(f"grid is {grid}; expected the model's {channels.grid}.")
        grid = channels.grid
    else:
        check_type("channels", channels, Channels, "Channels or a channel model")
        place = place_for(compute, Place.of(channels.bs_ris))
        warn_if_implausible(channels, link)
        if grid is None and not updates[kind].needs_grid:
            grid = (1, channels.elements)
    search.user_weights(channels.users)
    update = updates[kind](grid_for(channels.elements, grid), residual is None or residual, place)
    training = PublishedTraining if published else StochasticTraining
    return training(update, Brief(channels, link, search, compute, steps, batch_size, step_size))


def design(
    channels: Channels | ChannelModel,
    link: Link,
    kind: str = "reflective",
    steps: int | None = None,
    seed: int = 0,
    method: str = "stochastic",
    *,
    objective: str = "mse",
    weights: Sequence[float] | Array | None = None,
    starts: int = 1,
    grid: Grid | None = None,
    residual: bool | None = None,
    batch_size: int | None = None,
    step_size: float | None = None,
    compute: Compute | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> DesignResult:
    """Find the static part of a surface for a class of channels.

    The stochastic method holds samples out, and returns the equivalent of the conventional surface
    unless a design beats that one on them with 95% confidence. The published method has no such
    guard. Score either on channels that it has not seen.

    Args:
        channels: A model, which gives fresh samples, or a fixed set of samples.
        link: Power and noise.
        kind: "reflective" or "transmissive".
        steps: By default 120 for reflective, 200 for transmissive and 300 for published.
        seed: Of every draw.
        method: "stochastic", or "published" for Algorithms 1 and 2.
        objective, weights, starts: As in `beamform`.
        grid: (rows, cols) of a reflective surface. By default the model's, or square.
        residual: Keep a reflective surface's residual scattering. By default it is kept, except
            by the published method.
        batch_size: Samples a step: 16 for reflective and 64 for transmissive by default. The
            published method draws this many from a model once, 10 by default.
        step_size: Of the first step, in radians or as a spectral norm.
        compute: Backend, precision, memory and threads.
        progress: Called after each step with the steps done and their total.

    Example:
        >>> surface = design(SiteModel(), Link(50, -100), kind="transmissive").surface
    """
    search = Search(objective=objective, weights=weights, starts=starts, seed=seed)
    training = start_design(
        channels,
        link,
        search,
        kind=kind,
        method=method,
        steps=steps,
        grid=grid,
        residual=residual,
        batch_size=batch_size,
        step_size=step_size,
        compute=compute,
    )
    while training.done < training.steps:
        training.advance()
        if progress is not None:
            progress(training.done, training.steps)
    return training.result()
