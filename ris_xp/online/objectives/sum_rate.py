"""The objective that maximises the weighted sum of the users' rates."""

from ris_xp.arrays.place import Array
from ris_xp.online.objectives.base import Changes, Slope
from ris_xp.online.objectives.swaps import is_served, swaps
from ris_xp.online.objectives.uplink import Uplink, rate_slope, uplink_rates

_WELL_SERVED = 3.0  # nats. A stream with this much is not worth dropping.


class SumRate(Uplink):
    """It minimises f = Σ w_k log E_kk over the streams, each of which it treats as a user."""

    picks_users = True

    def serves_poorly(self, channel: Array, auxiliary: Array) -> Array:
        rates = uplink_rates(self.place, channel, auxiliary)
        has_weight = self._stream_weights > 0  # A user of weight 0 is meant to get nothing.
        return self.place.xp.any((rates < _WELL_SERVED) & has_weight, axis=1)

    def escapes(self, channel: Array, auxiliary: Array) -> list[tuple[Array, Array]]:
        weights = self._stream_weights
        weighted_rates = weights * uplink_rates(self.place, channel, auxiliary)
        served = is_served(weighted_rates)

        def cost_of(other: Array) -> Array:
            return self.value(channel, other) + self.place.xp.sum(weighted_rates, axis=1)

        return swaps(
            channel, auxiliary, weights, weighted_rates, served, may_leave=served, cost_of=cost_of
        )

    def value(self, channel: Array, auxiliary: Array) -> Array:
        return -(uplink_rates(self.place, channel, auxiliary) @ self._stream_weights)

    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        logs = self._logs_after(channel, auxiliary, changes)
        values = self._stream_weights[None, :] @ logs
        return values[..., 0, :]

    def slope(self, channel: Array, auxiliary: Array) -> Slope:
        return Slope(*rate_slope(self.place, channel, auxiliary, self._stream_weights[None, :]))
