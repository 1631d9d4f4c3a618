"""The weighted sum rate."""

import math

from ris_xp.arrays.fused import energy, inner
from ris_xp.arrays.linalg import at_least
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.objectives.base import Changes, Slope
from ris_xp.online.objectives.mse import mmse_precoder
from ris_xp.online.objectives.uplink import Uplink, rate_slope, uplink_of, uplink_rates

_SWAPPED_OUT = 3  # of the weakest served users
_SWAPPED_IN = 2  # of the most promising others
_SERVED = 1e-3  # of the largest weighted rate. A user with less is not served.
_SWITCHED_OFF = 30  # nepers of power
_WELL_SERVED = 3.0  # nats


def _ranks(values: Array) -> Array:
    """Number the entries of each row, from 0 for the lowest."""
    xp = namespace(values)
    return xp.argsort(xp.argsort(values, axis=1), axis=1)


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
        xp = self.place.xp
        shares = self._shares(channel, own)
        served = shares > _SERVED * xp.max(shares, axis=1, keepdims=True)
        weakness = _ranks(xp.where(served, shares, math.inf))

        def without(leaver: Array) -> Array:
            return xp.where(served & ~leaver, own, own - _SWITCHED_OFF)

        fewer = without(served & (weakness == 0))
        cost = self.value(channel, fewer) + xp.sum(shares, axis=1)
        escapes = [(fewer, xp.where(xp.count_nonzero(served, axis=1) > 1, cost, math.inf))]
        if bool(xp.all(served)):
            return escapes

        promise = xp.where(served, 0.0, self._promise(channel, own))
        queue = _ranks(-promise)
        others = own.shape[1] - 1
        leavers = [served & (weakness == i) for i in range(min(others, _SWAPPED_OUT))]
        newcomers = [(promise > 0) & (queue == i) for i in range(min(others, _SWAPPED_IN))]
        top = xp.max(own, axis=1, keepdims=True)

        def admitting(newcomer: Array, rest: Array, possible: Array) -> tuple[Array, Array]:
            # The phases ignore a user who is not served, so its present channel tells no cost.
            possible = xp.any(newcomer, axis=1) & xp.any(possible, axis=1)
            return xp.where(newcomer, top, rest), xp.where(possible, xp.zeros_like(cost), math.inf)

        escapes.append(admitting(newcomers[0], own, served))
        for leaver in leavers:
            rest = without(leaver)
            escapes += [admitting(newcomer, rest, leaver) for newcomer in newcomers]
        return escapes

    def _promise(self, channel: Array, own: Array) -> Array:
        """Guess the weighted rate (Q, K) that each user would get as a newcomer at unit power.

        Its SINR would be the part of its channel that the others leave free.
        """
        uplink = uplink_of(channel, own)
        free = energy(channel) - inner(channel @ mmse_precoder(uplink) @ uplink, channel)
        return self._of_streams * self.place.xp.log1p(at_least(free, 0.0))

    def value(self, channel: Array, own: Array) -> Array:
        return -(uplink_rates(self.place, channel, own) @ self._of_streams)

    def values_after(self, channel: Array, own: Array, changes: Changes) -> Array:
        return (self._of_streams[None, :] @ self._logs_after(channel, own, changes))[..., 0, :]

    def slope(self, channel: Array, own: Array) -> Slope:
        return Slope(*rate_slope(self.place, channel, own, self._of_streams[None, :]))
