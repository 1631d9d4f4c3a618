"""Users with several antennas are treated as users of one antenna behind their receive filters.

User k mixes its R antennas into R streams by the unit rows of an R×R matrix V_k, its filters. An
objective then sees `V_k H_k`, and the filters join its auxiliary variables. The streams' rates add
up to at most the user's log-det rate, by Hadamard's inequality, and to exactly that with the best
filters. K counts the streams of all users.
"""

from collections.abc import Callable
from typing import NamedTuple

from ris_xp.arrays.fused import energy, inner
from ris_xp.arrays.gradients import untracked
from ris_xp.arrays.linalg import TINY, adjoint, at_least, contiguous
from ris_xp.arrays.place import Array
from ris_xp.arrays.spectral import eigh
from ris_xp.online.objectives.base import Changes, Objective, Slope


class _Unpacked(NamedTuple):
    """The auxiliary variables of a `Combined`, taken apart."""

    of_streams: Array  # (Q, K): the variables of the streams' objective
    filters: Array  # (Q, users, R, R), with rows of unit length
    shrink: Array  # (Q, users, R, 1): the factors that brought the rows to that length


class Combined(Objective):
    """Wraps an objective of single streams, and adds the filters to its variables.

    The auxiliary variables are the streams' K, then the filters' K R real parts, and then their
    K R imaginary parts.
    """

    is_exacting = True

    def __init__(self, of_streams: Objective, antennas: int) -> None:
        self._inner = of_streams
        self._antennas = antennas
        self.place = of_streams.place
        self.picks_users = of_streams.picks_users
        self.is_fair = of_streams.is_fair
        self.channels_per_setting = of_streams.channels_per_setting

    def _by_user(self, rows: Array) -> Array:
        """Group the rows by user: (Q, K, n) becomes (Q, users, R, n)."""
        return self.place.xp.reshape(rows, (rows.shape[0], -1, self._antennas, rows.shape[2]))

    def _stream_count(self, auxiliary: Array) -> int:
        return int(auxiliary.shape[1]) // (1 + 2 * self._antennas)

    def _packed(self, of_streams: Array, real: Array, imag: Array) -> Array:
        """Put the streams' variables and the filters' two parts into one row for each channel."""
        xp = self.place.xp
        flat = (of_streams.shape[0], -1)
        return xp.concat([of_streams, xp.reshape(real, flat), xp.reshape(imag, flat)], axis=1)

    def _unpacked(self, auxiliary: Array) -> _Unpacked:
        xp = self.place.xp
        streams = self._stream_count(auxiliary)
        parts = xp.astype(auxiliary[:, streams:], self.place.complex)
        parts = xp.reshape(parts, (auxiliary.shape[0], 2, -1, self._antennas, self._antennas))
        filters = parts[:, 0, ...] + 1j * parts[:, 1, ...]
        shrink = 1 / xp.sqrt(at_least(energy(filters), TINY))[..., None]
        return _Unpacked(contiguous(auxiliary[:, :streams]), filters * shrink, shrink)

    def _of_streams(self, auxiliary: Array) -> Array:
        """Give just the streams' variables."""
        return auxiliary[:, : self._stream_count(auxiliary)]

    def _with_streams(self, auxiliary: Array, of_streams: Array) -> Array:
        """Replace the streams' variables, and keep the filters."""
        return self.place.xp.concat([of_streams, auxiliary[:, of_streams.shape[1] :]], axis=1)

    def _behind(self, filters: Array, rows: Array) -> Array:
        """Pass the antennas' rows (Q, K, n) through the filters."""
        return self.place.xp.reshape(filters @ self._by_user(rows), rows.shape)

    def start(self, draws: Array, *, plain: bool) -> Array:
        """Start the streams as their objective does, and each filter as the identity."""
        of_streams = self._inner.start(draws, plain=plain)
        zeros = self.place.zeros((*of_streams.shape, self._antennas), of_streams.dtype)
        zeros = self._by_user(zeros)
        identities = zeros + self.place.eye(self._antennas, of_streams.dtype)
        return self._packed(of_streams, identities, self.place.xp.zeros_like(zeros))

    def among(self, reached: Callable[[], Array], auxiliary: Array) -> Array:
        of_streams = self._inner.among(reached, self._of_streams(auxiliary))
        return self._with_streams(auxiliary, of_streams)

    def other_starts(self, auxiliary: Array) -> list[Array]:
        starts = self._inner.other_starts(self._of_streams(auxiliary))
        return [self._with_streams(auxiliary, start) for start in starts]

    def adapted(self, channel: Callable[[], Array], auxiliary: Array) -> Array:
        """Take the filters that are best for each user alone: its left singular vectors."""
        xp = self.place.xp
        rows = self._by_user(channel())
        _, vectors = eigh(rows @ adjoint(rows))
        filters = adjoint(vectors)
        real = xp.astype(xp.real(filters), auxiliary.dtype)
        imag = xp.astype(xp.imag(filters), auxiliary.dtype)
        return self._packed(self._unpacked(auxiliary).of_streams, real, imag)

    def serves_poorly(self, channel: Array, auxiliary: Array) -> Array:
        of_streams, filters, _ = self._unpacked(auxiliary)
        return self._inner.serves_poorly(self._behind(filters, channel), of_streams)

    def escapes(self, channel: Array, auxiliary: Array) -> list[tuple[Array, Array]]:
        of_streams, filters, _ = self._unpacked(auxiliary)
        jumps = self._inner.escapes(self._behind(filters, channel), of_streams)
        return [(self._with_streams(auxiliary, jump), cost) for jump, cost in jumps]

    def value(self, channel: Array, auxiliary: Array) -> Array:
        of_streams, filters, _ = self._unpacked(auxiliary)
        return self._inner.value(self._behind(filters, channel), of_streams)

    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        of_streams, filters, _ = self._unpacked(auxiliary)
        left = self._behind(filters, changes.left[:, : channel.shape[1], :])
        filtered = self._behind(filters, channel)
        return self._inner.values_after(filtered, of_streams, changes._replace(left=left))

    def slope(self, channel: Array, auxiliary: Array) -> Slope:
        xp = self.place.xp
        of_streams, filters, shrink = self._unpacked(auxiliary)
        slope = self._inner.slope(self._behind(filters, channel), of_streams)
        by_filters = self._by_user(slope.channel) @ adjoint(self._by_user(channel))  # ∂f/∂V*
        # The rows are scaled to unit length, so only the part that turns a row counts.
        turning = by_filters - inner(filters, by_filters)[..., None] * filters
        gradient = turning * (2 * shrink)
        # Turning a filter by a radian costs about as much as two nepers of its stream's power.
        curvature = self._by_user(2 * slope.auxiliary_curvature[..., None]) * shrink**2
        curvature = xp.broadcast_to(curvature, gradient.shape)
        return slope._replace(
            channel=self._behind(adjoint(filters), slope.channel),
            auxiliary=self._packed(slope.auxiliary, xp.real(gradient), xp.imag(gradient)),
            auxiliary_curvature=self._packed(slope.auxiliary_curvature, curvature, curvature),
        )

    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        """Give the streams' precoder, whose beams carry no gradient.

        They are optimal, so their change adds nothing to that of the objective. An idle stream's
        filter may hear nothing, and its beam then turns without bound as the channel changes.
        """
        of_streams, filters, _ = self._unpacked(auxiliary)
        beams = self._inner.precoder(self._behind(filters, untracked(channel)), of_streams)
        return self._inner.finished(channel, of_streams, beams)
