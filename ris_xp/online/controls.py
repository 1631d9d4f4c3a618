"""The map from settings to the loads of the ports.

The L ports are wired into G groups, and a setting gives each group an angle or one of the cell's
states. A setting serves T consecutive channels: a sample's tones, or all samples. Arrays of loads
have an axis T′ for these channels, whose length is 1 where the cell is the same in all.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.spatial

from ris_xp.arrays.linalg import angle, entries_at
from ris_xp.arrays.place import Array, HostArray, Place, namespace, to_host
from ris_xp.arrays.primitive import Primitive
from ris_xp.surfaces.cell import Cell, table_for

# A group's options are the nearest states, to which the search may move it. The groups share
# `_OPTIONS_IN_ALL` of them, within these limits for each.
_FEWEST_OPTIONS, _MOST_OPTIONS = 8, 63
_OPTIONS_IN_ALL = 4096
# A small surface is rounded in several tries, which together have about this many ports.
_PORTS_IN_ALL_TRIES = 256
_MOST_TRIES = 24
# The directions θ for which the furthest state is tabulated.
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 1024, 2**17
_DIRECTIONS_PER_STATE = 4
_FAR = 100  # The state nearest to a point this far out reaches furthest in its direction.


class Circle(NamedTuple):
    """The loads `centre + radius exp(jθ)`. Each part broadcasts to (Q, T′, G)."""

    centre: Array
    radius: Array


def _plane(points: HostArray) -> HostArray:
    """Turn complex numbers into pairs of coordinates, as a k-d tree takes them."""
    return np.stack([points.real, points.imag], axis=-1)


def _loads_at(table: Array, states: Array) -> Array:
    """Look up the loads (Q, T′, ...) of the states (Q, ...) in a table (T′, states)."""
    xp = namespace(table)
    found = xp.take(table, xp.reshape(states, (-1,)), axis=1)
    return xp.moveaxis(xp.reshape(found, (-1, *states.shape)), 0, 1)


@Primitive
def nearby(table: Array, neighbours: Array, states: Array) -> tuple[Array, Array]:
    """List each state's `neighbours` (Q, O, G), and the changes of load (Q, T′, O, G) to them."""
    xp = namespace(table)
    found = xp.take(neighbours, xp.reshape(states, (-1,)), axis=0)
    options = xp.reshape(found, (*states.shape, -1)).mT
    return options, _loads_at(table, options) - _loads_at(table, states)[:, :, None, :]


@Primitive
def group_sums(rows: Array, members: Array, present: Array) -> Array:
    """Sum rows (n, L) over each group's `members` (G, g) that are `present`, which gives (n, G)."""
    xp = namespace(rows)
    taken = xp.take(rows, xp.reshape(members, (-1,)), axis=-1)
    return xp.sum(xp.reshape(taken, (-1, *members.shape)) * present, axis=-1)


