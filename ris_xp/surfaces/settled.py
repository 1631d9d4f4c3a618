"""The waves and the channel of a coupled cascade, as a search jumps between settings."""

import copy
from typing import NamedTuple

from ris_xp.arrays.linalg import diagonal, take_rows
from ris_xp.arrays.place import Array, Place
from ris_xp.surfaces.cascade import Cascade, through
from ris_xp.surfaces.operators import Circulant


class Settled(NamedTuple):
    """What the bounces lead to at one setting of the loads."""

    waves: Array  # (Q, K + r, L): L above R, in the cascade's type
    channel: Array  # (Q, K, r), in the widest type


class Settler:
    """Sums the bounce series of a cascade at any loads, starting from the waves at others."""

    def __init__(self, cascade: Cascade, place: Place) -> None:
        assert cascade.network.coupling is not None
        self._coupling = cascade.network.coupling
        self._place = place
        self._sources = place.xp.concat([cascade.a, cascade.b], axis=1)
        self._direct = place.put(cascade.d, place.complex)
        self._rate = self._coupling.rms

    def take(self, samples: Array) -> "Settler":
        part = copy.copy(self)
        part._sources = take_rows(self._sources, samples)
        part._direct = take_rows(self._direct, samples)
        return part

    def echoes(self) -> Array:
        """The diagonal (L,) of S_aa: how much of its own wave each port gets straight back."""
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
        waves, residual, self._rate = self._coupling.settle(
            loads, sources, sources if start is None else start, tolerance, self._rate
        )
        users = self._direct.shape[1]
        channel = self._direct
        before = waves[:, :users, :]
        if residual is not None:
            before = before - residual[:, :users, :]
            channel = through(place, residual, waves, loads, channel)
        return Settled(waves, through(place, before, sources, loads, channel))
