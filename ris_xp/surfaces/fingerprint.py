"""A fingerprint is a few numbers that tell one surface from another by what it does to waves.

They are projections of the response Φ at fixed loads. So they stay the same, up to rounding, when
a surface is saved and loaded, changes its backend or precision, or is built by another class.
Saved estimates hold a fingerprint, so its definition is part of the file format.
"""

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.surfaces.network import Network

_LOAD_MODULUS = 0.7  # Lossy loads end the bounces soon, and keep rounding from being amplified.
_TOLERANCE = 1e-4  # Single precision moves a fingerprint by about a thousandth of this.


def _chirps(size: int, primes: tuple[int, ...]) -> HostArray:
    """Give a row of unit numbers for each prime. Their phases never repeat, and need no seed."""
    turns = np.sqrt(primes)[:, None] * np.arange(1, size + 1) ** 2
    return np.asarray(np.exp(2j * np.pi * (turns % 1)))


def fingerprint_of(network: Network, elements: int, ports: int) -> HostArray:
    """Compute the fingerprint of a static part that is on the host. Its entries are about 1."""
    loads = _LOAD_MODULUS * _chirps(ports, (2,))
    outgoing = _chirps(elements, (3,)) / np.sqrt(elements)
    incoming = _chirps(elements, (5, 7, 11, 13))
    scattered = network.scatter(loads, outgoing[None])
    return np.asarray(incoming @ scattered[0, 0])


def is_same(first: HostArray, second: HostArray) -> bool:
    """Tell whether two fingerprints are of the same surface."""
    if first.shape != second.shape:
        return False
    return bool(np.linalg.norm(first - second) <= _TOLERANCE * np.linalg.norm(first))
