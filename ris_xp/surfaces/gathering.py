"""A gathering surface reflects, and its network gathers the M elements onto fewer ports."""

from typing import Any

from ris_xp.arrays.place import Array, Place, on_device
from ris_xp.surfaces.base import Surface, check_pattern, checked_loss, wide_matrix
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.transmissive import pattern_network


class GatheringSurface(Surface):
    """`Φ = S_abᵀ Υ S_ab`, with no coupling. What the pattern does not gather is absorbed.

    Args:
        s_ab: (L, M) pattern with orthonormal rows.
        network_loss_db: The loss of each pass through it.
    """

    @on_device
    def __init__(self, s_ab: Array, network_loss_db: float = 0.0) -> None:
        self.network_loss_db = checked_loss("network_loss_db", network_loss_db)
        self.s_ab: Array = wide_matrix("s_ab", s_ab)
        self.elements = int(self.s_ab.shape[1])
        self._place = Place.of(self.s_ab)
        check_pattern("s_ab", self.s_ab)

    @property
    def ports(self) -> int:
        return int(self.s_ab.shape[0])

    def _matrices(self) -> dict[str, Array]:
        s_aa = self._place.zeros((self.ports, self.ports), self.s_ab.dtype)
        s_bb = self._place.zeros((self.elements, self.elements), self.s_ab.dtype)
        return {"s_aa": s_aa, "s_ab": self.s_ab, "s_bb": s_bb}

    def _lossless(self, place: Place, dtype: Any) -> Network:
        return pattern_network(self.s_ab, self.s_ab.mT, place, dtype)

    def _arguments(self) -> dict[str, Any]:
        return {"s_ab": self.s_ab, "network_loss_db": self.network_loss_db}
