"""A frame joins one tone's prior to a surface and its settings, in the coordinates that matter.

Directions that are too weak for the pilots to show are left out, since time grows with the cube of
their number.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ris_xp.arrays.linalg import adjoint, diagonal
from ris_xp.arrays.place import Array, HostArray, Place, to_host
from ris_xp.pilots.alternation import Clusters, Fit, Model
from ris_xp.pilots.prior import NEGLIGIBLE, TonePrior, count_holding
from ris_xp.pilots.responses import responses_of, scattered
from ris_xp.surfaces.network import Network

MOST_LEFT_OUT = 1e-3
"""Each basis leaves out at most this share of the power, however noisy the pilots are."""

_BELOW_NOISE = 0.02  # Otherwise what it leaves out is about this share of the noise.
_VISIBLE = 1e-6  # Times the power of the direction that the settings light best.


@dataclass(frozen=True)
class Frame:
    """The bases of one tone on the host. A user has r coordinates, which give both of its links."""

    network: Network
    place: Place
    loads: HostArray  # (T, L)
    antennas: HostArray  # (N, n)
    antenna_powers: HostArray  # (n,)
    spread: HostArray  # (M, s)
    modes: HostArray  # (m, s, n)
    mean: HostArray  # (M, n)
    user_columns: HostArray  # (M, r)
    direct_columns: HostArray  # (N, r)
    centre: HostArray  # (r,)
    variances: HostArray  # (r,) Zero leaves a coordinate's scale to the pilots.
    shares: HostArray  # These four are a `Mixture`, which may have no clusters.
    centres: HostArray
    factors: HostArray
    cluster_variances: HostArray

    def put(self, array: HostArray) -> Array:
        """Move a real or complex array to the frame's place."""
        place = self.place
        return place.put(array, place.complex if np.iscomplexobj(array) else place.real)

    @property
    def at_surface(self) -> HostArray:
        """Tell which of a user's coordinates belong to its link with the surface."""
        return np.asarray(self.user_columns.any(axis=0))

    @cached_property
    def station_columns(self) -> HostArray:
        """The unknown rows of Z multiply the spread, and the known ones the mean."""
        if self.mean.any() or self.direct_columns.any():
            return np.hstack([self.spread, self.mean])
        return self.spread

    @cached_property
    def model(self) -> Model:
        unknown = self.spread.shape[1]
        width = self.station_columns.shape[1]
        bypass = np.zeros((len(self.centre), width), complex)
        if width > unknown:
            bypass[:, unknown:] = self.direct_columns.conj().T @ self.antennas
        parts = (self.loads, self.user_columns, self.station_columns, bypass)
        clusters = None
        if len(self.shares):
            factor_rows = np.ascontiguousarray(self.factors.mT)
            clusters = Clusters(*map(self.put, (np.log(self.shares), self.centres, factor_rows)))
        spread_power = np.sum(abs(self.spread) ** 2) * np.sum(self.antenna_powers)
        return Model(
            responses=responses_of(self.network, *map(self.put, parts)),
            unknown=unknown,
            width=width,
            antenna_powers=self.put(self.antenna_powers),
            modes=self.put(self.modes) if len(self.modes) else None,
            is_anchored=bool(np.sum(abs(self.mean) ** 2) >= spread_power),
            centre=self.put(self.centre[:, None]),
            clusters=clusters,
        )

    @cached_property
    def gains(self) -> HostArray:
        """The power (r,) that a unit of variance at the surface gives to an entry of the pilots."""
        moments = np.ones(self.model.width, complex)
        moments[: self.model.unknown] = np.sum(self.antenna_powers)
        gram = self.model.responses.users_gram(self.put(np.diag(moments)[None]))
        entries = len(self.loads) * len(self.antenna_powers)
        return np.asarray(to_host(diagonal(gram)).real[0] * self.at_surface / entries)

    @property
    def white_variances(self) -> HostArray:
        """Equal variances (r,) at the surface, which give an entry of the pilots the power 1."""
        total = np.sum(self.gains)
        return np.asarray(self.at_surface * (1 / total if total > 0 else 0.0))

    def links(self, fit: Fit) -> tuple[Array, Array, Array]:
        """Turn coordinates into `bs_ris`, `ris_user` and `direct`."""
        station = fit.station @ adjoint(self.put(self.antennas))
        return (
            self.put(self.station_columns) @ station,
            self.put(self.user_columns) @ fit.users,
            self.put(self.direct_columns) @ fit.users,
        )

    def extended(self, user_columns: HostArray, direct_columns: HostArray) -> "Frame":
        """Give the users further coordinates, of which the site says nothing."""
        added = (0, user_columns.shape[1])
        return replace(
            self,
            user_columns=np.hstack([self.user_columns, user_columns]),
            direct_columns=np.hstack([self.direct_columns, direct_columns]),
            centre=np.pad(self.centre, added),
            variances=np.pad(self.variances, added),
            centres=np.pad(self.centres, ((0, 0), added)),
            factors=np.pad(self.factors, ((0, 0), added, (0, 0))),
            cluster_variances=np.pad(self.cluster_variances, added),
        )

    def widened(self) -> "Frame":
        """Add every other direction of a user that these settings can see.

        Of what the site says about its users, only the power in each direction is kept.
        """
        basis = self.user_columns[:, self.at_surface]
        lit = self.station_columns[:, self.station_columns.any(axis=0)]
        if len(self.loads) * lit.shape[1] >= len(basis):
            others = scipy.linalg.null_space(basis.conj().T)
        else:
            waves = to_host(scattered(self.network, self.put(self.loads), self.put(lit)))
            waves = waves.reshape(-1, len(basis)).T
            outside = waves - basis @ (basis.conj().T @ waves)
            directions, values, _ = np.linalg.svd(outside, full_matrices=False)
            others = directions[:, values**2 > _VISIBLE * np.sum(abs(waves) ** 2, axis=0).max()]
        broad = replace(
            self,
            centre=np.zeros_like(self.centre),
            variances=self.variances + abs(self.centre) ** 2,
            shares=np.zeros(0),
        )
        return broad.extended(others, np.zeros((len(self.antennas), others.shape[1])))


