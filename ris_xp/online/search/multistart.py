"""The default search on one chunk: for each start a continuous optimum, and then its states."""

import math
from dataclasses import replace
from typing import NamedTuple

from ris_xp.arrays.linalg import contiguous
from ris_xp.arrays.place import Array
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk
from ris_xp.online.search.escapes import best_own, explore
from ris_xp.online.search.found import (
    POWERS_SLACK,
    Found,
    better_of,
    by_strength,
    channel_at,
    found_from,
)
from ris_xp.online.search.lbfgs import minimise
from ris_xp.online.search.phases import Joint, Phases, aligned
from ris_xp.online.search.rounding import Rounding


class _Stage(NamedTuple):
    """A search with loads so lossy that a bounce keeps only a share of a wave's amplitude."""

    kept: float
    iterations: int
    hurried_iterations: int


# Where a bounce keeps more than this, the surface resonates: the series is long, and a search
# creeps. It approaches such a surface in stages.
_RESONANT = 0.92
_APPROACH = (_Stage(0.79, 20, 8), _Stage(0.89, 20, 8), _Stage(0.95, 20, 4))
# Times the tolerance, where the last digits are dear or soon lost: near resonances, before
# rounding to states, and in the users' powers. Each costs about 0.1% of the rate or less.
_ROUGH_SLACK = 30


def random_start(options: Options, chunk: Chunk, start: int) -> tuple[Array, Array]:
    """Angles (Q, G) and further draws (Q T, K). They depend on a sample's index, not its chunk."""
    controls, users = chunk.controls, chunk.cascade.a.shape[1]
    place, size = controls.place, controls.size
    draws = uniform_rows(derive(options.seed, "start", start), chunk.samples, size + users)
    draws = place.put(draws, place.real_of(chunk.cascade.a.dtype))
    of_users = by_strength(controls.each_view(draws[:, None, size:]), chunk.cascade)
    return 2 * math.pi * draws[:, :size], of_users


class _Search:
    """One objective's search on one chunk. Own variables are (Q T, n) inside it."""

    def __init__(self, options: Options, chunk: Chunk) -> None:
        self._options, self._chunk, self._controls = options, chunk, chunk.controls
        self._place, self._streams = chunk.controls.place, chunk.cascade.a.shape[1]
        self._objective = options.build_objective(chunk.users, self._place, chunk.user_antennas)
        self._rounding = Rounding(options, chunk, self._objective)

    def from_start(self, start: int, angles: Array | None) -> tuple[Found, Found]:
        """The result of this start, and the continuous optimum on its way."""
        chunk, place = self._chunk, self._place
        drawn, draws = random_start(self._options, chunk, start)
        own = self._objective.start(draws, plain=start == 0)
        if start == 0 and chunk.start is not None:
            found = self._from_loads(chunk.start, own)
            return found, found._replace(settings=place.put(drawn, place.real))
        approach = _APPROACH if angles is None else _APPROACH[1:]
        if angles is None:
            angles = aligned(chunk.cascade, self._controls, self._objective, drawn, own)
        own = self._objective.adapted(lambda: self._first_bounce(angles), own)
        optimum = self._continuous(angles, own, approach)
        return self._rounding.rounded(
            optimum, start
        ) if self._controls.discrete else optimum, optimum

    def _first_bounce(self, angles: Array) -> Array:
        tuned = Phases(self._chunk.cascade.without_coupling(), self._controls)
        return tuned(contiguous(self._narrow(angles)))[0]

    def _from_loads(self, loads: Array, own: Array) -> Found:
        """A local search from the user's loads."""
        place, controls, exact = self._place, self._controls, self._chunk.exact
        settings = controls.nearest(loads)
        channel, own = channel_at(self._chunk, settings), place.put(own, place.real)
        own = self._objective.adapted(lambda: channel, own)
        own = best_own(self._objective, channel, own, self._options.tolerance)
        if controls.discrete:
            return self._rounding.descended(exact, settings, own)
        return self._continuous(settings, own, ())

    def _continuous(self, angles: Array, own: Array, approach: tuple[_Stage, ...]) -> Found:
        """A local optimum on the circle."""
        options, coupling = self._options, self._chunk.cascade.network.coupling
        kept = 0.0 if coupling is None else coupling.norm * self._controls.amplitude
        tolerance, most = options.tolerance, options.max_iterations
        if kept > _RESONANT or self._controls.discrete:
            tolerance *= _ROUGH_SLACK
        elif own.shape[1]:
            tolerance *= POWERS_SLACK
        joint = self._joint()
        point = joint.join(self._narrow(angles), own)
        must_explore = own.shape[1] > 1 and not options.hurried  # Once, where it is cheapest.
        for stage in (x for x in approach if kept > max(x.kept, _RESONANT)):
            limit = stage.hurried_iterations if options.hurried else stage.iterations
            run = explore if must_explore else minimise
            point = run(self._joint(stage.kept / kept), point, min(most, limit), tolerance).point
            must_explore = False
            if options.hurried:
                most = max(4, most - limit)
        if must_explore:
            point = explore(joint, point, most, tolerance).point
        point, *outcome = minimise(joint, point, most, tolerance)
        angles, own = joint.split(point)
        return found_from(self._controls, self._place.put(angles, self._place.real), own, *outcome)

    def _joint(self, shrink: float = 1.0) -> Joint:
        return Joint(Phases(self._chunk.cascade, self._controls, shrink), self._objective)

    def _narrow(self, angles: Array) -> Array:
        return self._place.put(angles, self._place.real_of(self._chunk.cascade.a.dtype))


def find(options: Options, chunk: Chunk, first_angles: Array | None = None) -> tuple[Found, Array]:
    """The best of the starts for each sample, and the angles of its best continuous optimum.

    The chunk's own start, or else `first_angles`, replace the first random start.
    """
    search = _Search(options, chunk)
    best, best_optimum = search.from_start(0, first_angles)
    for start in range(1, options.starts):
        found, optimum = search.from_start(start, None)
        best, best_optimum = better_of(best, found), better_of(best_optimum, optimum)
    return best, best_optimum.settings


def find_candidates(options: Options, chunk: Chunk) -> list[tuple[Options, Found]]:
    """The objective's solution. Unless a start is given, the MSE's comes first and leads to it."""
    if options.objective == "mse" or chunk.start is not None:
        return [(options, find(options, chunk)[0])]
    by_error = replace(options, objective="mse", weights=None)
    first, angles = find(by_error, chunk)
    return [(by_error, first), (options, find(options, chunk, angles)[0])]
