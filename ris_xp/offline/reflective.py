"""The design of a reflective surface, by Adam's steps on three angles for each DFT mode.

In each mode the static part is a two-port. σ_aa returns a wave to the cells, σ_ab passes it between
the cells and space, and σ_bb returns it to space. With the tilt t and the phases α and β, these
meet every constraint by construction:

`σ_aa = sin t exp(jα)`, `σ_ab = cos t exp(jβ)` and `σ_bb = −sin t exp(j(2β − α))`.

A mode is open where t is near 0, and closed where t is near π/2.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from ris_xp.arrays.linalg import TINY, at_least, at_most, phasor
from ris_xp.arrays.place import Array, namespace
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.channels.samples import Channels
from ris_xp.offline.open_modes import mode_energy, open_modes
from ris_xp.offline.subspace import Subspaces
from ris_xp.offline.update import State, SurfaceSpec, Update
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.operators import paired
from ris_xp.surfaces.reflective import ReflectiveSurface, reflective_network
from ris_xp.surfaces.sensitivity import Sensitivity

_STEEPEST = math.asin(0.99)  # Costs no rate, and bounds ‖W‖₂ by 100.
_LARGE = 256  # elements. From here a sample says so much that fewer reach the same gain.
_HUGE = 1024  # elements. From here the closed form leaves little for the steps to find.
# Adam's running means of the gradient and of its square keep this much at each step.
_MEAN_DECAY = 0.9
_SQUARE_DECAY = 0.99
_NOISE = 1e-6  # of the largest gradient
_SLIGHT = 0.1  # The t of an open mode at the start, since α has no gradient without any coupling.
# Of the site's energy. Steps close a useless mode far sooner than they open a needed one, so they
# begin from the widest. Without steps, a narrower one is often better.
_OPEN_SHARES = (0.95, 0.9, 0.85)


def modes_of(angles: Array) -> tuple[Array, Array]:
    """Compute σ_aa and σ_ab from the angles (3, M), whose rows are t, α and β."""
    xp = namespace(angles)
    tilt = angles[0, :]
    sigma_aa = xp.sin(tilt) * phasor(angles[1, :])
    sigma_ab = xp.cos(tilt) * phasor(angles[2, :])
    return sigma_aa, sigma_ab


class ReflectiveUpdate(Update):
    """The state holds the "angles" (3, M), and Adam's "mean" and "square" of their gradient."""

    steps = 120
    batch_size = 16
    step_size = 0.15
    refining_steps = 30
    refining_step_size = 0.3
    needs_grid = True
    couples = True

    def __init__(self, spec: SurfaceSpec) -> None:
        super().__init__(spec)
        if self.elements >= _LARGE:
            self.steps = 60
            self.batch_size = 8
            self.refining_steps = 20
        if self.elements >= _HUGE:
            self.refining_steps = 6

    def conventional(self) -> State:
        zeros = self.place.zeros((3, self.elements), self.place.real)
        return {"angles": zeros, "mean": zeros, "square": zeros}

    def initial(self, subspaces: Callable[[], Subspaces]) -> State:
        """Start with every mode open."""
        angles = self.place.zeros((3, self.elements), self.place.real)
        angles[0, :] = _SLIGHT
        return self.conventional() | {"angles": angles}

    def closed_forms(self, survey: Iterable[Channels], seed: int, several: bool) -> list[State]:
        """Open the modes that the site uses and close the others, with random phases α."""
        place = self.place
        xp = place.xp
        energy = mode_energy(survey, self.grid, place)
        draws = uniform_rows(derive(seed, "closed modes"), slice(0, 1), self.elements)[0]
        # The sum of a pair's two draws is as uniform round the circle as either.
        alpha = 4 * math.pi * paired(place.put(draws, place.real), self.grid)
        zeros = xp.zeros_like(alpha)
        states = []
        for share in _OPEN_SHARES if several else _OPEN_SHARES[:1]:
            is_open = open_modes(energy, share)
            if not bool(xp.all(is_open)):
                tilt = xp.where(is_open, zeros + _SLIGHT, zeros + _STEEPEST)
                states.append(self.conventional() | {"angles": xp.stack([tilt, alpha, zeros])})
        return states

    def network(self, state: State, dtype: Any) -> Network:
        sigma_aa, sigma_ab = modes_of(state["angles"])
        return reflective_network(sigma_aa, sigma_ab, self.grid, self.residual, self.place, dtype)

    def gradient(self, angles: Array, sensitivity: Sensitivity) -> Array:
        """Compute the rows ∂f/∂t, ∂f/∂α and ∂f/∂β (3, M) of the objective f.

        Reciprocity ties each mode to its mirror image, so each is averaged over such a pair.
        """
        xp = self.place.xp
        tilt, alpha, beta = (angles[row, :] for row in range(3))
        by_aa, by_ab, by_bb = (xp.conj(g) for g in sensitivity.modes(self.grid))
        aa = by_aa * phasor(alpha)
        ab = by_ab * phasor(beta)
        # σ_bb counts only on a surface that has the residual reflection.
        bb = by_bb * phasor(2 * beta - alpha) * -float(self.residual)
        sin, cos = xp.sin(tilt), xp.cos(tilt)
        by_tilt = xp.real(cos * (aa + bb) - sin * ab)
        by_alpha = -xp.imag(sin * (aa - bb))
        by_beta = -xp.imag(cos * ab + 2 * sin * bb)
        return xp.stack([2 * paired(row, self.grid) for row in (by_tilt, by_alpha, by_beta)])

    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        xp = self.place.xp
        gradient = self.gradient(state["angles"], sensitivity)
        mean = _MEAN_DECAY * state["mean"] + (1 - _MEAN_DECAY) * gradient
        square = _SQUARE_DECAY * state["square"] + (1 - _SQUARE_DECAY) * gradient**2
        spread = xp.sqrt(square / (1 - _SQUARE_DECAY**count))
        # Modes that no channel reaches have only rounding noise for a gradient. Leave them be.
        spread = spread + _NOISE * xp.max(spread) + TINY
        angles = state["angles"] - size / (1 - _MEAN_DECAY**count) * mean / spread
        angles[0, :] = at_most(at_least(angles[0, :], -_STEEPEST), _STEEPEST)
        return {"angles": angles, "mean": mean, "square": square}

    def surface(self, state: State, network_loss_db: float = 0.0) -> ReflectiveSurface:
        sigma_aa, sigma_ab = modes_of(state["angles"])
        return ReflectiveSurface(sigma_aa, sigma_ab, self.grid, self.residual, network_loss_db)
