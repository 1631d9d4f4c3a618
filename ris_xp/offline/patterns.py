"""Tangent steps with momentum on patterns with orthonormal rows, from the site's subspace."""

from collections.abc import Callable
from typing import Any

from ris_xp.arrays.linalg import TINY, adjoint, at_least, orthonormal_rows, singular_values
from ris_xp.arrays.place import Array
from ris_xp.offline.subspace import Subspaces, completed
from ris_xp.offline.update import State, Update
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.gathering import GatheringSurface
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.sensitivity import Sensitivity
from ris_xp.surfaces.transmissive import TransmissiveSurface, pattern_network

_MOMENTUM = 0.8
# A large surface with all its ports trains only this many rows of each pattern, from the subspace,
# if they gather this share of the site's energy. Otherwise it starts as the conventional surface.
_LARGE, _TRAINED, _ENOUGH = 256, 64, 0.9


def _stepped(state: State, name: str, gradient: Array, size: float) -> State:
    """Move the (L, M) pattern `name` by `size` in the spectral norm."""
    pattern = state[name]
    velocity = gradient + _MOMENTUM * state.get(f"{name}_velocity", 0.0)
    turn = velocity @ adjoint(pattern)
    velocity = velocity - (turn + adjoint(turn)) @ pattern / 2
    moved = pattern - velocity * (size / at_least(singular_values(velocity)[0], TINY))
    return {name: orthonormal_rows(moved), f"{name}_velocity": velocity}


class TransmissivePatterns(Update):
    """The parameters that every method for a transmissive surface shares."""

    def conventional(self) -> State:
        eye = self.place.eye(self.elements, self.place.complex)
        return {"s_in": eye, "s_out": eye}

    def network(self, state: State, dtype: Any) -> Network:
        return pattern_network(state["s_in"], state["s_out"], self.place, dtype)

    def surface(self, state: State, network_loss_db: float = 0.0) -> Surface:
        return TransmissiveSurface(state["s_in"], state["s_out"], network_loss_db)

    @staticmethod
    def factors(sensitivity: Sensitivity) -> dict[str, tuple[Array, Array]]:
        """The gradient of each pattern is `leftᴴ right`."""
        return {
            "s_in": (sensitivity.left_ports, sensitivity.right_space),
            "s_out": (sensitivity.left_space, sensitivity.right_ports),
        }

    def gradients(self, sensitivity: Sensitivity) -> tuple[Array, Array]:
        """(L, M) each: in `s_in`, and in the transpose of `s_out`."""
        into, out = (
            self.place.put(adjoint(left) @ right, self.place.complex)
            for left, right in self.factors(sensitivity).values()
        )
        return into, out.mT


class TransmissiveUpdate(TransmissivePatterns):
    steps = 200
    batch_size = 64
    step_size = 0.2

    def initial(self, subspaces: Callable[[], Subspaces]) -> State:
        every = self.ports == self.elements
        if every and self.elements < _LARGE:
            return self.conventional()
        site, count = subspaces(), _TRAINED if every else self.ports
        state = {"s_in": site.pattern(count, "station"), "s_out": site.pattern(count, "users").mT}
        return (
            self.conventional() if every and min(site.shares(**state).values()) < _ENOUGH else state
        )

    def is_fitted(self, state: State) -> bool:
        return bool(state["s_in"].shape[0] < self.elements)

    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        into, out = self.gradients(sensitivity)
        moved = _stepped(state | {"s_out": state["s_out"].mT}, "s_out", out, size)
        return _stepped(state, "s_in", into, size) | moved | {"s_out": moved["s_out"].mT}

    def surface(self, state: State, network_loss_db: float = 0.0) -> Surface:
        s_in, s_out = (completed(x, self.ports) for x in (state["s_in"], state["s_out"].mT))
        return TransmissiveSurface(s_in, s_out.mT, network_loss_db)


class GatheringUpdate(TransmissiveUpdate):
    """One pattern serves both ways, so it must gather the base station and the users."""

    def initial(self, subspaces: Callable[[], Subspaces]) -> State:
        return {"s_ab": subspaces().pattern(self.ports, "station", "users")}

    def network(self, state: State, dtype: Any) -> Network:
        return pattern_network(state["s_ab"], state["s_ab"].mT, self.place, dtype)

    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        into, out = self.gradients(sensitivity)
        return _stepped(state, "s_ab", into + out, size)

    def surface(self, state: State, network_loss_db: float = 0.0) -> Surface:
        return GatheringSurface(state["s_ab"], network_loss_db)
