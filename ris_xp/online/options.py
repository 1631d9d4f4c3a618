"""The options say what a search is to optimise, and how hard it should try."""

from dataclasses import dataclass, replace

import numpy as np

from ris_xp.arrays.place import Array, HostArray, Place, as_complex, to_host
from ris_xp.defaults import MAX_ITERATIONS, TOLERANCE
from ris_xp.errors import InputError, check_choice, check_count, check_number, check_type
from ris_xp.limits import MOST_REPEATS
from ris_xp.online.objectives import OBJECTIVES, leading_objective
from ris_xp.online.objectives.base import Objective
from ris_xp.online.objectives.combined import Combined
from ris_xp.surfaces.cell import Cell


def cell_of(cell: Cell | None, bits: int | None) -> Cell:
    """Give the cell that the two arguments name. Bits stand for an ideal phase shifter."""
    if cell is None:
        return Cell.uniform(bits=bits)
    check_type("cell", cell, Cell, "a Cell, such as load_cell returns")
    if bits is not None:
        raise InputError(
            "Both bits and a cell are given; expected one of them, since a cell lists its own "
            "states. For bits with a loss, use Cell.uniform(loss_db, bits)."
        )
    return cell


def _checked_groups(given: Array) -> HostArray:
    """Give each port's group as a whole number, in one row."""
    groups = to_host(as_complex("groups", given))
    if groups.ndim not in (1, 2) or np.any(groups != np.round(groups.real)):
        raise InputError("groups must hold a whole number for each port, naming its group.")
    return groups.real.astype(int).ravel()


def _checked_weights(given: Array) -> HostArray:
    weights = to_host(as_complex("weights", given))
    if np.any(weights.imag) or np.any(weights.real < 0) or not np.any(weights):
        raise InputError(
            f"weights are {np.real_if_close(weights)}; expected real numbers, none negative and "
            "not all zero."
        )
    return weights.real.astype(float)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The checked options of a search. `beamform` documents the fields."""

    objective: str = "mse"
    weights: Array | None = None
    cell: Cell = Cell.uniform()  # noqa: RUF009 (It never changes.)
    groups: Array | None = None
    shared: bool = False
    starts: int = 1
    max_iterations: int = MAX_ITERATIONS
    tolerance: float = TOLERANCE
    seed: int = 0
    hurried: bool = False
    """Whether to settle for one local optimum, found roughly, as a design's training does."""

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, OBJECTIVES)
        if self.shared not in (True, False):
            raise InputError(f"shared is {self.shared!r}; expected true or false.")
        if self.groups is not None:
            object.__setattr__(self, "groups", _checked_groups(self.groups))
        check_count("starts", self.starts, most=MOST_REPEATS)
        check_count("max_iterations", self.max_iterations, most=MOST_REPEATS)
        check_number("tolerance", self.tolerance, low=0)
        check_count("seed", self.seed, least=0)
        if self.weights is not None:
            if not self.traits.takes_weights:
                raise InputError(
                    f"weights are given, but the objective is {self.objective!r}, which has none; "
                    "expected another, such as the objective 'sum-rate'."
                )
            object.__setattr__(self, "weights", _checked_weights(self.weights))

    @property
    def traits(self) -> type[Objective]:
        """This is the objective's class, which declares its traits."""
        return OBJECTIVES[self.objective]

    def for_leader(self) -> "Options":
        """Give the same options with the objective that leads the others, and no weights."""
        return replace(self, objective=leading_objective(), weights=None)

    def user_weights(self, users: int) -> HostArray:
        """Give a weight for each user, 1 by default. A wrong number of weights is refused."""
        weights = np.ones(users) if self.weights is None else self.weights
        if weights.shape != (users,):
            raise InputError(f"weights has shape {weights.shape}; expected ({users},), one a user.")
        return weights

    def check_ports(self, ports: int) -> None:
        """Refuse groups that do not have an entry for each port."""
        if self.groups is not None and len(self.groups) != ports:
            raise InputError(
                f"groups has {len(self.groups)} entries; expected {ports}, the number of each "
                "port's group."
            )

    def build_objective(
        self, users: int, place: Place, antennas: int = 1, channels_per_setting: int = 1
    ) -> Objective:
        """Build the objective for so many users, with so many antennas each.

        One setting of the surface serves `channels_per_setting` consecutive channels.
        """
        weights = place.put(self.user_weights(users), place.real)
        objective = self.traits(weights, antennas, place, channels_per_setting)
        if antennas == 1 or objective.antennas_are_streams:
            return objective
        return Combined(objective, antennas)
