"""This is the compiled form of the primitive of `reduced`.

It takes one sample q at a time. The lanes run along the antennas, so a row is held in several
pieces of one register each.
"""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.reduced import NEGLIGIBLE
from ris_xp.compiled.jit import kernel
from ris_xp.compiled.lanes import abs2, add_product, conj, real, total
from ris_xp.compiled.memory import lane_matrix, load, store, width, zeros


@kernel("Z3 Z3")
def extended(known: HostArray, probes: HostArray) -> tuple[HostArray, HostArray]:
    """Extend the orthonormal rows `known` by the `probes`, with Gram-Schmidt steps."""
    count, rank, antennas = known.shape
    lanes = width(known)
    rows = rank + probes.shape[1]
    pieces = (antennas + lanes - 1) // lanes
    basis = np.empty((count, rows, antennas), known.dtype)
    useful = np.empty(probes.shape[:2], np.bool_)
    held = lane_matrix(rows, pieces, known)
    coefficients = np.empty(rows, known.dtype)
    for q in range(count):
        for row in range(rows):
            energy_before = energy_after = real(zeros(known))
            for piece in range(pieces):
                antenna = piece * lanes
                if row < rank:
                    held[row, piece] = load(known, (q, row, antenna))
                else:
                    held[row, piece] = load(probes, (q, row - rank, antenna))
                energy_before += abs2(held[row, piece])
            # Known rows stay. A probe's second pass removes what cancellation left in the first.
            passes = 0 if row < rank else 2
            for _ in range(passes):
                for other in range(row):
                    overlap = zeros(known)
                    for piece in range(pieces):
                        overlap = add_product(overlap, held[row, piece], conj(held[other, piece]))
                    coefficients[other] = -total(overlap)
                energy_after = real(zeros(known))
                for piece in range(pieces):
                    rest = held[row, piece]
                    for other in range(row):
                        rest = add_product(rest, coefficients[other], held[other, piece])
                    held[row, piece] = rest
                    energy_after = energy_after + abs2(rest)
            scale = 1.0
            if row >= rank:
                is_new = total(energy_after) > NEGLIGIBLE * total(energy_before)
                useful[q, row - rank] = is_new
                scale = total(energy_after) ** -0.5 if is_new else 0.0
            for piece in range(pieces):
                held[row, piece] *= scale
                store(basis, (q, row, piece * lanes), held[row, piece])
    return basis, useful
