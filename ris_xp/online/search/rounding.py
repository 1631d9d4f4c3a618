"""The way from a continuous optimum to the states of a real cell.

The cells are fixed to their states in stages, and moves between states then improve the result. A
small surface does that from several different roundings, which are called tries.
"""

import math
from typing import NamedTuple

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
from ris_xp.online.trace import Trace
from ris_xp.surfaces.cascade import Cascade

_DITHER = 0.7  # of a full turn, in the last try of a rounding
_STAGES = (0.35, 0.6, 0.78, 0.9, 0.96)  # The shares of the cells that are fixed, stage by stage.
# Among very many coupled cells, the moves win back nearly all that further stages would.
_FEW_STAGES = (0.6, 0.88)
_FEW_STAGES_FROM = 1024  # cells or groups
_TRIES_WITH_THE_SAME_USERS = 4  # Later ones also draw anew which users to serve.
_FEWEST_ROUNDS = 200


class _Draws(NamedTuple):
    """Uniform random numbers in [0, 1), with a row for each try of each sample."""

    turn: Array  # (rows, 1) turns all cells together
    dither: Array  # (rows, G) turns each cell by itself
    of_streams: Array  # (rows, 1, K) decides whom to serve


class Rounding:
    """One objective's search for states on one chunk. Auxiliary variables are (Q T, n) in it."""

    def __init__(self, options: Options, chunk: Chunk, objective: Objective) -> None:
        self._options = options
        self._chunk = chunk
        self._objective = objective
        self._controls = chunk.controls
        self._place = chunk.controls.place
        self._streams = chunk.cascade.a.shape[1]

    def rounded(self, optimum: Found, start: int) -> Found:
        """Find states near the continuous optimum that the start with this number led to."""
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
                chunk.cascade, controls, self._objective, narrow, auxiliary, stages, chunk.trace
            )
        if hurried or controls.tries == 1:
            found = self.descended(chunk.exact, controls.rounded(angles), auxiliary, chunk.trace)
        else:
            found = self._best_try(angles, auxiliary, start)
        return found._replace(iterations=optimum.iterations)

    def _best_try(self, angles: Array, auxiliary: Array, start: int) -> Found:
        """Round the angles (Q, G) in several ways, improve each try, and keep each sample's best.

        All tries are searched as one batch, in which those of a sample are in consecutive rows.
        """
        place = self._place
        xp = place.xp
        count = angles.shape[0]
        tries = self._controls.tries
        sample_of_row = place.arange(count * tries) // tries
        try_of_row = place.arange(count * tries) % tries
        draws = self._draws(angles, start)
        states = self._perturbed_states(take_rows(angles, sample_of_row), try_of_row, draws)

        rows = channel_rows(sample_of_row, self._controls.channels_per_setting)
        cascade = self._chunk.exact.take(rows)
        auxiliary = self._redrawn_users(take_rows(auxiliary, rows), cascade, try_of_row, draws)
        auxiliary = self._objective.among(lambda: take_rows(self._chunk.reached(), rows), auxiliary)

        found = self.descended(cascade, states, auxiliary, self._chunk.trace.take(sample_of_row))
        best_try = xp.argmin(xp.reshape(found.value, (count, tries)), axis=1)
        best_rows = place.arange(count) * tries + best_try
        return Found(*(take_rows(field, best_rows) for field in found))

    def _draws(self, angles: Array, start: int) -> _Draws:
        """Draw the random numbers of all tries. They depend on the sample, and not on its chunk."""
        count, size = angles.shape
        tries = self._controls.tries
        per_try = 1 + size + self._streams
        seed = derive(self._options.seed, "dither", start)
        draws = uniform_rows(seed, self._chunk.samples, tries * per_try)
        draws = self._place.put(draws.reshape(count * tries, -1), angles.dtype)
        return _Draws(
            turn=draws[:, :1], dither=draws[:, 1 : size + 1], of_streams=draws[:, None, size + 1 :]
        )

    def _perturbed_states(self, angles: Array, try_of_row: Array, draws: _Draws) -> Array:
        """Round each row of angles, after a random shift that grows with the number of its try.

        Try 0 is not shifted. Every other turns all cells by one angle, and dithers each cell.
        """
        xp = self._place.xp
        lateness = xp.astype(try_of_row, angles.dtype)[:, None] / self._controls.tries
        turn = xp.ceil(lateness) * draws.turn  # The ceiling is 0 in try 0, and otherwise 1.
        dither = _DITHER * lateness * (draws.dither - 0.5)
        return self._controls.rounded(angles + 2 * math.pi * (turn + dither))

    def _redrawn_users(
        self, auxiliary: Array, cascade: Cascade, try_of_row: Array, draws: _Draws
    ) -> Array:
        """Give the late tries a random choice of whom to serve.

        That choice is in the first auxiliary variables, one for each stream. The others stay.
        """
        xp = self._place.xp
        controls = self._controls
        of_streams = by_strength(controls.for_each_channel(draws.of_streams), cascade)
        drawn = self._objective.start(of_streams, plain=False)
        streams = min(self._streams, auxiliary.shape[1])
        drawn = self._place.put(drawn[:, :streams], auxiliary.dtype)
        redrawn = xp.concat([drawn, auxiliary[:, streams:]], axis=1)
        is_late = xp.repeat(try_of_row >= _TRIES_WITH_THE_SAME_USERS, controls.channels_per_setting)
        return choose(is_late, redrawn, auxiliary)

    def descended(self, cascade: Cascade, states: Array, auxiliary: Array, trace: Trace) -> Found:
        """Improve the states and the auxiliary variables in turn."""
        options = self._options
        objective = self._objective
        controls = self._controls
        rounds = max(options.max_iterations, _FEWEST_ROUNDS)
        tolerance = POWERS_SLACK * options.tolerance
        rough = None
        if needs_rough_moves(cascade.network, controls, options.hurried):
            rough = RoughDescent(self._narrowed(cascade), controls, objective, states, trace)
        thorough = auxiliary.shape[1] > 0 and not options.hurried
        # A thorough search makes two passes, and tries the objective's jumps in the first.
        passes = [True, False] if thorough else [False]
        if rough is not None and controls.size >= _FEW_STAGES_FROM:
            passes = passes[:1]  # Among so many cells, a second pass gains 0.05% at most.
        for jump in passes:
            if rough is None:
                states, channel, settled = descend(
                    cascade, controls, objective, states, auxiliary, rounds, tolerance, trace
                )
            else:
                states, channel, settled = rough(auxiliary, rounds, tolerance)
            auxiliary = best_auxiliary(objective, channel, auxiliary, options.tolerance, jump)
        value = mean_over(controls.channels_per_setting, objective.value(channel, auxiliary))
        iterations = self._place.xp.zeros_like(states[:, 0])
        return found_from(controls, states, auxiliary, value, settled, iterations)

    def _narrowed(self, cascade: Cascade) -> Cascade:
        """Return the same cascade, with its waves in the search's precision."""
        narrow = self._chunk.cascade
        a = self._place.put(cascade.a, narrow.a.dtype)
        b = self._place.put(cascade.b, narrow.a.dtype)
        return Cascade(a, b, cascade.d, narrow.network)
