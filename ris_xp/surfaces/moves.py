"""A move changes the loads of a few ports. This module finds the channel after it, with no new
solve.

Write S for S_aa. The waves at the loads are `L = a (I − Υ S)⁻¹` and `R = b (I − Υ S)⁻¹`, with the a
and b of `Cascade`. The feedback `F = S (I − Υ S)⁻¹` says how much of a wave that leaves one load
arrives at another, after all its bounces.

Changing the loads of the ports J by the diagonal matrix Δ adds `L_J N R_Jᵀ` to H, where `N = (I − Δ
F_JJ)⁻¹ Δ` is the effective change. L, R and F change alike. Without coupling F is 0, and L and R
stay as they are.

That is exact, but the time to form F grows with the cube of the number of ports. For a rough value,
the diagonal of S stands in for it. Its entries are called the ports' echoes.

In the shapes, L is the number of ports, and Q, T and T′ are as in `Moves`. A search tries P sets of
n ports each, and O options for the loads of each set.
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
    """Pick the waves (Q, T, K + r, L) at the sets of ports (Q, P, n).

    The result is (Q, T, P, 1, K + r, n). Its axis of length 1 is for the options.
    """
    xp = namespace(ports)
    count, sets, set_size = ports.shape
    picked = along(waves, xp.reshape(ports, (count, 1, 1, -1)), 3)
    by_set = xp.reshape(picked, (*picked.shape[:3], sets, set_size))
    return xp.moveaxis(by_set, 3, 2)[:, :, :, None, ...]


@Primitive
def uncoupled_after(channel: Array, waves: Array, ports: Array, changes: Array) -> Array:
    """Compute the channels of `Moves.tried` where there is no feedback, so that N is Δ."""
    users = channel.shape[2]
    waves = _at_ports(waves, ports)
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
        """Solve for the waves, the feedback and the channel at the loads (Q, T′, L)."""
        xp = namespace(loads)
        count, _, size = loads.shape
        users = cascade.a.shape[1]
        channels_per_setting = cascade.a.shape[0] // count
        sources = xp.concat([cascade.a, cascade.b], axis=1)
        sources = xp.reshape(sources, (count, channels_per_setting, -1, size))
        from_station = sources[:, :, users:, :].mT
        loads = loads[:, :, None, :]

        waves = sources
        feedback = None
        coupling = cascade.network.coupling
        if coupling is not None:
            flat_loads = xp.reshape(loads, (-1, size))
            # Each row of F is the wave that the same row of S leads to as a source.
            s_aa = xp.broadcast_to(coupling.s_aa.matrix(), (flat_loads.shape[0], size, size))
            feedback = xp.reshape(coupling.solve_dense(flat_loads, s_aa), (count, -1, size, size))
            waves = sources + (sources * loads) @ feedback

        direct = xp.reshape(cascade.d, (count, channels_per_setting, users, -1))
        channel = (waves[:, :, :users, :] * loads) @ from_station + direct
        return Moves(channel, waves, feedback)

    def take(self, samples: Array) -> "Moves":
        feedback = None if self.feedback is None else take_rows(self.feedback, samples)
        channel = take_rows(self.channel, samples)
        return Moves(channel, take_rows(self.waves, samples), feedback, self.echoes)

    def factors(self, changes: Array) -> Array:
        """Return each port's effective change N, for changes (Q, T′, O, L) made one at a time."""
        if self.echoes is not None:
            return changes / (1 - changes * self.echoes)
        if self.feedback is None:
            return changes
        return changes / (1 - changes * diagonal(self.feedback)[:, :, None, :])

    def _times_effective_change(self, ports: Array, changes: Array, waves: Array) -> Array:
        """Multiply waves by the effective change N of each set and option of `tried`.

        The result is (Q, T, P, O, rows, n).
        """
        assert self.feedback is not None
        place = Place.of(changes)
        xp = place.xp
        count, tables, size, _ = self.feedback.shape  # `tables` is T′.
        _, sets, set_size = ports.shape
        # F_JJ is picked from the flattened F, in which entry (i, j) is at i L + j.
        pairs = xp.reshape(ports[..., None] * size + ports[..., None, :], (count, 1, -1))
        block = along(xp.reshape(self.feedback, (count, tables, -1)), pairs, 2)
        block = xp.reshape(block, (count, tables, sets, 1, set_size, set_size))
        delta = changes[..., None] * place.eye(set_size, changes.dtype)
        effective = solve(plus_identity(-changes[..., None] * block), delta)
        return waves @ effective

    def tried(self, place: Place, ports: Array, changes: Array) -> Array:
        """Compute the channel that each option would give, without making any move.

        `ports` is (Q, P, n), the `changes` of their loads are (Q, T′, P, O, n), and the result is
        (Q, T, P, O, K, r).
        """
        if self.echoes is not None:
            echoes = entries_at(self.echoes, ports)[:, None, :, None, :]
            changes = changes / (1 - changes * echoes)
        if self.feedback is None:
            return uncoupled_after(place, self.channel, self.waves, contiguous(ports), changes)
        users = self.channel.shape[2]
        waves = _at_ports(self.waves, ports)
        left = self._times_effective_change(ports, changes, waves[..., :users, :])
        added = left @ waves[..., users:, :].mT
        return self.channel[:, :, None, None, ...] + added

    def moved(self, ports: Array, changes: Array, channel: Array) -> "Moves":
        """Make one move in each setting, and update the waves and the feedback.

        The loads of the `ports` (Q, n) change by `changes` (Q, T′, n). `channel` is what `tried`
        found for that move. Without a feedback matrix only the channel is updated.
        """
        if self.feedback is None:
            return self._replace(channel=channel)
        # The move is a single set with a single option, so P and O are 1.
        sets = ports[:, None, :]
        changes = changes[:, :, None, None, :]
        sent_waves = self._times_effective_change(sets, changes, _at_ports(self.waves, sets))[
            :, :, 0, 0, ...
        ]
        rows = along(self.feedback, ports[:, None, :, None], 2)
        columns = rows.mT[:, :, None, None, ...]  # F is symmetric.
        sent_feedback = self._times_effective_change(sets, changes, columns)[:, :, 0, 0, ...]
        feedback = sent_feedback @ rows
        feedback += self.feedback
        return Moves(channel, self.waves + sent_waves @ rows, feedback)
