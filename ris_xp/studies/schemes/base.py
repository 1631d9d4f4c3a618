"""What a scheme is: where its surface comes from, what is fitted, and how it chooses loads."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from ris_xp.api.methods import solve_by
from ris_xp.arrays.place import HostArray
from ris_xp.channels.steering import Grid, grid_for
from ris_xp.online.problem import Problem
from ris_xp.studies.schemes.decision import Decision, Loads
from ris_xp.studies.schemes.settings import GROUPS, SOLVING
from ris_xp.studies.schemes.solvers import Solver, solved_by
from ris_xp.surfaces import ConventionalSurface, Surface

if TYPE_CHECKING:
    from ris_xp.studies.spec.inputs import Inputs
    from ris_xp.studies.spec.schema import Study

Fitted = dict[str, HostArray]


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
    """Those that it applies. Its task sees all others at their defaults."""
    own_settings: ClassVar[frozenset[str]] = frozenset()
    """Those that it applies only as its own overrides."""
    implies: ClassVar[dict[str, Any]] = {}
    """Overrides that its name stands for."""
    notes: ClassVar[tuple[str, ...]] = ()
    is_fitted: ClassVar[bool] = False
    """Whether it has a `fit`."""
    searches: ClassVar[bool] = True
    """Whether it looks at the channels, so that a shared setting needs some to train on."""
    needs_hops: ClassVar[bool] = False
    """Whether it needs the two hops apart, and so cannot work on their cascade."""

    ports: int = 0
    coupled: bool = False
    solver: Solver | str = "lbfgs"  # The user's function, or a method of `beamform`.

    def planned(self, setup: Setup) -> Self:
        """With its fields filled in. What cannot work is refused here, before any work."""
        return replace(self, ports=setup.elements)

    def recipe(self, setup: Setup) -> Recipe | None:
        """None for a surface that is not designed."""
        return None

    def surface(self, inputs: dict[str, Any], elements: int) -> Surface:
        """The surface, unless it is designed."""
        return ConventionalSurface(elements)

    def fit(self, training: Problem) -> Fitted:
        """What it fixes for the whole site, from the training channels."""
        return {}

    def decide(self, belief: Problem, fitted: Fitted) -> Decision:
        """Choose, from the problem as the solver knows it."""
        return self.solved(belief)

    def solved(self, belief: Problem) -> Loads:
        if isinstance(self.solver, str):
            return Loads.of(belief, solve_by(self.solver, belief))
        return solved_by(self.solver, belief)
