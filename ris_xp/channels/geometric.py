"""The paper's geometric model has several base stations on a circle round the surface."""

from dataclasses import dataclass

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.idle import warn_of_idle_fields
from ris_xp.channels.model import ChannelModel, as_columns, fading
from ris_xp.channels.steering import USER_SPACING, direction, line_steering
from ris_xp.channels.wavefront import Aperture, check_wavefront, line_points, wavelength_of
from ris_xp.errors import InputError, check_choice, check_count, check_number

_MIRROR = np.array([1.0, -1.0, -1.0])  # It takes a user to its image; see `ChannelModel._mirrored`.


@dataclass(frozen=True, kw_only=True)
class GeometricModel(ChannelModel):
    """One path with a CN(0, 1) gain to each base station and user, at the angle of its position.

    The base stations sit at the middles of equal arcs of the front half circle. Their arrays are
    parallel to the surface. Distances are measured along the ground.

    Attributes:
        base_stations: They share the N antennas as evenly as possible.
        user_side: "front" for a reflective surface, "behind" for a transmissive one.
        surface_height_m, bs_height_m, user_height_m: Above the ground.
        wavefront: "plane", or "spherical" for the phase of each element's own distance.
        carrier_hz: Gives the arrays their size. Plane waves are then checked against it.
    """

    users: int = 3
    base_stations: int = 4
    user_side: str = "front"
    surface_height_m: float = 10.0
    bs_height_m: float = 25.0
    user_height_m: float = 1.5
    wavefront: str = "plane"
    carrier_hz: float | None = None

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
        check_wavefront(self.wavefront, self.carrier_hz)
        if self.carrier_hz is not None:
            self._check_geometry()
        if type(self) is GeometricModel:  # A subclass is not yet ready to draw.
            warn_of_idle_fields(self)

    def _check_geometry(self) -> None:
        """Refuse ends that can touch the surface, and warn of plane waves in its near field."""
        aperture = self._aperture
        nearest_m = self.user_distance_m[0]
        stations = self._position(self.bs_distance_m, self.bs_height_m, self._bs_azimuth)
        for station in stations:
            aperture.check_clear("A base station", station)
        ahead, aside = self._position(nearest_m, self.user_height_m, np.array([0, np.pi / 2]))
        aperture.check_clear("A user", aside)
        if self.wavefront == "plane":
            aperture.warn_if_near("A base station", stations[len(stations) // 2])
            aperture.warn_if_near("A user", ahead)

    @property
    def _aperture(self) -> Aperture:
        assert self.carrier_hz is not None
        return Aperture(self.grid, self.spacing_wavelengths, wavelength_of(self.carrier_hz))

    @property
    def _bs_azimuth(self) -> HostArray:
        """Return the azimuth of each base station in radians, at the middle of its arc."""
        return np.pi * ((np.arange(self.base_stations) + 0.5) / self.base_stations - 0.5)

    def _position(
        self, ground_m: float | HostArray, height_m: float, azimuth: HostArray
    ) -> HostArray:
        """Convert a distance along the ground, a height and an azimuth in radians to a point.

        The points are (..., 3), in metres from the surface's centre.
        """
        ground = np.asarray(ground_m)[..., None] * direction(np.degrees(azimuth), 0.0)
        return np.asarray(ground + np.array([0, 0, height_m - self.surface_height_m]))

    def _line_of_sight(
        self, ground_m: HostArray, height_m: float, azimuth: HostArray
    ) -> tuple[HostArray, HostArray]:
        """Return the amplitude (..., 1) and the plane wave (..., M) towards each position."""
        rise = height_m - self.surface_height_m
        steering = self._steering(np.arctan2(ground_m, rise), azimuth)
        return self._amplitude(np.hypot(ground_m, rise))[..., None], steering

    def _bs_ris(self, rng: np.random.Generator, count: int) -> HostArray:
        stations = self.base_stations
        azimuth = self._bs_azimuth
        amplitude, steering = self._line_of_sight(
            np.full(stations, self.bs_distance_m), self.bs_height_m, azimuth
        )
        antenna = np.arange(self.antennas)
        owner = antenna * stations // self.antennas  # (N,) the station of each antenna
        response = line_steering(self.antennas, self.bs_spacing_wavelengths, -np.sin(azimuth))
        gains = fading(rng, count, 1, stations)[..., owner]
        if self.wavefront == "plane":
            return np.asarray(gains * (amplitude * steering)[owner].T * response[owner, antenna])
        waves = self._spherical_from_stations(np.bincount(owner))
        # A spherical wave has phase 0 at its station's first antenna. It gets the plane wave's.
        first_antenna = np.searchsorted(owner, owner)
        first_phasor = response[owner, first_antenna]
        return np.asarray(gains * (amplitude[owner] * waves).T * first_phasor)

    def _spherical_from_stations(self, antennas_of_each: HostArray) -> HostArray:
        """Return the spherical waves (N, M) from all the stations' antennas to the elements."""
        aperture = self._aperture
        step = np.array([0, self.bs_spacing_wavelengths * aperture.wavelength_m, 0])
        centres = self._position(self.bs_distance_m, self.bs_height_m, self._bs_azimuth)
        waves = [
            aperture.wave(line_points(antennas, step, centre))
            for antennas, centre in zip(antennas_of_each, centres, strict=True)
        ]
        return np.concatenate(waves)

    def _ris_user(self, rng: np.random.Generator, count: int) -> HostArray:
        shape = (count, self.users)
        centre = 0.0 if self.user_side == "front" else np.pi
        azimuth = centre + rng.uniform(-np.pi / 2, np.pi / 2, shape)
        ground_m = rng.uniform(*self.user_distance_m, shape)
        amplitude, steering = self._line_of_sight(ground_m, self.user_height_m, azimuth)
        gains = fading(rng, *shape, 1, 1)
        axes = self._user_axes(rng, count)
        users = self._position(ground_m, self.user_height_m, azimuth)
        if self.wavefront == "plane":
            cosine = np.vecdot(users, axes) / np.linalg.norm(users, axis=-1)
            response = line_steering(self.user_antennas, USER_SPACING, cosine)
            waves = response[..., None] * steering[:, :, None]
        else:  # Take the true link to the mirror image, so that the wave spreads as real ones do.
            aperture = self._aperture
            step = USER_SPACING * aperture.wavelength_m * axes
            images = _MIRROR * line_points(self.user_antennas, step, users)
            waves = aperture.wave(images).conj()
        return as_columns(gains * (amplitude[..., None] * waves))
