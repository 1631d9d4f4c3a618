"""The statistics of a study: each scheme's rate, and its gain over the baseline.

A gain is *paired*: both schemes are rated on the same samples, so most of the samples' spread
cancels in the difference.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from ris_xp.arrays.place import HostArray
from ris_xp.channels.independence import Spread, is_regrouped, spread_of_means
from ris_xp.channels.samples import Channels, has_path, mean_over
from ris_xp.online.solution import log_det_rates
from ris_xp.studies.measure import Measure
from ris_xp.studies.run.tasks import NamedArrays
from ris_xp.surfaces.physics import PASSIVE_UP_TO

_LESS_DB = np.linspace(0, 10, 201) ** 2  # Reductions of the power: up to 100 dB, finest near 0.
_RESOLVED = 1e-4  # A smaller relative difference of rates may come from where a solver stopped.
_QUANTILE = 0.975  # The upper end of a two-sided 95% interval.


class Gain(NamedTuple):
    """A gain in percent of the baseline's mean rate, with the bounds of its 95% interval."""

    mean: float
    low: float
    high: float

    @property
    def verdict(self) -> str:
        if math.isnan(self.mean):
            return "the baseline carries nothing"
        if self.low > 0:
            return "gain"
        return "loss" if self.high < 0 else "no gain found"


def _ratio_interval(means: HostArray, spread: Spread) -> tuple[float, float]:
    """Find Fieller's interval for the ratio of two means, here the difference and the baseline.

    It holds every g for which the mean of `difference − g baseline` may well be zero. Those are
    the g with `square g² − 2 linear g + constant ≤ 0`.
    """
    doubt = scipy.special.stdtrit(spread.freedom, _QUANTILE) ** 2 * spread.covariance
    if not np.isfinite(doubt).all():
        return -math.inf, math.inf
    (constant, linear), (_, square) = np.outer(means, means) - doubt
    half = math.sqrt(max(linear**2 - constant * square, 0))
    if square > 0:
        return (linear - half) / square, (linear + half) / square
    # The baseline's rate may be zero, so the g lie outside the two roots. If the difference is
    # clearly a loss, those above the upper root would need a negative rate of the baseline.
    if square < 0 and constant > 0 and means[0] < 0:
        return -math.inf, (linear + half) / square
    # If those below the lower root would all need a negative rate, the upper root bounds the gain.
    if square < 0 and half > 0 and (linear + half) / square < -1:
        return (linear - half) / square, math.inf
    return -math.inf, math.inf


def paired_gain(rates: HostArray, baseline: HostArray, users: HostArray | None = None) -> Gain:
    """Compute the ratio of two mean rates on the same samples, less one, and its interval.

    If the samples regroup a few `users` (Q, K), the interval is over the draw of the users.
    """
    columns = np.stack([rates - baseline, baseline], axis=1)
    means = columns.mean(axis=0)
    if means[1] <= 0:
        return Gain(math.nan, math.nan, math.nan) if rates.any() else Gain(0.0, 0.0, 0.0)
    gain = means[0] / means[1]
    low = 0.0
    high = 0.0
    if not np.array_equal(rates, baseline):
        low, high = _ratio_interval(means, spread_of_means(columns, users))
    # Schemes that are equal but for where their solvers stopped must not show a gain.
    low = min(low, gain - _RESOLVED)
    high = max(high, gain + _RESOLVED)
    low = max(low, -1.0)  # No rate is negative.
    return Gain(100 * float(gain), 100 * float(low), 100 * float(high))


def rates_at_less_power(through: HostArray, channels: Channels, measure: Measure) -> HostArray:
    """Compute the measure's mean as the power falls by up to 100 dB, with loads and beams kept.

    `through` is the channel times the precoder, H F, over the noise's amplitude.
    """
    reached = has_path(channels)
    curve = []
    for amplitude in 10 ** (-_LESS_DB / 20):
        rates = log_det_rates(amplitude * through, channels.user_antennas)
        curve.append(measure.of(mean_over(channels.tones, rates), reached).mean())
    return np.array(curve)


def power_saved_db(curve: HostArray, baseline: HostArray) -> float:
    """Find how far the better scheme's power can fall until it has the other's rate.

    Both curves are from `rates_at_less_power`. The result is negative if the baseline is better.
    """
    if curve[0] < baseline[0]:
        return -power_saved_db(baseline, curve)
    if baseline[0] <= curve[-1]:
        return math.nan
    return float(np.interp(-baseline[0], -curve, _LESS_DB))


def summary_row(
    result: NamedArrays, baseline: NamedArrays, rate: str, weights: list[float] | None = None
) -> dict[str, Any]:
    """Summarise one scheme at one point. `rate` names the column in which schemes are compared.

    Users whose entry in `weights` is 0 are not meant to be served, so no percentile counts them.
    """
    users = result["users"]
    user_rates = result["user_rates"]
    if weights:
        user_rates = user_rates[:, np.array(weights) > 0]
    rates = result[f"table.{rate}"]
    gain = paired_gain(rates, baseline[f"table.{rate}"], users)
    peak = result["table.peak_gain"].max()
    saved_db = math.nan
    if "curve" in result and "curve" in baseline:
        saved_db = power_saved_db(result["curve"], baseline["curve"])
    return {
        rate: rates.mean(),
        "gain_percent": gain.mean,
        "gain_low_percent": gain.low,
        "gain_high_percent": gain.high,
        "verdict": "baseline" if result is baseline else gain.verdict,
        "peak_gain": peak,
        "passive": peak <= PASSIVE_UP_TO,
        "passive_limit": result["table.passive_limit"].mean(),
        "converged_share": result["table.converged"].mean(),
        "samples": len(result["user_rates"]),
        "power_saved_db": saved_db,
        "user_rate_p5": np.percentile(user_rates, 5),
        "tunable_parts": float(result.get("tunable_parts", math.nan)),
        "regrouped_users": len(np.unique(users)) if is_regrouped(users) else math.nan,
        "solve_ms": 1e3 * (result["solve_seconds"] or math.nan) / len(users),
        "pilot_symbols": int(result["table.pilot_symbols"][0]),
        "data_share": float(result.get("data_share", 1.0)),
    }
