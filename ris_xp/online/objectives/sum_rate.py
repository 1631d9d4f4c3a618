"""The weighted sum rate."""

from ris_xp.arrays.place import Array
from ris_xp.online.objectives.base import Changes, Slope
from ris_xp.online.objectives.swaps import is_served, swaps
from ris_xp.online.objectives.uplink import Uplink, rate_slope, uplink_rates

_WELL_SERVED = 3.0  # nats


class SumRate(Uplink):
    """f = Σ w_k log E_kk. To it, each stream is a user."""

    picks_users = True

    def serves_poorly(self, channel: Array, auxiliary: Array) -> Array:
        """A user of weight 0 is meant to get nothing."""
        rates = uplink_rates(self.place, channel, auxiliary)
        return self.place.xp.any((rates < _WELL_SERVED) & (self._of_streams > 0), axis=1)

    def escapes(self, channel: Array, auxiliary: Array) -> list[tuple[Array, Array]]:
        shares = self._of_streams * uplink_rates(self.place, channel, auxiliary)
        served = is_served(shares)

        def cost_of(other: Array) -> Array:
            return self.value(channel, other) + self.place.xp.sum(shares, axis=1)

        return swaps(channel, auxiliary, self._of_streams, shares, served, served, cost_of)

    def value(self, channel: Array, auxiliary: Array) -> Array:
        return -(uplink_rates(self.place, channel, auxiliary) @ self._of_streams)

    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        return (self._of_streams[None, :] @ self._logs_after(channel, auxiliary, changes))[
            ..., 0, :
        ]

    def slope(self, channel: Array, auxiliary: Array) -> Slope:
        return Slope(*rate_slope(self.place, channel, auxiliary, self._of_streams[None, :]))
