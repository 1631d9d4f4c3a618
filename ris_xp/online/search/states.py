"""The search over a cell's states, which moves blocks of cells with the coupling accounted for.

A move takes one group to one of its O options, the states that it may go to. A block is several
moves made together. Each round finds the exact value after every single move. It ranks the moves
that gain, tries the best 1, 2, 4, ... of them together, again exactly, and makes the block that
gains most. So no round loses, and the search ends only where no single move gains.
"""

import math
from typing import NamedTuple

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.linalg import abs2, along, at_least, at_most, contiguous, take_rows
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.channels.samples import mean_over
from ris_xp.online.controls import Circle, Controls, channel_rows
from ris_xp.online.objectives.base import Changes, Objective
from ris_xp.online.search.batch import Batch
from ris_xp.online.search.lbfgs import minimise
from ris_xp.online.search.phases import Joint, Phases, on_circle
from ris_xp.online.trace import UNTRACED, Trace
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.moves import Moves

_STAGE_ITERATIONS = 8
_STAGE_TOLERANCE = 1e-4
_LARGEST_BLOCK = 64  # ports
_LARGEST_COUPLED_BLOCK = 16  # Each costs a solve of its size.
FEWEST_RANKED = 8  # moves. A few that each lose a little may gain together.
_NEGLIGIBLE = 1e-9  # nepers of power
# With more groups than this, the search also ends where a block gains under the tolerance.
_EXACT_UP_TO = 256


def frozen(
    cascade: Cascade,
    controls: Controls,
    objective: Objective,
    angles: Array,
    auxiliary: Array,
    shares: tuple[float, ...],
    trace: Trace = UNTRACED,
) -> tuple[Array, Array]:
    """Turn a continuous optimum into one that rounds well. Returns angles and auxiliary variables.

    The cells that lie nearest to their states are fixed there first, and the rest make up for
    their errors, which rounding all at once cannot. `shares` says how many of the cells are fixed
    in each stage.
    """
    xp = namespace(angles)
    circle = controls.circle(cascade.a.dtype)
    fixed = xp.zeros_like(angles, dtype=xp.bool)
    for share in shares:
        states = xp.astype(controls.values(controls.rounded(angles)), cascade.a.dtype)
        loads = circle.centre + circle.radius * on_circle(controls.place, angles)[:, None, :]
        error = xp.where(fixed, 0.0, xp.sum(abs2(states - loads), axis=1))
        last = int(share * controls.size) - 1
        if last < 0:
            continue
        fixed = error <= xp.sort(error, axis=1)[:, last : last + 1]
        held = fixed[:, None, :]
        stage = Circle(xp.where(held, states, circle.centre), xp.where(held, 0.0, circle.radius))
        joint = Joint(Phases(cascade, controls, circle=stage), objective)
        point = minimise(
            joint, joint.join(angles, auxiliary), _STAGE_ITERATIONS, _STAGE_TOLERANCE, trace
        ).point
        angles, auxiliary = joint.split(point)
    return angles, auxiliary


def _values(objective: Objective, channels: Array, auxiliary: Array) -> Array:
    """Value trial channels (Q, T, ..., K, r), and average over T. The result is (Q, ...)."""
    xp = namespace(channels)
    if objective.channels_per_setting > 1:
        # The objective needs the T channels of each trial in consecutive rows.
        trials = xp.moveaxis(channels, 1, -3)
        flat = contiguous(xp.reshape(trials, (-1, *channels.shape[-2:])))
        auxiliary = xp.reshape(auxiliary, (channels.shape[0], -1))
        auxiliary = xp.repeat(auxiliary, math.prod(trials.shape[1:-3]), axis=0)
        values = objective.value(flat, xp.reshape(auxiliary, (flat.shape[0], -1)))
        return xp.mean(xp.reshape(values, trials.shape[:-2]), axis=-1)
    flat = xp.reshape(channels, (-1, *channels.shape[-2:]))
    trials_each = flat.shape[0] // auxiliary.shape[0]
    values = objective.value(flat, xp.repeat(auxiliary, trials_each, axis=0))
    return xp.mean(xp.reshape(values, channels.shape[:-2]), axis=1)


