"""Reads and writes records, which are the .npz and .mat files that this package saves.

Beside its arrays, a record states its content, such as "solution", and the version of its format.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ris_xp.arrays.place import HostArray, to_host
from ris_xp.errors import InputError
from ris_xp.files.formats.containers import open_variables
from ris_xp.files.formats.variables import Variable
from ris_xp.files.paths import reading, writing

FORMAT_VERSION = 4
SUFFIXES = (".npz", ".mat")


def check_version(path: Path, version: object) -> None:
    if isinstance(version, bool) or version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version!r}; expected a number up to {FORMAT_VERSION}. "
            "Upgrade ris-xp to open a later version."
        )


def write_record(path: Path, content: str, fields: Mapping[str, Any]) -> None:
    """Write the fields as a record. A file there with other content is kept under another name."""
    arrays: dict[str, Any] = {"format": f"ris-xp {content}", "format_version": FORMAT_VERSION}
    for name, value in fields.items():
        arrays[name] = value if isinstance(value, str) else to_host(value)

    def is_ours(old: Path) -> bool:
        with open_variables(old, ["format"]) as variables:
            return content_of(variables) == content

    with writing(path, is_ours) as file:
        if path.suffix.lower() == ".mat":
            scipy.io.savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)


def content_of(variables: dict[str, Variable]) -> str | None:
    """Return what this package stored in the file, or None for anyone else's file."""
    marker = variables.get("format")
    if marker is None or marker.problem or np.prod(marker.shape) != 1:
        return None
    text = str(marker.load().item())
    return text.removeprefix("ris-xp ") if text.startswith("ris-xp ") else None


def read_record(path: Path, content: str) -> dict[str, HostArray]:
    """Read the fields of a record, which must have this content."""
    with open_variables(path) as variables, reading(path, f"a ris-xp {content}"):
        found = content_of(variables)
        if found != content:
            holds = f"a ris-xp {found}" if found else "nothing that ris-xp saved"
            raise InputError(f"{path} holds {holds}; expected a {content}.")
        check_version(path, variables["format_version"].load().item())
        return {
            name: variable.load()
            for name, variable in variables.items()
            if not name.startswith("format")
        }
