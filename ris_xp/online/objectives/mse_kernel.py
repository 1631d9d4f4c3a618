"""The primitives of `mse`. The matrices are small, so each lane takes one sample's."""

from typing import Any

import numpy as np

from ris_xp.arrays.gram import RIDGE
from ris_xp.arrays.linalg import TINY
from ris_xp.arrays.place import HostArray
from ris_xp.compiled.functions import log
from ris_xp.compiled.jit import kernel, part
from ris_xp.compiled.lanes import abs2, absolute, add_product, conj, from_parts, maximum, real
from ris_xp.compiled.memory import lane_matrix, load, load_down, store, store_down, width, zeros

_RIDGE = RIDGE * float(np.finfo(np.float64).eps)


@part
def bring(matrices: Any, first: int, target: Any) -> None:
    """Put the matrices of the samples from `first` on a shelf."""
    for i in range(matrices.shape[1]):
        for j in range(matrices.shape[2]):
            target[i, j] = load_down(matrices, (first, i, j))


@part
def put_back(matrices: Any, first: int, source: Any) -> None:
    for i in range(matrices.shape[1]):
        for j in range(matrices.shape[2]):
            store_down(matrices, (first, i, j), source[i, j])


@part
def find_error(rows: Any, users: int, rank: int, error: Any) -> None:
    """E = (I + H Hᴴ)⁻¹ by Gauss-Jordan steps. A positive definite matrix needs no pivoting."""
    for i in range(users):
        for k in range(i + 1):
            entry = rows[i, 0] * conj(rows[k, 0])
            for j in range(1, rank):
                entry = add_product(entry, rows[i, j], conj(rows[k, j]))
            error[i, k], error[k, i] = entry, conj(entry)
    trace = real(error[0, 0])
    for i in range(1, users):
        trace += real(error[i, i])
    for i in range(users):
        error[i, i] += maximum(_RIDGE * trace, 1.0)
    for pivot in range(users):
        reciprocal = 1 / real(error[pivot, pivot])
        for k in range(users):
            error[pivot, k] *= reciprocal
        error[pivot, pivot] = from_parts(reciprocal, 0.0)
        for i in range(users):
            if i != pivot:
                factor = error[i, pivot] * -1
                error[i, pivot] = from_parts(0 * reciprocal, 0.0)
                for k in range(users):
                    error[i, k] = add_product(error[i, k], factor, error[pivot, k])


@part
def find_gradient(
    error: Any, rates: Any, rows: Any, users: int, rank: int, column: Any, gradient: Any
) -> None:
    """G = E diag(rates) E H, for rates[0, k] = −∂f/∂E_kk."""
    for j in range(rank):
        for i in range(users):
            entry = error[i, 0] * rows[0, j]
            for k in range(1, users):
                entry = add_product(entry, error[i, k], rows[k, j])
            column[0, i] = entry * rates[0, i]
        for i in range(users):
            entry = error[i, 0] * column[0, 0]
            for k in range(1, users):
                entry = add_product(entry, error[i, k], column[0, k])
            gradient[i, j] = entry


@kernel("Z3")
def error_matrix(channel: HostArray) -> HostArray:
    count, users, rank = channel.shape
    errors = np.empty((count, users, users), channel.dtype)
    rows, error = lane_matrix(users, rank, channel), lane_matrix(users, users, channel)
    for first in range(0, count, width(channel)):
        bring(channel, first, rows)
        find_error(rows, users, rank, error)
        put_back(errors, first, error)
    return errors


@kernel("Z3")
def error_slope(channel: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    count, users, rank = channel.shape
    values, gradients, scales = np.empty(count), np.empty_like(channel), np.empty(count)
    rows, gradient = lane_matrix(users, rank, channel), lane_matrix(users, rank, channel)
    error, column = lane_matrix(users, users, channel), lane_matrix(1, users, channel)
    rates = lane_matrix(1, users, values)
    for first in range(0, count, width(channel)):
        bring(channel, first, rows)
        find_error(rows, users, rank, error)
        trace = by_power = zeros(values)
        for k in range(users):
            trace += real(error[k, k])
        for k in range(users):
            rates[0, k] = -1 / trace
        find_gradient(error, rates, rows, users, rank, column, gradient)
        for k in range(users):
            for j in range(rank):
                by_power += real(conj(gradient[k, j]) * rows[k, j])
        put_back(gradients, first, gradient)
        store(values, (first,), log(trace))
        store(scales, (first,), absolute(by_power))
    return values, gradients, scales


@kernel("Z3 Z3 Z3 Z3 Z3 B0")
def logs_after(
    channel: HostArray,
    error: HostArray,
    left: HostArray,
    right: HostArray,
    factors: HostArray,
    pooled: bool,
) -> HostArray:
    """Here the lanes run along the ports."""
    (count, users, rank), (_, options, ports) = channel.shape, factors.shape
    logs, skipped = np.empty((count, options, 1 if pooled else users, ports)), right.shape[1] - rank
    u, v = lane_matrix(1, users, channel), lane_matrix(1, users, channel)
    cross, spread = lane_matrix(1, users, channel), lane_matrix(3, users, logs)
    back = lane_matrix(1, rank, channel)
    for n in range(count):
        for m in range(0, ports, width(channel)):
            own = free = zeros(logs)
            for j in range(rank):
                back[0, j] = conj(load(right, (n, skipped + j, m)))
                free += abs2(back[0, j])
            for k in range(users):
                entry = zeros(channel)
                for j in range(rank):
                    entry = add_product(entry, channel[n, k, j], back[0, j])
                u[0, k], v[0, k] = load(left, (n, k, m)), entry
            mixed = zeros(channel)
            for k in range(users):
                p = q = zeros(channel)
                for i in range(users):
                    p = add_product(p, error[n, k, i], u[0, i])
                    q = add_product(q, error[n, k, i], v[0, i])
                own += real(conj(u[0, k]) * p)
                free -= real(conj(v[0, k]) * q)
                mixed = add_product(mixed, conj(u[0, k]), q)
                cross[0, k], spread[0, k], spread[1, k] = p * conj(q), abs2(p), abs2(q)
            free = maximum(free, 0.0)
            for k in range(users):
                spread[2, k] = own * spread[1, k] - free * spread[0, k]
            for option in range(options):
                factor = load(factors, (n, option, m))
                z, size = 1 + conj(factor) * mixed, abs2(factor)
                scale = 1 / maximum(size * own * free + abs2(z), TINY)
                turn, trace = factor * z * (-2 * scale), zeros(logs)
                for k in range(users):
                    change = size * scale * spread[2, k] + real(turn * cross[0, k])
                    after = maximum(change + error[n, k, k].real, TINY)
                    trace += after
                    if not pooled:
                        store(logs, (n, option, k, m), log(after))
                if pooled:
                    store(logs, (n, option, 0, m), log(trace))
    return logs
