"""Random streams. Every draw is made on the host, so a seed means the same on every backend."""

import zlib

import numpy as np

from ris_xp.arrays.place import HostArray


def derive(seed: int, *labels: str | int) -> int:
    """A seed for one named purpose, independent of the seeds for all others."""
    keys = [zlib.crc32(label.encode()) if isinstance(label, str) else label for label in labels]
    words = np.random.SeedSequence(seed, spawn_key=keys).generate_state(1, np.uint64)
    return int(words[0]) >> 1


def uniform_rows(seed: int, rows: slice, width: int) -> HostArray:
    """These rows of an endless table of uniform draws in [0, 1), whichever others are drawn."""
    stream = np.random.PCG64(seed).advance(rows.start * width)
    return np.random.Generator(stream).random((rows.stop - rows.start, width))
