"""The search over a cell's states on a large coupled surface, with no L×L matrix.

A move changes the state of one group, and a block is several moves made together. Each round values
every single move roughly: of the change in the bounces, it counts only a port's echo, the wave that
returns to the same port. It makes the most promising block, and checks the result with the bounce
series, which is cut early. A block that fails the check is undone, and the next may be half as
long. If a single move fails, its group is barred from moving again.

At the end, a far more accurate series compares the last states with the first, and the better ones
are kept. So the states never get worse, but a move that gains may be overlooked. Gains are measured
in nepers of power: 0.01 is what raising the transmit power by 1% would gain.
"""

import math
from typing import NamedTuple

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.linalg import at_least, choose_all, take_rows
from ris_xp.arrays.place import Array
from ris_xp.channels.samples import mean_over
from ris_xp.online.controls import Controls, channel_rows
from ris_xp.online.objectives.base import Objective
from ris_xp.online.search.batch import Batch
from ris_xp.online.search.states import block_lengths, propose
from ris_xp.online.trace import UNTRACED, Trace
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.moves import Moves
from ris_xp.surfaces.settled import Settled, Settler

# A block moves at most one port in so many. Longer blocks mostly fail, as their moves interact.
_ONE_PORT_IN = 16
_LARGEST_BLOCK = 128  # ports
_MOST_BARRED = 4  # groups. The search ends when so many are barred.
# A block must promise this many times the tolerance, since it mostly gains much less.
_LEAST_PROMISE = 3
_GAIN_WORTH_TRYING = 2e-3  # nepers of power. Such gains add up, however loose the tolerance.
_ROUND_RESIDUAL = 0.05  # Of the series that checks a block.
_FINAL_RESIDUAL = 3e-4  # Of those that compare the last states with the first.
_CLEAR_GAIN = 1e-5  # nepers of power, which is well above the error of that comparison


class _SearchState(NamedTuple):
    """Where the search stands for each of Q settings."""

    states: Array  # (Q, G)
    value: Array  # (Q,)
    least_gain: Array  # (Q,) that a block must promise to be tried
    longest: Array  # (Q,) how many moves the next block may have
    barred: Array  # (Q, G) the groups that may not move


