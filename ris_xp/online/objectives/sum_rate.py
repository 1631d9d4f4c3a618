"""The weighted sum rate."""

import math

from ris_xp.arrays.fused import energy, inner
from ris_xp.arrays.linalg import at_least
from ris_xp.arrays.place import Array, Place
from ris_xp.online.objectives.base import Changes, Slope
from ris_xp.online.objectives.mse import mmse_precoder
from ris_xp.online.objectives.uplink import Uplink, rate_slope, uplink_of, uplink_rates

_SWAPPED_OUT, _SWAPPED_IN = 3, 2  # The weakest served users, and the most promising others.
_WELL_SERVED = 2.0  # nats


class SumRate(Uplink):
    """f = Σ w_k log E_kk. To it, each stream is a user."""

    picks_users = True

    def serves_poorly(self, channel: Array, own: Array) -> Array:
        """A user of weight 0 is meant to get nothing."""
        rates = uplink_rates(self.place, channel, own)
        return self.place.xp.any((rates < _WELL_SERVED) & (self._of_streams > 0), axis=1)

    def _shares(self, channel: Array, own: Array) -> Array:
        """(Q, K) each user's weighted rate in nats."""
        return self._of_streams * uplink_rates(self.place, channel, own)

    def escapes(self, channel: Array, own: Array) -> list[tuple[Array, Array]]:
        """Drop the user who adds least, admit the one who would get most, or swap two.

        No small step finds out whether any of these pays.
        """
        place, shares = Place.of(channel), self._shares(channel, own)
        xp, users = place.xp, own.shape[1]
        served = shares > 1e-3 * xp.max(shares, axis=1, keepdims=True)
        # At unit power, a newcomer's SINR is the part of its channel that the others leave free.
        uplink = uplink_of(channel, own)
        free = energy(channel) - inner(channel @ mmse_precoder(uplink) @ uplink, channel)
        promise = xp.where(served, 0.0, self._of_streams * xp.log1p(at_least(free, 0.0)))
        weakness = xp.argsort(xp.argsort(xp.where(served, shares, math.inf), axis=1), axis=1)
        queue = xp.argsort(xp.argsort(-promise, axis=1), axis=1)
        leavers = [served & (weakness == i) for i in range(min(users - 1, _SWAPPED_OUT))]
        newcomers = [(promise > 0) & (queue == i) for i in range(min(users - 1, _SWAPPED_IN))]
        top, nothing = xp.max(own, axis=1, keepdims=True), xp.zeros_like(shares[:, 0])

        def without(leaver: Array) -> Array:
            return xp.where(served & ~leaver, own, own - 30)

        def admitting(newcomer: Array, others: Array, possible: Array) -> tuple[Array, Array]:
            # The phases ignore a user who is not served, so its present channel tells no cost.
            possible = xp.any(newcomer, axis=1) & xp.any(possible, axis=1)
            return xp.where(newcomer, top, others), xp.where(possible, nothing, math.inf)

        fewer = without(leavers[0])
        cost = self.value(channel, fewer) + xp.sum(shares, axis=1)
        return [
            (fewer, xp.where(xp.count_nonzero(served, axis=1) > 1, cost, math.inf)),
            admitting(newcomers[0], own, served),
            *(admitting(new, without(old), old) for old in leavers for new in newcomers),
        ]

    def value(self, channel: Array, own: Array) -> Array:
        return -(uplink_rates(self.place, channel, own) @ self._of_streams)

    def values_after(self, channel: Array, own: Array, changes: Changes) -> Array:
        return (self._of_streams[None, :] @ self._logs_after(channel, own, changes))[..., 0, :]

    def slope(self, channel: Array, own: Array) -> Slope:
        return Slope(*rate_slope(self.place, channel, own, self._of_streams[None, :]))
