"""Objectives that serve every user: other functions of the same uplink rates as the sum rate.

A user with no path cannot be served, and is left out, as is one of weight 0.
"""

import math
from abc import abstractmethod

from ris_xp.arrays.fused import energy
from ris_xp.arrays.gradients import untracked
from ris_xp.arrays.linalg import (
    TINY,
    abs2,
    adjoint,
    at_least,
    at_most,
    diagonal,
    plus_identity,
    solve,
)
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.objectives.base import Changes, Slope
from ris_xp.online.objectives.mse import error_matrix
from ris_xp.online.objectives.uplink import Uplink, powers_of, rate_slope, uplink_of, uplink_rates
from ris_xp.online.solution import at_power, heard_by_users, log_det_rates

_LEAST_RATE = 1e-14  # nats. Rounding hides any smaller one.
# Of the soft minimum. The phases that are best for it lose about 0.1% of the least rate. A sharper
# one makes the search stall, above all between a cell's states.
_SHARPNESS = 12.0
_BALANCING_STEPS, _FINISHING_STEPS = 12, 3  # of Newton's method
_LONGEST_STEP = 3.0  # nepers of power
_SWITCHED_OFF = 80.0  # nepers of power


class _Fair(Uplink):
    """f is minus the logarithm of a mean of the users' rates."""

    is_exacting = True
    _stiffness: float
    """The second derivative of f in a log rate, over its first."""

    @abstractmethod
    def _of_logs(self, logs: Array, weights: Array) -> tuple[Array, Array]:
        """f (...), and the shares −∂f/∂log r (..., users), from the log rates and their weights."""

    def _by_user(self, array: Array) -> Array:
        """The sums over each user's streams, along the last axis."""
        if self._antennas == 1:
            return array
        xp = self.place.xp
        return xp.sum(xp.reshape(array, (*array.shape[:-1], -1, self._antennas)), axis=-1)

    def _by_stream(self, array: Array) -> Array:
        return array if self._antennas == 1 else self.place.xp.repeat(array, self._antennas, axis=1)

    def _counted(self, channel: Array) -> Array:
        """(Q, users) the weights, with 0 for a user that nothing reaches."""
        return self.place.xp.where(self._by_user(energy(channel)) > 0, self._weights, 0.0)

    def _rates(self, channel: Array, own: Array) -> Array:
        return at_least(self._by_user(uplink_rates(self.place, channel, own)), _LEAST_RATE)

    def start(self, draws: Array, *, plain: bool) -> Array:
        """There is one best set of powers, so every start takes the same."""
        return super().start(draws, plain=True)

    def value(self, channel: Array, own: Array) -> Array:
        logs = self.place.xp.log(self._rates(channel, own))
        return self._of_logs(logs, self._counted(channel))[0]

    def values_after(self, channel: Array, own: Array, changes: Changes) -> Array:
        rates = at_least(self._by_user(-self._logs_after(channel, own, changes).mT), _LEAST_RATE)
        return self._of_logs(self.place.xp.log(rates), self._counted(channel)[:, None, None, :])[0]

    def slope(self, channel: Array, own: Array) -> Slope:
        xp, rates = self.place.xp, self._rates(channel, own)
        value, shares = self._of_logs(xp.log(rates), self._counted(channel))
        slope = Slope(*rate_slope(self.place, channel, own, self._by_stream(shares / rates)))
        stiffer = 1 + self._stiffness / (1 + rates)  # A log rate follows its log power about so.
        return slope._replace(
            value=value, own_curvature=slope.own_curvature * self._by_stream(stiffer)
        )


class ProportionalFair(_Fair):
    """f = −Σ w_k log r_k"""

    _stiffness = 0.0

    @staticmethod
    def worth(rates: Array, weights: Array) -> Array:
        """The weighted geometric mean."""
        xp = namespace(rates)
        logs, total = xp.log(at_least(rates, TINY)), xp.sum(weights, axis=1)
        mean = xp.exp(xp.sum(weights * logs, axis=1) / at_least(total, TINY))
        return xp.where((total > 0) & xp.all((rates > 0) | (weights == 0), axis=1), mean, 0.0)

    def _of_logs(self, logs: Array, weights: Array) -> tuple[Array, Array]:
        return -self.place.xp.sum(weights * logs, axis=-1), weights


