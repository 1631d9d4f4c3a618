"""Read stored links into arrays that have the axes of `Channels`.

A link is one of the matrices `bs_ris`, `ris_user` and `direct`, or the cascade of the first two.
`read_links` finds their variables (`files.link_sources`), decides what each stored axis is
(`files.inference`), loads the numbers, and logs how it read them.
"""

import logging
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import HostArray
from ris_xp.channels.samples import AXES
from ris_xp.channels.shapes import check_user_antennas
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, InputWarning, check_choice
from ris_xp.files.formats.variables import Variable
from ris_xp.files.forms import (
    LAYOUTS,
    MATRIX_AXES,
    SAMPLE_AXES,
    USER_ANTENNA,
    Choice,
    StoredLink,
    axes_of,
    describe,
    size_of,
)
from ris_xp.files.inference import infer
from ris_xp.files.link_sources import (
    ANTENNAS_PER_USER,
    CASCADE,
    FINGERPRINT,
    LINKS,
    LOSS,
    MARKS,
    TONES,
    find_links,
)
from ris_xp.files.paths import PathLike
from ris_xp.limits import check_sizes

_log = logging.getLogger("ris_xp")


class Factoring(NamedTuple):
    """A file records this when its two hops are only the factors of a cascade."""

    loss: float
    user_marks: HostArray | None


class LoadedLinks(NamedTuple):
    """The links' numbers, and what else the files say of them."""

    links: dict[str, HostArray]  # They have the axes of `Channels`.
    frequencies_hz: HostArray | None
    user_antennas: int
    grid: Grid | None  # Only a saved pool has one.
    factoring: Factoring | None
    surface_fingerprint: HostArray | None  # Only a saved estimate has one.


def _stored_links(
    variables: dict[str, Variable], axes: dict[str, str | None], layouts: dict[str, str | None]
) -> list[StoredLink]:
    """Pair each link's variable with its options, and object to options that cannot apply."""
    for name, layout in layouts.items():
        if layout is not None:
            check_choice(f"{name}_layout", layout, LAYOUTS)
    for name in LINKS:
        if name not in variables and axes[name] is not None:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(
                f"{flag}-axes is given, but there is no {name} link. Name it with {flag}."
            )
    if CASCADE in variables and layouts["ris_user"] is not None:
        raise InputError("--ris-user-layout does not apply to a cascade. Use --cascade-axes.")
    if "direct" not in variables and layouts["direct"] is not None:
        message = (
            "--direct-layout cannot be obeyed: there is no direct link. Name it with --direct."
        )
        warnings.warn(message, InputWarning, stacklevel=4)
    as_rows = layouts["ris_user"] not in (None, "columns")
    if "direct" in variables and as_rows and layouts["direct"] is None and axes["direct"] is None:
        raise InputError(
            "ris_user is stored as rows, so direct may be too; expected --direct-layout "
            f"(direct_layout) as one of: {', '.join(LAYOUTS)}."
        )
    return [
        StoredLink(name, variables[name], axes[name], layouts.get(name))
        for name in LINKS
        if name in variables
    ]


def _user_antennas(choice: Choice, given: int | None, saved: Variable | None) -> int:
    """Return R, the antennas of one user. The argument, the axes and a saved file must agree."""
    said = {} if given is None else {"--user-antennas (user_antennas)": given}
    for name, form in choice.items():
        if form.reading.has_axis(USER_ANTENNA):
            said[f"the axis {USER_ANTENNA} of {name}"] = form.reading.size(USER_ANTENNA)
    if saved is not None:
        said[str(saved)] = saved.load().item()
    for count in said.values():
        check_user_antennas(count, size_of(choice, "user"))
    if len(set(said.values())) > 1:
        claims = ", but ".join(f"{source} says {count}" for source, count in said.items())
        raise InputError(f"Of each user's antennas, {claims}; expected one number.")
    return next(iter(said.values()), 1)


