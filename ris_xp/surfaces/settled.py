"""This module finds the waves and the channel of a coupled cascade as a search jumps between
settings.

The waves have settled when one more bounce changes them by less than a tolerance.
"""

import copy
from typing import NamedTuple

from ris_xp.arrays.linalg import diagonal, take_rows
from ris_xp.arrays.place import Array, Place
from ris_xp.surfaces.cascade import Cascade, through
from ris_xp.surfaces.operators import Circulant


class Settled(NamedTuple):
    """These are the waves and the channel that the bounces lead to at one setting of the loads."""

    waves: Array  # (Q, K + r, L): the users' rows above the station's, in the cascade's type
    channel: Array  # (Q, K, r), in the widest type


class Settler:
    """Sums the bounce series of a cascade at any loads, starting from the waves at others."""

    def __init__(self, cascade: Cascade, place: Place) -> None:
        assert cascade.network.coupling is not None
        self._coupling = cascade.network.coupling
        self._place = place
        self._sources = place.xp.concat([cascade.a, cascade.b], axis=1)
        self._direct = place.put(cascade.d, place.complex)
        self._decay = self._coupling.rms

    def take(self, samples: Array) -> "Settler":
        part = copy.copy(self)
        part._sources = take_rows(self._sources, samples)
        part._direct = take_rows(self._direct, samples)
        return part

    def echoes(self) -> Array:
        """Return the diagonal (L,) of S_aa, the share of its wave that returns to each port."""
        place = self._place
        s_aa = self._coupling.s_aa
        if isinstance(s_aa, Circulant):  # Its matrix may be far too large to form.
            echoes = place.xp.broadcast_to(place.xp.sum(s_aa.spectrum), (s_aa.ports,))
        else:
            echoes = diagonal(s_aa.matrix())
        return place.put(echoes, place.complex)

    def at(self, loads: Array, tolerance: float, start: Array | None = None) -> Settled:
        """Bounce off the loads (Q, L) until the relative residual is under the tolerance.

        The channel's error is of the order of that residual's square, as in `Response`.
        """
        place = self._place
        sources = self._sources
        loads = place.put(loads, sources.dtype)
        if start is None:
            start = sources
        waves, residual, self._decay = self._coupling.settle(
            loads, sources, start, tolerance, self._decay
        )
        users = self._direct.shape[1]
        channel = self._direct
        user_waves = waves[:, :users, :]
        if residual is not None:
            user_waves = user_waves - residual[:, :users, :]
            channel = through(place, residual, waves, loads, channel)
        return Settled(waves, through(place, user_waves, sources, loads, channel))
