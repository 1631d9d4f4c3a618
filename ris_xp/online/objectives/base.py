"""This file says what an objective must offer to a search, and which traits it declares.

An objective is a function f of the effective channel H, which a search minimises. It sees H scaled
so that the noise is 1 and the transmit power is the number of streams (the paper's γ = 1). The
precoder is eliminated: it follows from H and from n real auxiliary variables, such as the users'
powers, which the search moves together with the loads.

H has the shape (Q, K, r). Q counts the channels, K the antennas of all users, and r the dimensions
that are left of the base station's antennas.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ris_xp.arrays.place import Array, Place, namespace


class Slope(NamedTuple):
    """An objective's value and its derivatives at one point."""

    value: Array  # (Q,), to be minimised
    channel: Array  # (Q, K, r): G = ∂f/∂H*
    auxiliary: Array  # (Q, n): the gradient in the auxiliary variables
    auxiliary_curvature: Array  # (Q, n): a guess of the second derivatives, to precondition with
    # (Q,): |∂f/∂log P|. On this scale a tolerance means the same at every SNR, for every objective.
    scale: Array


class Changes(NamedTuple):
    """Changes of the channel that each have rank one, and are each made alone.

    Giving port m its option s turns H into `H + factors[s, m] left[:, m] right[:, m]ᵀ`. There are
    L ports with S options each.
    """

    left: Array  # (Q, any, L), of which the first K rows count
    right: Array  # (Q, any, L), of which the last r rows count
    factors: Array  # (Q, S, L)


class RateNames(NamedTuple):
    """Tables and messages give an objective's `worth` these names, without and with weights."""

    plain: str
    weighted: str


_SUM_RATE = RateNames("sum_rate", "weighted_rate")
_UNNAMED_RATE = RateNames("objective_rate", "objective_rate")


class Objective(ABC):
    """A function of the channel and of auxiliary variables, with the precoder eliminated."""

    rate_names: RateNames = _SUM_RATE
    """The names of its `worth`. One that is defined without names is called `objective_rate`."""

    takes_weights: bool = True
    """Whether the users may be given weights."""

    antennas_are_streams: bool = False
    """Whether each antenna of a user is a stream to it. If not, `Combined` adds receive filters."""

    leads_others: bool = False
    """Whether the other objectives start from its solution, and never end below it."""

    maximises_worth: bool = True
    """Whether a precoder that has a higher `worth` is also a better one to it."""

    is_exacting: bool = False
    """Whether its auxiliary variables must be polished after a search to keep its promise."""

    picks_users: bool = False
    """Whether it may leave users unserved, so that the search must choose among them."""

    is_fair: bool = False
    """Whether it serves every user who has a path, and judges by the users' mean rates."""

    has_exact_precoder: bool = False
    """Whether its precoder follows the channel wholly, with no variable held at a fitted value."""

    channels_per_setting: int = 1
    """How many consecutive channels it values together. Each of them is given their joint value,
    and a slope whose mean over them is the slope of that value."""

    def __init_subclass__(cls) -> None:
        """Keep a new `worth` from inheriting the name of another rate."""
        if "worth" in vars(cls) and "rate_names" not in vars(cls):
            cls.rate_names = _UNNAMED_RATE

    def __init__(
        self, weights: Array, antennas: int, place: Place, channels_per_setting: int = 1
    ) -> None:
        """Take the users' weights, each user's antennas, and the channels that share a setting."""
        self.place = place

    @staticmethod
    def worth(rates: Array, weights: Array) -> Array:
        """Turn the users' rates (Q, users) into the one rate (Q,) that solutions are compared by.

        By default this is the weighted sum rate.
        """
        return namespace(rates).sum(rates * weights, axis=1)

    @classmethod
    def is_compared_by_sum_rate(cls) -> bool:
        """Say whether its `worth` is the default one."""
        return cls.worth is Objective.worth

    @classmethod
    def rate_name(cls, is_weighted: bool) -> str:
        """Give the name of the rate that it is compared by, as a table's column."""
        return cls.rate_names.weighted if is_weighted else cls.rate_names.plain

    @abstractmethod
    def start(self, draws: Array, *, plain: bool) -> Array:
        """Make auxiliary variables (Q, n) from uniform draws (Q, K), or neutral ones if `plain`."""

    def among(self, reached: Callable[[], Array], auxiliary: Array) -> Array:
        """Note in a start's auxiliary variables which users have a path.

        `reached()` gives that mask (Q, users). It is a function, since few objectives need it.
        """
        return auxiliary

    def other_starts(self, auxiliary: Array) -> list[Array]:
        """List further starts for a fit on fixed channels, given the plain one."""
        return []

    def adapted(self, channel: Callable[[], Array], auxiliary: Array) -> Array:
        """Improve a start's auxiliary variables by what a closed form says of them on a channel."""
        return auxiliary

    def serves_poorly(self, channel: Array, auxiliary: Array) -> Array:
        """Say for each sample whether some user gets so little that dropping it may pay."""
        return self.place.zeros((channel.shape[0],), self.place.xp.bool)

    def escapes(self, channel: Array, auxiliary: Array) -> list[tuple[Array, Array]]:
        """List jumps of the auxiliary variables from a local optimum towards better ones.

        Each is a pair: the new variables, and what the jump costs (Q,) before the phases follow
        it. The cost is inf for a sample that cannot make the jump.
        """
        return []

    @abstractmethod
    def value(self, channel: Array, auxiliary: Array) -> Array:
        """Give f (Q,), which is to be minimised."""

    @abstractmethod
    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        """Give f after each of the changes, as (Q, S, L)."""

    @abstractmethod
    def slope(self, channel: Array, auxiliary: Array) -> Slope:
        """Give f with its derivatives."""

    @abstractmethod
    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        """Give the best precoder (Q, N, K), at any positive scale."""

    def finished(self, channel: Array, auxiliary: Array, beams: Array) -> Array:
        """Adapt a precoder for single streams to users who decode their streams together."""
        return beams
