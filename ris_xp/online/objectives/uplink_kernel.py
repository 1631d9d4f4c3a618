"""The primitives of `uplink`, with a sample in each lane."""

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
    _, users, rank = channel.shape
    top, all_powers = load_down(auxiliary, (first, 0)), zeros(auxiliary)
    for k in range(1, users):
        top = maximum(top, load_down(auxiliary, (first, k)))
    for k in range(users):
        powers[0, k] = exp(load_down(auxiliary, (first, k)) - top)
        all_powers += powers[0, k]
    bring(channel, first, uplink)
    for k in range(users):
        powers[0, k] *= users / all_powers
        root = sqrt(powers[0, k])
        for j in range(rank):
            uplink[k, j] *= root


@kernel("Z3 D2")
def uplink_rates(channel: HostArray, auxiliary: HostArray) -> HostArray:
    count, users, rank = channel.shape
    rates, powers = np.empty_like(auxiliary), lane_matrix(1, users, auxiliary)
    uplink, error = lane_matrix(users, rank, channel), lane_matrix(users, users, channel)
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
    count, users, rank = channel.shape
    values, gradients, scales = np.empty(count), np.empty_like(channel), np.empty(count)
    by_auxiliary, curvatures = np.empty_like(auxiliary), np.empty_like(auxiliary)
    uplink, gradient = lane_matrix(users, rank, channel), lane_matrix(users, rank, channel)
    error, column = lane_matrix(users, users, channel), lane_matrix(1, users, channel)
    powers, rates, by_power = (
        lane_matrix(1, users, auxiliary),
        lane_matrix(1, users, auxiliary),
        lane_matrix(1, users, auxiliary),
    )
    for first in range(0, count, width(channel)):
        _bring_uplink(channel, auxiliary, first, powers, uplink)
        value = by_all = zeros(auxiliary)
        find_error(uplink, users, rank, error)
        for k in range(users):
            left = absolute(real(error[k, k])) + TINY
            weight = load_down(weights, (first, k))  # One row serves all samples.
            value += weight * log(left)
            rates[0, k] = -1 * weight / left
        find_gradient(error, rates, uplink, users, rank, column, gradient)
        for k in range(users):
            root, by_power[0, k] = sqrt(powers[0, k]), zeros(auxiliary)
            for j in range(rank):
                by_power[0, k] += real(conj(gradient[k, j]) * uplink[k, j])
                gradient[k, j] *= root
            by_all += by_power[0, k]
        for k in range(users):
            price = powers[0, k] * by_all / users
            store_down(by_auxiliary, (first, k), by_power[0, k] - price)
            store_down(curvatures, (first, k), maximum(absolute(by_power[0, k]), absolute(price)))
        put_back(gradients, first, gradient)
        store(values, (first,), value)
        store(scales, (first,), absolute(by_all))
    return values, gradients, by_auxiliary, curvatures, scales
