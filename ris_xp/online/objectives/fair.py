"""Objectives that serve every user: other functions of the same uplink rates as the sum rate.

They judge by each user's mean rate over the channels that share a setting. A user whose links have
no path cannot be served, and is left out, as is one of weight 0. Whether a user counts must not
depend on the loads, so a start marks it in the own variables, by an unreachably low log power.
"""

import math
from abc import abstractmethod
from collections.abc import Callable

from ris_xp.arrays.fused import energy
from ris_xp.arrays.gradients import untracked
from ris_xp.arrays.linalg import (
    TINY,
    abs2,
    adjoint,
    at_least,
    choose_all,
    diagonal,
    plus_identity,
    solve,
)
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.samples import mean_over
from ris_xp.online.objectives.base import Changes, RateNames, Slope
from ris_xp.online.objectives.mse import error_matrix
from ris_xp.online.objectives.swaps import SWITCHED_OFF, is_served, swaps
from ris_xp.online.objectives.uplink import Uplink, powers_of, rate_slope, uplink_of, uplink_rates
from ris_xp.online.solution import at_power, heard_by_users, log_det_rates

_LEAST_RATE = 1e-14  # nats. Rounding hides any smaller one.
# Of the soft minimum. The phases that are best for it lose about 0.1% of the least rate. A sharper
# one makes the search stall, above all between a cell's states.
_SHARPNESS = 12.0
_BALANCING_STEPS, _FINISHING_STEPS = 12, 4  # of Newton's method
_LONGEST_STEP = 3.0  # nepers of power
_SHORTEST_STEP = 1e-5  # Likewise. The error after it is about its square.
_SILENT = 80.0  # nepers of power below the strongest stream
_NO_PATH = -1e4  # The log power that marks a stream whose user has no path.
_ROUNDING = 1e-9  # of a rate
_MOST_FAVOURED = 4  # users that each get a start in which they have the most streams

RatesAt = Callable[[Array], tuple[Array, Array, Array]]
"""Maps changes (Q, K) of the streams' log powers to the users' rates (Q, users), their derivatives
(Q, users, K) in those log powers, and the powers (Q, K)."""


