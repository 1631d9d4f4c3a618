"""Where the base station and the users are, as the surface sees them in one sample."""

from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.steering import Grid

_LEAST_SCAN = 256  # directions along each side, which resolves half a degree
# The best plane wave holds about log(M) / M of a link that comes from all round.
_CLEAR_SHARE, _CLEAR_ELEMENTS = 0.25, 8


class Direction(NamedTuple):
    end: str  # "base station" or "user"
    azimuth_deg: float
    elevation_deg: float


def strongest_path(end: str, waves: HostArray, grid: Grid, spacing: float) -> list[Direction]:
    """Of the strongest column of the arriving `waves` (M, n), or nothing if no path stands out."""
    column = waves[:, np.argmax(np.linalg.norm(waves, axis=0))]
    if not column.any() or spacing > 0.5:  # Grating lobes would leave several answers.
        return []
    sizes = [max(_LEAST_SCAN, 4 * count) if count > 1 else 1 for count in grid]
    unit = (column / np.linalg.norm(column)).reshape(grid)
    share = abs(np.fft.fft2(unit, sizes)) ** 2 / column.size
    up, across = np.meshgrid(*(np.fft.fftfreq(size, spacing) for size in sizes), indexing="ij")
    share[up**2 + across**2 > 1] = 0
    best = np.unravel_index(np.argmax(share), share.shape)
    if share[best] < max(_CLEAR_SHARE, min(_CLEAR_ELEMENTS / column.size, 0.9)):
        return []
    forward = np.sqrt(max(1 - up[best] ** 2 - across[best] ** 2, 0))
    azimuth, elevation = np.degrees([np.arctan2(across[best], forward), np.arcsin(up[best])])
    return [Direction(end, round(float(azimuth), 1), round(float(elevation), 1))]


def users_directions(ris_user: HostArray, grid: Grid, spacing: float) -> list[Direction]:
    """Of each column. H has the conjugate of `ris_user`, so that is the wave from the user."""
    waves = ris_user.conj().T[..., None]
    return [found for wave in waves for found in strongest_path("user", wave, grid, spacing)]
