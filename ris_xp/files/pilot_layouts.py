"""Works out which axes of a user's stored pilots are samples, tones, settings, users and antennas.

A reading is one way to name an array's axes. The loads say how many settings there are, and the
frequencies how many tones. Nothing else can be checked, so a layout is taken only if no other
usual one fits.
"""

import itertools
from collections.abc import Iterator, Sequence

from ris_xp.errors import InputError
from ris_xp.files.axes import Reading, parse_axes
from ris_xp.files.forms import USER_ANTENNA

ORDER = ("sample", "tone", "setting", "user", USER_ANTENNA, "antenna")
"""The axes of `Pilots.received`, with each user's antennas on an axis of their own."""

FLAG = "--received-axes"
_MOST_OFFERED = 4  # A message offers this many of the readings that fit.
# One measurement is a matrix of users by antennas in each of these.
_LAYOUTS = (
    ("sample", "tone", "setting", "user", "antenna"),
    ("sample", "setting", "user", "antenna", "tone"),
    ("tone", "setting", "user", "antenna", "sample"),
    ("setting", "user", "antenna", "tone", "sample"),
    ("user", "antenna", "setting", "tone", "sample"),
)


def saved_axes(has_tones: bool) -> str:
    """Name the axes with which `save_pilots` writes the measurements."""
    return ",".join(name for name in _LAYOUTS[0] if has_tones or name != "tone")


def _usual_readings(shape: tuple[int, ...], tones: int | None) -> Iterator[Reading]:
    """List the usual layouts of this shape. Any axis of length one may have been dropped."""
    for layout in _LAYOUTS:
        names = [name for name in layout if tones is not None or name != "tone"]
        for kept in itertools.combinations(names, len(shape)):
            yield Reading.of(shape, kept)


def _long_axes(reading: Reading) -> str:
    """Name the axes that are longer than one. Readings that agree on these give the same array."""
    return ",".join(str(axis.name) for axis in reading.axes if len(axis.chosen) > 1)


def fitting_readings(
    shape: tuple[int, ...], axes: str | None, settings: int, tones: int | None
) -> list[Reading]:
    """List the different readings that have so many settings and tones. `axes` names the one."""
    if axes is None:
        readings = list(_usual_readings(shape, tones))
    else:
        readings = [parse_axes(FLAG, axes, shape, ORDER)]
    different: dict[str, Reading] = {}
    for reading in readings:
        if reading.size("setting") == settings and reading.size("tone") == (tones or 1):
            different.setdefault(_long_axes(reading), reading)
    return list(different.values())


def no_reading(
    name: str, shape: tuple[int, ...], axes: str | None, settings: int, tones: int | None
) -> InputError:
    """Word the refusal of measurements that fit neither the loads nor the frequencies."""
    band = "no tones, as no frequencies are given" if tones is None else f"{tones} tones"
    named = "" if axes is None else f" and the axes {axes}"
    return InputError(
        f"{name} has shape {shape}{named}; expected {settings} settings, as the loads have, and "
        f"{band}. Name its axes with {FLAG} (received_axes), from {', '.join(ORDER)}."
    )


def several_readings(name: str, shape: tuple[int, ...], readings: Sequence[Reading]) -> InputError:
    """Word the refusal of measurements whose shape does not show their layout."""
    offers = " or ".join(_long_axes(reading) for reading in readings[:_MOST_OFFERED])
    return InputError(
        f"{name} has shape {shape}, which does not show what its axes are. Name them with {FLAG} "
        f"(received_axes), such as {offers}."
    )