class _Fair(Uplink):
    """f is minus the logarithm of a mean of the users' rates."""

    is_exacting = True
    is_fair = True
    _stiffness: float
    """The second derivative of f in a log rate, over its first."""

    def __init__(
        self, weights: Array, antennas: int, place: Place, channels_per_setting: int = 1
    ) -> None:
        super().__init__(weights, antennas, place)
        self.channels_per_setting = channels_per_setting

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

    def _each_view(self, array: Array) -> Array:
        return (
            array
            if self.channels_per_setting == 1
            else self.place.xp.repeat(array, self.channels_per_setting, axis=0)
        )

    def _in_any_view(self, of_streams: Array) -> Array:
        """Say for each setting which users have a stream for which the mask (Q T, K) holds."""
        xp = self.place.xp
        shape = (-1, self.channels_per_setting, self._weights.shape[0], self._antennas)
        return xp.any(xp.reshape(of_streams, shape), axis=(1, 3))

    def _counted(self, auxiliary: Array) -> Array:
        """Give each setting's weights (Q, users), with 0 for a user who has no path."""
        return self.place.xp.where(self._in_any_view(auxiliary > _NO_PATH / 2), self._weights, 0.0)

    def _mean_rates(self, of_streams: Array) -> Array:
        """Turn the streams' rates (Q T, ..., K) into the users' mean rates (Q, ..., users)."""
        return at_least(
            mean_over(self.channels_per_setting, self._by_user(of_streams)), _LEAST_RATE
        )

    def start(self, draws: Array, *, plain: bool) -> Array:
        """Where each user has just one stream, there is one best set of powers."""
        return super().start(draws, plain=plain or self._antennas == 1)

    def among(self, reached: Callable[[], Array], auxiliary: Array) -> Array:
        return self.place.xp.where(self._by_stream(reached()), auxiliary, _NO_PATH)

    def other_starts(self, auxiliary: Array) -> list[Array]:
        """Give each user only its strongest stream, which is its last, or one user a second."""
        if self._antennas == 1:
            return []
        xp = self.place.xp
        streams = self.place.arange(auxiliary.shape[1])
        strongest = streams % self._antennas == self._antennas - 1
        favoured = range(min(self._weights.shape[0], _MOST_FAVOURED))
        seconds = [streams == (user + 1) * self._antennas - 2 for user in favoured]
        choices = [strongest, *(strongest | second for second in seconds)]
        return [xp.where(served, auxiliary, auxiliary - SWITCHED_OFF) for served in choices]

    def escapes(self, channel: Array, auxiliary: Array) -> list[tuple[Array, Array]]:
        """Share the streams out anew. No user gives up its only one."""
        if self._antennas == 1 and self.channels_per_setting == 1:
            return []
        xp = self.place.xp
        of_streams = uplink_rates(self.place, channel, auxiliary)
        rates = self._mean_rates(of_streams)
        value, shares = self._of_logs(xp.log(rates), self._counted(auxiliary))
        weights = self._each_view(self._by_stream(shares / rates))
        parts = of_streams / self._each_view(self._by_stream(rates))
        served = is_served(xp.where(weights > 0, parts, 0.0))
        counts = self.channels_per_setting * mean_over(
            self.channels_per_setting, self._by_user(xp.astype(served, auxiliary.dtype))
        )
        may_leave = served & self._each_view(self._by_stream(counts > 1.5))

        def cost_of(other: Array) -> Array:
            return self.value(channel, other) - self._each_view(value)

        jumps = swaps(channel, auxiliary, weights, weights * of_streams, served, may_leave, cost_of)
        if self.channels_per_setting == 1:
            return jumps

        def in_best_view(jump: Array, cost: Array) -> tuple[Array, Array]:
            """The same jump in every view would overshoot, as all favour the same user."""
            gain = xp.sum(weights * (uplink_rates(self.place, channel, jump) - of_streams), axis=1)
            gain = xp.reshape(
                xp.where(cost < math.inf, gain, -math.inf), (-1, self.channels_per_setting)
            )
            is_best = self.place.arange(self.channels_per_setting) == xp.argmax(
                gain, axis=1, keepdims=True
            )
            is_best = xp.reshape(is_best, (-1,)) & (cost < math.inf)
            return jump, xp.where(is_best, xp.zeros_like(cost), math.inf)

        return [in_best_view(*jump) for jump in jumps]

    def value(self, channel: Array, auxiliary: Array) -> Array:
        rates = self._mean_rates(uplink_rates(self.place, channel, auxiliary))
        return self._each_view(self._of_logs(self.place.xp.log(rates), self._counted(auxiliary))[0])

    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        rates = self._mean_rates(-self._logs_after(channel, auxiliary, changes).mT)
        weights = self._counted(auxiliary)[:, None, None, :]
        return self._each_view(self._of_logs(self.place.xp.log(rates), weights)[0])

    def slope(self, channel: Array, auxiliary: Array) -> Slope:
        rates = self._mean_rates(uplink_rates(self.place, channel, auxiliary))
        value, shares = self._of_logs(self.place.xp.log(rates), self._counted(auxiliary))
        weights = self._each_view(self._by_stream(shares / rates))
        slope = Slope(*rate_slope(self.place, channel, auxiliary, weights))
        # A log rate follows its log power about so, and one view has only its share in the mean.
        stiffer = 1 + self._stiffness / (self.channels_per_setting * (1 + rates))
        curvature = slope.auxiliary_curvature * self._each_view(self._by_stream(stiffer))
        return slope._replace(value=self._each_view(value), auxiliary_curvature=curvature)


