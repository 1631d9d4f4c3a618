"""Gradients of an objective with respect to the static part, kept as thin factors."""

from typing import NamedTuple

from ris_xp.arrays.linalg import grid_fft
from ris_xp.arrays.place import Array, namespace
from ris_xp.channels.reduced import Reduced
from ris_xp.channels.steering import Grid
from ris_xp.surfaces.operators import mirrored


class Sensitivity(NamedTuple):
    """Four (QK, L) or (QK, M) factors. Each gradient, summed over the samples, is `leftᴴ right`:

    ∂f/∂S_in* = left_portsᴴ right_space      ∂f/∂S_out* = left_spaceᴴ right_ports
    ∂f/∂S_aa* = left_portsᴴ right_ports      ∂f/∂S_bb*  = left_spaceᴴ right_space
    """

    left_ports: Array  # L
    left_space: Array  # Hrᴴ
    right_ports: Array  # G Rᴴ
    right_space: Array  # G Hbᴴ

    @staticmethod
    def of(
        gradient: Array, left: Array, right: Array, reduced: Reduced, amplitude: float = 1.0
    ) -> "Sensitivity":
        """From G = ∂f/∂H*, and L and Rᵀ as `Cascade.solved` gives them.

        The gradients are those in the matrices before an attenuation of this `amplitude`.
        """
        xp = namespace(left)
        gradient = xp.astype(gradient, left.dtype, copy=False)
        left, right = left * amplitude, right * amplitude
        rights = (xp.conj(xp.conj(gradient) @ x) for x in (right, reduced.station))
        factors = (left, reduced.users, *rights)
        return Sensitivity(*(xp.reshape(x, (-1, x.shape[-1])) for x in factors))

    def modes(self, grid: Grid) -> tuple[Array, Array, Array]:
        """∂f/∂σ* for σ_aa, σ_ab and σ_bb of a reflective surface: diag(Uᴴ · U) of the above."""
        xp = namespace(self.left_ports)
        left_ports, left_space, right_ports, right_space = (grid_fft(x, grid) for x in self)

        def inner(left: Array, right: Array) -> Array:
            return xp.sum(xp.conj(left) * right, axis=0) / (grid[0] * grid[1])

        # S_ab acts twice, as S_in and, transposed, as S_out. Transposing mirrors the modes.
        sigma_ab = inner(left_ports, right_space) + mirrored(inner(left_space, right_ports), grid)
        return inner(left_ports, right_ports), sigma_ab, inner(left_space, right_space)
