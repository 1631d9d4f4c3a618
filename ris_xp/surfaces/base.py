"""What every surface offers."""

from abc import ABC, abstractmethod
from typing import Any

from ris_xp.arrays.place import Array, Place, as_complex
from ris_xp.errors import InputError
from ris_xp.surfaces.network import Network


class Surface(ABC):
    """The static part of a surface. It is checked when it is built, and never changes."""

    elements: int
    """M"""

    _place: Place
    _unitary: bool = True
    """Whether Φ is unitary at all phases by construction."""

    @abstractmethod
    def matrices(self) -> dict[str, Array]:
        """Dense M×M matrices: `s_in` and `s_out`, or `s_aa`, `s_ab` and `s_bb`."""

    @abstractmethod
    def _network(self, place: Place, dtype: Any) -> Network: ...

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """What the constructor needs to build this surface again. Files store it."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.elements} elements, {self._place})"


def square_matrix(name: str, value: object, size: int | None = None) -> Array:
    matrix = as_complex(name, value)
    shape = tuple(matrix.shape)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0 or size not in (None, shape[0]):
        raise InputError(f"{name} has shape {shape}; expected ({size or 'M'}, {size or 'M'}).")
    return matrix
