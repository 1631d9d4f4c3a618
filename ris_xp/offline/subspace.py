"""The few dimensions of the aperture that a site's channels use.

They are the strongest eigenvectors of the channels' covariance. Subspace iteration finds them, so
no M×M matrix is formed.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import TINY, adjoint, at_least, contiguous, times_matrix
from ris_xp.arrays.place import Array, HostArray, Place, namespace, to_host
from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import fading
from ris_xp.channels.reduced import reduce
from ris_xp.channels.samples import Channels, Link, each_tone, move, streams

_SPARE = 16  # directions beyond those wanted, which make the iteration converge quickly
_ROUNDS = 3
_FIRST_COUNT = {"station": 16, "users": 96}  # directions that are looked for at first


class Directions(NamedTuple):
    """The strongest directions of one side's channels."""

    columns: Array  # (M, n) orthonormal, the strongest first
    shares: HostArray  # (n,) of the energy, in the columns up to each

    def rank(self, share: float) -> int:
        """Count the columns that hold this share of the energy, or give n if all do not."""
        return min(int(np.searchsorted(self.shares, share)) + 1, len(self.shares))


class Subspaces:
    """A survey of a site's channels, from which their strongest directions are found.

    It has two sides, "station" and "users". Each is a stack of rows x of M entries, which a pattern
    S (L, M) passes to the ports as `x Sᵀ`.

    Each sample's link from the base station has unit energy, and so have its users together, in
    equal parts. So no near user or strong fade decides the subspace.
    """

    def __init__(self, parts: Iterable[Channels], place: Place, seed: int) -> None:
        self._place = place
        self._seed = seed
        self._rows: dict[str, list[Array]] = {"station": [], "users": []}
        xp = place.xp
        for part in parts:
            channels = each_tone(move(part, place))
            users, station, _ = reduce(channels, Link(0, 0), place.complex, place)
            users = users / xp.sqrt(at_least(energy(users) * streams(part), TINY**2))[..., None]
            for side, rows in (("station", station), ("users", users)):
                flat = xp.reshape(rows, (-1, part.elements))
                self._rows[side].append(xp.astype(flat, xp.complex64))

    def _draw(self, *shape: int) -> Any:
        return fading(np.random.default_rng(derive(self._seed, "subspace", *shape)), *shape)

    def _principal(self, count: int, *sides: str) -> tuple[Array, Array]:
        """Find these sides' `count` strongest directions, and return the weakest first.

        The results are their energies (count,), and the directions as columns (M, count).
        """
        place = self._place
        xp = place.xp
        blocks = [block for side in sides for block in self._rows[side]]
        size = blocks[0].shape[1]
        basis = place.put(self._draw(size, min(size, count + _SPARE)), place.complex)

        def covariance_times(columns: Array) -> Array:
            narrow = xp.astype(columns, xp.complex64)
            return place.put(sum(adjoint(x) @ (x @ narrow) for x in blocks), place.complex)

        for _ in range(_ROUNDS):
            basis, _ = xp.linalg.qr(covariance_times(basis))
        energies, vectors = xp.linalg.eigh(adjoint(basis) @ covariance_times(basis))
        return energies[-count:], basis @ vectors[:, -count:]

    def pattern(self, ports: int, *sides: str) -> Array:
        """Find orthonormal rows (L, M) that gather most of these sides' energy.

        A random unitary matrix mixes the directions, so that all ports get a like share.
        """
        mixer, _ = np.linalg.qr(self._draw(ports, ports))
        _, columns = self._principal(ports, *sides)
        return contiguous(self._place.put(mixer, self._place.complex) @ columns.mT)

    def directions(self, side: str, share: float, most: int) -> Directions:
        """Find enough of a side's directions to hold this share of its energy, up to `most`."""
        xp = self._place.xp
        total = sum(float(xp.sum(energy(rows))) for rows in self._rows[side])
        count = min(most, _FIRST_COUNT[side])
        while True:
            energies, columns = self._principal(count, side)
            shares = np.cumsum(to_host(energies)[::-1]) / max(total, TINY)
            if shares[-1] >= share or count == most:
                return Directions(xp.flip(columns, axis=1), shares)
            count = min(most, 3 * count)

    def coordinates(self, side: str, columns: Array) -> Array:
        """Express all the rows of a side in the directions that are these columns."""
        xp = self._place.xp
        narrow = xp.astype(columns, xp.complex64)
        return xp.concat([rows @ narrow for rows in self._rows[side]], axis=0)

    def shares(self, s_in: Array, s_out: Array) -> dict[str, float]:
        """Compute the share of each side's energy that reaches the ports through these patterns."""
        xp = self._place.xp
        found = {}
        for side, columns in (("station", s_in.mT), ("users", s_out)):
            rows = xp.concat(self._rows[side], axis=0)
            passed = times_matrix(rows, xp.astype(columns, xp.complex64))
            found[side] = float(xp.sum(energy(passed)) / at_least(xp.sum(energy(rows)), TINY))
        return found


def completed(rows: Array, count: int) -> Array:
    """Add further orthonormal rows to these (L, M), until there are `count`."""
    if rows.shape[0] >= count:
        return rows
    xp = namespace(rows)
    basis, _ = xp.linalg.qr(rows.mT, mode="complete")
    further = basis.mT[rows.shape[0] : count, :]
    return xp.concat([rows, further], axis=0)
