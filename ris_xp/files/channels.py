"""Channel samples and pools of users on disk."""

import logging
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import Array, HostArray
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import AXES, Channels, check_user_antennas, warn_of_silence
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, InputWarning, check_choice
from ris_xp.files.formats import records
from ris_xp.files.formats.containers import open_variables
from ris_xp.files.formats.variables import Variable, candidates, listing, named, pick
from ris_xp.files.inference import (
    LAYOUTS,
    MATRIX_AXES,
    SAMPLE_AXES,
    USER_ANTENNA,
    Choice,
    Link,
    axes_of,
    describe,
    infer,
    sizes_of,
)
from ris_xp.files.paths import PathLike, check_writable, find_variable
from ris_xp.limits import check_sizes

_TONES = "frequencies_hz"
_EACH = "user_antennas"
_log = logging.getLogger("ris_xp")


def _from_one_file(
    stack: ExitStack, source: PathLike, skip: set[str]
) -> tuple[dict[str, Variable], str | None]:
    """What the file, or one struct in it, holds under its own name; and what we saved there."""
    path, prefix = find_variable(source)
    held = stack.enter_context(open_variables(path, [prefix] if prefix else list(AXES)))
    if (content := records.content_of(held)) in ("channels", "pool"):
        records.check_version(path, held["format_version"].load().item())
    inside = {k: v for k, v in held.items() if prefix is None or k.startswith(f"{prefix}.")}
    wanted = (*AXES, _TONES, *["grid"] * (content == "pool"), *[_EACH] * bool(content))
    found = {name: v for name in wanted if name not in skip and (v := named(inside, name))}
    if missing := [link for link in ("bs_ris", "ris_user") if link not in {*found, *skip}]:
        raise InputError(
            f"{source} has no {' and no '.join(missing)}; it holds {listing(held.values())}. "
            "Name each link, as in --bs-ris FILE:VAR --ris-user FILE:VAR."
        )
    used = tuple(v.name for v in found.values())
    if unused := [v for v in candidates(inside) if not v.name.startswith(used)]:
        _log.info("Not used from %s: %s.", path, listing(unused))
    return {k: pick(path, held, v.name, k) if k in AXES else v for k, v in found.items()}, content


def _find(
    stack: ExitStack, channels: PathLike | None, given: dict[str, Any]
) -> tuple[dict[str, Variable], str | None]:
    if channels is None and not {"bs_ris", "ris_user"} <= set(given):
        raise InputError("No channels are named; expected --channels, or --bs-ris and --ris-user.")
    found, content = ({}, None) if channels is None else _from_one_file(stack, channels, set(given))
    for role, source in given.items():
        path, name = find_variable(source)
        held = stack.enter_context(open_variables(path, [name or role]))
        found[role] = pick(path, held, name, role)
        if role == "ris_user" and records.content_of(held) and _EACH in held:
            found[_EACH] = held[_EACH]
    if len(set(map(str, found.values()))) < len(found):
        raise InputError("Two links name the same array; expected FILE:VAR for each of them.")
    return found, content


def _links(
    variables: dict[str, Variable], axes: dict[str, str | None], layouts: dict[str, str | None]
) -> list[Link]:
    for name, layout in layouts.items():
        if layout is not None:
            check_choice(f"{name}_layout", layout, LAYOUTS)
    if "direct" not in variables and axes["direct"] is not None:
        raise InputError(
            "--direct-axes is given, but there is no direct link. Name it with --direct."
        )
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
    return [Link(k, variables[k], axes[k], layouts.get(k)) for k in AXES if k in variables]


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
    order = (*axes_of(link.name), USER_ANTENNA)
    array = choice[link.name].reading.apply(link.variable.numbers(), order)
    return array.reshape(*array.shape[:3], -1)


