"""The job `design` finds the static part of a surface. This file checks and starts that run."""

import logging
import warnings
from collections.abc import Callable, Sequence

from ris_xp.api.checks import checked_compute
from ris_xp.arrays.compute import Compute, place_for
from ris_xp.arrays.place import Array, Place, on_device
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels, Link, need_hops, warn_if_implausible
from ris_xp.channels.steering import Grid, grid_for
from ris_xp.errors import (
    InputError,
    InputWarning,
    check_choice,
    check_count,
    check_number,
    check_type,
)
from ris_xp.limits import MOST_REPEATS, check_dense
from ris_xp.offline import update_for
from ris_xp.offline.stochastic import StochasticTraining
from ris_xp.offline.training import DesignRequest, DesignResult, Training
from ris_xp.offline.update import SurfaceSpec, Update
from ris_xp.online.options import Options, cell_of
from ris_xp.published.algorithms import ALGORITHMS, PublishedTraining
from ris_xp.surfaces.base import check_ports, checked_loss
from ris_xp.surfaces.cell import Cell, table_for, warn_if_reflection

DESIGN_METHODS = ("stochastic", "published")
_PROBES = 4  # A model's channels are checked on this many samples.


def _update_class(kind: str, published: bool, has_fewer_ports: bool) -> type[Update]:
    """Look up the way to design this kind of surface."""
    if not published:
        return update_for(kind, has_fewer_ports)
    check_choice("kind", kind, ALGORITHMS)
    return ALGORITHMS[kind]


def _check_schedule(
    published: bool, steps: int | None, batch_size: int | None, step_size: float | None
) -> None:
    """Check those of the training's numbers that are given."""
    if steps is not None:
        check_count("steps", steps, least=0, most=MOST_REPEATS)
    if published and steps == 0:
        raise InputError(
            "steps is 0, but the published method starts from the conventional surface; expected "
            "at least 1, or the method 'stochastic'."
        )
    if batch_size is not None:
        check_count("batch_size", batch_size, most=MOST_REPEATS)
    if step_size is not None:
        check_number("step_size", step_size, low=0)


def _check_published_parts(
    cell: Cell, residual: bool | None, loss_db: float, has_fewer_ports: bool
) -> None:
    """Refuse hardware that the paper's model does not have."""
    if residual:
        raise InputError("residual is True, but the published method omits it; expected False.")
    is_real_cell = cell.states is not None or cell.amplitude < 1
    if is_real_cell or loss_db or has_fewer_ports:
        raise InputError(
            "The published method assumes ideal parts; expected the method 'stochastic' with a "
            "cell, bits, ports or a network loss."
        )


def _grid_with(model: ChannelModel, grid: Grid | None) -> Grid | None:
    """Give the model's grid if it has one. The user's `grid` must then agree with it."""
    if model.grid is None:
        return grid
    if grid is not None and grid_for(model.elements, grid) != model.grid:
        raise InputError(f"grid is {grid}; expected the model's {model.grid}.")
    return model.grid


def start_design(
    channels: Channels | ChannelModel,
    link: Link,
    options: Options,
    *,
    kind: str,
    method: str,
    steps: int | None = None,
    grid: Grid | None = None,
    residual: bool | None = None,
    batch_size: int | None = None,
    step_size: float | None = None,
    compute: Compute | None = None,
    ports: int | None = None,
    network_loss_db: float = 0.0,
) -> Training:
    """Check the arguments, and set up a design's training. `design` documents the arguments."""
    compute = checked_compute(link, compute)
    check_choice("method", method, DESIGN_METHODS)
    if not isinstance(channels, ChannelModel):
        check_type("channels", channels, Channels, "Channels or a channel model")
    published = method == "published"
    elements = channels.elements
    ports = elements if ports is None else ports
    check_ports(ports, elements)
    has_fewer_ports = ports < elements
    update_class = _update_class(kind, published, has_fewer_ports)
    _check_schedule(published, steps, batch_size, step_size)
    loss_db = checked_loss("network_loss_db", network_loss_db)
    if published:
        _check_published_parts(options.cell, residual, loss_db, has_fewer_ports)
    if update_class.transmits:
        check_dense(f"A {kind} design", ports)

    if isinstance(channels, ChannelModel):
        place = place_for(compute, Place.host())
        some = channels.sample(_PROBES)
        grid = _grid_with(channels, grid)
    else:
        place = place_for(compute, Place.of(channels.bs_ris))
        some = channels
    need_hops(some, "A design")
    if grid is None and not update_class.needs_grid:
        grid = (1, elements)
    warn_if_implausible(some, link)
    table_for(options.cell, some.frequencies_hz)  # Refuses a cell that does not cover the band.
    options.user_weights(channels.users)  # Refuses a wrong number of weights.

    keeps_residual = residual is None or residual
    spec = SurfaceSpec(grid_for(elements, grid), keeps_residual, place, int(ports), loss_db)
    update = update_class(spec)
    request = DesignRequest(channels, link, options, compute, steps, batch_size, step_size)
    if published:
        return PublishedTraining(update, request)
    return StochasticTraining(update, request)


