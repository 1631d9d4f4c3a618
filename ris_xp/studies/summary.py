"""Each scheme's rate, and its paired gain over the conventional surface."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.special

from ris_xp.arrays.place import HostArray
from ris_xp.files.text import printable
from ris_xp.surfaces.physics import PASSIVE_UP_TO


class Gain(NamedTuple):
    """In percent of the baseline's mean, with the bounds of a 95% interval."""

    mean: float
    low: float
    high: float

    @property
    def verdict(self) -> str:
        if self.low > 0:
            return "gain"
        return "loss" if self.high < 0 else "no gain found"

    def __str__(self) -> str:
        return f"{self.mean:+.1f}% [{self.low:+.1f}, {self.high:+.1f}]"


def paired_gain(rates: HostArray, baseline: HostArray) -> Gain:
    """Student's interval for the mean difference on the same samples."""
    difference, count, mean = rates - baseline, len(rates), float(np.mean(baseline))
    if mean <= 0:  # No channel carries anything, through any surface.
        return Gain(0.0, 0.0, 0.0)
    half = math.inf
    if count > 1:
        half = scipy.special.stdtrit(count - 1, 0.975) * np.std(difference) / math.sqrt(count - 1)
    # Schemes that are equal but for rounding must not show a gain.
    half, centre = max(half, 1e-9 * mean), float(np.mean(difference))
    return Gain(*(100 * float(x) / mean for x in (centre, centre - half, centre + half)))


def rate_column(manifest: dict[str, Any]) -> str:
    return "weighted_rate" if "weights" in manifest["study"]["beamform"] else "sum_rate"


def summarise(table: pd.DataFrame, axis: str, rate: str = "sum_rate") -> pd.DataFrame:
    """A row for each sweep point and scheme. Points whose baseline failed are left out."""
    rows = []
    for value, point in table.groupby(axis):
        baseline = point[point["scheme"] == "conventional"][rate].to_numpy()
        if len(baseline) == 0:
            continue
        for scheme, part in point.groupby("scheme", sort=False):
            gain = paired_gain(part[rate].to_numpy(), baseline)
            rows.append(
                {
                    axis: value,
                    "scheme": scheme,
                    rate: part[rate].mean(),
                    "gain_percent": gain.mean,
                    "gain_low_percent": gain.low,
                    "gain_high_percent": gain.high,
                    "verdict": "baseline" if scheme == "conventional" else gain.verdict,
                    "peak_gain": part["peak_gain"].max(),
                    "passive": part["peak_gain"].max() <= PASSIVE_UP_TO,
                    "passive_limit": part["passive_limit"].mean(),
                    "converged_share": part["converged"].mean(),
                    "samples": len(part),
                }
            )
    return pd.DataFrame(rows)


def _section(summary: pd.DataFrame, axis: str, rate: str) -> list[str]:
    lines, width = [], max(map(len, summary["scheme"]))
    for value, point in summary.groupby(axis):
        limit = point["passive_limit"].iloc[0]
        lines += ["", f"{axis} = {value:g}: passive limit {limit:.4g} (sum rate)"]
        lines.append(f"  {'scheme':{width}}  {'rate':>8}  {'gain [95% interval]':26}  peak gain")
        for row in point.to_dict("records"):
            gain = Gain(row["gain_percent"], row["gain_low_percent"], row["gain_high_percent"])
            notes = [] if row["verdict"] in ("baseline", "gain") else [row["verdict"]]
            if not row["passive"]:
                notes.append("non-passive")
            if row["converged_share"] < 1:
                notes.append(f"{math.floor(100 * row['converged_share'])}% converged")
            shown = "" if row["verdict"] == "baseline" else str(gain)
            lines.append(
                f"  {row['scheme']:{width}}  {row[rate]:8.4g}  {shown:26}  {row['peak_gain']:9.2f}"
                f"  {', '.join(notes)}".rstrip()
            )
    return lines


def summary_text(manifest: dict[str, Any], unseen: pd.DataFrame, in_sample: pd.DataFrame) -> str:
    axis, rate = manifest["swept"], rate_column(manifest)
    lines = [printable(manifest["study"].get("title", manifest["name"]))]
    what = f"{rate.replace('_', ' ')} in bit/s/Hz"
    if not unseen.empty:
        count = unseen["samples"].iloc[0]
        lines.append(f"Mean {what} on {count} unseen channels; gain over the conventional surface.")
        lines += _section(unseen, axis, rate)
    if not in_sample.empty:
        lines += ["", f"In-sample: mean {what} on the published method's own training channels."]
        lines += _section(in_sample, axis, rate)
    if manifest["failures"]:
        lines += ["", *(f"FAILED {printable(failure)}" for failure in manifest["failures"])]
    return "\n".join(lines) + "\n"
