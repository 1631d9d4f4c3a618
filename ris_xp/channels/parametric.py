"""The paper's parametric model, (57)–(59), sums a few plane waves on each link."""

from dataclasses import dataclass

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.idle import warn_of_idle_fields
from ris_xp.channels.model import ChannelModel, as_columns, fading
from ris_xp.channels.steering import USER_SPACING, line_steering
from ris_xp.errors import check_count
from ris_xp.limits import MOST_PATHS


@dataclass(frozen=True, kw_only=True)
class ParametricModel(ChannelModel):
    """Paths with CN(0, 1) gains, whose angles are drawn anew, from all round, for each sample.

    Attributes:
        bs_paths: Paths from the base station to the surface.
        user_paths: Paths from the surface to each user.
    """

    bs_paths: int = 8
    user_paths: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("bs_paths", self.bs_paths, most=MOST_PATHS)
        check_count("user_paths", self.user_paths, most=MOST_PATHS)
        if type(self) is ParametricModel:  # A subclass is not yet ready to draw.
            warn_of_idle_fields(self)

    @property
    def _paths(self) -> int:
        return max(self.bs_paths, self.users * self.user_paths)

    def _bs_angles(self, rng: np.random.Generator, count: int) -> tuple[HostArray, ...]:
        """Draw each path's polar angle and azimuth at the surface, and its angle at the station."""
        shape = (count, self.bs_paths)
        polar = rng.uniform(0, np.pi, shape)
        azimuth = rng.uniform(0, 2 * np.pi, shape)
        departure = rng.uniform(0, 2 * np.pi, shape)
        return polar, azimuth, departure

    def _user_angles(self, rng: np.random.Generator, *shape: int) -> tuple[HostArray, ...]:
        """Draw the polar angle and the azimuth at which each user's paths leave the surface."""
        return rng.uniform(0, np.pi, shape), rng.uniform(0, 2 * np.pi, shape)

    def _bs_ris(self, rng: np.random.Generator, count: int) -> HostArray:
        """Draw the links from the base station by (57)."""
        polar, azimuth, departure = self._bs_angles(rng, count)
        gains = self._amplitude(self.bs_distance_m) * fading(rng, count, self.bs_paths, 1)
        station = line_steering(self.antennas, self.bs_spacing_wavelengths, np.sin(departure))
        return np.asarray(self._steering(polar, azimuth).mT @ (gains * station))

    def _ris_user(self, rng: np.random.Generator, count: int) -> HostArray:
        """Draw the links to the users by (58)."""
        polar, azimuth = self._user_angles(rng, count, self.users, self.user_paths)
        steering = self._steering(polar, azimuth)
        distance = rng.uniform(*self.user_distance_m, (count, self.users, 1, 1))
        gains = self._amplitude(distance) * fading(rng, count, self.users, 1, self.user_paths)
        if self.user_antennas > 1:  # Directions from all round have uniform cosines.
            arrival = rng.uniform(-1, 1, (count, self.users, self.user_paths))
            gains = gains * line_steering(self.user_antennas, USER_SPACING, arrival).mT
        return as_columns(gains @ steering)
