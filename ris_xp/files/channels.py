"""Channel samples and pools of users on disk."""

import logging
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import Array, HostArray
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import AXES, Channels, as_cascade, streams, warn_of_silence
from ris_xp.channels.shapes import check_user_antennas
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, InputWarning, check_choice
from ris_xp.files.formats import records
from ris_xp.files.formats.variables import Variable
from ris_xp.files.forms import (
    LAYOUTS,
    MATRIX_AXES,
    SAMPLE_AXES,
    USER_ANTENNA,
    Choice,
    Link,
    axes_of,
    describe,
    sizes_of,
)
from ris_xp.files.inference import infer
from ris_xp.files.link_sources import CASCADE, EACH, LINKS, LOSS, MARKS, TONES, find_links
from ris_xp.files.paths import PathLike, check_writable
from ris_xp.limits import check_sizes

_log = logging.getLogger("ris_xp")


class _Stored(NamedTuple):
    links: dict[str, HostArray]  # With the axes of `Channels`.
    tones: HostArray | None
    user_antennas: int
    grid: Grid | None  # Of a saved pool.
    factored: tuple[float, HostArray | None] | None  # The loss and marks of a saved cascade.


def _links(
    variables: dict[str, Variable], axes: dict[str, str | None], layouts: dict[str, str | None]
) -> list[Link]:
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
    return [Link(k, variables[k], axes[k], layouts.get(k)) for k in LINKS if k in variables]


def _user_antennas(choice: Choice, given: int | None, saved: Variable | None) -> int:
    """R, on which the argument, the named axes and a saved file must agree."""
    said = {} if given is None else {"--user-antennas (user_antennas)": given}
    for name, form in choice.items():
        if any(axis.name == USER_ANTENNA for axis in form.reading.axes):
            said[f"the axis {USER_ANTENNA} of {name}"] = form.reading.size(USER_ANTENNA)
    if saved is not None:
        said[str(saved)] = saved.load().item()
    for count in said.values():
        check_user_antennas(count, (sizes_of(choice) or {})["user"])
    if len(set(said.values())) > 1:
        claims = ", but ".join(f"{source} says {count}" for source, count in said.items())
        raise InputError(f"Of each user's antennas, {claims}; expected one number.")
    return next(iter(said.values()), 1)


def _array(link: Link, choice: Choice) -> HostArray:
    if link.name == CASCADE:
        order: tuple[str, ...] = ("sample", "tone", "element", "user", USER_ANTENNA, "antenna")
        array = choice[CASCADE].reading.apply(link.variable.numbers(), order)
        return array.reshape(*array.shape[:3], -1, array.shape[-1])
    order = (*axes_of(link.name), USER_ANTENNA)
    array = choice[link.name].reading.apply(link.variable.numbers(), order)
    return array.reshape(*array.shape[:3], -1)


def _factored(
    variables: dict[str, Variable], choice: Choice
) -> tuple[float, HostArray | None] | None:
    """Of a saved cascade, with the users' marks cut as `ris_user` is."""
    if LOSS not in variables:
        return None
    marks, reading = None, choice["ris_user"].reading
    if MARKS in variables:
        whole = variables[MARKS].numbers()
        spread = np.expand_dims(whole, tuple(range(1, len(variables["ris_user"].shape) - 1)))
        order = (*axes_of("ris_user"), USER_ANTENNA)
        cut = reading.apply(np.broadcast_to(spread, variables["ris_user"].shape), order)
        marks = cut[:, 0, 0].reshape(len(cut), -1)
    return float(variables[LOSS].numbers().item()), marks


