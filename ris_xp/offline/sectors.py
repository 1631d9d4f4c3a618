"""A transmissive design in closed form, which gives each part of the users' area its own ports.

A sector is a part of the users' subspace that holds most of the energy of some paths, and little
of the others'. Each sector is spread over a block of ports, and each block is lit evenly by one
mixture of the base station's modes. Users in different sectors then share neither cells nor
streams. The sectors are found from the users' channels alone, so no grid is needed.

The matrices here are as small as the subspace, and are built on the host like a random draw.
"""

import itertools
import math

import numpy as np
import scipy.linalg

from ris_xp.arrays.linalg import TINY, abs2
from ris_xp.arrays.place import HostArray

# Of sorting the users into two parts. Rough parts are equally popular, which is worth more than
# sharp edges between them.
_ROUNDS = 5
_FAINT = 0.1  # Of the users' mean energy in a part. A user with less has no say in halving it.


def _halving(users: HostArray, size: int, rng: np.random.Generator) -> HostArray:
    """Split the users' space in two, as a unitary matrix whose first `size` columns span one part.

    Each row of `users` should lie mostly in one part. A user's leaning is its energy in the second
    part less that in the first. As in k-means, the leanings and the parts are fitted to each other
    in turn.
    """
    energy = abs2(users).sum(axis=1)
    present = energy >= _FAINT * energy.mean()
    users = users[present]
    energy = energy[present]
    leaning = rng.standard_normal(len(users))
    for _ in range(_ROUNDS):
        leaning = leaning - leaning @ energy / max(energy.sum(), TINY)
        _, vectors = np.linalg.eigh((users.conj().T * leaning) @ users)
        leaning = energy - 2 * abs2(users @ vectors[:, :size]).sum(axis=1)
    return np.asarray(vectors)


def _beams(users: HostArray, sizes: list[int], rng: np.random.Generator) -> HostArray:
    """Find a unitary matrix whose columns span sectors of these sizes, one after another.

    The halving goes on within each sector, so that a path lies mostly in few columns.
    """
    if sum(sizes) == 1:
        return np.ones((1, 1), complex)
    if len(sizes) == 1:
        sizes = [1] * sizes[0]
    first = sizes[: len(sizes) // 2]
    second = sizes[len(sizes) // 2 :]
    first_half, second_half = np.hsplit(_halving(users, sum(first), rng), [sum(first)])
    first_beams = first_half @ _beams(users @ first_half, first, rng)
    second_beams = second_half @ _beams(users @ second_half, second, rng)
    return np.hstack([first_beams, second_beams])


def _dft(size: int) -> HostArray:
    return np.asarray(scipy.linalg.dft(size) / math.sqrt(size))


def sector_patterns(users: HostArray, sectors: int, seed: int) -> tuple[HostArray, HostArray]:
    """Build the unitary patterns `s_in` and `s_out` (r, r), in the site's subspaces.

    Args:
        users: (n, r) rows of the users' channels, as `s_out` takes them.
        sectors: How many there are. That many of the base station's first coordinates light them.
        seed: The seed of the random starts from which the users are sorted into sectors.
    """
    ports = users.shape[1]
    edges = [ports * sector // sectors for sector in range(sectors + 1)]
    sizes = [end - start for start, end in itertools.pairwise(edges)]
    # A DFT gives every port of a block the same share of a beam. Cells only turn phases, so they
    # gather most where the amplitudes are even.
    blocks = [_dft(size) for size in sizes]
    spread = scipy.linalg.block_diag(*blocks)
    s_out = _beams(users, sizes, np.random.default_rng(seed)) @ spread
    # The first column of each DFT is even. Mixing the modes keeps one fade from darkening a block.
    even = edges[:-1]
    s_in = np.hstack([spread[:, even] @ _dft(sectors), np.delete(spread, even, axis=1)])
    return s_in, s_out
