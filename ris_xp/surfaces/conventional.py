"""The conventional surface is the one of most of the literature: each element has its own load."""

from typing import Any

from ris_xp.arrays.place import Array, Place
from ris_xp.errors import check_count
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.network import Network


class ConventionalSurface(Surface):
    """`Φ = Υ`: no coupling, and patterns that mix nothing."""

    _takes_cascades = True

    def __init__(self, elements: int) -> None:
        check_count("elements", elements)
        self.elements = int(elements)
        self._place = Place.host()

    def _matrices(self) -> dict[str, Array]:
        eye = self._place.eye(self.elements, self._place.complex)
        return {"s_aa": 0 * eye, "s_ab": eye, "s_bb": 0 * eye}

    def _lossless(self, place: Place, dtype: Any) -> Network:
        return Network()

    def _arguments(self) -> dict[str, Any]:
        return {"elements": self.elements}