def _load_link(link: StoredLink, choice: Choice) -> HostArray:
    """Load a link as (Q samples, F tones, ...), with each user's antennas side by side."""
    reading = choice[link.name].reading
    numbers = link.variable.numbers()
    if link.name == CASCADE:
        order = ("sample", "tone", "element", "user", USER_ANTENNA, "antenna")
        array = reading.apply(numbers, order)
        return array.reshape(*array.shape[:3], -1, array.shape[-1])
    array = reading.apply(numbers, (*axes_of(link.name), USER_ANTENNA))
    return array.reshape(*array.shape[:3], -1)


def _factoring(variables: dict[str, Variable], choice: Choice) -> Factoring | None:
    """Load the record of a saved cascade, for the samples and users that `ris_user` is cut to."""
    if LOSS not in variables:
        return None
    marks = None
    if MARKS in variables:
        # Spread to the shape of `ris_user`, the marks can be cut by the same reading.
        shape = variables["ris_user"].shape
        inner_axes = tuple(range(1, len(shape) - 1))
        spread = np.broadcast_to(np.expand_dims(variables[MARKS].numbers(), inner_axes), shape)
        cut = choice["ris_user"].reading.apply(spread, (*axes_of("ris_user"), USER_ANTENNA))
        marks = cut[:, 0, 0].reshape(len(cut), -1)
    return Factoring(float(variables[LOSS].numbers().item()), marks)


def _saved_grid(variables: dict[str, Variable]) -> Grid | None:
    if "grid" not in variables:
        return None
    return cast(Grid, tuple(int(length) for length in variables["grid"].load().flat))


def _frequencies(given: Any, stored: Variable | None) -> HostArray | None:
    """Return the frequencies that were given as numbers, or else those that a file holds."""
    if given is not None:
        return np.ravel(given)
    if stored is not None and not stored.problem:
        return np.ravel(stored.load())
    return None


def _check_content(
    path: PathLike | None, content: str | None, variables: dict[str, Variable], pool: bool
) -> None:
    """Refuse to read a cascade or an estimate as a pool, or a saved pool as samples."""
    if pool and FINGERPRINT in variables:
        raise InputError(
            f"A pool needs the true channels, but {variables[FINGERPRINT].path} holds an estimate. "
            "Read it with load_channels, or without --users."
        )
    if pool and (CASCADE in variables or LOSS in variables):
        raise InputError(
            "A pool needs the two hops apart, but this is their cascade. Store samples of K "
            "users, and read them with load_channels, or without --users."
        )
    if content == "pool" and not pool:
        raise InputError(f"{path} holds a pool of users. Give --users K, or use load_pool.")


def _saved_axes(name: str, pool: bool, has_tones: bool) -> str:
    """Name the axes with which `save_channels` writes this link."""
    names = [] if pool else ["sample"]
    if has_tones:
        names.append("tone")
    return ",".join([*names, *MATRIX_AXES[name]])


def _check_limits(choice: Choice, pool: bool) -> None:
    """Refuse sizes beyond the package's limits. A pool may hold any number of users."""
    check_sizes(
        describe(choice),
        elements=size_of(choice, "element"),
        antennas=size_of(choice, "antenna"),
        tones=size_of(choice, "tone"),
    )
    if not pool:
        check_sizes(describe(choice), users=size_of(choice, "user"))


def _frequencies_in_use(
    frequencies: HostArray | None, stored: Variable | None, choice: Choice, asked_for_band: bool
) -> HostArray | None:
    """Check that each tone has a frequency. Return None if the links are not a band."""
    count = 0 if frequencies is None else len(frequencies)
    tones = size_of(choice, "tone")
    if tones != count and (tones > 1 or asked_for_band):
        raise InputError(
            f"The links have {tones} tones, but {count} frequencies are given; expected "
            f"one for each. Store {TONES} beside the links or give --frequencies, and name the "
            "axis tone."
        )
    to_users = choice.get("ris_user") or choice[CASCADE]
    if asked_for_band or to_users.reading.has_axis("tone"):
        return frequencies
    if count > 1:
        _log.info("Not used: %s, since no axis is a tone.", stored)
    return None


