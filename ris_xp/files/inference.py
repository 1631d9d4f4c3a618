"""Decide what the links' axes are, from the user's words and the shapes.

A form is one way to read a link, and a choice holds a form for each link (see `files.forms`).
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
    StoredLink,
    axes_of,
    count_long_axes,
    describe,
    describe_sizes,
    ends_of,
    fitting_choices,
    matrix_axes,
    meaning_of,
    rare_forms,
    short_forms,
    size_of,
    usual_forms,
)

_MOST_OFFERED = 3  # A message with more choices than this is too long to read.
_SMALLEST_SURFACE = 4  # 2×2 elements

_Family = Callable[[StoredLink, str, str | None, int | None], Iterable[Form]]
"""One of `usual_forms`, `short_forms` and `rare_forms`."""


def _axis_names(form: Form) -> list[str]:
    """List the names of the stored axes, without that of the real and imaginary parts."""
    return [axis.name for axis in form.reading.axes if axis.name and axis.name != PART]


def _agrees_with_layout(form: Form, link: str, layout: str) -> bool:
    """Tell whether named axes have the order and the conjugation that a layout stands for."""
    if form.reading.conjugate != (layout == "hermitian"):
        return False
    names = _axis_names(form)
    matrix = matrix_axes(link, layout)
    allowed = [matrix]
    if USER_ANTENNA in names:
        # A matrix for each user has that user's antennas where the users would be.
        allowed.append(tuple(USER_ANTENNA if name == "user" else name for name in matrix))
    for order in allowed:
        positions = [order.index(name) for name in names if name in order]
        if positions == sorted(positions):
            return True
    return False


def _named_form(link: StoredLink, pool: bool) -> Form:
    """Build the form of a link whose axes the user has named."""
    names = list(axes_of(link.name))
    if pool:
        names.remove("sample")
    if link.name != "bs_ris":
        names.append(USER_ANTENNA)
    form = Form(parse_axes(link.flag, link.axes or "", link.variable.shape, names), "named")
    if link.layout is not None and not _agrees_with_layout(form, link.name, link.layout):
        raise InputError(f"{link.flag} and the layout of {link.name} disagree; expected one.")
    return form


def _rarity(choice: Choice) -> tuple[int, int]:
    """Rank a choice: fewer links stored as rows come first, and then larger surfaces."""
    links_as_rows = sum(form.layout != "columns" for form in choice.values())
    return links_as_rows, -size_of(choice, "element")


def _without_samples(choice: Choice) -> int:
    """Count the links that have no sample axis."""
    return sum(form.samples == "none" for form in choice.values())


def _has_its_name(link: StoredLink) -> bool:
    """Tell whether the variable is named for its link. An .npy file has no name, and counts."""
    return link.variable.short_name.lower() in (link.name, "array")


def _axes_of_meaning(choice: Choice) -> list[tuple[str | None, ...]]:
    """Return what a choice means apart from conjugation, which shapes never show."""
    return [meaning.axes for meaning in meaning_of(choice)]


class _Question(NamedTuple):
    """The stored links, and all that is known of them before their axes are decided."""

    links: Sequence[StoredLink]
    asked: str | None  # The sample axis that the user asked for.
    tones: int | None  # The number of frequencies, if there are any.
    pool: bool

    def choices(self, family: _Family, tones: int | None) -> list[Choice]:
        """List the family's fitting choices: for a band of so many tones, or with None for none."""

        def forms_of(link: StoredLink) -> list[Form]:
            if link.axes is not None:
                return [_named_form(link, self.pool)]
            return list(family(link, link.layout or "columns", self.asked, tones))

        found = fitting_choices(self.links, [forms_of(link) for link in self.links])
        return [choice for choice in found if not tones or size_of(choice, "tone") == tones]

    def band_choices(self, family: _Family) -> list[Choice]:
        """List the family's choices that have a tone for each frequency."""
        return self.choices(family, self.tones) if self.tones else []

    def every(self, family: _Family) -> list[Choice]:
        """List the family's choices, without and with a band."""
        return self.choices(family, None) + self.band_choices(family)

    def short_choices(self) -> list[Choice]:
        """List the choices that may lack an axis, and have their samples at one end."""
        return [choice for choice in self.every(short_forms) if len(ends_of(choice)) < 2]

    def is_documented(self, choice: Choice) -> bool:
        """Tell whether the links are stored in the shapes of `Channels` or `UserPool`."""
        for name, form in choice.items():
            names = [axis.name for axis in form.reading.axes]
            optional = ("tone", "sample") if self.pool or name == "bs_ris" else ("tone",)
            expected = [axis for axis in axes_of(name) if axis in names or axis not in optional]
            if form.samples != "named" and names != expected:
                return False
        return True

    def is_ordinary(self, choice: Choice) -> bool:
        """Tell whether this way to store channels is so common that rarer ones raise no doubt."""
        inferred = [link for link in self.links if link.axes is None]
        from_matlab = [link.variable.from_matlab for link in inferred]
        have_their_names = all(_has_its_name(link) for link in inferred)
        if self.is_documented(choice):
            return have_their_names or not any(from_matlab)
        kinds = {choice[link.name].samples for link in inferred}
        return all(from_matlab) and len(kinds) == 1 and (have_their_names or kinds == {"last"})

    def best(self) -> list[Choice]:
        """List the choices that may be taken unasked. The shapes are clear if there is just one."""
        found = self.choices(usual_forms, None) or self.band_choices(usual_forms)
        if not found:
            return self._best_short_choices()
        if self.asked == "first":  # It decides against reading a matrix as one sample.
            return [min(found, key=_without_samples)]
        if any(size_of(choice, "element") >= _SMALLEST_SURFACE for choice in found):
            found = [choice for choice in found if size_of(choice, "element") > 1]
        if all(_has_its_name(link) and not link.variable.from_matlab for link in self.links):
            # With more users than elements, the samples may well be last.
            documented = [
                choice
                for choice in found
                if size_of(choice, "user") <= size_of(choice, "element")
                and self.is_documented(choice)
            ]
            return documented or found
        return found

    def _best_short_choices(self) -> list[Choice]:
        """Of the choices that lack an axis, keep those in which the most links have samples."""
        found = self.short_choices()
        if not self.asked:
            found = [choice for choice in found if _without_samples(choice) == 0]
        fewest = min((_without_samples(choice) for choice in found), default=0)
        return [choice for choice in found if _without_samples(choice) == fewest]

    def rivals(self, taken: Choice) -> list[Choice]:
        """List the other choices that the user should hear of."""
        found = [] if self.is_ordinary(taken) else self.every(rare_forms)
        if not self.is_documented(taken) and (self.asked == "last" or size_of(taken, "sample") > 1):
            with_more_samples = [
                choice
                for choice in self.short_choices()
                if _without_samples(choice) < _without_samples(taken)
            ]
            found = with_more_samples + found
        taken_axes = _axes_of_meaning(taken)
        return [choice for choice in self.usable(found) if _axes_of_meaning(choice) != taken_axes]

    def usable(self, choices: Sequence[Choice]) -> list[Choice]:
        """Keep one choice of each meaning, and for a pool only those with a single sample."""
        # The first choice of a meaning is kept, at the place of the last.
        backwards = {meaning_of(choice): choice for choice in reversed(choices)}
        distinct = reversed(backwards.values())
        return [choice for choice in distinct if not self.pool or size_of(choice, "sample") == 1]

    def flags(self, choice: Choice) -> str:
        """Write the flags that ask for a choice by naming the axes."""
        inferred = [link for link in self.links if not link.axes]
        text = " ".join(f"{link.flag} '{choice[link.name].reading}'" for link in inferred)
        return text.replace("sample", "0") if self.pool else text

    def _layout_flags(self, choice: Choice) -> str:
        """Write the layout flags for a choice with rows, or "" if they alone do not give it."""
        as_rows = [name for name, form in choice.items() if form.layout != "columns"]
        if not as_rows or "bs_ris" in as_rows:
            return ""
        # The first link is bs_ris or the cascade, which have no layout flag.
        layouts = {link.name: choice[link.name].layout for link in self.links[1:] if not link.axes}
        links = [link._replace(layout=layouts.get(link.name, link.layout)) for link in self.links]
        outcomes = self._replace(links=links).best()
        if [meaning_of(outcome) for outcome in outcomes] != [meaning_of(choice)]:
            return ""
        return " ".join(
            f"--{name.replace('_', '-')}-layout {layout}" for name, layout in layouts.items()
        )

    def offer(self, choices: Sequence[Choice], most: int = _MOST_OFFERED) -> str:
        """Describe the plainest choices, each with flags that ask for it."""
        offers = []
        for choice in sorted(choices, key=_rarity)[:most]:
            flags = self._layout_flags(choice) or self.flags(choice)
            offers.append(f"{describe_sizes(choice)} with {flags}")
        return "; or ".join(offers)

    @property
    def shapes(self) -> str:
        """Every message begins with these words."""
        shapes = ", ".join(f"{link.name} {link.variable.shape_text}" for link in self.links)
        return f"The shapes {shapes}"

    def ambiguity(self, fitting: Sequence[Choice]) -> str:
        """Write the message for shapes that fit several choices."""
        deciding = [end for end in SAMPLE_AXES if len(self._replace(asked=end).best()) == 1]
        text = f"{self.shapes} are ambiguous: they fit {self.offer(fitting)}."
        if deciding and self.asked is None:
            flags = " or ".join(f"--sample-axis {end}" for end in deciding)
            text += f" Or decide with {flags}."
        return text

    def refusal(self) -> str:
        """Write the message for shapes that fit no choice that may be taken unasked."""
        end = f" with the sample axis {self.asked}" if self.asked and not self.pool else ""
        text = f"{self.shapes} fit no usual layout{end}."
        for link in self.links:
            count = count_long_axes(link.variable.shape)
            if link.axes is None and count >= len(axes_of(link.name)):
                text += (
                    f" {link.name} has too many axes: name an extra one tone or {PART} (real and "
                    "imaginary), or take one index of it, such as 0."
                )
                break
        others = self.usable(self.every(rare_forms) + self.every(short_forms))
        if others:
            return f"{text} They fit {self.offer(others)}."
        unasked = self._replace(asked=None)
        others = unasked.best() if end else []
        if others:
            return f"{text} Without it, they fit {unasked.offer(others)}."
        needed = ", ".join(
            f"{link.name} ({', '.join(MATRIX_AXES[link.name])})" for link in self.links
        )
        flags = " and ".join(link.flag for link in self.links)
        return f"{text} Each sample needs {needed}; name the stored axes with {flags}."


