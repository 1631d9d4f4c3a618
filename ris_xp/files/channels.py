"""Load and save channel samples and pools of users. `files.link_reading` does the reading."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ris_xp.arrays.place import Array
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import AXES, Channels, as_cascade, streams, warn_of_silence
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError
from ris_xp.files.formats import records
from ris_xp.files.link_reading import read_links
from ris_xp.files.link_sources import (
    ANTENNAS_PER_USER,
    CASCADE,
    FINGERPRINT,
    LINKS,
    LOSS,
    MARKS,
    TONES,
)
from ris_xp.files.paths import PathLike, check_writable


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
    sources = {
        "bs_ris": bs_ris,
        "ris_user": ris_user,
        "direct": direct,
        TONES: frequencies_hz,
        CASCADE: cascade,
    }
    axes = {
        "bs_ris": bs_ris_axes,
        "ris_user": ris_user_axes,
        "direct": direct_axes,
        CASCADE: cascade_axes,
    }
    layouts = {"ris_user": ris_user_layout, "direct": direct_layout}
    loaded = read_links(
        channels,
        sources,
        axes,
        layouts,
        sample_axis=sample_axis,
        user_antennas=user_antennas,
        pool=False,
    )
    build = Channels.from_cascade if CASCADE in loaded.links else Channels
    result = build(
        **loaded.links, frequencies_hz=loaded.frequencies_hz, user_antennas=loaded.user_antennas
    )
    if loaded.factoring is not None:
        as_cascade(result, loaded.factoring.loss, loaded.factoring.user_marks)
    if loaded.surface_fingerprint is not None:
        result._surface_fingerprint = loaded.surface_fingerprint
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
    user_antennas = options.pop(ANTENNAS_PER_USER, None)
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} is given, but a pool has no such setting. Leave it out.")
    loaded = read_links(
        channels, sources, axes, layouts, sample_axis=None, user_antennas=user_antennas, pool=True
    )
    links = {name: array[0] for name, array in loaded.links.items()}  # A pool is one sample.
    pool = UserPool(
        **links,
        users=users,
        grid=grid or loaded.grid,
        frequencies_hz=loaded.frequencies_hz,
        user_antennas=loaded.user_antennas,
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
    attributes = {name: getattr(channels, name, None) for name in (*AXES, TONES, "grid")}
    fields = {name: value for name, value in attributes.items() if value is not None}
    if channels.user_antennas > 1:
        fields[ANTENNAS_PER_USER] = channels.user_antennas
    if isinstance(channels, Channels) and channels.is_cascade:
        fields[LOSS] = channels.factoring_loss
        if channels._user_marks is not None:
            fields[MARKS] = channels._user_marks[:, : streams(channels)]
    if isinstance(channels, Channels) and channels.is_estimate:
        fields[FINGERPRINT] = channels._surface_fingerprint
    records.write_record(path, "pool" if isinstance(channels, UserPool) else "channels", fields)
