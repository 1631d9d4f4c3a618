"""The surface enters an estimate only through each setting's response between two bases.

With the users' coordinates X (Q, r, K) and the base station's Z (Q, S, n), setting t gives the
channel `Xᴴ C_t Z`. The r×S responses C_t count all coupling and scattering, and all samples share
them. The pilots Y have the shape (Q, T, K, n). The two classes hold the responses in two forms.
"""

from typing import Protocol

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.linalg import adjoint, contiguous, times_matrix
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.surfaces.network import Network

_MOST_PAIRED = 2**23  # entries of the table of all products of two responses
_WAVE_ENTRIES = 2**20  # The settings are scattered in batches of this size.


class Responses(Protocol):
    """The sums over the settings that an estimate needs."""

    entries: int
    """About this many array entries are held for each sample."""

    def channels(self, users: Array, station: Array) -> Array:
        """Compute each `Xᴴ C_t Z`."""

    def to_users(self, station: Array, pilots: Array) -> Array:
        """Compute `Σ C_t Z Y_tᴴ`."""

    def to_station(self, users: Array, pilots: Array) -> Array:
        """Compute `Σ C_tᴴ X Y_t`."""

    def users_gram(self, moment: Array) -> Array:
        """Compute `Σ C_t A C_tᴴ` for the station's second moment A (Q, S, S)."""

    def station_gram(self, moment: Array) -> Array:
        """Compute `Σ C_tᴴ A C_t` for the users' second moment A (Q, r, r)."""


class _Dense:
    """Holds every response (T, r, S), which serves any surface."""

    def __init__(self, responses: Array) -> None:
        xp = namespace(responses)
        settings, rank, width = responses.shape
        self._settings = settings
        by_user = contiguous(xp.permute_dims(responses, (1, 0, 2)))
        self._wide = xp.reshape(by_user, (rank, settings * width))
        self._tall = xp.reshape(by_user, (rank * settings, width))
        self._wide_adjoint = contiguous(adjoint(self._wide))
        self._tall_adjoint = contiguous(adjoint(self._tall))
        self._pairs = None
        self.entries = rank * settings * width
        size = rank * width
        if size < settings * (rank + width) and size**2 <= _MOST_PAIRED:
            # With few directions, summing over the settings once makes a Gram matrix one product.
            flat = xp.reshape(responses, (settings, size))
            pairs = xp.reshape(flat.mT @ xp.conj(flat), (rank, width, rank, width))
            self._pairs = xp.reshape(xp.permute_dims(pairs, (1, 3, 0, 2)), (width**2, rank**2))
            self.entries = 0

    def _seen(self, users: Array) -> Array:
        """Stack the `Xᴴ C_t` as (Q, T K, S)."""
        xp = namespace(users)
        count, _, streams = users.shape
        seen = times_matrix(adjoint(users), self._wide)
        seen = xp.reshape(seen, (count, streams, self._settings, -1))
        return xp.reshape(xp.permute_dims(seen, (0, 2, 1, 3)), (count, -1, seen.shape[3]))

    def channels(self, users: Array, station: Array) -> Array:
        shape = (users.shape[0], self._settings, users.shape[2], station.shape[2])
        return namespace(users).reshape(self._seen(users) @ station, shape)

    def to_users(self, station: Array, pilots: Array) -> Array:
        xp = namespace(station)
        count, _, streams, antennas = pilots.shape
        by_user = xp.reshape(xp.permute_dims(pilots, (0, 2, 1, 3)), (count, -1, antennas))
        matched = xp.reshape(by_user @ adjoint(station), (count, streams, -1))
        return adjoint(times_matrix(matched, self._wide_adjoint))

    def to_station(self, users: Array, pilots: Array) -> Array:
        rows = namespace(users).reshape(pilots, (pilots.shape[0], -1, pilots.shape[3]))
        return adjoint(self._seen(users)) @ rows

    def users_gram(self, moment: Array) -> Array:
        xp = namespace(moment)
        count = moment.shape[0]
        rank = self._wide.shape[0]
        if self._pairs is not None:
            return xp.reshape(xp.reshape(moment, (count, -1)) @ self._pairs, (count, rank, rank))
        return times_matrix(xp.reshape(self._tall @ moment, (count, rank, -1)), self._wide_adjoint)

    def station_gram(self, moment: Array) -> Array:
        xp = namespace(moment)
        count = moment.shape[0]
        width = self._tall.shape[1]
        if self._pairs is not None:
            flat = self._pairs @ xp.conj(xp.reshape(moment, (count, -1))).mT
            return xp.reshape(xp.conj(flat).mT, (count, width, width))
        return self._tall_adjoint @ xp.reshape(times_matrix(moment, self._wide), (count, -1, width))


