"""The rival of a gathering network: tiles that share a cell, behind fixed phase offsets."""

from dataclasses import replace

from ris_xp.arrays.linalg import unit
from ris_xp.arrays.place import Array, HostArray, Place
from ris_xp.channels.samples import Channels, transform
from ris_xp.channels.steering import Grid
from ris_xp.online.groups import tilings
from ris_xp.online.problem import Problem
from ris_xp.online.solve import solve
from ris_xp.surfaces.cell import Cell

_TRIAL_SAMPLES, _TRIAL_ROUNDS, _ROUNDS = 48, 2, 4
_ITERATIONS = 60


def behind(channels: Channels, factors: Array) -> Channels:
    """The channels as cells see them behind these (Q or 1, M) or (Q, F, M) factors."""
    place, changed = Place.of(channels.bs_ris), transform(channels, lambda link: link)
    factors = place.xp.conj(place.put(factors, place.complex))[..., None]
    if factors.ndim < channels.ris_user.ndim:
        factors = factors[:, None, ...]
    changed.ris_user = channels.ris_user * factors
    return changed


def fit_tiles(problem: Problem, grid: Grid, count: int) -> tuple[HostArray, Array]:
    """Each element's tile (M,) and offset (1, M).

    The offsets are one setting for all samples. They and the tiles' own settings are fitted in
    turn. Each shape of tile is tried on some of the samples, and the best goes on with all.
    As in a design's training, rough settings of the tiles lead to offsets as good as exact ones do.
    """
    channels, most = problem.channels, min(problem.options.max_iterations, _ITERATIONS)
    problem = problem.with_options(max_iterations=most, starts=1)
    common = problem.with_options(cell=Cell.uniform(), groups=None, shared=True)
    first = solve(common).loads[:1, :]

    def alternate(
        some: Channels, groups: HostArray, offsets: Array, rounds: int
    ) -> tuple[float, Array]:
        in_tiles = problem.with_options(groups=groups, hurried=True)
        for _ in range(rounds):
            tiled = solve(replace(in_tiles, channels=behind(some, offsets)))
            as_tiled = replace(common, channels=behind(some, tiled.loads))
            fitted = solve(as_tiled, start=offsets[:, None, :])
            offsets = unit(fitted.loads[:1, :])
        return float(Place.of(offsets).xp.mean(fitted.objective_rate)), offsets

    shapes = tilings(grid, count)
    trials = [
        alternate(channels[:_TRIAL_SAMPLES], groups, first, _TRIAL_ROUNDS)[0] for groups in shapes
    ]
    groups = shapes[trials.index(max(trials))]
    return groups, alternate(channels, groups, first, _ROUNDS)[1]
