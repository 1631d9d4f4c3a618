"""These jobs work on a given surface: they find its loads, or score loads from anywhere."""

from collections.abc import Callable, Sequence

from ris_xp.api.checks import (
    as_given,
    check_channels,
    checked_loads,
    checked_precoder,
    checked_problem,
    with_graphs,
)
from ris_xp.api.methods import METHODS, solve_by
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import Array, on_device
from ris_xp.channels.samples import Channels, Link, need_hops, streams, warn_if_implausible
from ris_xp.defaults import MAX_ITERATIONS, TOLERANCE
from ris_xp.errors import InputError, check_choice, check_count
from ris_xp.online.beyond_diagonal import NetworkSolution, check_group_size, solve_networks
from ris_xp.online.options import Options, cell_of
from ris_xp.online.solution import Solution
from ris_xp.online.solve import effective_channels, rate_loads
from ris_xp.surfaces import ConventionalSurface
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.cell import Cell, warn_if_reflection


@on_device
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
    cell: Cell | None = None,
    groups: Sequence[int] | Array | None = None,
    start: Array | None = None,
    shared: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Solution:
    """Find the loads and the precoder of each channel sample, for a given surface.

    Args:
        surface: On the channels' device, or in NumPy, which is copied there.
        channels: Q samples, solved independently. The tones of a band share one setting.
        link: Power and noise.
        objective: "mse", the paper's (23), or "sum-rate", which never ends below the weighted
            rate of the MSE solution and may leave users unserved. Over a band or with `shared`,
            "mse" minimises the mean logarithm of the MSE. "max-min" maximises the least r_k / w_k,
            and "proportional-fair" Σ w_k log r_k. Both leave out users with no path or no weight,
            and take r_k as the user's mean rate over the tones, or over the samples that share.
        weights: (K,) of the users' rates, for any objective but "mse".
        bits: Restrict each phase to multiples of 2π / 2^bits. This is the cell
            `Cell.uniform(bits=bits)`.
        starts: Keep each sample's best of this many random starts.
        max_iterations: For each run of the solver.
        seed: Of the starts.
        method: "lbfgs"; "wmmse", the usual baseline, which needs the objective "sum-rate"; or the
            paper's inner solvers "gradient" and "vamp".
        tolerance: A sample stops when an iteration gains less than raising the power by this
            fraction would. Where the last digits are dear, the fraction is 6 to 30 times this.
        compute: Backend, precision, memory and threads.
        cell: The loads that each port can take. By default any phase, without loss.
        groups: (L,) whole numbers. Ports with the same number share one setting.
        start: (Q, L) loads, or (L,) for all samples, that replace the first random start. Each is
            taken as the cell's nearest.
        shared: Find one setting for all samples, which optimises their mean.
        progress: Called with the samples done and their total.

    Example:
        >>> channels, link = rx.SiteModel().sample(4), rx.Link(power_dbm=50, noise_dbm=-100)
        >>> surface = rx.ConventionalSurface(64)
        >>> solution = rx.beamform(surface, channels, link, objective="sum-rate", bits=2)
        >>> solution.states.shape, solution.precoder.shape
        ((4, 64), (4, 32, 4))
    """
    check_choice("method", method, METHODS)
    options = Options(
        objective=objective,
        weights=weights,
        cell=cell_of(cell, bits),
        groups=groups,
        shared=shared,
        starts=starts,
        max_iterations=max_iterations,
        tolerance=tolerance,
        seed=seed,
    )
    problem = checked_problem(surface, channels, link, options, compute)
    if start is not None:
        start = checked_loads("start", start, surface.ports, len(channels), channels.tones)
        if shared and (start != start[:1]).any():
            raise InputError("start differs between samples; expected one row, as it is shared.")
    warn_if_implausible(channels, link)
    warn_if_reflection(cell, surface._transmits)
    return solve_by(method, problem, start, progress)


