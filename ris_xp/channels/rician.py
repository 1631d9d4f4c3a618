"""The Rician model is that of most papers: positions in metres, and fading on each link."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.idle import warn_of_idle_fields
from ris_xp.channels.model import ChannelModel, fading
from ris_xp.channels.samples import Channels
from ris_xp.channels.steering import USER_SPACING, direction, line_steering
from ris_xp.channels.wavefront import (
    Aperture,
    check_wavefront,
    line_points,
    spherical_wave,
    wavelength_of,
)
from ris_xp.errors import InputError, check_number

Position = tuple[float, float, float]
_NEAREST_M = 1e-3  # Two ends of a link that are closer count as one position.


@dataclass(frozen=True, kw_only=True)
class RicianModel(ChannelModel):
    """Each link is `√L(d) (√(κ/(1+κ)) line of sight + √(1/(1+κ)) CN(0, 1))`. κ = 0 is Rayleigh.

    Both arrays are upright. The positions take the place of `bs_distance_m` and `user_distance_m`.

    Attributes:
        bs_position_m, surface_position_m: (x, y, z).
        user_centre_m, user_radius_m: Users are uniform on this horizontal disc.
        bs_facing_deg, surface_facing_deg: The azimuth of each array's normal, from x towards y.
        bs_k_factor, user_k_factor, direct_k_factor: κ of each link, as a ratio and not in dB.
        user_path_loss_exponent: η from the surface to the users, if not `path_loss_exponent`.
        wavefront: "plane", or "spherical" for the phase of each element's own distance.
        carrier_hz: Gives the arrays their size. Plane waves are then checked against it.
    """

    users: int = 4
    bs_position_m: Position = (0.0, 0.0, 10.0)
    surface_position_m: Position = (200.0, 20.0, 10.0)
    user_centre_m: Position = (200.0, 0.0, 1.5)
    user_radius_m: float = 10.0
    bs_facing_deg: float = 0.0
    surface_facing_deg: float = -90.0
    bs_k_factor: float = 10.0
    user_k_factor: float = 10.0
    direct_k_factor: float = 0.0
    user_path_loss_exponent: float | None = None
    wavefront: str = "plane"
    carrier_hz: float | None = None
    _mirrored = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positions()
        for name in ("user_radius_m", "bs_k_factor", "user_k_factor", "direct_k_factor"):
            check_number(name, getattr(self, name))
            if getattr(self, name) < 0:
                raise InputError(
                    f"{name} is {getattr(self, name)}; expected 0 or more, not decibels."
                )
        for name in ("bs_facing_deg", "surface_facing_deg"):
            check_number(name, getattr(self, name))
        if self.user_path_loss_exponent is not None:
            check_number("user_path_loss_exponent", self.user_path_loss_exponent, 0, 20)
        check_wavefront(self.wavefront, self.carrier_hz)
        if self.carrier_hz is not None:
            self._check_geometry()
        if type(self) is RicianModel:  # A subclass is not yet ready to draw.
            warn_of_idle_fields(self)

    def _check_positions(self) -> None:
        """Require positions and no distances, and store each position as three floats."""
        for name in ("bs_distance_m", "user_distance_m"):
            if not np.array_equal(getattr(self, name), getattr(ChannelModel, name)):
                raise InputError(f"{name} is given, but the Rician model takes positions instead.")
        for name in ("bs_position_m", "surface_position_m", "user_centre_m"):
            position = getattr(self, name)
            if not isinstance(position, tuple | list | np.ndarray) or len(position) != 3:
                raise InputError(f"{name} is {position!r}; expected (x, y, z) in metres.")
            for coordinate in position:
                check_number(name, coordinate)
            object.__setattr__(self, name, tuple(map(float, position)))

    def _check_geometry(self) -> None:
        """Refuse ends that can touch the surface, and warn of plane waves in its near field."""
        aperture = self._aperture
        station = np.subtract(self.bs_position_m, self.surface_position_m)
        centre = np.subtract(self.user_centre_m, self.surface_position_m)
        aperture.check_clear("The base station", station)
        aperture.check_clear("A user", centre, self.user_radius_m)
        if self.wavefront == "plane":
            # The nearest point of the users' disc is this share of the way to its centre.
            ground_m = max(np.hypot(centre[0], centre[1]), self.user_radius_m, 1e-9)
            share = 1 - self.user_radius_m / ground_m
            aperture.warn_if_near("The base station", station)
            aperture.warn_if_near("A user", centre * [share, share, 1])

    @property
    def _aperture(self) -> Aperture:
        assert self.carrier_hz is not None
        wavelength_m = wavelength_of(self.carrier_hz)
        return Aperture(self.grid, self.spacing_wavelengths, wavelength_m, self.surface_facing_deg)

    def _station_steering(self, towards: HostArray) -> HostArray:
        """Return the base station's steering vectors (..., N) for unit directions (..., 3)."""
        along = direction(self.bs_facing_deg + 90, 0.0)
        return line_steering(self.antennas, self.bs_spacing_wavelengths, towards @ along)

    def _surface_steering(self, towards: HostArray) -> HostArray:
        """Return the surface's steering vectors (..., M) for unit directions (..., 3)."""
        azimuth = np.arctan2(towards[..., 1], towards[..., 0]) - np.radians(self.surface_facing_deg)
        return self._steering(np.arccos(towards[..., 2]), azimuth)

    def _plane_waves(self, users: HostArray, axes: HostArray) -> Iterator[HostArray]:
        """Yield the line of sight of each link, as plane waves. An unused link is never computed.

        They come as `bs_ris` (M, N), `ris_user` (Q, K, R, M) and `direct` (Q, K, R, N). `users`
        holds the users' positions (Q, K, 3), and `axes` the directions of their lines of antennas.
        """
        station = np.array(self.bs_position_m)
        surface = np.array(self.surface_position_m)
        towards, _ = _ray(station, surface)
        yield np.outer(self._surface_steering(-towards), self._station_steering(towards))
        for start, sending in (
            (surface, self._surface_steering),
            (station, self._station_steering),
        ):
            towards, _ = _ray(start, users)
            response = line_steering(self.user_antennas, USER_SPACING, -np.vecdot(towards, axes))
            yield response[..., None] * sending(towards)[:, :, None]

    def _spherical_waves(self, users: HostArray, axes: HostArray) -> Iterator[HostArray]:
        """Yield the lines of sight of `_plane_waves`, but as spherical waves."""
        aperture = self._aperture
        surface = np.array(self.surface_position_m)
        wavelength_m = aperture.wavelength_m
        step = self.bs_spacing_wavelengths * wavelength_m * direction(self.bs_facing_deg + 90, 0.0)
        station = line_points(self.antennas, step, self.bs_position_m - surface)
        users = line_points(self.user_antennas, USER_SPACING * wavelength_m * axes, users - surface)
        yield aperture.wave(station).T
        yield aperture.wave(users)
        yield spherical_wave(users, station, wavelength_m)

    def _user_positions(self, rng: np.random.Generator, count: int) -> HostArray:
        """Draw points (Q, K, 3) that are uniform on the users' disc."""
        area, turn = rng.random((2, count, self.users))  # Each is a share of the whole.
        offsets = self.user_radius_m * np.sqrt(area)[..., None] * direction(360 * turn, 0.0)
        return np.asarray(self.user_centre_m + offsets)

    def draw(self, rng: np.random.Generator, count: int) -> Channels:
        station = np.array(self.bs_position_m)
        surface = np.array(self.surface_position_m)
        users = self._user_positions(rng, count)
        waves = self._plane_waves if self.wavefront == "plane" else self._spherical_waves
        sights = waves(users, self._user_axes(rng, count))

        def faded(
            sight: HostArray, k_factor: float, distance: HostArray, exponent: float | None
        ) -> HostArray:
            """Add scattering to a line of sight, and apply the path loss."""
            scattered = fading(rng, count, *sight.shape[-2:])
            amplitude = self._amplitude(distance, exponent)
            mixed = k_factor**0.5 * sight + scattered
            return np.asarray(amplitude * mixed / (1 + k_factor) ** 0.5)

        def to_users(
            sight: HostArray, start: HostArray, k_factor: float, exponent: float | None
        ) -> HostArray:
            """Fade a link from `start` to the users, and give it a column for each antenna."""
            _, distance = _ray(start, users)
            distance = np.repeat(distance, self.user_antennas, axis=1)
            sight = sight.reshape(count, self._streams, -1)
            return faded(sight, k_factor, distance, exponent).conj().mT

        _, bs_distance = _ray(station, surface)
        bs_ris = faded(next(sights), self.bs_k_factor, bs_distance, None)
        ris_user = to_users(next(sights), surface, self.user_k_factor, self.user_path_loss_exponent)
        direct = None
        if self.direct:
            direct = to_users(
                next(sights), station, self.direct_k_factor, self.direct_path_loss_exponent
            )
        return Channels(bs_ris, ris_user, direct, user_antennas=self.user_antennas)


def _ray(start: HostArray, end: HostArray) -> tuple[HostArray, HostArray]:
    """Return the unit direction (..., 3) and the distance (..., 1) from `start` to `end`."""
    distance = np.linalg.norm(end - start, axis=-1, keepdims=True)
    if distance.min() < _NEAREST_M:
        raise InputError("Two ends of a link are at one position; expected them apart.")
    return (end - start) / distance, distance
