"""The job `far_field` computes the pattern of a surface, far away or at a finite distance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ris_xp.api.checks import checked_loads
from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import Array, HostArray, Place, as_complex, on_device, to_host
from ris_xp.channels.directions import Direction, strongest_path, users_directions
from ris_xp.channels.steering import Grid, direction, grid_for, line_steering, surface_steering
from ris_xp.channels.wavefront import Aperture, wavelength_of
from ris_xp.errors import InputError, check_number
from ris_xp.surfaces.base import Surface, check_surface, network_of

FLOOR_DB = -120.0  # A null is reported as this, so that every gain is finite.
_CUT_POINTS = 721  # The default cut has a point every quarter of a degree.


def _angles(name: str, degrees: Array) -> HostArray:
    """Check the angles that the user gave as `name`, and give them as one row of degrees."""
    values = np.atleast_1d(to_host(as_complex(name, degrees)).real)
    if values.ndim != 1 or not values.size or abs(values).max() > 90:
        raise InputError(
            f"{name} must hold degrees from −90 to 90, with 0 on the surface's normal."
        )
    return values


def _field_far_away(
    leaving: HostArray, grid: Grid, spacing: float, azimuth: HostArray, elevation: HostArray
) -> HostArray:
    """Give the field (elevations, azimuths, streams) of the waves (streams, M) that leave.

    A plane wave's phase is a part for the row plus a part for the column. So the rows are summed
    first, once for each elevation.
    """
    rows, cols = grid
    along_rows = line_steering(rows, spacing, np.sin(np.radians(elevation)))
    cosines = np.outer(np.cos(np.radians(elevation)), np.sin(np.radians(azimuth)))
    along_cols = line_steering(cols, spacing, cosines)  # (elevations, azimuths, cols)
    of_cols = along_rows @ leaving.reshape(-1, rows, cols)  # (streams, elevations, cols)
    field: HostArray = along_cols @ of_cols.transpose(1, 2, 0)
    return field


def _field_nearby(
    leaving: HostArray,
    aperture: Aperture,
    distance_m: float,
    azimuth: HostArray,
    elevation: HostArray,
) -> HostArray:
    """Give the field (elevations, azimuths, streams) on a sphere round the surface's centre."""
    check_number("distance_m", distance_m, low=0)
    check_size("The pattern", (len(azimuth), leaving.shape[-1]))
    reach = np.linalg.norm(aperture.points[0]) + aperture.wavelength_m
    if distance_m < reach:
        raise InputError(
            f"distance_m is {distance_m:g}, which reaches the surface itself; expected more than "
            f"{reach:.3g} m, a wavelength beyond its corners."
        )
    circles = []
    for rise in elevation:
        points = distance_m * direction(azimuth, rise)
        # Each point is an array of its own, since the points may be very far from each other.
        circles.append(aperture.wave(points[:, None])[:, 0] @ leaving.T)
    return np.stack(circles)


def _incident(incident: Array, grid: Grid, spacing: float) -> tuple[HostArray, list[Direction]]:
    """Give the waves (M, streams) that arrive at the elements, and where they come from."""
    waves = to_host(as_complex("incident", incident))
    elements = grid[0] * grid[1]
    if waves.shape == (2,):  # The direction of a plane wave.
        degrees = _angles("incident", waves)
        turn, rise = np.radians(degrees)
        waves = surface_steering(grid, spacing, np.asarray(np.pi / 2 - rise), turn)
        return waves[:, None], [Direction("base station", *degrees.tolist())]
    if waves.ndim not in (1, 2) or len(waves) != elements or not waves.any():
        raise InputError(
            f"incident has shape {waves.shape}; expected (azimuth, elevation), or waves "
            f"({elements}, streams) that are not all zero."
        )
    waves = waves.reshape(elements, -1)
    return waves, strongest_path("base station", waves, grid, spacing)


def _users(ris_user: Array | None, grid: Grid, spacing: float) -> list[Direction]:
    """Find the directions in which the plot marks the users, if their links are given."""
    if ris_user is None:
        return []
    links = to_host(as_complex("ris_user", ris_user))
    elements = grid[0] * grid[1]
    if links.ndim != 2 or len(links) != elements:
        raise InputError(
            f"ris_user has shape {links.shape}; expected one sample's ({elements}, users), such "
            "as channels.ris_user[0]."
        )
    return users_directions(links, grid, spacing)


