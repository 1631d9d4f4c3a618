"""Digests: hashes of what an input holds, by which tasks name it.

An input may be any object of the user's, so its content is followed as far as it can be seen.
"""

import hashlib
import inspect
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ris_xp.arrays.place import to_host
from ris_xp.channels import MODELS, ChannelModel
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import Channels
from ris_xp.files.surfaces import surface_fields
from ris_xp.limits import MOST_NESTING
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell


def _contents(value: Any) -> Any:
    """Return what an object holds, as far as that can be seen, or None for a plain value."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_dict()
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return list(value) if np.iterable(value) else [value.item()]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, Surface):
        return surface_fields(value)
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if inspect.ismethod(value):
        return value.__func__, value.__self__
    if inspect.isfunction(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return _source(value), value.__defaults__, cells
    if inspect.ismodule(value) or inspect.isclass(value):
        return None
    slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
    if hasattr(value, "__dict__"):
        return [vars(value), slots]
    return slots or None


def _source(code: Any) -> str:
    """Return the source of a function or class, or nothing if it cannot be found."""
    with suppress(OSError, TypeError):
        return inspect.getsource(code)
    return ""


def digest_of_parts(parts: Iterable[Any], above: tuple[int, ...] = ()) -> str:
    """Hash these values, and all that they hold.

    `above` has the ids of the objects that hold the parts, to which a part may refer back.
    """
    digest = hashlib.sha256()
    for part in parts:
        array = to_host(part) if hasattr(part, "device") else None
        if array is not None and array.dtype != object:
            digest.update(f"{array.shape}{array.dtype}".encode())
            digest.update(np.ascontiguousarray(array).data)
            continue
        if id(part) in above or len(above) > MOST_NESTING:
            continue
        contents = _contents(part)
        if contents is not None:
            inner = contents if isinstance(contents, list | tuple) else [contents]
            digest.update(digest_of_parts(inner, (*above, id(part))).encode())
            continue
        text = repr(part)
        if " at 0x" not in text:  # An address changes with every run.
            digest.update(f"{text},".encode())
    return digest.hexdigest()


def is_users_own(value: object) -> bool:
    """Say whether this is a channel model of a class that the user wrote."""
    return isinstance(value, ChannelModel) and type(value) not in (*MODELS.values(), UserPool)


def digest_of(
    value: Channels | ChannelModel | Surface | Cell, drawn: Channels | None = None
) -> str:
    """Hash an input.

    A user's own model may depend on anything, so its code and its `drawn` channels count too.
    """
    parts: list[Any] = [type(value).__qualname__, value]
    if is_users_own(value):
        parts += [drawn, *map(_source, type(value).__mro__)]
    return digest_of_parts(parts)