def _check_sample_axis(asked: str, choice: Choice) -> None:
    """Refuse a sample axis that contradicts the named axes."""
    for form in choice.values():
        names = _axis_names(form)
        if "sample" not in names:
            continue
        name_at_end = {"first": names[0], "last": names[-1]}
        if name_at_end.get(asked) != "sample":
            raise InputError(f"--sample-axis is {asked}, but the named axes differ. Leave it out.")


def _samples_may_be_users(question: _Question, taken: Choice, user_antennas: int) -> str | None:
    """Write a warning if the axis that was read as samples may hold users or their antennas.

    One draw, with a matrix for each user or antenna, has the shape of several samples. Only a
    `bs_ris` for each sample, or the user's word, tells them apart.
    """
    links = [link for link in question.links if link.name != "bs_ris"]
    count = size_of(taken, "sample")
    if question.asked or count == 1 or any(link.axes for link in links):
        return None
    if "bs_ris" in taken and taken["bs_ris"].reading.size("sample") > 1:
        return None
    is_first = all(taken[link.name].samples == "first" for link in links)
    if is_first and (user_antennas == 1 or all(_has_its_name(link) for link in links)):
        return None
    if user_antennas == 1 and ("bs_ris" not in taken or count > size_of(taken, "element")):
        return None
    if size_of(taken, "user") == user_antennas:
        what = "users"
        renamed = {"sample": "user", "user": USER_ANTENNA}
    elif count == user_antennas:
        what = "each user's antennas"
        renamed = {"sample": USER_ANTENNA}
    else:
        return None
    flags = []
    for link in links:
        reading = taken[link.name].reading
        axes = [
            axis._replace(name=renamed.get(axis.name or "", axis.name)) for axis in reading.axes
        ]
        flags.append(f"{link.flag} '{reading._replace(axes=tuple(axes))}'")
    return (
        f"{question.shapes} were read as {count} samples, which {question.flags(taken)} confirms. "
        f"If that axis holds {what}, give {' '.join(flags)}."
    )


