"""List the forms in which a link may be stored, and find those that fit together.

A form is one way to read a link's array. It has its samples first, last, in MATLAB cells or absent,
and each sample has a layout: the link's matrix as it is ("columns"), or its transpose. A choice
holds one form for each link. `files.inference` decides among the choices.

Throughout, `asked` is the sample axis that the user asked for, and `tones` is the number of tones
if the forms of a band are wanted. Either may be None.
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


class StoredLink(NamedTuple):
    """The variable that holds a link, with the axes or the layout that the user gave for it."""

    name: str
    variable: Variable
    axes: str | None = None
    layout: str | None = None

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}-axes"


class Form(NamedTuple):
    """One way to read a link's array."""

    reading: Reading
    samples: str  # "first", "last", "cells", "none", or "named" by the user
    layout: str = "columns"


Choice = dict[str, Form]
"""A form for each link, by the link's name."""


class Meaning(NamedTuple):
    """A meaning is what a form does to the numbers. It leaves out the axes of length one."""

    conjugate: bool
    axes: tuple[str | None, ...]


def axes_of(link: str) -> tuple[str, ...]:
    """Name the axes of a link over a band, in the order of `Channels`."""
    return "sample", "tone", *MATRIX_AXES[link]


def matrix_axes(link: str, layout: str) -> tuple[str, ...]:
    """Name the axes of one sample that is stored in this layout."""
    names = MATRIX_AXES[link]
    return names if layout == "columns" else names[::-1]


def count_long_axes(shape: Sequence[int]) -> int:
    """Count the axes that are longer than one."""
    return sum(length > 1 for length in shape)


def _sizes_of(choice: Choice) -> dict[str, int] | None:
    """Return the length of each named axis, or None if the links disagree on one."""
    sizes: dict[str, int] = {}
    for link, form in choice.items():
        for name in axes_of(link):
            size = form.reading.size(name)
            if name == "user":
                size *= form.reading.size(USER_ANTENNA)
            if link == "bs_ris" and name == "sample" and size == 1 and form.samples != "last":
                continue  # One bs_ris may serve all the samples.
            if sizes.setdefault(name, size) != size:
                return None
    return sizes


def size_of(choice: Choice, axis: str) -> int:
    """Return the length of an axis in a choice that fits. "user" counts the users' antennas."""
    sizes = _sizes_of(choice) or {}
    return sizes[axis]


def ends_of(choice: Choice) -> set[str]:
    """Return the ends, "first" and "last", at which the links have their sample axes."""
    return {form.samples for form in choice.values()} & {"first", "last"}


def describe_sizes(choice: Choice) -> str:
    """Write the sizes, as in "Q=5, M=16, N=8, K=2"."""
    sizes = _sizes_of(choice) or {}
    shown = [axis for axis in _LETTERS if axis != "tone" or sizes[axis] > 1]
    return ", ".join(f"{_LETTERS[axis]}={sizes[axis]}" for axis in shown)


def describe(choice: Choice) -> str:
    """Write the sizes, and where the samples are."""
    text = describe_sizes(choice)
    kinds = {form.samples for form in choice.values()}
    if ends := ends_of(choice):
        return f"{text} (sample axis {' and '.join(sorted(ends))})"
    if "cells" in kinds:
        return f"{text} (a sample in each cell)"
    return text if "named" in kinds else f"{text} (sample axis none)"


def _form_if_fits(
    variable: Variable, names: Sequence[str], layout: str, samples: str
) -> Iterator[Form]:
    """Yield the form with these names, if they suit all axes or else those longer than one."""
    shape = variable.shape
    conjugate = layout == "hermitian"
    if len(shape) == len(names):
        yield Form(Reading.of(shape, names, conjugate), samples, layout)
    elif len(shape) > 3 and count_long_axes(shape) == len(names):
        remaining = iter(names)
        padded = [next(remaining) if length > 1 else None for length in shape]
        yield Form(Reading.of(shape, padded, conjugate), samples, layout)


def usual_forms(
    link: StoredLink, layout: str, asked: str | None, tones: int | None
) -> Iterator[Form]:
    """Yield the common forms that suit the link's shape."""
    variable = link.variable
    matrix = matrix_axes(link.name, layout)
    if variable.cell_axes and asked != "none":
        yield from _form_if_fits(variable, ("sample", *matrix), layout, "cells")
        return
    if variable.cell_axes:  # Cells that are not samples can only be users.
        yield from _users_in_cells(link, asked)
        return
    tone_first = ("tone", *matrix) if tones else matrix
    tone_last = (*matrix, "tone") if tones else matrix
    if asked in (None, "first"):
        yield from _form_if_fits(variable, ("sample", *tone_first), layout, "first")
    if asked in (None, "last"):
        yield from _form_if_fits(variable, (*tone_last, "sample"), layout, "last")
    yield from _form_if_fits(variable, tone_first, layout, "none")
    if tones:
        yield from _form_if_fits(variable, tone_last, layout, "none")
    if tones or link.name == "cascade":
        return
    # MATLAB drops a final axis of length one, such as that of a single user.
    may_lack_last_axis = asked == "first" or (asked is None and variable.from_matlab)
    if len(variable.shape) == 2 and may_lack_last_axis:
        yield from _form_if_fits(variable, ("sample", matrix[0]), layout, "first")
    if len(variable.shape) == 1:
        yield from _form_if_fits(variable, MATRIX_AXES[link.name][:1], layout, "none")


