"""The seam between a surface and an objective: loads to a channel, and gradients back."""

from collections.abc import Callable
from typing import NamedTuple

from ris_xp.arrays.linalg import contiguous
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.reduced import Reduced
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.ports import Tracker

Pullback = Callable[[Array], Array]
"""Maps G = ∂f/∂H* to c (Q, M), for which ∂f/∂θ = −2 Im c."""


class Cascade(NamedTuple):
    """`H = a W bᵀ + d`: channels with the static part folded in."""

    a: Array  # (Q, K, M)
    b: Array  # (Q, r, M)
    d: Array  # (Q, K, r)
    network: Network

    @staticmethod
    def fold(network: Network, reduced: Reduced) -> "Cascade":
        users, station, direct = reduced
        if network.s_bb is not None:
            direct = direct + network.s_bb(users) @ station.mT
        return Cascade(network.from_users(users), network.from_station(station), direct, network)

    def without_coupling(self) -> "Cascade":
        """The first bounce alone."""
        return self._replace(network=Network())

    def channel(self, phases: Array) -> Array:
        return self.network.through_loads(phases, self.a) @ self.b.mT + self.d

    def solved(self, phases: Array) -> tuple[Array, Array]:
        """L = a W and Rᵀ = b W, from one solve because W is symmetric."""
        users = self.a.shape[1]
        both = self.network.through_loads(
            phases, namespace(phases).concat([self.a, self.b], axis=1)
        )
        return both[:, :users, :], both[:, users:, :]


class Response:
    """A cascade as one search evaluates it, again and again, on ever fewer samples."""

    def __init__(self, cascade: Cascade) -> None:
        self._place = Place.of(cascade.a)
        self._arrays = [cascade.a, cascade.b, contiguous(cascade.b.mT), cascade.d]
        self._tracker = None
        if cascade.network.coupling is not None:
            sources = self._place.xp.concat([cascade.a, cascade.b], axis=1)
            self._tracker = Tracker(cascade.network.coupling, sources)

    def keep(self, samples: Array) -> None:
        self._arrays = [self._place.xp.take(x, samples, axis=0) for x in self._arrays]
        if self._tracker is not None:
            self._tracker.keep(samples)

    def __call__(self, loads: Array) -> tuple[Array, Pullback]:
        """H at the loads υ (Q, M), and the way back."""
        xp = self._place.xp
        left, right, columns, direct = self._arrays
        loads = loads[:, None, :]
        users, residual = left.shape[1], None
        if self._tracker is not None:
            waves, residual = self._tracker.follow(loads)
            left, right = waves[:, :users, :], waves[:, users:, :]
        left = left * loads
        if residual is None:
            channel = left @ columns + direct
        else:
            # Weighting the residual of L by R cancels the first-order error of a cut series,
            # so half as many bounces give the same accuracy.
            error = residual[:, :users, :] * loads
            channel = (left - error) @ columns + error @ right.mT + direct

        def pullback(gradient: Array) -> Array:
            terms = xp.astype(xp.conj(gradient), right.dtype, copy=False) @ right
            terms *= left
            return xp.sum(terms, axis=1)

        return channel, pullback
