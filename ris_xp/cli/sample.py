"""The command `sample` draws channels from a model, and writes them to files."""

import dataclasses
import tomllib
from typing import Any

from ris_xp.channels import MODELS
from ris_xp.cli.flags.tools import SampleFlags
from ris_xp.cli.parsing import parse_grid
from ris_xp.cli.terminal import say
from ris_xp.errors import InputError, check_choice, check_count, nearest
from ris_xp.files.channels import save_channels
from ris_xp.files.formats.records import SUFFIXES
from ris_xp.files.paths import check_writable


def _parse_field(text: str, known: list[str]) -> tuple[str, Any]:
    """Read "name=value", where the value is written as in a study file."""
    name, sign, value = (part.strip() for part in text.partition("="))
    if not sign:
        raise InputError(f"--set is {text!r}; expected a field and its value, as in bs_paths=4.")
    if name not in known:
        raise InputError(f"The model has no field {name!r}. {nearest(name, known)}")
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return name, value  # It is taken as a word without quotes.
    if isinstance(parsed, list):
        parsed = tuple(parsed)
    return name, parsed


def sample(given: SampleFlags) -> None:
    check_choice("--model", given.model, MODELS)
    check_count("--samples", given.samples)
    for path in given.out:
        check_writable(path, SUFFIXES)
    flags = {
        "grid": parse_grid(given.grid),
        "antennas": given.antennas,
        "users": given.users,
        "user_antennas": given.user_antennas,
        "direct": given.direct or None,
    }
    settings: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    model = MODELS[given.model]
    known = [field.name for field in dataclasses.fields(model)]
    for text in given.fields or ():
        name, value = _parse_field(text, known)
        if name in settings:
            raise InputError(f"{name} is given twice; expected it once.")
        settings[name] = value
    channels = model(**settings).sample(given.samples, given.seed)
    for path in given.out:
        save_channels(channels, path)
        say(f"Wrote {path}: {channels}.")
