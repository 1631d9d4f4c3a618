"""What an objective must offer. It sees only the channel, scaled so that γ = 1."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ris_xp.arrays.place import Array, Place, namespace


class Slope(NamedTuple):
    value: Array  # (Q,), to be minimised
    channel: Array  # (Q, K, r): G = ∂f/∂H*
    auxiliary: Array  # (Q, n): the gradient in the objective's own variables
    auxiliary_curvature: Array  # (Q, n)
    # (Q,): |∂f/∂log P|. On this scale a tolerance means the same at every SNR, for every objective.
    scale: Array


class Changes(NamedTuple):
    """Changes of rank one, `H + factors[s, m] left[:, m] right[:, m]ᵀ`, each made alone."""

    left: Array  # (Q, any, L), of which the first K rows count
    right: Array  # (Q, any, L), of which the last r rows count
    factors: Array  # (Q, S, L)


class Objective(ABC):
    """A function of the channel and n real variables of its own. The precoder is eliminated.

    Here K counts the rows of H, which are all the users' antennas.
    """

    is_exacting: bool = False
    """Whether it promises more than a rough search gives, so that its variables are polished."""

    picks_users: bool = False
    """Whether it may leave users unserved, so that the search must choose among them."""

    is_fair: bool = False
    """Whether it serves every user who has a path, and judges by the users' mean rates."""

    has_exact_precoder: bool = False
    """Whether its precoder follows the channel wholly, with no variable held at a fitted value."""

    channels_per_setting: int = 1
    """How many consecutive channels it values together. Each of them is given their joint value,
    and a slope whose mean over them is the slope of that value."""

    def __init__(
        self, weights: Array, antennas: int, place: Place, channels_per_setting: int = 1
    ) -> None:
        """For the users' weights, with so many rows for each user and channels for each setting."""
        self.place = place

    @staticmethod
    def worth(rates: Array, weights: Array) -> Array:
        """(Q,) what the users' rates (Q, users) are worth to it, in their own unit."""
        return namespace(rates).sum(rates * weights, axis=1)

    @abstractmethod
    def start(self, draws: Array, *, plain: bool) -> Array:
        """Its own variables (Q, n) from uniform draws (Q, K), or a neutral choice if `plain`."""

    def among(self, reached: Callable[[], Array], auxiliary: Array) -> Array:
        """Note in a start's own variables which users (Q, users) have a path in each channel."""
        return auxiliary

    def other_starts(self, auxiliary: Array) -> list[Array]:
        """List further starts for a fit on fixed channels, given the plain one."""
        return []

    def adapted(self, channel: Callable[[], Array], auxiliary: Array) -> Array:
        """A start's own variables, with what a closed form can say of them on this channel."""
        return auxiliary

    def serves_poorly(self, channel: Array, auxiliary: Array) -> Array:
        """Say for each sample whether some user gets so little that dropping it may pay."""
        return self.place.zeros((channel.shape[0],), self.place.xp.bool)

    def escapes(self, channel: Array, auxiliary: Array) -> list[tuple[Array, Array]]:
        """Its own variables, moved from a local optimum towards others that may be better.

        With each comes (Q,) what the move costs before the phases follow it, or inf for no move.
        """
        return []

    @abstractmethod
    def value(self, channel: Array, auxiliary: Array) -> Array: ...

    @abstractmethod
    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        """(Q, S, L) the value after each change."""

    @abstractmethod
    def slope(self, channel: Array, auxiliary: Array) -> Slope: ...

    @abstractmethod
    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        """The best (Q, N, K) precoder, at any positive scale."""

    def finished(self, channel: Array, auxiliary: Array, beams: Array) -> Array:
        """A precoder for streams, as it is to serve users who decode their streams together."""
        return beams
