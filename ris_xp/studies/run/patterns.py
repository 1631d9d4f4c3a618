"""The far-field pattern that a study draws for each scheme, from its first test sample."""

from typing import NamedTuple

import numpy as np

from ris_xp.api.pattern import far_field
from ris_xp.arrays.place import Array, HostArray
from ris_xp.channels.directions import strongest_path, users_directions
from ris_xp.channels.samples import Channels, each_tone
from ris_xp.channels.steering import Grid
from ris_xp.online.problem import Problem
from ris_xp.studies.run.tasks import NamedArrays, with_prefix

_AZIMUTH_DEG = np.linspace(-90, 90, 181)
_ELEVATION_DEG = np.linspace(-90, 90, 61)


class Geometry(NamedTuple):
    """Where the elements are, which a pattern needs to know."""

    grid: Grid
    spacing: float  # In wavelengths.
    mirrored: bool  # Whether the model's angles of the users are mirrored.


def pattern_of(
    truth: Problem, geometry: Geometry, loads: HostArray, precoder: Array
) -> NamedArrays:
    """Compute the gain towards each azimuth, at the elevation where it is strongest.

    The pattern is that of the first sample's middle tone. `loads` (1 or F, L) and `precoder` belong
    to that sample. A surface that sends nothing has no pattern.
    """
    bs_ris = each_tone(truth.channels[0]).bs_ris
    waves = (bs_ris @ precoder)[len(bs_ris) // 2]
    if not (waves.any() and loads.any()):
        return {}
    table = far_field(
        truth.surface,
        loads[len(loads) // 2],
        waves,
        -_AZIMUTH_DEG if geometry.mirrored else _AZIMUTH_DEG,
        _ELEVATION_DEG,
        grid=geometry.grid,
        spacing_wavelengths=geometry.spacing,
    )
    gains = table["gain_db"].to_numpy().reshape(len(_ELEVATION_DEG), -1).max(axis=0)
    pattern = with_prefix("pattern", {"azimuth_deg": _AZIMUTH_DEG, "gain_db": gains})
    return pattern | with_prefix("directions", _directions(truth.channels, geometry))


def _directions(channels: Channels, geometry: Geometry) -> NamedArrays:
    """Find the azimuths of the base station and the users, in the model's own angles."""
    tones = each_tone(channels[0])
    middle = len(tones) // 2
    users = tones.ris_user[middle][:, :: channels.user_antennas]  # The first antenna of each.
    if geometry.mirrored:
        users = users.conj()
    found = strongest_path("base station", tones.bs_ris[middle], geometry.grid, geometry.spacing)
    found += users_directions(users, geometry.grid, geometry.spacing)
    if not found:
        return {}
    ends, azimuths, _ = zip(*found, strict=True)
    return {"end": np.array(ends), "azimuth_deg": np.array(azimuths)}
