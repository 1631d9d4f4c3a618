"""The outer steps of Algorithms 1 and 2.

The paper's gradients are twice the conjugates of the ∂f/∂S* that `Sensitivity` holds, and it steps
along their conjugates. The MSE's scale changes with the power, so the fixed step μ is set once:
the first step changes no mode, or no direction, by more than `size`.
"""

from typing import Any

from ris_xp.arrays.linalg import TINY, abs2, at_least
from ris_xp.offline.patterns import TransmissivePatterns
from ris_xp.offline.unitary import project, spectral_norm
from ris_xp.offline.update import State, Update
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.operators import paired
from ris_xp.surfaces.reflective import ReflectiveSurface, reflective_network
from ris_xp.surfaces.sensitivity import Sensitivity


class AlgorithmOne(Update):
    """Designs a reflective surface by the spectra σ_aa and σ_ab of its modes."""

    steps = 300
    batch_size = 10
    step_size = 0.15
    needs_grid = True

    def conventional(self) -> State:
        zeros = self.place.zeros((self.elements,), self.place.complex)
        return {"sigma_aa": zeros, "sigma_ab": zeros + 1}

    def network(self, state: State, dtype: Any) -> Network:
        sigma_aa = state["sigma_aa"]
        sigma_ab = state["sigma_ab"]
        return reflective_network(sigma_aa, sigma_ab, self.grid, False, self.place, dtype)

    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        xp = self.place.xp
        by_aa, by_ab, _ = sensitivity.modes(self.grid)  # (26)–(29)
        mu = state.get("mu")
        if mu is None:
            mu = size / at_least(xp.sqrt(xp.max(abs2(by_aa) + abs2(by_ab))), TINY)
        sigma_aa = paired(state["sigma_aa"] - mu * by_aa, self.grid)  # (30), (32), (33)
        sigma_ab = paired(state["sigma_ab"] - mu * by_ab, self.grid)  # (31)
        length = xp.sqrt(abs2(sigma_aa) + abs2(sigma_ab))  # (42), (43)
        return {"sigma_aa": sigma_aa / length, "sigma_ab": sigma_ab / length, "mu": mu}

    def surface(self, state: State, network_loss_db: float = 0.0) -> ReflectiveSurface:
        return ReflectiveSurface(
            state["sigma_aa"], state["sigma_ab"], self.grid, False, network_loss_db
        )


class AlgorithmTwo(TransmissivePatterns):
    """Designs a transmissive surface by projected gradient steps on its two unitary patterns."""

    steps = 300
    batch_size = 10
    step_size = 0.2

    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        xp = self.place.xp
        factors = self.factors(sensitivity)  # (47)–(50): each gradient as a product of two
        mu = state.get("mu")
        if mu is None:
            norms = [spectral_norm(left, right) for left, right in factors.values()]
            mu = size / at_least(xp.max(xp.stack(norms)), TINY)
        moved = {}
        for name, (left, right) in factors.items():
            moved[name] = project(state[name], -mu * left, right)  # (51)–(56)
        return moved | {"mu": mu}
