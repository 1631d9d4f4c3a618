"""The max-min objective, which raises the least of the users' rates r_k over their weights w_k.

A soft minimum guides the search, since the true one has kinks. The precoder then balances the
powers by Newton's method, until all r_k / w_k are equal. Q, T and K are as in `fair`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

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
from ris_xp.online.objectives.base import RateNames
from ris_xp.online.objectives.fair import LEAST_RATE, Fair
from ris_xp.online.objectives.mse import error_matrix
from ris_xp.online.objectives.uplink import powers_of, uplink_of
from ris_xp.online.solution import at_power, heard_by_users, log_det_rates

# Of the soft minimum. The phases that are best for it lose about 0.1% of the least rate. A sharper
# one makes the search stall, above all between a cell's states.
_SHARPNESS = 12.0
_BALANCING_STEPS = 12  # of Newton's method, on the uplink's rates
_FINISHING_STEPS = 4  # likewise, on the log-det rates of users with several antennas
_LONGEST_STEP = 3.0  # nepers of power
_SHORTEST_STEP = 1e-5  # Likewise. The error after it is about its square.
_SHORTENING = 3  # A step that fails is divided by this.
_RIDGE = 1e-9  # Keeps Newton's matrix regular where a user's rate does not follow its power.
_SILENT = 80.0  # nepers of power below the strongest stream
_ROUNDING = 1e-9  # of a rate


class _Response(NamedTuple):
    """The users' rates in each channel at some powers, and how they follow those powers."""

    rates: Array  # (Q T, users), in nats
    by_power: Array  # (Q T, users, K): the rates' derivatives in the streams' log powers
    powers: Array  # (Q T, K)


class _Balance(NamedTuple):
    """A point on the way to equal rates."""

    change: Array  # (Q, users) of the log powers, from where the balancing began
    step: Array  # (Q, users): the further change to try next
    least: Array  # (Q,): the least r_k / w_k at this point


def _log_det_slopes(heard: Array) -> Array:
    """Differentiate log det(I + X Xᴴ) in the log power of each column of X (Q, users, R, K)."""
    xp = namespace(heard)
    whitened = solve(plus_identity(heard @ adjoint(heard)), heard)
    return xp.real(xp.sum(xp.conj(heard) * whitened, axis=2))


