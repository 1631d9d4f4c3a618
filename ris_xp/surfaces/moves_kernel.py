"""This is the compiled form of the primitive of `moves`. The lanes run along the rows of H."""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.compiled.jit import kernel
from ris_xp.compiled.lanes import add_product
from ris_xp.compiled.memory import lane_matrix, load, store, width


@kernel("Z4 Z4 I3 Z5")
def uncoupled_after(
    channel: HostArray, waves: HostArray, ports: HostArray, changes: HostArray
) -> HostArray:
    """Return the channel after each option, for each sample q and each of its channels t.

    Each option starts from the channel of the one before, so only the changes that differ cost
    time.
    """
    count, channels_per_setting, users, rank = channel.shape
    _, tables, sets, options, size = changes.shape
    tried = np.empty((count, channels_per_setting, sets, options, users, rank), channel.dtype)
    lanes = width(channel)
    right = np.empty(rank, channel.dtype)
    pieces = (rank + lanes - 1) // lanes
    after = lane_matrix(users, pieces, channel)
    for q, t, port_set in np.ndindex(count, channels_per_setting, sets):
        table = min(t, tables - 1)
        for k in range(users):
            for piece in range(pieces):
                after[k, piece] = load(channel, (q, t, k, piece * lanes))
        for option in range(options):
            for n in range(size):
                step = changes[q, table, port_set, option, n]
                step -= changes[q, table, port_set, option - 1, n] if option else 0
                if step == 0:
                    continue
                port = ports[q, port_set, n]
                for j in range(rank):
                    right[j] = waves[q, t, users + j, port]
                for piece in range(pieces):
                    row = load(right, (piece * lanes,)) * step
                    for k in range(users):
                        after[k, piece] = add_product(after[k, piece], waves[q, t, k, port], row)
            for k in range(users):
                for piece in range(pieces):
                    store(tried, (q, t, port_set, option, k, piece * lanes), after[k, piece])
    return tried
