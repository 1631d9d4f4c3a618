"""Channels in the form that the search works on: scaled by the SNR, and with N shrunk."""

import math
from typing import Any, NamedTuple

import numpy as np

from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import TINY, adjoint, at_least, contiguous
from ris_xp.arrays.place import Array, Place
from ris_xp.channels.samples import Channels, Link

_PROBES_AT_ONCE = 12
_NEGLIGIBLE = 1e-12  # Of a probe's energy: above the rounding of channels stored in single.


class Reduced(NamedTuple):
    """`H = users Φ stationᵀ + direct` has the Gram matrix `γ H Hᴴ` of the real channel.

    Here γ = P / (K σ²). The elements are on the last axis, where FFTs and products are fastest.
    """

    users: Array  # (Q, K, M)
    station: Array  # (Q, r, M)
    direct: Array  # (Q, K, r)


def snr_amplitude(link: Link, users: int) -> float:
    """√γ"""
    return math.sqrt(link.power_mw / (users * link.noise_mw))


def _row_space(channels: Channels) -> Array | None:
    """(Q, r, N) orthonormal rows that span bs_ris and directᴴ, or None if that saves nothing.

    Random mixtures of the rows are orthogonalised until fresh ones add nothing. That costs a
    tenth of an eigendecomposition. Samples of lower rank get rows of zeros.
    """
    place = Place.of(channels.bs_ris)
    xp, antennas = place.xp, channels.antennas
    basis = place.zeros((len(channels), antennas, antennas), place.complex)
    mixer = np.random.default_rng(0)  # Any generic mixture spans the same space.

    def extend(rank: int, probes: Array) -> int:
        """Add the probes to the first `rank` rows, and count those up to the last useful one."""
        useful = []
        floor = _NEGLIGIBLE * energy(probes)
        for index in range(min(probes.shape[1], antennas - rank)):
            known, row = basis[:, : rank + index, :], probes[:, index : index + 1, :]
            for _ in range(2):  # A second pass removes what cancellation left in the first.
                row = row - xp.conj(xp.conj(row) @ known.mT) @ known
            size = energy(row)
            new = size > floor[:, index : index + 1]
            scale = xp.where(new, 1 / xp.sqrt(xp.where(new, size, 1.0)), 0.0)
            basis[:, rank + index : rank + index + 1, :] = row * scale[..., None]
            useful.append(xp.any(new))
        position = place.arange(len(useful)) + 1
        return int(xp.max(xp.where(xp.stack(useful), position, 0)))

    rank = 0
    while rank < antennas:
        mixture = mixer.standard_normal((_PROBES_AT_ONCE, channels.elements))
        added = extend(rank, place.put(mixture, place.complex) @ channels.bs_ris)
        rank += added
        if added < _PROBES_AT_ONCE:
            break
    if channels.direct is not None and rank < antennas:
        rank += extend(rank, adjoint(channels.direct))
    return None if rank == antennas else basis[:, : max(rank, 1), :]


def reduce(channels: Channels, link: Link, dtype: Any) -> Reduced:
    """Project onto the row space, since only `H Hᴴ` decides the best phases.

    `channels` must be in the device's widest type. The result is in `dtype`.
    """
    place = Place.of(channels.bs_ris)
    xp = place.xp
    gain = snr_amplitude(link, channels.users)
    station, basis = channels.bs_ris, _row_space(channels)
    if basis is not None:
        station = station @ contiguous(adjoint(basis))
    if channels.direct is None:
        direct = place.zeros((len(channels), channels.users, station.shape[2]), dtype)
    else:
        direct = gain * adjoint(channels.direct if basis is None else basis @ channels.direct)
    # Giving `station` unit size keeps both factors in range for single precision.
    size = xp.sqrt(energy(xp.reshape(station, (len(channels), 1, 1, -1))))
    users = xp.conj(channels.ris_user) * (gain * size)
    station = station * (1 / at_least(size, TINY))
    return Reduced(*(contiguous(place.put(x, dtype)) for x in (users.mT, station.mT, direct)))
