"""The observe step, which turns the truth into what a solver believes, and says what that cost.

A *belief* is the problem as a solver knows it. With exact knowledge it is the problem as designed,
and it is free. Each way of knowing less is a `Case`, which changes the belief and may add to the
cost. An `Observer` applies the cases that a study asks for, one after another.

To add a case, write a subclass of `Case` and list it in `CASES`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ris_xp.arrays.place import Array
from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import fading
from ris_xp.channels.samples import Channels, links, need_hops, with_links
from ris_xp.errors import InputError
from ris_xp.online.problem import Problem
from ris_xp.studies.run.sites import Site, seeds_of
from ris_xp.studies.schemes.base import Scheme
from ris_xp.studies.schemes.decision import Outcome
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.studies.spec.schema import Study
from ris_xp.surfaces import ConventionalSurface, Surface
from ris_xp.surfaces.cell import Cell


class Scene(NamedTuple):
    """All that a case may measure or learn from. The solver sees none of it."""

    truth: Problem  # The true channels and cell, and the surface as it was built.
    errors: Errors  # What the hardware does to any loads that it is given.
    scheme: Scheme
    inputs: dict[str, Any]  # The study's inputs, from which a `Draw` makes training channels.


class Cost(NamedTuple):
    """The symbols that observing took, out of those for which a channel stays the same."""

    symbols: int = 0
    coherence_symbols: float = math.inf

    @property
    def data_share(self) -> float:
        """The share of the symbols that is left for data. Every rate is multiplied by it."""
        return 1 - self.symbols / self.coherence_symbols


class Observation(NamedTuple):
    """What a solver believes, and what it cost to learn that."""

    belief: Problem
    cost: Cost = Cost()
    precoder_for: Callable[[Outcome], Array] | None = None
    """Finds the precoder once the loads are set, for a case that measures the chosen setting.

    Without it, `errors.precoder` says whether the solver's precoder is kept or refitted.
    """


@dataclass(frozen=True)
class Case:
    """One way in which a solver knows less than the truth.

    A case's fields are hashed into the name of the stored result. They must therefore hold all
    that it takes from the study, such as a seed or the `Draw` of the site's training channels.
    """

    hides_channels: ClassVar[bool] = False
    """Whether it concerns the test channels. Training channels are always known exactly."""
    hides_coupling: ClassVar[bool] = False
    """Whether the solver takes the surface for one without coupling."""

    @classmethod
    def asked_for(cls, study: Study, site: Site) -> Self | None:
        """Return the case if the study, as one scheme applies it, asks for it."""
        raise NotImplementedError

    def observe(self, so_far: Observation, scene: Scene) -> Observation:
        """Change the observation that the earlier cases have left."""
        raise NotImplementedError

    def check(self, scheme: Scheme, channels: Channels) -> None:
        """Refuse, before any work, a scheme or channels for which the case is not defined."""

    def assumed_cell(self, cell: Cell) -> Cell:
        """Return the cell that a design and a solver assume when this one is the true cell."""
        return cell

    def matters(self, surface: Surface | None, cell_is_ideal: bool) -> bool:
        """Say whether the belief can differ from the truth. `surface` is None unless measured."""
        return True


@dataclass(frozen=True)
class NoisyChannels(Case):
    """The solver sees each link with a Gaussian error: `errors.estimation_db`."""

    hides_channels = True

    error_db: float
    seed: int

    @classmethod
    def asked_for(cls, study: Study, site: Site) -> Self | None:
        if study.errors.estimation_db is None:
            return None
        return cls(study.errors.estimation_db, seeds_of(study)["errors"])

    def check(self, scheme: Scheme, channels: Channels) -> None:
        need_hops(channels, "errors.estimation_db, an error in each hop,")

    def estimated(self, channels: Channels) -> Channels:
        """Add the error, whose power is relative to a sample's `bs_ris` or to a user's own link."""
        estimates = {}
        for name, link in links(channels).items():
            axes = (-2, -1) if name == "bs_ris" else -2
            power = np.mean(abs(link) ** 2, axis=axes, keepdims=True)
            deviation = np.sqrt(power * 10 ** (self.error_db / 10))
            rng = np.random.default_rng(derive(self.seed, name))
            estimates[name] = link + deviation * fading(rng, *link.shape)
        return with_links(channels, **estimates)

    def observe(self, so_far: Observation, scene: Scene) -> Observation:
        channels = self.estimated(scene.truth.channels)
        return so_far._replace(belief=replace(so_far.belief, channels=channels))


@dataclass(frozen=True)
class UnknownCoupling(Case):
    """The solver takes the surface for a conventional one: `coupling_known = false`."""

    hides_coupling = True

    @classmethod
    def asked_for(cls, study: Study, site: Site) -> Self | None:
        return None if study.beamform.coupling_known else cls()

    def check(self, scheme: Scheme, channels: Channels) -> None:
        if scheme.ports != channels.elements:
            raise InputError("a surface with fewer ports cannot be run as a conventional one.")

    def matters(self, surface: Surface | None, cell_is_ideal: bool) -> bool:
        return not isinstance(surface, ConventionalSurface)

    def observe(self, so_far: Observation, scene: Scene) -> Observation:
        surface = ConventionalSurface(so_far.belief.surface.ports)
        return so_far._replace(belief=replace(so_far.belief, surface=surface))


@dataclass(frozen=True)
class UnknownCell(Case):
    """The solver takes the cell for the ideal one: `cell_known = false`."""

    @classmethod
    def asked_for(cls, study: Study, site: Site) -> Self | None:
        return None if study.beamform.cell_known else cls()

    def assumed_cell(self, cell: Cell) -> Cell:
        return Cell.uniform()

    def matters(self, surface: Surface | None, cell_is_ideal: bool) -> bool:
        return not cell_is_ideal

    def observe(self, so_far: Observation, scene: Scene) -> Observation:
        return so_far._replace(belief=so_far.belief.with_options(cell=Cell.uniform()))


CASES: list[type[Case]] = [UnknownCoupling, UnknownCell, NoisyChannels]
"""The cases in the order of their use.

