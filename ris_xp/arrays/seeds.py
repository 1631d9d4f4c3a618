"""These functions make seeds and random draws, always on the host.

A seed therefore means the same on every backend.
"""

import zlib

import numpy as np

from ris_xp.arrays.place import HostArray


def derive(seed: int, *labels: str | int) -> int:
    """Make a seed for the purpose that the labels name, independent of the seeds for all others."""
    keys = [zlib.crc32(label.encode()) if isinstance(label, str) else label for label in labels]
    words = np.random.SeedSequence(seed, spawn_key=keys).generate_state(1, np.uint64)
    return int(words[0]) >> 1  # With 63 bits, it fits a signed integer.


def uniform_rows(seed: int, rows: slice, width: int) -> HostArray:
    """Return some rows of an endless table of uniform draws in [0, 1).

    A row's values do not depend on which other rows are drawn, so chunks do not change a result.
    """
    stream = np.random.PCG64(seed).advance(rows.start * width)
    return np.random.Generator(stream).random((rows.stop - rows.start, width))
