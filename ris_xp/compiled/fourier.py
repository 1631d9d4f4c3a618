"""This is an FFT of lanes. Each lane is a separate transform, so the algorithm is the usual one.

It works in place, on several lines of a grid at once. A line is a row or a column, and a place is
one entry of it. The transform leaves its outputs, the modes, out of order. Its transpose takes them
in that order, and with a conjugate on both sides is the unscaled inverse.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ris_xp.compiled.jit import part
from ris_xp.compiled.lanes import add_product, times_j


class Plan(NamedTuple):
    """The tables for a transform of one length."""

    factors: NDArray[Any]  # of the length, one for each stage
    roots: NDArray[Any]  # of unity
    modes: NDArray[Any]  # The mode that the transform leaves in each place.


@functools.cache
def plan(factors: tuple[int, ...], dtype: Any) -> Plan:
    """Make the tables for a transform whose length is the product of `factors`."""
    size = math.prod(factors)
    modes = np.arange(size).reshape(factors[::-1]).transpose().ravel()
    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    return Plan(np.array(factors, np.int64), roots.astype(dtype), modes)


# A butterfly is the DFT of a few places that are `gap` apart. `starts` holds the first place, the
# number of lines and how far apart those are. The u-th result is multiplied by the twiddle factor
# roots[u * turn]. In the transpose, the u-th input is multiplied by it instead.


@part
def _butterfly_of_two(
    work: Any, starts: Any, gap: int, turn: int, roots: Any, transposed: bool
) -> None:
    root = roots[turn]
    start, lines, apart = starts
    for line in range(lines):
        at = start + line * apart
        a = work[0, at]
        b = work[0, at + gap]
        if transposed and turn:
            b *= root
        a, b = a + b, a - b
        if turn and not transposed:
            b *= root
        work[0, at] = a
        work[0, at + gap] = b


@part
def _butterfly_of_four(
    work: Any, starts: Any, gap: int, turn: int, roots: Any, transposed: bool
) -> None:
    once = roots[turn]
    twice = roots[2 * turn]
    thrice = roots[3 * turn]
    start, lines, apart = starts
    for line in range(lines):
        at = start + line * apart
        a = work[0, at]
        b = work[0, at + gap]
        c = work[0, at + 2 * gap]
        d = work[0, at + 3 * gap]
        if transposed and turn:
            b = b * once
            c = c * twice
            d = d * thrice
        even = a + c
        odd = b + d
        even_difference = a - c
        odd_difference = times_j(b - d)
        a = even + odd
        b = even_difference - odd_difference
        c = even - odd
        d = even_difference + odd_difference
        if turn and not transposed:
            b = b * once
            c = c * twice
            d = d * thrice
        work[0, at] = a
        work[0, at + gap] = b
        work[0, at + 2 * gap] = c
        work[0, at + 3 * gap] = d


@part
def _odd_butterfly(work: Any, starts: Any, gap: int, radix: int, roots: Any, spare: Any) -> None:
    """Take a butterfly of an odd `radix`, without its twiddle factors.

    Inputs t and −t enter by their sum and difference, which give the results u and −u together.
    """
    half = radix // 2
    step = len(roots) // radix
    start, lines, apart = starts
    for line in range(lines):
        at = start + line * apart
        first = zero_mode = work[0, at]
        for t in range(1, half + 1):
            a = work[0, at + t * gap]
            b = work[0, at + (radix - t) * gap]
            spare[0, t] = a + b
            spare[0, half + t] = times_j(a - b)
            zero_mode += a + b
        work[0, at] = zero_mode
        for u in range(1, half + 1):
            index = u * step
            even = add_product(first, spare[0, 1], roots[index].real)
            odd = spare[0, half + 1] * roots[index].imag
            for t in range(2, half + 1):
                index += u * step
                if index >= len(roots):
                    index -= len(roots)
                even = add_product(even, spare[0, t], roots[index].real)
                odd = add_product(odd, spare[0, half + t], roots[index].imag)
            work[0, at + u * gap] = even + odd
            work[0, at + (radix - u) * gap] = even - odd


@part
def _twiddle(work: Any, starts: Any, gap: int, turn: int, radix: int, roots: Any) -> None:
    """Multiply the places of an odd butterfly by their twiddle factors, unless all are 1."""
    start, lines, apart = starts
    for u in range(1, radix if turn else 0):
        root = roots[u * turn]
        for line in range(lines):
            at = start + line * apart
            work[0, at + u * gap] *= root


@part
def transform(
    work: Any, lines: Any, stride: Any, factors: Any, roots: Any, spare: Any, transposed: Any
) -> None:
    """Take the DFT of several lines in the first row of `work`, whose places are `stride` apart.

    `lines` holds the first place, the number of lines and how far apart they are. `spare` is a lane
    matrix as long as a line. The transpose runs the same stages in reverse.
    """
    first, count, apart = lines
    # A stage cuts each of `blocks` transforms into `radix` shorter ones, of length `span`.
    blocks = len(roots) if transposed else 1
    span = 1 if transposed else len(roots)
    for stage in range(len(factors)):
        if transposed:
            radix = factors[len(factors) - 1 - stage]
            blocks //= radix
        else:
            radix = factors[stage]
            span //= radix
        for block in range(blocks):
            for offset in range(span):
                shift = (block * span * radix + offset) * stride
                starts = first + shift, count, apart
                gap = span * stride
                turn = offset * blocks
                if radix == 4:
                    _butterfly_of_four(work, starts, gap, turn, roots, transposed)
                elif radix == 2:
                    _butterfly_of_two(work, starts, gap, turn, roots, transposed)
                else:
                    _twiddle(work, starts, gap, turn if transposed else 0, radix, roots)
                    _odd_butterfly(work, starts, gap, radix, roots, spare)
                    _twiddle(work, starts, gap, 0 if transposed else turn, radix, roots)
        if transposed:
            span *= radix
        else:
            blocks *= radix
