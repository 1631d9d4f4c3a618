"""The far-field pattern of a surface with given loads."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ris_xp.api.checks import checked_loads
from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import Array, HostArray, Place, as_complex, on_device, to_host
from ris_xp.channels.steering import Grid, grid_for, line_steering, surface_steering
from ris_xp.errors import InputError, check_number
from ris_xp.surfaces.base import Surface, check_surface, network_of

FLOOR_DB = -120.0


def _angles(name: str, degrees: Array) -> HostArray:
    values = np.atleast_1d(to_host(as_complex(name, degrees)).real)
    if values.ndim != 1 or not values.size or abs(values).max() > 90:
        raise InputError(
            f"{name} must hold degrees from −90 to 90, with 0 on the surface's normal."
        )
    return values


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
) -> pd.DataFrame:
    """A table of `azimuth_deg`, `elevation_deg` and `gain_db`, for isotropic elements.

    0 dB is all of the incident power in one ideal beam. Azimuth grows with the columns and
    elevation with the rows, so a mirror sends a wave from (a, e) to (−a, −e).

    Args:
        surface: Any surface.
        loads: (L,) complex, such as one row of a solution's.
        incident: (azimuth, elevation) in degrees that a plane wave comes from. Or complex waves at
            the elements, (M, streams), such as `bs_ris @ precoder`. Their powers add.
        azimuth_deg, elevation_deg: Every pair is evaluated. By default a horizontal cut.
        grid: (rows, cols). By default the surface's own, or square.
        spacing_wavelengths: Between neighbouring elements.
    """
    check_surface(surface)
    check_number("spacing_wavelengths", spacing_wavelengths, low=0)
    rows, cols = grid = grid_for(
        surface.elements, getattr(surface, "grid", None) if grid is None else grid
    )
    row, waves = (
        checked_loads("loads", loads, surface.ports, 1)[:, 0],
        to_host(as_complex("incident", incident)),
    )
    if waves.shape == (2,):
        turn, rise = np.radians(_angles("incident", waves))
        waves = surface_steering(grid, spacing_wavelengths, np.asarray(np.pi / 2 - rise), turn)
    if waves.ndim not in (1, 2) or len(waves) != surface.elements or not waves.any():
        raise InputError(
            f"incident has shape {waves.shape}; expected (azimuth, elevation), or waves "
            f"({surface.elements}, streams) that are not all zero."
        )
    azimuth = _angles(
        "azimuth_deg", np.linspace(-90, 90, 721) if azimuth_deg is None else azimuth_deg
    )
    elevation = _angles("elevation_deg", elevation_deg)
    check_size("The pattern", (len(elevation), len(azimuth), cols))
    place, waves = Place.host(), waves.reshape(surface.elements, -1)
    leaving = network_of(surface, place, place.complex).transposed().scatter(row, waves.T[None])[0]
    up = line_steering(rows, spacing_wavelengths, np.sin(np.radians(elevation)))
    cosines = np.outer(np.cos(np.radians(elevation)), np.sin(np.radians(azimuth)))
    field = line_steering(cols, spacing_wavelengths, cosines) @ (
        up @ leaving.reshape(-1, rows, cols)
    ).transpose(1, 2, 0)
    gain = np.sum(abs(field) ** 2, axis=-1) / (surface.elements * np.sum(abs(waves) ** 2))
    azimuth, elevation = (x.ravel() for x in np.meshgrid(azimuth, elevation))
    gain_db = 10 * np.log10(np.maximum(gain.ravel(), 10 ** (FLOOR_DB / 10)))
    return pd.DataFrame({"azimuth_deg": azimuth, "elevation_deg": elevation, "gain_db": gain_db})
