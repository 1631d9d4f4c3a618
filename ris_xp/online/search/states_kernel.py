"""This is the compiled form of the primitive of `states`."""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.compiled.jit import kernel
from ris_xp.online.search.states import FEWEST_RANKED


@kernel("D3 D1 I3 Z4 I1 I0")
def ranked(
    values: HostArray,
    present: HostArray,
    options: HostArray,
    changes: HostArray,
    lengths: HostArray,
    block: int,
) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """Find each group's best move, rank those moves, and gather the best into blocks.

    Few moves gain, so they are ranked by insertion. `order` holds the `listed` best groups so far.
    """
    count, tables, option_count, group_count = changes.shape
    states = np.empty((count, group_count), np.int64)
    ranks = np.empty((count, group_count), np.int64)
    groups = np.zeros((count, block), np.int64)
    blocks = np.zeros((count, tables, len(lengths), block), changes.dtype)
    best = np.empty(group_count, np.int64)
    order = np.empty(block + 1, np.int64)
    lowest = np.empty(group_count)
    for q in range(count):
        listed = gaining = 0
        for group in range(group_count):
            chosen = 0
            value = values[q, 0, group]
            for option in range(1, option_count):
                other = values[q, option, group]
                if other < value:
                    chosen = option
                    value = other
            best[group] = chosen
            lowest[group] = value
            states[q, group] = options[q, chosen, group]
            ranks[q, group] = block
            gaining += value < present[q]

            rank = listed
            while rank and value < lowest[order[rank - 1]]:
                order[rank] = order[rank - 1]
                rank -= 1
            order[rank] = group
            listed = min(listed + 1, max(gaining, FEWEST_RANKED), block)
        for rank in range(listed):
            group = order[rank]
            groups[q, rank] = group
            ranks[q, group] = rank
            for table in range(tables):
                for n in range(len(lengths)):
                    if rank < lengths[n]:
                        blocks[q, table, n, rank] = changes[q, table, best[group], group]
    return states, ranks, groups, blocks
