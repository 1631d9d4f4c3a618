"""These are the compiled forms of the primitives of `cascade`.

They take one sample q at a time. The lanes run along the ports m. The index k counts the users, and
j the columns of the channel H.
"""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.compiled.jit import kernel
from ris_xp.compiled.lanes import add_product, total
from ris_xp.compiled.memory import lane_matrix, load, store, width, zeros


@kernel("C3 C3 C2 Z3")
def through(left: HostArray, right: HostArray, loads: HostArray, base: HostArray) -> HostArray:
    """Return `base + A diag(loads) Bᵀ`, where `left` starts with A and `right` ends with B."""
    count, users, rank = base.shape
    channel = np.empty_like(base)
    skipped = right.shape[1] - rank
    sums = lane_matrix(users, rank, left)
    column = lane_matrix(1, rank, left)
    for q in range(count):
        for m in range(0, loads.shape[1], width(left)):
            for j in range(rank):
                column[0, j] = load(right, (q, skipped + j, m))
            port_loads = load(loads, (q, m))
            for k in range(users):
                leaving = load(left, (q, k, m)) * port_loads
                for j in range(rank):
                    sums[k, j] = add_product(sums[k, j], leaving, column[0, j])
        for k in range(users):
            for j in range(rank):
                channel[q, k, j] = base[q, k, j] + total(sums[k, j])
                sums[k, j] = zeros(left)
    return channel


@kernel("Z3 C3 C3")
def pull_back(gradient: HostArray, left: HostArray, right: HostArray) -> HostArray:
    """Return the diagonal of `Aᵀ Ḡ B`, for the gradient G and the A and B of `through`.

    Users go in pairs, so that the processor works on one sum while it waits for the other.
    """
    count, users, rank = gradient.shape
    derivative = np.empty((count, left.shape[2]), left.dtype)
    skipped = right.shape[1] - rank
    weights = lane_matrix(rank, users + 1, left)
    column = lane_matrix(1, rank, left)
    for q in range(count - 1, -1, -1):  # The last samples of `through` are still in the cache.
        for k in range(users):
            for j in range(rank):
                weights[j, k] = zeros(left) + gradient[q, k, j].conjugate()
        for m in range(0, left.shape[2], width(left)):
            for j in range(rank):
                column[0, j] = load(right, (q, skipped + j, m))
            diagonal = zeros(left)
            for k in range(0, users, 2):
                first_user = second_user = zeros(left)
                for j in range(rank):
                    first_user = add_product(first_user, weights[j, k], column[0, j])
                    second_user = add_product(second_user, weights[j, k + 1], column[0, j])
                diagonal += first_user * load(left, (q, k, m))
                if k + 1 < users:
                    diagonal += second_user * load(left, (q, k + 1, m))
            store(derivative, (q, m), diagonal)
    return derivative