class _Diagonal:
    """Holds `C_t = leftᴴ diag(loads_t) right`. A Gram matrix then costs the same for any T."""

    def __init__(self, left: Array, loads: Array, right: Array) -> None:
        self._left = left  # (P, r)
        self._loads = loads  # (T, P)
        self._right = right  # (P, S)
        self._left_adjoint = contiguous(adjoint(left))
        self._right_adjoint = contiguous(adjoint(right))
        self._overlaps = loads.mT @ namespace(loads).conj(loads)
        self.entries = loads.shape[1] ** 2

    def _at_ports(self, pilots: Array) -> Array:
        """Match the pilots to each port's loads, which gives (Q, P, K, n)."""
        xp = namespace(pilots)
        count, settings, streams, antennas = pilots.shape
        matched = adjoint(self._loads) @ xp.reshape(pilots, (count, settings, -1))
        return xp.reshape(matched, (count, -1, streams, antennas))

    def channels(self, users: Array, station: Array) -> Array:
        xp = namespace(users)
        paths = xp.conj(self._left @ users)[..., None] * (self._right @ station)[:, :, None, :]
        count, ports, streams, antennas = paths.shape
        summed = self._loads @ xp.reshape(paths, (count, ports, -1))
        return xp.reshape(summed, (count, -1, streams, antennas))

    def to_users(self, station: Array, pilots: Array) -> Array:
        matched = namespace(pilots).conj(self._at_ports(pilots))
        return self._left_adjoint @ (matched @ (self._right @ station)[..., None])[..., 0]

    def to_station(self, users: Array, pilots: Array) -> Array:
        matched = (self._left @ users)[:, :, None, :] @ self._at_ports(pilots)
        return self._right_adjoint @ matched[:, :, 0, :]

    def users_gram(self, moment: Array) -> Array:
        at_ports = times_matrix(self._right @ moment, self._right_adjoint)
        return self._left_adjoint @ times_matrix(at_ports * self._overlaps, self._left)

    def station_gram(self, moment: Array) -> Array:
        at_ports = times_matrix(self._left @ moment, self._left_adjoint)
        return self._right_adjoint @ times_matrix(at_ports * self._overlaps.mT, self._right)


def scattered(network: Network, loads: Array, columns: Array, onto: Array | None = None) -> Array:
    """Compute the transpose (T, S, M) of each `Φ_t columns`, times the matrix `onto` if given."""
    xp = namespace(loads)
    settings = loads.shape[0]
    rows = contiguous(columns.mT)
    backwards = network.transposed()
    at_once = max(1, _WAVE_ENTRIES // (rows.shape[0] * rows.shape[1]))
    parts = []
    for first in range(0, settings, at_once):
        some = loads[first : min(first + at_once, settings), :]
        sources = contiguous(xp.broadcast_to(rows, (some.shape[0], *rows.shape)))
        waves = backwards.scatter(some, sources)
        parts.append(waves if onto is None else times_matrix(waves, onto))
    return xp.concat(parts, axis=0)


def responses_of(
    network: Network, loads: Array, users: Array, station: Array, bypass: Array
) -> Responses:
    """Find `C_t = usersᴴ Φ_t station + bypass` for the loads (T, L), in the cheaper form.

    `users` is (M, r), `station` is (M, S), and `bypass` (r, S) carries the direct link.
    """
    place = Place.of(loads)
    xp = place.xp
    settings = loads.shape[0]
    rank, width = bypass.shape
    ports = loads.shape[1] + width
    dense_cost = settings * rank * width * (rank + width)
    diagonal_cost = ports**2 * (rank + width) + ports * (rank**2 + width**2)
    if network.coupling is not None or dense_cost <= diagonal_cost:
        check_size("The response to these settings", (4 * settings, rank, width))
        return _Dense(scattered(network, loads, station, xp.conj(users)).mT + bypass)
    user_rows = contiguous(adjoint(users))[None, ...]
    left = adjoint(network.from_users(user_rows)[0, ...])
    right = network.from_station(contiguous(station.mT)[None, ...])[0, ...].mT
    if network.s_bb is not None:
        bypass = bypass + network.s_bb(user_rows)[0, ...] @ station
    # What bypasses the cells acts as further ports, whose loads are always 1.
    left = xp.concat([left, adjoint(bypass)], axis=0)
    right = xp.concat([right, place.eye(width, right.dtype)], axis=0)
    loads = xp.concat([loads, place.zeros((settings, width), loads.dtype) + 1], axis=1)
    return _Diagonal(left, loads, right)
