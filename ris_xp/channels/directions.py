"""This module finds where the surface sees the base station and the users in one sample."""

from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.steering import Grid

_LEAST_SCAN = 256  # directions along each side, which resolves half a degree
# The best plane wave holds about log(M) / M of a link that comes from all round.
# So a path stands out if it holds this share of the power, and also that of so many elements.
_CLEAR_SHARE = 0.25
_CLEAR_ELEMENTS = 8
_MOST_DEMANDED_SHARE = 0.9  # A very small surface could otherwise never show a path.


class Direction(NamedTuple):
    end: str  # "base station" or "user"
    azimuth_deg: float
    elevation_deg: float


def strongest_path(end: str, waves: HostArray, grid: Grid, spacing: float) -> list[Direction]:
    """Find the direction of the strongest column of the arriving `waves` (M, n).

    The list holds that one direction, or is empty if no path stands out. `spacing` is in
    wavelengths.
    """
    column = waves[:, np.argmax(np.linalg.norm(waves, axis=0))]
    if not column.any() or spacing > 0.5:  # Grating lobes would leave several answers.
        return []
    sizes = [max(_LEAST_SCAN, 4 * count) if count > 1 else 1 for count in grid]
    unit = (column / np.linalg.norm(column)).reshape(grid)
    share = abs(np.fft.fft2(unit, sizes)) ** 2 / column.size
    # Each bin of the FFT is a plane wave. These are its direction cosines along the two sides.
    cosines = [np.fft.fftfreq(size, spacing) for size in sizes]
    up, across = np.meshgrid(*cosines, indexing="ij")
    share[up**2 + across**2 > 1] = 0  # No real direction has such cosines.
    best = np.unravel_index(np.argmax(share), share.shape)
    share_of_elements = min(_CLEAR_ELEMENTS / column.size, _MOST_DEMANDED_SHARE)
    if share[best] < max(_CLEAR_SHARE, share_of_elements):
        return []
    forward = np.sqrt(max(1 - up[best] ** 2 - across[best] ** 2, 0))
    azimuth = np.degrees(np.arctan2(across[best], forward))
    elevation = np.degrees(np.arcsin(up[best]))
    return [Direction(end, round(float(azimuth), 1), round(float(elevation), 1))]


def users_directions(ris_user: HostArray, grid: Grid, spacing: float) -> list[Direction]:
    """Find the direction of each column of `ris_user` (M, K) in which a path stands out."""
    directions = []
    for wave in ris_user.conj().T:  # H has the conjugate, so that is the wave from the user.
        directions += strongest_path("user", wave[:, None], grid, spacing)
    return directions
