"""The interface through which a design method moves the static part of one kind of surface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from ris_xp.arrays.place import Array, Place
from ris_xp.channels.samples import Channels
from ris_xp.channels.steering import Grid
from ris_xp.offline.subspace import Subspaces
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.sensitivity import Sensitivity

State = dict[str, Array]
"""Parameters and optimiser state. An update returns a new one and leaves the old one as it is."""


@dataclass(frozen=True)
class SurfaceSpec:
    """The surface that is to be designed."""

    grid: Grid
    residual: bool
    place: Place
    ports: int
    network_loss_db: float = 0.0


class Update(ABC):
    """The parameters of one kind of surface, and how a step moves them.

    `steps`, `batch_size` and `step_size` are the defaults of a design run.
    """

    steps: int
    batch_size: int
    step_size: ClassVar[float]
    needs_grid: ClassVar[bool] = False
    transmits: ClassVar[bool] = False
    """Whether its surfaces send the waves on to the far side, through two dense patterns."""
    couples: ClassVar[bool] = False
    """Whether its surfaces couple their ports, so that S_aa is not 0."""
    # From a closed form or a narrowed start, these two take the place of `steps` and `step_size`.
    refining_steps: int
    refining_step_size: float
    narrowed_batch_size: int

    def __init__(self, spec: SurfaceSpec) -> None:
        self.grid = spec.grid
        self.residual = spec.residual
        self.place = spec.place
        self.ports = spec.ports
        self.network_loss_db = spec.network_loss_db
        self.elements = spec.grid[0] * spec.grid[1]

    @abstractmethod
    def conventional(self) -> State:
        """Return the parameters at which the surface is the conventional one."""

    def initial(self, subspaces: Callable[[], Subspaces]) -> State:
        """Return the parameters before the first step.

        Calling `subspaces` surveys the site, which takes a while.
        """
        return self.conventional()

    def is_fitted(self, state: State) -> bool:
        """Say whether these initial parameters come from the site, and so are a design already."""
        return False

    def closed_forms(self, survey: Iterable[Channels], seed: int, several: bool) -> list[State]:
        """List designs that need no training: the likeliest, and with `several` its variants.

        Training starts from `initial` if none of them gains enough.
        """
        return []

    def narrowed_start(self, subspaces: Callable[[], Subspaces], seed: int) -> State | None:
        """Return a start that is trained within the site's subspaces, if the site suits one.

        It takes the place of `initial` unless that one is better on the held-out samples.
        """
        return None

    @abstractmethod
    def network(self, state: State, dtype: Any) -> Network:
        """Build the static network of these parameters, without the network's loss."""

    @abstractmethod
    def step(self, state: State, sensitivity: Sensitivity, size: float, count: int) -> State:
        """Take step number `count`, from 1, of the given size, against the gradient."""

    @abstractmethod
    def surface(self, state: State, network_loss_db: float = 0.0) -> Surface:
        """Build the finished surface of these parameters."""


class Draft(Surface):
    """A design in training, as a surface to beamform on. It skips a finished surface's checks."""

    def __init__(self, update: Update, state: State) -> None:
        self._update = update
        self._state = state
        self._place = update.place
        self.elements = update.elements
        self.network_loss_db = update.network_loss_db

    @cached_property
    def ports(self) -> int:
        s_in = self._lossless(self._place, self._place.complex).s_in
        return self.elements if s_in is None else s_in.ports

    def _lossless(self, place: Place, dtype: Any) -> Network:
        return self._update.network(self._state, dtype)

    def _matrices(self) -> dict[str, Array]:
        return self._update.surface(self._state)._matrices()

    def _arguments(self) -> dict[str, Any]:
        return self._update.surface(self._state, self.network_loss_db)._arguments()
