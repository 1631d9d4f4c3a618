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


def _worth(problem: Problem, setting: HostArray) -> HostArray:
    """Give the rate (Q,) that one setting is worth to each sample, under the objective."""
    return to_host(rate_loads(problem, _for_each_sample(problem, setting)).objective_rate)


def _shared_setting(cluster: Problem, start: HostArray) -> HostArray:
    """Solve for one setting that all the cluster's samples share, from the setting `start`."""
    options = cluster.options
    if options.traits.is_fair:
        # Shared, it would be fair only on average, and each sample must be fair by itself.
        options = options.for_leader()
    options = replace(options, shared=True, starts=1, max_iterations=_ITERATIONS)
    solution = solve(replace(cluster, options=options), start=_for_each_sample(cluster, start))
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
        rates = np.stack([_worth(training, setting) for setting in loads])
        best = np.argmax(rates, axis=0)
        for number in np.unique(best):
            members = np.flatnonzero(best == number)
            cluster = replace(training, channels=training.channels[members])
            setting = _shared_setting(cluster, loads[number])
            if _worth(cluster, setting).mean() > rates[number, members].mean():
                loads[number] = setting
    return loads
