"""The search works on reduced channels, which are scaled by the SNR and have fewer antennas.

Only `H Hᴴ` decides the best phases. So the N antennas of the base station can be replaced by the r
directions that its links really span, which are called their row space. It is found from probes,
which are random mixtures of the links' rows.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import TINY, adjoint, at_least, contiguous
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.channels.samples import Channels, Link, streams

_PROBES_AT_ONCE = 12
# A probe adds no direction if less than this share of its energy is new. The share lies above the
# rounding of channels that were stored in single precision.
NEGLIGIBLE = 1e-12


class Reduced(NamedTuple):
    """`H = users Φ stationᵀ + direct` has the Gram matrix `γ H Hᴴ` of the real channel.

    Here γ = P / (K σ²), and K counts all the users' antennas.
    The elements are on the last axis, where FFTs and products are fastest.
    """

    users: Array  # (Q, K, M)
    station: Array  # (Q, r, M)
    direct: Array  # (Q, K, r)


def snr_amplitude(link: Link, rows: int) -> float:
    """Return √γ of `Reduced`, for a channel with so many rows."""
    return math.sqrt(link.power_mw / (rows * link.noise_mw))


@Primitive
def extended(known: Array, probes: Array) -> tuple[Array, Array]:
    """Extend the orthonormal rows `known` (Q, n, N) by a row for each probe, by Gram–Schmidt.

    Returns all the rows, and whether each probe was new. A probe that adds nothing to the span
    gives a row of zeros.
    """
    xp = namespace(known)
    rank = known.shape[1]
    basis = xp.concat([known, probes], axis=1)
    floor = NEGLIGIBLE * energy(probes)
    useful = []
    for index in range(probes.shape[1]):
        earlier = basis[:, : rank + index, :]
        row = probes[:, index : index + 1, :]
        for _ in range(2):  # A second pass removes what cancellation left in the first.
            row = row - xp.conj(xp.conj(row) @ earlier.mT) @ earlier
        size = energy(row)
        new = size > floor[:, index : index + 1]
        scale = xp.where(new, 1 / xp.sqrt(xp.where(new, size, 1.0)), 0.0)
        basis[:, rank + index : rank + index + 1, :] = row * scale[..., None]
        useful.append(new)
    return basis, xp.concat(useful, axis=1)


def _row_space(channels: Channels, place: Place) -> Array | None:
    """Find orthonormal rows (Q, r, N) that span bs_ris and directᴴ. Return None if r would be N.

    Random mixtures of the rows are orthogonalised until fresh ones add nothing. That costs a
    tenth of an eigendecomposition. Samples of lower rank get rows of zeros.
    """
    xp = place.xp
    antennas = channels.antennas
    basis = place.zeros((len(channels), 0, antennas), place.complex)
    mixer = np.random.default_rng(0)  # Any generic mixture spans the same space.

    def with_probes(probes: Array) -> Array:
        """Extend the basis by the probes, up to the last row that is new in any sample."""
        rank = basis.shape[1]
        room = min(probes.shape[1], antennas - basis.shape[1])
        longer, useful = extended(place, basis, contiguous(probes[:, :room, :]))
        added = int(xp.max(xp.where(useful, place.arange(room) + 1, 0)))
        return contiguous(longer[:, : rank + added, :])

    while basis.shape[1] < antennas:
        rank = basis.shape[1]
        mixture = mixer.standard_normal((_PROBES_AT_ONCE, channels.elements))
        basis = with_probes(place.put(mixture, place.complex) @ channels.bs_ris)
        if basis.shape[1] < rank + _PROBES_AT_ONCE:
            break
    if channels.direct is not None and basis.shape[1] < antennas:
        rows = adjoint(channels.direct)
        users = rows.shape[1]
        # Mixtures let a sample's new directions come first, whichever of its users are blocked.
        mixture = place.put(mixer.standard_normal((users, users)), place.complex)
        size = xp.sqrt(energy(rows))[..., None]
        basis = with_probes(mixture @ (rows / xp.where(size > 0, size, 1.0)))
    if basis.shape[1] == 0:  # All links are zero, but no axis may be empty.
        basis = place.zeros((len(channels), 1, antennas), place.complex)
    return None if basis.shape[1] == antennas else basis


def reduce(channels: Channels, link: Link, dtype: Any, place: Place | None = None) -> Reduced:
    """Project onto the row space, since only `H Hᴴ` decides the best phases.

    `channels` must be in the device's widest type. The result is in `dtype`.
    """
    place = place or Place.of(channels.bs_ris)
    xp = place.xp
    gain = snr_amplitude(link, streams(channels))
    station = channels.bs_ris
    basis = _row_space(channels, place)
    if basis is not None:
        station = station @ contiguous(adjoint(basis))
    if channels.direct is None:
        direct = place.zeros((len(channels), streams(channels), station.shape[2]), dtype)
    else:
        direct = gain * adjoint(channels.direct if basis is None else basis @ channels.direct)
    # Giving `station` unit size keeps both factors in range for single precision.
    size = xp.sqrt(energy(xp.reshape(station, (len(channels), 1, 1, -1))))
    users = xp.conj(channels.ris_user) * (gain * size)
    station = station * (1 / at_least(size, TINY))
    return Reduced(
        users=contiguous(place.put(users.mT, dtype)),
        station=contiguous(place.put(station.mT, dtype)),
        direct=contiguous(place.put(direct, dtype)),
    )
