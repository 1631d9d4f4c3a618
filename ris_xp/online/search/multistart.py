"""The default search on one chunk: for each start a continuous optimum, and then its states."""

import math
from dataclasses import replace
from typing import NamedTuple

from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import along, choose, choose_all, contiguous, take_rows
from ris_xp.arrays.place import Array, namespace
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.channels.samples import mean_over
from ris_xp.online.controls import Controls, view_rows
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk
from ris_xp.online.search.escapes import best_own, explore
from ris_xp.online.search.lbfgs import minimise
from ris_xp.online.search.phases import Joint, Phases, aligned, on_circle
from ris_xp.online.search.states import descend, frozen
from ris_xp.surfaces.cascade import Cascade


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
_ROUGH_SLACK, _POWERS_SLACK = 30, 15
_DITHER = 0.7  # of a full turn, in the last try of a rounding
# Valuing moves under coupling takes O(L³). From this many ports, a design's steps round in stages
# instead, which is about 20 times faster and underrates the design by about 0.1%.
_MOVES_TOO_DEAR = 512
_TRIES_WITH_THE_SAME_USERS = 4  # Later ones also draw anew which users to serve.
_FEWEST_ROUNDS = 200


class Found(NamedTuple):
    settings: Array  # (Q, G) angles, or indices of states
    own: Array  # (Q, T, n): the objective's own variables
    value: Array  # (Q,)
    converged: Array  # (Q,)
    iterations: Array  # (Q,)


def loads_of(controls: Controls, settings: Array) -> Array:
    """(Q, T′, L)"""
    if controls.discrete:
        return controls.spread(controls.values(settings))
    return controls.spread(controls.amplitude * on_circle(controls.place, settings))[:, None, :]


def better_of(first: Found, second: Found) -> Found:
    return Found(*choose_all(second.value < first.value, second, first))


def _by_strength(draws: Array, cascade: Cascade) -> Array:
    """Draws (Q T, K), dealt to the users by their channels, so that their numbers do not matter."""
    xp, strength = namespace(draws), energy(cascade.a) + energy(cascade.d)
    return along(draws, xp.argsort(xp.argsort(strength, axis=1), axis=1), 1)


def random_start(options: Options, chunk: Chunk, start: int) -> tuple[Array, Array]:
    """Angles (Q, G) and further draws (Q T, K). They depend on a sample's index, not its chunk."""
    controls, users = chunk.controls, chunk.cascade.a.shape[1]
    place, size = controls.place, controls.size
    draws = uniform_rows(derive(options.seed, "start", start), chunk.samples, size + users)
    draws = place.put(draws, place.real_of(chunk.cascade.a.dtype))
    of_users = _by_strength(controls.each_view(draws[:, None, size:]), chunk.cascade)
    return 2 * math.pi * draws[:, :size], of_users


