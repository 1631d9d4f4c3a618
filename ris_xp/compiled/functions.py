"""These are elementary functions of lanes, computed by series.

The C library would take the lanes one number at a time.
"""

import math
from typing import Any

from ris_xp.compiled.jit import part
from ris_xp.compiled.lanes import from_parts, rint, split_exponent

# So many terms of the Taylor series reach each precision, for angles of up to π/2.
_SINGLE_TERMS = 7
_DOUBLE_TERMS = 12
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(_DOUBLE_TERMS))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(_DOUBLE_TERMS))
_LAST_ODD_POWER = 19  # of the series of artanh, which reaches double precision there


@part
def _cosine_and_sine(angle: Any, terms: int) -> Any:
    square = angle * angle
    sine = cosine = square * 0
    for n in range(terms - 1, -1, -1):
        sine = sine * square + _SINE[n]
        cosine = cosine * square + _COSINE[n]
    return cosine, sine * angle


@part
def phasor(angle: Any, is_single: bool) -> Any:
    """Return exp(j angle), from the cosine and sine of half the angle."""
    half = 0.5 * (angle - 2 * math.pi * rint(angle * (0.5 / math.pi)))
    if is_single:
        cosine, sine = _cosine_and_sine(half, _SINGLE_TERMS)
    else:
        cosine, sine = _cosine_and_sine(half, _DOUBLE_TERMS)
    return from_parts((cosine - sine) * (cosine + sine), 2 * sine * cosine)


@part
def log(x: Any) -> Any:
    """Return the logarithm of positive doubles. Infinity gives NaN.

    For the mantissa m, it uses `log m = 2 artanh((m − 1) / (m + 1))`.
    """
    mantissa, exponent = split_exponent(x)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = x * 0
    for n in range(_LAST_ODD_POWER, 0, -2):
        series = series * square + 2 / n
    return series * ratio + exponent * math.log(2)
