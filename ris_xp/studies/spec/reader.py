"""Reading a study from a file, a preset or a mapping."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from ris_xp.errors import InputError, nearest
from ris_xp.files.formats.records import FORMAT_VERSION, check_version
from ris_xp.files.formats.text import UNREADABLE, read_text
from ris_xp.files.paths import PathLike, find_file
from ris_xp.limits import MOST_NESTING, MOST_REPEATS
from ris_xp.studies.spec.schema import Study
from ris_xp.studies.spec.sweep import as_seen_by, points_of, validated

_MOST_BYTES = 2**20
# The parser takes quadratic time and memory in the parts of a dotted key.
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_PART}){{{MOST_NESTING}}}", re.MULTILINE)


def presets() -> dict[str, str]:
    """Return the TOML text of each preset, by name."""
    files = sorted((resources.files("ris_xp.studies") / "presets").iterdir(), key=lambda f: f.name)
    return {
        file.name.removesuffix(".toml"): file.read_text("utf-8")
        for file in files
        if file.name.endswith(".toml")
    }


def preset(name: str) -> str:
    """Return the TOML text of one preset."""
    known = presets()
    if name not in known:
        raise InputError(f"There is no study file or preset {name!r}. {nearest(name, known)}")
    return known[name]


def _hint(error: tomllib.TOMLDecodeError, text: str) -> str:
    """Quote the line that the parser stumbled on, or name the likely mistake in it."""
    place = re.search(r"line (\d+)", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    if "\\" in line:
        return " Write a path with backslashes in 'single quotes'."
    hint = f" The line is: {line[:80]}"
    before_comment, _, _ = line.partition("#")
    if not before_comment.isascii():
        hint += " (expected plain quotes, spaces and minus signs)"
    return hint


def _parse(origin: str, text: str) -> dict[str, Any]:
    """Parse a study's TOML. `origin` names its file or preset in messages."""
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        values = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin} is nested more than {MOST_NESTING} levels deep.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{origin} is not valid TOML: {error}.{_hint(error, text)}") from None
    if UNREADABLE in str(values):
        raise InputError(f"{origin} has a value in a legacy code page. Save the file as UTF-8.")
    return values


def _plain(value: Any, keys: tuple[Any, ...] = ()) -> Any:
    """Turn tuples, ranges, NumPy values and paths into the lists, numbers and text of TOML.

    `keys` lead to the value. A solver's own settings stay as they are, unless they are swept.
    """
    if keys[-2:-1] == ("solver_settings",) and keys[0] != "sweep":
        return value.item() if isinstance(value, np.generic) else value
    if len(keys) > MOST_NESTING:
        raise InputError(f"it is nested more than {MOST_NESTING} levels deep.")
    if isinstance(value, range) and len(value) > MOST_REPEATS:
        raise InputError(f"{value} is too long; expected at most {MOST_REPEATS:,} values.")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(x, (*keys, key)) for key, x in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(x, (*keys, index)) for index, x in enumerate(value)]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _validate(origin: str, values: Mapping[str, Any]) -> Study:
    """Check the study, and also what it becomes at each point and for each scheme."""
    try:
        plain = _plain(values)
        check_version(Path("it"), plain.get("format_version", FORMAT_VERSION))
        study = validated(plain)
        for point in points_of(study):
            for entry in study.compared.values():
                as_seen_by(entry, point.study)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return study


def read_study(source: PathLike | Mapping[str, Any]) -> tuple[Study, str, Path]:
    """Return the study, its name, and the folder that its paths are relative to."""
    if isinstance(source, Mapping):
        return _validate("study", source), "study", Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"study is a {type(source).__name__}; expected a file, a preset or a mapping."
        )
    name = os.fspath(source)
    if re.fullmatch(r"[\w-]+", name) and not Path(name).is_file():
        values = _parse(name, preset(name.lower()))
        return _validate(name, values), name.lower(), Path()
    path = find_file(source)
    values = _parse(str(path), read_text(path, "a TOML study", _MOST_BYTES))
    return _validate(str(path), values), path.stem.strip(".") or "study", path.parent
