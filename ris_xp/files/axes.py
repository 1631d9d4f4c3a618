"""The one way to say what a stored array's axes are: `sample,element,user`.

Each entry is a name, a name with a slice (`sample=0:100`), or the index to take. Axes with the
same name merge, the first varying slowest. A final `*` conjugates. A name that is left out has
length one, and axes of length one need no entry.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, nearest

PART = "part"
"""The axis that holds the real part, then the imaginary one."""

_ENTRY = re.compile(r"(?:([a-z_]+)(?:=|(?=\[)|$))?\[?(-?\d+|-?\d*:-?\d*(?::[1-9]\d*)?)?\]?")


class Axis(NamedTuple):
    name: str | None  # None for an axis of which one entry is taken
    chosen: range

    def text(self, length: int) -> str:
        first, step = self.chosen.start, self.chosen.step
        if self.name is None:
            return str(first)
        span = f"={first}:{self.chosen.stop}" + f":{step}" * (step > 1)
        return self.name + span * (len(self.chosen) < length)


class Reading(NamedTuple):
    """An entry for every axis of a stored shape."""

    shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    conjugate: bool = False

    @staticmethod
    def of(shape: Sequence[int], names: Sequence[str | None], conjugate: bool = False) -> "Reading":
        """Whole axes. Names beyond the shape's are those of axes that MATLAB dropped."""
        axes = (Axis(name, range(n if name else 1)) for name, n in zip(names, shape, strict=False))
        return Reading(tuple(shape), tuple(axes), conjugate)

    @property
    def drops_an_axis(self) -> bool:
        return any(axis.name is None for axis in self.axes)

    def size(self, name: str) -> int:
        return math.prod(len(axis.chosen) for axis in self.axes if axis.name == name)

    def apply(self, stored: HostArray, order: Sequence[str]) -> HostArray:
        """The array with exactly these axes."""
        spans = tuple(slice(x.chosen.start, x.chosen.stop, x.chosen.step) for x in self.axes)
        rank = {name: index for index, name in enumerate([PART, *order, None])}
        moves = sorted(range(len(self.axes)), key=lambda index: rank[self.axes[index].name])
        array = stored.reshape(self.shape)[spans].transpose(moves)
        array = array.reshape([self.size(name) for name in (PART, *order)])
        if len(array) == 2 and np.iscomplexobj(array):
            raise InputError(f"The axes {self} name a part, but the numbers are complex already.")
        array = array[0] if len(array) == 1 else array[0] + 1j * array[1]
        return np.ascontiguousarray(array.conj() if self.conjugate else array)

    def __str__(self) -> str:
        entries = (axis.text(length) for axis, length in zip(self.axes, self.shape, strict=True))
        return ",".join(entries) + "*" * self.conjugate


def parse_axes(flag: str, text: str, shape: Sequence[int], names: Sequence[str]) -> Reading:
    """What `text` says of an array of this shape, whose axes may have these names."""

    def refuse(problem: str) -> InputError:
        return InputError(f"{flag} is {text!r}, for an array of shape {tuple(shape)}: {problem}")

    if not isinstance(text, str):
        raise refuse(f"expected text such as {','.join(names)!r}.")
    plain = re.sub(r"\s", "", text.lower())
    entries = plain.removesuffix("*").split(",")
    if len(entries) == sum(length > 1 for length in shape) < len(shape):
        named = iter(entries)
        entries = [next(named) if length > 1 else "0" for length in shape]
    if len(entries) < len(shape) and math.prod(shape[len(entries) :]) > 1:
        raise refuse("expected an entry for each axis, or for each that is longer than one.")
    lengths = [*shape, *[1] * (len(entries) - len(shape))]
    axes = []
    for entry, length in zip([*entries, *["0"] * len(shape)], lengths, strict=False):
        if not entry or not (match := _ENTRY.fullmatch(entry)):
            raise refuse(f"{entry!r} is no name, name=first:stop or index. Only the end takes a *.")
        name, span = match[1], match[2] or ":"
        if name is not None and name not in (*names, PART):
            raise refuse(f"it has no axis {name!r}. {nearest(name, [*names, PART])}")
        bounds = [int(bound) if bound else None for bound in span.split(":")]
        if any(bound and not -length <= bound <= length for bound in bounds[:2]):
            raise refuse(f"{entry!r} is outside an axis of length {length}, counted from 0.")
        if len(bounds) == 1:
            bounds.append((bounds[0] or 0) + 1 or None)
        chosen = range(length)[slice(*bounds)]
        if not chosen or (name is None and len(chosen) > 1):
            raise refuse(
                f"{entry!r} takes {len(chosen)} of an axis of length {length}; expected one index "
                f"from 0, or a name for what it takes, as in {names[0]}=0:{length}."
            )
        axes.append(Axis(name, chosen))
    reading = Reading(tuple(lengths), tuple(axes), plain.endswith("*"))
    if any(axis.name == PART for axis in axes) and reading.size(PART) != 2:
        raise refuse("the axis part must have length 2: real, then imaginary.")
    return reading