def _read(
    channels: PathLike | None,
    sources: dict[str, Any],
    axes: dict[str, str | None],
    layouts: dict[str, str | None],
    sample_axis: str | None,
    user_antennas: int | None,
    pool: bool,
) -> _Stored:
    if sample_axis is not None:
        check_choice("sample_axis", sample_axis, SAMPLE_AXES)
    tones = None if isinstance(sources[TONES], str | Path) else sources.pop(TONES)
    asked_for_band = tones is not None or TONES in sources
    with ExitStack() as stack:
        variables, content = find_links(
            stack, channels, {k: v for k, v in sources.items() if v is not None}
        )
        if tones is None and TONES in variables and not variables[TONES].problem:
            tones = variables[TONES].load()
        tones = None if tones is None else np.ravel(tones)
        if pool and {CASCADE, LOSS} & set(variables):
            raise InputError(
                "A pool needs the two hops apart, but this is their cascade. Store samples of K "
                "users, and read them with load_channels, or without --users."
            )
        if content == "pool" and not pool:
            raise InputError(f"{channels} holds a pool of users. Give --users K, or use load_pool.")
        if content == ("pool" if pool else "channels") and sample_axis is None:
            lead = "sample," * (not pool) + "tone," * (tones is not None)
            own = {
                k: lead + ",".join(MATRIX_AXES[k])
                for k in AXES
                if k in variables and not sources[k]
            }
            axes = axes | {k: x for k, x in own.items() if not (axes[k] or layouts.get(k))}
        stored = _links(variables, axes, layouts)
        for link in stored:
            check_size(str(link.variable), link.variable.shape)
        band = None if tones is None else len(tones)
        choice = infer(stored, sample_axis, band, pool, user_antennas or 1)
        sizes = sizes_of(choice) or {}
        check_sizes(
            describe(choice),
            elements=sizes["element"],
            antennas=sizes["antenna"],
            tones=sizes["tone"],
        )
        if not pool:
            check_sizes(describe(choice), users=sizes["user"])
        each = _user_antennas(choice, user_antennas, variables.get(EACH))
        arrays = {x.name: _array(x, choice) for x in stored}
        factored = _factored(variables, choice)
        grid = tuple(map(int, variables["grid"].load().flat)) if "grid" in variables else None
    count = 0 if tones is None else len(tones)
    if sizes["tone"] != count and (sizes["tone"] > 1 or asked_for_band):
        raise InputError(
            f"The links have {sizes['tone']} tones, but {count} frequencies are given; expected "
            f"one for each. Store {TONES} beside the links or give --frequencies, and name the "
            "axis tone."
        )
    users = choice.get("ris_user") or choice[CASCADE]
    if not any(axis.name == "tone" for axis in users.reading.axes) and not asked_for_band:
        if count > 1:
            _log.info("Not used: %s, since no axis is a tone.", variables[TONES])
        tones = None
    parts = (
        f"{x.name} from {x.variable} {x.variable.shape_text} as {choice[x.name].reading}"
        for x in stored
    )
    shared = "; one bs_ris serves all samples" * (len(arrays[stored[0].name]) < sizes["sample"])
    read = describe(choice)
    if each > 1:
        read = read.replace(f"K={sizes['user']}", f"K={sizes['user'] // each}, R={each}")
    if pool:
        read = "a pool with " + read.removeprefix("Q=1, ").partition(" (")[0].replace("K=", "U=")
    _log.info("Read %s%s: %s.", read, shared, "; ".join(parts))
    for link in stored:
        if np.any(arrays[link.name]) and not np.any(arrays[link.name].imag):
            warnings.warn(
                f"{link.variable} is real only, which is implausible for {link.name}. Expected "
                "complex gains, not magnitudes or decibels. For parts that are stored apart, give "
                f"FILE:REAL+IMAG, or name an axis part in {link.flag}.",
                InputWarning,
                stacklevel=3,
            )
    if tones is None:
        arrays = {name: array[:, 0] for name, array in arrays.items()}
    return _Stored(arrays, tones, each, grid, factored)  # type: ignore[arg-type]


