"""This module holds the error and the warning that users see, and the checks of plain arguments."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """The input was used, but it was repaired or looks implausible."""


def nearest(word: str, known: Iterable[str]) -> str:
    """Write a sentence that suggests the closest of the `known` words, or else lists them."""
    words = list(known)
    by_lower = {candidate.lower(): candidate for candidate in words}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.55)
    if close:
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Expected one of: {', '.join(words)}."


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Require one of the given strings."""
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {value!r}; expected one of: {', '.join(options)}.")


def check_count(name: str, value: object, least: int = 1, most: float = math.inf) -> None:
    """Require a whole number from `least` to `most`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} is {value!r}; expected a whole number {span}.")


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> None:
    """Require a finite number in the open interval (low, high)."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        above = f" above {low:g}" if low > -math.inf else ""
        joint = " and" if above else ""
        below = f"{joint} below {high:g}" if high < math.inf else ""
        raise InputError(f"{name} is {value!r}; expected a finite number{above}{below}.")


def check_type(name: str, value: object, kind: type, example: str) -> None:
    """Require an instance of `kind`. `example` tells the user what to give."""
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}; expected {example}.")


def format_frequency(hertz: float) -> str:
    """Write a frequency in the largest unit that it reaches, as in "3.5 GHz"."""
    for unit, size in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if hertz >= size:
            return f"{hertz / size:.9g} {unit}"
    return f"{hertz:.9g} Hz"


def format_band(hertz: Collection[float]) -> str:
    """Write the range of some frequencies, or one frequency if its ends read the same."""
    lowest = format_frequency(min(hertz))
    highest = format_frequency(max(hertz))
    return lowest if lowest == highest else f"{lowest} to {highest}"
