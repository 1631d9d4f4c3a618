"""Codebooks for a surface that estimates nothing, and keeps the best of the settings it sounded.

Each setting should then serve some part of the site as well as one setting can. Lloyd's algorithm
finds such settings: each training sample joins the setting that serves it best, and each setting
is then solved again for all the samples that joined it. There are T settings and Q samples.
"""

from dataclasses import replace

import numpy as np

from ris_xp.arrays.place import HostArray, to_host
from ris_xp.online.problem import Problem
from ris_xp.online.solve import rate_loads, solve
from ris_xp.pilots.codebook_site import filled_up, first_samples

_SAMPLES_PER_SETTING = 64  # With far fewer, a setting fits its own samples and not the site.
_MOST_SAMPLES = 1024
_ROUNDS = 3
_ITERATIONS = 30  # of a round. The next round moves the samples anyway.


def samples_for_choosing(size: int) -> int:
    """Count the training samples that `choosing_codebook` can make use of."""
    return max(size, min(_SAMPLES_PER_SETTING * size, _MOST_SAMPLES))


def _for_each_sample(problem: Problem, setting: HostArray) -> HostArray:
    """Repeat one setting's loads as (Q, 1 or F, L)."""
    rows = np.atleast_2d(setting)
    return np.repeat(rows[None], len(problem.channels), axis=0)


def _best_settings(training: Problem, loads: HostArray) -> HostArray:
    """Give the number (Q,) of the setting that serves each sample best.

    The leading objective judges, since its precoder needs no search.
    """
    judge = replace(training, options=training.options.for_leader())
    rates = []
    for setting in loads:
        solution = rate_loads(judge, _for_each_sample(judge, setting))
        rates.append(to_host(solution.objective_rate))
    return np.asarray(np.argmax(rates, axis=0))


def _shared_setting(training: Problem, members: HostArray, start: HostArray) -> HostArray:
    """Improve the setting `start` for the samples whose numbers are `members`."""
    options = training.options
    if options.traits.is_fair:
        # Shared, it would be fair only on average, and each sample must be fair by itself.
        options = options.for_leader()
    options = replace(options, shared=True, starts=1, max_iterations=_ITERATIONS)
    cluster = replace(training, channels=training.channels[members], options=options)
    solution = solve(cluster, start=_for_each_sample(cluster, start))
    return to_host(solution.loads[0, ...])


def choosing_codebook(training: Problem, size: int) -> HostArray:
    """Make `size` settings of which the best one serves a sample of the site well.

    The arguments and the loads are as in `estimating_codebook`.
    """
    training = first_samples(training, samples_for_choosing(size))
    loads = to_host(solve(first_samples(training, size)).loads).copy()
    if len(training.channels) <= size:
        return filled_up(training, loads, size)
    for _ in range(_ROUNDS):
        best = _best_settings(training, loads)
        for number in np.unique(best):
            members = np.flatnonzero(best == number)
            loads[number] = _shared_setting(training, members, loads[number])
    return loads
