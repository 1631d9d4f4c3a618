"""The primitive of `reduced`, a sample at a time, with the lanes along the antennas."""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.reduced import NEGLIGIBLE
from ris_xp.compiled.jit import kernel
from ris_xp.compiled.lanes import abs2, add_product, conj, real, total
from ris_xp.compiled.memory import lane_matrix, load, store, width, zeros


@kernel("Z3 Z3")
def extended(known: HostArray, probes: HostArray) -> tuple[HostArray, HostArray]:
    (count, rank, antennas), lanes = known.shape, width(known)
    rows, parts = rank + probes.shape[1], (antennas + lanes - 1) // lanes
    basis = np.empty((count, rows, antennas), known.dtype)
    useful, held = np.empty(probes.shape[:2], np.bool_), lane_matrix(rows, parts, known)
    shares = np.empty(rows, known.dtype)
    for q in range(count):
        for row in range(rows):
            before = after = real(zeros(known))
            for part in range(parts):
                n = part * lanes
                held[row, part] = (
                    load(known, (q, row, n)) if row < rank else load(probes, (q, row - rank, n))
                )
                before += abs2(held[row, part])
            for _ in range(0 if row < rank else 2):
                for other in range(row):
                    overlap = zeros(known)
                    for part in range(parts):
                        overlap = add_product(overlap, held[row, part], conj(held[other, part]))
                    shares[other] = -total(overlap)
                after = real(zeros(known))
                for part in range(parts):
                    rest = held[row, part]
                    for other in range(row):
                        rest = add_product(rest, shares[other], held[other, part])
                    held[row, part], after = rest, after + abs2(rest)
            scale = 1.0
            if row >= rank:
                useful[q, row - rank] = new = total(after) > NEGLIGIBLE * total(before)
                scale = total(after) ** -0.5 if new else 0.0
            for part in range(parts):
                held[row, part] *= scale
                store(basis, (q, row, part * lanes), held[row, part])
    return basis, useful
