"""The primitives of `controls`."""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.compiled.jit import kernel


@kernel("Z2 I2 I2")
def nearby(
    table: HostArray, neighbours: HostArray, states: HostArray
) -> tuple[HostArray, HostArray]:
    (count, size), each = states.shape, neighbours.shape[1]
    options = np.empty((count, each, size), states.dtype)
    changes = np.empty((count, len(table), each, size), table.dtype)
    for q, row, option in np.ndindex(count, len(table), each):
        for group in range(size):
            old = states[q, group]
            options[q, option, group] = new = neighbours[old, option]
            changes[q, row, option, group] = table[row, new] - table[row, old]
    return options, changes


@kernel("C2 I2 S2")
def group_sums(rows: HostArray, members: HostArray, present: HostArray) -> HostArray:
    sums = np.zeros((len(rows), len(members)), rows.dtype)
    for row in range(len(rows)):
        for slot in range(members.shape[1]):
            for group in range(len(members)):
                if present[group, slot]:
                    sums[row, group] += rows[row, members[group, slot]]
    return sums
