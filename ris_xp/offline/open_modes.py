"""The closed form of a reflective design: open the modes that a site uses, and close the rest.

A closed mode sends what the cells scatter into it back to them, so power that would leave in a
useless direction gets another try.
"""

from collections.abc import Iterable

from ris_xp.arrays.linalg import TINY, abs2, at_least, contiguous, grid_fft
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.samples import Channels, each_tone, move, streams
from ris_xp.channels.steering import Grid
from ris_xp.surfaces.operators import paired


def _energy_by_mode(links: Array, grid: Grid) -> Array:
    """Sum the energy (M,) in each mode over Q links (Q, M, n), each scaled to unit energy."""
    xp = namespace(links)
    power = xp.sum(abs2(grid_fft(contiguous(links.mT), grid)), axis=1)
    total = xp.sum(power, axis=1, keepdims=True)
    return xp.sum(power / at_least(total, TINY), axis=0)


def mode_energy(parts: Iterable[Channels], grid: Grid, place: Place) -> Array:
    """Find the share (M,) of the channels' energy in each DFT mode, or zeros if they have none.

    The base station counts as much as all users together, and every user and sample alike, so no
    near user or strong fade decides. Reciprocity ties each mode to its mirror image.
    """
    xp = place.xp
    energy = place.zeros((grid[0] * grid[1],), place.real)
    for part in parts:
        channels = each_tone(move(part, place))
        each_user = xp.reshape(channels.ris_user.mT, (-1, part.elements, 1))
        of_station = _energy_by_mode(channels.bs_ris, grid)
        of_users = _energy_by_mode(each_user, grid) / streams(part)
        energy = energy + of_station + of_users
    return paired(energy, grid) / at_least(xp.sum(energy), TINY)


def open_modes(energy: Array, share: float) -> Array:
    """Mark the fewest modes (M,) that hold this share of the energy, and any that tie with them."""
    xp = namespace(energy)
    rising = xp.sort(energy)
    spared = xp.cumulative_sum(rising) <= (1 - share) * xp.sum(energy)
    weakest_open = xp.min(xp.where(spared, xp.max(energy), rising))
    return energy >= weakest_open
