"""Reading a study from a file, a preset or a mapping."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ris_xp.errors import InputError, nearest
from ris_xp.files.paths import PathLike, find_file
from ris_xp.files.records import FORMAT_VERSION, check_version
from ris_xp.files.text import UNREADABLE, read_text
from ris_xp.studies.schema import Study

_MOST_BYTES = 2**20


def presets() -> dict[str, str]:
    """The TOML text of each preset, by name."""
    files = sorted((resources.files(__package__) / "presets").iterdir(), key=lambda f: f.name)
    return {f.name[:-5]: f.read_text("utf-8") for f in files if f.name.endswith(".toml")}


def preset(name: str) -> str:
    if name not in (known := presets()):
        raise InputError(f"There is no study file or preset {name!r}. {nearest(name, known)}")
    return known[name]


def _parse(origin: str, text: str) -> dict[str, Any]:
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = ""
        if (place := re.search(r"line (\d+)", str(error))) is not None:
            line = text.split("\n")[int(place[1]) - 1]
            hint = f" The line is: {line[:80]}"
            if "\\" in line:
                hint = " Write a path with backslashes in 'single quotes'."
            elif not line.partition("#")[0].isascii():
                hint += " (expected plain quotes, spaces and minus signs)"
        raise InputError(f"{origin} is not valid TOML: {error}.{hint}") from None
    if UNREADABLE in str(values):
        raise InputError(f"{origin} has a value in a legacy code page. Save the file as UTF-8.")
    return values


def _validate(origin: str, values: Mapping[str, Any]) -> Study:
    check_version(Path(origin), values.get("format_version", FORMAT_VERSION))
    try:
        return Study.model_validate(dict(values))
    except ValidationError as errors:
        error = errors.errors()[0]
        where = ".".join(map(str, error["loc"]))
        if error["type"] == "value_error":
            problem = f"{f'in [{where}], ' if where else ''}{error['ctx']['error']}"
        elif error["type"] == "missing":
            problem = f"{where} is missing."
        else:
            wanted = "a table" if error["type"] == "model_type" else error["msg"]
            wanted = wanted.replace("Input should be ", "")
            problem = f"{where} is {repr(error['input'])[:60]}; expected {wanted}."
        raise InputError(f"{origin}: {problem}") from None


def read_study(source: PathLike | Mapping[str, Any]) -> tuple[Study, str, Path]:
    """The study, its name, and the folder that its paths are relative to."""
    if isinstance(source, Mapping):
        return _validate("study", source), "study", Path()
    name = os.fspath(source)
    if re.fullmatch(r"[\w-]+", name) and not Path(name).is_file():
        return _validate(name, _parse(name, preset(name.lower()))), name.lower(), Path()
    path = find_file(source)
    values = _parse(str(path), read_text(path, "a TOML study", _MOST_BYTES))
    return _validate(str(path), values), path.stem.strip(".") or "study", path.parent
