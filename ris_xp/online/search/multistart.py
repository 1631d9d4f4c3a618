"""The default search on one chunk of samples: starts, the continuous stage and the discrete one."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

from ris_xp.arrays.linalg import choose, choose_all, take_rows
from ris_xp.arrays.place import Array, Place
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.channels.samples import mean_over
from ris_xp.online.controls import Controls, view_rows
from ris_xp.online.options import Options
from ris_xp.online.search.escapes import best_own, explore
from ris_xp.online.search.lbfgs import minimise
from ris_xp.online.search.phases import Joint, Phases, aligned, on_circle
from ris_xp.online.search.states import descend, frozen
from ris_xp.surfaces.cascade import Cascade

# Where a bounce keeps more than this of a wave's amplitude, the surface resonates: the series is
# long, and a search creeps. It is first run with loads so lossy that a bounce keeps only these.
_RESONANT = 0.92
_APPROACH = (0.79, 0.89, 0.95)
_APPROACH_ITERATIONS, _HURRIED_APPROACH = (20, 20, 20), (8, 8, 4)
# Times the tolerance, where the last digits are dear or soon lost: near resonances, before
# rounding to states, and in the users' powers. Each costs about 0.1% of the rate or less.
_ROUGH_SLACK, _POWERS_SLACK = 30, 15
_PORTS_IN_ALL_TRIES = 256  # A small surface's states are sought from several roundings at once.
_MOST_TRIES = 24
_DITHER = 0.7  # of a full turn, in the last try
_FEWEST_ROUNDS = 200


class Chunk(NamedTuple):
    """Some samples, as a search sees them."""

    cascade: Cascade  # In the search's precision.
    exact: Cascade  # In the widest precision, if the cell has states.
    controls: Controls
    samples: slice  # Which of all the settings these are.
    start: Array | None = None  # (Q, T′, L) loads to begin from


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


def tries_for(controls: Controls) -> int:
    return min(max(_PORTS_IN_ALL_TRIES // controls.ports, 1), _MOST_TRIES)


def random_start(options: Options, chunk: Chunk, start: int) -> tuple[Array, Array]:
    """Angles (Q, G) and further draws (Q T, K). They depend on a sample's index, not its chunk."""
    controls, users = chunk.controls, chunk.cascade.a.shape[1]
    place, size = controls.place, controls.size
    draws = uniform_rows(derive(options.seed, "start", start), chunk.samples, size + users)
    draws = place.put(draws, place.real_of(chunk.cascade.a.dtype))
    return 2 * math.pi * draws[:, :size], controls.each_view(draws[:, None, size:])


