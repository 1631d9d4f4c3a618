"""The weighted MMSE (WMMSE) alternation, which is the field's usual baseline for the sum rate.

This file starts the rounds of `wmmse_round`, speeds them up and stops them. A plain round raises an
SINR by only about a constant, which is very slow at high SNR. So each round begins a little beyond
the last, as in Nesterov's method. A round that would lower the rate is dropped, and the next one
is a plain round.
"""

from typing import NamedTuple

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.linalg import choose_all, take_rows
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.method import Method
from ris_xp.online.objectives.sum_rate import SumRate
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk
from ris_xp.online.search.batch import Batch
from ris_xp.online.search.found import Precoded
from ris_xp.online.search.multistart import random_start
from ris_xp.online.search.starts import Alignment, first_bounce
from ris_xp.online.trace import Trace
from ris_xp.online.wmmse_round import Alternation, Point, Rated

_CHECK_EVERY = 16  # rounds: enough for the momentum to build up again after a dropped round
_STARTING_LIFTS = 5  # With fewer, the rounds more often settle on the wrong users.
_RANKING_ROUNDS = (
    5  # of the precoder alone, which take the power off the users who are not aimed at
)


class _Run(NamedTuple):
    """The state of the rounds from one start, with a row for each setting."""

    point: Point
    previous: Point
    rated: Rated
    streak: Array  # The number of rounds since one was dropped.

    def take(self, rows: Array) -> "_Run":
        return _Run(
            point=Point(*(take_rows(field, rows) for field in self.point)),
            previous=Point(*(take_rows(field, rows) for field in self.previous)),
            rated=Rated(*(take_rows(field, rows) for field in self.rated)),
            streak=take_rows(self.streak, rows),
        )


def _ahead(run: _Run) -> Point:
    """Go on in the direction of the last round. A longer streak goes further."""
    xp = namespace(run.streak)
    momentum = run.streak / (run.streak + 3)

    def beyond(present: Array, previous: Array) -> Array:
        factor = xp.reshape(momentum, (-1,) + (1,) * (present.ndim - 1))
        return present + factor * (present - previous)

    return Point(*map(beyond, run.point, run.previous))


def _after_a_round(alternation: Alternation, run: _Run) -> _Run:
    xp = namespace(run.streak)
    point = alternation.advanced(_ahead(run))
    rated = alternation.rated(point)
    is_kept = rated.rate >= run.rated.rate
    return _Run(
        point=Point(*choose_all(is_kept, point, run.point)),
        previous=run.point,
        rated=Rated(*choose_all(is_kept, rated, run.rated)),
        streak=xp.where(is_kept, run.streak + 1, 0.0),
    )


def _alternate(
    options: Options,
    alternation: Alternation,
    point: Point,
    trace: Trace,
    to_beat: Array | None = None,
) -> Precoded:
    """Run rounds from the point until the rate stops rising.

    A setting also stops if a check finds its rate below its entry in `to_beat` (Q,).
    """
    xp = namespace(point.angles)
    rated = alternation.rated(point)
    run = _Run(point, point, rated, streak=xp.zeros_like(rated.rate))
    if to_beat is None:
        to_beat = xp.zeros_like(rated.rate)
    _, tones, users, ports = alternation.a.shape
    batch = Batch(rated.rate, entries=tones * users * ports, trace=trace)
    trace.keep(point.angles)
    done = 0
    while not batch.finished:
        rounds = min(_CHECK_EVERY, options.max_iterations - done)
        before = run.rated.rate
        for _ in range(rounds):
            stop_if_abandoned()
            run = _after_a_round(alternation, run)
            batch.report(run.point.angles, -run.rated.rate)
        done += rounds
        rate = run.rated.rate
        least_gain = _CHECK_EVERY * options.tolerance * run.rated.slope
        is_flat = (rate - before <= least_gain) & (rounds == _CHECK_EVERY)
        iterations = xp.full_like(rate, done, dtype=xp.int64)
        state = Precoded(run.point.angles, run.rated.mixing, -rate, is_flat, iterations)
        stops = is_flat | (rate < to_beat) | (iterations == options.max_iterations)
        staying = batch.update(stops, state)
        if staying is not None:
            alternation = alternation.take(staying)
            run = run.take(staying)
            to_beat = take_rows(to_beat, staying)
    result = Precoded(*batch.results())
    trace.keep(result.settings)
    return result


def _aligned(options: Options, chunk: Chunk, start: int, shares: Array) -> Array:
    """Align the random phases of this start for the users, whose channels count by `shares`."""
    objective = options.build_objective(chunk.users, chunk.controls.place)
    angles, draws = random_start(options, chunk, start)
    auxiliary = objective.start(draws, plain=True)
    chunk.trace.keep(angles)
    tuned = first_bounce(chunk, objective)
    alignment = Alignment(tuned, objective, angles, auxiliary, chunk.trace)
    for _ in range(_STARTING_LIFTS):
        alignment.lift(shares)
    return alignment.angles


def _aimed_point(options: Options, chunk: Chunk, alternation: Alternation) -> Point:
    """Aim the surface at each user alone, and give the best of these points for each setting."""
    place = chunk.controls.place
    only = place.eye(chunk.users, place.real)

    def aimed_at(user: int) -> Point:
        angles = _aligned(options, chunk, 0, only[user : user + 1, :])
        return alternation.refitted(alternation.first_point(angles), _RANKING_ROUNDS)

    best = aimed_at(0)
    for user in range(1, chunk.users):
        point = aimed_at(user)
        is_better = alternation.rated(point).rate > alternation.rated(best).rate
        best = Point(*choose_all(is_better, point, best))
    return best


def _better_of(first: Precoded, second: Precoded) -> Precoded:
    """Keep the higher rate for each setting."""
    return Precoded(*choose_all(second.value < first.value, second, first))


def _find(options: Options, chunk: Chunk) -> list[tuple[Options, Precoded]]:
    """Propose the best of the starts for each setting.

    The first start shares the surface among the users. Where it is better given to one of them,
    the rounds seldom find that out, so a start that is aimed at one user gets a trial as well.
    Each further start favours the users at random.
    """
    place = chunk.controls.place
    xp = place.xp
    weights = place.put(options.user_weights(chunk.users), place.real)
    weights = weights / xp.max(weights)
    alternation = Alternation.of(chunk, weights)
    shares = xp.sqrt(weights)[None, :]
    if chunk.start is None:
        angles = _aligned(options, chunk, 0, shares)
    else:
        angles = chunk.controls.nearest(chunk.start)
    best = _alternate(options, alternation, alternation.first_point(angles), chunk.trace)
    if chunk.start is None and chunk.users > 1:
        aimed = _aimed_point(options, chunk, alternation)
        trial = _alternate(options, alternation, aimed, chunk.trace, to_beat=-best.value)
        best = _better_of(best, trial)
    for start in range(1, options.starts):
        _, draws = random_start(options, chunk, start)
        angles = _aligned(options, chunk, start, shares * draws**2)
        point = alternation.first_point(angles)
        best = _better_of(best, _alternate(options, alternation, point, chunk.trace))
    return [(options, best)]


WMMSE = Method(
    find=_find,
    purpose="maximises the weighted sum rate over continuous phases",
    objectives=(SumRate,),
    serves_loss=True,
    serves_groups=True,
    serves_bands=True,
    serves_shared=True,
    needs_double=True,  # The precoder cancels interference to far below single precision.
)
