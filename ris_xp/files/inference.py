"""Proposing names for the links' axes. `files.axes` does the reading.

Each link has a few usual forms: samples first, last, in cells or absent, and each sample as its
layout says. If one choice of usual forms fits all the links, it is taken. Rarer forms are never
taken unasked. They are offered, as flags, in a refusal or beside a reading that they also fit.
"""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ris_xp.errors import InputError, InputWarning
from ris_xp.files.axes import PART, Reading, parse_axes
from ris_xp.files.formats.variables import Variable

SAMPLE_AXES = ("first", "last", "none")
LAYOUTS = ("columns", "hermitian", "transposed")
MATRIX_AXES = {
    "bs_ris": ("element", "antenna"),
    "ris_user": ("element", "user"),
    "direct": ("antenna", "user"),
}
USER_ANTENNA = "user_antenna"
"""The axis of a user's antennas. It is never inferred, and joins `user` in the columns."""
_LETTERS = {"sample": "Q", "tone": "F", "element": "M", "antenna": "N", "user": "K"}
_MOST_OFFERED = 3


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


def _ends(choice: Choice) -> set[str]:
    return {form.samples for form in choice.values()} & {"first", "last"}


def describe(choice: Choice) -> str:
    sizes = sizes_of(choice) or {}
    text = ", ".join(f"{x}={sizes[k]}" for k, x in _LETTERS.items() if k != "tone" or sizes[k] > 1)
    kinds = {form.samples for form in choice.values()}
    if ends := _ends(choice):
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


def _usual(link: Link, layout: str, asked: str | None, tones: int | None) -> Iterator[Form]:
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
    if (
        not tones
        and len(variable.shape) == 2
        and (asked == "first" or (asked is None and variable.from_matlab))
    ):
        yield from _named(variable, ("sample", matrix[0]), layout, "first")
    if not tones and len(variable.shape) == 1:
        yield from _named(variable, MATRIX_AXES[link.name][:1], layout, "none")


def _users_in_cells(link: Link, asked: str | None) -> Iterator[Form]:
    if link.name == "bs_ris" or not link.variable.cell_axes:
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


def _rare(link: Link, asked: str | None, tones: int | None) -> Iterator[Form]:
    """Rows for columns, users in cells, and one further axis."""
    yield from _usual(link, link.layout or "columns", asked, tones)
    if link.layout is None:
        yield from _usual(
            link, "transposed" if link.name == "bs_ris" else "hermitian", asked, tones
        )
    yield from _users_in_cells(link, asked)
    shape = link.variable.shape
    if sum(length > 1 for length in shape) == 4 + bool(tones) and not link.variable.cell_axes:
        for index in reversed(range(len(shape))):
            rest = link._replace(variable=link.variable.shaped(shape[:index] + shape[index + 1 :]))
            for form in _usual(rest, link.layout or "columns", asked, tones):
                names = [axis.name for axis in form.reading.axes]
                names.insert(index, PART if shape[index] == 2 else None)
                yield form._replace(reading=Reading.of(shape, names, form.reading.conjugate))


def _fitting(links: Sequence[Link], forms: Iterable[Iterable[Form]]) -> list[Choice]:
    """The choices that fit and give different numbers. Those that agree on the sample axis win."""
    every = (
        dict(zip((x.name for x in links), row, strict=True)) for row in itertools.product(*forms)
    )
    fitting = [choice for choice in every if sizes_of(choice)]
    fitting = [choice for choice in fitting if len(_ends(choice)) < 2] or fitting
    distinct: dict[object, Choice] = {}
    for choice in fitting:
        distinct.setdefault(_meaning(choice), choice)
    return list(distinct.values())


def _meaning(choice: Choice) -> object:
    return tuple(
        (
            form.reading.conjugate,
            *(x.name for x, n in zip(form.reading.axes, form.reading.shape, strict=True) if n > 1),
        )
        for form in choice.values()
    )


def _flags(links: Sequence[Link], choice: Choice) -> str:
    return " ".join(f"{x.flag} '{choice[x.name].reading}'" for x in links if x.axes is None)


def _offer(links: Sequence[Link], choices: Sequence[Choice]) -> str:
    """The plainest choices, each with the flags that ask for it."""
    plain = sorted(choices, key=lambda choice: sum(x.layout != "columns" for x in choice.values()))
    offers = [
        f"{describe(choice)} with {_flags(links, choice)}" for choice in plain[:_MOST_OFFERED]
    ]
    rows = {k for x in plain[:_MOST_OFFERED] for k, form in x.items() if form.reading.conjugate}
    shorthand = " ".join(
        f"--{name.replace('_', '-')}-layout hermitian" for name in sorted(rows, reverse=True)
    )
    note = (
        f" For rows, the * says that they multiply as they are, as {shorthand} does."
        if rows
        else ""
    )
    return "; or ".join(offers) + "." + note


