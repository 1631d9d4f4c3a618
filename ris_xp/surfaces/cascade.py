"""The seam between a surface and an objective: loads to a channel, and gradients back."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

from ris_xp.arrays.fused import converted, fused, sum_of_products
from ris_xp.arrays.linalg import take_rows
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.channels.reduced import Reduced
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.ports import Tracker

_BLAS_FROM = 256  # entries of H. The kernels' sums then overflow the first cache.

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


@Primitive
def through(left: Array, right: Array, loads: Array, base: Array) -> Array:
    """`base + A diag(loads) Bᵀ` (Q, K, r), in the type of `base`.

    A is the first K rows of `left` and B the last r of `right`, so one array may hold both.
    """
    _, users, rank = base.shape
    return (left[:, :users, :] * loads[:, None, :]) @ right[:, -rank:, :].mT + base


@Primitive
def pull_back(gradient: Array, left: Array, right: Array) -> Array:
    """The diagonal (Q, L) of `Aᵀ Ḡ B`, for G (Q, K, r) and the A and B of `through`."""
    _, users, rank = gradient.shape
    weights = _conjugate_as(gradient, left[:1, :1, :1])
    return sum_of_products(weights @ right[:, -rank:, :], left[:, :users, :], 1)


class Response:
    """A cascade as one search evaluates it, again and again, at loads up to `amplitude`."""

    def __init__(self, cascade: Cascade, place: Place, amplitude: float = 1.0) -> None:
        a, b, d, network = cascade
        self._place = place.compiled_if(a.shape[1] * b.shape[1] < _BLAS_FROM)
        # H Hᴴ squares the condition number, and H is small: always take the widest type for it.
        self._arrays, self._tracker = [a, b, place.put(d, place.complex)], None
        if network.coupling is not None:
            sources = place.xp.concat([a, b], axis=1)
            self._tracker = Tracker(network.coupling.behind(amplitude), sources)

    def take(self, samples: Array) -> "Response":
        part = copy.copy(self)
        part._arrays = [take_rows(x, samples) for x in self._arrays]
        part._tracker = self._tracker and self._tracker.take(samples)
        return part

    def __call__(self, loads: Array) -> tuple[Array, Pullback]:
        """H at the loads υ (Q, L), and the way back."""
        place, (a, b, channel) = self._place, self._arrays
        left, right, before = a, b, a
        if self._tracker is not None:
            waves, residual = self._tracker.follow(loads)
            left = right = before = waves
            if residual is not None:
                before = waves[:, : a.shape[1], :] - residual[:, : a.shape[1], :]
                # Weighting the residual of L by R cancels the first-order error of a cut series,
                # so half as many bounces give the same accuracy.
                channel = through(place, residual, right, loads, channel)
        channel = through(place, before, b, loads, channel)
        return channel, lambda gradient: pull_back(place, gradient, left, right)
