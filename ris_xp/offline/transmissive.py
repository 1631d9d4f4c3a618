"""Tangent steps with momentum on the two unitary patterns of a transmissive surface."""

from typing import Any

from ris_xp.arrays.linalg import TINY, adjoint, at_least, energy, phasor, plus_identity
from ris_xp.arrays.place import Array, Place
from ris_xp.offline.update import State, Update
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.sensitivity import Sensitivity
from ris_xp.surfaces.transmissive import TransmissiveSurface, transmissive_network

_MOMENTUM = 0.8


def _rough_norm(skew: Array) -> Array:
    """‖skew‖₂ to a few percent, by power iteration from a chirp, which favours no direction."""
    place = Place.of(skew)
    index = place.put(place.arange(skew.shape[0]), place.real)
    vector = place.put(phasor(index**2), skew.dtype)
    for _ in range(16):
        vector = skew @ (vector / at_least(place.xp.sqrt(energy(vector)), TINY))
    return place.xp.sqrt(energy(vector))


class TransmissivePatterns(Update):
    """The parameters that every method for a transmissive surface shares."""

    def conventional(self) -> State:
        eye = self.place.eye(self.elements, self.place.complex)
        return {"s_in": eye, "s_out": eye}

    def network(self, state: State, dtype: Any) -> Network:
        return transmissive_network(state["s_in"], state["s_out"], self.place, dtype)

    def surface(self, state: State) -> TransmissiveSurface:
        return TransmissiveSurface(state["s_in"], state["s_out"])

    @staticmethod
    def factors(sensitivity: Sensitivity) -> dict[str, tuple[Array, Array]]:
        """The gradient of each pattern is `leftᴴ right`."""
        return {
            "s_in": (sensitivity.left_ports, sensitivity.right_space),
            "s_out": (sensitivity.left_space, sensitivity.right_ports),
        }


class TransmissiveUpdate(TransmissivePatterns):
    steps = 200
    batch_size = 64
    step_size = 0.2

    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        place, moved = self.place, {}
        for name, (left, right) in self.factors(sensitivity).items():
            pattern = state[name]
            turn = adjoint(right) @ (left @ place.put(pattern, left.dtype))  # Gᴴ S
            velocity = turn - adjoint(turn) + _MOMENTUM * state.get(f"{name}_velocity", 0.0)
            half = place.put(
                velocity * (size / 2 / at_least(_rough_norm(velocity), TINY)), place.complex
            )
            # The Cayley transform S (I − X)⁻¹ (I + X) stays unitary to rounding, for one solve.
            moved[name] = (
                2 * place.xp.linalg.solve(plus_identity(-half.mT), pattern.mT).mT - pattern
            )
            moved[f"{name}_velocity"] = velocity
        return moved