def _single_moves(
    moves: Moves, controls: Controls, objective: Objective, auxiliary: Array, changes: Array
) -> Array:
    """Find the value (Q, O, G) after each of the changes of load (Q, T′, O, G) alone."""
    place = controls.place
    xp = place.xp
    if controls.owner is not None:
        ports = xp.broadcast_to(controls.members, (changes.shape[0], *controls.members.shape))
        changes = contiguous(changes.mT[..., None] * controls.present[:, None, :])
        tried = moves.tried(place, ports, changes)
        return contiguous(_values(objective, tried, auxiliary).mT)
    channel = controls.for_each_channel(moves.channel)
    waves = controls.for_each_channel(moves.waves)
    factors = controls.for_each_channel(moves.factors(changes))
    values = objective.values_after(channel, auxiliary, Changes(waves, waves, factors))
    return mean_over(controls.channels_per_setting, values)


def _ports_of(controls: Controls, groups: Array, changes: Array) -> tuple[Array, Array]:
    """Expand groups (Q, n) and their changes of load (..., n) to one entry for each port.

    A group with fewer ports than the largest is padded with changes of zero.
    """
    if controls.owner is None:
        return groups, changes
    xp = controls.place.xp
    count = groups.shape[0]
    flat = xp.reshape(groups, (-1,))
    ports = xp.reshape(take_rows(controls.members, flat), (count, -1))
    present = xp.reshape(take_rows(controls.present, flat), (count, -1))
    middle_axes = (1,) * (changes.ndim - 2)
    present = xp.reshape(present, (count, *middle_axes, -1))
    return ports, xp.repeat(changes, controls.members.shape[1], axis=-1) * present


@Primitive
def ranked(
    values: Array, present: Array, options: Array, changes: Array, lengths: Array, block: int
) -> tuple[Array, Array, Array, Array]:
    """Form blocks of the best moves, from the `values` (Q, O, G) after each single move.

    Each group offers its best move. Those that get below the `present` value (Q,) are ranked, but
    at least `FEWEST_RANKED` and at most n = `block` of them.

    There are four results. The first is each group's best option (Q, G). The second is its rank (Q,
    G), or n if it has none. The third lists the groups (Q, n) by rank. The fourth holds their
    changes of load (Q, T′, lengths, n), which are zero beyond each of the `lengths`.
    """
    place = Place.of(values)
    xp = place.xp
    best = xp.argmin(values, axis=1, keepdims=True)
    lowest = xp.min(values, axis=1)
    order = xp.argsort(lowest, axis=1, stable=True)
    gaining = xp.count_nonzero(lowest < present[:, None], axis=1)[:, None]
    count = at_most(at_least(gaining, FEWEST_RANKED), block)
    ranks = xp.argsort(order, axis=1)
    listed = place.arange(block) < count
    groups = xp.where(listed, order[:, :block], 0)
    best_changes = along(changes, best[:, None, ...], 2)
    changes_by_rank = along(best_changes, groups[:, None, None, :], 3)
    inside = listed[:, None, None, :] & (place.arange(block) < lengths[:, None])
    blocks = xp.where(inside, changes_by_rank, 0.0)
    best_options = along(options, best, 1)[:, 0, :]
    return best_options, xp.where(ranks < count, ranks, block), groups, blocks


def _chosen(array: Array, choices: Array) -> Array:
    """Pick one of the O options for each sample: (Q, T, O, ...) becomes (Q, T, ...)."""
    place = Place.of(array)
    xp = place.xp
    count, channels_per_setting, options, *rest = array.shape
    channels = xp.reshape(place.arange(count * channels_per_setting), (count, channels_per_setting))
    rows = channels * options + choices[:, None]
    found = take_rows(xp.reshape(array, (-1, *rest)), xp.reshape(rows, (-1,)))
    return xp.reshape(found, (count, channels_per_setting, *rest))


