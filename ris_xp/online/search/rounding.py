"""From a continuous optimum to the states of a real cell."""

import math

from ris_xp.arrays.linalg import choose, take_rows
from ris_xp.arrays.place import Array
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.channels.samples import mean_over
from ris_xp.online.controls import view_rows
from ris_xp.online.objectives.base import Objective
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk, needs_rough_moves
from ris_xp.online.search.escapes import best_own
from ris_xp.online.search.found import (
    POWERS_SLACK,
    Found,
    by_strength,
    found_from,
)
from ris_xp.online.search.rough_moves import RoughDescent
from ris_xp.online.search.states import descend, frozen
from ris_xp.surfaces.cascade import Cascade

_DITHER = 0.7  # of a full turn, in the last try of a rounding
_STAGES = (0.35, 0.6, 0.78, 0.9, 0.96)  # The shares of the cells that are fixed, stage by stage.
# Among very many coupled cells, the moves win back nearly all that further stages would.
_FEW_STAGES = (0.6, 0.88)
_FEW_STAGES_FROM = 1024  # cells or groups
_TRIES_WITH_THE_SAME_USERS = 4  # Later ones also draw anew which users to serve.
_FEWEST_ROUNDS = 200


class Rounding:
    """One objective's search for states on one chunk. Own variables are (Q T, n) inside it."""

    def __init__(self, options: Options, chunk: Chunk, objective: Objective) -> None:
        self._options = options
        self._chunk = chunk
        self._objective = objective
        self._controls = chunk.controls
        self._place = chunk.controls.place
        self._streams = chunk.cascade.a.shape[1]

    def rounded(self, optimum: Found, start: int) -> Found:
        """States from a continuous optimum."""
        chunk = self._chunk
        controls = self._controls
        hurried = self._options.hurried
        angles = optimum.settings
        own = controls.each_view(optimum.own)
        if not hurried:
            narrow = self._place.put(angles, self._place.real_of(chunk.cascade.a.dtype))
            large = needs_rough_moves(chunk.cascade.network, controls)
            few = large and controls.size >= _FEW_STAGES_FROM
            stages = _FEW_STAGES if few else _STAGES
            angles, own = frozen(chunk.cascade, controls, self._objective, narrow, own, stages)
        if hurried or controls.tries == 1:
            found = self.descended(chunk.exact, controls.rounded(angles), own)
        else:
            found = self._best_try(angles, own, start)
        return found._replace(iterations=optimum.iterations)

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
            by_strength(controls.each_view(of_users), cascade), plain=False
        )
        is_late = xp.repeat(number >= _TRIES_WITH_THE_SAME_USERS, controls.views)
        own, streams = take_rows(own, rows), min(self._streams, own.shape[1])
        drawn = xp.concat([place.put(drawn[:, :streams], own.dtype), own[:, streams:]], axis=1)
        own = choose(is_late, drawn, own)
        own = self._objective.among(lambda: take_rows(self._chunk.reached(), rows), own)

        found = self.descended(cascade, states, own)
        best = xp.argmin(xp.reshape(found.value, (count, tries)), axis=1)
        return Found(*(take_rows(x, place.arange(count) * tries + best) for x in found))

    def descended(self, cascade: Cascade, states: Array, own: Array) -> Found:
        """Improve the states and the own variables in turn."""
        options = self._options
        objective = self._objective
        controls = self._controls
        rounds = max(options.max_iterations, _FEWEST_ROUNDS)
        tolerance = POWERS_SLACK * options.tolerance
        rough = None
        if needs_rough_moves(cascade.network, controls, options.hurried):
            rough = RoughDescent(self._narrowed(cascade), controls, objective, states)
        thorough = own.shape[1] > 0 and not options.hurried
        for jump in (True, False) if thorough else (False,):
            if rough is None:
                outcome = descend(cascade, controls, objective, states, own, rounds, tolerance)
            else:
                outcome = rough(own, rounds, tolerance)
            states, channel, settled = outcome
            own = best_own(objective, channel, own, options.tolerance, jump)
        value = mean_over(controls.views, objective.value(channel, own))
        iterations = self._place.xp.zeros_like(states[:, 0])
        return found_from(controls, states, own, value, settled, iterations)

    def _narrowed(self, cascade: Cascade) -> Cascade:
        """The same cascade, with its waves in the search's precision."""
        narrow = self._chunk.cascade
        a, b = (self._place.put(x, narrow.a.dtype) for x in (cascade.a, cascade.b))
        return Cascade(a, b, cascade.d, narrow.network)
