"""Elementary functions of lanes, by series. The C library would take them one number at a time."""

import math
from typing import Any

from ris_xp.compiled.jit import part
from ris_xp.compiled.lanes import from_parts, rint, split_exponent

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(12))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(12))


@part
def _half_turn(half: Any, terms: int) -> Any:
    square = half * half
    sine = cosine = square * 0
    for n in range(terms - 1, -1, -1):
        sine, cosine = sine * square + _SINE[n], cosine * square + _COSINE[n]
    return cosine, sine * half


@part
def phasor(angle: Any, is_single: bool) -> Any:
    """exp(j angle), from the series of half the angle."""
    half = 0.5 * (angle - 2 * math.pi * rint(angle * (0.5 / math.pi)))
    cosine, sine = _half_turn(half, 7) if is_single else _half_turn(half, 12)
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
