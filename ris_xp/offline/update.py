"""How a design method moves the static part of one kind of surface."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ris_xp.arrays.place import Array, Place
from ris_xp.channels.steering import Grid
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.sensitivity import Sensitivity

State = dict[str, Array]
"""Parameters and optimiser state. An update returns a new one and leaves the old one as it is."""


class Update(ABC):
    steps: ClassVar[int]
    batch_size: ClassVar[int]
    step_size: ClassVar[float]
    needs_grid: ClassVar[bool] = False

    def __init__(self, grid: Grid, residual: bool, place: Place) -> None:
        self.grid, self.residual, self.place = grid, residual, place
        self.elements = grid[0] * grid[1]

    @abstractmethod
    def conventional(self) -> State:
        """The parameters at which the surface is the conventional one."""

    def initial(self) -> State:
        return self.conventional()

    @abstractmethod
    def network(self, state: State, dtype: Any) -> Network: ...

    @abstractmethod
    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        """Take step number `count`, from 1, of the given size, against the gradient."""

    @abstractmethod
    def surface(self, state: State) -> Surface: ...
