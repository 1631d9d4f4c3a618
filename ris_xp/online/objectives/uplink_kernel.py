"""These are the compiled forms of the primitives of `uplink`, with one sample in each lane.

The auxiliary variables are the logarithms of the K users' powers, up to a constant. E is the error
matrix of `mse_kernel`, for the channel whose rows are scaled by the roots of those powers.
"""

from typing import Any

import numpy as np

from ris_xp.arrays.linalg import TINY
from ris_xp.arrays.place import HostArray
from ris_xp.compiled.functions import log
from ris_xp.compiled.jit import kernel, part
from ris_xp.compiled.lanes import absolute, conj, exp, maximum, real, sqrt
from ris_xp.compiled.memory import lane_matrix, load_down, store, store_down, width, zeros
from ris_xp.online.objectives.mse_kernel import bring, find_error, find_gradient, put_back


@part
def _bring_uplink(channel: Any, auxiliary: Any, first: int, powers: Any, uplink: Any) -> None:
    """Fill `powers`, which sum to K, and the scaled channel `uplink`, from sample `first` on."""
    _, users, rank = channel.shape
    largest = load_down(auxiliary, (first, 0))
    all_powers = zeros(auxiliary)
    for k in range(1, users):
        largest = maximum(largest, load_down(auxiliary, (first, k)))
    for k in range(users):
        powers[0, k] = exp(load_down(auxiliary, (first, k)) - largest)
        all_powers += powers[0, k]
    bring(channel, first, uplink)
    for k in range(users):
        powers[0, k] *= users / all_powers
        root = sqrt(powers[0, k])
        for j in range(rank):
            uplink[k, j] *= root


@kernel("Z3 D2")
def uplink_rates(channel: HostArray, auxiliary: HostArray) -> HostArray:
    """Return each user's rate, −log E_kk."""
    count, users, rank = channel.shape
    rates = np.empty_like(auxiliary)
    powers = lane_matrix(1, users, auxiliary)
    uplink = lane_matrix(users, rank, channel)
    error = lane_matrix(users, users, channel)
    for first in range(0, count, width(channel)):
        _bring_uplink(channel, auxiliary, first, powers, uplink)
        find_error(uplink, users, rank, error)
        for k in range(users):
            store_down(rates, (first, k), -1 * log(maximum(real(error[k, k]), TINY)))
    return rates


@kernel("Z3 D2 D2")
def rate_slope(
    channel: HostArray, auxiliary: HostArray, weights: HostArray
) -> tuple[HostArray, ...]:
    """Return the fields of the `Slope` of Σ w_k log E_kk, where w is `weights`."""
    count, users, rank = channel.shape
    values = np.empty(count)
    gradients = np.empty_like(channel)
    scales = np.empty(count)
    by_auxiliary = np.empty_like(auxiliary)
    curvatures = np.empty_like(auxiliary)
    uplink = lane_matrix(users, rank, channel)
    gradient = lane_matrix(users, rank, channel)
    error = lane_matrix(users, users, channel)
    column = lane_matrix(1, users, channel)
    powers = lane_matrix(1, users, auxiliary)
    slopes = lane_matrix(1, users, auxiliary)
    by_power = lane_matrix(1, users, auxiliary)
    for first in range(0, count, width(channel)):
        _bring_uplink(channel, auxiliary, first, powers, uplink)
        value = by_total_power = zeros(auxiliary)
        find_error(uplink, users, rank, error)
        for k in range(users):
            user_error = absolute(real(error[k, k])) + TINY
            weight = load_down(weights, (first, k))  # A single row would serve all samples.
            value += weight * log(user_error)
            slopes[0, k] = -1 * weight / user_error
        find_gradient(error, slopes, uplink, users, rank, column, gradient)
        for k in range(users):
            root = sqrt(powers[0, k])
            by_power[0, k] = zeros(auxiliary)
            for j in range(rank):
                by_power[0, k] += real(conj(gradient[k, j]) * uplink[k, j])
                gradient[k, j] *= root
            by_total_power += by_power[0, k]
        for k in range(users):
            price = powers[0, k] * by_total_power / users
            store_down(by_auxiliary, (first, k), by_power[0, k] - price)
            store_down(curvatures, (first, k), maximum(absolute(by_power[0, k]), absolute(price)))
        put_back(gradients, first, gradient)
        store(values, (first,), value)
        store(scales, (first,), absolute(by_total_power))
    return values, gradients, by_auxiliary, curvatures, scales
