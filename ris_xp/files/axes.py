"""Parse and apply a user's description of a stored array's axes, such as `sample,element,user`.

Each entry is a name, a name with a slice (`sample=0:100`), or the index to take. Axes with the
same name merge, the first varying slowest. A final `*` conjugates. A name that is left out has
length one, and axes of length one need no entry.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, nearest

PART = "part"
"""The axis that holds the real part, then the imaginary one."""

# One entry, such as "user", "sample=0:100", "sample[0:100:2]" or "-1".
_NAME = r"(?P<name>[a-z_]+)(?:=|(?=\[)|$)"
_INDEX_OR_SLICE = r"(?P<span>-?\d+|-?\d*:-?\d*(?::[1-9]\d*)?)"
_ENTRY = re.compile(rf"(?:{_NAME})?\[?{_INDEX_OR_SLICE}?\]?")


class Axis(NamedTuple):
    """An axis says what one stored axis means, and which of its indices are read."""

    name: str | None  # An axis of which just one index is taken has no name.
    chosen: range

    def text(self, length: int) -> str:
        """Write the entry as a user would, for a stored axis of this length."""
        if self.name is None:
            return str(self.chosen.start)
        if len(self.chosen) >= length:
            return self.name
        step = f":{self.chosen.step}" if self.chosen.step > 1 else ""
        return f"{self.name}={self.chosen.start}:{self.chosen.stop}{step}"


class Reading(NamedTuple):
    """A reading says what every axis of a stored array means, and whether to conjugate it."""

    shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    conjugate: bool = False

    @staticmethod
    def of(shape: Sequence[int], names: Sequence[str | None], conjugate: bool = False) -> "Reading":
        """Read the named axes whole, and index 0 of those whose name is None.

        Names beyond the shape's are those of axes that MATLAB dropped.
        """
        axes = [
            Axis(name, range(length if name else 1))
            for name, length in zip(names, shape, strict=False)
        ]
        return Reading(tuple(shape), tuple(axes), conjugate)

    @property
    def drops_an_axis(self) -> bool:
        return any(axis.name is None for axis in self.axes)

    def has_axis(self, name: str) -> bool:
        return any(axis.name == name for axis in self.axes)

    def size(self, name: str) -> int:
        """Count the indices that are read along the axes of this name. It is 1 if none has it."""
        return math.prod(len(axis.chosen) for axis in self.axes if axis.name == name)

    def apply(self, stored: HostArray, order: Sequence[str]) -> HostArray:
        """Cut and rearrange the stored array, so that it has exactly the axes named in `order`."""
        ranges = [axis.chosen for axis in self.axes]
        spans = tuple(slice(chosen.start, chosen.stop, chosen.step) for chosen in ranges)
        rank = {name: index for index, name in enumerate([PART, *order, None])}
        moves = sorted(range(len(self.axes)), key=lambda index: rank[self.axes[index].name])
        array = stored.reshape(self.shape)[spans].transpose(moves)
        # The first axis holds the real and imaginary parts, or has length one.
        array = array.reshape([self.size(name) for name in (PART, *order)])
        if len(array) == 2 and np.iscomplexobj(array):
            raise InputError(f"The axes {self} name a part, but the numbers are complex already.")
        array = array[0] if len(array) == 1 else array[0] + 1j * array[1]
        return np.ascontiguousarray(array.conj() if self.conjugate else array)

    def __str__(self) -> str:
        entries = (axis.text(length) for axis, length in zip(self.axes, self.shape, strict=True))
        return ",".join(entries) + ("*" if self.conjugate else "")


def _parse_entry(
    entry: str, length: int, names: Sequence[str], refuse: Callable[[str], InputError]
) -> Axis:
    """Parse the entry for one axis of this length. `refuse` turns a problem into an error."""
    match = _ENTRY.fullmatch(entry)
    if not entry or not match:
        raise refuse(f"{entry!r} is no name, name=first:stop or index. Only the end takes a *.")
    name = match["name"]
    if name is not None and name not in (*names, PART):
        raise refuse(f"it has no axis {name!r}. {nearest(name, [*names, PART])}")
    span = match["span"] or ":"
    bounds = [int(bound) if bound else None for bound in span.split(":")]
    if any(bound and not -length <= bound <= length for bound in bounds[:2]):
        raise refuse(f"{entry!r} is outside an axis of length {length}, counted from 0.")
    if len(bounds) == 1:  # An index is a slice of one entry.
        index = int(span)
        bounds.append(None if index == -1 else index + 1)
    chosen = range(length)[slice(*bounds)]
    if not chosen or (name is None and len(chosen) > 1):
        raise refuse(
            f"{entry!r} takes {len(chosen)} of an axis of length {length}; expected one index "
            f"from 0, or a name for what it takes, as in {names[0]}=0:{length}."
        )
    return Axis(name, chosen)


def parse_axes(flag: str, text: str, shape: Sequence[int], names: Sequence[str]) -> Reading:
    """Parse the `text` of the option `flag`, for an array whose axes may have these `names`."""

    def refuse(problem: str) -> InputError:
        return InputError(f"{flag} is {text!r}, for an array of shape {tuple(shape)}: {problem}")

    if not isinstance(text, str):
        raise refuse(f"expected text such as {','.join(names)!r}.")
    plain = re.sub(r"\s", "", text.lower())
    entries = plain.removesuffix("*").split(",")
    long_axes = sum(length > 1 for length in shape)
    if len(entries) == long_axes < len(shape):
        named = iter(entries)
        entries = [next(named) if length > 1 else "0" for length in shape]
    if len(entries) < len(shape) and math.prod(shape[len(entries) :]) > 1:
        raise refuse("expected an entry for each axis, or for each that is longer than one.")
    # Spare entries get axes of length one, and spare axes are read at index 0.
    lengths = list(shape) + [1] * (len(entries) - len(shape))
    entries += ["0"] * (len(lengths) - len(entries))
    axes = [
        _parse_entry(entry, length, names, refuse)
        for entry, length in zip(entries, lengths, strict=True)
    ]
    reading = Reading(tuple(lengths), tuple(axes), conjugate=plain.endswith("*"))
    if reading.has_axis(PART) and reading.size(PART) != 2:
        raise refuse("the axis part must have length 2: real, then imaginary.")
    return reading
