"""The paper's geometric model: several base stations on a circle round the surface."""

from dataclasses import dataclass

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.model import ChannelModel, fading
from ris_xp.channels.steering import line_steering
from ris_xp.errors import InputError, check_choice, check_count, check_number


@dataclass(frozen=True, kw_only=True)
class GeometricModel(ChannelModel):
    """One path with a CN(0, 1) gain to each base station and user, at the angle of its position.

    The base stations sit at the middles of equal arcs of the front half circle. Their arrays are
    parallel to the surface. Distances are measured along the ground.

    Attributes:
        base_stations: They share the N antennas as evenly as possible.
        user_side: "front" for a reflective surface, "behind" for a transmissive one.
        surface_height_m, bs_height_m, user_height_m: Above the ground.
    """

    users: int = 3
    base_stations: int = 4
    user_side: str = "front"
    surface_height_m: float = 10.0
    bs_height_m: float = 25.0
    user_height_m: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("base_stations", self.base_stations)
        if self.base_stations > self.antennas:
            raise InputError(
                f"base_stations is {self.base_stations}; expected at most the {self.antennas} "
                "antennas that they share."
            )
        check_choice("user_side", self.user_side, ("front", "behind"))
        for name in ("surface_height_m", "bs_height_m", "user_height_m"):
            check_number(name, getattr(self, name))

    def _line_of_sight(self, ground_m: HostArray, height_m: float, azimuth: HostArray) -> HostArray:
        rise = height_m - self.surface_height_m
        steering = self._steering(np.arctan2(ground_m, rise), azimuth)
        return np.asarray(self._amplitude(np.hypot(ground_m, rise))[..., None] * steering)

    def _bs_ris(self, rng: np.random.Generator, count: int) -> HostArray:
        stations = self.base_stations
        azimuth = np.pi * ((np.arange(stations) + 0.5) / stations - 0.5)
        paths = self._line_of_sight(
            np.full(stations, self.bs_distance_m), self.bs_height_m, azimuth
        )
        antenna = np.arange(self.antennas)
        owner = antenna * stations // self.antennas
        response = line_steering(self.antennas, self.bs_spacing_wavelengths, -np.sin(azimuth))
        gains = fading(rng, count, 1, stations)[..., owner]
        return np.asarray(gains * paths[owner].T * response[owner, antenna])

    def _ris_user(self, rng: np.random.Generator, count: int) -> HostArray:
        shape = (count, self.users)
        centre = 0.0 if self.user_side == "front" else np.pi
        azimuth = centre + rng.uniform(-np.pi / 2, np.pi / 2, shape)
        ground_m = rng.uniform(*self.user_distance_m, shape)
        paths = self._line_of_sight(ground_m, self.user_height_m, azimuth)
        return np.asarray((fading(rng, *shape, 1) * paths).mT)
