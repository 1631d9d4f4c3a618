"""These functions read the flags whose values are lists or grids. An absent flag gives None."""

import re

from ris_xp.errors import InputError


def parse_numbers(flag: str, text: str | None, example: str) -> list[float] | None:
    """Read numbers between commas or spaces. `flag` and `example` are for the error message."""
    if text is None:
        return None
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{flag} is {text!r}; expected numbers such as {example}.") from None


def parse_weights(text: str | None) -> list[float] | None:
    return parse_numbers("--weights", text, "2,1,1")


def parse_grid(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9})\s*[x×,]\s*(\d{1,9})", text.strip().lower())
    if match is None:
        raise InputError(f"--grid is {text!r}; expected rows and columns, such as 4x16.")
    rows, columns = match.groups()
    return int(rows), int(columns)
