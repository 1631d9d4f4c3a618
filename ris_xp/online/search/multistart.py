"""The default search on one chunk of samples.

Each start draws random angles, aligns them (`starts`), and runs L-BFGS to a continuous optimum. If
the cell has states, `rounding` then finds those. Each sample keeps its best start. A hurried
search, as in a design's steps, takes short cuts for a rougher result.
"""

import math
from typing import NamedTuple

from ris_xp.arrays.linalg import choose, contiguous
from ris_xp.arrays.place import Array
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk
from ris_xp.online.search.contest import Contest
from ris_xp.online.search.escapes import explore, fitted_auxiliary
from ris_xp.online.search.found import (
    Found,
    better_of,
    by_strength,
    channel_at,
    found_from,
)
from ris_xp.online.search.lbfgs import minimise
from ris_xp.online.search.phases import Joint, Phases
from ris_xp.online.search.rounding import Rounding
from ris_xp.online.search.starts import CLIMBING_ROUNDS, Alignment, first_bounce


class _Stage(NamedTuple):
    """A search with loads so lossy that a bounce keeps only a share of a wave's amplitude."""

    kept: float
    iterations: int
    hurried_iterations: int


# Where a bounce keeps more than this, the surface resonates: the series is long, and a search
# creeps. It approaches such a surface in stages.
_RESONANT = 0.92
_APPROACH = (
    _Stage(kept=0.79, iterations=20, hurried_iterations=8),
    _Stage(kept=0.89, iterations=20, hurried_iterations=8),
    _Stage(kept=0.95, iterations=20, hurried_iterations=4),
)
_APPROACH_FROM_OPTIMUM = _APPROACH[1:]  # Angles that are good already skip the lossiest stage.
_FEWEST_ITERATIONS = 4  # The stages of a hurried search leave at least so many to what follows.
# A slack is a factor on the tolerance. A closer stop than this one takes half as long again, and
# gains about 0.03% of the rate.
_SLACK = 6
_LONG_TAIL = 64  # settings. With fewer, and no powers to find, the last digits are cheap.
# The slack where the last digits are dear or soon lost: near resonances, and before
# rounding to states. It costs about 0.1% of the rate.
_ROUGH_SLACK = 30
# A bounce keeps more than this in an array with modes that hardly radiate. The search then creeps
# for so long that a rough stop would lose several per cent.
_UNDAMPED = 0.995
_UNDAMPED_SLACK = 2


def random_start(options: Options, chunk: Chunk, start: int) -> tuple[Array, Array]:
    """Draw angles (Q, G), and a number for each stream (Q T, K).

    The draws depend on a sample's index, and not on its chunk.
    """
    controls = chunk.controls
    place = controls.place
    width = controls.size + chunk.cascade.a.shape[1]
    draws = uniform_rows(derive(options.seed, "start", start), chunk.samples, width)
    draws = place.put(draws, place.real_of(chunk.cascade.a.dtype))
    of_streams = controls.for_each_channel(draws[:, None, controls.size :])
    return 2 * math.pi * draws[:, : controls.size], by_strength(of_streams, chunk.cascade)