class MaxMin(Fair):
    """Its f is a soft maximum of log(w_k / r_k)."""

    rate_names = RateNames("least_rate", "least_weighted_rate")
    _stiffness = _SHARPNESS

    def __init__(
        self, weights: Array, antennas: int, place: Place, channels_per_setting: int = 1
    ) -> None:
        super().__init__(weights, antennas, place, channels_per_setting)
        self.has_exact_precoder = antennas == 1 and channels_per_setting == 1

    @staticmethod
    def worth(rates: Array, weights: Array) -> Array:
        """Give the least r_k / w_k among the users who have a weight."""
        xp = namespace(rates)
        is_counted = weights > 0
        ratios = xp.where(is_counted, rates / xp.where(is_counted, weights, 1.0), math.inf)
        return xp.where(xp.any(is_counted, axis=1), xp.min(ratios, axis=1), 0.0)

    def _of_logs(self, logs: Array, weights: Array) -> tuple[Array, Array]:
        xp = self.place.xp
        needs = xp.log(at_least(weights, TINY)) - logs
        needs = xp.where(weights > 0, needs, -_SILENT)
        most = xp.max(needs, axis=-1, keepdims=True)
        shares = xp.exp(_SHARPNESS * (needs - most))
        total = xp.sum(shares, axis=-1, keepdims=True)
        value = most + xp.log(total) / _SHARPNESS
        return value[..., 0], xp.where(weights > 0, shares / total, 0.0)

    def _newton_step(self, response: _Response, rates: Array, weights: Array) -> Array:
        """Find changes (Q, users) of the log powers that bring all r_k / w_k to one level.

        A user's change is the same in all its streams and channels, and each channel keeps its
        total power. `rates` (Q, users) are the means of the response's rates.
        """
        xp = self.place.xp
        is_counted = weights > 0
        eye = self.place.eye(weights.shape[1], rates.dtype)
        spent = self._by_user(response.powers) / xp.sum(response.powers, axis=1, keepdims=True)
        # slopes[k, j] becomes ∂log r_k / ∂log p_j, with all powers scaled back to their total.
        slopes = self._by_user(response.by_power)
        slopes = slopes - xp.sum(slopes, axis=2, keepdims=True) * spent[:, None, :]
        slopes = mean_over(self.channels_per_setting, slopes) / rates[..., None]
        # A change that all users share does nothing, so it is free to stand for the level.
        averaging = xp.astype(is_counted, rates.dtype)
        averaging = averaging / at_least(xp.sum(averaging, axis=1, keepdims=True), 1.0)
        slopes = xp.where(is_counted[..., None], slopes + averaging[:, None, :] + _RIDGE * eye, eye)
        levels = xp.log(rates / xp.where(is_counted, weights, 1.0))
        mean_level = xp.sum(averaging * levels, axis=1, keepdims=True)
        surplus = xp.where(is_counted, levels - mean_level, 0.0)
        step = -solve(slopes, surplus[..., None])[..., 0]
        longest = xp.max(xp.abs(untracked(step)), axis=1, keepdims=True)
        return step / at_least(longest / _LONGEST_STEP, 1.0)

    def _balanced(self, respond: Callable[[Array], _Response], weights: Array, steps: int) -> Array:
        """Find the changes (Q T, K) of the log powers that make all r_k / w_k equal.

        `respond` gives the rates after such changes. Equal rates may be out of reach, as where each
        tone serves one user. So a step that lowers the least of them is taken back and shortened.
        """
        xp = self.place.xp

        def balance_at(change: Array) -> _Balance:
            response = respond(self._spread(change))
            rates = at_least(mean_over(self.channels_per_setting, response.rates), LEAST_RATE)
            step = self._newton_step(response, rates, weights)
            return _Balance(change, step, self.worth(untracked(rates), weights))

        here = balance_at(xp.zeros_like(weights))
        for _ in range(steps):
            is_last = float(xp.max(xp.abs(untracked(here.step)))) < _SHORTEST_STEP
            trial = balance_at(here.change + here.step)
            is_no_worse = trial.least >= here.least * (1 - _ROUNDING)
            shortened = here._replace(step=here.step / _SHORTENING)
            here = _Balance(*choose_all(is_no_worse, trial, shortened))
            if is_last:
                break
        return self._spread(here.change)

    def _servable(self, channel: Array, auxiliary: Array) -> Array:
        """Give the weights (Q, users), with 0 also for a user whom these loads cut off."""
        is_heard = self._in_any_channel(energy(untracked(channel)) > 0)
        return self.place.xp.where(is_heard, self._counted(auxiliary), 0.0)

    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        """Balance the uplink's powers, and give the precoder that has the same rates."""
        xp = self.place.xp
        weights = self._servable(channel, auxiliary)
        silent = xp.max(auxiliary, axis=1, keepdims=True) - _SILENT
        auxiliary = xp.where(self._spread(weights) > 0, auxiliary, silent)
        auxiliary = xp.maximum(auxiliary, silent)  # The root of 0 has no derivative.
        eye = self.place.eye(auxiliary.shape[1], auxiliary.dtype)

        def respond(change: Array) -> _Response:
            error = error_matrix(self.place, uplink_of(channel, auxiliary + change))
            errors = at_least(xp.real(diagonal(error)), TINY)
            stream_slopes = eye - abs2(error) / errors[..., None]  # [k, j]: ∂r_k / ∂log q_j
            by_power = self._by_user(stream_slopes.mT).mT
            rates = self._by_user(-xp.log(errors))
            powers, _ = powers_of(auxiliary + change)
            return _Response(rates, by_power, powers)

        change = self._balanced(respond, weights, _BALANCING_STEPS)
        return super().precoder(channel, auxiliary + change)

    def finished(self, channel: Array, auxiliary: Array, beams: Array) -> Array:
        """Balance the powers again, in the users' log-det rates.

        Those are a little above their streams' rates unless the receive filters are the very best.
        """
        xp = self.place.xp

        def changed(change: Array) -> Array:
            return at_power(beams * xp.exp(change / 2)[:, None, :], channel.shape[1])

        def respond(change: Array) -> _Response:
            scaled = changed(change)
            through = channel @ scaled
            heard, leaks = heard_by_users(through, self._antennas)
            by_power = _log_det_slopes(heard) - _log_det_slopes(leaks)
            rates = log_det_rates(through, self._antennas) * math.log(2)
            return _Response(rates, by_power, energy(scaled.mT))

        weights = self._servable(channel, auxiliary)
        return changed(self._balanced(respond, weights, _FINISHING_STEPS))
