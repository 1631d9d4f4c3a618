"""The design of surfaces whose static part consists of patterns.

A pattern is a matrix (L, M) with orthonormal rows, which joins the M elements to the L ports.
`s_in` is the pattern on the base station's side, and `s_out` is the transpose of that on the users'
side. A step moves a pattern with momentum along the tangent of that constraint, and then makes its
rows orthonormal again. Large surfaces start from the subspace that the site uses.
"""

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
# From `_LARGE` elements, a surface with all its ports trains only `_TRAINED_ROWS` rows of each
# pattern. They come from the subspace, and must gather `_ENOUGH_SHARE` of the site's energy.
# Otherwise it starts as the conventional surface.
_LARGE = 256
_TRAINED_ROWS = 64
_ENOUGH_SHARE = 0.9
# Each of these is a share of the energy.
_USERS_SHARE = 0.993  # It decides how many directions of the users get ports.
_SECTORS_SHARE = 0.99  # It decides how many modes of the base station light a sector each.
_STATION_SHARE = 0.999  # It decides how many directions of the base station the training sees.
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

    transmits = True

    def conventional(self) -> State:
        eye = self.place.eye(self.elements, self.place.complex)
        return {"s_in": eye, "s_out": eye}

    def network(self, state: State, dtype: Any) -> Network:
        return pattern_network(state["s_in"], state["s_out"], self.place, dtype)

    def surface(self, state: State, network_loss_db: float = 0.0) -> Surface:
        return TransmissiveSurface(state["s_in"], state["s_out"], network_loss_db)

    @staticmethod
    def factors(sensitivity: Sensitivity) -> dict[str, tuple[Array, Array]]:
        """Give the thin factors (left, right) of each pattern's gradient, `leftᴴ right`."""
        return {
            "s_in": (sensitivity.left_ports, sensitivity.right_space),
            "s_out": (sensitivity.left_space, sensitivity.right_ports),
        }

    def gradients(self, sensitivity: Sensitivity) -> tuple[Array, Array]:
        """Compute the gradients (L, M) in `s_in` and in the transpose of `s_out`."""
        gradient = {}
        for name, (left, right) in self.factors(sensitivity).items():
            gradient[name] = self.place.put(adjoint(left) @ right, self.place.complex)
        return gradient["s_in"], gradient["s_out"].mT


class TransmissiveUpdate(TransmissivePatterns):
    """The default method's steps for a transmissive surface."""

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
        has_all_ports = self.ports == self.elements
        if has_all_ports and self.elements < _LARGE:
            return self.conventional()
        site = subspaces()
        rows = _TRAINED_ROWS if has_all_ports else self.ports
        s_in = site.pattern(rows, "station")
        s_out = site.pattern(rows, "users").mT
        if has_all_ports and min(site.shares(s_in, s_out).values()) < _ENOUGH_SHARE:
            return self.conventional()
        return {"s_in": s_in, "s_out": s_out}

    def narrowed_start(self, subspaces: Callable[[], Subspaces], seed: int) -> State | None:
        """Start from the closed form of `sectors`, if the site's subspaces are small enough.

        It takes as many ports as the users have directions. The other ports stay spare.
        """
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
        # `_stepped` moves rows, so `s_out` is transposed for it. Its velocity stays transposed.
        moved_out = _stepped(state | {"s_out": state["s_out"].mT}, "s_out", out, size)
        moved_out["s_out"] = moved_out["s_out"].mT
        moved_in = _stepped(state, "s_in", into, size)
        return state | moved_in | moved_out

    def surface(self, state: State, network_loss_db: float = 0.0) -> Surface:
        state = widened(state)
        s_in = completed(state["s_in"], self.ports)
        s_out = completed(state["s_out"].mT, self.ports).mT
        return TransmissiveSurface(s_in, s_out, network_loss_db)


class GatheringUpdate(TransmissiveUpdate):
    """The steps for a reflective surface with fewer ports than elements.

    One pattern serves both ways, so it must gather the base station and the users.
    """

    transmits = False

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