def _read(
    channels: PathLike | None,
    sources: dict[str, Any],
    axes: dict[str, str | None],
    layouts: dict[str, str | None],
    sample_axis: str | None,
    user_antennas: int | None,
    pool: bool,
) -> tuple[dict[str, HostArray], HostArray | None, Grid | None, int]:
    """The links with the axes of `Channels`, their tones, a saved pool's grid, and R."""
    if sample_axis is not None:
        check_choice("sample_axis", sample_axis, SAMPLE_AXES)
    tones = None if isinstance(sources[_TONES], str | Path) else sources.pop(_TONES)
    asked_for_band = tones is not None or _TONES in sources
    with ExitStack() as stack:
        variables, content = _find(
            stack, channels, {k: v for k, v in sources.items() if v is not None}
        )
        if tones is None and _TONES in variables and not variables[_TONES].problem:
            tones = variables[_TONES].load()
        tones = None if tones is None else np.ravel(tones)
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
        choice = infer(stored, sample_axis, None if tones is None else len(tones), pool)
        sizes = sizes_of(choice) or {}
        check_sizes(
            describe(choice),
            elements=sizes["element"],
            antennas=sizes["antenna"],
            tones=sizes["tone"],
        )
        if not pool:
            check_sizes(describe(choice), users=sizes["user"])
        each = _user_antennas(choice, user_antennas, variables.get(_EACH))
        arrays = {x.name: _array(x, choice) for x in stored}
        grid = tuple(map(int, variables["grid"].load().flat)) if "grid" in variables else None
    count = 0 if tones is None else len(tones)
    if sizes["tone"] != count and (sizes["tone"] > 1 or asked_for_band):
        raise InputError(
            f"The links have {sizes['tone']} tones, but {count} frequencies are given; expected "
            f"one for each. Store {_TONES} beside the links or give --frequencies, and name the "
            "axis tone."
        )
    if (
        not any(axis.name == "tone" for axis in choice["ris_user"].reading.axes)
        and not asked_for_band
    ):
        if count > 1:
            _log.info("Not used: %s, since no axis is a tone.", variables[_TONES])
        tones = None
    parts = (
        f"{x.name} from {x.variable} {x.variable.shape_text} as {choice[x.name].reading}"
        for x in stored
    )
    shared = "; one bs_ris serves all samples" * (len(arrays["bs_ris"]) < sizes["sample"])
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
    return arrays, tones, grid, each  # type: ignore[return-value]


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
) -> Channels:
    """Read channels from .mat, .npz, .npy or HDF5 files, and log the reading that was taken.

    Args:
        channels: One file with `bs_ris`, `ris_user`, and perhaps `direct` and `frequencies_hz`.
        bs_ris, ris_user, direct: "FILE" or "FILE:VAR" for one link, with dots for struct fields.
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
    """
    sources = dict(zip((*AXES, _TONES), (bs_ris, ris_user, direct, frequencies_hz), strict=True))
    axes = dict(zip(AXES, (bs_ris_axes, ris_user_axes, direct_axes), strict=True))
    layouts = {"ris_user": ris_user_layout, "direct": direct_layout}
    arrays, tones, _, each = _read(
        channels, sources, axes, layouts, sample_axis, user_antennas, pool=False
    )
    result = Channels(**arrays, frequencies_hz=tones, user_antennas=each)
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
    """
    sources = {name: options.pop(name, None) for name in (*AXES, _TONES)}
    axes = {name: options.pop(f"{name}_axes", None) for name in AXES}
    layouts = {name: options.pop(f"{name}_layout", None) for name in ("ris_user", "direct")}
    each = options.pop(_EACH, None)
    if unknown := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{unknown[0]} is given, but a pool has no such setting. Leave it out.")
    arrays, tones, saved, each = _read(channels, sources, axes, layouts, None, each, pool=True)
    links = {name: array[0] for name, array in arrays.items()}
    pool = UserPool(
        **links, users=users, grid=grid or saved, frequencies_hz=tones, user_antennas=each
    )
    warn_of_silence(pool._each_user())
    return pool


def save_channels(channels: Channels | UserPool, path: PathLike) -> None:
    """Write channels or a pool as .npz or .mat, which then load with no further word."""
    path = Path(path)
    check_writable(path, records.SUFFIXES)
    if not isinstance(channels, Channels | UserPool):
        raise InputError(
            f"channels is a {type(channels).__name__}; expected Channels or a UserPool."
        )
    fields = {
        k: x for k in (*AXES, _TONES, "grid") if (x := getattr(channels, k, None)) is not None
    }
    if channels.user_antennas > 1:
        fields[_EACH] = channels.user_antennas
    records.write_record(path, "pool" if isinstance(channels, UserPool) else "channels", fields)