Those that hide the hardware come first, so that a case which estimates the channels can do so
with the surface and the cell that the solver believes in.
"""


@dataclass(frozen=True)
class Observer:
    """The cases that hold for one scheme. With none, its solver knows everything exactly."""

    cases: tuple[Case, ...] = ()

    @classmethod
    def asked_for(cls, study: Study, site: Site) -> Self:
        """Collect the cases that the study, as one scheme applies it, asks for."""
        found = [kind.asked_for(study, site) for kind in CASES]
        return cls(tuple(case for case in found if case is not None))

    @property
    def is_exact(self) -> bool:
        return not self.cases

    @property
    def knows_channels(self) -> bool:
        return not any(case.hides_channels for case in self.cases)

    @property
    def knows_coupling(self) -> bool:
        return not any(case.hides_coupling for case in self.cases)

    def check(self, scheme: Scheme, channels: Channels) -> None:
        """Refuse, before any work, what one of the cases cannot do."""
        for case in self.cases:
            case.check(scheme, channels)

    def assumed_cell(self, cell: Cell) -> Cell:
        """Return the cell that a design and a solver assume when this one is the true cell."""
        for case in self.cases:
            cell = case.assumed_cell(cell)
        return cell

    def in_training(self) -> "Observer":
        """Return the observer of the training channels, which are known exactly."""
        return Observer(tuple(case for case in self.cases if not case.hides_channels))

    def where_it_matters(self, surface: Surface | None, cell_is_ideal: bool) -> "Observer":
        """Leave out the cases that hide nothing about this hardware."""
        return Observer(tuple(case for case in self.cases if case.matters(surface, cell_is_ideal)))

    def observe(self, designed: Problem, scene: Scene) -> Observation:
        """Find the solver's belief and its cost, starting from the problem as it was designed."""
        observation = Observation(designed)
        for case in self.cases:
            observation = case.observe(observation, scene)
        return observation
