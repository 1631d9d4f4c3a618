"""The observe step, which finds what a solver believes, and what it cost to learn that.

The belief starts as the problem as designed: the true channels and cell, on a surface without
errors of fabrication. An `Observer` then applies each `Limitation` that the study asks for, which
changes the belief and may add to the cost.

To add a limitation, write a subclass of `Limitation` and list it in `LIMITATIONS`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import fading
from ris_xp.channels.samples import Channels, links, need_hops, with_links
from ris_xp.errors import InputError
from ris_xp.online.problem import Problem
from ris_xp.studies.run.observation import Limitation, Observation, Reality
from ris_xp.studies.run.sites import Site, seeds_of
from ris_xp.studies.run.sounding import FromPilots
from ris_xp.studies.schemes.base import Scheme
from ris_xp.studies.spec.schema import Study
from ris_xp.surfaces import ConventionalSurface, Surface
from ris_xp.surfaces.cell import Cell


@dataclass(frozen=True)
class NoisyChannels(Limitation):
    """The solver sees each link with a Gaussian error: `estimation_db` in `[errors]`."""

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

    def observe(self, so_far: Observation, reality: Reality) -> Observation:
        channels = self.estimated(so_far.belief.channels)
        return so_far._replace(belief=replace(so_far.belief, channels=channels))


@dataclass(frozen=True)
class UnknownCoupling(Limitation):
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

    def observe(self, so_far: Observation, reality: Reality) -> Observation:
        surface = ConventionalSurface(so_far.belief.surface.ports)
        return so_far._replace(belief=replace(so_far.belief, surface=surface))


@dataclass(frozen=True)
class UnknownCell(Limitation):
    """The solver takes the cell for the ideal one: `cell_known = false`."""

    @classmethod
    def asked_for(cls, study: Study, site: Site) -> Self | None:
        return None if study.beamform.cell_known else cls()

    def assumed_cell(self, cell: Cell) -> Cell:
        return Cell.uniform()

    def matters(self, surface: Surface | None, cell_is_ideal: bool) -> bool:
        return not cell_is_ideal

    def observe(self, so_far: Observation, reality: Reality) -> Observation:
        return so_far._replace(belief=so_far.belief.with_options(cell=Cell.uniform()))


LIMITATIONS: list[type[Limitation]] = [UnknownCoupling, UnknownCell, NoisyChannels, FromPilots]
"""The limitations in the order of their use.

Those that hide the hardware come first, so that the channels are then estimated with the surface
and the cell that the solver believes in.
"""


@dataclass(frozen=True)
class Observer:
    """The limitations that hold for one scheme. With none, its solver knows everything exactly."""

    limitations: tuple[Limitation, ...] = ()

    @classmethod
    def asked_for(cls, study: Study, site: Site) -> Self:
        """Collect the limitations that one scheme's copy of the study asks for."""
        found = [kind.asked_for(study, site) for kind in LIMITATIONS]
        return cls(tuple(one for one in found if one is not None))

    @property
    def is_exact(self) -> bool:
        return not self.limitations

    @property
    def knows_channels(self) -> bool:
        return not any(one.hides_channels for one in self.limitations)

    @property
    def knows_coupling(self) -> bool:
        return not any(one.hides_coupling for one in self.limitations)

    @property
    def pilots(self) -> FromPilots | None:
        """The limitation of a study's `[pilots]`, if this scheme has it."""
        return next((one for one in self.limitations if isinstance(one, FromPilots)), None)

    def check(self, scheme: Scheme, channels: Channels) -> None:
        """Refuse, before any work, what one of the limitations cannot do."""
        for one in self.limitations:
            one.check(scheme, channels)

    def assumed_cell(self, cell: Cell) -> Cell:
        """Return the cell that a design and a solver assume when this one is the true cell."""
        for one in self.limitations:
            cell = one.assumed_cell(cell)
        return cell

    def in_training(self) -> "Observer":
        """Return the observer of the training channels, which are known exactly."""
        return Observer(tuple(one for one in self.limitations if not one.hides_channels))

    def where_it_matters(self, surface: Surface | None, cell_is_ideal: bool) -> "Observer":
        """Leave out the limitations that hide nothing about this hardware."""
        return Observer(
            tuple(one for one in self.limitations if one.matters(surface, cell_is_ideal))
        )

    def observe(self, designed: Problem, reality: Reality) -> Observation:
        """Find the solver's belief and its cost, starting from the problem as it was designed."""
        observation = Observation(designed)
        for one in self.limitations:
            observation = one.observe(observation, reality)
        return observation