class _Search:
    """One objective's search on one chunk. Own variables are (Q T, n) inside it."""

    def __init__(self, options: Options, chunk: Chunk) -> None:
        self._options, self._chunk, self._controls = options, chunk, chunk.controls
        self._place, self._streams = chunk.controls.place, chunk.cascade.a.shape[1]
        self._objective = options.build_objective(chunk.users, self._place, chunk.user_antennas)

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
        return self._rounded(optimum, start) if self._controls.discrete else optimum, optimum

    def _first_bounce(self, angles: Array) -> Array:
        tuned = Phases(self._chunk.cascade.without_coupling(), self._controls)
        return tuned(contiguous(self._narrow(angles)))[0]

    def _from_loads(self, loads: Array, own: Array) -> Found:
        """A local search from the user's loads."""
        place, controls, exact = self._place, self._controls, self._chunk.exact
        settings = controls.nearest(loads)
        channel, own = self._channel_at(settings), place.put(own, place.real)
        own = self._objective.adapted(lambda: channel, own)
        own = best_own(self._objective, channel, own, self._options.tolerance)
        if controls.discrete:
            return self._descended(exact, settings, own)
        return self._continuous(settings, own, ())

    def _continuous(self, angles: Array, own: Array, approach: tuple[_Stage, ...]) -> Found:
        """A local optimum on the circle."""
        options, coupling = self._options, self._chunk.cascade.network.coupling
        kept = 0.0 if coupling is None else coupling.norm * self._controls.amplitude
        tolerance, most = options.tolerance, options.max_iterations
        if kept > _RESONANT or self._controls.discrete:
            tolerance *= _ROUGH_SLACK
        elif own.shape[1]:
            tolerance *= _POWERS_SLACK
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
        return self._found(self._place.put(angles, self._place.real), own, *outcome)

    def _rounded(self, optimum: Found, start: int) -> Found:
        """States from a continuous optimum."""
        chunk, controls, hurried = self._chunk, self._controls, self._options.hurried
        angles, own = optimum.settings, controls.each_view(optimum.own)
        coupled = chunk.cascade.network.coupling is not None
        without_moves = hurried and coupled and controls.ports >= _MOVES_TOO_DEAR
        if without_moves or not hurried:
            narrow = self._narrow(angles)
            angles, own = frozen(chunk.cascade, controls, self._objective, narrow, own)
        if without_moves:
            found = self._as_they_are(controls.rounded(angles), own)
        elif hurried or controls.tries == 1:
            found = self._descended(chunk.exact, controls.rounded(angles), own)
        else:
            found = self._best_try(angles, own, start)
        return found._replace(iterations=optimum.iterations)

    def _as_they_are(self, states: Array, own: Array) -> Found:
        """These states, with the best own variables for them."""
        xp, objective, channel = self._place.xp, self._objective, self._channel_at(states)
        own = best_own(objective, channel, own, self._options.tolerance, False)
        value = mean_over(self._controls.views, objective.value(channel, own))
        unsettled = xp.zeros_like(value, dtype=xp.bool)
        return self._found(states, own, value, unsettled, xp.zeros_like(states[:, 0]))

    def _channel_at(self, settings: Array) -> Array:
        place, controls, exact = self._place, self._controls, self._chunk.exact
        loads = place.put(controls.each_view(loads_of(controls, settings)), exact.a.dtype)
        return place.put(exact.channel(loads), place.complex)

    def _best_try(self, angles: Array, own: Array, start: int) -> Found:
        """The best of several roundings. All but the first are turned and dithered."""
        place, controls, (count, size) = self._place, self._controls, angles.shape
        xp, tries = place.xp, controls.tries
        seed = derive(self._options.seed, "dither", start)
        draws = uniform_rows(seed, self._chunk.samples, tries * (1 + size + self._streams))
        draws = place.put(draws.reshape(count * tries, -1), angles.dtype)
        turn, dither, of_users = draws[:, :1], draws[:, 1 : size + 1], draws[:, None, size + 1 :]
        sample, number = place.arange(count * tries) // tries, place.arange(count * tries) % tries

        share = xp.astype(number, angles.dtype)[:, None] / tries
        shifts = xp.ceil(share) * turn + _DITHER * share * (dither - 0.5)
        states = controls.rounded(take_rows(angles, sample) + 2 * math.pi * shifts)

        rows = view_rows(sample, controls.views)
        cascade = self._chunk.exact.take(rows)
        drawn = self._objective.start(
            _by_strength(controls.each_view(of_users), cascade), plain=False
        )
        is_late = xp.repeat(number >= _TRIES_WITH_THE_SAME_USERS, controls.views)
        own, streams = take_rows(own, rows), min(self._streams, own.shape[1])
        drawn = xp.concat([place.put(drawn[:, :streams], own.dtype), own[:, streams:]], axis=1)
        own = choose(is_late, drawn, own)

        found = self._descended(cascade, states, own)
        best = xp.argmin(xp.reshape(found.value, (count, tries)), axis=1)
        return Found(*(take_rows(x, place.arange(count) * tries + best) for x in found))

    def _descended(self, cascade: Cascade, states: Array, own: Array) -> Found:
        """Improve the states and the own variables in turn."""
        options, objective, controls = self._options, self._objective, self._controls
        limits = max(options.max_iterations, _FEWEST_ROUNDS), _POWERS_SLACK * options.tolerance
        thorough = own.shape[1] > 0 and not options.hurried
        for jump in (True, False) if thorough else (False,):
            states, channel, settled = descend(cascade, controls, objective, states, own, *limits)
            own = best_own(objective, channel, own, options.tolerance, jump)
        value = mean_over(controls.views, objective.value(channel, own))
        return self._found(states, own, value, settled, self._place.xp.zeros_like(states[:, 0]))

    def _joint(self, shrink: float = 1.0) -> Joint:
        return Joint(Phases(self._chunk.cascade, self._controls, shrink), self._objective)

    def _narrow(self, angles: Array) -> Array:
        return self._place.put(angles, self._place.real_of(self._chunk.cascade.a.dtype))

    def _found(self, settings: Array, own: Array, *outcome: Array) -> Found:
        shape = (settings.shape[0], self._controls.views, own.shape[1])
        return Found(settings, self._place.xp.reshape(own, shape), *outcome)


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