def _doubt(question: _Question, taken: Choice) -> str | None:
    """Write a warning if the choice has a rival, is unusual, or is not what was asked for."""
    read = f"{question.shapes} were read as {describe_sizes(taken)}"
    rivals = question.rivals(taken)
    if rivals:
        return (
            f"{read}, which {question.flags(taken)} confirms. They also fit "
            f"{question.offer(rivals, 1)}."
        )
    inferred = [form for form in taken.values() if form.samples != "named"]
    ends = ends_of(taken)
    if len(ends) > 1 or any(form.reading.drops_an_axis for form in inferred):
        return f"{read}, which is unusual. Confirm it with {question.flags(taken)}."
    if (
        question.asked == "last"
        and inferred
        and "last" not in ends
        and size_of(taken, "sample") > 1
    ):
        return (
            f"--sample-axis last cannot be obeyed, as the samples are {describe(taken)}. "
            "Leave it out."
        )
    return None


def infer(
    links: Sequence[StoredLink],
    asked: str | None,
    tones: int | None,
    pool: bool = False,
    user_antennas: int = 1,
) -> Choice:
    """Return the one choice that the user's words and the shapes allow, and warn of any doubt.

    `asked` is the sample axis that the user gave, and `tones` is the number of frequencies.
    """
    question = _Question(links, "none" if pool else asked, tones, pool)
    fitting = question.best()
    if len(fitting) != 1:
        raise InputError(question.ambiguity(fitting) if fitting else question.refusal())
    (taken,) = fitting
    if asked is not None and all(link.axes is not None for link in links):
        _check_sample_axis(asked, taken)
    for doubt in (_doubt(question, taken), _samples_may_be_users(question, taken, user_antennas)):
        if doubt:
            warnings.warn(doubt, InputWarning, stacklevel=4)
    return taken
