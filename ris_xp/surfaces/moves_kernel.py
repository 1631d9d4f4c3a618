"""The primitive of `moves`, with the lanes along the rows of H."""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.compiled.jit import kernel
from ris_xp.compiled.lanes import add_product
from ris_xp.compiled.memory import lane_matrix, load, store, width


@kernel("Z4 Z4 I3 Z5")
def uncoupled_after(
    channel: HostArray, waves: HostArray, ports: HostArray, changes: HostArray
) -> HostArray:
    """Each option starts from the channel before it, so only the changes that differ cost time."""
    (count, channels_per_setting, users, rank), (_, tables, sets, options, size) = (
        channel.shape,
        changes.shape,
    )
    tried = np.empty((count, channels_per_setting, sets, options, users, rank), channel.dtype)
    lanes, right = width(channel), np.empty(rank, channel.dtype)
    parts = (rank + lanes - 1) // lanes
    after = lane_matrix(users, parts, channel)
    for q, view, chosen in np.ndindex(count, channels_per_setting, sets):
        table = min(view, tables - 1)
        for k in range(users):
            for part in range(parts):
                after[k, part] = load(channel, (q, view, k, part * lanes))
        for option in range(options):
            for n in range(size):
                step = changes[q, table, chosen, option, n]
                step -= changes[q, table, chosen, option - 1, n] if option else 0
                if step == 0:
                    continue
                port = ports[q, chosen, n]
                for j in range(rank):
                    right[j] = waves[q, view, users + j, port]
                for part in range(parts):
                    row = load(right, (part * lanes,)) * step
                    for k in range(users):
                        after[k, part] = add_product(after[k, part], waves[q, view, k, port], row)
            for k in range(users):
                for part in range(parts):
                    store(tried, (q, view, chosen, option, k, part * lanes), after[k, part])
    return tried
