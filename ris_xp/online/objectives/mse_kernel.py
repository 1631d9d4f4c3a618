"""These are the compiled forms of the primitives of `mse`.

H is a sample's channel, with K = `users` rows and `rank` columns, and E = (I + H Hᴴ)⁻¹ is its error
matrix. These matrices are small, so each lane takes those of one sample.
"""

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
    """Copy the matrices of the samples from `first` on into a lane matrix, one in each lane."""
    for i in range(matrices.shape[1]):
        for j in range(matrices.shape[2]):
            target[i, j] = load_down(matrices, (first, i, j))


@part
def put_back(matrices: Any, first: int, source: Any) -> None:
    """Copy a lane matrix to the samples from `first` on. This reverses `bring`."""
    for i in range(matrices.shape[1]):
        for j in range(matrices.shape[2]):
            store_down(matrices, (first, i, j), source[i, j])


@part
def find_error(rows: Any, users: int, rank: int, error: Any) -> None:
    """Write E = (I + H Hᴴ)⁻¹ into `error`, where `rows` holds H.

    It takes Gauss-Jordan steps, since a positive definite matrix needs no pivoting. The I grows
    where rounding would swallow it, as in `arrays.gram.shifted_gram`.
    """
    for i in range(users):
        for k in range(i + 1):
            entry = rows[i, 0] * conj(rows[k, 0])
            for j in range(1, rank):
                entry = add_product(entry, rows[i, j], conj(rows[k, j]))
            error[i, k] = entry
            error[k, i] = conj(entry)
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
    error: Any, slopes: Any, rows: Any, users: int, rank: int, column: Any, gradient: Any
) -> None:
    """Write G = E diag(slopes) E H into `gradient`, where slopes[0, k] = −∂f/∂E_kk.

    `rows` holds H, and `column` is room for K lanes.
    """
    for j in range(rank):
        for i in range(users):
            entry = error[i, 0] * rows[0, j]
            for k in range(1, users):
                entry = add_product(entry, error[i, k], rows[k, j])
            column[0, i] = entry * slopes[0, i]
        for i in range(users):
            entry = error[i, 0] * column[0, 0]
            for k in range(1, users):
                entry = add_product(entry, error[i, k], column[0, k])
            gradient[i, j] = entry


@kernel("Z3")
def error_matrix(channel: HostArray) -> HostArray:
    """Return E for each sample."""
    count, users, rank = channel.shape
    errors = np.empty((count, users, users), channel.dtype)
    rows = lane_matrix(users, rank, channel)
    error = lane_matrix(users, users, channel)
    for first in range(0, count, width(channel)):
        bring(channel, first, rows)
        find_error(rows, users, rank, error)
        put_back(errors, first, error)
    return errors


@kernel("Z3")
def error_slope(channel: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """Return log tr E, its gradient, and the size of its slope in the logarithm of the power."""
    count, users, rank = channel.shape
    values = np.empty(count)
    gradients = np.empty_like(channel)
    scales = np.empty(count)
    rows = lane_matrix(users, rank, channel)
    gradient = lane_matrix(users, rank, channel)
    error = lane_matrix(users, users, channel)
    column = lane_matrix(1, users, channel)
    slopes = lane_matrix(1, users, values)
    for first in range(0, count, width(channel)):
        bring(channel, first, rows)
        find_error(rows, users, rank, error)
        trace = by_power = zeros(values)
        for k in range(users):
            trace += real(error[k, k])
        for k in range(users):
            slopes[0, k] = -1 / trace
        find_gradient(error, slopes, rows, users, rank, column, gradient)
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
    """Return log E_kk after each change of one load, or log tr E if `pooled`.

    A change adds κ u rᵀ to H, where κ is its factor and u and r are the port's columns of `left`
    and `right`. With v = H r̄, p = E u and q = E v, Woodbury's identity gives the new diagonal of
    E. Here the lanes run along the ports m.
    """
    count, users, rank = channel.shape
    _, options, ports = factors.shape
    logs = np.empty((count, options, 1 if pooled else users, ports))
    skipped = right.shape[1] - rank
    u = lane_matrix(1, users, channel)
    v = lane_matrix(1, users, channel)
    cross = lane_matrix(1, users, channel)
    spread = lane_matrix(3, users, logs)
    r_conjugate = lane_matrix(1, rank, channel)
    # For each user, `cross` holds p q̄. The rows of `spread` hold |p|², |q|² and a mix of both.
    for sample in range(count):
        for m in range(0, ports, width(channel)):
            u_error_u = unexplained = zeros(logs)
            for j in range(rank):
                r_conjugate[0, j] = conj(load(right, (sample, skipped + j, m)))
                unexplained += abs2(r_conjugate[0, j])
            for k in range(users):
                entry = zeros(channel)
                for j in range(rank):
                    entry = add_product(entry, channel[sample, k, j], r_conjugate[0, j])
                u[0, k] = load(left, (sample, k, m))
                v[0, k] = entry
            u_error_v = zeros(channel)
            for k in range(users):
                p = q = zeros(channel)
                for i in range(users):
                    p = add_product(p, error[sample, k, i], u[0, i])
                    q = add_product(q, error[sample, k, i], v[0, i])
                u_error_u += real(conj(u[0, k]) * p)
                unexplained -= real(conj(v[0, k]) * q)
                u_error_v = add_product(u_error_v, conj(u[0, k]), q)
                cross[0, k] = p * conj(q)
                spread[0, k] = abs2(p)
                spread[1, k] = abs2(q)
            unexplained = maximum(unexplained, 0.0)
            for k in range(users):
                spread[2, k] = u_error_u * spread[1, k] - unexplained * spread[0, k]

            # Only the rest depends on the change's factor.
            for option in range(options):
                factor = load(factors, (sample, option, m))
                z = 1 + conj(factor) * u_error_v
                factor_squared = abs2(factor)
                scale = 1 / maximum(factor_squared * u_error_u * unexplained + abs2(z), TINY)
                turn = factor * z * (-2 * scale)
                trace = zeros(logs)
                for k in range(users):
                    change = factor_squared * scale * spread[2, k] + real(turn * cross[0, k])
                    after = maximum(change + error[sample, k, k].real, TINY)
                    trace += after
                    if not pooled:
                        store(logs, (sample, option, k, m), log(after))
                if pooled:
                    store(logs, (sample, option, 0, m), log(trace))
    return logs