def _given(link: Link, pool: bool) -> Form:
    names = axes_of(link.name)[pool:] + (USER_ANTENNA,) * (link.name != "bs_ris")
    reading = parse_axes(link.flag, link.axes or "", link.variable.shape, names)
    if link.layout is not None:
        raise InputError(f"{link.flag} and the layout of {link.name} are both given; expected one.")
    return Form(reading, "named")


def _as_documented(link: Link, form: Form, pool: bool) -> bool:
    """In the shapes of `Channels` or `UserPool`. From MATLAB that may as well be K×M×Q."""
    names = [axis.name for axis in form.reading.axes]
    optional = ("tone", "sample") if pool or link.name == "bs_ris" else ("tone",)
    expected = [name for name in axes_of(link.name) if name in names or name not in optional]
    return names == expected and not link.variable.from_matlab


def infer(
    links: Sequence[Link], asked: str | None, tones: int | None, pool: bool = False
) -> Choice:
    """The one reading that the user's words and the shapes allow. `asked` is the sample axis."""
    if asked is not None and all(link.axes is not None for link in links):
        raise InputError("--sample-axis is given, but every link's axes are named. Leave it out.")
    asked = "none" if pool else asked
    given = {link.name: [_given(link, pool)] for link in links if link.axes is not None}

    def choices(rare: bool, band: int | None) -> list[Choice]:
        forms = (
            given.get(x.name)
            or list(
                _rare(x, asked, band) if rare else _usual(x, x.layout or "columns", asked, band)
            )
            for x in links
        )
        found = _fitting(links, forms)
        return [x for x in found if not band or (sizes_of(x) or {})["tone"] == band]

    fitting = choices(False, None) or (choices(False, tones) if tones else [])
    if asked == "first" and fitting:  # It also decides against reading a matrix as one sample.
        fitting = [min(fitting, key=lambda c: sum(x.samples == "none" for x in c.values()))]
    others = choices(True, None) + (choices(True, tones) if tones else [])
    shapes = ", ".join(f"{link.name} {link.variable.shape_text}" for link in links)
    if len(fitting) > 1:
        raise InputError(
            f"The shapes {shapes} are ambiguous. Decide with --sample-axis first, last or none, "
            f"or name the axes: they fit {_offer(links, fitting)}"
        )
    if not fitting:
        raise InputError(_refusal(links, shapes, others, asked))
    others = [choice for choice in others if _meaning(choice) != _meaning(fitting[0])]
    if others and not all(_as_documented(link, fitting[0][link.name], pool) for link in links):
        warnings.warn(
            f"The shapes {shapes} were read as {describe(fitting[0])}, which "
            f"{_flags(links, fitting[0])} confirms. They also fit {_offer(links, others)}",
            InputWarning,
            stacklevel=4,
        )
    elif len(_ends(fitting[0])) > 1 or any(
        x.samples != "named" and x.reading.drops_an_axis for x in fitting[0].values()
    ):
        warnings.warn(
            f"The shapes {shapes} are unusual, and were read as {describe(fitting[0])}. Confirm "
            f"that with {_flags(links, fitting[0])}, or name the axes otherwise.",
            InputWarning,
            stacklevel=4,
        )
    if (
        asked == "last"
        and all(x.samples != "last" for x in fitting[0].values())
        and (sizes_of(fitting[0]) or {})["sample"] > 1
    ):
        warnings.warn(
            f"--sample-axis last cannot be obeyed, as the samples are {describe(fitting[0])}. "
            "Leave it out.",
            InputWarning,
            stacklevel=4,
        )
    return fitting[0]


def _refusal(links: Sequence[Link], shapes: str, others: list[Choice], asked: str | None) -> str:
    text = (
        f"The shapes {shapes} do not fit together as M×N, M×K and N×K for each of Q samples, with "
        f"the sample axis {asked or 'first, last or absent'}."
    )
    for link in links:
        if link.axes is None and (count := sum(n > 1 for n in link.variable.shape)) > 3:
            text += (
                f" {link.name} has too many axes, {count} longer than one: name an extra axis tone "
                f"or {PART} (real and imaginary), or take one index of it, such as 0."
            )
            break
    if others:
        return f"{text} They fit {_offer(links, others)}"
    examples = " ".join(f"{x.flag} sample,{','.join(MATRIX_AXES[x.name])}" for x in links)
    return f"{text} Name each stored axis in its order, as in {examples}."
