"""Users with several antennas, as users of one antenna behind their receive filters.

User k mixes its R antennas into R streams by the unit rows of an R×R matrix V_k. An objective then
sees `V_k H_k`, and the filters join its own variables. The streams' rates add up to at most the
user's log-det rate, by Hadamard's inequality, and to exactly that with the best filters.
"""

from collections.abc import Callable

from ris_xp.arrays.fused import energy, inner
from ris_xp.arrays.gradients import untracked
from ris_xp.arrays.linalg import TINY, adjoint, at_least, contiguous
from ris_xp.arrays.place import Array
from ris_xp.arrays.spectral import eigh
from ris_xp.online.objectives.base import Changes, Objective, Slope


class Combined(Objective):
    """Its own variables are the streams' (Q, K), then the filters' real and imaginary parts."""

    is_exacting = True

    def __init__(self, of_streams: Objective, antennas: int) -> None:
        self._inner, self._antennas, self.place = of_streams, antennas, of_streams.place
        self.picks_users = of_streams.picks_users
        self.is_fair = of_streams.is_fair
        self.channels_per_setting = of_streams.channels_per_setting

    def _by_user(self, rows: Array) -> Array:
        """(Q, K, n) as (Q, users, R, n)."""
        return self.place.xp.reshape(rows, (rows.shape[0], -1, self._antennas, rows.shape[2]))

    def _joined(self, of_streams: Array, real: Array, imag: Array) -> Array:
        xp, count = self.place.xp, of_streams.shape[0]
        return xp.concat([of_streams, *(xp.reshape(x, (count, -1)) for x in (real, imag))], axis=1)

    def _parts(self, auxiliary: Array) -> tuple[Array, Array, Array]:
        """The streams' variables, the filters (Q, users, R, R), and one over the rows' lengths."""
        xp, antennas = self.place.xp, self._antennas
        count, streams = auxiliary.shape[0], auxiliary.shape[1] // (1 + 2 * antennas)
        parts = xp.astype(auxiliary[:, streams:], self.place.complex)
        parts = xp.reshape(parts, (count, 2, -1, antennas, antennas))
        filters = parts[:, 0, ...] + 1j * parts[:, 1, ...]
        shrink = 1 / xp.sqrt(at_least(energy(filters), TINY))[..., None]
        return contiguous(auxiliary[:, :streams]), filters * shrink, shrink

    def _behind(self, filters: Array, rows: Array) -> Array:
        return self.place.xp.reshape(filters @ self._by_user(rows), rows.shape)

    def start(self, draws: Array, *, plain: bool) -> Array:
        xp, auxiliary = self.place.xp, self._inner.start(draws, plain=plain)
        filters = self._by_user(
            self.place.zeros((*auxiliary.shape, self._antennas), auxiliary.dtype)
        )
        return self._joined(
            auxiliary,
            filters + self.place.eye(self._antennas, auxiliary.dtype),
            xp.zeros_like(filters),
        )

    def _with_streams(self, auxiliary: Array, of_streams: Array) -> Array:
        return self.place.xp.concat([of_streams, auxiliary[:, of_streams.shape[1] :]], axis=1)

    def _of_streams(self, auxiliary: Array) -> Array:
        return auxiliary[:, : auxiliary.shape[1] // (1 + 2 * self._antennas)]

    def among(self, reached: Callable[[], Array], auxiliary: Array) -> Array:
        return self._with_streams(
            auxiliary, self._inner.among(reached, self._of_streams(auxiliary))
        )

    def other_starts(self, auxiliary: Array) -> list[Array]:
        starts = self._inner.other_starts(self._of_streams(auxiliary))
        return [self._with_streams(auxiliary, start) for start in starts]

    def adapted(self, channel: Callable[[], Array], auxiliary: Array) -> Array:
        """The filters that are best for each user alone: its channel's left singular vectors."""
        xp, rows = self.place.xp, self._by_user(channel())
        filters = adjoint(eigh(rows @ adjoint(rows))[1])
        real, imag = (xp.astype(x, auxiliary.dtype) for x in (xp.real(filters), xp.imag(filters)))
        return self._joined(self._parts(auxiliary)[0], real, imag)

    def serves_poorly(self, channel: Array, auxiliary: Array) -> Array:
        of_streams, filters, _ = self._parts(auxiliary)
        return self._inner.serves_poorly(self._behind(filters, channel), of_streams)

    def escapes(self, channel: Array, auxiliary: Array) -> list[tuple[Array, Array]]:
        of_streams, filters, _ = self._parts(auxiliary)
        jumps = self._inner.escapes(self._behind(filters, channel), of_streams)
        return [(self._with_streams(auxiliary, x), cost) for x, cost in jumps]

    def value(self, channel: Array, auxiliary: Array) -> Array:
        of_streams, filters, _ = self._parts(auxiliary)
        return self._inner.value(self._behind(filters, channel), of_streams)

    def values_after(self, channel: Array, auxiliary: Array, changes: Changes) -> Array:
        of_streams, filters, _ = self._parts(auxiliary)
        left = self._behind(filters, changes.left[:, : channel.shape[1], :])
        channel, changes = self._behind(filters, channel), changes._replace(left=left)
        return self._inner.values_after(channel, of_streams, changes)

    def slope(self, channel: Array, auxiliary: Array) -> Slope:
        xp, (of_streams, filters, shrink) = self.place.xp, self._parts(auxiliary)
        slope = self._inner.slope(self._behind(filters, channel), of_streams)
        pull = self._by_user(slope.channel) @ adjoint(self._by_user(channel))
        along_sphere = pull - inner(filters, pull)[..., None] * filters
        pull = along_sphere * (2 * shrink)
        # Turning a filter by a radian costs about as much as two nepers of its stream's power.
        curvature = self._by_user(2 * slope.auxiliary_curvature[..., None]) * shrink**2
        curvature = xp.broadcast_to(curvature, pull.shape)
        return slope._replace(
            channel=self._behind(adjoint(filters), slope.channel),
            auxiliary=self._joined(slope.auxiliary, xp.real(pull), xp.imag(pull)),
            auxiliary_curvature=self._joined(slope.auxiliary_curvature, curvature, curvature),
        )

    def precoder(self, channel: Array, auxiliary: Array) -> Array:
        """The beams carry no gradient.

        They are optimal, so their change adds nothing to that of the objective. An idle stream's
        filter may hear nothing, and its beam then turns without bound as the channel changes.
        """
        of_streams, filters, _ = self._parts(auxiliary)
        beams = self._inner.precoder(self._behind(filters, untracked(channel)), of_streams)
        return self._inner.finished(channel, of_streams, beams)
