"""The transmissive surface of (10) has a pattern on each side of its loads."""

from typing import Any

from ris_xp.arrays.place import Array, Place, as_complex, common_place, on_device
from ris_xp.errors import InputError
from ris_xp.surfaces.base import Surface, check_pattern, checked_loss, wide_matrix
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.operators import Dense


def pattern_network(s_in: Array, s_out: Array, place: Place, dtype: Any) -> Network:
    """Build the static part that has these two dense patterns and no coupling."""
    return Network(s_in=Dense(place.put(s_in, dtype)), s_out=Dense(place.put(s_out, dtype)))


class TransmissiveSurface(Surface):
    """`Φ = S_out Υ S_in`. With L < M ports, what the patterns do not gather is absorbed.

    Args:
        s_in: (L, M) receive pattern with orthonormal rows, the paper's S_βα⁽¹⁾.
        s_out: (M, L) transmit pattern with orthonormal columns, the paper's S_αβ⁽²⁾.
        network_loss_db: The loss of each pattern.
    """

    _transmits = True

    @on_device
    def __init__(self, s_in: Array, s_out: Array, network_loss_db: float = 0.0) -> None:
        self.network_loss_db = checked_loss("network_loss_db", network_loss_db)
        self.s_in: Array = wide_matrix("s_in", s_in)
        self.s_out: Array = as_complex("s_out", s_out)
        self.elements = int(self.s_in.shape[1])
        shape = tuple(self.s_out.shape)
        if shape != (self.elements, self.ports):
            raise InputError(f"s_out has shape {shape}; expected {self.elements, self.ports}.")
        self._place = common_place(**self._matrices())
        check_pattern("s_in", self.s_in)
        check_pattern("s_out", self.s_out.mT)

    @property
    def ports(self) -> int:
        return int(self.s_in.shape[0])

    def _matrices(self) -> dict[str, Array]:
        return {"s_in": self.s_in, "s_out": self.s_out}

    def _lossless(self, place: Place, dtype: Any) -> Network:
        return pattern_network(self.s_in, self.s_out, place, dtype)

    def _arguments(self) -> dict[str, Any]:
        return self._matrices() | {"network_loss_db": self.network_loss_db}
