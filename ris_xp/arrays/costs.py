"""What work costs on each kind of device, for the choices that depend on it.

The GPU's numbers are estimates from how its libraries are called. None was measured on one.
"""

import functools
import math

from ris_xp.arrays.place import Array, Place

_PER_LAUNCH = 1e7  # multiply-adds that a GPU does in the time that the host takes to start a call
_BATCHED_UP_TO = 256  # Above this size CuPy factorises one matrix at a time.
_IDLE_BELOW = 100_000  # entries of an array. A GPU works on fewer as fast as on these.
_FFT_FROM = 200  # elements. Below, one dense product is faster than two FFTs.
_BLOCKS_BELOW = 130  # multiply-adds an entry. From here on, FFTs are as fast.
AROUND_A_PRODUCT = 25  # multiply-adds an entry, for the loads and the sources of a bounce


@functools.cache
def radices(size: int) -> tuple[int, ...]:
    """The factors into which the bounce's kernel splits a transform: fours, and then primes."""
    found, factor = [], 2
    while size % 4 == 0:
        found.append(4)
        size //= 4
    while size > 1:
        if size % factor:
            factor += 1
        else:
            found.append(factor)
            size //= factor
    return tuple(found)


def kernel_bounce(grid: tuple[int, int]) -> float:
    """What the kernel takes for a bounce, in multiply-adds an entry. Odd factors are slower."""
    return 4 + sum(2 * x if x % 2 else x for side in grid for x in radices(side))


def suits_kernel(grid: tuple[int, int]) -> bool:
    """It does not if a side has a large prime factor."""
    return kernel_bounce(grid) < circulant_product(Place.host(), *grid)[1] + AROUND_A_PRODUCT


def circulant_product(place: Place, rows: int, cols: int) -> tuple[str, float]:
    """The fastest way to apply a 2-D circulant, and its cost in multiply-adds an entry.

    Three small products beat a CPU's short FFTs. A GPU would have to copy between them.
    """
    size, blocks = rows * cols, 45 + rows + 2 * cols
    if not place.is_gpu and blocks < min(size, _BLOCKS_BELOW):
        return "blocks", blocks
    return ("dense", size) if size < _FFT_FROM else ("fft", 23 * math.log2(size))


def products_per_solve(rows: Array, cost: float) -> int:
    """How many bounces of `rows` (Q, n, M) take as long as Q dense M×M solves.

    `cost` is that of one entry of a bounce, in multiply-adds.
    """
    place, (count, width, size) = Place.of(rows), rows.shape
    if not place.is_gpu:
        dense = size * size + 200 * size + 5 * width * size
        return int(dense / ((1 if rows.dtype == place.xp.complex64 else 2) * width * cost))
    # In launches. A factorisation is a chain of steps, about one for every two columns.
    chains = count if size > _BATCHED_UP_TO else 1
    dense = chains * (10 + size / 2) + count * size**3 / _PER_LAUNCH
    return int(dense / (4 + count * width * size * cost / _PER_LAUNCH))


def batch_for(place: Place, needed: int, count: int) -> int:
    """How many of `count` samples to work on, when only `needed` must be.

    On a GPU each new size needs a new FFT plan, so sizes are powers of two.
    """
    if not place.is_gpu or needed == 0:
        return needed
    return min(count, 1 << math.ceil(math.log2(needed)))


def worth_shrinking(place: Place, needed: int, count: int, entries: int) -> bool:
    """Whether dropping the finished samples, of so many entries each, repays the copying."""
    if place.is_gpu:
        return 2 * batch_for(place, needed, count) <= count and count * entries > _IDLE_BELOW
    return needed < 0.9 * count
