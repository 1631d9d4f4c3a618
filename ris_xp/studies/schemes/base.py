"""What a scheme is: where its surface comes from, what is fitted, and how it chooses loads."""

import time
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from ris_xp.api.methods import solve_by
from ris_xp.arrays.place import HostArray
from ris_xp.channels.steering import Grid, grid_for
from ris_xp.online.problem import Problem
from ris_xp.online.trace import SearchLog
from ris_xp.studies.schemes.course import course_of
from ris_xp.studies.schemes.decision import Decision, Loads, owners_of
from ris_xp.studies.schemes.settings import GROUPS, SOLVING
from ris_xp.studies.schemes.solver_settings import SolverSettings
from ris_xp.studies.schemes.solvers import Solver, solved_by
from ris_xp.surfaces import ConventionalSurface, Surface

if TYPE_CHECKING:
    from ris_xp.studies.spec.inputs import Inputs
    from ris_xp.studies.spec.schema import Study

Fitted = dict[str, HostArray]
"""What a scheme has fixed for a whole site, as arrays by name."""


class Setup(NamedTuple):
    """What a scheme may look at while it is planned."""

    study: "Study"  # At one point, with the scheme's overrides.
    overrides: dict[str, Any]
    inputs: "Inputs"
    elements: int
    known_grid: Grid | None
    spacing: float | None

    @property
    def grid(self) -> Grid:
        return grid_for(self.elements, self.known_grid)


class Wiring(NamedTuple):
    """How a scheme's cells are connected to the L ports of its surface."""

    owners: HostArray  # (L,) the number of each port's group, whose ports share a cell
    factors: HostArray  # (L,) a fixed factor on each load, which is 0 for a missing element


class Recipe(NamedTuple):
    """How a scheme's surface is designed."""

    kind: str
    method: str
    residual: bool
    grid: Grid | None
    arguments: dict[str, Any]  # Further ones of `design`.


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The conventional surface, beamformed for each sample. Other schemes change a part of that.

    The fields name its results in the store, so they hold all that `planned` takes from the study.
    """

    settings: ClassVar[frozenset[str]] = SOLVING | GROUPS
    """The study's settings that it applies. Its task sees all others at their defaults."""
    own_settings: ClassVar[frozenset[str]] = frozenset()
    """The settings that it applies only as its own overrides, and never takes from the study."""
    implies: ClassVar[dict[str, Any]] = {}
    """The overrides that its name stands for."""
    notes: ClassVar[tuple[str, ...]] = ()
    """What the summary says beside its rates."""
    is_fitted: ClassVar[bool] = False
    """Whether it has a `fit`."""
    searches: ClassVar[bool] = True
    """Whether it looks at the channels, so that a shared setting needs some to train on."""
    needs_hops: ClassVar[bool] = False
    """Whether it needs the two hops apart, and so cannot work on their cascade."""
    has_loads: ClassVar[bool] = True
    """Whether its setting is a load at each port. Pilots can sound no other kind."""
    ties_ports: ClassVar[bool] = False
    """Whether it has fewer cells than its surface has ports, even without the study's `groups`."""

    ports: int = 0
    coupled: bool = False
    solver: Solver | str = "lbfgs"  # The user's function, or a method of `beamform`.
    solver_settings: SolverSettings = field(default_factory=SolverSettings)
    traces: bool = False  # Whether the solver's course is recorded.

    @property
    def transmits(self) -> bool:
        """Whether its surface is known to need a cell that transmits."""
        return False

    def planned(self, setup: Setup) -> Self:
        """Return the scheme with its fields filled in, or refuse it before any work."""
        return replace(self, ports=setup.elements)

    def recipe(self, setup: Setup) -> Recipe | None:
        """Say how the surface is designed, or return None if it is not."""
        return None

    def surface(self, inputs: dict[str, Any], elements: int) -> Surface:
        """Build the surface of a scheme that has no recipe."""
        return ConventionalSurface(elements)

    def fit(self, training: Problem) -> Fitted:
        """Fix something for the whole site, from the training channels. `decide` receives it."""
        return {}

    def wiring(self, problem: Problem, fitted: Fitted) -> Wiring:
        """Say how the cells are connected to the ports. That does not depend on the channels."""
        return Wiring(owners_of(problem), np.ones(problem.surface.ports))

    def decide(self, belief: Problem, fitted: Fitted) -> Decision:
        """Choose the surface's setting, from the problem as the solver knows it."""
        return self.solved(belief)

    def solved(self, belief: Problem) -> Loads:
        """Run the scheme's solver, which is a method of `beamform` or the user's function."""
        if not isinstance(self.solver, str):
            return solved_by(self.solver, belief, self.solver_settings, self.traces)
        if not self.traces:
            return Loads.of(belief, solve_by(self.solver, belief))
        log = SearchLog()
        began = time.perf_counter()
        solution = solve_by(self.solver, replace(belief, log=log))
        course = course_of(belief, log.recordings(), time.perf_counter() - began)
        return replace(Loads.of(belief, solution), seconds=course.seconds.sum(), course=course)
