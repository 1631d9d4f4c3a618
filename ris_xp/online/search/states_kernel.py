"""The primitive of `states`. Few moves gain, so they are ranked by insertion."""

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
    count, tables, each, size = changes.shape
    states, ranks = np.empty((count, size), np.int64), np.empty((count, size), np.int64)
    groups = np.zeros((count, block), np.int64)
    blocks = np.zeros((count, tables, len(lengths), block), changes.dtype)
    best, order, lowest = np.empty(size, np.int64), np.empty(block + 1, np.int64), np.empty(size)
    for q in range(count):
        listed = gaining = 0
        for group in range(size):
            chosen, value = 0, values[q, 0, group]
            for option in range(1, each):
                other = values[q, option, group]
                chosen, value = (option, other) if other < value else (chosen, value)
            best[group], lowest[group] = chosen, value
            states[q, group], ranks[q, group] = options[q, chosen, group], block
            gaining += value < present[q]
            rank = listed
            while rank and value < lowest[order[rank - 1]]:
                order[rank] = order[rank - 1]
                rank -= 1
            order[rank], listed = group, min(listed + 1, max(gaining, FEWEST_RANKED), block)
        for rank in range(listed):
            group = order[rank]
            groups[q, rank], ranks[q, group] = group, rank
            for row in range(tables):
                for n in range(len(lengths)):
                    if rank < lengths[n]:
                        blocks[q, row, n, rank] = changes[q, row, best[group], group]
    return states, ranks, groups, blocks
