"""The seam between a surface and an objective: loads to a channel, and gradients back."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

from ris_xp.arrays.fused import converted, fused, sum_of_products
from ris_xp.arrays.linalg import contiguous, take_rows
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.reduced import Reduced
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.ports import Tracker

Pullback = Callable[[Array], Array]
"""Maps G = ∂f/∂H* to the derivative D (Q, L) in the loads υ, for which df = 2 Re Σ D dυ."""


class Cascade(NamedTuple):
    """`H = a W bᵀ + d`: channels with the static part folded in."""

    a: Array  # (Q, K, L)
    b: Array  # (Q, r, L)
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

    def take(self, samples: Array) -> "Cascade":
        return Cascade(*(take_rows(x, samples) for x in self[:3]), self.network)  # type: ignore[call-arg]

    def channel(self, loads: Array) -> Array:
        return self.network.through_loads(loads, self.a) @ self.b.mT + self.d

    def solved(self, loads: Array) -> tuple[Array, Array]:
        """L = a W and Rᵀ = b W, from one solve because W is symmetric."""
        users = self.a.shape[1]
        both = self.network.through_loads(loads, namespace(loads).concat([self.a, self.b], axis=1))
        return both[:, :users, :], both[:, users:, :]


@fused
def _conjugate_as(xp: Any, array: Array, like: Array) -> Array:
    return converted(xp, xp.conj(array), like)


class Response:
    """A cascade as one search evaluates it, again and again, at loads up to `amplitude`."""

    def __init__(self, cascade: Cascade, amplitude: float = 1.0) -> None:
        self._arrays = [cascade.a, cascade.b, contiguous(cascade.b.mT), cascade.d]
        self._like, self._tracker = Place.of(cascade.a).zeros((), cascade.a.dtype), None
        if cascade.network.coupling is not None:
            sources = namespace(cascade.a).concat([cascade.a, cascade.b], axis=1)
            self._tracker = Tracker(cascade.network.coupling.behind(amplitude), sources)

    def take(self, samples: Array) -> "Response":
        part = copy.copy(self)
        part._arrays = [take_rows(x, samples) for x in self._arrays]
        part._tracker = self._tracker and self._tracker.take(samples)
        return part

    def __call__(self, loads: Array) -> tuple[Array, Pullback]:
        """H at the loads υ (Q, L), and the way back."""
        left, right, columns, direct = self._arrays
        loads = loads[:, None, :]
        users, residual = left.shape[1], None
        if self._tracker is not None:
            waves, residual = self._tracker.follow(loads)
            left, right = waves[:, :users, :], waves[:, users:, :]
        if residual is None:
            channel = (left * loads) @ columns + direct
        else:
            # Weighting the residual of L by R cancels the first-order error of a cut series,
            # so half as many bounces give the same accuracy.
            error = residual[:, :users, :] * loads
            channel = (left * loads - error) @ columns + error @ right.mT + direct

        def pullback(gradient: Array) -> Array:
            return sum_of_products(_conjugate_as(gradient, self._like) @ right, left, 1)

        return channel, pullback
