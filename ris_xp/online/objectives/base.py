"""What an objective must offer. It sees only the channel, scaled so that γ = 1."""

from typing import NamedTuple, Protocol

from ris_xp.arrays.place import Array, Place


class Slope(NamedTuple):
    value: Array  # (Q,), to be minimised
    channel: Array  # (Q, K, r): G = ∂f/∂H*
    own: Array  # (Q, n): the gradient in the objective's own variables
    own_curvature: Array  # (Q, n)
    # (Q,): |∂f/∂log P|. On this scale a tolerance means the same at every SNR, for every objective.
    scale: Array


class Changes(NamedTuple):
    """Changes of rank one, `H + factors[s, m] left[:, m] right[:, m]ᵀ`, each made alone."""

    left: Array  # (Q, any, L), of which the first K rows count
    right: Array  # (Q, any, L), of which the last r rows count
    factors: Array  # (Q, S, L)


class Objective(Protocol):
    """A function of the channel and n real variables of its own. The precoder is eliminated."""

    place: Place

    def start(self, draws: Array, *, plain: bool) -> Array:
        """Its own variables (Q, n) from uniform draws (Q, K), or a neutral choice if `plain`."""

    def escapes(self, channel: Array, own: Array) -> list[tuple[Array, Array]]:
        """Its own variables, moved from a local optimum towards others that may be better.

        With each comes (Q,) what the move costs before the phases follow it, or inf for no move.
        """

    def value(self, channel: Array, own: Array) -> Array: ...

    def values_after(self, channel: Array, own: Array, changes: Changes) -> Array:
        """(Q, S, L) the value after each change."""

    def slope(self, channel: Array, own: Array) -> Slope: ...

    def precoder(self, channel: Array, own: Array) -> Array:
        """The best (Q, N, K) precoder, at any positive scale."""
