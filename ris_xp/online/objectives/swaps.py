"""Jumps between choices of which streams to serve. No small step finds out whether one pays.

The auxiliary variables here are the log powers (Q, K) of `uplink`. A stream is dropped by lowering
its power by far, and admitted by raising it to that of the strongest stream.
"""

import math
from collections.abc import Callable

from ris_xp.arrays.fused import energy, inner
from ris_xp.arrays.linalg import at_least
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.objectives.mse import mmse_precoder
from ris_xp.online.objectives.uplink import uplink_of

_SWAPPED_OUT = 3  # of the weakest served streams
_SWAPPED_IN = 2  # of the most promising others
_SERVED = 1e-3  # of the largest weighted rate. A stream with less is not served.
SWITCHED_OFF = 30  # nepers of power


def ranks(values: Array) -> Array:
    """Number the entries of each row, from 0 for the lowest."""
    xp = namespace(values)
    return xp.argsort(xp.argsort(values, axis=1), axis=1)


def is_served(weighted_rates: Array) -> Array:
    """Say which streams are served, from their weighted rates along the last axis."""
    largest = namespace(weighted_rates).max(weighted_rates, axis=-1, keepdims=True)
    return weighted_rates > _SERVED * largest


def _newcomer_rates(channel: Array, auxiliary: Array) -> Array:
    """Guess the rate (Q, K) that each stream would get as a newcomer at unit power.

    Its SINR would be the part of its channel that the others leave free.
    """
    uplink = uplink_of(channel, auxiliary)
    free = energy(channel) - inner(channel @ mmse_precoder(uplink) @ uplink, channel)
    return namespace(auxiliary).log1p(at_least(free, 0.0))


def swaps(
    channel: Array,
    auxiliary: Array,
    weights: Array,
    weighted_rates: Array,
    served: Array,
    may_leave: Array,
    cost_of: Callable[[Array], Array],
) -> list[tuple[Array, Array]]:
    """Drop the stream that adds least, admit the one that would get most, or swap two.

    `weighted_rates` (Q, K) are the streams' rates times their `weights`. The masks `served` and
    `may_leave` say which streams are served, and which of those may be dropped. `cost_of` says by
    how much other log powers raise the value. The result is that of `Objective.escapes`.
    """
    xp = namespace(auxiliary)
    weakness = ranks(xp.where(may_leave, weighted_rates, math.inf))

    def without(leaver: Array) -> Array:
        """Switch off the leaver, and all streams that are not served."""
        return xp.where(served & ~leaver, auxiliary, auxiliary - SWITCHED_OFF)

    fewer = without(may_leave & (weakness == 0))
    cost = cost_of(fewer)
    can_drop = (xp.count_nonzero(served, axis=1) > 1) & xp.any(may_leave, axis=1)
    escapes = [(fewer, xp.where(can_drop, cost, math.inf))]
    if bool(xp.all(served)):
        return escapes

    promise = xp.where(served, 0.0, weights * _newcomer_rates(channel, auxiliary))
    queue = ranks(-promise)
    others = auxiliary.shape[1] - 1
    leavers = [may_leave & (weakness == rank) for rank in range(min(others, _SWAPPED_OUT))]
    newcomers = [(promise > 0) & (queue == rank) for rank in range(min(others, _SWAPPED_IN))]
    top = xp.max(auxiliary, axis=1, keepdims=True)

    def admitting(newcomer: Array, powers: Array, needed: Array) -> tuple[Array, Array]:
        """Add the newcomer to these log powers, in the samples that have a `needed` stream."""
        is_possible = xp.any(newcomer, axis=1) & xp.any(needed, axis=1)
        # The phases ignore a stream that is not served, so its present channel tells no cost.
        jump_cost = xp.where(is_possible, xp.zeros_like(cost), math.inf)
        return xp.where(newcomer, top, powers), jump_cost

    escapes.append(admitting(newcomers[0], auxiliary, needed=served))
    for leaver in leavers:
        rest = without(leaver)
        for newcomer in newcomers:
            escapes.append(admitting(newcomer, rest, needed=leaver))
    return escapes