class Blocks(NamedTuple):
    """The best single moves of each of Q settings, taken together in blocks of B lengths."""

    options: Array  # (Q, G) the state that each group would move to
    ranks: Array  # (Q, G). A block holds the groups whose rank is below its length.
    ports: Array  # (Q, n)
    changes: Array  # (Q, T′, B, n) of the loads at these ports
    channels: Array  # (Q, T, B, K, r) after each block
    values: Array  # (Q, B) likewise

    def states_after(self, states: Array, length: Array) -> Array:
        """Make the block of this length (Q,)."""
        return namespace(states).where(self.ranks < length[:, None], self.options, states)


def block_lengths(controls: Controls, ports: int) -> tuple[int, Array]:
    """Choose the lengths of the blocks, so that the longest has about this many ports.

    Returns the longest, counted in groups, and the lengths 0, 1, 2, 4, ... up to it.
    """
    members = 1 if controls.owner is None else controls.members.shape[1]
    block = min(controls.size, max(2, ports // members))
    powers_of_two = {2**exponent for exponent in range(block.bit_length())}
    lengths = powers_of_two | {0, block}
    return block, controls.place.indices(sorted(lengths))


def propose(
    moves: Moves,
    controls: Controls,
    objective: Objective,
    auxiliary: Array,
    value: Array,
    options: Array,
    changes: Array,
    lengths: Array,
    block: int,
) -> Blocks:
    """Rank the moves of `Controls.options` against the present value, and value their blocks."""
    place = controls.place
    values = _single_moves(moves, controls, objective, auxiliary, changes)
    best, ranks, groups, blocks = ranked(place, values, value, options, changes, lengths, block)
    ports, blocks = _ports_of(controls, groups, blocks)
    channels = moves.tried(place, ports[:, None, :], blocks[:, :, None, ...])[:, :, 0, ...]
    return Blocks(best, ranks, ports, blocks, channels, _values(objective, channels, auxiliary))


def descend(
    cascade: Cascade,
    controls: Controls,
    objective: Objective,
    states: Array,
    auxiliary: Array,
    rounds: int,
    tolerance: float,
    trace: Trace = UNTRACED,
) -> tuple[Array, Array, Array]:
    """Improve the states (Q, G), with the auxiliary variables (Q T, any) held.

    Returns them, the channels (Q T, K, r), and for each sample whether no single move gains.
    """
    xp = controls.place.xp
    size = controls.size
    moves = Moves.at(cascade, controls.spread(controls.values(states)))
    ports = _LARGEST_BLOCK if moves.feedback is None else _LARGEST_COUPLED_BLOCK
    block, lengths = block_lengths(controls, ports)
    slope = objective.slope(controls.for_each_channel(moves.channel), auxiliary)
    value = mean_over(controls.channels_per_setting, slope.value)
    scale = mean_over(controls.channels_per_setting, slope.scale)
    # The first block is empty, and wins unless another is clearly better.
    least_gain = (_NEGLIGIBLE if size <= _EXACT_UP_TO else tolerance) * scale[:, None]
    handicap = xp.where(lengths > 0, least_gain, 0.0)
    batch = Batch(states, moves.waves.shape[2] * size, trace)
    for _ in range(rounds):
        stop_if_abandoned()
        options, changes = controls.options(states)
        blocks = propose(
            moves, controls, objective, auxiliary, value, options, changes, lengths, block
        )
        chosen = xp.argmin(blocks.values + handicap, axis=1)
        value = _chosen(blocks.values[:, None, :], chosen)[:, 0]
        channel = _chosen(blocks.channels, chosen)
        moves = moves.moved(blocks.ports, _chosen(blocks.changes, chosen), channel)
        states = blocks.states_after(states, xp.take(lengths, chosen))
        batch.report(states, value)
        settled = chosen == 0
        rows = batch.update(settled, (states, moves.channel, settled))
        if batch.finished:
            break
        if rows is not None:
            moves = moves.take(rows)
            auxiliary = take_rows(auxiliary, channel_rows(rows, controls.channels_per_setting))
            states = take_rows(states, rows)
            value = take_rows(value, rows)
            handicap = take_rows(handicap, rows)
    states, channel, settled = batch.results()
    return states, controls.for_each_channel(channel), settled
