"""Starting points for samples whose users compete for the surface.

Where a surface cannot serve all users well, the real choice is who gets it, and no small step
changes that choice. Several starts, the entrants, then hold a contest. Some are aimed at one user,
and in the others all users compete for the power.

The entrants are aligned side by side: each round turns every cell in the direction that lowers the
objective's value most, with the coupling ignored. `starts.py` does that. A heat is a few rounds,
after which the entrants with the higher values drop out. `__init__.py` defines the shapes.
"""

import math
from typing import NamedTuple

from ris_xp.arrays.costs import batch_for
from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import TINY, adjoint, at_least, first_true, take_rows
from ris_xp.arrays.place import Array, Place
from ris_xp.arrays.seeds import uniform_rows
from ris_xp.channels.samples import mean_over
from ris_xp.online.objectives.base import Objective
from ris_xp.online.problem import Chunk
from ris_xp.online.search.starts import Alignment, first_bounce

_MOST_AIMED = 4  # entrants of a contest that are aimed at one user
_MOST_UNAIMED = 6  # entrants that begin with all users
_HEATS = ((6, 3), (10, 2))  # The rounds of each heat, and how many entrants go on from it.
# A surface lacks streams if the base station's link to it has an effective rank of about one, or
# of several fewer than the users have antennas.
_ONE_STREAM = 1.6
_MISSING_STREAMS = 3


class Finalists(NamedTuple):
    """The best entrants of a contest, in a block of Q rows each, with the winners' block first."""

    points: Array  # The settings and the auxiliary variables, as a `Joint` takes them.
    values: Array  # With the coupling ignored, and infinite where no contest was held.


def _leaders(values: Array, count: int, kept: int) -> Array:
    """Find the rows of the `kept` lowest values of each of `count` samples.

    The values have a block of `count` rows for each entrant. So has the result, the best first.
    """
    place = Place.of(values)
    order = place.xp.argsort(place.xp.reshape(values, (-1, count)), axis=0, stable=True)
    rows = order[: min(kept, order.shape[0]), :] * count + place.arange(count)
    return place.xp.reshape(rows, (-1,))


class Contest:
    """Finds promising starts for those samples of a chunk whose users compete for the surface."""

    def __init__(self, chunk: Chunk, objective: Objective, weights: Array, seed: int) -> None:
        self._chunk = chunk
        self._objective = objective
        self._weights = weights
        self._seed = seed
        self._place = chunk.controls.place
        self._channels_per_setting = chunk.controls.channels_per_setting
        self._streams = chunk.cascade.a.shape[1]

    def finalists(self, doubtful: Array) -> Finalists | None:
        """Hold the contest for the samples that are `doubtful` (Q,). None means that none is."""
        place = self._place
        xp = place.xp
        order, needed = first_true(doubtful)  # The doubtful samples come first in this order.
        if needed == 0:
            return None
        entered = batch_for(place, needed, doubtful.shape[0])  # A GPU rounds this up.
        alignment = self._entrants(order[:entered], needed)
        for rounds, kept in _HEATS:
            values = alignment.climb(rounds, follow=True)  # The powers follow the cells.
            rows = _leaders(values, entered, kept)
            alignment = alignment.take(rows)
        blocks = rows.shape[0] // entered
        # Back to a row for every sample. One that held no contest gets any row.
        row_in_block = xp.where(doubtful, xp.argsort(order), 0)
        source = row_in_block + entered * place.arange(blocks)[:, None]
        source = xp.reshape(source, (-1,))
        points = take_rows(alignment.point, source)
        values = take_rows(take_rows(values, rows), source)
        return Finalists(points, xp.where(xp.tile(doubtful, (blocks,)), values, math.inf))

    def doubtful(self, channel: Array, auxiliary: Array) -> Array:
        """Say for each sample whether a first result leaves a doubt about whom to serve.

        It does if a user is served poorly on the channels (Q T, K, r), or if streams are lacking.
        """
        xp = self._place.xp
        poor = self._objective.serves_poorly(channel, auxiliary)
        return (
            xp.any(xp.reshape(poor, (-1, self._channels_per_setting)), axis=1)
            | self.lacks_streams()
        )

    def lacks_streams(self) -> Array:
        """Say for each sample whether the base station gives the surface too few streams.

        The effective rank of that link is (tr C)² / tr C², where C is its Gram matrix. This is
        its rank if all of its directions are equally strong.
        """
        xp = self._place.xp
        station = self._chunk.cascade.b
        squares = xp.sum(energy(station @ adjoint(station)), axis=1)
        rank = xp.sum(energy(station), axis=1) ** 2 / at_least(squares, TINY)
        needed = max(_ONE_STREAM, self._streams - _MISSING_STREAMS)
        return mean_over(self._channels_per_setting, rank) < needed

    def _user_ranks(self, samples: Array) -> Array:
        """Rank the users (Q, users) by the weighted rate that each would roughly get alone."""
        xp = self._place.xp
        cascade = self._chunk.cascade
        station_energy = xp.sum(energy(cascade.b), axis=1, keepdims=True)
        strength = energy(cascade.a) * station_energy + energy(cascade.d)
        strength = take_rows(mean_over(self._channels_per_setting, strength), samples)
        strength = xp.sum(xp.reshape(strength, (samples.shape[0], self._chunk.users, -1)), axis=2)
        promise = self._weights * xp.log1p(xp.astype(strength, self._place.real) * self._streams)
        return xp.argsort(xp.argsort(-promise, axis=1, stable=True), axis=1)

    def _served(self, samples: Array, aimed: int, entrants: int) -> Array:
        """Mark with 1 the streams that each entrant's first rounds strengthen.

        The result has K columns, and a row for each entrant, sample and channel.
        """
        xp = self._place.xp
        entrant = self._place.arange(entrants)[:, None, None]
        served = (self._user_ranks(samples) == entrant) | (entrant >= aimed)
        served = xp.astype(xp.reshape(served, (-1, 1, self._chunk.users)), self._place.real)
        return xp.repeat(
            self._chunk.controls.for_each_channel(served), self._chunk.user_antennas, axis=1
        )

    def _entrants(self, samples: Array, needed: int) -> Alignment:
        """Set up the entrants in a block of rows each. Samples beyond `needed` only pad a block."""
        chunk = self._chunk
        place = self._place
        aimed = min(chunk.users, _MOST_AIMED)
        entrants = aimed + min(self._streams // 2, _MOST_UNAIMED)
        # All samples share the draws, so that a result does not depend on its chunk.
        draws = uniform_rows(self._seed, slice(0, entrants), chunk.controls.size)
        angles = place.put(2 * math.pi * draws, place.real_of(chunk.cascade.a.dtype))
        served = self._served(samples, aimed, entrants)
        alignment = Alignment(
            first_bounce(chunk, self._objective).take(place.xp.tile(samples, (entrants,))),
            self._objective,
            place.xp.repeat(angles, samples.shape[0], axis=0),
            self._objective.start(served, plain=True),
            chunk.trace.take(samples, used=needed).tiled(entrants),
        )
        alignment.lift(served)
        return alignment
