"""The reflective surface of (5) has matrices that the 2-D DFT diagonalises, as in (20).

Each matrix is therefore given by its spectrum σ, which has one entry for each mode of the DFT.
"""

from typing import Any

from ris_xp.arrays.costs import suits_kernel
from ris_xp.arrays.linalg import abs2, largest, rounding_tolerance, unit
from ris_xp.arrays.place import Array, Place, as_complex, common_place, namespace, on_device
from ris_xp.channels.steering import Grid, grid_for
from ris_xp.errors import InputError
from ris_xp.surfaces.base import Surface, checked_loss
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.operators import Circulant, mirrored
from ris_xp.surfaces.ports import Coupling


def residual_modes(sigma_aa: Array, sigma_ab: Array) -> Array:
    """Return the σ_bb that makes the network lossless."""
    return -namespace(sigma_aa).conj(sigma_aa) * unit(sigma_ab) ** 2


def _strength(sigma_aa: Array) -> tuple[float, float]:
    """Return the largest and the RMS |σ_aa|. Reading them waits for the device."""
    return largest(sigma_aa), float(namespace(sigma_aa).mean(abs2(sigma_aa))) ** 0.5


def reflective_network(
    sigma_aa: Array,
    sigma_ab: Array,
    grid: Grid,
    residual: bool,
    place: Place,
    dtype: Any,
    strength: tuple[float, float] | None = None,
) -> Network:
    """Build the static part from its spectra, without checking them.

    `strength` is the largest and the RMS |σ_aa|. Giving it saves a wait for the device.
    """
    norm, rms = strength or _strength(sigma_aa)
    sigma_aa = place.put(sigma_aa, dtype)
    sigma_ab = place.put(sigma_ab, dtype)
    s_ab = Circulant(sigma_ab, grid)
    if norm == 0:
        return Network(s_in=s_ab, s_out=s_ab)
    s_bb = Circulant(residual_modes(sigma_aa, sigma_ab), grid) if residual else None
    coupling = Coupling(Circulant(sigma_aa, grid), norm, rms, place.compiled_if(suits_kernel(grid)))
    return Network(s_in=s_ab, s_out=s_ab, coupling=coupling, s_bb=s_bb)


class ReflectiveSurface(Surface):
    """`Φ = S_abᵀ (Υ⁻¹ − S_aa)⁻¹ S_ab + S_bb`, with each `S = U diag(σ) Uᴴ`.

    Args:
        sigma_aa: (M,) coupling of each DFT mode. Mode (p, q) is entry `p * cols + q`, and must
            equal mode (−p mod rows, −q mod cols).
        sigma_ab: (M,) pattern of each mode, paired alike, with `|σ_aa|² + |σ_ab|² = 1`.
        grid: (rows, cols), square by default.
        residual: Keep the residual scattering S_bb, which makes Φ unitary. Without it, as in the
            paper, the surface may amplify.
        network_loss_db: The loss of each pass between the space and a load.
    """

    _vectors = ("sigma_aa", "sigma_ab")

    @on_device
    def __init__(
        self,
        sigma_aa: Array,
        sigma_ab: Array,
        grid: Grid | None = None,
        residual: bool = True,
        network_loss_db: float = 0.0,
    ) -> None:
        self.network_loss_db = checked_loss("network_loss_db", network_loss_db)
        self.sigma_aa: Array = as_complex("sigma_aa", sigma_aa)
        self.sigma_ab: Array = as_complex("sigma_ab", sigma_ab)
        self._place = common_place(sigma_aa=self.sigma_aa, sigma_ab=self.sigma_ab)
        shape_aa = tuple(self.sigma_aa.shape)
        shape_ab = tuple(self.sigma_ab.shape)
        if len(shape_aa) != 1 or shape_aa != shape_ab or shape_aa == (0,):
            raise InputError(
                f"sigma_aa has shape {shape_aa} and sigma_ab {shape_ab}; expected (M,) for both."
            )
        self.elements = int(shape_aa[0])
        self.grid = grid_for(self.elements, grid)
        self.residual = bool(residual)
        self._passive = self.residual  # Without the residual scattering the surface may amplify.
        self._strength = _strength(self.sigma_aa)
        self._norm, _ = self._strength
        self._check_physics()

    def _check_physics(self) -> None:
        """Require the spectra to be lossless and reciprocal."""
        tolerance = max(rounding_tolerance(self.sigma_aa), rounding_tolerance(self.sigma_ab))
        error = largest(abs2(self.sigma_aa) + abs2(self.sigma_ab) - 1)
        if error > tolerance:
            raise InputError(
                f"|sigma_aa|² + |sigma_ab|² differs from 1 by {error:.3g}; expected 1 in every "
                "mode, as losslessness needs. Divide both by the root of that sum."
            )
        for name, sigma in (("sigma_aa", self.sigma_aa), ("sigma_ab", self.sigma_ab)):
            error = largest(sigma - mirrored(sigma, self.grid))
            if error > tolerance:
                raise InputError(
                    f"{name} differs by {error:.3g} between modes (p, q) and (−p, −q) of the grid "
                    f"{self.grid}; expected them equal, as reciprocity needs. Average each pair."
                )

    def _matrices(self) -> dict[str, Array]:
        sigma_bb = residual_modes(self.sigma_aa, self.sigma_ab) * float(self.residual)
        modes = {"s_aa": self.sigma_aa, "s_ab": self.sigma_ab, "s_bb": sigma_bb}
        return {name: Circulant(sigma, self.grid).matrix() for name, sigma in modes.items()}

    def _lossless(self, place: Place, dtype: Any) -> Network:
        return reflective_network(
            self.sigma_aa, self.sigma_ab, self.grid, self.residual, place, dtype, self._strength
        )

    def _arguments(self) -> dict[str, Any]:
        names = ("sigma_aa", "sigma_ab", "grid", "residual", "network_loss_db")
        return {name: getattr(self, name) for name in names}
