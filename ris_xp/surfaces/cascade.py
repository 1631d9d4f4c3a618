"""A cascade joins a surface to an objective. It maps loads to a channel, and gradients back.

The static part of the surface does not change during a search, so it is multiplied into the
channels once. That is called folding, and leaves `H = a W bᵀ + d`. Only W, the sum of the bounces,
depends on the loads υ: `W = (Υ⁻¹ − S_aa)⁻¹` with `Υ = diag(υ)`.

In the shapes, Q counts the samples, K the users' antennas and L the ports. r is the dimension that
`channels.reduced` leaves of the base station's antennas.
"""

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
    """The channels with the static part folded in, so that `H = a W bᵀ + d`."""

    a: Array  # (Q, K, L) from the ports to the users
    b: Array  # (Q, r, L) from the base station to the ports
    d: Array  # (Q, K, r) all that bypasses the cells
    network: Network

    @staticmethod
    def fold(network: Network, reduced: Reduced) -> "Cascade":
        """Multiply the static part into the channels."""
        users, station, direct = reduced
        if network.s_bb is not None:
            direct = direct + network.s_bb(users) @ station.mT
        return Cascade(network.from_users(users), network.from_station(station), direct, network)

    def without_coupling(self) -> "Cascade":
        """Keep only the first bounce, so that W is Υ."""
        return self._replace(network=Network())

    def take(self, samples: Array) -> "Cascade":
        return self._replace(
            a=take_rows(self.a, samples), b=take_rows(self.b, samples), d=take_rows(self.d, samples)
        )

    def channel(self, loads: Array) -> Array:
        """Compute H (Q, K, r) at the loads (Q, L), as accurately as the type allows."""
        return self.network.through_loads(loads, self.a) @ self.b.mT + self.d

    def solved(self, loads: Array) -> tuple[Array, Array]:
        """Return `a W` and `b W`, which `Sensitivity` calls L and Rᵀ.

        One solve gives both, because W is symmetric.
        """
        users = self.a.shape[1]
        sources = namespace(loads).concat([self.a, self.b], axis=1)
        both = self.network.through_loads(loads, sources)
        return both[:, :users, :], both[:, users:, :]


@fused
def _conjugate_as(xp: Any, array: Array, like: Array) -> Array:
    return converted(xp, xp.conj(array), like)


@Primitive
def through(left: Array, right: Array, loads: Array, base: Array) -> Array:
    """Compute `base + A diag(loads) Bᵀ` (Q, K, r), in the type of `base`.

    A is the first K rows of `left` and B the last r of `right`, so one array may hold both.
    """
    _, users, rank = base.shape
    return (left[:, :users, :] * loads[:, None, :]) @ right[:, -rank:, :].mT + base


@Primitive
def pull_back(gradient: Array, left: Array, right: Array) -> Array:
    """Compute the diagonal (Q, L) of `Aᵀ Ḡ B`, for G (Q, K, r) and the A and B of `through`."""
    _, users, rank = gradient.shape
    weights = _conjugate_as(gradient, left[:1, :1, :1])
    return sum_of_products(weights @ right[:, -rank:, :], left[:, :users, :], 1)


class Response:
    """Evaluates a cascade again and again for one search, at loads of modulus up to `amplitude`.

    Under coupling it remembers the waves at the ports, and each call starts from those of the last.
    """

    def __init__(self, cascade: Cascade, place: Place, amplitude: float = 1.0) -> None:
        a, b, d, network = cascade
        self._place = place.compiled_if(a.shape[1] * b.shape[1] < _BLAS_FROM)
        # H Hᴴ squares the condition number, and H is small: always take the widest type for it.
        self._direct = place.put(d, place.complex)
        self._a = a
        self._b = b
        self._tracker = None
        if network.coupling is not None:
            sources = place.xp.concat([a, b], axis=1)
            self._tracker = Tracker(network.coupling.for_loads_of(amplitude), sources)

    def take(self, samples: Array) -> "Response":
        part = copy.copy(self)
        part._a = take_rows(self._a, samples)
        part._b = take_rows(self._b, samples)
        part._direct = take_rows(self._direct, samples)
        if self._tracker is not None:
            part._tracker = self._tracker.take(samples)
        return part

    def __call__(self, loads: Array) -> tuple[Array, Pullback]:
        """Return H at the loads υ (Q, L), and the function that pulls a gradient in H back."""
        place = self._place
        if self._tracker is None:
            channel = through(place, self._a, self._b, loads, self._direct)
            return channel, lambda gradient: pull_back(place, gradient, self._a, self._b)

        # The first K rows of the waves belong to the users, and the last r to the base station.
        waves, residual = self._tracker.follow(loads)
        user_waves = waves
        channel = self._direct
        if residual is not None:
            users = self._a.shape[1]
            # Go back one bounce, to the waves that this residual belongs to.
            user_waves = waves[:, :users, :] - residual[:, :users, :]
            # Weighting the users' residual by the station's waves cancels the first-order error of
            # a cut series, so half as many bounces give the same accuracy.
            channel = through(place, residual, waves, loads, channel)
        channel = through(place, user_waves, self._b, loads, channel)
        return channel, lambda gradient: pull_back(place, gradient, waves, waves)
