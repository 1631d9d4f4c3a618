"""This module finds the idle fields of a channel model, by trying other values for them.

A field is idle if it was set, but its value makes no difference to the channels.
"""

import copy
import warnings
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ris_xp.channels.samples import links
from ris_xp.errors import InputWarning

if TYPE_CHECKING:
    from ris_xp.channels.model import ChannelModel

ONLY_CHECKED = ("carrier_hz",)
"""Plane waves do not depend on the carrier, but they are checked against it."""
_SIZES = ("grid", "antennas", "users", "user_antennas", "base_stations", "bs_paths", "user_paths")
_PROBED_SIDE = 2  # A larger surface would cost more, and tell no more.


class IdleFieldWarning(InputWarning):
    """A study holds this back, since a field may matter at another point of its sweep."""


def other_values(value: Any) -> list[Any]:
    """List values of the same kind that are close to this one. Text has none."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + 1, value - 1]
    if isinstance(value, float):
        return [1.1 * value + 0.1, 0.9 * value - 0.1]
    if isinstance(value, list | tuple):
        # All entries change together: first each to its first other value, then to its second.
        of_each_entry = [other_values(entry) for entry in value]
        return [list(entries) for entries in zip(*of_each_entry, strict=False)]
    return []


def _drawn(model: "ChannelModel", **changes: Any) -> list[bytes]:
    """Draw one sample's links, as bytes, from a copy with a small surface and these changes."""
    probe = copy.copy(model)
    changes["grid"] = tuple(min(side, _PROBED_SIDE) for side in model.grid)
    for name, value in changes.items():
        object.__setattr__(probe, name, value)
    channels = probe.draw(np.random.default_rng(0), 1)
    return [link.tobytes() for link in links(channels).values()]


def _trials(model: "ChannelModel") -> dict[str, Any]:
    """Choose another value for each numeric field that is not at its default."""
    trials = {}
    for field in fields(model):
        value = np.asarray(getattr(model, field.name)).tolist()
        is_default = np.array_equal(value, field.default)  # type: ignore[arg-type]
        if is_default or field.name in _SIZES or field.name in ONLY_CHECKED:
            continue
        others = other_values(value)
        if others:
            trials[field.name] = others[0]
    return trials


def warn_of_idle_fields(model: "ChannelModel") -> None:
    """Name the fields that were set, but whose value makes no difference to the channels."""
    trials = _trials(model)
    if not trials:
        return
    try:
        plain = _drawn(model)
        idle = [name for name, value in trials.items() if _drawn(model, **{name: value}) == plain]
    except ValueError:  # A model that cannot be drawn from says so when it is used.
        return
    if not idle:
        return
    remedy = "Leave that out."
    if not model.direct and all(name.startswith("direct_") for name in idle):
        remedy = "Set direct to true for a direct link, or leave that out."
    warnings.warn(
        f"The channels of this {type(model).__name__} do not change with {', '.join(idle)}. "
        + remedy,
        IdleFieldWarning,
        stacklevel=4,
    )
