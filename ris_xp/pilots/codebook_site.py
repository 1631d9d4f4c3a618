"""Codebooks that are made for a site, from its training samples.

The solution of a training sample sends the pilots along paths that the site uses, so they arrive
far stronger than under a setting that knows nothing. But many solutions are alike. So more samples
are solved than there are settings, and each next setting is the candidate whose response is least
predictable from those already chosen. That greedily maximises the determinant of their Gram matrix.

Orthogonal settings are candidates too. They win once the solutions have nothing more to say, as
when the samples are few or all alike. There are T settings of L ports.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ris_xp.arrays.place import HostArray, to_host
from ris_xp.arrays.seeds import derive
from ris_xp.channels.samples import Channels, each_tone
from ris_xp.online.problem import Problem
from ris_xp.online.solve import effective_channels, solve
from ris_xp.pilots.codebook_orthogonal import orthogonal_codebook

_CANDIDATES_PER_SETTING = 4
_MOST_SPARE_CANDIDATES = 128
# A response joins so many of the base station's links to so many of the users'.
_STATION_PROBES = 32
_USER_PROBES = 24  # Under coupling, each of these costs a sum of the bounces.
_PROBE_SAMPLES = 64
# A response is divided by this power of its length. With 0, a site's strongest paths crowd out the
# others, and with 1 the noise is forgotten.
_LEVELLING = 0.5
# These are shares of a response's mean power.
_UNFORESEEN_SHARE = 1e-2
_NOISE_SHARE = 1e-4


def _candidate_count(size: int) -> int:
    return min(_CANDIDATES_PER_SETTING * size, size + _MOST_SPARE_CANDIDATES)


def samples_for_estimating(size: int) -> int:
    """Count the training samples that `estimating_codebook` can make use of."""
    return _candidate_count(size) + _PROBE_SAMPLES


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


def _some_columns(link: HostArray, count: int, rng: np.random.Generator) -> HostArray:
    """Draw at most `count` of all the columns of a link (Q, M, n), as a matrix with M rows."""
    samples, _, width = link.shape
    chosen = rng.permutation(samples * width)[:count]
    return np.asarray(link[chosen // width, :, chosen % width].T)


def _responses(training: Problem, loads: HostArray) -> HostArray:
    """Give a row for each row of loads: its channels between typical links of the site's two hops.

    The links come from the last samples, since a solution favours the sample that it solves.
    """
    rng = np.random.default_rng(derive(training.options.seed, "probes"))
    last = each_tone(training.channels[-_PROBE_SAMPLES:])
    stations = _some_columns(to_host(last.bs_ris), _STATION_PROBES, rng)
    users = _some_columns(to_host(last.ris_user), _USER_PROBES, rng)
    probes = Channels(stations, np.broadcast_to(users, (len(loads), *users.shape)))
    channels = effective_channels(replace(training, channels=probes), loads[:, None, :])
    return to_host(channels).reshape(len(loads), -1)


def _at_power(rows: HostArray, power: float) -> HostArray:
    """Scale all rows alike, so that their mean squared length is `power`. Zeros stay zeros."""
    mean = np.mean(np.sum(abs(rows) ** 2, axis=1))
    return np.asarray(rows * np.sqrt(power / mean)) if mean > 0 else rows


def _most_informative(responses: HostArray, loads: HostArray, size: int) -> HostArray:
    """Choose the numbers of `size` candidates, each as far as can be from those before."""
    lengths = np.linalg.norm(responses, axis=1, keepdims=True)
    levelled = responses / np.where(lengths > 0, lengths, 1) ** _LEVELLING
    # The loads are the response to paths that the site has not shown, and each pilot has its noise.
    unforeseen = _at_power(loads, _UNFORESEEN_SHARE)
    noise = _at_power(np.eye(len(loads)), _NOISE_SHARE)
    rows = np.concatenate([_at_power(levelled, 1), unforeseen, noise], axis=1)
    _, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)
    return np.asarray(order[:size])


def estimating_codebook(training: Problem, size: int) -> HostArray:
    """Make `size` settings from whose pilots the channels of a site are best estimated.

    `training` holds the site's samples, with the downlink and the options that the surface will be
    set for. The loads are (T, L), or (T, F, L) if the cell varies over the band.
    """
    solutions = to_host(solve(first_samples(training, _candidate_count(size))).loads)
    candidates = filled_up(training, solutions, len(solutions) + size)
    loads = candidates if candidates.ndim == 2 else candidates[:, candidates.shape[1] // 2]
    return np.asarray(candidates[_most_informative(_responses(training, loads), loads, size)])
