"""How much a set of samples really says. Those that regroup a few users are not independent."""

import math
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray, to_host
from ris_xp.channels.samples import Channels, streams


def _numbered(rows: HostArray) -> HostArray:
    """A number for each row, which equal rows share."""
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])


def user_links(channels: Channels) -> HostArray:
    """(Q K, any) each user's own links, by which it is recognised."""
    own = [to_host(x) for x in (channels.ris_user, channels.direct) if x is not None]
    if channels._user_marks is not None:
        own[0] = channels._user_marks[:, : streams(channels)]
    rows = [np.moveaxis(x, -1, 1).reshape(len(channels) * channels.users, -1) for x in own]
    return np.concatenate(rows, axis=1).astype(np.complex64)


def user_numbers(channels: Channels) -> HostArray:
    """(Q, K) who is in each sample. A user with the same links has the same number.

    Users with no path at all cannot be told apart, and count as different. So do users who are in
    every sample while something else changes, since they are part of the site and not drawn.
    """
    count, links = len(channels), user_links(channels)
    numbers = _numbered(links).reshape(count, -1)
    samples_of = np.bincount(np.concatenate([np.unique(row) for row in numbers]))
    permanent = samples_of[numbers] == count
    if permanent.all() and not _numbered(to_host(channels.bs_ris)).any():
        permanent[:] = False  # One and the same sample, over and over.
    apart = permanent | ~links.any(axis=1).reshape(count, -1)
    return np.where(apart, numbers.size + np.arange(numbers.size).reshape(count, -1), numbers)


def is_regrouped(users: HostArray) -> bool:
    """Whether any of the `user_numbers` is in more than one sample."""
    each_sample = np.concatenate([np.unique(row) for row in users])
    return len(np.unique(each_sample)) < len(each_sample)


class Spread(NamedTuple):
    """The uncertainty of some means over the samples."""

    covariance: HostArray  # (n, n)
    freedom: float  # The degrees of freedom of Student's distribution.


def spread_of_means(columns: HostArray, users: HostArray | None = None) -> Spread:
    """For (Q, n) values of samples, which hold these `user_numbers` (Q, K).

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
    pairs = np.unique(np.stack([users, np.indices(users.shape)[0]]).reshape(2, -1), axis=1)
    user, sample = np.unique(pairs[0], return_inverse=True)[1], pairs[1]
    appearances = np.bincount(user)
    if appearances.max() == count:
        return unknown
    sums = np.zeros((len(appearances), size))
    np.add.at(sums, user, centred[sample])
    shifts = sums / (count - appearances)[:, None]
    jackknife = shifts.T @ shifts * (1 - 1 / len(appearances))
    # What the users add to the samples' own scatter cannot be negative.
    values, vectors = np.linalg.eigh(jackknife - len(user) / count * of_samples)
    of_users = (vectors * np.maximum(values, 0)) @ vectors.T
    return Spread(of_samples + of_users, min(len(appearances), count) - 1)