class Controls:
    """Says what can be set on a surface, and turns settings into loads, on one device.

    A table of states is searched on a circle first. For each direction θ one state reaches
    furthest, and the circle is the mean and the first harmonic of that staircase: what the cell
    gives on average when it is steered by θ. It is smaller than the states' own circle by what
    coarse phases lose, so the search does not count on resonances that they would miss.
    """

    def __init__(
        self,
        cell: Cell,
        groups: HostArray | None,
        ports: int,
        frequencies_hz: HostArray | None,
        channels_per_setting: int,
        place: Place,
    ) -> None:
        self.place = place
        self.channels_per_setting = channels_per_setting
        self.ports = ports
        self.size = ports  # G, the number of groups
        self.owner: Array | None = None  # (L,) each port's group, if the ports are grouped
        self.amplitude = cell.amplitude  # The largest modulus of a load on the circle.
        self._table = table_for(cell, frequencies_hz)
        self.discrete = self._table is not None
        # Whether the cell's loads differ from tone to tone.
        self.varies = self._table is not None and len(self._table) > 1
        if groups is not None:
            self._wire(groups)
        if self._table is None:
            centre = np.zeros(1)
            radius = np.full(1, cell.amplitude)
        else:
            centre, radius = self._tabulate(self._table)
            self.amplitude = float(np.max(abs(centre) + abs(radius)))
        self._circle = Circle(centre[:, None], radius[:, None])
        # Whether each port is free to take any phase, and a setting serves one channel.
        self.plain = self._table is None and self.owner is None and channels_per_setting == 1

    @functools.cached_property
    def _tree(self) -> Any:
        return scipy.spatial.KDTree(self._plane)

    @property
    def option_count(self) -> int:
        """The number O of states that a group may move to from its present one."""
        most = min(max(_FEWEST_OPTIONS, _OPTIONS_IN_ALL // self.size), _MOST_OPTIONS)
        return min(most, len(self._plane) - 1)

    @property
    def tries(self) -> int:
        """The number of different roundings from which the states are sought."""
        return min(max(_PORTS_IN_ALL_TRIES // self.ports, 1), _MOST_TRIES)

    @functools.cached_property
    def _neighbours(self) -> Array:
        _, nearest = self._tree.query(self._plane, self.option_count + 1)
        # Of two equal states either may come first, and a move to the same state changes nothing.
        return self.place.indices(np.ascontiguousarray(nearest[:, 1:]))

    def circle(self, dtype: Any) -> Circle:
        """Return the circle on which the loads move in the continuous search."""
        centre, radius = self._circle
        return Circle(self.place.put(centre, dtype), self.place.put(radius, dtype))

    def _wire(self, groups: HostArray) -> None:
        """Number the groups from 0, and list the ports of each."""
        place = self.place
        _, owner = np.unique(groups, return_inverse=True)
        counts = np.bincount(owner)
        ports_by_group = np.argsort(owner, kind="stable")
        firsts = np.cumsum(counts) - counts
        slots = np.arange(counts.max())
        positions = np.minimum(firsts[:, None] + slots, self.ports - 1)
        self.size = len(counts)
        self.owner = place.indices(owner)
        # Both are (G, g), for the g ports of the largest group. `present` is 0 in the padding.
        self.members = place.indices(ports_by_group[positions])
        self.present = place.put(slots < counts[:, None], place.xp.float32)

    def _tabulate(self, table: HostArray) -> tuple[HostArray, HostArray]:
        """Store the states (tones, states), and return their circle's centre and radius (T′,).

        The tone in the middle of the band decides which state reaches furthest.
        """
        self._plane = _plane(table[len(table) // 2])
        count = max(_FEWEST_DIRECTIONS, _DIRECTIONS_PER_STATE * len(self._plane))
        count = min(count, _MOST_DIRECTIONS)
        directions = np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
        _, furthest = self._tree.query(_plane(_FAR * directions))
        stairs = table[:, furthest]
        centre = stairs.mean(axis=1)
        radius = (stairs / directions).mean(axis=1)
        excess = np.maximum(abs(centre) + abs(radius), 1)  # The circle must not amplify.
        repeats = self.channels_per_setting // len(stairs) if self.varies else 1
        self._furthest = self.place.indices(furthest)
        self._states = self.place.put(np.tile(table, (repeats, 1)), self.place.complex)
        return np.tile(centre / excess, repeats), np.tile(radius / excess, repeats)

    def rounded(self, settings: Array) -> Array:
        """Round each angle θ (Q, G) to the state that reaches furthest in that direction."""
        xp = self.place.xp
        count = self._furthest.shape[0]
        bins = xp.astype(xp.floor(settings * (count / (2 * np.pi))), xp.int64)
        return entries_at(self._furthest, bins % count)

    def options(self, states: Array) -> tuple[Array, Array]:
        """List the states (Q, O, G) that the groups may move to, and the changes of their loads."""
        return nearby(self.place, self._states, self._neighbours, states)

    def values(self, states: Array) -> Array:
        """Look up the loads (Q, T′, ...) of the states (Q, ...)."""
        return _loads_at(self._states, states)

    def spread(self, array: Array) -> Array:
        """Give each port the entry of its group, along the last axis."""
        return array if self.owner is None else self.place.xp.take(array, self.owner, axis=-1)

    def gather(self, array: Array) -> Array:
        """Sum over each group's ports, along the last axis."""
        if self.owner is None:
            return array
        xp = self.place.xp
        rows = xp.reshape(array, (-1, self.ports))
        sums = group_sums(self.place, rows, self.members, self.present)
        return xp.reshape(sums, (*array.shape[:-1], self.size))

    def for_each_channel(self, array: Array) -> Array:
        """Give each channel a row: (Q, T′, ...) becomes (Q T, ...)."""
        xp = self.place.xp
        count, _, *rest = array.shape
        if array.shape[1] < self.channels_per_setting:
            array = xp.broadcast_to(array, (count, self.channels_per_setting, *rest))
        return xp.reshape(array, (count * self.channels_per_setting, *rest))

    def nearest(self, loads: Array) -> Array:
        """Find the settings (Q, G), angles or states, that come nearest to the loads (Q, T′, L)."""
        xp = self.place.xp
        ones = xp.ones_like(loads[:1, :1, :])
        loads = self.gather(loads) / self.gather(ones)
        if not self.discrete:
            return angle(xp.sum(loads, axis=1))
        assert self._table is not None
        middle_tone = len(self._table) // 2 if loads.shape[1] > 1 else 0
        _, states = self._tree.query(_plane(to_host(loads[:, middle_tone, :])))
        return self.place.indices(states)


def channel_rows(samples: Array, channels_per_setting: int) -> Array:
    """List the rows of the channels that the settings with these indices serve."""
    if channels_per_setting == 1:
        return samples
    place = Place.of(samples)
    rows = samples[:, None] * channels_per_setting + place.arange(channels_per_setting)
    return place.xp.reshape(rows, (-1,))
