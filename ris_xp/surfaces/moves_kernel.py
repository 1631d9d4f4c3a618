"""The primitive of `moves`, with the lanes along the ports of a set."""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.compiled.jit import kernel
from ris_xp.compiled.lanes import add_product, total
from ris_xp.compiled.memory import load, shelf, width, zeros


@kernel("Z4 Z4 I3 Z5")
def uncoupled_after(
    channel: HostArray, waves: HostArray, ports: HostArray, changes: HostArray
) -> HostArray:
    """Each option starts from the channel before it, so only the changes that differ cost time."""
    (count, views, users, rank), (_, tables, sets, options, size) = channel.shape, changes.shape
    tried = np.empty((count, views, sets, options, users, rank), channel.dtype)
    found, steps = np.empty((users + rank, size), channel.dtype), np.zeros(size, channel.dtype)
    sums = shelf(users, rank, channel)
    for q, view, chosen in np.ndindex(count, views, sets):
        table, after = min(view, tables - 1), tried[q, view, chosen]
        for option in range(options):
            differing = 0
            for n in range(size):
                step = changes[q, table, chosen, option, n]
                step -= changes[q, table, chosen, option - 1, n] if option else 0
                if step != 0:
                    steps[differing] = step
                    for row in range(users + rank):
                        found[row, differing] = waves[q, view, row, ports[q, chosen, n]]
                    differing += 1
            for n in range(differing, min(differing + width(channel), size)):
                steps[n] = 0
                for row in range(users + rank):
                    found[row, n] = 0
            for n in range(0, differing, width(channel)):
                for k in range(users):
                    leaving = load(found, (k, n)) * load(steps, (n,))
                    for j in range(rank):
                        sums[k, j] = add_product(sums[k, j], leaving, load(found, (users + j, n)))
            for k in range(users):
                for j in range(rank):
                    after[option, k, j] = (
                        after[option - 1, k, j] if option else channel[q, view, k, j]
                    )
                    if differing:
                        after[option, k, j] += total(sums[k, j])
                        sums[k, j] = zeros(channel)
    return tried
