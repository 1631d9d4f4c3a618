"""The options that several commands share."""

import re
from typing import Annotated, Any

import typer

from ris_xp.errors import InputError


def option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


_LAYOUT = "columns|hermitian|transposed"
ChannelsFile = Annotated[str | None, option("Holds bs_ris, ris_user and perhaps direct.", "FILE")]
BsRis = Annotated[str | None, option("M×N for each sample, or one for all.", "FILE[:VAR]")]
RisUser = Annotated[str | None, option("M×K for each sample.", "FILE[:VAR]")]
Direct = Annotated[str | None, option("N×K for each sample.", "FILE[:VAR]")]
SampleAxis = Annotated[str | None, option("Needed if two readings fit.", "first|last|none")]
RisUserLayout = Annotated[
    str, option("For K×M rows: hermitian if they multiply Φ as they are.", _LAYOUT)
]
DirectLayout = Annotated[str | None, option("Likewise for K×N rows.", _LAYOUT)]
Power = Annotated[float, option("Total transmit power.")]
Noise = Annotated[float, option("Noise power at each user.")]
Objective = Annotated[str, option("What to optimise.", "mse|sum-rate")]
Weights = Annotated[str | None, option("Of the users' rates, for sum-rate.", "W1,W2,...")]
Starts = Annotated[int, option("Keep the best of this many starts.")]
Seed = Annotated[int, option("Of every random draw.")]
Backend = Annotated[str, option("auto takes a working GPU.", "auto|numpy|cupy|torch")]
Precision = Annotated[str, option("Of the search. Scores are in double.", "single|double")]
Memory = Annotated[float | None, option("Working memory; half of what is free by default.")]
Threads = Annotated[int | None, option("CPU threads; every core by default.")]
Frequency = Annotated[str | None, option("Of a Touchstone file: 3.5e9 or 3.5GHz.", "HZ")]


def parse_weights(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--weights is {text!r}; expected numbers such as 2,1,1.") from None


def parse_grid(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+)\s*[x×,]\s*(\d+)", text.strip().lower())):
        raise InputError(f"--grid is {text!r}; expected rows and columns, such as 4x16.")
    return int(match[1]), int(match[2])
