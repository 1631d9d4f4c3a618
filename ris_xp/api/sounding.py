"""This job simulates the pilots from which a base station learns its channels."""

from ris_xp.api.checks import checked_problem
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import Array, on_device
from ris_xp.channels.samples import Channels, Link, warn_if_implausible
from ris_xp.errors import InputError, check_count
from ris_xp.online.options import Options
from ris_xp.pilots.measurements import Pilots, checked_codebook
from ris_xp.pilots.sounding import sound_with
from ris_xp.surfaces.base import Surface


@on_device
def sound(
    surface: Surface,
    channels: Channels,
    link: Link,
    loads: Array,
    seed: int = 0,
    *,
    compute: Compute | None = None,
) -> Pilots:
    """Simulate what the base station measures while the surface tries each of T settings.

    At each setting the users' K·R antennas send orthogonal pilots of K·R symbols. The base station
    then has the effective channel, plus noise of the variance σ² / (p·K·R) in each entry. Over a
    band, p and σ² are those of each tone.

    Args:
        surface, channels, compute: As in `beamform`.
        link: The uplink: each user antenna's pilot power p, and the base station's noise σ².
        loads: (T, L) complex, as `codebook` gives them. Every sample is measured at all of them.
            For a cell that varies over a band, (T, F, L).
        seed: Of the noise, which is the same on every backend.

    Example:
        >>> channels, uplink = rx.SiteModel().sample(5), rx.Link(power_dbm=30, noise_dbm=-100)
        >>> loads = np.exp(2j * np.pi * np.random.default_rng(0).random((16, 64)))
        >>> rx.sound(rx.ConventionalSurface(64), channels, uplink, loads).received.shape
        (5, 16, 4, 32)
    """
    check_count("seed", seed, least=0)
    problem = checked_problem(surface, channels, link, Options(), compute)
    tones = None if channels.frequencies_hz is None else channels.tones
    tried = checked_codebook(loads, tones)
    if tried.shape[-1] != surface.ports:
        raise InputError(
            f"loads has shape {tried.shape}; expected a row for each setting, and a column for "
            f"each of the surface's {surface.ports} ports."
        )
    warn_if_implausible(channels, link)
    return sound_with(problem, tried, seed)
