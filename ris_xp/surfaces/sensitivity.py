"""A design needs the gradients of an objective f in the matrices of the static part.

Each gradient is a product of two thin factors. Only the factors are kept, since the product is as
large as the dense matrix.
"""

from typing import NamedTuple

from ris_xp.arrays.linalg import grid_fft
from ris_xp.arrays.place import Array, namespace
from ris_xp.channels.reduced import Reduced
from ris_xp.channels.steering import Grid
from ris_xp.surfaces.operators import mirrored


class Sensitivity(NamedTuple):
    """The four factors from which every gradient is made, with a row for each sample and user.

    A factor at the ports is (QK, L), and one in space is (QK, M). Each gradient, summed over the
    samples, is `leftᴴ right`:

    ∂f/∂S_in* = left_portsᴴ right_space      ∂f/∂S_out* = left_spaceᴴ right_ports
    ∂f/∂S_aa* = left_portsᴴ right_ports      ∂f/∂S_bb*  = left_spaceᴴ right_space
    """

    left_ports: Array  # L = a W
    left_space: Array  # Hrᴴ, where Hr is `ris_user`
    right_ports: Array  # G Rᴴ, where G = ∂f/∂H* and R = W bᵀ
    right_space: Array  # G Hbᴴ, where Hb is `bs_ris`

    @staticmethod
    def of(
        gradient: Array, left: Array, right: Array, reduced: Reduced, amplitude: float = 1.0
    ) -> "Sensitivity":
        """Build the factors from G = ∂f/∂H*, and from L and Rᵀ as `Cascade.solved` gives them.

        The gradients are those in the matrices before an attenuation of this `amplitude`.
        """
        xp = namespace(left)
        gradient = xp.astype(gradient, left.dtype, copy=False)
        left = left * amplitude
        right = right * amplitude
        right_ports = xp.conj(xp.conj(gradient) @ right)
        right_space = xp.conj(xp.conj(gradient) @ reduced.station)

        def stacked(factor: Array) -> Array:
            return xp.reshape(factor, (-1, factor.shape[-1]))

        return Sensitivity(
            left_ports=stacked(left),
            left_space=stacked(reduced.users),
            right_ports=stacked(right_ports),
            right_space=stacked(right_space),
        )

    def modes(self, grid: Grid) -> tuple[Array, Array, Array]:
        """Return ∂f/∂σ* for the spectra σ_aa, σ_ab and σ_bb of a reflective surface.

        Each is the diagonal of `Uᴴ X U`, where X is the matrix's gradient and U the unitary DFT.
        """
        xp = namespace(self.left_ports)
        left_ports = grid_fft(self.left_ports, grid)
        left_space = grid_fft(self.left_space, grid)
        right_ports = grid_fft(self.right_ports, grid)
        right_space = grid_fft(self.right_space, grid)

        def inner(left: Array, right: Array) -> Array:
            return xp.sum(xp.conj(left) * right, axis=0) / (grid[0] * grid[1])

        # S_ab acts twice, as S_in and, transposed, as S_out. Transposing mirrors the modes.
        sigma_ab = inner(left_ports, right_space) + mirrored(inner(left_space, right_ports), grid)
        sigma_aa = inner(left_ports, right_ports)
        sigma_bb = inner(left_space, right_space)
        return sigma_aa, sigma_ab, sigma_bb
