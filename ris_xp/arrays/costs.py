"""This module estimates what work costs on each kind of device, for choices that depend on it.

A bounce is one pass of the waves through the loads and the coupling S_aa between the M ports. A
launch is one call that the host starts on a GPU.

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
_SHRINK_BELOW = 0.9  # On a CPU, copying pays once less than this share of the samples is needed.
AROUND_A_PRODUCT = 25  # multiply-adds an entry, for the loads and the sources of a bounce


@functools.cache
def radices(size: int) -> tuple[int, ...]:
    """Return the factors into which the bounce's kernel splits a transform: fours, then primes."""
    found = []
    factor = 2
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
    """Estimate the kernel's cost of a bounce, in multiply-adds an entry."""
    cost = 4
    for side in grid:
        for radix in radices(side):
            cost += 2 * radix if radix % 2 else radix  # Odd factors are slower.
    return cost


def suits_kernel(grid: tuple[int, int]) -> bool:
    """Tell whether the kernel is the faster way to bounce. A large prime factor makes it slow."""
    _, product_cost = circulant_product(Place.host(), *grid)
    return kernel_bounce(grid) < product_cost + AROUND_A_PRODUCT


def circulant_product(place: Place, rows: int, cols: int) -> tuple[str, float]:
    """Return the fastest way to apply a 2-D circulant, and its cost in multiply-adds an entry.

    Three small products beat a CPU's short FFTs. A GPU would have to copy between them.
    """
    size = rows * cols
    blocks_cost = 45 + rows + 2 * cols
    if not place.is_gpu and blocks_cost < min(size, _BLOCKS_BELOW):
        return "blocks", blocks_cost
    if size < _FFT_FROM:
        return "dense", size
    return "fft", 23 * math.log2(size)


def products_per_solve(rows: Array, cost: float) -> int:
    """Estimate how many bounces of `rows` (Q, n, M) take as long as Q dense M×M solves.

    `cost` is that of one entry of a bounce, in multiply-adds.
    """
    place = Place.of(rows)
    count, width, size = rows.shape
    if not place.is_gpu:
        dense = size * size + 200 * size + 5 * width * size
        precision_factor = 1 if rows.dtype == place.xp.complex64 else 2
        return int(dense / (precision_factor * width * cost))
    # A GPU's costs are in launches. A factorisation takes about one for every two columns.
    chains = count if size > _BATCHED_UP_TO else 1
    dense = chains * (10 + size / 2) + count * size**3 / _PER_LAUNCH
    bounce = 4 + count * width * size * cost / _PER_LAUNCH
    return int(dense / bounce)


def batch_for(place: Place, needed: int, count: int) -> int:
    """Return how many of `count` samples to work on, when only `needed` must be.

    On a GPU each new size needs a new FFT plan, so sizes are powers of two.
    """
    if not place.is_gpu or needed == 0:
        return needed
    return min(count, 1 << math.ceil(math.log2(needed)))


def worth_shrinking(place: Place, needed: int, count: int, entries: int) -> bool:
    """Tell whether dropping the finished samples, of `entries` entries each, repays the copying."""
    if place.is_gpu:
        return 2 * batch_for(place, needed, count) <= count and count * entries > _IDLE_BELOW
    return needed < _SHRINK_BELOW * count