class MaxMin(_Fair):
    """A soft minimum of r_k / w_k guides the search. The precoder then makes them exactly equal."""

    _stiffness = _SHARPNESS

    @staticmethod
    def worth(rates: Array, weights: Array) -> Array:
        """The least r_k / w_k."""
        xp, counts = namespace(rates), weights > 0
        each = xp.where(counts, rates / xp.where(counts, weights, 1.0), math.inf)
        return xp.where(xp.any(counts, axis=1), xp.min(each, axis=1), 0.0)

    def _of_logs(self, logs: Array, weights: Array) -> tuple[Array, Array]:
        xp = self.place.xp
        needs = xp.log(at_least(weights, TINY)) - logs
        needs = xp.where(weights > 0, needs, -_SWITCHED_OFF)
        most = xp.max(needs, axis=-1, keepdims=True)
        shares = xp.exp(_SHARPNESS * (needs - most))
        total = xp.sum(shares, axis=-1, keepdims=True)
        value = most + xp.log(total) / _SHARPNESS
        return value[..., 0], xp.where(weights > 0, shares / total, 0.0)

    def _newton_step(self, rates: Array, by_power: Array, powers: Array, weights: Array) -> Array:
        """Changes of each stream's log power that bring all r_k / w_k to one level, at equal power.

        `by_power` (Q, users, K) is the derivative of the users' rates in those log powers.
        """
        place, xp, counts = self.place, self.place.xp, weights > 0
        rates, eye = at_least(rates, _LEAST_RATE), place.eye(weights.shape[1], rates.dtype)
        # The noise keeps this regular, but at a high SNR only just.
        slopes = self._by_user(by_power) / rates[..., None] + 1e-9 * eye
        slopes = xp.where(counts[..., None], slopes, eye)
        surplus = xp.where(counts, xp.log(rates / at_least(weights, TINY)), 0.0)
        both = solve(slopes, xp.stack([xp.astype(counts, rates.dtype), surplus], axis=2))
        spent = xp.sum(self._by_user(powers)[..., None] * both, axis=1, keepdims=True)
        step = both[..., 0] * spent[..., 1] / at_least(spent[..., 0], TINY) - both[..., 1]
        return self._by_stream(at_least(at_most(step, _LONGEST_STEP), -_LONGEST_STEP))

    def precoder(self, channel: Array, own: Array) -> Array:
        xp, weights = self.place.xp, self._counted(untracked(channel))
        top = xp.max(own, axis=1, keepdims=True)
        own = xp.where(self._by_stream(weights) > 0, own, top - _SWITCHED_OFF)
        for _ in range(_BALANCING_STEPS):
            error = error_matrix(self.place, uplink_of(channel, own))
            errors = at_least(xp.real(diagonal(error)), TINY)
            by_power = self.place.eye(own.shape[1], own.dtype) - abs2(error) / errors[..., None]
            rates, by_power = self._by_user(-xp.log(errors)), self._by_user(by_power.mT).mT
            own = own + self._newton_step(rates, by_power, powers_of(own)[0], weights)
        return super().precoder(channel, own)

    def finished(self, channel: Array, beams: Array) -> Array:
        """A log-det rate is a little above its streams' unless the filters are the very best."""
        xp, weights, rows = self.place.xp, self._counted(untracked(channel)), channel.shape[1]
        for _ in range(_FINISHING_STEPS):
            beams = at_power(beams, rows)
            through = channel @ beams
            all_heard, leaks = (
                xp.real(xp.sum(xp.conj(x) * solve(plus_identity(x @ adjoint(x)), x), axis=2))
                for x in heard_by_users(through, self._antennas)
            )
            rates = log_det_rates(through, self._antennas) * math.log(2)
            step = self._newton_step(rates, all_heard - leaks, energy(beams.mT), weights)
            beams = beams * xp.exp(step / 2)[:, None, :]
        return beams
