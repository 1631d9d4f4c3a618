"""Objectives that serve every user. They are other functions of the sum rate's uplink rates.

Each of Q settings serves T consecutive channels, such as the tones of a band. These objectives
judge by each user's mean rate r_k over those channels. Each of a user's antennas carries a stream,
and K counts the streams of all users.

A user whose links have no path cannot be served, and is left out, as is one of weight 0. Whether a
user counts must not depend on the loads. So a start marks it in the auxiliary variables, by an
unreachably low log power.
"""

import math
from abc import abstractmethod
from collections.abc import Callable

from ris_xp.arrays.linalg import TINY, at_least
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.samples import mean_over
from ris_xp.online.objectives.base import Changes, RateNames, Slope
from ris_xp.online.objectives.swaps import SWITCHED_OFF, is_served, swaps
from ris_xp.online.objectives.uplink import Uplink, rate_slope, uplink_rates

LEAST_RATE = 1e-14  # nats. Rounding hides any smaller one.
_NO_PATH = -1e4  # The log power that marks a stream whose user has no path.
_MOST_FAVOURED = 4  # users that each get a start in which they have the most streams


class Fair(Uplink):
    """An objective whose f is minus the logarithm of some mean of the users' rates.

    A subclass says which mean, in `_of_logs` for the search and in `worth` for comparisons.
    """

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
        """Turn the users' log rates and weights (..., users) into f (...) and their shares.

        A user's share is −∂f/∂log r_k, and the shares have the shape (..., users).
        """

    def _by_user(self, array: Array) -> Array:
        """Sum over each user's streams, along the last axis."""
        if self._antennas == 1:
            return array
        xp = self.place.xp
        return xp.sum(xp.reshape(array, (*array.shape[:-1], -1, self._antennas)), axis=-1)

    def _for_each_channel(self, of_settings: Array) -> Array:
        """Repeat each setting's row for its channels: (Q, ...) becomes (Q T, ...)."""
        if self.channels_per_setting == 1:
            return of_settings
        return self.place.xp.repeat(of_settings, self.channels_per_setting, axis=0)

    def _for_each_stream(self, of_users: Array) -> Array:
        """Repeat each user's column for its streams: (any, users) becomes (any, K)."""
        if self._antennas == 1:
            return of_users
        return self.place.xp.repeat(of_users, self._antennas, axis=1)

    def _spread(self, of_users: Array) -> Array:
        """Repeat for each channel and each stream: (Q, users) becomes (Q T, K)."""
        return self._for_each_channel(self._for_each_stream(of_users))

    def _in_any_channel(self, of_streams: Array) -> Array:
        """Say for each setting which users have a stream for which the mask (Q T, K) holds."""
        xp = self.place.xp
        shape = (-1, self.channels_per_setting, self._weights.shape[0], self._antennas)
        return xp.any(xp.reshape(of_streams, shape), axis=(1, 3))

    def _counted(self, auxiliary: Array) -> Array:
        """Give each setting's weights (Q, users), with 0 for a user who has no path."""
        has_path = self._in_any_channel(auxiliary > _NO_PATH / 2)
        return self.place.xp.where(has_path, self._weights, 0.0)

    def _mean_rates(self, of_streams: Array) -> Array:
        """Turn the streams' rates (Q T, ..., K) into the users' mean rates (Q, ..., users)."""
        means = mean_over(self.channels_per_setting, self._by_user(of_streams))
        return at_least(means, LEAST_RATE)

    def start(self, draws: Array, *, plain: bool) -> Array:
        """Ignore the draws where each user has one stream, since one set of powers is then best."""
        return super().start(draws, plain=plain or self._antennas == 1)

    def among(self, reached: Callable[[], Array], auxiliary: Array) -> Array:
        return self.place.xp.where(self._for_each_stream(reached()), auxiliary, _NO_PATH)

    def other_starts(self, auxiliary: Array) -> list[Array]:
        """Give each user only its strongest stream, which is its last, or one user a second."""
        if self._antennas == 1:
            return []
        xp = self.place.xp
        streams = self.place.arange(auxiliary.shape[1])
        strongest = streams % self._antennas == self._antennas - 1
        choices = [strongest]
        for user in range(min(self._weights.shape[0], _MOST_FAVOURED)):
            second_strongest = streams == (user + 1) * self._antennas - 2
            choices.append(strongest | second_strongest)
        return [xp.where(served, auxiliary, auxiliary - SWITCHED_OFF) for served in choices]

    def _may_leave(self, served: Array, like: Array) -> Array:
        """Say which of the served streams (Q T, K) are not their user's only one."""
        in_each_channel = self._by_user(self.place.xp.astype(served, like.dtype))
        counts = self.channels_per_setting * mean_over(self.channels_per_setting, in_each_channel)
        has_several = counts > 1.5  # The counts are whole numbers, but for rounding.
        return served & self._spread(has_several)

    def _in_best_channel(self, gain: Array, cost: Array) -> Array:
        """Give the cost (Q T,) that allows a jump only in each setting's channel of most gain.

        The same jump in every channel would overshoot, as all of them favour the same user.
        """
        xp = self.place.xp
        is_possible = cost < math.inf
        gain = xp.reshape(xp.where(is_possible, gain, -math.inf), (-1, self.channels_per_setting))
        best = xp.argmax(gain, axis=1, keepdims=True)
        is_best = self.place.arange(self.channels_per_setting) == best
        is_allowed = xp.reshape(is_best, (-1,)) & is_possible
        return xp.where(is_allowed, xp.zeros_like(cost), math.inf)

    def escapes(self, channel: Array, auxiliary: Array) -> list[tuple[Array, Array]]:
        """Share the streams out anew. No user gives up its only one."""
        if self._antennas == 1 and self.channels_per_setting == 1:
            return []
        xp = self.place.xp
        stream_rates = uplink_rates(self.place, channel, auxiliary)
        rates = self._mean_rates(stream_rates)
        value, shares = self._of_logs(xp.log(rates), self._counted(auxiliary))
        weights = self._spread(shares / rates)  # −∂f/∂r_k
        part_of_user = stream_rates / self._spread(rates)
        served = is_served(xp.where(weights > 0, part_of_user, 0.0))
        may_leave = self._may_leave(served, like=auxiliary)

        def cost_of(other: Array) -> Array:
            return self.value(channel, other) - self._for_each_channel(value)

        weighted_rates = weights * stream_rates
        jumps = swaps(channel, auxiliary, weights, weighted_rates, served, may_leave, cost_of)
        if self.channels_per_setting == 1:
            return jumps
        single_jumps = []
        for jump, cost in jumps:
            rises = uplink_rates(self.place, channel, jump) - stream_rates
            gain = xp.sum(weights * rises, axis=1)
            single_jumps.append((jump, self._in_best_channel(gain, cost)))
        return single_jumps

    def value(self, channel: Array, auxiliary: Array) -> Array:
        rates = self._mean_rates(uplink_rates(self.place, channel, auxiliary))
        value, _ = self._of_logs(self.place.xp.log(rates), self._counted(auxiliary))
        return self._for_each_channel(value)

    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        rates = self._mean_rates(-self._logs_after(channel, auxiliary, changes).mT)
        weights = self._counted(auxiliary)[:, None, None, :]
        values, _ = self._of_logs(self.place.xp.log(rates), weights)
        return self._for_each_channel(values)

    def slope(self, channel: Array, auxiliary: Array) -> Slope:
        """Take the slope of the weighted sum rate whose weights are −∂f/∂r_k at this point."""
        rates = self._mean_rates(uplink_rates(self.place, channel, auxiliary))
        value, shares = self._of_logs(self.place.xp.log(rates), self._counted(auxiliary))
        weights = self._spread(shares / rates)
        slope = Slope(*rate_slope(self.place, channel, auxiliary, weights))
        # f also bends in the log rates. A log rate follows its log power with a slope of about
        # 1 / (1 + r), and one channel has only its part in the mean.
        stiffer = 1 + self._stiffness / (self.channels_per_setting * (1 + rates))
        curvature = slope.auxiliary_curvature * self._spread(stiffer)
        return slope._replace(value=self._for_each_channel(value), auxiliary_curvature=curvature)


class ProportionalFair(Fair):
    """Proportional fairness minimises f = −Σ w_k log r_k."""

    rate_names = RateNames("geometric_mean_rate", "weighted_geometric_mean_rate")
    _stiffness = 0.0

    @staticmethod
    def worth(rates: Array, weights: Array) -> Array:
        """Give the weighted geometric mean. It is 0 if a user who counts gets nothing."""
        xp = namespace(rates)
        logs = xp.log(at_least(rates, TINY))
        total = xp.sum(weights, axis=1)
        mean = xp.exp(xp.sum(weights * logs, axis=1) / at_least(total, TINY))
        serves_all = xp.all((rates > 0) | (weights == 0), axis=1)
        return xp.where((total > 0) & serves_all, mean, 0.0)

    def _of_logs(self, logs: Array, weights: Array) -> tuple[Array, Array]:
        return -self.place.xp.sum(weights * logs, axis=-1), weights
