"""A scheme's curve of the mean rate against the iteration and the time.

A point of the curve says what would come out if every sample were stopped after that many
iterations. A sample that has finished by then has its final result. A solver that keeps its best
answer judges by what it believes, and never by the truth.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray, to_host
from ris_xp.online.solve import rate_loads
from ris_xp.online.trace import marks
from ris_xp.studies.schemes.course import Course
from ris_xp.studies.schemes.decision import Decision, Loads

Scorer = Callable[[Decision], HostArray]
"""Gives each sample's rate (Q,) on the truth, as for a final result."""


class _Standing(NamedTuple):
    """This is what each sample would get if it were stopped here. Every array is (Q,)."""

    iterations: HostArray
    seconds: HostArray
    rates: HostArray


def _standings(result: Loads, course: Course, scorer: Scorer) -> Iterator[_Standing]:
    """Score each stop of the course that led to this result."""
    belief = result.belief
    best_merits = np.full(len(belief.channels), -math.inf)
    rates = np.zeros(len(belief.channels))
    for stop in course.stops():
        decision = replace(result, loads=stop.loads[..., course.columns], precoder=stop.precoder)
        if course.keeps_best:
            believed = rate_loads(belief, decision.loads * decision.wiring)
            by_worth = belief.options.traits.maximises_worth
            merits = to_host(believed.objective_rate if by_worth else -believed.mse)
            improves = merits > best_merits
            if improves.any():
                scored = scorer(replace(decision, precoder=believed.precoder))
                rates = np.where(improves, scored, rates)
                best_merits = np.maximum(merits, best_merits)
        else:
            rates = scorer(decision)
        yield _Standing(stop.iterations, stop.seconds, rates)


def _curve(standings: list[_Standing]) -> dict[str, HostArray]:
    """Average the samples' latest standings at each mark, and at the last iteration of all."""
    iterations = np.stack([standing.iterations for standing in standings])
    seconds = np.stack([standing.seconds for standing in standings])
    rates = np.stack([standing.rates for standing in standings])
    first = iterations[0].max()
    last = iterations[-1].max()
    earlier = itertools.takewhile(lambda mark: mark < last, marks())
    shown = np.array([*(mark for mark in earlier if mark >= first), last])
    latest = np.sum(iterations <= shown[:, None, None], axis=1) - 1  # (marks, Q)
    return {
        "iteration": shown,
        "seconds": np.take_along_axis(seconds, latest, axis=0).mean(axis=1),
        "rate": np.take_along_axis(rates, latest, axis=0).mean(axis=1),
    }


def convergence_of(
    decision: Decision, rates: HostArray, seconds: float | None, scorer: Scorer
) -> dict[str, HostArray]:
    """Give the curve that ends at a decision's `rates` (Q,). Its seconds are for one sample.

    `seconds` is the solver's time for all samples, or None if no solver ran on them. A decision
    without a course has one point.
    """
    if isinstance(decision, Loads) and decision.course is not None:
        course = decision.course
        standings = list(_standings(decision, course, scorer))
        return _curve([*standings, _Standing(course.iterations, course.seconds, rates)])
    iterations = to_host(decision.expectation().iterations)
    unreported = 0 if seconds is None else 1  # One call of a function is one iteration.
    iterations = np.nan_to_num(iterations, nan=unreported).astype(int)
    each_sample = np.full(len(rates), (seconds or 0.0) / len(rates))
    return _curve([_Standing(iterations, each_sample, rates)])