def announce(remarks: Sequence[tuple[str, bool]], prefix: str = "") -> None:
    """Pass a training's remarks on to the user, each as a warning or as a line of the log."""
    for text, is_warning in remarks:
        if is_warning:
            warnings.warn(prefix + text, InputWarning, stacklevel=4)
        else:
            logging.getLogger("ris_xp").info("%s%s", prefix, text)


@on_device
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
    cell: Cell | None = None,
    bits: int | None = None,
    ports: int | None = None,
    network_loss_db: float = 0.0,
) -> DesignResult:
    """Find the static part of a surface for a class of channels.

    The stochastic method holds samples out, and returns the equivalent of the conventional surface
    unless a design beats that one on them with 95% confidence. The published method has no such
    guard, and nor has a design with fewer ports. Score either on channels that it has not seen.

    Args:
        channels: A model or a pool of users, which give fresh samples, or a fixed set of samples.
        link: Power and noise.
        kind: "reflective" or "transmissive".
        steps: By default 200 for transmissive or fewer ports, and 300 for published. A transmissive
            design that starts from sectors takes 160 (50 from 1024 elements). A reflective
            design takes 30 from its closed form (20 from 256 elements, 6 from 1024), or 120 (60
            from 256 elements) where that form gains little. With 0, the stochastic method returns
            its start, which is still checked on the held-out samples.
        seed: Of every draw.
        method: "stochastic", or "published" for Algorithms 1 and 2.
        objective, weights, starts, cell, bits: As in `beamform`. Training uses the cell's states.
        grid: (rows, cols) of a reflective surface. By default the model's, or square.
        residual: Keep a reflective surface's residual scattering. By default it is kept, except
            by the published method.
        batch_size: Samples a step: by default 16 for reflective (8 from 256 elements), 96 from
            sectors (112 from 1024 elements), and otherwise 64. The published method draws this
            many from a model once, by default 10.
        step_size: Of the first step, in radians or as a spectral norm.
        compute: Backend, precision, memory and threads.
        progress: Called after each step with the steps done and their total.
        ports: L, the number of tunable cells. With fewer than the M elements, a network gathers the
            site's principal subspace onto them.
        network_loss_db: Of each pass through the designed network. The surface keeps it.

    Example:
        >>> site, link = rx.SiteModel(), rx.Link(power_dbm=50, noise_dbm=-100)
        >>> result = rx.design(site, link, "reflective", steps=0, objective="sum-rate")
        >>> result.kept, result.surface.elements
        ('start', 64)
    """
    options = Options(
        objective=objective, weights=weights, starts=starts, seed=seed, cell=cell_of(cell, bits)
    )
    training = start_design(
        channels,
        link,
        options,
        kind=kind,
        method=method,
        steps=steps,
        grid=grid,
        residual=residual,
        batch_size=batch_size,
        step_size=step_size,
        compute=compute,
        ports=ports,
        network_loss_db=network_loss_db,
    )
    warn_if_reflection(cell, update_for(kind).transmits)
    while training.done < training.steps:
        training.advance()
        if progress is not None:
            progress(training.done, training.steps)
    result = training.result()
    announce(training.remarks)
    return result
