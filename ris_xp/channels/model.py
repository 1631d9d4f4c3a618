"""`ChannelModel` holds what all channel models share: sizes, path loss and the direct link."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import HostArray
from ris_xp.channels.samples import Channels
from ris_xp.channels.steering import Grid, check_grid, direction, surface_steering
from ris_xp.errors import InputError, check_count, check_number, check_type, nearest
from ris_xp.limits import check_sizes


def fading(rng: np.random.Generator, *shape: int) -> HostArray:
    """Draw independent CN(0, 1) gains."""
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))


def as_columns(rows: HostArray) -> HostArray:
    """Rearrange (Q, K, R, X) to (Q, X, K R), with each user's antennas side by side."""
    return rows.reshape(len(rows), -1, rows.shape[-1]).mT


def check_range(name: str, bounds: tuple[float, float], low: float = -np.inf) -> None:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"{name} is {bounds!r}; expected (lowest, highest).")
    for bound in bounds:
        check_number(name, bound, low)
    if bounds[0] > bounds[1]:
        raise InputError(f"{name} is {bounds!r}; expected the lower bound first.")


@dataclass(frozen=True, kw_only=True)
class ChannelModel:
    """A model draws random channels of one kind. The defaults are those of Table I.

    For a model of your own, subclass this and override `draw`. Further fields of a subclass that
    is a frozen, keyword-only dataclass can be set and swept in a study.

    Attributes:
        grid: Rows and columns of the surface.
        antennas: N, at the base station.
        users: K.
        spacing_wavelengths: Between neighbouring elements of the surface.
        bs_spacing_wavelengths: Between neighbouring antennas of the base station.
        bs_distance_m: From the base station to the surface.
        user_distance_m: Users are uniform in this range of distances from the surface.
        reference_gain_db: C0 of (59), the gain at 1 m.
        path_loss_exponent: η of (59), for both links of the surface.
        direct: Whether there is a direct link: Rayleigh fading over `bs_distance_m`.
        direct_path_loss_exponent: η of the direct link.
        user_antennas: R, in a line at each user, half a wavelength apart.
    """

    grid: Grid = (8, 8)
    antennas: int = 32
    users: int = 6
    spacing_wavelengths: float = 0.5
    bs_spacing_wavelengths: float = 0.5
    bs_distance_m: float = 500.0
    user_distance_m: tuple[float, float] = (10.0, 50.0)
    reference_gain_db: float = -30.0
    path_loss_exponent: float = 2.5
    direct: bool = False
    direct_path_loss_exponent: float = 3.7
    user_antennas: int = 1

    _mirrored: ClassVar[bool] = True
    """Whether `ris_user` is the users' steering vector itself, as in the paper, and not the
    conjugate that a wave towards them has. Their angles are then those of a mirror image.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "grid", check_grid(self.grid))
        for name in ("antennas", "users", "user_antennas"):
            check_count(name, getattr(self, name))
        check_sizes(
            "The model", elements=self.elements, antennas=self.antennas, users=self._streams
        )
        for name in ("spacing_wavelengths", "bs_spacing_wavelengths", "bs_distance_m"):
            check_number(name, getattr(self, name), low=0)
        for name in ("path_loss_exponent", "direct_path_loss_exponent"):
            check_number(name, getattr(self, name), 0, 20)
        if self.direct not in (True, False):
            raise InputError(f"direct is {self.direct!r}; expected true or false.")
        check_number("reference_gain_db", self.reference_gain_db, -300, 300)
        check_range("user_distance_m", self.user_distance_m, low=0)

    @property
    def elements(self) -> int:
        return self.grid[0] * self.grid[1]

    @property
    def tones(self) -> int:
        """The number of tones, F, is 1 unless a model of a band overrides it."""
        return 1

    def sample(self, count: int, seed: int = 0) -> Channels:
        """Draw `count` independent samples as NumPy arrays.

        Example:
            >>> rx.SiteModel(grid=(4, 4), users=3).sample(10, seed=1).ris_user.shape
            (10, 16, 3)
        """
        check_count("count", count)
        check_count("seed", seed, least=0)
        widest = max(self.antennas, self._streams, self._paths)
        check_size(f"A draw of {count:,} samples", (count * self.tones, self.elements, widest))
        channels = self.draw(np.random.default_rng(seed), count)
        check_type(f"What {type(self).__name__}.draw returns", channels, Channels, "Channels")
        self._check_drawn(channels, count)
        return channels

    def _check_drawn(self, channels: Channels, count: int) -> None:
        """Require what `draw` returned to have the model's sizes, since users may write it."""
        if channels.user_antennas != self.user_antennas:
            raise InputError(
                f"{type(self).__name__}.draw returned users with {channels.user_antennas} "
                f"antennas, but the model's user_antennas is {self.user_antennas}. Expected that "
                "many columns for each user, in Channels(..., user_antennas=self.user_antennas)."
            )
        found = len(channels), channels.elements, channels.antennas, channels.users
        expected = count, self.elements, self.antennas, self.users
        if found != expected:
            raise InputError(
                f"{type(self).__name__}.draw returned Q, M, N, K = {found}; expected {expected}, "
                "from the count and the model's grid, antennas and users."
            )

    def draw(self, rng: np.random.Generator, count: int) -> Channels:
        """Draw `count` samples, with every random number from `rng`. Call `sample`, not this."""
        bs_ris = self._bs_ris(rng, count)
        ris_user = self._ris_user(rng, count)
        direct = None
        if self.direct:
            amplitude = self._amplitude(self.bs_distance_m, self.direct_path_loss_exponent)
            direct = amplitude * fading(rng, count, self.antennas, self._streams)
        return Channels(bs_ris, ris_user, direct, user_antennas=self.user_antennas)

    def _bs_ris(self, rng: np.random.Generator, count: int) -> HostArray:
        """Draw the links (Q, M, N) from the base station to the surface."""
        raise InputError(f"{type(self).__name__} draws no channels; expected it to override draw.")

    def _ris_user(self, rng: np.random.Generator, count: int) -> HostArray:
        """Draw the links (Q, M, K R) to the users. Here it only raises the error of `_bs_ris`."""
        return ChannelModel._bs_ris(self, rng, count)

    def _changed(self, **changes: Any) -> "ChannelModel":
        """Return the model with other values of some fields, as a study sets them."""
        known = [field.name for field in fields(self)]
        unknown = [name for name in changes if name not in known]
        if unknown:
            raise InputError(f"unknown key {unknown[0]!r}. {nearest(unknown[0], known)}")
        return replace(self, **changes) if changes else self

    def _for_design(self, seed: int) -> tuple["ChannelModel", "ChannelModel"]:
        """Return the model that a design trains on, and the one that it validates on."""
        return self, self

    @property
    def _population(self) -> float:
        """Count the different users that the model can draw."""
        return math.inf

    @property
    def _streams(self) -> int:
        """Count the users' antennas in all, K R. A sample has a column for each."""
        return self.users * self.user_antennas

    def _user_axes(self, rng: np.random.Generator, count: int) -> HostArray:
        """Draw the horizontal direction (Q, K, 3) of each user's line of antennas.

        A user with one antenna takes no random number.
        """
        shape = (count, self.users)
        turn = rng.uniform(0, 360, shape) if self.user_antennas > 1 else np.zeros(shape)
        return direction(turn, 0.0)

    @property
    def _paths(self) -> int:
        """Count the paths of one sample that are held in memory at once."""
        return 1

    def _amplitude(self, distance_m: float | HostArray, exponent: float | None = None) -> HostArray:
        """Return √L(d) of (59), with the exponent's sign corrected so that the signal falls."""
        eta = self.path_loss_exponent if exponent is None else exponent
        return np.asarray(10 ** (self.reference_gain_db / 20) * distance_m ** (-eta / 2))

    def _steering(self, polar: HostArray, azimuth: HostArray) -> HostArray:
        return surface_steering(self.grid, self.spacing_wavelengths, polar, azimuth)
