"""Which axis of a stored array is which. A reading is taken only if no other one fits."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.samples import AXES
from ris_xp.errors import InputError
from ris_xp.files.variables import Variable

SAMPLE_AXES = ("first", "last", "none")
LAYOUTS = ("columns", "hermitian", "transposed")


class Reading(NamedTuple):
    sample_axis: str
    shape: tuple[int, ...]  # (Q, rows, columns) as stored
    layout: str

    @property
    def sizes(self) -> tuple[int, ...]:
        """The shape that `Channels` takes."""
        count, rows, columns = self.shape
        return self.shape if self.layout == "columns" else (count, columns, rows)

    def apply(self, stored: HostArray) -> HostArray:
        array = np.moveaxis(stored, -1, 0) if self.sample_axis == "last" else stored
        array = array.reshape(self.shape)
        if self.layout != "columns":
            array = array.conj().mT if self.layout == "hermitian" else array.mT
        return np.ascontiguousarray(array)


def _readings(variable: Variable, layout: str, asked: str | None) -> Iterator[Reading]:
    shape = variable.shape
    if variable.from_cells:
        yield Reading("cells", shape, layout)
    elif len(shape) == 3:
        if asked in (None, "first"):
            yield Reading("first", shape, layout)
        if asked in (None, "last"):
            yield Reading("last", (shape[2], *shape[:2]), layout)
    elif len(shape) == 2:
        yield Reading("none", (1, *shape), layout)
        if asked == "first" or (asked is None and variable.from_matlab):
            yield Reading("first", (*shape, 1), layout)
    elif len(shape) == 1:
        yield Reading("none", (1, *shape, 1) if layout == "columns" else (1, 1, *shape), layout)


def sizes_of(readings: dict[str, Reading]) -> dict[str, int] | None:
    """Q, M, N and K, or None if the links disagree. One `bs_ris` may serve every sample."""
    sizes: dict[str, int] = {}
    for link, reading in readings.items():
        for axis, size in zip("Q" + AXES[link], reading.sizes, strict=True):
            shared = (link, axis, size) == ("bs_ris", "Q", 1) and reading.sample_axis != "last"
            if not shared and sizes.setdefault(axis, size) != size:
                return None
    return {axis: sizes[axis] for axis in "QMNK"}


def _axes(readings: dict[str, Reading]) -> set[str]:
    return {reading.sample_axis for reading in readings.values()} & {"first", "last"}


def _fits(
    variables: dict[str, Variable], layouts: dict[str, str], asked: str | None
) -> list[dict[str, Reading]]:
    options = [list(_readings(v, layouts[link], asked)) for link, v in variables.items()]
    every = (dict(zip(variables, choice, strict=True)) for choice in itertools.product(*options))
    fitting = [readings for readings in every if sizes_of(readings)]
    if asked == "first":  # It also decides against reading a matrix as one sample.
        fitting.sort(key=lambda r: sum(x.sample_axis == "none" for x in r.values()))
        return fitting[:1]
    fitting = [readings for readings in fitting if len(_axes(readings)) < 2] or fitting
    # Readings with equal sizes differ only in axes of length one, unless all three are equal.
    distinct = {}
    for readings in fitting:
        shapes = tuple(r.shape for r in readings.values())
        trivial = all(sum(size > 1 for size in shape) < 2 for shape in shapes)
        distinct[shapes, None if trivial else tuple(_axes(readings))] = readings
    return list(distinct.values())


def describe(readings: dict[str, Reading]) -> str:
    axes = " or ".join(sorted(_axes(readings))) or "none"
    sizes = ", ".join(f"{axis}={size}" for axis, size in (sizes_of(readings) or {}).items())
    if axes == "none" and any(reading.sample_axis == "cells" for reading in readings.values()):
        return f"{sizes} (a sample in each cell)"
    return f"{sizes} (sample axis {axes})"


def infer(
    variables: dict[str, Variable], layouts: dict[str, str], asked: str | None
) -> dict[str, Reading]:
    fitting = _fits(variables, layouts, asked)
    if len(fitting) == 1:
        return fitting[0]
    found = ", ".join(f"{link} {variable.shape}" for link, variable in variables.items())
    if fitting:
        raise InputError(
            f"The shapes {found} are ambiguous: they fit {' and '.join(map(describe, fitting))}. "
            "Decide with --sample-axis first, last or none (sample_axis in Python and studies)."
        )
    hint = ""
    for link in ("ris_user", "direct"):
        turned = layouts | dict.fromkeys({link, "direct"}, "hermitian")
        if _fits(variables, turned, asked) or _fits(
            variables, layouts | {link: "hermitian"}, asked
        ):
            hint = (
                f" They fit if {link} has a row for each user: then give --{link.replace('_', '-')}"
                f"-layout ({link}_layout) as hermitian or transposed."
            )
            break
    raise InputError(
        f"The shapes {found} do not fit together; expected M×N, M×K and N×K for each of Q "
        f"samples, with the sample axis {asked or 'first, last or absent'}.{hint}"
    )
