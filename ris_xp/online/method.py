"""A method is a solver that `beamform` offers by name. `api.methods` holds the table of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ris_xp.online.objectives.base import Objective
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk
from ris_xp.online.search.found import Found, Precoded

Finder = Callable[[Options, Chunk], Sequence[tuple[Options, Found | Precoded]]]
"""A finder proposes settings for a chunk, each with the options that it was found under.

The last proposal is its favourite. An earlier one wins only in the samples where it is worth more.
The objective fits a precoder to what is `Found`, and what is `Precoded` keeps its own.
A finder reports each of its iterations to `chunk.trace`.
"""


@dataclass(frozen=True, kw_only=True)
class Method:
    """A solver, and the problems that it serves. Whatever it does not declare is refused.

    Attributes:
        find: Searches one chunk. Its proposals are scored as those of any other method are.
        purpose: What it does, in words that follow its name in a refusal.
        objectives: The objectives that it optimises, or None for all.
        serves_cells: Whether it takes cells with states or with a loss.
        serves_loss: Whether it takes a cell with a loss and any phase, even if it takes no others.
        serves_antennas: Whether it takes users with several antennas.
        serves_groups: Whether it takes groups of ports that share a setting.
        serves_bands: Whether it takes channels with several tones.
        serves_shared: Whether it can find one setting for all samples.
        serves_coupling: Whether it takes a surface with mutual coupling.
        needs_double: Whether it must search in double precision, whatever `Compute` asks for.
    """

    find: Finder
    purpose: str
    objectives: tuple[type[Objective], ...] | None
    serves_cells: bool = False
    serves_loss: bool = False
    serves_antennas: bool = False
    serves_groups: bool = False
    serves_bands: bool = False
    serves_shared: bool = False
    serves_coupling: bool = False
    needs_double: bool = False