@on_device
def far_field(
    surface: Surface,
    loads: Array,
    incident: Sequence[float] | Array = (0.0, 0.0),
    azimuth_deg: float | Sequence[float] | Array | None = None,
    elevation_deg: float | Sequence[float] | Array = 0.0,
    *,
    grid: Grid | None = None,
    spacing_wavelengths: float = 0.5,
    distance_m: float | None = None,
    carrier_hz: float | None = None,
    ris_user: Array | None = None,
) -> pd.DataFrame:
    """Compute the radiation pattern, as a table of `azimuth_deg`, `elevation_deg` and `gain_db`.

    The elements are isotropic, and 0 dB is all of the incident power in one ideal beam. Azimuth
    grows with the columns and elevation with the rows, so a mirror sends a wave from (a, e) to
    (−a, −e).

    Beware that the parametric, site and geometric models follow the paper and mirror their users.
    A user whom they draw at (a, e) is served by a beam at (−a, −e). Give `ris_user`, and
    `plot_pattern` marks the users where their beams have to go.

    Args:
        surface: Any surface.
        loads: (L,) complex, such as one row of a solution's.
        incident: (azimuth, elevation) in degrees that a plane wave comes from. Or complex waves at
            the elements, (M, streams), such as `bs_ris @ precoder`. Their powers add.
        azimuth_deg, elevation_deg: Every pair is evaluated. By default a horizontal cut.
        grid: (rows, cols). By default the surface's own, or square.
        spacing_wavelengths: Between neighbouring elements.
        distance_m, carrier_hz: Both, for the pattern at this distance from the surface's centre.
            0 dB is then an ideal focus.
        ris_user: One sample's (M, K). Each user's strongest path is then marked in the plot.

    Example:
        >>> mirror = rx.far_field(rx.ConventionalSurface(64), np.ones(64), incident=(30, 0))
        >>> print(mirror["azimuth_deg"][mirror["gain_db"].idxmax()])
        -30.0
    """
    if (distance_m is None) != (carrier_hz is None):
        raise InputError(
            "Only one of distance_m and carrier_hz is given; expected both for a pattern at a "
            "finite distance, or neither for the far field."
        )
    check_surface(surface)
    check_number("spacing_wavelengths", spacing_wavelengths, low=0)
    if grid is None:
        grid = getattr(surface, "grid", None)
    grid = grid_for(surface.elements, grid)
    row = checked_loads("loads", loads, surface.ports, 1)[:, 0]
    waves, directions = _incident(incident, grid, spacing_wavelengths)
    directions += _users(ris_user, grid, spacing_wavelengths)
    if azimuth_deg is None:
        azimuth_deg = np.linspace(-90, 90, _CUT_POINTS)
    azimuth = _angles("azimuth_deg", azimuth_deg)
    elevation = _angles("elevation_deg", elevation_deg)
    check_size("The pattern", (len(elevation), len(azimuth), grid[1]))
    place = Place.host()
    network = network_of(surface, place, place.complex)
    leaving = network.transposed().scatter(row, waves.T[None])[0]  # (streams, M): Φ times the waves
    if distance_m is None or carrier_hz is None:
        field = _field_far_away(leaving, grid, spacing_wavelengths, azimuth, elevation)
    else:
        aperture = Aperture(grid, spacing_wavelengths, wavelength_of(carrier_hz))
        field = _field_nearby(leaving, aperture, distance_m, azimuth, elevation)
    gain = np.sum(abs(field) ** 2, axis=-1) / (surface.elements * np.sum(abs(waves) ** 2))
    gain_db = 10 * np.log10(np.maximum(gain.ravel(), 10 ** (FLOOR_DB / 10)))
    azimuths, elevations = np.meshgrid(azimuth, elevation)
    table = pd.DataFrame(
        {"azimuth_deg": azimuths.ravel(), "elevation_deg": elevations.ravel(), "gain_db": gain_db}
    )
    table.attrs = {"directions": [tuple(mark) for mark in directions], "distance_m": distance_m}
    return table
