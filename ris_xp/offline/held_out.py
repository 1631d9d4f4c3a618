"""Paired comparisons of surfaces on held-out samples, which stop once the answer is clear.

A look is a test on the first so many samples. Every look is another chance for a useless design to
pass by luck. So the looks share out the risk that the caller allows, and by the union bound they
cannot exceed it together.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

from ris_xp.arrays.place import HostArray
from ris_xp.channels.independence import spread_of_means

_EARLY_LOOKS = (8, 24)  # samples
_EARLY_RISK = 0.25  # The share of the risk that they take. A small gain needs the rest.
_CLEAR = 1.5  # standard errors, where a mistake only picks the second best of two designs
_NEGLIGIBLE = 1e-3  # of the rate


class Entrant(NamedTuple):
    """A surface in a comparison."""

    beamform: Callable[[slice], list[float]]  # Its rates on these held-out samples.
    rates: list[float]  # Those of the first samples. A comparison appends what it needs.
    users: HostArray  # (Q, K) who is in each held-out sample

    def first(self, count: int) -> list[float]:
        """Return the rates on the first `count` samples, and compute those that are missing."""
        if len(self.rates) < count:
            self.rates.extend(self.beamform(slice(len(self.rates), count)))
        return self.rates[:count]


def looks_at(samples: int) -> tuple[int, ...]:
    """List the growing numbers of samples after which a comparison may stop."""
    early = [count for count in _EARLY_LOOKS if count < samples]
    return (*early, samples)


class Lead(NamedTuple):
    """By how much one surface's rate exceeds another's."""

    mean: float
    error: float  # Its standard error, which knows that samples may share users.
    freedom: float  # The degrees of freedom of that error.


def lead(entrant: Entrant, rival: Entrant, count: int) -> Lead:
    """Compare the rates of two surfaces on the first `count` samples."""
    differences = np.subtract(entrant.first(count), rival.first(count))
    covariance, freedom = spread_of_means(differences[:, None], entrant.users[:count])
    return Lead(float(differences.mean()), math.sqrt(covariance.item()), freedom)


def seems_better(
    entrant: Entrant, rival: Entrant, looks: tuple[int, ...], margin: float = 0.0
) -> bool:
    """Say whether the entrant leads by more than `margin`, a share of the rival's rate.

    The first look at which the answer is clear, or too close to matter, decides.
    """
    for count in looks:
        mean, error, _ = lead(entrant, rival, count)
        rate = float(np.mean(rival.first(count)))
        surplus = mean - margin * rate
        if abs(surplus) + _NEGLIGIBLE * rate > _CLEAR * error:
            break
    return surplus > 0


def proves_better(entrant: Entrant, rival: Entrant, looks: tuple[int, ...], risk: float) -> bool:
    """Say whether the entrant wins a one-sided t-test.

    An entrant that is no better than its rival passes with a chance of at most `risk`.
    """
    early = len(looks) - 1
    risks = [risk]
    if early:
        risks = [risk * _EARLY_RISK / early] * early + [risk * (1 - _EARLY_RISK)]
    for count, allowed in zip(looks, risks, strict=True):
        mean, error, freedom = lead(entrant, rival, count)
        doubt = float(scipy.special.stdtrit(freedom, 1 - allowed)) * error
        if abs(mean) > doubt:
            return mean > 0
    return False
