"""Elementary functions of lanes, by series. The C library would take them one number at a time."""

import math
from typing import Any

from ris_xp.compiled.jit import part
from ris_xp.compiled.lanes import from_parts, rint, split_exponent


@part
def phasor(angle: Any, terms: int) -> Any:
    """exp(j angle), from the series of half the angle."""
    half = 0.5 * (angle - 2 * math.pi * rint(angle * (0.5 / math.pi)))
    square = half * half
    sine = cosine = square * 0 + 1
    for n in range(terms, 0, -1):
        sine = 1 - sine * (square * (1 / (2 * n * (2 * n + 1))))
        cosine = 1 - cosine * (square * (1 / (2 * n * (2 * n - 1))))
    sine *= half
    return from_parts((cosine - sine) * (cosine + sine), 2 * sine * cosine)


@part
def log(x: Any) -> Any:
    """Of positive doubles, by `log m = 2 artanh((m − 1) / (m + 1))`. Infinity gives NaN."""
    mantissa, exponent = split_exponent(x)
    ratio = (mantissa - 1) / (mantissa + 1)
    square, series = ratio * ratio, x * 0
    for n in range(19, 0, -2):
        series = series * square + 2 / n
    return series * ratio + exponent * math.log(2)