class ProportionalFair(_Fair):
    """f = −Σ w_k log r_k"""

    rate_names = RateNames("geometric_mean_rate", "weighted_geometric_mean_rate")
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

    rate_names = RateNames("least_rate", "least_weighted_rate")
    _stiffness = _SHARPNESS

    def __init__(
        self, weights: Array, antennas: int, place: Place, channels_per_setting: int = 1
    ) -> None:
        super().__init__(weights, antennas, place, channels_per_setting)
        self.has_exact_precoder = antennas == 1 and channels_per_setting == 1

    @staticmethod
    def worth(rates: Array, weights: Array) -> Array:
        """The least r_k / w_k."""
        xp, counts = namespace(rates), weights > 0
        each = xp.where(counts, rates / xp.where(counts, weights, 1.0), math.inf)
        return xp.where(xp.any(counts, axis=1), xp.min(each, axis=1), 0.0)

    def _of_logs(self, logs: Array, weights: Array) -> tuple[Array, Array]:
        xp = self.place.xp
        needs = xp.log(at_least(weights, TINY)) - logs
        needs = xp.where(weights > 0, needs, -_SILENT)
        most = xp.max(needs, axis=-1, keepdims=True)
        shares = xp.exp(_SHARPNESS * (needs - most))
        total = xp.sum(shares, axis=-1, keepdims=True)
        value = most + xp.log(total) / _SHARPNESS
        return value[..., 0], xp.where(weights > 0, shares / total, 0.0)

    def _newton_step(self, rates: Array, by_power: Array, powers: Array, weights: Array) -> Array:
        """Find changes (Q, users) of the log powers that bring all r_k / w_k to one level.

        A user's change is the same in all its streams and views, and each view keeps its total
        power. `rates` are the means, and the next two arguments are those of a `RatesAt`.
        """
        xp = self.place.xp
        counts = weights > 0
        eye = self.place.eye(weights.shape[1], rates.dtype)
        spent = self._by_user(powers) / xp.sum(powers, axis=1, keepdims=True)
        slopes = self._by_user(by_power)
        slopes = slopes - xp.sum(slopes, axis=2, keepdims=True) * spent[:, None, :]
        slopes = mean_over(self.channels_per_setting, slopes) / rates[..., None]
        # A change that all users share does nothing, so it is free to stand for the level.
        mean = xp.astype(counts, rates.dtype)
        mean = mean / at_least(xp.sum(mean, axis=1, keepdims=True), 1.0)
        slopes = xp.where(counts[..., None], slopes + mean[:, None, :] + 1e-9 * eye, eye)
        surplus = xp.log(rates / xp.where(counts, weights, 1.0))
        surplus = xp.where(counts, surplus - xp.sum(mean * surplus, axis=1, keepdims=True), 0.0)
        step = -solve(slopes, surplus[..., None])[..., 0]
        longest = xp.max(xp.abs(untracked(step)), axis=1, keepdims=True)
        return step / at_least(longest / _LONGEST_STEP, 1.0)

    def _balanced(self, rates_at: RatesAt, weights: Array, steps: int) -> Array:
        """Find the changes (Q T, K) of the log powers that make all r_k / w_k equal.

        That may be out of reach, as where each tone serves one user. So a step that lowers the
        least of them is taken back and shortened.
        """
        xp = self.place.xp

        def tried(change: Array) -> tuple[Array, Array, Array]:
            rates, by_power, powers = rates_at(self._each_view(self._by_stream(change)))
            rates = at_least(mean_over(self.channels_per_setting, rates), _LEAST_RATE)
            step = self._newton_step(rates, by_power, powers, weights)
            return change, step, self.worth(untracked(rates), weights)

        change, step, least = tried(xp.zeros_like(weights))
        for _ in range(steps):
            is_last = float(xp.max(xp.abs(untracked(step)))) < _SHORTEST_STEP
            trial = tried(change + step)
            gains = trial[2] >= least * (1 - _ROUNDING)
            change, step, least = choose_all(gains, trial, (change, step / 3, least))
            if is_last:
                break
        return self._each_view(self._by_stream(change))

    def _servable(self, channel: Array, auxiliary: Array) -> Array:
        """Give the weights (Q, users), with 0 also for a user whom these loads cut off."""
        heard = self._in_any_view(energy(untracked(channel)) > 0)
        return self.place.xp.where(heard, self._counted(auxiliary), 0.0)

    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        xp = self.place.xp
        weights = self._servable(channel, auxiliary)
        silent = xp.max(auxiliary, axis=1, keepdims=True) - _SILENT
        auxiliary = xp.where(self._each_view(self._by_stream(weights)) > 0, auxiliary, silent)
        auxiliary = xp.maximum(auxiliary, silent)  # The root of 0 has no derivative.
        eye = self.place.eye(auxiliary.shape[1], auxiliary.dtype)

        def rates_at(change: Array) -> tuple[Array, Array, Array]:
            error = error_matrix(self.place, uplink_of(channel, auxiliary + change))
            errors = at_least(xp.real(diagonal(error)), TINY)
            by_power = self._by_user((eye - abs2(error) / errors[..., None]).mT).mT
            return self._by_user(-xp.log(errors)), by_power, powers_of(auxiliary + change)[0]

        return super().precoder(
            channel, auxiliary + self._balanced(rates_at, weights, _BALANCING_STEPS)
        )

    def finished(self, channel: Array, auxiliary: Array, beams: Array) -> Array:
        """A log-det rate is a little above its streams' unless the filters are the very best."""
        xp = self.place.xp

        def changed(change: Array) -> Array:
            return at_power(beams * xp.exp(change / 2)[:, None, :], channel.shape[1])

        def rates_at(change: Array) -> tuple[Array, Array, Array]:
            scaled = changed(change)
            through = channel @ scaled
            all_heard, leaks = (
                xp.real(xp.sum(xp.conj(x) * solve(plus_identity(x @ adjoint(x)), x), axis=2))
                for x in heard_by_users(through, self._antennas)
            )
            rates = log_det_rates(through, self._antennas) * math.log(2)
            return rates, all_heard - leaks, energy(scaled.mT)

        return changed(
            self._balanced(rates_at, self._servable(channel, auxiliary), _FINISHING_STEPS)
        )
