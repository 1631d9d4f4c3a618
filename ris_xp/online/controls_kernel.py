"""These are the compiled forms of the primitives of `controls`. They are plain loops."""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.compiled.jit import kernel


@kernel("Z2 I2 I2")
def nearby(
    table: HostArray, neighbours: HostArray, states: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the neighbours of each group's state, and the change of load that each makes."""
    count, groups = states.shape
    option_count = neighbours.shape[1]
    options = np.empty((count, option_count, groups), states.dtype)
    changes = np.empty((count, len(table), option_count, groups), table.dtype)
    for q, row, option in np.ndindex(count, len(table), option_count):
        for group in range(groups):
            old = states[q, group]
            new = neighbours[old, option]
            options[q, option, group] = new
            changes[q, row, option, group] = table[row, new] - table[row, old]
    return options, changes


@kernel("C2 I2 S2")
def group_sums(rows: HostArray, members: HostArray, present: HostArray) -> HostArray:
    """Sum each row over the members of each group, leaving out the slots that are padding."""
    sums = np.zeros((len(rows), len(members)), rows.dtype)
    for row in range(len(rows)):
        for slot in range(members.shape[1]):
            for group in range(len(members)):
                if present[group, slot]:
                    sums[row, group] += rows[row, members[group, slot]]
    return sums
