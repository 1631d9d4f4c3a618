"""The channel after a few loads change, without a new solve.

With the waves at the loads `L = a (I − Υ S)⁻¹` and `R = b (I − Υ S)⁻¹`, and `T = S (I − Υ S)⁻¹`,
changing the loads of the ports J by Δ adds `L_J N R_Jᵀ` to H, where `N = (I − Δ T_JJ)⁻¹ Δ`.
L, R and T change alike. Without coupling T is 0, and L and R stay as they are.

That is exact, but T takes O(L³) to form. For a rough value, the diagonal of S stands in for it.
"""

from typing import NamedTuple

from ris_xp.arrays.linalg import (
    along,
    contiguous,
    diagonal,
    entries_at,
    plus_identity,
    solve,
    take_rows,
)
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.surfaces.cascade import Cascade


def _at_ports(waves: Array, ports: Array) -> Array:
    """The waves at P sets of ports, as (Q, T, P, 1, K + r, n)."""
    xp = namespace(ports)
    found = along(waves, xp.reshape(ports, (ports.shape[0], 1, 1, -1)), 3)
    found = xp.moveaxis(xp.reshape(found, (*found.shape[:3], *ports.shape[1:])), 3, 2)
    return found[:, :, :, None, ...]


@Primitive
def uncoupled_after(channel: Array, waves: Array, ports: Array, changes: Array) -> Array:
    """`Moves.tried` where there is no feedback."""
    users, waves = channel.shape[2], _at_ports(waves, ports)
    added = (waves[..., :users, :] * changes[..., None, :]) @ waves[..., users:, :].mT
    return channel[:, :, None, None, ...] + added


class Moves(NamedTuple):
    """The waves from which a change of loads can be valued.

    Each of Q settings serves T channels, such as the tones of a band. T′ is 1 where the loads are
    the same in all of them.
    """

    channel: Array  # (Q, T, K, r)
    waves: Array  # (Q, T, K + r, L): L above R
    feedback: Array | None  # (Q, T′, L, L)
    echoes: Array | None = None  # (L,): the diagonal of S, if it stands in for the feedback

    @staticmethod
    def at(cascade: Cascade, loads: Array) -> "Moves":
        """For loads (Q, T′, L)."""
        xp, (count, _, size), users = namespace(loads), loads.shape, cascade.a.shape[1]
        channels_per_setting, feedback = cascade.a.shape[0] // count, None
        waves = xp.reshape(
            xp.concat([cascade.a, cascade.b], axis=1), (count, channels_per_setting, -1, size)
        )
        columns, loads = waves[:, :, users:, :].mT, loads[:, :, None, :]
        if (coupling := cascade.network.coupling) is not None:
            flat = xp.reshape(loads, (-1, size))
            rows = xp.broadcast_to(coupling.s_aa.matrix(), (flat.shape[0], size, size))
            feedback = xp.reshape(coupling.solve_dense(flat, rows), (count, -1, size, size))
            waves = waves + (waves * loads) @ feedback
        direct = xp.reshape(cascade.d, (count, channels_per_setting, users, -1))
        return Moves((waves[:, :, :users, :] * loads) @ columns + direct, waves, feedback)

    def take(self, samples: Array) -> "Moves":
        feedback = None if self.feedback is None else take_rows(self.feedback, samples)
        channel = take_rows(self.channel, samples)
        return Moves(channel, take_rows(self.waves, samples), feedback, self.echoes)

    def factors(self, changes: Array) -> Array:
        """N of each single port, for changes (Q, T′, O, L) that are made one at a time."""
        if self.echoes is not None:
            return changes / (1 - changes * self.echoes)
        if self.feedback is None:
            return changes
        return changes / (1 - changes * diagonal(self.feedback)[:, :, None, :])

    def _mixed(self, ports: Array, changes: Array, waves: Array) -> Array:
        """`waves N` for the sets of `tried`, as (Q, T, P, O, rows, n)."""
        assert self.feedback is not None
        place, (count, tables, size, _) = Place.of(changes), self.feedback.shape
        xp, (_, sets, width) = place.xp, ports.shape
        pairs = xp.reshape(ports[..., None] * size + ports[..., None, :], (count, 1, -1))
        block = along(xp.reshape(self.feedback, (count, tables, -1)), pairs, 2)
        block = xp.reshape(block, (count, tables, sets, 1, width, width))
        right = changes[..., None] * place.eye(width, changes.dtype)
        return waves @ solve(plus_identity(-changes[..., None] * block), right)

    def tried(self, place: Place, ports: Array, changes: Array) -> Array:
        """(Q, T, P, O, K, r) channels after changes (Q, T′, P, O, n) of P port sets (Q, P, n)."""
        if self.echoes is not None:
            echoes = entries_at(self.echoes, ports)[:, None, :, None, :]
            changes = changes / (1 - changes * echoes)
        if self.feedback is None:
            return uncoupled_after(place, self.channel, self.waves, contiguous(ports), changes)
        users, waves = self.channel.shape[2], _at_ports(self.waves, ports)
        added = self._mixed(ports, changes, waves[..., :users, :]) @ waves[..., users:, :].mT
        return self.channel[:, :, None, None, ...] + added

    def moved(self, ports: Array, changes: Array, channel: Array) -> "Moves":
        """After the changes (Q, T′, n) of the ports (Q, n), which lead to `channel`."""
        if self.feedback is None:
            return self._replace(channel=channel)
        sets, changes = ports[:, None, :], changes[:, :, None, None, :]
        mixed = self._mixed(sets, changes, _at_ports(self.waves, sets))[:, :, 0, 0, ...]
        rows = along(self.feedback, ports[:, None, :, None], 2)
        feedback = (
            self._mixed(sets, changes, rows.mT[:, :, None, None, ...])[:, :, 0, 0, ...] @ rows
        )
        feedback += self.feedback
        return Moves(channel, self.waves + mixed @ rows, feedback)
