"""The fit of a tiled surface, which is the simple rival of a gathering network.

The elements of a tile share one tunable cell. Each element also has a fixed phase offset, which is
chosen once for the site.
"""

from dataclasses import replace

from ris_xp.arrays.linalg import unit
from ris_xp.arrays.place import Array, HostArray, Place
from ris_xp.channels.samples import Channels, transform
from ris_xp.channels.steering import Grid
from ris_xp.online.groups import tilings
from ris_xp.online.problem import Problem
from ris_xp.online.solve import solve
from ris_xp.surfaces.cell import Cell

# Each shape of tile is tried on this many samples, for this many rounds.
_TRIAL_SAMPLES = 48
_TRIAL_ROUNDS = 2
_ROUNDS = 4  # for the best shape, on all samples
_ITERATIONS = 60  # The most for each search within a round.


def behind(channels: Channels, factors: Array) -> Channels:
    """Return the channels as the cells see them, with each element's wave times its factor.

    The factors are (Q or 1, M), or (Q, F, M) if they differ over F tones.
    """
    place = Place.of(channels.bs_ris)
    changed = transform(channels, lambda link: link)  # A copy that shares the links.
    factors = place.xp.conj(place.put(factors, place.complex))[..., None]
    if factors.ndim < channels.ris_user.ndim:
        factors = factors[:, None, ...]
    changed.ris_user = channels.ris_user * factors
    return changed


def fit_tiles(problem: Problem, grid: Grid, count: int) -> tuple[HostArray, Array]:
    """Split the grid into `count` tiles, and return each element's tile (M,) and offset (1, M).

    The offsets are one setting for all samples. They and the tiles' own settings are fitted in
    turn. Each shape of tile is tried on some of the samples, and the best goes on with all.
    As in a design's training, rough settings of the tiles lead to offsets as good as exact ones do.
    """
    channels = problem.channels
    most = min(problem.options.max_iterations, _ITERATIONS)
    problem = problem.with_options(max_iterations=most, starts=1)
    common = problem.with_options(cell=Cell.uniform(), groups=None, shared=True)
    first = solve(common).loads[:1, :]

    def alternate(
        some: Channels, groups: HostArray, offsets: Array, rounds: int
    ) -> tuple[float, Array]:
        """Fit the tiles' settings and the offsets in turn. Returns the mean rate and offsets."""
        in_tiles = problem.with_options(groups=groups, hurried=True)
        for _ in range(rounds):
            tiled = solve(replace(in_tiles, channels=behind(some, offsets)))
            as_tiled = replace(common, channels=behind(some, tiled.loads))
            fitted = solve(as_tiled, start=offsets[:, None, :])
            offsets = unit(fitted.loads[:1, :])
        return float(Place.of(offsets).xp.mean(fitted.objective_rate)), offsets

    shapes = tilings(grid, count)
    rates = []
    for groups in shapes:
        rate, _ = alternate(channels[:_TRIAL_SAMPLES], groups, first, _TRIAL_ROUNDS)
        rates.append(rate)
    best_groups = shapes[rates.index(max(rates))]
    _, offsets = alternate(channels, best_groups, first, _ROUNDS)
    return best_groups, offsets
