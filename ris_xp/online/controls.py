"""From settings to loads: the cell's states, the groups, and the channels that share a setting.

A setting serves `views` consecutive channels: a sample's tones, or all samples. Tables have an axis
T′ for them, of length one where the cell is the same in all.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.spatial

from ris_xp.arrays.linalg import angle, entries_at
from ris_xp.arrays.place import Array, HostArray, Place, namespace, to_host
from ris_xp.arrays.primitive import Primitive
from ris_xp.surfaces.cell import Cell, table_for

_FEWEST_OPTIONS, _MOST_OPTIONS = 8, 63  # that a move may go to
_OPTIONS_IN_ALL = 4096  # over the groups, up to which a move may go to any state
_PORTS_IN_ALL_TRIES, _MOST_TRIES = 256, 24


class Circle(NamedTuple):
    """The loads `centre + radius exp(jθ)`. Each part broadcasts to (Q, T′, G)."""

    centre: Array
    radius: Array


def _plane(points: HostArray) -> HostArray:
    return np.stack([points.real, points.imag], axis=-1)


def _loads_at(table: Array, states: Array) -> Array:
    xp = namespace(table)
    found = xp.take(table, xp.reshape(states, (-1,)), axis=1)
    return xp.moveaxis(xp.reshape(found, (-1, *states.shape)), 0, 1)


@Primitive
def nearby(table: Array, neighbours: Array, states: Array) -> tuple[Array, Array]:
    """Each state's `neighbours` (Q, O, G), and by how much (Q, T′, O, G) their loads differ."""
    xp = namespace(table)
    found = xp.take(neighbours, xp.reshape(states, (-1,)), axis=0)
    options = xp.reshape(found, (*states.shape, -1)).mT
    return options, _loads_at(table, options) - _loads_at(table, states)[:, :, None, :]


@Primitive
def group_sums(rows: Array, members: Array, present: Array) -> Array:
    """(n, G) the sums of (n, L) rows over each group's `members` (G, g) that are `present`."""
    xp = namespace(rows)
    taken = xp.take(rows, xp.reshape(members, (-1,)), axis=-1)
    return xp.sum(xp.reshape(taken, (-1, *members.shape)) * present, axis=-1)


class Controls:
    """What can be set, on one device.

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
        self.place, self.channels_per_setting, self.ports, self.size = (
            place,
            channels_per_setting,
            ports,
            ports,
        )
        self.amplitude, self._table = cell.amplitude, table_for(cell, frequencies_hz)
        self.discrete, self.owner = self._table is not None, None
        self.varies = self._table is not None and len(self._table) > 1
        if groups is not None:
            owner = np.unique(groups, return_inverse=True)[1]
            counts, order = np.bincount(owner), np.argsort(owner, kind="stable")
            slots = np.arange(counts.max())
            members = np.minimum((np.cumsum(counts) - counts)[:, None] + slots, ports - 1)
            self.size, self.owner = len(counts), place.indices(owner)
            self.members = place.indices(order[members])  # (G, g), padded where `present` is 0
            self.present = place.put(slots < counts[:, None], place.xp.float32)
        centre, radius = np.zeros(1), np.full(1, cell.amplitude)
        if self._table is not None:
            self._plane = _plane(self._table[len(self._table) // 2])
            count = min(max(1024, 4 * len(self._plane)), 2**17)
            directions = np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
            furthest = self._tree.query(_plane(100 * directions))[1]
            stairs = self._table[:, furthest]
            centre, radius = stairs.mean(axis=1), (stairs / directions).mean(axis=1)
            excess = np.maximum(abs(centre) + abs(radius), 1)
            repeats = channels_per_setting // len(stairs) if self.varies else 1
            centre, radius = (np.tile(x / excess, repeats) for x in (centre, radius))
            self._furthest = place.indices(furthest)
            self._states = place.put(np.tile(self._table, (repeats, 1)), place.complex)
            self.amplitude = float(np.max(abs(centre) + abs(radius)))
        self._circle = centre[:, None], radius[:, None]
        self.plain = self._table is None and self.owner is None and channels_per_setting == 1

    @functools.cached_property
    def _tree(self) -> Any:
        return scipy.spatial.KDTree(self._plane)

    @property
    def option_count(self) -> int:
        most = min(max(_FEWEST_OPTIONS, _OPTIONS_IN_ALL // self.size), _MOST_OPTIONS)
        return min(most, len(self._plane) - 1)

    @property
    def tries(self) -> int:
        """From how many roundings at once the states are sought."""
        return min(max(_PORTS_IN_ALL_TRIES // self.ports, 1), _MOST_TRIES)

    @functools.cached_property
    def _neighbours(self) -> Array:
        nearest = self._tree.query(self._plane, self.option_count + 1)[1]
        # Of two equal states either may come first, and moving to one's own changes nothing.
        return self.place.indices(np.ascontiguousarray(nearest[:, 1:]))

    def circle(self, dtype: Any) -> Circle:
        return Circle(*(self.place.put(x, dtype) for x in self._circle))

    def rounded(self, settings: Array) -> Array:
        """The state (Q, G) that reaches furthest in each direction θ."""
        xp, count = self.place.xp, self._furthest.shape[0]
        bins = xp.astype(xp.floor(settings * (count / (2 * np.pi))), xp.int64)
        return entries_at(self._furthest, bins % count)

    def options(self, states: Array) -> tuple[Array, Array]:
        """The states (Q, O, G) that each of (Q, G) may move to, and the loads' changes."""
        return nearby(self.place, self._states, self._neighbours, states)

    def values(self, states: Array) -> Array:
        """The loads (Q, T′, ...) of the states (Q, ...)."""
        return _loads_at(self._states, states)

    def spread(self, array: Array) -> Array:
        """From a value for each group to one for each port, along the last axis."""
        return array if self.owner is None else self.place.xp.take(array, self.owner, axis=-1)

    def gather(self, array: Array) -> Array:
        """The sum over each group's ports, along the last axis."""
        if self.owner is None:
            return array
        xp, rows = self.place.xp, self.place.xp.reshape(array, (-1, self.ports))
        sums = group_sums(self.place, rows, self.members, self.present)
        return xp.reshape(sums, (*array.shape[:-1], self.size))

    def for_each_channel(self, array: Array) -> Array:
        """(Q, T′, ...) as (Q T, ...)."""
        xp, (count, _, *rest) = self.place.xp, array.shape
        if array.shape[1] < self.channels_per_setting:
            array = xp.broadcast_to(array, (count, self.channels_per_setting, *rest))
        return xp.reshape(array, (count * self.channels_per_setting, *rest))

    def nearest(self, loads: Array) -> Array:
        """The settings (Q, G), angles or states, that come nearest to the loads (Q, T′, L)."""
        xp, ones = self.place.xp, self.place.xp.ones_like(loads[:1, :1, :])
        loads = self.gather(loads) / self.gather(ones)
        if not self.discrete:
            return angle(xp.sum(loads, axis=1))
        assert self._table is not None
        middle = to_host(loads[:, len(self._table) // 2 if loads.shape[1] > 1 else 0, :])
        return self.place.indices(self._tree.query(_plane(middle))[1])


def channel_rows(samples: Array, channels_per_setting: int) -> Array:
    """The rows of the channels that these settings serve."""
    if channels_per_setting == 1:
        return samples
    place = Place.of(samples)
    return place.xp.reshape(
        samples[:, None] * channels_per_setting + place.arange(channels_per_setting), (-1,)
    )
