"""The textbook estimate solves for each port's cascade, as the pilots are linear in the loads.

That holds only without coupling. A port's cascade is the K×N matrix of the paths through it.
"""

import numpy as np

from ris_xp.arrays.linalg import adjoint, contiguous
from ris_xp.arrays.place import Array, HostArray, Place, to_host
from ris_xp.arrays.spectral import eigh
from ris_xp.errors import InputError
from ris_xp.surfaces.network import Network


def _regressors(loads: HostArray, direct: bool) -> HostArray:
    """A direct link acts as one more port, whose load is always 1."""
    return np.hstack([loads, np.ones((len(loads), 1))]) if direct else loads


def check_enough(loads: HostArray, direct: bool) -> None:
    """Require settings (T, L) that tell all the ports and the direct link apart."""
    regressors = _regressors(loads, direct)
    settings, needed = regressors.shape
    purpose = "one for each port" + (" and one for the direct link" if direct else "")
    if settings < needed:
        raise InputError(
            f"Least squares needs at least {needed} settings, {purpose}, but got {settings}. "
            "Sound more of them, or use the method 'mmse'."
        )
    independent = np.linalg.matrix_rank(regressors)
    if independent < needed:
        raise InputError(
            f"Least squares needs {needed} independent settings, {purpose}, but only {independent} "
            f"of these {settings} are. Ports that always share a load cannot be told apart. Use "
            "other settings, or the method 'mmse'."
        )


class LeastSquares:
    """Solves for the links of one tone, on a surface without coupling."""

    def __init__(self, network: Network, place: Place, loads: HostArray, direct: bool) -> None:
        self._network = network
        self._ports = loads.shape[1]
        self._inverse = place.put(np.linalg.pinv(_regressors(loads, direct)), place.complex)
        # These lead from the ports back to the elements, and are None if the two are the same.
        self._to_users = self._way_back(network.transposed(), place)
        self._to_station = self._way_back(network, place)

    def _way_back(self, network: Network, place: Place) -> Array | None:
        if network.s_in is None:
            return None
        pattern = network.s_in(place.eye(self._ports, place.complex)[None, ...])[0, ...]
        return place.put(np.linalg.pinv(to_host(pattern)), place.complex)

    def __call__(self, pilots: Array) -> tuple[Array, Array, Array]:
        """Give `bs_ris`, `ris_user` and `direct` for the pilots (Q, T, K, N)."""
        place = Place.of(pilots)
        xp = place.xp
        count, settings, streams, antennas = pilots.shape
        solved = self._inverse @ xp.reshape(pilots, (count, settings, -1))
        solved = xp.reshape(solved, (count, -1, streams, antennas))
        cascades = solved[:, : self._ports, ...]
        # All users share the base station's link, so a port's cascade has rank one.
        users = eigh(cascades @ adjoint(cascades))[1][..., -1]
        station = (xp.conj(users)[:, :, None, :] @ cascades)[:, :, 0, :]
        if self._to_users is not None:
            users = self._to_users @ users
        if self._to_station is not None:
            station = self._to_station @ station
        direct = place.zeros((count, streams, antennas), pilots.dtype)
        if solved.shape[1] > self._ports:
            direct = solved[:, self._ports, ...]
            if self._network.s_bb is not None:
                direct = direct - self._network.s_bb(contiguous(users.mT)) @ station
        return station, xp.conj(users), adjoint(direct)
