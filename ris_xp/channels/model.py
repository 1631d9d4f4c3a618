"""What the channel models share: sizes, path loss and the direct link."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.samples import Channels
from ris_xp.channels.steering import Grid, check_grid, surface_steering
from ris_xp.errors import InputError, check_count, check_number


def fading(rng: np.random.Generator, *shape: int) -> HostArray:
    """Independent CN(0, 1) gains."""
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))


def check_range(name: str, bounds: tuple[float, float], low: float = -np.inf) -> None:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"{name} is {bounds!r}; expected (lowest, highest).")
    for bound in bounds:
        check_number(name, bound, low)
    if bounds[0] > bounds[1]:
        raise InputError(f"{name} is {bounds!r}; expected the lower bound first.")


@dataclass(frozen=True, kw_only=True)
class ChannelModel(ABC):
    """A class of channels. The defaults are those of Table I.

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "grid", check_grid(self.grid))
        for name in ("antennas", "users"):
            check_count(name, getattr(self, name))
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

    def sample(self, count: int, seed: int = 0) -> Channels:
        """Draw `count` independent samples as NumPy arrays."""
        check_count("count", count)
        check_count("seed", seed, least=0)
        rng = np.random.default_rng(seed)
        bs_ris, ris_user = self._bs_ris(rng, count), self._ris_user(rng, count)
        direct = None
        if self.direct:
            amplitude = self._amplitude(self.bs_distance_m, self.direct_path_loss_exponent)
            direct = amplitude * fading(rng, count, self.antennas, self.users)
        return Channels(bs_ris, ris_user, direct)

    @abstractmethod
    def _bs_ris(self, rng: np.random.Generator, count: int) -> HostArray: ...

    @abstractmethod
    def _ris_user(self, rng: np.random.Generator, count: int) -> HostArray: ...

    def _amplitude(self, distance_m: float | HostArray, exponent: float | None = None) -> HostArray:
        """√L(d) of (59), with the exponent's sign corrected so that the signal falls."""
        eta = exponent or self.path_loss_exponent
        return np.asarray(10 ** (self.reference_gain_db / 20) * distance_m ** (-eta / 2))

    def _steering(self, polar: HostArray, azimuth: HostArray) -> HostArray:
        return surface_steering(self.grid, self.spacing_wavelengths, polar, azimuth)
