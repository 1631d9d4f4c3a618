"""The primitives of `cascade`, a sample at a time, with the lanes along the ports."""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.compiled.jit import kernel
from ris_xp.compiled.lanes import add_product, total
from ris_xp.compiled.memory import lane_matrix, load, store, width, zeros


@kernel("C3 C3 C2 Z3")
def through(left: HostArray, right: HostArray, loads: HostArray, base: HostArray) -> HostArray:
    count, users, rank = base.shape
    channel, skipped = np.empty_like(base), right.shape[1] - rank
    sums, column = lane_matrix(users, rank, left), lane_matrix(1, rank, left)
    for q in range(count):
        for m in range(0, loads.shape[1], width(left)):
            for j in range(rank):
                column[0, j] = load(right, (q, skipped + j, m))
            here = load(loads, (q, m))
            for k in range(users):
                leaving = load(left, (q, k, m)) * here
                for j in range(rank):
                    sums[k, j] = add_product(sums[k, j], leaving, column[0, j])
        for k in range(users):
            for j in range(rank):
                channel[q, k, j] = base[q, k, j] + total(sums[k, j])
                sums[k, j] = zeros(left)
    return channel


@kernel("Z3 C3 C3")
def pull_back(gradient: HostArray, left: HostArray, right: HostArray) -> HostArray:
    """Users go in pairs, so that two sums hide each other's latency."""
    count, users, rank = gradient.shape
    derivative, skipped = np.empty((count, left.shape[2]), left.dtype), right.shape[1] - rank
    weights, column = lane_matrix(rank, users + 1, left), lane_matrix(1, rank, left)
    for q in range(count - 1, -1, -1):  # The last samples of `through` are still in the cache.
        for k in range(users):
            for j in range(rank):
                weights[j, k] = zeros(left) + gradient[q, k, j].conjugate()
        for m in range(0, left.shape[2], width(left)):
            for j in range(rank):
                column[0, j] = load(right, (q, skipped + j, m))
            found = zeros(left)
            for k in range(0, users, 2):
                upper = lower = zeros(left)
                for j in range(rank):
                    upper = add_product(upper, weights[j, k], column[0, j])
                    lower = add_product(lower, weights[j, k + 1], column[0, j])
                found += upper * load(left, (q, k, m))
                if k + 1 < users:
                    found += lower * load(left, (q, k + 1, m))
            store(derivative, (q, m), found)
    return derivative
