"""The options that several commands share, and how a dataclass becomes a group of them."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any

import typer

from ris_xp.errors import InputError


def option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


Power = Annotated[float, option("Total transmit power.")]
Noise = Annotated[float, option("Noise power at each user.")]
Objective = Annotated[
    str | None,
    option("What to optimise; mse by default.", "mse|sum-rate|max-min|proportional-fair"),
]
Weights = Annotated[str | None, option("Of the users' rates; not for mse.", "W1,W2,...")]
Starts = Annotated[int, option("Keep the best of this many starts.")]
Seed = Annotated[int, option("Of every random draw.")]
Backend = Annotated[str, option("auto takes a working GPU.", "auto|numpy|cupy|torch")]
Kernels = Annotated[str, option("auto compiles them for NumPy.", "auto|compiled|array-api")]
Threads = Annotated[int | None, option("CPU threads; every core by default.")]
Frequency = Annotated[str | None, option("Of a cell's table or a Touchstone file: 3.5GHz.", "HZ")]
Grid = Annotated[str | None, option("Square by default.", "ROWSxCOLS")]
Size = Annotated[str, option("column: for one column of a journal.", "page|column")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with each argument that is a dataclass spread into one option for each field."""
    parameters, groups = [], {}
    for name, parameter in inspect.signature(command).parameters.items():
        own = [parameter]
        if dataclasses.is_dataclass(kind := parameter.annotation) and isinstance(kind, type):
            groups[name], own = kind, list(inspect.signature(kind).parameters.values())
        parameters += [x.replace(kind=x.KEYWORD_ONLY) for x in own]

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        built = {
            name: kind(**{field.name: values.pop(field.name) for field in dataclasses.fields(kind)})
            for name, kind in groups.items()
        }
        command(**values, **built)

    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {x.name: x.annotation for x in parameters}
    return spread


def parse_numbers(flag: str, text: str | None, example: str) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{flag} is {text!r}; expected numbers such as {example}.") from None


def parse_weights(text: str | None) -> list[float] | None:
    return parse_numbers("--weights", text, "2,1,1")


def parse_grid(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,9})\s*[x×,]\s*(\d{1,9})", text.strip().lower())):
        raise InputError(f"--grid is {text!r}; expected rows and columns, such as 4x16.")
    return int(match[1]), int(match[2])