def load_channels(
    channels: PathLike | None = None,
    *,
    bs_ris: PathLike | None = None,
    ris_user: PathLike | None = None,
    direct: PathLike | None = None,
    sample_axis: str | None = None,
    ris_user_layout: str | None = None,
    direct_layout: str | None = None,
    bs_ris_axes: str | None = None,
    ris_user_axes: str | None = None,
    direct_axes: str | None = None,
    frequencies_hz: PathLike | Sequence[float] | Array | None = None,
    user_antennas: int | None = None,
    cascade: PathLike | None = None,
    cascade_axes: str | None = None,
) -> Channels:
    """Read channels from .mat, .npz, .npy or HDF5 files, and log the reading that was taken.

    Args:
        channels: One file with `bs_ris`, `ris_user`, and perhaps `direct` and `frequencies_hz`.
        bs_ris, ris_user, direct: "FILE" or "FILE:VAR" for one link, with dots for struct fields.
            "FILE:VAR{2}" is the second cell of a cell array.
        sample_axis: "first", "last" or "none": a shorthand for the links whose axes are not named.
        ris_user_layout: Another. "columns" if a sample is stored as the M×K `ris_user`. For K×M
            rows, "hermitian" if they are `ris_userᴴ`, the matrix that multiplies Φ, or
            "transposed" if they are `ris_userᵀ`.
        direct_layout: Likewise for the N×K `direct`. Needed if `ris_user` is stored as rows.
        bs_ris_axes, ris_user_axes, direct_axes: What each stored axis is, as in
            "sample=0:100,user,0,element*": sample, tone, element, antenna, user, user_antenna or
            part (real and imaginary), perhaps with a slice; or the index to take. A final *
            conjugates.
        frequencies_hz: Of the axis `tone`: the values, or their "FILE:VAR".
        user_antennas: R, where each user's columns are side by side on the axis `user`.
        cascade, cascade_axes: In place of the two hops, the array of `Channels.from_cascade`. The
            file `channels` may hold it too, as `cascade`.

    Example:
        >>> np.savez("site.npz", G=np.full((16, 8, 5), 1e-4j), Hr=np.full((16, 2, 5), 1e-4j))
        >>> mine = rx.load_channels(bs_ris="site.npz:G", ris_user="site.npz:Hr", sample_axis="last")
        >>> len(mine), mine.elements, mine.antennas, mine.users
        (5, 16, 8, 2)
    """
    sources = dict(zip((*AXES, TONES), (bs_ris, ris_user, direct, frequencies_hz), strict=True))
    axes = dict(zip(AXES, (bs_ris_axes, ris_user_axes, direct_axes), strict=True))
    layouts = {"ris_user": ris_user_layout, "direct": direct_layout}
    sources[CASCADE], axes[CASCADE] = cascade, cascade_axes
    read = _read(channels, sources, axes, layouts, sample_axis, user_antennas, pool=False)
    build = Channels.from_cascade if CASCADE in read.links else Channels
    result = build(**read.links, frequencies_hz=read.tones, user_antennas=read.user_antennas)
    if read.factored is not None:
        as_cascade(result, *read.factored)
    warn_of_silence(result)
    return result


def load_pool(
    channels: PathLike | None = None, users: int = 4, grid: Grid | None = None, **options: Any
) -> UserPool:
    """Read one site's U users: links without a sample axis, as `load_channels` names them.

    Args:
        channels: As in `load_channels`.
        users, grid: As in `UserPool`. A pool that `save_channels` wrote knows its grid.
        options: The keywords of `load_channels`.

    Example:
        >>> np.savez("site.npz", bs_ris=np.full((16, 8), 1e-4j), ris_user=np.full((16, 50), 1e-4j))
        >>> pool = rx.load_pool("site.npz", users=3)
        >>> pool.size, pool.sample(10).users
        (50, 3)
    """
    sources = {name: options.pop(name, None) for name in (*LINKS, TONES)}
    axes = {name: options.pop(f"{name}_axes", None) for name in LINKS}
    layouts = {name: options.pop(f"{name}_layout", None) for name in ("ris_user", "direct")}
    each = options.pop(EACH, None)
    if unknown := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{unknown[0]} is given, but a pool has no such setting. Leave it out.")
    arrays, tones, each, saved, _ = _read(channels, sources, axes, layouts, None, each, pool=True)
    links = {name: array[0] for name, array in arrays.items()}
    pool = UserPool(
        **links, users=users, grid=grid or saved, frequencies_hz=tones, user_antennas=each
    )
    warn_of_silence(pool._each_user())
    return pool


def save_channels(channels: Channels | UserPool, path: PathLike) -> None:
    """Write channels or a pool as .npz or .mat, which then load with no further word.

    Example:
        >>> rx.save_channels(rx.SiteModel().sample(5), "site.mat")
        >>> len(rx.load_channels("site.mat"))
        5
    """
    path = Path(path)
    check_writable(path, records.SUFFIXES)
    if not isinstance(channels, Channels | UserPool):
        raise InputError(
            f"channels is a {type(channels).__name__}; expected Channels or a UserPool."
        )
    fields = {k: x for k in (*AXES, TONES, "grid") if (x := getattr(channels, k, None)) is not None}
    if channels.user_antennas > 1:
        fields[EACH] = channels.user_antennas
    if isinstance(channels, Channels) and channels.is_cascade:
        fields[LOSS] = channels.factoring_loss
        if channels._user_marks is not None:
            fields[MARKS] = channels._user_marks[:, : streams(channels)]
    records.write_record(path, "pool" if isinstance(channels, UserPool) else "channels", fields)
