"""An FFT of lanes. Each lane is a transform of its own, so it is the plain one of single numbers.

It works in place, on several lines of a grid at once, and leaves the modes out of order. Its
transpose takes them in that order, and with a conjugate on both sides is the inverse.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_xp.compiled.jit import part
from ris_xp.compiled.lanes import add_product, times_j


@functools.cache
def plan(factors: tuple[int, ...], dtype: Any) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """A transform's factors, its roots of unity, and the mode that it leaves in each place."""
    size = math.prod(factors)
    modes = np.arange(size).reshape(factors[::-1]).transpose().ravel()
    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    return np.array(factors, np.int64), roots.astype(dtype), modes


# A butterfly is the DFT of a few places that are `gap` apart, begun at each of `starts`. Its u-th
# result is multiplied by roots[u turn]. In the transpose, its u-th input is.


@part
def _of_two(work: Any, starts: Any, gap: int, turn: int, roots: Any, transposed: bool) -> None:
    root = roots[turn]
    for line in range(starts[1]):
        at = starts[0] + line * starts[2]
        a, b = work[0, at], work[0, at + gap]
        if transposed and turn:
            b *= root
        a, b = a + b, a - b
        if turn and not transposed:
            b *= root
        work[0, at], work[0, at + gap] = a, b


@part
def _of_four(work: Any, starts: Any, gap: int, turn: int, roots: Any, transposed: bool) -> None:
    once, twice, thrice = roots[turn], roots[2 * turn], roots[3 * turn]
    for line in range(starts[1]):
        at = starts[0] + line * starts[2]
        a, b, c, d = work[0, at], work[0, at + gap], work[0, at + 2 * gap], work[0, at + 3 * gap]
        if transposed and turn:
            b, c, d = b * once, c * twice, d * thrice
        even, odd, near, across = a + c, b + d, a - c, times_j(b - d)
        a, b, c, d = even + odd, near - across, even - odd, near + across
        if turn and not transposed:
            b, c, d = b * once, c * twice, d * thrice
        work[0, at], work[0, at + gap], work[0, at + 2 * gap], work[0, at + 3 * gap] = a, b, c, d


@part
def _of_odd(work: Any, starts: Any, gap: int, radix: int, roots: Any, spare: Any) -> None:
    """Inputs t and −t enter by their sum and difference, which give results u and −u together."""
    half, step = radix // 2, len(roots) // radix
    for line in range(starts[1]):
        at = starts[0] + line * starts[2]
        first = everything = work[0, at]
        for t in range(1, half + 1):
            a, b = work[0, at + t * gap], work[0, at + (radix - t) * gap]
            spare[0, t], spare[0, half + t] = a + b, times_j(a - b)
            everything += a + b
        work[0, at] = everything
        for u in range(1, half + 1):
            index = u * step
            even = add_product(first, spare[0, 1], roots[index].real)
            odd = spare[0, half + 1] * roots[index].imag
            for t in range(2, half + 1):
                index += u * step - (len(roots) if index + u * step >= len(roots) else 0)
                even = add_product(even, spare[0, t], roots[index].real)
                odd = add_product(odd, spare[0, half + t], roots[index].imag)
            work[0, at + u * gap], work[0, at + (radix - u) * gap] = even + odd, even - odd


@part
def _turn(work: Any, starts: Any, gap: int, turn: int, radix: int, roots: Any) -> None:
    for u in range(1, radix if turn else 0):
        root = roots[u * turn]
        for line in range(starts[1]):
            at = starts[0] + line * starts[2]
            work[0, at + u * gap] *= root


@part
def transform(
    work: Any, lines: Any, stride: Any, factors: Any, roots: Any, spare: Any, transposed: Any
) -> None:
    """The DFT of the places `stride` apart in the first row of `work`, from each of `lines` on.

    `lines` is the first place, the number of lines and how far apart they are. `spare` is a
    shelf as long as a line.
    """
    first, count, apart = lines
    blocks, span = (len(roots), 1) if transposed else (1, len(roots))
    for stage in range(len(factors)):
        radix = factors[len(factors) - 1 - stage if transposed else stage]
        blocks, span = (blocks // radix, span) if transposed else (blocks, span // radix)
        for block in range(blocks):
            for offset in range(span):
                shift = (block * span * radix + offset) * stride
                starts = first + shift, count, apart
                gap, turn = span * stride, offset * blocks
                if radix == 4:
                    _of_four(work, starts, gap, turn, roots, transposed)
                elif radix == 2:
                    _of_two(work, starts, gap, turn, roots, transposed)
                else:
                    _turn(work, starts, gap, turn if transposed else 0, radix, roots)
                    _of_odd(work, starts, gap, radix, roots, spare)
                    _turn(work, starts, gap, 0 if transposed else turn, radix, roots)
        blocks, span = (blocks, span * radix) if transposed else (blocks * radix, span)
