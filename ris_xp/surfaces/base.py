"""Every surface derives from `Surface`, and checks its arguments with the functions here.

A surface has M elements, which face the space, and L ports. Each port ends in a tunable cell, whose
reflection or transmission coefficient is called its load. The static part is the fixed network
between the elements and the ports. Φ is the M×M response of the whole surface.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

from ris_xp.arrays.linalg import adjoint, largest, plus_identity, rounding_tolerance
from ris_xp.arrays.place import Array, HostArray, Place, as_complex, on_device
from ris_xp.channels.samples import Channels, need_hops
from ris_xp.errors import InputError, check_count, check_number, check_type
from ris_xp.surfaces.fingerprint import fingerprint_of, is_same
from ris_xp.surfaces.network import Network

# A wave from port to port meets the network's loss twice, and one that bypasses the ports never.
# In every other matrix it meets the loss once.
_LOSSY_PASSES = {"s_aa": 2, "s_bb": 0}


class Surface(ABC):
    """The static part of a surface. It is checked when it is built, and never changes."""

    elements: int
    """The number of elements, M."""

    network_loss_db: float = 0.0
    """The loss of each pass between the space and a load, in or out."""

    _place: Place
    _passive: bool = True
    """Whether ‖Φ‖₂ ≤ 1 at all passive loads by construction."""
    _norm: float = 0.0
    """‖S_aa‖₂ before the network's loss."""
    _transmits: ClassVar[bool] = False
    """Whether waves leave on the far side, so that its matrices are `s_in` and `s_out`."""
    _vectors: ClassVar[tuple[str, ...]] = ()
    """The arguments that have one axis. A MAT file holds each of them as a matrix."""
    _takes_cascades: ClassVar[bool] = False
    """Whether Φ is the diagonal of the loads, so that the cascade of the hops is all it needs."""

    @property
    def ports(self) -> int:
        """L, the number of tunable cells."""
        return self.elements

    @on_device
    def matrices(self) -> dict[str, Array]:
        """Return the dense matrices of the static part, with the network's loss.

        A transmissive surface has `s_in` and `s_out`, and a reflective one `s_aa`, `s_ab` and
        `s_bb`. `s_in` and `s_ab` are (L, M), and `s_out` is (M, L).
        """
        amplitude = amplitude_of(self.network_loss_db)
        return {
            name: matrix * amplitude ** _LOSSY_PASSES.get(name, 1)
            for name, matrix in self._matrices().items()
        }

    @abstractmethod
    def _matrices(self) -> dict[str, Array]:
        """Return the dense matrices before the network's loss."""

    @abstractmethod
    def _lossless(self, place: Place, dtype: Any) -> Network:
        """Return the static part before the network's loss, on this device and in this type."""

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Return what the constructor needs to build this surface again. Files store it.

        An argument is read back as an array, unless the constructor annotates it as an `int`, a
        `bool`, a `float` or a `Grid`.
        """

    def _as_built_in(self) -> "Surface":
        """Return the same static part as one of the kinds that the package offers.

        A new kind overrides this to be saved as Touchstone, and to take fabrication errors. Both
        keep only the matrices, and so lose whatever structure the kind has.
        """
        return self

    @cached_property
    def _fingerprint(self) -> HostArray:
        """A few numbers that tell this surface from others."""
        host = Place.host()
        return fingerprint_of(network_of(self, host, host.complex), self.elements, self.ports)

    def __repr__(self) -> str:
        ports = f", {self.ports} ports" if self.ports < self.elements else ""
        loss = f", {self.network_loss_db:g} dB a pass" if self.network_loss_db > 0 else ""
        return f"{type(self).__name__}({self.elements} elements{ports}{loss}, {self._place})"


def network_of(surface: Surface, place: Place, dtype: Any) -> Network:
    """Return the static part with its loss, on this device and in this type."""
    return surface._lossless(place, dtype).attenuated(amplitude_of(surface.network_loss_db))


def is_coupled(surface: Surface) -> bool:
    """Tell whether a wave that leaves a load can return to the loads, so that S_aa is not 0."""
    return surface._norm > 0


def check_surface(surface: Surface) -> None:
    check_type("surface", surface, Surface, "a surface such as ConventionalSurface(64)")


def check_holds_for(surface: Surface, channels: Channels) -> None:
    """Refuse channels that hold only for another surface, as a cascade or an estimate may."""
    if channels._surface_fingerprint is None:
        if not surface._takes_cascades:
            need_hops(channels, f"A {type(surface).__name__}")
    elif not is_same(channels._surface_fingerprint, surface._fingerprint):
        raise InputError(
            "These channels are an estimate, which holds only for the surface through which it "
            f"was measured, and this {type(surface).__name__} is another. Give that surface, or "
            "sound and estimate through this one."
        )


def check_ports(ports: int, elements: int) -> None:
    check_count("ports", ports)
    if ports > elements:
        raise InputError(f"ports is {ports}; expected at most the {elements} elements.")


def checked_loss(name: str, loss_db: float) -> float:
    check_number(name, loss_db)
    if not 0 <= loss_db <= 100:
        raise InputError(
            f"{name} is {loss_db!r}; expected a loss from 0 to 100 dB, without a sign."
        )
    return float(loss_db)


def amplitude_of(loss_db: float) -> float:
    """Convert a loss in dB to the factor by which it scales an amplitude."""
    return float(10 ** (-loss_db / 20))


def check_pattern(name: str, rows: Array) -> None:
    """Require (L, M) orthonormal rows. `rows` is the pattern, or the transpose of `s_out`."""
    error = largest(plus_identity(-rows @ adjoint(rows)))
    if error > rounding_tolerance(rows):
        fault = "is not unitary" if rows.shape[0] == rows.shape[1] else "has ports that overlap"
        raise InputError(
            f"{name} {fault}: S Sᴴ differs from I by {error:.3g}; expected 0, as a pattern "
            "without loss or gain needs. U Vᴴ of its SVD is the nearest such matrix."
        )


def wide_matrix(name: str, value: object) -> Array:
    """Convert a user's value to a complex (L, M) matrix, and require L ≤ M."""
    matrix = as_complex(name, value)
    if matrix.ndim != 2 or not 0 < matrix.shape[0] <= matrix.shape[1]:
        raise InputError(
            f"{name} has shape {tuple(matrix.shape)}; expected (L, M), with at most as many "
            "ports L as elements M."
        )
    return matrix


def square_matrix(name: str, value: object, size: int | None = None) -> Array:
    """Convert a user's value to a complex square matrix, and require its size if one is given."""
    matrix = as_complex(name, value)
    shape = tuple(matrix.shape)
    is_square = len(shape) == 2 and shape[0] == shape[1] and shape[0] > 0
    if not is_square or size not in (None, shape[0]):
        raise InputError(f"{name} has shape {shape}; expected ({size or 'M'}, {size or 'M'}).")
    return matrix
