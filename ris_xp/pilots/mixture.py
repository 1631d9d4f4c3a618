"""A mixture of Gaussians describes users who differ in kind, as they do in line of sight.

A user of cluster c is `centre_c + factors_c w + e`. The few entries of w are CN(0, 1). The entries
of e are independent, with variances that all clusters share. Because they are shared, weighing all
the clusters against a sample's pilots takes one large inverse, and not one for each cluster.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from ris_xp.arrays.place import HostArray

_CLUSTER_COUNTS = (4, 16, 64, 256)
_FEWEST_MEMBERS = 2  # A cluster has at least this many users on average.
_FACTORS = 8
_HELD_OUT_SHARE = 0.2
_MOST_HELD_OUT = 600
_GROUPING_ROUNDS = 4
_VARIANCE_ROUNDS = 2  # Each count of clusters goes on from the variances of the last.
_LEAST_VARIANCE = 1e-4  # Of a coordinate's variance over the whole site.
# A mixture costs time in each estimate. It must raise the held-out log-likelihood of a user by so
# many nats for each coordinate.
_WORTHWHILE = 0.1


class Mixture(NamedTuple):
    """C clusters of users who have r coordinates."""

    shares: HostArray  # (C,)
    centres: HostArray  # (C, r)
    factors: HostArray  # (C, r, q)
    variances: HostArray  # (r,)


def _grouped(shapes: HostArray, clusters: int, rng: np.random.Generator) -> HostArray:
    """Label unit rows by the direction that each is nearest to, whatever its phase."""
    directions = shapes[rng.choice(len(shapes), clusters, replace=False)]
    labels = np.zeros(len(shapes), int)
    for _ in range(_GROUPING_ROUNDS):
        overlaps = shapes @ directions.conj().T
        labels = np.argmax(abs(overlaps), axis=1)
        own = overlaps[np.arange(len(shapes)), labels]
        members = (own.conj(), (labels, np.arange(len(shapes))))
        directions = scipy.sparse.csr_array(members, shape=(clusters, len(shapes))) @ shapes
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        directions = directions / np.where(lengths > 0, lengths, 1)
    return labels


def _fitted(users: HostArray, labels: HostArray, variances: HostArray, centred: bool) -> Mixture:
    """Give each cluster the directions in which its members vary by more than `variances`."""
    names, counts = np.unique(labels, return_counts=True)
    size = users.shape[1]
    deviations = np.sqrt(variances)
    centres = np.zeros((len(names), size), complex)
    factors = np.zeros((len(names), size, min(_FACTORS, size)), complex)
    for cluster, name in enumerate(names):
        members = users[labels == name]
        mean = members.mean(axis=0)
        scatter = np.sum(abs(members - mean) ** 2) / len(members)
        # A few users of random phase also have a mean, which says nothing about the next one.
        if centred and (len(members) - 2) * np.sum(abs(mean) ** 2) > 4 * scatter:
            centres[cluster] = mean
        rest = (members - centres[cluster]) / (deviations * math.sqrt(len(members)))
        directions, powers = _strongest(rest.T, factors.shape[2])
        # A cluster with fewer members than coordinates does better if it is shrunk no further.
        excess = np.sqrt(_beyond_chance(powers, min(size / len(members), 1)))
        factors[cluster, :, : len(powers)] = deviations[:, None] * directions * excess
    return Mixture(counts / len(users), centres, factors, variances)


def _beyond_chance(powers: HostArray, ratio: float) -> HostArray:
    """Give the variance beyond 1 that new users have along a sample's principal directions.

    `ratio` is the number of coordinates over that of the samples. Noise alone gives powers up to
    `(1 + √ratio)²`. This is the shrinkage of Donoho, Gavish and Johnstone (Ann. Statist., 2018).
    """
    middle = np.maximum(powers, (1 + math.sqrt(ratio)) ** 2) - 1 - ratio
    spike = (middle + np.sqrt(np.maximum(middle**2 - 4 * ratio, 0))) / 2
    return np.asarray(np.maximum(spike**2 - ratio, 0) / (spike + ratio))


def _strongest(columns: HostArray, most: int) -> tuple[HostArray, HostArray]:
    """Find the leading left singular vectors and their squared singular values.

    A vector whose value is below 1 may come out shorter, which does no harm as it gets no factor.
    """
    if columns.shape[1] < columns.shape[0]:
        mixes, powers = _strongest(columns.conj().T, most)
        return columns @ mixes / np.sqrt(np.maximum(powers, 1)), powers
    size = len(columns)
    wanted = (max(size - most, 0), size - 1)
    powers, directions = scipy.linalg.eigh(columns @ columns.conj().T, subset_by_index=wanted)
    return directions, powers


def _judged(mixture: Mixture, users: HostArray) -> tuple[float, HostArray]:
    """Give the users' mean log-likelihood, and the variances of what their clusters leave over.

    The constant `r log π` is left out of the likelihood.
    """
    deviations = np.sqrt(mixture.variances)
    users = users / deviations
    centres = mixture.centres / deviations
    factors = mixture.factors / deviations[:, None]  # Its columns are orthogonal.
    gains = 1 + np.sum(abs(factors) ** 2, axis=1)
    along = users @ factors.conj() - centres[:, None] @ factors.conj()  # (C, users, q)
    distances = np.sum(abs(centres) ** 2, axis=1)[:, None] - 2 * (centres.conj() @ users.T).real
    distances += np.sum(abs(users) ** 2, axis=1) - np.sum(abs(along) ** 2 / gains[:, None], axis=2)
    logs = (np.log(mixture.shares) - np.sum(np.log(gains), axis=1))[:, None] - distances
    likelihood = np.mean(np.logaddexp.reduce(logs, axis=0)) - np.sum(np.log(mixture.variances))
    best = np.argmax(logs, axis=0)
    weights = along[best, np.arange(len(users))] / gains[best]
    left = users - centres[best] - (factors[best] @ weights[..., None])[..., 0]
    doubt = np.sum(abs(factors) ** 2 / gains[:, None], axis=2)[best]
    return float(likelihood), np.mean(abs(left) ** 2 + doubt, axis=0) * mixture.variances


def learn_mixture(
    users: HostArray, centre: HostArray, shapes: HostArray, centred: bool, seed: int
) -> Mixture | None:
    """Fit the mixture under which held-out users are most likely, or None if one Gaussian will do.

    The rows of `users` are different users. Each coordinate has variance 1 about `centre`. Users
    are grouped by the direction of their row in `shapes`. Unless `centred`, every centre is zero.
    """
    rng = np.random.default_rng(seed)
    count, size = users.shape
    order = rng.permutation(count)
    held, taught = np.split(order, [min(math.ceil(_HELD_OUT_SHARE * count), _MOST_HELD_OUT)])
    lengths = np.linalg.norm(shapes, axis=1, keepdims=True)
    shapes = shapes / np.where(lengths > 0, lengths, 1)
    to_beat = _WORTHWHILE * size - np.sum(abs(users[held] - centre) ** 2) / len(held)
    shapes = shapes.astype(np.complex64)
    best = None
    variances = np.full(size, 0.2)
    for clusters in _CLUSTER_COUNTS:
        if len(taught) < _FEWEST_MEMBERS * clusters:
            break
        labels = _grouped(shapes, clusters, rng)
        for _ in range(_VARIANCE_ROUNDS):
            mixture = _fitted(users[taught], labels[taught], variances, centred)
            likelihood, variances = _judged(mixture, users[held])
            variances = np.maximum(variances, _LEAST_VARIANCE)
        if likelihood > to_beat:
            to_beat = likelihood
            best = labels, variances
    if best is None:
        return None
    return _fitted(users, *best, centred)