class _Run:
    """One objective's search on one chunk. Own variables are (Q T, n) inside it."""

    def __init__(self, options: Options, chunk: Chunk) -> None:
        self._options, self._chunk, self._controls = options, chunk, chunk.controls
        self._place: Place = chunk.controls.place
        self.objective = options.build_objective(chunk.cascade.a.shape[1], self._place)

    def _joint(self, shrink: float = 1.0) -> Joint:
        return Joint(Phases(self._chunk.cascade, self._controls, shrink), self.objective)

    def _found(self, settings: Array, own: Array, *outcome: Array) -> Found:
        shape = (settings.shape[0], self._controls.views, own.shape[1])
        return Found(settings, self._place.xp.reshape(own, shape), *outcome)

    def _narrow(self, angles: Array) -> Array:
        return self._place.put(angles, self._place.real_of(self._chunk.cascade.a.dtype))

    def continuous(self, angles: Array, own: Array, first_stage: int) -> Found:
        """A local optimum on the circle. A resonance is approached from `first_stage` on."""
        options, coupling = self._options, self._chunk.cascade.network.coupling
        kept = 0.0 if coupling is None else coupling.norm * self._controls.amplitude
        rough = kept > _RESONANT or self._controls.discrete
        tolerance = options.tolerance * (
            _ROUGH_SLACK if rough else _POWERS_SLACK if own.shape[1] else 1
        )
        joint, most = self._joint(), options.max_iterations
        point, jump = (
            joint.join(self._narrow(angles), own),
            own.shape[1] > 1 and not options.hurried,
        )
        limits = _HURRIED_APPROACH if options.hurried else _APPROACH_ITERATIONS
        for stage, limit in list(zip(_APPROACH, limits, strict=True))[first_stage:]:
            if kept > max(stage, _RESONANT):
                run = explore if jump else minimise
                point = run(self._joint(stage / kept), point, min(most, limit), tolerance).point
                jump, most = False, max(4, most - limit) if options.hurried else most
        if jump:
            point = explore(joint, point, most, tolerance).point
        point, *outcome = minimise(joint, point, most, tolerance)
        angles, own = joint.split(point)
        return self._found(self._place.put(angles, self._place.real), own, *outcome)

    def _descended(self, cascade: Cascade, states: Array, own: Array) -> Found:
        """Improve the states and the own variables in turn."""
        options, objective, controls = self._options, self.objective, self._controls
        limits = max(options.max_iterations, _FEWEST_ROUNDS), _POWERS_SLACK * options.tolerance
        for turn in range(2 if own.shape[1] and not options.hurried else 1):
            states, channel, settled = descend(cascade, controls, objective, states, own, *limits)
            jump = turn == 0 and not options.hurried
            own = best_own(objective, channel, own, options.tolerance, jump)
        value = mean_over(controls.views, objective.value(channel, own))
        return self._found(states, own, value, settled, self._place.xp.zeros_like(states[:, 0]))

    def _tried(self, angles: Array, own: Array, start: int) -> Found:
        """The best of several roundings. All but the first are turned and dithered."""
        place, controls, (count, size) = self._place, self._controls, angles.shape
        xp, tries, users = place.xp, tries_for(controls), self._chunk.cascade.a.shape[1]
        seed = derive(self._options.seed, "dither", start)
        draws = uniform_rows(seed, self._chunk.samples, tries * (size + 1 + users))
        draws = place.put(draws.reshape(count * tries, -1), angles.dtype)
        samples, number = (
            op(place.arange(count * tries), tries) for op in (xp.floor_divide, xp.remainder)
        )
        share = xp.astype(number, angles.dtype)[:, None] / tries
        shifts = xp.ceil(share) * draws[:, :1] + _DITHER * share * (draws[:, 1 : size + 1] - 0.5)
        states = controls.rounded(take_rows(angles, samples) + 2 * math.pi * shifts)
        rows = view_rows(samples, controls.views)
        # The later tries of a very small surface also draw anew which users to serve.
        drawn = self.objective.start(controls.each_view(draws[:, None, size + 1 :]), plain=False)
        late = xp.repeat(number >= 4, controls.views)
        own = choose(late, place.put(drawn, own.dtype), take_rows(own, rows))
        found = self._descended(self._chunk.exact.take(rows), states, own)
        best = xp.argmin(xp.reshape(found.value, (count, tries)), axis=1)
        return Found(*(take_rows(x, place.arange(count) * tries + best) for x in found))

    def discrete(self, optimum: Found, start: int) -> Found:
        """States from a continuous optimum."""
        chunk, controls = self._chunk, self._controls
        angles, own = optimum.settings, controls.each_view(optimum.own)
        if not self._options.hurried:
            angles, own = frozen(chunk.cascade, controls, self.objective, self._narrow(angles), own)
        if self._options.hurried or tries_for(controls) == 1:
            found = self._descended(chunk.exact, controls.rounded(angles), own)
        else:
            found = self._tried(angles, own, start)
        return found._replace(iterations=optimum.iterations)

    def from_loads(self, loads: Array, own: Array) -> Found:
        """A local search from the user's loads."""
        place, controls, exact = self._place, self._controls, self._chunk.exact
        settings = controls.nearest(loads)
        loads = place.put(controls.each_view(loads_of(controls, settings)), exact.a.dtype)
        channel, own = place.put(exact.channel(loads), place.complex), place.put(own, place.real)
        own = best_own(self.objective, channel, own, self._options.tolerance)
        if controls.discrete:
            return self._descended(exact, settings, own)
        return self.continuous(settings, own, len(_APPROACH))


def find(options: Options, chunk: Chunk, first_angles: Array | None = None) -> tuple[Found, Array]:
    """The best of the starts for each sample, and the angles of its best continuous optimum.

    The chunk's own start, or else `first_angles`, replace the first random start.
    """
    run, controls = _Run(options, chunk), chunk.controls

    def from_start(start: int) -> tuple[Found, Found]:
        drawn, draws = random_start(options, chunk, start)
        own = run.objective.start(draws, plain=start == 0)
        if start == 0 and chunk.start is not None:
            found = run.from_loads(chunk.start, own)
            return found, found._replace(settings=controls.place.put(drawn, controls.place.real))
        if start == 0 and first_angles is not None:
            optimum = run.continuous(first_angles, own, 1)
        else:
            optimum = run.continuous(
                aligned(chunk.cascade, controls, run.objective, drawn, own), own, 0
            )
        return run.discrete(optimum, start) if controls.discrete else optimum, optimum

    found, optimum = functools.reduce(
        lambda a, b: (better_of(a[0], b[0]), better_of(a[1], b[1])),
        map(from_start, range(options.starts)),
    )
    return found, optimum.settings


def find_candidates(options: Options, chunk: Chunk) -> list[tuple[Options, Found]]:
    """The objective's solution. Unless a start is given, the MSE's comes first and leads to it."""
    if options.objective == "mse" or chunk.start is not None:
        return [(options, find(options, chunk)[0])]
    by_error = replace(options, objective="mse", weights=None)
    first, angles = find(by_error, chunk)
    return [(by_error, first), (options, find(options, chunk, angles)[0])]