def short_forms(
    link: StoredLink, layout: str, asked: str | None, tones: int | None
) -> Iterator[Form]:
    """Yield the usual forms, and those that lack the axis of one user or of one antenna."""
    yield from usual_forms(link, layout, asked, tones)
    variable = link.variable
    if variable.cell_axes or asked == "none":
        return
    band = ["tone"] if tones else []
    for missing in (("user",), ("antenna",), ("user", "antenna")):
        kept = [name for name in matrix_axes(link.name, layout) if name not in missing]
        if asked in (None, "first"):
            yield from _form_if_fits(variable, ["sample", *band, *kept], layout, "first")
        if asked in (None, "last"):
            yield from _form_if_fits(variable, [*kept, *band, "sample"], layout, "last")


def _users_in_cells(link: StoredLink, asked: str | None) -> Iterator[Form]:
    """Yield the forms in which each cell holds one user's samples, as columns or as rows."""
    variable = link.variable
    if link.name in ("bs_ris", "cascade") or not variable.cell_axes:
        return
    side = MATRIX_AXES[link.name][0]
    as_rows = link.layout not in (None, "columns")
    if not as_rows:
        samples = "none" if variable.shape[-1] == 1 else "last"
        yield from _form_if_fits(variable, ("user", side, "sample"), "columns", samples)
    if as_rows or asked is None:
        samples = "none" if variable.shape[1] == 1 else "first"
        layout = link.layout or "hermitian"
        yield from _form_if_fits(variable, ("user", "sample", side), layout, samples)


def _forms_with_extra_axis(
    link: StoredLink, asked: str | None, tones: int | None
) -> Iterator[Form]:
    """Yield the usual forms with one more axis, which holds the two parts or is read at index 0."""
    shape = link.variable.shape
    has_parts = 2 in shape and not np.iscomplexobj(link.variable.load())
    for extra in reversed(range(len(shape))):
        other_axes = shape[:extra] + shape[extra + 1 :]
        without_extra = link._replace(variable=link.variable.shaped(other_axes))
        for form in usual_forms(without_extra, link.layout or "columns", asked, tones):
            names = [axis.name for axis in form.reading.axes]
            names.insert(extra, PART if has_parts and shape[extra] == 2 else None)
            yield form._replace(reading=Reading.of(shape, names, form.reading.conjugate))


def rare_forms(
    link: StoredLink, layout: str, asked: str | None, tones: int | None
) -> Iterator[Form]:
    """Yield the usual forms, and those with rows for columns, users in cells or an extra axis."""
    yield from usual_forms(link, layout, asked, tones)
    if link.layout is None and link.name != "cascade":
        rows = "transposed" if link.name == "bs_ris" else "hermitian"
        yield from usual_forms(link, rows, asked, tones)
    yield from _users_in_cells(link, asked)
    usual_axes = len(axes_of(link.name)) if tones else len(axes_of(link.name)) - 1
    if count_long_axes(link.variable.shape) == usual_axes + 1 and not link.variable.cell_axes:
        yield from _forms_with_extra_axis(link, asked, tones)


def fitting_choices(links: Sequence[StoredLink], forms: Iterable[Iterable[Form]]) -> list[Choice]:
    """Combine the links' forms into the choices whose sizes agree, one for each meaning.

    If some choices have all their sample axes at the same end, only those are returned.
    """
    names = [link.name for link in links]
    every = (dict(zip(names, row, strict=True)) for row in itertools.product(*forms))
    fitting = [choice for choice in every if _sizes_of(choice)]
    at_one_end = [choice for choice in fitting if len(ends_of(choice)) < 2]
    distinct: dict[tuple[Meaning, ...], Choice] = {}
    for choice in at_one_end or fitting:
        distinct.setdefault(meaning_of(choice), choice)
    return list(distinct.values())


def meaning_of(choice: Choice) -> tuple[Meaning, ...]:
    """Return each link's meaning. Two choices with equal meanings give the same numbers."""
    meanings = []
    for form in choice.values():
        stored = zip(form.reading.axes, form.reading.shape, strict=True)
        long_axes = tuple(axis.name for axis, length in stored if length > 1)
        meanings.append(Meaning(form.reading.conjugate, long_axes))
    return tuple(meanings)
