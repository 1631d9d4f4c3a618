"""The terms of the observe step: what is really there, what a solver believes, and what that cost.

A *belief* is the problem as a solver knows it. A `Limitation` is one way in which that differs from
the truth. `observe` lists the limitations, and applies those that a study asks for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from ris_xp.arrays.place import Array
from ris_xp.channels.samples import Channels
from ris_xp.online.problem import Problem
from ris_xp.studies.run.sites import Site
from ris_xp.studies.run.tasks import NamedArrays
from ris_xp.studies.schemes.base import Scheme
from ris_xp.studies.schemes.decision import Decision, Expectation, Outcome
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.studies.spec.schema import Study
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell


class Reality(NamedTuple):
    """All that a limitation may measure or draw on. The solver sees none of it."""

    truth: Problem  # The true channels and cell, and the surface as it was built.
    errors: Errors  # What the hardware does to any loads that it is given.
    scheme: Scheme
    learnt: NamedArrays  # What earlier tasks found on the training channels.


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
    precoder_for: Callable[[Outcome, Expectation], Array] | None = None
    """Finds the precoder once the loads are set.

    Without it, the key `precoder` in a study's `[errors]` says whether the solver's precoder is
    kept, or fitted again to the true channel.
    """
    decision: Decision | None = None
    """The setting, if observing has already chosen it, so that no solver runs."""


@dataclass(frozen=True)
class Limitation:
    """One way in which a solver knows less than the truth.

    Its fields are hashed into the name of the stored result. They must therefore hold all that it
    takes from the study, such as a seed.
    """

    hides_channels: ClassVar[bool] = False
    """Whether the solver lacks the exact test channels.

    Such a limitation is left out in training, since training channels are always known exactly.
    """
    hides_coupling: ClassVar[bool] = False
    """Whether the solver takes the surface for one without coupling."""

    @classmethod
    def asked_for(cls, study: Study, site: Site) -> Self | None:
        """Return the limitation if the study asks for it, and otherwise None.

        `study` is one scheme's copy of the study. It has that scheme's overrides, and the defaults
        of all settings for which the scheme has no use.
        """
        raise NotImplementedError

    def observe(self, so_far: Observation, reality: Reality) -> Observation:
        """Change the observation that the earlier limitations have left."""
        raise NotImplementedError

    def check(self, scheme: Scheme, channels: Channels) -> None:
        """Refuse, before any work, a scheme or channels for which this is not defined."""

    def assumed_cell(self, cell: Cell) -> Cell:
        """Return the cell that a design and a solver assume when this one is the true cell."""
        return cell

    def matters(self, surface: Surface | None, cell_is_ideal: bool) -> bool:
        """Say whether the belief can differ from the truth.

        `surface` is that of the study's `[measured]` table if the scheme uses it. For any other
        scheme it is None, because no surface has been built or designed yet.
        """
        return True
