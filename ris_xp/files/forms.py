"""The forms in which a link may be stored, and the choices of them that fit together.

Each link has a few usual forms: samples first, last, in cells or absent, and each sample as its
layout says. `files.inference` decides among them, and `files.axes` does the reading.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ris_xp.files.axes import PART, Reading
from ris_xp.files.formats.variables import Variable

SAMPLE_AXES = ("first", "last", "none")
LAYOUTS = ("columns", "hermitian", "transposed")
MATRIX_AXES = {
    "bs_ris": ("element", "antenna"),
    "ris_user": ("element", "user"),
    "direct": ("antenna", "user"),
    "cascade": ("element", "user", "antenna"),
}
USER_ANTENNA = "user_antenna"
"""The axis of a user's antennas. It is never inferred, and joins `user` in the columns."""
_LETTERS = {"sample": "Q", "tone": "F", "element": "M", "antenna": "N", "user": "K"}


class Link(NamedTuple):
    """A stored link, and what the user said of it."""

    name: str
    variable: Variable
    axes: str | None = None
    layout: str | None = None

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}-axes"


class Form(NamedTuple):
    reading: Reading
    samples: str  # "first", "last", "cells", "none", or "named" by the user
    layout: str = "columns"


Choice = dict[str, Form]


def axes_of(link: str) -> tuple[str, ...]:
    return "sample", "tone", *MATRIX_AXES[link]


def sizes_of(choice: Choice) -> dict[str, int] | None:
    """The length of each named axis, or None if the links disagree."""
    sizes: dict[str, int] = {}
    for link, form in choice.items():
        for name in axes_of(link):
            size = form.reading.size(name)
            if name == "user":
                size *= form.reading.size(USER_ANTENNA)
            shared = (link, name, size) == ("bs_ris", "sample", 1) and form.samples != "last"
            if not shared and sizes.setdefault(name, size) != size:
                return None
    return sizes


def ends_of(choice: Choice) -> set[str]:
    return {form.samples for form in choice.values()} & {"first", "last"}


def describe(choice: Choice) -> str:
    sizes = sizes_of(choice) or {}
    text = ", ".join(f"{x}={sizes[k]}" for k, x in _LETTERS.items() if k != "tone" or sizes[k] > 1)
    kinds = {form.samples for form in choice.values()}
    if ends := ends_of(choice):
        return f"{text} (sample axis {' and '.join(sorted(ends))})"
    if "cells" in kinds:
        return f"{text} (a sample in each cell)"
    return text if "named" in kinds else f"{text} (sample axis none)"


def _named(variable: Variable, names: Sequence[str], layout: str, samples: str) -> Iterator[Form]:
    """The form with these names, on all axes or else on those that are longer than one."""
    shape, conjugate = variable.shape, layout == "hermitian"
    if len(shape) == len(names):
        yield Form(Reading.of(shape, names, conjugate), samples, layout)
    elif len(shape) > 3 and sum(length > 1 for length in shape) == len(names):
        left = iter(names)
        every = [next(left) if length > 1 else None for length in shape]
        yield Form(Reading.of(shape, every, conjugate), samples, layout)


def usual(link: Link, layout: str, asked: str | None, tones: int | None) -> Iterator[Form]:
    """With `tones`, the forms of a band."""
    variable = link.variable
    matrix = MATRIX_AXES[link.name][:: 1 if layout == "columns" else -1]
    if variable.cell_axes and asked != "none":
        yield from _named(variable, ("sample", *matrix), layout, "cells")
        return
    if variable.cell_axes:  # Cells that are not samples can only be users.
        yield from _users_in_cells(link, asked)
        return
    before, after = (("tone", *matrix), (*matrix, "tone")) if tones else (matrix, matrix)
    if asked in (None, "first"):
        yield from _named(variable, ("sample", *before), layout, "first")
    if asked in (None, "last"):
        yield from _named(variable, (*after, "sample"), layout, "last")
    for names in dict.fromkeys([before, after]):
        yield from _named(variable, names, layout, "none")
    if link.name == "cascade":
        return
    if (
        not tones
        and len(variable.shape) == 2
        and (asked == "first" or (asked is None and variable.from_matlab))
    ):
        yield from _named(variable, ("sample", matrix[0]), layout, "first")
    if not tones and len(variable.shape) == 1:
        yield from _named(variable, MATRIX_AXES[link.name][:1], layout, "none")


def dropped(link: Link, layout: str, asked: str | None, tones: int | None) -> Iterator[Form]:
    """The usual forms, and those that lack the axis of one user or of one antenna."""
    yield from usual(link, layout, asked, tones)
    variable, band = link.variable, ("tone",) * bool(tones)
    if variable.cell_axes or asked == "none":
        return
    matrix = MATRIX_AXES[link.name][:: 1 if layout == "columns" else -1]
    for gone in (("user",), ("antenna",), ("user", "antenna")):
        kept = [name for name in matrix if name not in gone]
        for end, names in (("first", ["sample", *band, *kept]), ("last", [*kept, *band, "sample"])):
            if asked in (None, end):
                yield from _named(variable, names, layout, end)


def _users_in_cells(link: Link, asked: str | None) -> Iterator[Form]:
    if link.name in ("bs_ris", "cascade") or not link.variable.cell_axes:
        return
    side, shape = MATRIX_AXES[link.name][0], link.variable.shape
    if (link.layout or "columns") == "columns":
        yield from _named(
            link.variable, ("user", side, "sample"), "columns", "none" if shape[-1] == 1 else "last"
        )
    if link.layout not in (None, "columns") or asked is None:
        yield from _named(
            link.variable,
            ("user", "sample", side),
            link.layout or "hermitian",
            "none" if shape[1] == 1 else "first",
        )


def rare(link: Link, asked: str | None, tones: int | None) -> Iterator[Form]:
    """Rows for columns, users in cells, and one further axis."""
    yield from usual(link, link.layout or "columns", asked, tones)
    if link.layout is None and link.name != "cascade":
        yield from usual(link, "transposed" if link.name == "bs_ris" else "hermitian", asked, tones)
    yield from _users_in_cells(link, asked)
    shape = link.variable.shape
    most = len(axes_of(link.name)) + bool(tones)
    if sum(length > 1 for length in shape) == most and not link.variable.cell_axes:
        has_parts = 2 in shape and not np.iscomplexobj(link.variable.load())
        for index in reversed(range(len(shape))):
            rest = link._replace(variable=link.variable.shaped(shape[:index] + shape[index + 1 :]))
            for form in usual(rest, link.layout or "columns", asked, tones):
                names = [axis.name for axis in form.reading.axes]
                names.insert(index, PART if has_parts and shape[index] == 2 else None)
                yield form._replace(reading=Reading.of(shape, names, form.reading.conjugate))


def fitting_choices(links: Sequence[Link], forms: Iterable[Iterable[Form]]) -> list[Choice]:
    """The choices that fit and give different numbers. Those that agree on the sample axis win."""
    every = (
        dict(zip((x.name for x in links), row, strict=True)) for row in itertools.product(*forms)
    )
    fitting = [choice for choice in every if sizes_of(choice)]
    fitting = [choice for choice in fitting if len(ends_of(choice)) < 2] or fitting
    distinct: dict[object, Choice] = {}
    for choice in fitting:
        distinct.setdefault(meaning_of(choice), choice)
    return list(distinct.values())


def meaning_of(choice: Choice) -> tuple[tuple[object, ...], ...]:
    return tuple(
        (
            form.reading.conjugate,
            *(x.name for x, n in zip(form.reading.axes, form.reading.shape, strict=True) if n > 1),
        )
        for form in choice.values()
    )
