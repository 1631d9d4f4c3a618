"""This module finds how uncertain a mean over channel samples is.

Samples are called regrouped if the same user appears in several of them, as happens when they are
drawn from a pool. Such samples are not independent, and say less than their number suggests.
"""

import math
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray, to_host
from ris_xp.channels.samples import Channels, streams


def _numbered(rows: HostArray) -> HostArray:
    """Number the rows from 0, so that equal rows share a number."""
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])


def user_links(channels: Channels) -> HostArray:
    """Return a row for each of the Q K users, which holds the links by which it is recognised."""
    if channels._user_marks is None:
        parts = [to_host(channels.ris_user)]
    else:
        parts = [channels._user_marks[:, : streams(channels)]]
    if channels.direct is not None:
        parts.append(to_host(channels.direct))
    users = len(channels) * channels.users
    rows = [np.moveaxis(part, -1, 1).reshape(users, -1) for part in parts]
    return np.concatenate(rows, axis=1).astype(np.complex64)


def user_numbers(channels: Channels) -> HostArray:
    """Say who is in each sample (Q, K). Users with the same links have the same number.

    Users with no path at all cannot be told apart, and count as different. So do users who are in
    every sample while something else changes, since they are part of the site and not drawn.
    """
    count = len(channels)
    links = user_links(channels)
    numbers = _numbered(links).reshape(count, -1)
    samples_of = np.bincount(np.concatenate([np.unique(row) for row in numbers]))
    permanent = samples_of[numbers] == count
    if permanent.all() and not _numbered(to_host(channels.bs_ris)).any():
        permanent[:] = False  # One and the same sample, over and over.
    without_path = ~links.any(axis=1).reshape(count, -1)
    unused_numbers = numbers.size + np.arange(numbers.size).reshape(count, -1)
    return np.where(permanent | without_path, unused_numbers, numbers)


def is_regrouped(users: HostArray) -> bool:
    """Tell whether any of the `user_numbers` is in more than one sample."""
    each_sample = np.concatenate([np.unique(row) for row in users])
    return len(np.unique(each_sample)) < len(each_sample)


class Spread(NamedTuple):
    """The uncertainty of some means over the samples."""

    covariance: HostArray  # (n, n)
    freedom: float  # The degrees of freedom of Student's distribution.


def spread_of_means(columns: HostArray, users: HostArray | None = None) -> Spread:
    """Estimate the uncertainty of the n means of the values (Q, n), which have a row a sample.

    `users` holds the `user_numbers` (Q, K) of those samples.

    Where users return, they are what was drawn from the site. So each in turn is left out with all
    its samples, as in a jackknife. That counts a sample's own scatter K times, and K − 1 of those
    are taken off again.
    """
    count, size = columns.shape
    unknown = Spread(np.full((size, size), math.inf), 1)
    if count < 2:
        return unknown
    centred = columns - columns.mean(axis=0)
    of_samples = centred.T @ centred / (count * (count - 1))
    if users is None or not is_regrouped(users):
        return Spread(of_samples, count - 1)
    # List each appearance of a user in a sample once, and number the users anew from 0.
    sample_of = np.indices(users.shape)[0]
    numbers, sample = np.unique(np.stack([users, sample_of]).reshape(2, -1), axis=1)
    _, user = np.unique(numbers, return_inverse=True)
    appearances = np.bincount(user)
    if appearances.max() == count:  # Leaving that user out would leave no sample.
        return unknown
    sums = np.zeros((len(appearances), size))
    np.add.at(sums, user, centred[sample])
    # Up to its sign, a shift is how far the means move when one user's samples are left out.
    shifts = sums / (count - appearances)[:, None]
    jackknife = shifts.T @ shifts * (1 - 1 / len(appearances))
    # What the users add to the samples' own scatter cannot be negative.
    values, vectors = np.linalg.eigh(jackknife - len(user) / count * of_samples)
    of_users = (vectors * np.maximum(values, 0)) @ vectors.T
    return Spread(of_samples + of_users, min(len(appearances), count) - 1)