def _log_reading(links: list[StoredLink], choice: Choice, user_antennas: int, pool: bool) -> None:
    """Tell the user which sizes were found, and how each variable was read."""
    summary = describe(choice)
    if user_antennas > 1:
        columns = size_of(choice, "user")
        users = columns // user_antennas
        summary = summary.replace(f"K={columns}", f"K={users}, R={user_antennas}")
    if pool:
        sizes, _, _ = summary.removeprefix("Q=1, ").partition(" (")
        summary = "a pool with " + sizes.replace("K=", "U=")
    is_shared = choice[links[0].name].reading.size("sample") < size_of(choice, "sample")
    sharing = "; one bs_ris serves all samples" if is_shared else ""
    origins = [
        f"{link.name} from {link.variable} {link.variable.shape_text} as "
        f"{choice[link.name].reading}"
        for link in links
    ]
    _log.info("Read %s%s: %s.", summary, sharing, "; ".join(origins))


def _warn_if_real(link: StoredLink, array: HostArray) -> None:
    if np.any(array) and not np.any(array.imag):
        warnings.warn(
            f"{link.variable} is real only, which is implausible for {link.name}. Expected "
            "complex gains, not magnitudes or decibels. For parts that are stored apart, give "
            f"FILE:REAL+IMAG, or name an axis part in {link.flag}.",
            InputWarning,
            stacklevel=4,
        )


def read_links(
    channels: PathLike | None,
    sources: dict[str, Any],
    axes: dict[str, str | None],
    layouts: dict[str, str | None],
    *,
    sample_axis: str | None,
    user_antennas: int | None,
    pool: bool,
) -> LoadedLinks:
    """Read the links for `load_channels`, or with `pool` for `load_pool`.

    `channels` is the file that holds several links. `sources`, `axes` and `layouts` hold the
    options of each link by its name, with None where nothing was given. `sources` also holds the
    frequencies, as numbers or as "FILE:VAR".
    """
    if sample_axis is not None:
        check_choice("sample_axis", sample_axis, SAMPLE_AXES)
    files = {role: source for role, source in sources.items() if source is not None}
    asked_for_band = TONES in files
    given_frequencies = None
    if asked_for_band and not isinstance(files[TONES], str | Path):
        given_frequencies = files.pop(TONES)

    with ExitStack() as stack:
        variables, content = find_links(stack, channels, files)
        frequencies = _frequencies(given_frequencies, variables.get(TONES))
        _check_content(channels, content, variables, pool)

        # The axes of a file that this package saved are known, unless the user says otherwise.
        axes = dict(axes)
        if content == ("pool" if pool else "channels") and sample_axis is None:
            for name in AXES:
                if name in variables and not (sources[name] or axes[name] or layouts.get(name)):
                    axes[name] = _saved_axes(name, pool, has_tones=frequencies is not None)

        # Decide from the shapes alone, before any link is loaded.
        links = _stored_links(variables, axes, layouts)
        for link in links:
            check_size(str(link.variable), link.variable.shape)
        tones = None if frequencies is None else len(frequencies)
        choice = infer(links, sample_axis, tones, pool, user_antennas or 1)
        _check_limits(choice, pool)
        user_antennas = _user_antennas(choice, user_antennas, variables.get(ANTENNAS_PER_USER))

        arrays = {link.name: _load_link(link, choice) for link in links}
        factoring = _factoring(variables, choice)
        grid = _saved_grid(variables)
        fingerprint = variables[FINGERPRINT].numbers().ravel() if FINGERPRINT in variables else None

    frequencies = _frequencies_in_use(frequencies, variables.get(TONES), choice, asked_for_band)
    _log_reading(links, choice, user_antennas, pool)
    for link in links:
        _warn_if_real(link, arrays[link.name])
    if frequencies is None:  # Without a band, `Channels` has no axis of tones.
        arrays = {name: array[:, 0] for name, array in arrays.items()}
    return LoadedLinks(arrays, frequencies, user_antennas, grid, factoring, fingerprint)