class _Search:
    """One objective's search on one chunk. Auxiliary variables are (Q T, n) inside it."""

    def __init__(self, options: Options, chunk: Chunk) -> None:
        self._options = options
        self._chunk = chunk
        self._trace = chunk.trace
        self._controls = chunk.controls
        self._place = chunk.controls.place
        self._objective = options.build_objective(
            chunk.users, self._place, chunk.user_antennas, chunk.controls.channels_per_setting
        )
        self._rounding = Rounding(options, chunk, self._objective)
        coupling = chunk.cascade.network.coupling
        # The largest share of a wave's amplitude that one bounce keeps.
        self._kept = 0.0 if coupling is None else coupling.norm * self._controls.amplitude

    def from_start(self, start: int, angles: Array | None) -> tuple[Found, Found]:
        """Search from the start with this number, or from `angles` if they are given.

        Returns the final setting, and the continuous optimum from before the rounding.
        """
        contest = self._contest(start)
        if angles is not None:
            optimum = self._optimum_near(angles, contest)
            return self._finished(optimum, start), optimum
        drawn, draws = random_start(self._options, self._chunk, start)
        auxiliary = self._objective.start(draws, plain=start == 0)
        auxiliary = self._objective.among(self._chunk.reached, auxiliary)
        if start == 0 and self._chunk.start is not None:
            found = self._from_loads(self._chunk.start, auxiliary)
            return found, found._replace(settings=self._place.put(drawn, self._place.real))
        if start == 0:
            self._trace.keep(drawn)
        if self._options.hurried and contest is not None:
            point = self._contest_winner(drawn, auxiliary, contest)
            optimum = self._continuous(point, _APPROACH, contest=None)
        else:
            point = self._point_at(self._aligned(drawn, auxiliary), auxiliary)
            optimum = self._continuous(point, _APPROACH, contest)
        return self._finished(optimum, start), optimum

    def _optimum_near(self, angles: Array, contest: Contest | None) -> Found:
        """Find a continuous optimum from good angles, such as another objective's optimum."""
        shape = self._chunk.cascade.a.shape[:2]
        no_draws = self._narrow(self._place.zeros(shape, angles.dtype))
        auxiliary = self._objective.start(no_draws, plain=True)
        auxiliary = self._objective.among(self._chunk.reached, auxiliary)
        point = self._point_at(angles, auxiliary)
        return self._continuous(point, _APPROACH_FROM_OPTIMUM, contest)

    def _finished(self, optimum: Found, start: int) -> Found:
        """Round a continuous optimum to the cell's states, if it has any."""
        return self._rounding.rounded(optimum, start) if self._controls.discrete else optimum

    def _contest(self, start: int) -> Contest | None:
        """Prepare a contest of starts, if the objective has a choice of whom to serve."""
        chunk = self._chunk
        if not self._objective.picks_users or chunk.cascade.a.shape[1] == 1:
            return None
        weights = self._place.put(self._options.user_weights(chunk.users), self._place.real)
        seed = derive(self._options.seed, "contest", start)
        return Contest(chunk, self._objective, weights, seed)

    def _aligned(self, drawn: Array, auxiliary: Array) -> Array:
        """Turn random angles into good ones for these auxiliary variables."""
        alignment = Alignment(
            first_bounce(self._chunk, self._objective),
            self._objective,
            drawn,
            auxiliary,
            self._trace,
        )
        alignment.lift()
        alignment.climb(CLIMBING_ROUNDS, follow=False)
        return alignment.angles

    def _point_at(self, angles: Array, auxiliary: Array) -> Array:
        """Join the angles to auxiliary variables that are adapted to them."""
        tuned = first_bounce(self._chunk, self._objective)
        angles = contiguous(self._narrow(angles))
        auxiliary = self._objective.adapted(lambda: tuned(angles)[0], auxiliary)
        return Joint(tuned, self._objective).join(angles, auxiliary)

    def _contest_winner(self, drawn: Array, auxiliary: Array, contest: Contest) -> Array:
        """Choose whom to serve by the first bounce alone, which spares a search for each choice.

        The users compete for the power while the cells are aligned. Only a lack of streams needs
        more starts than that one.
        """
        tuned = first_bounce(self._chunk, self._objective)
        alignment = Alignment(tuned, self._objective, drawn, auxiliary, self._trace)
        alignment.lift()
        value = alignment.climb(CLIMBING_ROUNDS, follow=True)
        point = alignment.point
        finalists = contest.finalists(contest.lacks_streams())
        if finalists is None:
            return point
        count = point.shape[0]
        return choose(finalists.values[:count] < value, finalists.points[:count, :], point)

    def _from_loads(self, loads: Array, auxiliary: Array) -> Found:
        """Search locally from the user's loads."""
        settings = self._controls.nearest(loads)
        self._trace.keep(settings)
        channel = channel_at(self._chunk, settings)
        auxiliary = self._objective.adapted(
            lambda: channel, self._place.put(auxiliary, self._place.real)
        )
        auxiliary = fitted_auxiliary(self._objective, channel, auxiliary, self._options.tolerance)
        if self._controls.discrete:
            return self._rounding.descended(self._chunk.exact, settings, auxiliary, self._trace)
        point = self._joint().join(self._narrow(settings), auxiliary)
        return self._continuous(point, approach=(), contest=None)

    def _slack(self, has_auxiliary: bool) -> float:
        """Choose the factor on the tolerance for a continuous search."""
        if self._controls.discrete:
            return _ROUGH_SLACK
        if self._kept > _UNDAMPED:
            return _UNDAMPED_SLACK
        if self._kept > _RESONANT:
            return _ROUGH_SLACK
        return _SLACK if has_auxiliary or self._controls.size >= _LONG_TAIL else 1

    def _continuous(
        self, point: Array, approach: tuple[_Stage, ...], contest: Contest | None
    ) -> Found:
        """Find a good local optimum with the loads on their circle."""
        options = self._options
        joint = self._joint()
        auxiliary_size = joint.split(point)[1].shape[1]
        tolerance = options.tolerance * self._slack(has_auxiliary=auxiliary_size > 0)
        most = options.max_iterations
        must_explore = auxiliary_size > 1 and not options.hurried  # Once, where it is cheapest.
        for stage in approach:
            if self._kept <= max(stage.kept, _RESONANT):
                continue
            damped = self._joint(stage.kept / self._kept)
            limit = stage.hurried_iterations if options.hurried else stage.iterations
            if must_explore:
                point = explore(
                    damped, point, min(most, limit), tolerance, contest, self._trace
                ).point
            else:
                point = minimise(damped, point, min(most, limit), tolerance, self._trace).point
            must_explore = False
            if options.hurried:
                most = max(_FEWEST_ITERATIONS, most - limit)
        if must_explore:
            point = explore(joint, point, most, tolerance, contest, self._trace).point
        minimum = minimise(joint, point, most, tolerance, self._trace)
        angles, auxiliary = joint.split(minimum.point)
        angles = self._place.put(angles, self._place.real)
        return found_from(
            self._controls, angles, auxiliary, minimum.value, minimum.converged, minimum.iterations
        )

    def _joint(self, shrink: float = 1.0) -> Joint:
        """Join the objective to the surface, with the loads' modulus scaled by `shrink`."""
        cascade = self._chunk.cascade
        if shrink < 1 and self._objective.picks_users:
            # Give back the power that the lossy loads take, or the search would drop users who
            # can be served. It drops a user far more easily than it admits one.
            cascade = cascade._replace(a=cascade.a * shrink**-2)
        return Joint(Phases(cascade, self._controls, shrink), self._objective)

    def _narrow(self, angles: Array) -> Array:
        """Convert angles to the search's precision."""
        return self._place.put(angles, self._place.real_of(self._chunk.cascade.a.dtype))


def find(options: Options, chunk: Chunk, first_angles: Array | None = None) -> tuple[Found, Array]:
    """Find the best of the starts for each sample, and the angles of its best continuous optimum.

    The chunk's own start, or else `first_angles`, replace the first random start.
    """
    search = _Search(options, chunk)
    best, best_optimum = search.from_start(0, first_angles)
    chunk.trace.keep(best.settings)
    for start in range(1, options.starts):
        found, optimum = search.from_start(start, None)
        chunk.trace.keep(found.settings)
        best = better_of(best, found)
        best_optimum = better_of(best_optimum, optimum)
    return best, best_optimum.settings


def find_candidates(options: Options, chunk: Chunk) -> list[tuple[Options, Found]]:
    """Find the objective's solution. With no start given, the MSE's comes first and leads to it."""
    if options.traits.leads_others or chunk.start is not None:
        return [(options, find(options, chunk)[0])]
    by_error = options.for_leader()
    first, angles = find(by_error, chunk)
    return [(by_error, first), (options, find(options, chunk, angles)[0])]
