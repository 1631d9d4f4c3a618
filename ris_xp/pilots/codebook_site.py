"""Codebooks that are made for a site, from its training samples.

The solution of a training sample sends the pilots along paths that the site uses, so they arrive
far stronger than under a setting that knows nothing. There are T settings of L ports.
"""

from dataclasses import replace

import numpy as np

from ris_xp.arrays.place import HostArray, to_host
from ris_xp.online.problem import Problem
from ris_xp.online.solve import solve
from ris_xp.pilots.codebook_orthogonal import orthogonal_codebook


def samples_for_estimating(size: int) -> int:
    """Count the training samples that `estimating_codebook` can make use of."""
    return size


def first_samples(training: Problem, count: int) -> Problem:
    """Keep at most so many of the training samples, each to be solved alone."""
    return replace(training.with_options(shared=False), channels=training.channels[:count])


def filled_up(training: Problem, loads: HostArray, size: int) -> HostArray:
    """Add orthogonal settings to the loads, until they are `size` settings."""
    missing = size - len(loads)
    if missing == 0:
        return loads
    ports = training.surface.ports
    rest = orthogonal_codebook(ports, missing, training.options, training.channels.frequencies_hz)
    return np.concatenate([loads, rest])


def estimating_codebook(training: Problem, size: int) -> HostArray:
    """Make `size` settings from whose pilots the channels of a site are best estimated.

    `training` holds the site's samples, with the downlink and the options that the surface will be
    set for. The loads are (T, L), or (T, F, L) if the cell varies over the band.
    """
    loads = to_host(solve(first_samples(training, size)).loads)
    return filled_up(training, loads, size)
