"""What `beamform` returns, and how it is scored."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ris_xp.arrays.linalg import abs2, diagonal, energy
from ris_xp.arrays.place import Array, Place


class Score(NamedTuple):
    precoder: Array
    receive_gain: Array
    mse: Array
    user_rates: Array
    mse_rate: Array


def score(channel: Array, beams: Array, power: float, noise: float) -> Score:
    """Scale `beams` (Q, N, K) to the power, and rate them on `channel` (Q, K, N) by definition."""
    place, (count, antennas, users) = Place.of(beams), beams.shape
    xp, eye = place.xp, place.eye(users, place.real)
    size = energy(xp.reshape(beams, (count, 1, 1, -1)))
    # Where nothing gets through, every precoder is as good as any other.
    beams = xp.where(size > 0, beams, xp.ones_like(beams))
    precoder = beams * xp.sqrt(power / xp.where(size > 0, size, float(antennas * users)))
    through = channel @ precoder / math.sqrt(noise)
    gains = abs2(through)
    sinr = diagonal(gains) / (xp.sum(gains * (1 - eye), axis=2) + 1)
    gain = xp.sum(xp.real(diagonal(through)), axis=1) / (xp.sum(gains, axis=(1, 2)) + users)
    errors = energy(gain[:, None, None] * through - eye) + gain[:, None] ** 2  # (14)
    return Score(
        precoder=precoder,
        receive_gain=gain / math.sqrt(noise),
        mse=xp.sum(errors, axis=1),
        user_rates=xp.log1p(sinr) / math.log(2),
        mse_rate=-xp.sum(xp.log2(errors), axis=1),  # (13)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Phases and precoders for Q samples, on the device where they were found.

    Every figure is computed from the returned phases and precoder. Rates are in bit/s/Hz.

    Attributes:
        phases: (Q, M) radians, from 0 to 2π.
        precoder: (Q, N, K) in √mW. Its squared norm is the transmit power.
        receive_gain: (Q,) the ρ that all users share, in 1/√mW.
        mse: (Q,) the total of (14).
        user_rates: (Q, K) from each user's SINR.
        sum_rate: (Q,) their sum.
        weighted_rate: (Q,) their sum with the weights, which are 1 by default.
        mse_rate: (Q,) the paper's (13), a lower bound on `sum_rate`.
        converged: (Q,) False where the search ran out of iterations.
        iterations: (Q,) of the last run of the start that won.
    """

    phases: Array
    precoder: Array
    receive_gain: Array
    mse: Array
    user_rates: Array
    mse_rate: Array
    sum_rate: Array
    weighted_rate: Array
    converged: Array
    iterations: Array
    _peak_gain: Callable[[], Array]

    @cached_property
    def peak_gain(self) -> Array:
        """(Q,) ‖Φ‖₂. Above 1 the surface amplifies. Unless Φ is unitary, this costs O(Q M³)."""
        return self._peak_gain()

    def __repr__(self) -> str:
        mean = float(Place.of(self.mse).xp.mean(self.sum_rate))
        return f"Solution({self.mse.shape[0]} samples, mean sum_rate {mean:.4g} bit/s/Hz)"
