"""This module gives spherical waves between arrays, and warns where plane ones will not do.

Points are (..., 3), in metres.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from ris_xp.arrays.linalg import phasor
from ris_xp.arrays.place import HostArray
from ris_xp.channels.steering import Grid, direction
from ris_xp.errors import InputError, InputWarning, check_choice, check_number

_LIGHT_M_S = 299_792_458.0
_LOWEST_CARRIER_HZ = 1e6  # A lower number was probably meant as MHz or GHz.
_CLEARLY_WRONG_DB = 1.0  # Plane waves that lose more than this draw a warning.
_UP = np.array([0.0, 0.0, 1.0])


def wavelength_of(carrier_hz: float) -> float:
    """Check a carrier frequency, and return its wavelength in metres."""
    check_number("carrier_hz", carrier_hz)
    if carrier_hz < _LOWEST_CARRIER_HZ:
        raise InputError(f"carrier_hz is {carrier_hz:g}; expected hertz, such as 3.5e9.")
    return _LIGHT_M_S / carrier_hz


def check_wavefront(wavefront: str, carrier_hz: float | None) -> None:
    check_choice("wavefront", wavefront, ("plane", "spherical"))
    if wavefront == "spherical" and carrier_hz is None:
        raise InputError(
            "Spherical waves need the wavelength, but carrier_hz is not given; expected a "
            "frequency such as carrier_hz=3.5e9."
        )


def line_points(count: int, step: HostArray, centre: HostArray) -> HostArray:
    """Return a line of points (..., count, 3) round each centre, a step apart."""
    offsets = (np.arange(count) - (count - 1) / 2)[:, None]
    return np.asarray(centre[..., None, :] + offsets * step[..., None, :])


def spherical_wave(first: HostArray, second: HostArray, wavelength_m: float) -> HostArray:
    """Return the phasors (..., A, B) of the distances between points (..., A, 3) and (..., B, 3).

    The first pair has phase 0, as it has in a steering vector.
    """
    # Far away, a difference of two distances is lost in their rounding. That of their squares can
    # be found from the offsets within each array.
    between = first[..., :1, :] - second[..., :1, :]
    within_first = first - first[..., :1, :]
    within_second = second - second[..., :1, :]

    def gained_along(axis: int) -> HostArray:
        offset = within_first[..., :, None, axis] - within_second[..., None, :, axis]
        return np.asarray(offset * (offset + 2 * between[..., None, axis]))

    # With d₀ the first pair's distance, a pair's own is longer by (d² − d₀²) / (d + d₀).
    square_gained = sum(gained_along(axis) for axis in range(3))
    first_distance = np.linalg.norm(between, axis=-1, keepdims=True)
    both = first_distance + np.sqrt(np.maximum(first_distance**2 + square_gained, 0))
    phase = -2 * np.pi / wavelength_m * square_gained / np.where(both > 0, both, 1)
    return np.asarray(phasor(phase))


@dataclass(frozen=True)
class Aperture:
    """An upright surface at its true size. Points are in metres from its centre."""

    grid: Grid
    spacing_wavelengths: float
    wavelength_m: float
    facing_deg: float = 0.0

    @property
    def _across(self) -> HostArray:
        return direction(self.facing_deg + 90, 0.0)

    @property
    def points(self) -> HostArray:
        """Return the positions (M, 3) of the elements."""
        pitch = self.spacing_wavelengths * self.wavelength_m
        rows = line_points(self.grid[0], pitch * _UP, np.zeros(3))
        return line_points(self.grid[1], pitch * self._across, rows).reshape(-1, 3)

    def wave(self, points: HostArray) -> HostArray:
        """Return the spherical waves (..., A, M) between points (..., A, 3) and the elements."""
        return spherical_wave(points, self.points, self.wavelength_m)

    def check_clear(self, who: str, point: HostArray, radius_m: float = 0.0) -> None:
        """Refuse a point, or a horizontal disc round it, within a wavelength of the surface."""
        height, width = np.array(self.grid) * self.spacing_wavelengths * self.wavelength_m
        # These are the gaps between the point and the surface's rectangle.
        aside = max(abs(point @ self._across) - width / 2, 0)
        ahead = point @ direction(self.facing_deg, 0.0)
        above = max(abs(point[2]) - height / 2, 0)
        ground = max(np.hypot(aside, ahead) - radius_m, 0)
        if np.hypot(ground, above) < self.wavelength_m:
            raise InputError(
                f"{who} can be on the surface itself, which is {width:.3g} m wide and "
                f"{height:.3g} m high; expected at least a wavelength, {self.wavelength_m:.3g} m, "
                "between them. Move them apart."
            )

    def warn_if_near(self, who: str, point: HostArray) -> None:
        """Warn if a beam with a plane wave's phases would lose much at this point."""
        distance = np.linalg.norm(point)
        plane = phasor(2 * np.pi / self.wavelength_m * (self.points @ point) / distance)
        spherical = self.wave(point[None])[0]
        loss_db = -20 * np.log10(abs(np.mean(spherical * plane.conj())))
        if loss_db > _CLEARLY_WRONG_DB:
            warnings.warn(
                f"{who} can be {distance:.3g} m from the surface, in its near field, where the "
                f'phases of plane waves miss {loss_db:.1f} dB. Give wavefront="spherical".',
                InputWarning,
                stacklevel=5,
            )