@on_device
def evaluate(
    surface: Surface,
    channels: Channels,
    link: Link,
    loads: Array,
    precoder: Array | None = None,
    objective: str = "mse",
    weights: Sequence[float] | Array | None = None,
    *,
    compute: Compute | None = None,
    shared: bool = False,
) -> Solution:
    """Score loads from anywhere: another algorithm, a codebook, or a solution on other channels.

    With PyTorch tensors, the result keeps the autograd graph of the loads, the precoder and the
    channels.

    Args:
        surface, channels, link, compute: As in `beamform`.
        loads: (Q, L) complex, or (L,) for all samples. Over a band, also (Q, F, L).
        precoder: (Q, N, K) in √mW, used as it is. By default the objective's best for these loads.
        objective, weights: As in `beamform`.
        shared: Let a fair objective judge the users' mean rates over all samples, as it does in
            `beamform` with `shared`.

    Example:
        >>> channels, link = rx.SiteModel().sample(4), rx.Link(power_dbm=50, noise_dbm=-100)
        >>> surface, mirror = rx.ConventionalSurface(64), np.ones(64)
        >>> print(rx.evaluate(surface, channels, link, mirror).sum_rate.round(1))
        [ 6.9 12.2 12.7  7.9]
    """
    options = Options(objective=objective, weights=weights, shared=shared)
    problem = checked_problem(surface, channels, link, options, compute)
    problem = with_graphs(problem, loads, precoder)
    checked = checked_loads("loads", loads, surface.ports, len(channels), channels.tones)
    loads = as_given(checked, loads)
    if precoder is not None:
        precoder = as_given(checked_precoder(precoder, channels, link), precoder)
    warn_if_implausible(channels, link)
    return rate_loads(problem, loads, precoder, shared=options.shared)


@on_device
def effective_channel(surface: Surface, channels: Channels, loads: Array) -> Array:
    """Compute the channel that the users see, `H = ris_userᴴ Φ bs_ris + directᴴ`.

    The loads are as in `evaluate`. H has the shape (Q, K, N), or (Q, F, K, N) over a band.

    Example:
        >>> channels = rx.SiteModel(antennas=32, users=4).sample(10)
        >>> rx.effective_channel(rx.ConventionalSurface(64), channels, np.ones(64)).shape
        (10, 4, 32)
    """
    problem = checked_problem(surface, channels, Link(), Options(), None)
    problem = with_graphs(problem, loads)
    checked = checked_loads("loads", loads, surface.ports, len(channels), channels.tones)
    loads = as_given(checked, loads)
    shape = (*channels.bs_ris.shape[:-2], streams(channels), channels.antennas)
    return problem.place.xp.reshape(effective_channels(problem, loads), shape)


@on_device
def beyond_diagonal(
    channels: Channels,
    link: Link,
    group_size: int,
    objective: str = "mse",
    weights: Sequence[float] | Array | None = None,
    *,
    seed: int = 0,
    compute: Compute | None = None,
) -> NetworkSolution:
    """Beamform with a lossless, reciprocal network between the elements, retuned for each sample.

    Such a beyond-diagonal surface is the rival of one whose network is static.

    Φ is block diagonal, with a symmetric unitary block for each run of `group_size` elements. Its
    `objective_rate` never ends below that of the conventional surface with the same seed.

    Args:
        channels, link, objective, weights, seed, compute: As in `beamform`.
        group_size: g, which divides M. M gives the fully connected surface.

    Example:
        >>> channels, link = rx.SiteModel().sample(4), rx.Link(power_dbm=50, noise_dbm=-100)
        >>> rx.beyond_diagonal(channels, link, group_size=4).tunable_parts
        160
    """
    check_channels(channels)
    need_hops(channels, "A tunable network")
    check_count("group_size", group_size, most=channels.elements)
    check_group_size(group_size, channels.elements)
    options = Options(objective=objective, weights=weights, seed=seed)
    surface = ConventionalSurface(channels.elements)
    problem = checked_problem(surface, channels, link, options, compute)
    warn_if_implausible(channels, link)
    return solve_networks(problem, int(group_size))
