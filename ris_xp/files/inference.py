"""Deciding what the links' axes are, from the user's words and the shapes.

If one choice of usual forms fits all the links, it is taken. Failing that, the axis of one user or
one antenna may be missing. Rarer forms are never taken unasked. They are offered, as flags, in a
refusal or beside a reading that they also fit.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ris_xp.errors import InputError, InputWarning
from ris_xp.files.axes import PART, parse_axes
from ris_xp.files.forms import (
    MATRIX_AXES,
    SAMPLE_AXES,
    USER_ANTENNA,
    Choice,
    Form,
    Link,
    axes_of,
    describe,
    dropped,
    ends_of,
    fitting_choices,
    meaning_of,
    rare,
    sizes_of,
    usual,
)

_MOST_OFFERED = 3
_SMALLEST_SURFACE = 4  # 2×2 elements


def _names(form: Form) -> list[str]:
    return [axis.name for axis in form.reading.axes if axis.name and axis.name != PART]


def _given(link: Link, pool: bool) -> Form:
    names = axes_of(link.name)[pool:] + (USER_ANTENNA,) * (link.name != "bs_ris")
    form = Form(parse_axes(link.flag, link.axes or "", link.variable.shape, names), "named")
    if link.layout is not None:
        matrix = MATRIX_AXES[link.name][:: 1 if link.layout == "columns" else -1]
        # A matrix for each user has that user's antennas where the users would be.
        each = [USER_ANTENNA if name == "user" else name for name in matrix]
        sides = [matrix, each] if USER_ANTENNA in _names(form) else [matrix]
        orders = [[side.index(x) for x in _names(form) if x in side] for side in sides]
        if all(order != sorted(order) for order in orders) or form.reading.conjugate != (
            link.layout == "hermitian"
        ):
            raise InputError(f"{link.flag} and the layout of {link.name} disagree; expected one.")
    return form


def _count(choice: Choice, axis: str = "sample") -> int:
    return (sizes_of(choice) or {})[axis]


def _rarity(choice: Choice) -> tuple[int, int]:
    return sum(form.layout != "columns" for form in choice.values()), -_count(choice, "element")


def _without_samples(choice: Choice) -> int:
    return sum(form.samples == "none" for form in choice.values())


def _has_its_name(link: Link) -> bool:
    """An .npy file has no name, so the flag stands for it."""
    return link.variable.name.rpartition(".")[2].lower() in (link.name, "array")


class _Question(NamedTuple):
    """The stored links, and all that is known of them. `asked` is the sample axis."""

    links: Sequence[Link]
    asked: str | None
    tones: int | None
    pool: bool

    def choices(self, forms: Callable[..., Iterable[Form]], band: int | None) -> list[Choice]:
        def of(link: Link) -> list[Form]:
            if link.axes is not None:
                return [_given(link, self.pool)]
            layout = () if forms is rare else (link.layout or "columns",)
            return list(forms(link, *layout, self.asked, band))

        found = fitting_choices(self.links, map(of, self.links))
        return [x for x in found if not band or (sizes_of(x) or {})["tone"] == band]

    def every(self, forms: Callable[..., Iterable[Form]]) -> list[Choice]:
        return self.choices(forms, None) + (self.choices(forms, self.tones) if self.tones else [])

    def is_documented(self, choice: Choice) -> bool:
        """In the shapes of `Channels` or `UserPool`."""
        for name, form in choice.items():
            names = [axis.name for axis in form.reading.axes]
            optional = ("tone", "sample") if self.pool or name == "bs_ris" else ("tone",)
            expected = [x for x in axes_of(name) if x in names or x not in optional]
            if form.samples != "named" and names != expected:
                return False
        return True

    def is_ordinary(self, choice: Choice) -> bool:
        """Whether it is so common a way to store channels that rarer ones raise no doubt."""
        open_links = [link for link in self.links if link.axes is None]
        matlab = [link.variable.from_matlab for link in open_links]
        called = all(map(_has_its_name, open_links))
        if self.is_documented(choice):
            return called or not any(matlab)
        kinds = {choice[link.name].samples for link in open_links}
        return all(matlab) and len(kinds) == 1 and (called or kinds == {"last"})

    def best(self) -> list[Choice]:
        """The choices that may be taken unasked."""
        found = self.choices(usual, None) or (self.choices(usual, self.tones) if self.tones else [])
        if self.asked == "first" and found:  # It decides against reading a matrix as one sample.
            return [min(found, key=_without_samples)]
        if any(_count(x, "element") >= _SMALLEST_SURFACE for x in found):
            found = [x for x in found if _count(x, "element") > 1]
        if all(_has_its_name(x) and not x.variable.from_matlab for x in self.links):
            # With more users than elements, the samples may well be last.
            likely = [x for x in found if _count(x, "user") <= _count(x, "element")]
            found = [x for x in likely if self.is_documented(x)] or found
        if found:
            return found
        found = [x for x in self.every(dropped) if len(ends_of(x)) < 2]
        found = [x for x in found if self.asked or not _without_samples(x)]
        fewest = min(map(_without_samples, found), default=0)
        return [x for x in found if _without_samples(x) == fewest]

    def rivals(self, taken: Choice) -> list[Choice]:
        """The other readings that the user should hear of. Shapes never show a conjugation."""
        found = [] if self.is_ordinary(taken) else self.every(rare)
        if not self.is_documented(taken) and (self.asked == "last" or _count(taken) > 1):
            fewer = _without_samples(taken)
            lacking = [x for x in self.every(dropped) if _without_samples(x) < fewer]
            found = [x for x in lacking if len(ends_of(x)) < 2] + found
        own = [x[1:] for x in meaning_of(taken)]
        return [x for x in self.usable(found) if [y[1:] for y in meaning_of(x)] != own]

    def usable(self, choices: Iterable[Choice]) -> list[Choice]:
        distinct = {meaning_of(x): x for x in reversed(list(choices))}
        return [x for x in reversed(distinct.values()) if not self.pool or _count(x) == 1]

    def flags(self, choice: Choice) -> str:
        text = " ".join(f"{x.flag} '{choice[x.name].reading}'" for x in self.links if not x.axes)
        return text.replace("sample", "0") if self.pool else text

    def _layout_flags(self, choice: Choice) -> str:
        """The shorthand for a choice with rows, if that alone gives it."""
        rows = {k: form.layout for k, form in choice.items() if form.layout != "columns"}
        if not rows or "bs_ris" in rows:
            return ""
        layouts = {x.name: choice[x.name].layout for x in self.links[1:] if not x.axes}
        links = [x._replace(layout=layouts.get(x.name, x.layout)) for x in self.links]
        if list(map(meaning_of, self._replace(links=links).best())) != [meaning_of(choice)]:
            return ""
        return " ".join(f"--{k.replace('_', '-')}-layout {x}" for k, x in layouts.items())

    def offer(self, choices: Sequence[Choice], most: int = _MOST_OFFERED) -> str:
        """The plainest choices, each with flags that ask for it."""
        plain = sorted(choices, key=_rarity)
        return "; or ".join(
            f"{_sizes(x)} with {self._layout_flags(x) or self.flags(x)}" for x in plain[:most]
        )

    @property
    def shapes(self) -> str:
        return "The shapes " + ", ".join(f"{x.name} {x.variable.shape_text}" for x in self.links)

    def ambiguity(self, fitting: Sequence[Choice]) -> str:
        ends = [x for x in SAMPLE_AXES if len(self._replace(asked=x).best()) == 1]
        words = " or ".join(f"--sample-axis {x}" for x in ends)
        decide = f" Or decide with {words}." * bool(ends and self.asked is None)
        return f"{self.shapes} are ambiguous: they fit {self.offer(fitting)}.{decide}"

    def refusal(self) -> str:
        end = f" with the sample axis {self.asked}" * bool(self.asked and not self.pool)
        text = f"{self.shapes} fit no usual layout{end}."
        for link in self.links:
            count = sum(n > 1 for n in link.variable.shape)
            if link.axes is None and count >= len(axes_of(link.name)):
                text += (
                    f" {link.name} has too many axes: name an extra one tone or {PART} (real and "
                    "imaginary), or take one index of it, such as 0."
                )
                break
        if others := self.usable(self.every(rare) + self.every(dropped)):
            return f"{text} They fit {self.offer(others)}."
        free = self._replace(asked=None)
        if end and (others := free.best()):
            return f"{text} Without it, they fit {free.offer(others)}."
        needed = ", ".join(f"{x.name} ({', '.join(MATRIX_AXES[x.name])})" for x in self.links)
        flags = " and ".join(link.flag for link in self.links)
        return f"{text} Each sample needs {needed}; name the stored axes with {flags}."


def _sizes(choice: Choice) -> str:
    return describe(choice).partition(" (")[0]


def _check_sample_axis(asked: str, choice: Choice) -> None:
    """Where every axis is named, the shorthand may only repeat that."""
    for names in map(_names, choice.values()):
        if "sample" in names and {"first": names[0], "last": names[-1]}.get(asked) != "sample":
            raise InputError(f"--sample-axis is {asked}, but the named axes differ. Leave it out.")


def _samples_may_be_users(question: _Question, taken: Choice, each: int) -> str | None:
    """One draw, with a matrix for each user or antenna, has the shape of several samples.

    Only a `bs_ris` for each sample, or the user's word, tells them apart. `each` is R.
    """
    links = [link for link in question.links if link.name != "bs_ris"]
    count = _count(taken)
    if question.asked or count == 1 or any(link.axes for link in links):
        return None
    if "bs_ris" in taken and taken["bs_ris"].reading.size("sample") > 1:
        return None
    is_first = all(taken[link.name].samples == "first" for link in links)
    if is_first and (each == 1 or all(map(_has_its_name, links))):
        return None
    if each == 1 and ("bs_ris" not in taken or count > _count(taken, "element")):
        return None
    if _count(taken, "user") == each:
        what = "users"
        names = {"sample": "user", "user": USER_ANTENNA}
    elif count == each:
        what = "each user's antennas"
        names = {"sample": USER_ANTENNA}
    else:
        return None
    flags = []
    for link in links:
        reading = taken[link.name].reading
        axes = [x._replace(name=names.get(x.name or "", x.name)) for x in reading.axes]
        flags.append(f"{link.flag} '{reading._replace(axes=tuple(axes))}'")
    return (
        f"{question.shapes} were read as {count} samples, which {question.flags(taken)} confirms. "
        f"If that axis holds {what}, give {' '.join(flags)}."
    )


def _doubt(question: _Question, taken: Choice) -> str | None:
    read = f"{question.shapes} were read as {_sizes(taken)}"
    if rivals := question.rivals(taken):
        return (
            f"{read}, which {question.flags(taken)} confirms. They also fit "
            f"{question.offer(rivals, 1)}."
        )
    if len(ends_of(taken)) > 1 or any(
        form.samples != "named" and form.reading.drops_an_axis for form in taken.values()
    ):
        return f"{read}, which is unusual. Confirm it with {question.flags(taken)}."
    named = all(form.samples == "named" for form in taken.values())
    if (
        question.asked == "last"
        and not named
        and "last" not in ends_of(taken)
        and _count(taken) > 1
    ):
        return (
            f"--sample-axis last cannot be obeyed, as the samples are {describe(taken)}. "
            "Leave it out."
        )
    return None


def infer(
    links: Sequence[Link],
    asked: str | None,
    tones: int | None,
    pool: bool = False,
    user_antennas: int = 1,
) -> Choice:
    """The one reading that the user's words and the shapes allow. `asked` is the sample axis."""
    question = _Question(links, "none" if pool else asked, tones, pool)
    fitting = question.best()
    if len(fitting) != 1:
        raise InputError(question.ambiguity(fitting) if fitting else question.refusal())
    if asked is not None and all(link.axes is not None for link in links):
        _check_sample_axis(asked, fitting[0])
    if doubt := _doubt(question, fitting[0]):
        warnings.warn(doubt, InputWarning, stacklevel=4)
    if doubt := _samples_may_be_users(question, fitting[0], user_antennas):
        warnings.warn(doubt, InputWarning, stacklevel=4)
    return fitting[0]
