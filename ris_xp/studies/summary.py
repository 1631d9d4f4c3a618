"""Each scheme's rate, and its paired gain over the baseline."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from ris_xp.arrays.place import HostArray
from ris_xp.channels.independence import Spread, is_regrouped, spread_of_means
from ris_xp.channels.samples import Channels, has_path, mean_over
from ris_xp.online.solution import log_det_rates
from ris_xp.studies.measure import Measure
from ris_xp.studies.run.tasks import Record
from ris_xp.surfaces.physics import PASSIVE_UP_TO

_LESS_DB = np.linspace(0, 10, 201) ** 2
_RESOLVED = 1e-4  # of the rate


class Gain(NamedTuple):
    """In percent of the baseline's mean, with the bounds of a 95% interval."""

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
    """Fieller's: every g for which the mean of `difference − g baseline` may well be zero."""
    doubt = scipy.special.stdtrit(spread.freedom, 0.975) ** 2 * spread.covariance
    if not np.isfinite(doubt).all():
        return -math.inf, math.inf
    (constant, linear), (_, square) = np.outer(means, means) - doubt
    half = math.sqrt(max(linear**2 - constant * square, 0))
    if square > 0:
        return (linear - half) / square, (linear + half) / square
    # The baseline's rate may be zero, so the g lie outside the two roots. If those below the lower
    # root would all need a negative rate, the upper root still bounds the gain from below.
    if square < 0 and half > 0 and (linear + half) / square < -1:
        return (linear - half) / square, math.inf
    return -math.inf, math.inf


def paired_gain(rates: HostArray, baseline: HostArray, users: HostArray | None = None) -> Gain:
    """The ratio of two mean rates on the same samples, less one, with Fieller's interval.

    If the samples regroup a few `users` (Q, K), the interval is over the draw of the users.
    """
    columns = np.stack([rates - baseline, baseline], axis=1)
    means = columns.mean(axis=0)
    if means[1] <= 0:
        return Gain(*[math.nan if rates.any() else 0.0] * 3)
    gain = means[0] / means[1]
    low, high = 0.0, 0.0
    if not np.array_equal(rates, baseline):
        low, high = _ratio_interval(means, spread_of_means(columns, users))
    # Schemes that are equal but for where their solvers stopped must not show a gain.
    low = min(low, gain - _RESOLVED)
    high = max(high, gain + _RESOLVED)
    low = max(low, -1.0)  # No rate is negative.
    return Gain(*(100 * float(x) for x in (gain, low, high)))


def rates_at_less_power(through: HostArray, channels: Channels, measure: Measure) -> HostArray:
    """The mean of the measure as the power falls by up to 100 dB, with loads and beams kept.

    `through` is H F over the noise's amplitude.
    """
    reached, curve = has_path(channels), []
    for amplitude in 10 ** (-_LESS_DB / 20):
        rates = log_det_rates(amplitude * through, channels.user_antennas)
        curve.append(measure.of(mean_over(channels.tones, rates), reached).mean())
    return np.array(curve)


def power_saved_db(curve: HostArray, baseline: HostArray) -> float:
    """How far the better one's power can fall until it has the other's rate. Below 0 for a loss."""
    if curve[0] < baseline[0]:
        return -power_saved_db(baseline, curve)
    if baseline[0] <= curve[-1]:
        return math.nan
    return float(np.interp(-baseline[0], -curve, _LESS_DB))


def summary_row(record: Record, baseline: Record, rate: str) -> dict[str, Any]:
    users = record["users"]
    gain = paired_gain(record[f"table.{rate}"], baseline[f"table.{rate}"], users)
    peak, known = record["table.peak_gain"].max(), "curve" in record and "curve" in baseline
    return {
        rate: record[f"table.{rate}"].mean(),
        "gain_percent": gain.mean,
        "gain_low_percent": gain.low,
        "gain_high_percent": gain.high,
        "verdict": "baseline" if record is baseline else gain.verdict,
        "peak_gain": peak,
        "passive": peak <= PASSIVE_UP_TO,
        "passive_limit": record["table.passive_limit"].mean(),
        "converged_share": record["table.converged"].mean(),
        "samples": len(record["user_rates"]),
        "power_saved_db": power_saved_db(record["curve"], baseline["curve"]) if known else math.nan,
        "user_rate_p5": np.percentile(record["user_rates"], 5),
        "tunable_parts": float(record.get("tunable_parts", math.nan)),
        "regrouped_users": len(np.unique(users)) if is_regrouped(users) else math.nan,
        "solve_ms": 1e3 * (record["solve_seconds"] or math.nan) / len(users),
    }
