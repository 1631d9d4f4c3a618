"""This module describes arrays by their grids and their steering vectors.

Element `m` of a grid is `row * cols + col`.
"""

import math
from collections.abc import Sequence

import numpy as np

from ris_xp.arrays.linalg import phasor
from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, check_count

Grid = tuple[int, int]
USER_SPACING = 0.5
"""Wavelengths between a user's antennas. Waves from all round are uncorrelated that far apart."""


def check_grid(grid: Sequence[int]) -> Grid:
    if not isinstance(grid, tuple | list | np.ndarray) or len(grid) != 2:
        raise InputError(f"grid is {grid!r}; expected (rows, cols).")
    check_count("grid's rows", grid[0])
    check_count("grid's cols", grid[1])
    return int(grid[0]), int(grid[1])


def grid_for(elements: int, grid: Sequence[int] | None) -> Grid:
    """Return the given grid, checked against the number of elements, or else the square one."""
    if grid is None:
        side = math.isqrt(elements)
        if side * side != elements:
            raise InputError(
                f"{elements} elements do not form a square; expected a grid (rows, cols) with "
                f"rows × cols = {elements}."
            )
        return side, side
    rows, cols = check_grid(grid)
    if rows * cols != elements:
        raise InputError(f"grid {rows}×{cols} has {rows * cols} elements; expected {elements}.")
    return rows, cols


def line_steering(count: int, spacing_wavelengths: float, cosine: HostArray) -> HostArray:
    """Return the unit-modulus responses (..., count) of a line to direction cosines (...)."""
    return np.asarray(
        phasor(2 * np.pi * spacing_wavelengths * cosine[..., None] * np.arange(count))
    )


def surface_steering(
    grid: Grid, spacing_wavelengths: float, polar: HostArray, azimuth: HostArray
) -> HostArray:
    """Return the responses (..., M) of an upright surface to plane waves.

    Angles are in radians. The polar angle is measured from the vertical, and azimuth 0 is
    broadside.
    """
    down = line_steering(grid[0], spacing_wavelengths, np.cos(polar))
    across = line_steering(grid[1], spacing_wavelengths, np.sin(polar) * np.sin(azimuth))
    return np.reshape(down[..., :, None] * across[..., None, :], (*polar.shape, -1))


def direction(azimuth_deg: float | HostArray, elevation_deg: float | HostArray) -> HostArray:
    """Return unit vectors (..., 3). Azimuth turns from x towards y, and elevation rises to z."""
    turn, rise = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack(
        [np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)], axis=-1
    )