class RoughDescent:
    """Improves the states (Q, G) of one cascade. It keeps their waves from one call to the next."""

    def __init__(
        self,
        cascade: Cascade,
        controls: Controls,
        objective: Objective,
        states: Array,
        trace: Trace = UNTRACED,
    ) -> None:
        self._trace = trace
        self._controls = controls
        self._objective = objective
        self._settler = Settler(cascade, controls.place)
        self._echoes = self._settler.echoes()
        ports = min(controls.ports // _ONE_PORT_IN, _LARGEST_BLOCK)
        self._longest_block, self._lengths = block_lengths(controls, ports)
        self._states = states
        self._settled = self._settler.at(self._loads(states), _FINAL_RESIDUAL)

    def __call__(
        self, auxiliary: Array, rounds: int, tolerance: float
    ) -> tuple[Array, Array, Array]:
        """Improve the states, with the auxiliary variables (Q T, any) held.

        Returns them, the channels (Q T, K, r), and for each sample whether its search ended
        within the rounds.
        """
        controls = self._controls
        xp = controls.place.xp
        slope = self._objective.slope(self._settled.channel, auxiliary)
        value = mean_over(controls.channels_per_setting, slope.value)
        scale = mean_over(controls.channels_per_setting, slope.scale)
        least_gain = min(max(_LEAST_PROMISE * tolerance, _CLEAR_GAIN), _GAIN_WORTH_TRYING)
        first = _SearchState(
            states=self._states,
            value=value,
            least_gain=least_gain * scale,
            longest=xp.full_like(value, self._longest_block, dtype=xp.int64),
            barred=xp.zeros_like(self._states, dtype=xp.bool),
        )
        states, waves, ended = self._search(first, auxiliary, rounds)
        settled = self._settler.at(
            self._loads(states), _FINAL_RESIDUAL, controls.for_each_channel(waves)
        )
        is_better = self._value(settled, auxiliary) < value - _CLEAR_GAIN * scale
        self._states = xp.where(is_better[:, None], states, self._states)
        self._settled = self._chosen(is_better, settled, self._settled)
        return self._states, self._settled.channel, ended

    def _search(
        self, standing: _SearchState, auxiliary: Array, rounds: int
    ) -> tuple[Array, Array, Array]:
        """Run the rounds. Returns the states, their waves (Q, T, K + r, L), and which ended.

        There is a row of waves for each of the K streams and for each of the r columns of H.
        """
        settler = self._settler
        settled = self._settled
        batch = Batch(standing.states, math.prod(settled.waves.shape[1:]), self._trace)
        for _ in range(rounds):
            stop_if_abandoned()
            states, length = self._most_promising(standing, settled, auxiliary)
            trial = settler.at(self._loads(states), _ROUND_RESIDUAL, settled.waves)
            value = self._value(trial, auxiliary)
            is_better = value < standing.value
            settled = self._chosen(is_better, trial, settled)
            standing = self._after_check(standing, states, length, value)
            batch.report(standing.states, standing.value)
            barred = self._controls.place.xp.count_nonzero(standing.barred, axis=1)
            ended = (length == 0) | (barred >= _MOST_BARRED)
            rows = batch.update(ended, (standing.states, self._by_setting(settled.waves), ended))
            if batch.finished:
                break
            if rows is not None:  # The batch drops finished settings, and goes on with these.
                of_channels = channel_rows(rows, self._controls.channels_per_setting)
                standing = _SearchState(*(take_rows(x, rows) for x in standing))
                settled = Settled(*(take_rows(x, of_channels) for x in settled))
                settler = settler.take(of_channels)
                auxiliary = take_rows(auxiliary, of_channels)
        states, waves, ended = batch.results()
        return states, waves, ended

    def _most_promising(
        self, standing: _SearchState, settled: Settled, auxiliary: Array
    ) -> tuple[Array, Array]:
        """Return the states after the most promising block, and its length (Q,), which may be 0."""
        controls = self._controls
        place = controls.place
        xp = place.xp
        lengths = self._lengths
        waves = place.put(self._by_setting(settled.waves), place.complex)
        moves = Moves(self._by_setting(settled.channel), waves, feedback=None, echoes=self._echoes)
        options, changes = controls.options(standing.states)
        options = xp.where(standing.barred[:, None, :], standing.states[:, None, :], options)
        changes = xp.where(standing.barred[:, None, None, :], 0.0, changes)
        blocks = propose(
            moves, controls, self._objective, auxiliary, standing.value, options, changes, lengths,
            self._longest_block,
        )  # fmt: skip
        values = blocks.values + xp.where(lengths > 0, standing.least_gain[:, None], 0.0)
        values = xp.where(lengths <= standing.longest[:, None], values, math.inf)
        length = xp.take(lengths, xp.argmin(values, axis=1))
        return blocks.states_after(standing.states, length), length

    def _after_check(
        self, standing: _SearchState, states: Array, length: Array, value: Array
    ) -> _SearchState:
        """Move to the tried states if their value is lower, or else learn from the failure."""
        xp = self._controls.place.xp
        is_better = value < standing.value
        failed_alone = ~is_better & (length == 1)
        return standing._replace(
            states=xp.where(is_better[:, None], states, standing.states),
            value=xp.minimum(value, standing.value),
            longest=xp.where(is_better, standing.longest, at_least(length // 2, 1)),
            barred=standing.barred | (failed_alone[:, None] & (states != standing.states)),
        )

    def _loads(self, states: Array) -> Array:
        controls = self._controls
        return controls.for_each_channel(controls.spread(controls.values(states)))

    def _value(self, settled: Settled, auxiliary: Array) -> Array:
        return mean_over(
            self._controls.channels_per_setting, self._objective.value(settled.channel, auxiliary)
        )

    def _chosen(self, mask: Array, chosen: Settled, other: Settled) -> Settled:
        """Take `chosen` for the settings where the mask (Q,) holds, and `other` elsewhere."""
        return Settled(*choose_all(self._controls.for_each_channel(mask[:, None]), chosen, other))

    def _by_setting(self, array: Array) -> Array:
        """Reshape (Q T, ...) to (Q, T, ...)."""
        return self._controls.place.xp.reshape(
            array, (-1, self._controls.channels_per_setting, *array.shape[1:])
        )