def _strong(powers: HostArray, left_out: float) -> HostArray:
    """Give the places of the strongest entries, which hold all but this share of the sum."""
    order = np.argsort(-powers, kind="stable")
    return np.sort(order[: count_holding(powers[order], 1 - left_out)])


def frame_of(
    prior: TonePrior, network: Network, place: Place, loads: HostArray, noise: float, direct: bool
) -> Frame:
    """Keep as much of the prior as pilots with this noise can show."""
    elements, antennas = prior.mean.shape
    rank = prior.user_basis.shape[1]
    user_powers = prior.variances[:rank] + abs(prior.centre[:rank]) ** 2
    spread_powers = np.sum(abs(prior.spread) ** 2, axis=0)
    mean = prior.mean @ prior.antennas
    by_antenna = np.sum(abs(mean) ** 2, axis=0) + np.sum(spread_powers) * prior.antenna_powers
    # This is the power of an entry of the pilots under random phases. It is 0 without a site.
    signal = np.sum(user_powers) * np.sum(by_antenna) / (elements * antennas)
    left_out = NEGLIGIBLE
    users = np.arange(rank)
    if signal > 0:
        left_out = min(max(_BELOW_NOISE * noise / signal, NEGLIGIBLE), MOST_LEFT_OUT)
        users = _strong(user_powers, left_out)
    rows = _strong(spread_powers, left_out)
    directions = np.arange(antennas) if direct else _strong(by_antenna, left_out)
    if direct:
        users = np.concatenate([users, np.arange(rank, len(prior.centre))])
    frame = Frame(
        network=network,
        place=place,
        loads=loads,
        antennas=prior.antennas[:, directions],
        antenna_powers=prior.antenna_powers[directions],
        spread=prior.spread[:, rows],
        modes=prior.modes[:, rows][:, :, directions],
        mean=mean[:, directions],
        user_columns=np.pad(prior.user_basis, ((0, 0), (0, len(prior.centre) - rank)))[:, users],
        direct_columns=np.pad(prior.direct_basis, ((0, 0), (rank, 0)))[:, users],
        centre=prior.centre[users],
        variances=prior.variances[users],
        shares=prior.shares,
        centres=prior.centres[:, users],
        factors=prior.factors[:, users],
        cluster_variances=prior.cluster_variances[users],
    )
    if direct and not prior.direct_basis.size:
        return frame.extended(np.zeros((elements, antennas)), np.eye(antennas))
    return frame
