"""The command that draws channels from a model."""

import dataclasses
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from ris_xp.channels import MODELS
from ris_xp.cli import options as o
from ris_xp.cli.terminal import say
from ris_xp.errors import InputError, check_choice, check_count, nearest
from ris_xp.files.channels import save_channels
from ris_xp.files.formats.records import SUFFIXES
from ris_xp.files.paths import check_writable


def _field(text: str, known: list[str]) -> tuple[str, Any]:
    """From "name=value", with the value as a study file would write it."""
    name, sign, value = (part.strip() for part in text.partition("="))
    if not sign:
        raise InputError(f"--set is {text!r}; expected a field and its value, as in bs_paths=4.")
    if name not in known:
        raise InputError(f"The model has no field {name!r}. {nearest(name, known)}")
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return name, value  # A word without quotes.
    return name, tuple(parsed) if isinstance(parsed, list) else parsed


def sample(
    out: Annotated[list[Path], o.option(".npz or .mat. May be repeated.", "FILE")],
    model: Annotated[str, o.option("The channel model.", "|".join(MODELS))] = "site",
    samples: Annotated[int, o.option("How many to draw.", "Q")] = 100,
    grid: Annotated[str | None, o.option("Of the surface; 8x8 by default.", "ROWSxCOLS")] = None,
    antennas: Annotated[int | None, o.option("Of the base station; 32 by default.", "N")] = None,
    users: Annotated[int | None, o.option("The model's own number by default.", "K")] = None,
    direct: Annotated[bool, typer.Option("--direct", help="Add a direct link.")] = False,
    fields: Annotated[
        list[str] | None,
        typer.Option("--set", help="Any other field of the model.", metavar="FIELD=VALUE"),
    ] = None,
    seed: Annotated[int, o.option("Take different ones to train on and to test on.")] = 0,
    user_antennas: Annotated[int | None, o.option("Of each user; 1 by default.", "R")] = None,
) -> None:
    """Draw channels from a model, and write them to a file."""
    check_choice("--model", model, MODELS)
    check_count("--samples", samples)
    for path in out:
        check_writable(path, SUFFIXES)
    flags = {
        "grid": o.parse_grid(grid),
        "antennas": antennas,
        "users": users,
        "user_antennas": user_antennas,
        "direct": direct or None,
    }
    settings: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    known = [field.name for field in dataclasses.fields(MODELS[model])]
    for name, value in (_field(text, known) for text in fields or ()):
        if name in settings:
            raise InputError(f"{name} is given twice; expected it once.")
        settings[name] = value
    channels = MODELS[model](**settings).sample(samples, seed)
    for path in out:
        save_channels(channels, path)
        say(f"Wrote {path}: {channels}.")
