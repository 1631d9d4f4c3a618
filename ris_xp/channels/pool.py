"""A pool is one site with U users, from which samples of K are drawn. Ray tracers give pools."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from ris_xp.arrays.place import Array, HostArray, as_complex, to_host
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import AXES, Channels, check_frequencies
from ris_xp.channels.shapes import check_shapes, check_user_antennas
from ris_xp.channels.steering import Grid, grid_for
from ris_xp.channels.traced import links_from_paths
from ris_xp.errors import InputError, check_count, check_number
from ris_xp.limits import check_sizes

_VALIDATION_SHARE = 0.2  # A design holds about this share of the users out of its training.


def _check_link_shapes(links: dict[str, HostArray], frequencies_hz: HostArray | None) -> None:
    """Require the axes of one sample, with U users in place of K, and F first over a band."""
    tones = None if frequencies_hz is None else len(frequencies_hz)
    leading = "" if tones is None else "F"
    axes = {name: leading + letters.replace("K", "U") for name, letters in AXES.items()}
    shapes = {name: link.shape for name, link in links.items()}
    check_shapes(shapes, axes, tones)


class UserPool(ChannelModel):
    """A site's links to each of its U users. A sample is K different users, drawn at random.

    `design` validates on users that it does not train on. To score it, `split` some off first.

    Args:
        bs_ris: (M, N).
        ris_user: (M, U), a column for each user, as in `Channels`.
        direct: (N, U), or None.
        users: K.
        grid: (rows, cols), if it is known.
        frequencies_hz: (F,) the tones of a band. Each link then has a first axis F.
        user_antennas: R. Each user then has R columns, side by side, so the links have U R.

    Attributes:
        size: U.
        user_ids: (U,) each user's number in the pool that this one was split from.
    """

    bs_ris: HostArray
    ris_user: HostArray
    direct: HostArray | None  # type: ignore[assignment]
    grid: Grid | None  # type: ignore[assignment]
    frequencies_hz: HostArray | None
    user_ids: HostArray
    _build: Callable[..., "UserPool"] | None = None
    """Builds a pool that came from paths again, for other arrays."""
    _mirrored = False

    def __init__(
        self,
        bs_ris: Array,
        ris_user: Array,
        direct: Array | None = None,
        users: int = 4,
        grid: Grid | None = None,
        frequencies_hz: Array | None = None,
        user_antennas: int = 1,
    ) -> None:
        given = {"bs_ris": bs_ris, "ris_user": ris_user, "direct": direct}
        links = {
            name: to_host(as_complex(name, link))
            for name, link in given.items()
            if link is not None
        }
        frequencies = None if frequencies_hz is None else check_frequencies(frequencies_hz)
        _check_link_shapes(links, frequencies)
        elements, antennas = links["bs_ris"].shape[-2:]
        check_sizes("The pool", elements=elements, antennas=antennas)
        check_user_antennas(user_antennas, links["ris_user"].shape[-1])
        # `ChannelModel` is frozen, so a pool sets its attributes through `vars`.
        vars(self).update(
            {"direct": None} | links,
            grid=None if grid is None else grid_for(elements, grid),
            antennas=antennas,
            users=users,
            frequencies_hz=frequencies,
            user_ids=np.arange(links["ris_user"].shape[-1] // user_antennas),
            user_antennas=int(user_antennas),
        )
        self._check_users()

    def _check_users(self) -> None:
        check_count("users", self.users)
        check_sizes("A sample", users=self._streams)
        if self.users > self.size:
            raise InputError(f"users is {self.users}; expected at most the pool's {self.size}.")

    @classmethod
    def from_paths(
        cls,
        paths: Any,
        grid: Grid = (8, 8),
        antennas: int = 32,
        users: int = 4,
        *,
        spacing_wavelengths: float = 0.5,
        bs_spacing_wavelengths: float = 0.5,
        frequencies_hz: Array | None = None,
        carrier_hz: float | None = None,
        row_axis: Array = (0, 0, 1),
        column_axis: Array = (0, 1, 0),
        bs_axis: Array = (0, 1, 0),
        user_antennas: int = 1,
        user_axis: Array = (0, 1, 0),
    ) -> "UserPool":
        """Build a pool from traced paths, as plane waves on any arrays.

        A study can then sweep the grid, antennas and spacing.

        Args:
            paths: A pandas table, or a mapping of columns, with a row for each path: `link`
                ("bs_ris", "ris_user" or "direct"), `user` (a number), the complex `gain` at the
                carrier or else `gain_db` and `phase_deg`, `delay_s`, and `departure_azimuth_deg`,
                `departure_elevation_deg`, `arrival_azimuth_deg` and `arrival_elevation_deg`. Both
                directions point away from their array. Elevation is above the horizon.
            grid, antennas, users, spacing_wavelengths, bs_spacing_wavelengths: As in a model.
            frequencies_hz, carrier_hz: The tones of a band, and the frequency of the trace.
            row_axis, column_axis, bs_axis: The directions (x, y, z) in which the numbers of the
                rows, the columns and the antennas grow.
            user_antennas, user_axis: R, half a wavelength apart, and the direction of their line.
                Several need the arrival angles of the users' paths.

        Example:
            >>> paths = {"link": ["bs_ris", "ris_user"], "user": [0, 0], "gain": [1e-4j, 1e-3]}
            >>> for angle in "azimuth", "elevation":
            ...     paths |= {f"departure_{angle}_deg": [0, 20], f"arrival_{angle}_deg": [10, 0]}
            >>> rx.UserPool.from_paths(paths, grid=(4, 4), antennas=8, users=1).bs_ris.shape
            (16, 8)
        """
        settings: dict[str, Any] = {
            "grid": grid,
            "antennas": antennas,
            "spacing_wavelengths": spacing_wavelengths,
            "bs_spacing_wavelengths": bs_spacing_wavelengths,
            "frequencies_hz": frequencies_hz,
            "carrier_hz": carrier_hz,
            "row_axis": row_axis,
            "column_axis": column_axis,
            "bs_axis": bs_axis,
            "user_antennas": user_antennas,
            "user_axis": user_axis,
        }
        bs_ris, ris_user, direct = links_from_paths(paths, **settings)
        pool = cls(bs_ris, ris_user, direct, users, grid, frequencies_hz, user_antennas)
        vars(pool).update(
            _build=partial(cls.from_paths, paths, **settings),
            spacing_wavelengths=spacing_wavelengths,
            bs_spacing_wavelengths=bs_spacing_wavelengths,
        )
        return pool

    @property
    def size(self) -> int:
        return len(self.user_ids)

    @property
    def elements(self) -> int:
        return int(self.bs_ris.shape[-2])

    @property
    def tones(self) -> int:
        return 1 if self.frequencies_hz is None else len(self.frequencies_hz)

    def _columns(self, users: HostArray) -> HostArray:
        """Return the columns (..., K R) of the links that belong to the users (..., K)."""
        columns = users[..., None] * self.user_antennas + np.arange(self.user_antennas)
        return np.reshape(columns, (*users.shape[:-1], -1))

    def _of(self, users: HostArray) -> Self:
        """Return a pool of only these users, who are given by their positions in this one."""
        part = copy.copy(self)
        vars(part)["user_ids"] = self.user_ids[users]
        for name in ("ris_user", "direct"):
            array = getattr(self, name)
            if array is not None:
                vars(part)[name] = array[..., self._columns(users)]
        return part

    def split(self, share: float, seed: int = 0) -> tuple[Self, Self]:
        """Split into a pool to train on, and one with this share of the users to test on.

        Example:
            >>> pool = rx.UserPool(np.full((16, 8), 1e-4j), np.full((16, 40), 1e-4j))
            >>> [part.size for part in pool.split(0.25)]
            [30, 10]
        """
        check_number("share", share, 0, 1)
        check_count("seed", seed, least=0)
        held = round(share * self.size)
        if min(held, self.size - held) < self.users:
            raise InputError(
                f"A share of {share:g} splits {self.size} users into {self.size - held} and "
                f"{held}, too few users; expected at least K = {self.users} in each part."
            )
        order = np.random.default_rng(seed).permutation(self.size)
        return self._of(np.sort(order[held:])), self._of(np.sort(order[:held]))

    def draw(self, rng: np.random.Generator, count: int) -> Channels:
        draws = [rng.choice(self.size, self.users, replace=False) for _ in range(count)]
        return self._samples(np.stack(draws))

    def _each_user(self) -> Channels:
        """Return one sample that holds all the users."""
        return self._samples(np.arange(self.size)[None])

    def _samples(self, chosen: HostArray) -> Channels:
        """Build a sample for each row of the chosen users (Q, K)."""
        columns = self._columns(chosen)

        def of_chosen(link: HostArray) -> HostArray:
            return np.ascontiguousarray(np.moveaxis(link[..., columns], -2, 0))

        ris_user = of_chosen(self.ris_user)
        direct = None if self.direct is None else of_chosen(self.direct)
        return Channels(self.bs_ris, ris_user, direct, self.frequencies_hz, self.user_antennas)

    def _changed(self, **changes: Any) -> "UserPool":
        """Return the pool with other settings. Only one from paths can change its arrays."""
        pool: UserPool = copy.copy(self)
        vars(pool)["users"] = changes.pop("users", self.users)
        pool._check_users()
        if self._build is not None:
            if not changes:
                return pool
            return self._build(users=pool.users, **changes)._of(self.user_ids)
        if changes.get("user_antennas") == self.user_antennas:
            del changes["user_antennas"]
        if "grid" in changes:
            changes["grid"] = grid_for(self.elements, changes["grid"])
        fixed = set(changes) - {"grid", "spacing_wavelengths"}
        if fixed:
            raise InputError(
                f"A pool of channels cannot change its {min(fixed)}; one from paths can."
            )
        vars(pool).update(changes)
        return pool

    def _for_design(self, seed: int) -> tuple[Self, Self]:
        if self.size < 2 * self.users:
            raise InputError(
                f"The pool has {self.size} users, too few users to design from; expected at least "
                f"2 K = {2 * self.users}, so that some can be held out."
            )
        held = min(max(_VALIDATION_SHARE * self.size, 2 * self.users), self.size // 2)
        return self.split(held / self.size, seed)

    @property
    def _population(self) -> float:
        return self.size

    # The fields of `ChannelModel` do not describe a pool, so a pool equals only itself.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        band = "" if self.frequencies_hz is None else f"F={self.tones}, "
        per_user = f"R={self.user_antennas}, " if self.user_antennas > 1 else ""
        return (
            f"UserPool(U={self.size}, {band}M={self.elements}, N={self.antennas}, K={self.users}, "
            f"{per_user}direct={self.direct is not None})"
        )
