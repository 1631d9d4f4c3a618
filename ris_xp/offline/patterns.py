"""Tangent steps with momentum on patterns with orthonormal rows, from the site's subspace."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ris_xp.arrays.linalg import TINY, adjoint, at_least, orthonormal_rows, singular_values
from ris_xp.arrays.place import Array, to_host
from ris_xp.arrays.seeds import derive
from ris_xp.offline.narrowed import widened
from ris_xp.offline.sectors import sector_patterns
from ris_xp.offline.subspace import Subspaces, completed
from ris_xp.offline.update import State, SurfaceSpec, Update
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.gathering import GatheringSurface
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.sensitivity import Sensitivity
from ris_xp.surfaces.transmissive import TransmissiveSurface, pattern_network

_MOMENTUM = 0.8
# A large surface with all its ports trains only this many rows of each pattern, from the subspace,
# if they gather this share of the site's energy. Otherwise it starts as the conventional surface.
_LARGE, _TRAINED, _ENOUGH = 256, 64, 0.9
# The shares of the energy that decide how many directions of the users get ports, how many modes
# of the base station light a sector each, and how many of its directions the training sees.
_USERS_SHARE, _SECTORS_SHARE, _STATION_SHARE = 0.993, 0.99, 0.999
# From this many elements, sectors leave little for the steps to find, and they also pay with fewer
# ports.
_HUGE = 1024
_MOST_DIRECTIONS = 512
_SMALLEST_BLOCK = 4  # ports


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
    refining_steps = 160
    refining_step_size = 0.15
    narrowed_batch_size = 96

    def __init__(self, spec: SurfaceSpec) -> None:
        super().__init__(spec)
        if self.elements >= _HUGE:
            self.refining_steps = 50
            self.narrowed_batch_size = 112

    def initial(self, subspaces: Callable[[], Subspaces]) -> State:
        every = self.ports == self.elements
        if every and self.elements < _LARGE:
            return self.conventional()
        site, count = subspaces(), _TRAINED if every else self.ports
        state = {"s_in": site.pattern(count, "station"), "s_out": site.pattern(count, "users").mT}
        return (
            self.conventional() if every and min(site.shares(**state).values()) < _ENOUGH else state
        )

    def narrowed_start(self, subspaces: Callable[[], Subspaces], seed: int) -> State | None:
        """Sectors, on as many ports as the users have directions. The other ports stay spare."""
        if self.elements < (_LARGE if self.ports == self.elements else _HUGE):
            return None
        place = self.place
        site = subspaces()
        most = min(self.ports, self.elements // 2, _MOST_DIRECTIONS)
        users = site.directions("users", _USERS_SHARE, most)
        if users.shares[-1] < _USERS_SHARE:
            return None
        rank = users.rank(_USERS_SHARE)
        station = site.directions("station", _STATION_SHARE, rank)
        if station.shares[-1] < _SECTORS_SHARE:
            return None
        sectors = min(station.rank(_SECTORS_SHARE), max(1, rank // _SMALLEST_BLOCK))
        user_basis = users.columns[:, :rank]
        coordinates = to_host(site.coordinates("users", user_basis)).astype(complex)
        s_in, s_out = sector_patterns(coordinates, sectors, derive(seed, "sectors"))
        return {
            "s_in": place.put(s_in, place.complex),
            "s_out": place.put(s_out, place.complex),
            "station_basis": completed(station.columns.mT, rank),
            "station_rank": place.indices(np.array(station.rank(_STATION_SHARE))),
            "user_basis": user_basis,
        }

    def network(self, state: State, dtype: Any) -> Network:
        return super().network(widened(state), dtype)

    def is_fitted(self, state: State) -> bool:
        return bool(state["s_in"].shape[0] < self.elements)

    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        into, out = self.gradients(sensitivity)
        moved = _stepped(state | {"s_out": state["s_out"].mT}, "s_out", out, size)
        return state | _stepped(state, "s_in", into, size) | moved | {"s_out": moved["s_out"].mT}

    def surface(self, state: State, network_loss_db: float = 0.0) -> Surface:
        state = widened(state)
        s_in, s_out = (completed(x, self.ports) for x in (state["s_in"], state["s_out"].mT))
        return TransmissiveSurface(s_in, s_out.mT, network_loss_db)


class GatheringUpdate(TransmissiveUpdate):
    """One pattern serves both ways, so it must gather the base station and the users."""

    def initial(self, subspaces: Callable[[], Subspaces]) -> State:
        return {"s_ab": subspaces().pattern(self.ports, "station", "users")}

    def narrowed_start(self, subspaces: Callable[[], Subspaces], seed: int) -> State | None:
        """There is none, since sectors need a pattern for each side."""
        return None

    def network(self, state: State, dtype: Any) -> Network:
        return pattern_network(state["s_ab"], state["s_ab"].mT, self.place, dtype)

    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        into, out = self.gradients(sensitivity)
        return _stepped(state, "s_ab", into + out, size)

    def surface(self, state: State, network_loss_db: float = 0.0) -> Surface:
        return GatheringSurface(state["s_ab"], network_loss_db)
