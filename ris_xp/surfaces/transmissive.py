"""The transmissive surface of (10)."""

from typing import Any

from ris_xp.arrays.linalg import adjoint, largest, plus_identity, rounding_tolerance
from ris_xp.arrays.place import Array, Place, common_place
from ris_xp.errors import InputError
from ris_xp.surfaces.base import Surface, square_matrix
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.operators import Dense


def transmissive_network(s_in: Array, s_out: Array, place: Place, dtype: Any) -> Network:
    return Network(s_in=Dense(place.put(s_in, dtype)), s_out=Dense(place.put(s_out, dtype)))


class TransmissiveSurface(Surface):
    """`Φ = S_out Υ S_in`.

    Args:
        s_in: (M, M) unitary receive pattern, the paper's S_βα⁽¹⁾.
        s_out: (M, M) unitary transmit pattern, the paper's S_αβ⁽²⁾.
    """

    def __init__(self, s_in: Array, s_out: Array) -> None:
        self.s_in: Array = square_matrix("s_in", s_in)
        self.elements = int(self.s_in.shape[0])
        self.s_out: Array = square_matrix("s_out", s_out, self.elements)
        self._place = common_place(**self.matrices())
        for name, matrix in self.matrices().items():
            error = largest(plus_identity(-matrix @ adjoint(matrix)))
            if error > rounding_tolerance(matrix):
                raise InputError(
                    f"{name} is not unitary: S Sᴴ differs from I by {error:.3g}; expected 0, as a "
                    "lossless pattern needs. U Vᴴ of its SVD is the nearest unitary matrix."
                )

    def matrices(self) -> dict[str, Array]:
        return {"s_in": self.s_in, "s_out": self.s_out}

    def _network(self, place: Place, dtype: Any) -> Network:
        return transmissive_network(self.s_in, self.s_out, place, dtype)

    def _arguments(self) -> dict[str, Any]:
        return self.matrices()
