"""From a continuous optimum to the states of a real cell."""

import math

from ris_xp.arrays.linalg import choose, take_rows
from ris_xp.arrays.place import Array
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.channels.samples import mean_over
from ris_xp.online.controls import channel_rows
from ris_xp.online.objectives.base import Objective
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk, needs_rough_moves
from ris_xp.online.search.escapes import best_auxiliary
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
        auxiliary = controls.for_each_channel(optimum.auxiliary)
        if not hurried:
            narrow = self._place.put(angles, self._place.real_of(chunk.cascade.a.dtype))
            large = needs_rough_moves(chunk.cascade.network, controls)
            few = large and controls.size >= _FEW_STAGES_FROM
            stages = _FEW_STAGES if few else _STAGES
            angles, auxiliary = frozen(
                chunk.cascade, controls, self._objective, narrow, auxiliary, stages
            )
        if hurried or controls.tries == 1:
            found = self.descended(chunk.exact, controls.rounded(angles), auxiliary)
        else:
            found = self._best_try(angles, auxiliary, start)
        return found._replace(iterations=optimum.iterations)

    def _best_try(self, angles: Array, auxiliary: Array, start: int) -> Found:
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

        rows = channel_rows(sample, controls.channels_per_setting)
        cascade = self._chunk.exact.take(rows)
        drawn = self._objective.start(
            by_strength(controls.for_each_channel(of_users), cascade), plain=False
        )
        is_late = xp.repeat(number >= _TRIES_WITH_THE_SAME_USERS, controls.channels_per_setting)
        auxiliary, streams = take_rows(auxiliary, rows), min(self._streams, auxiliary.shape[1])
        drawn = xp.concat(
            [place.put(drawn[:, :streams], auxiliary.dtype), auxiliary[:, streams:]], axis=1
        )
        auxiliary = choose(is_late, drawn, auxiliary)
        auxiliary = self._objective.among(lambda: take_rows(self._chunk.reached(), rows), auxiliary)

        found = self.descended(cascade, states, auxiliary)
        best = xp.argmin(xp.reshape(found.value, (count, tries)), axis=1)
        return Found(*(take_rows(x, place.arange(count) * tries + best) for x in found))

    def descended(self, cascade: Cascade, states: Array, auxiliary: Array) -> Found:
        """Improve the states and the own variables in turn."""
        options = self._options
        objective = self._objective
        controls = self._controls
        rounds = max(options.max_iterations, _FEWEST_ROUNDS)
        tolerance = POWERS_SLACK * options.tolerance
        rough = None
        if needs_rough_moves(cascade.network, controls, options.hurried):
            rough = RoughDescent(self._narrowed(cascade), controls, objective, states)
        thorough = auxiliary.shape[1] > 0 and not options.hurried
        for jump in (True, False) if thorough else (False,):
            if rough is None:
                outcome = descend(
                    cascade, controls, objective, states, auxiliary, rounds, tolerance
                )
            else:
                outcome = rough(auxiliary, rounds, tolerance)
            states, channel, settled = outcome
            auxiliary = best_auxiliary(objective, channel, auxiliary, options.tolerance, jump)
        value = mean_over(controls.channels_per_setting, objective.value(channel, auxiliary))
        iterations = self._place.xp.zeros_like(states[:, 0])
        return found_from(controls, states, auxiliary, value, settled, iterations)

    def _narrowed(self, cascade: Cascade) -> Cascade:
        """The same cascade, with its waves in the search's precision."""
        narrow = self._chunk.cascade
        a, b = (self._place.put(x, narrow.a.dtype) for x in (cascade.a, cascade.b))
        return Cascade(a, b, cascade.d, narrow.network)
