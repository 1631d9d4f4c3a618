"""The rivals of a design: no control, fewer cells, and a network that is retuned."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ris_xp.arrays.place import to_host
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.channels.samples import with_links
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError
from ris_xp.offline.tiles import behind, fit_tiles
from ris_xp.online.beyond_diagonal import check_group_size, solve_networks
from ris_xp.online.groups import corner
from ris_xp.online.problem import Problem
from ris_xp.pilots.measurements import as_estimate
from ris_xp.studies.schemes.base import Fitted, Scheme, Setup, Wiring
from ris_xp.studies.schemes.decision import Decision, Loads, TunedNetwork, owners_of
from ris_xp.studies.schemes.impairments import random_loads
from ris_xp.studies.schemes.settings import CELLS, GROUPS, SCORING, SEARCH, SOLVING, keys
from ris_xp.surfaces import ConventionalSurface
from ris_xp.surfaces.base import check_ports


class RandomStates(Scheme):
    """Sets each cell at random. Only the precoder is fitted to the channel."""

    settings = SCORING | CELLS | GROUPS
    searches = False

    def decide(self, belief: Problem, fitted: Fitted) -> Loads:
        options = belief.options
        channels = belief.channels
        owners = owners_of(belief)
        count = 1 if options.shared else len(channels)
        draws = uniform_rows(derive(options.seed, "random"), slice(0, count), channels.elements)
        loads = random_loads(options.cell, channels.frequencies_hz, draws[:, owners])
        loads = np.repeat(loads, belief.together, axis=0)
        return Loads(belief, loads, owners, wiring=np.ones(len(owners)))


class NoSurface(RandomStates):
    """Leaves only the direct link, by disconnecting every element."""

    settings = SCORING

    def decide(self, belief: Problem, fitted: Fitted) -> Loads:
        return replace(super().decide(belief, fitted), wiring=np.zeros(belief.channels.elements))


@dataclass(frozen=True, kw_only=True)
class _WithFewerCells(Scheme):
    """A conventional surface that has only as many cells as a design has ports."""

    settings = SOLVING | keys("design", "ports")
    ties_ports = True

    cells: int = 0
    grid: Grid = (1, 1)

    def planned(self, setup: Setup) -> Self:
        cells = setup.study.design.ports
        if cells is None:
            raise InputError("it needs the number of cells, as ports in [design].")
        check_ports(cells, setup.elements)
        return replace(super().planned(setup), cells=cells, grid=setup.grid)


class FewerElements(_WithFewerCells):
    """Keeps one corner of the surface, with a cell for each of its elements."""

    def wiring(self, problem: Problem, fitted: Fitted) -> Wiring:
        kept = corner(self.grid, self.cells)
        owners = np.zeros(self.ports, int)
        owners[kept] = np.arange(self.cells)
        factors = np.zeros(self.ports)  # The other elements are disconnected.
        factors[kept] = 1
        return Wiring(owners, factors)

    def decide(self, belief: Problem, fitted: Fitted) -> Decision:
        kept = corner(self.grid, self.cells)
        whole = belief.channels
        part = with_links(
            whole, bs_ris=whole.bs_ris[..., kept, :], ris_user=whole.ris_user[..., kept, :]
        )
        surface = ConventionalSurface(self.cells)
        if whole.is_estimate:  # The pilots went through just these elements.
            part = as_estimate(part, surface)
        small = self.solved(replace(belief, surface=surface, channels=part))
        owners, wiring = self.wiring(belief, fitted)
        loads = small.loads[..., owners]
        if small.course is not None:
            small = replace(small, course=small.course._replace(columns=owners))
        return replace(small, belief=belief, loads=loads, owners=owners, wiring=wiring)


class Tiles(_WithFewerCells):
    """Gives each tile of elements one cell. Each element has a fixed offset, fitted to the site."""

    is_fitted = True

    def planned(self, setup: Setup) -> Self:
        if isinstance(self.solver, str) and self.solver != "lbfgs":
            raise InputError(f"the solver {self.solver!r} knows no tiles. Leave it out.")
        return super().planned(setup)

    def fit(self, training: Problem) -> Fitted:
        groups, offsets = fit_tiles(training, self.grid, self.cells)
        return {"groups": groups, "offsets": to_host(offsets)}

    def wiring(self, problem: Problem, fitted: Fitted) -> Wiring:
        owners = owners_of(problem.with_options(groups=fitted["groups"]))
        return Wiring(owners, fitted["offsets"][0])

    def decide(self, belief: Problem, fitted: Fitted) -> Decision:
        in_tiles = belief.with_options(groups=fitted["groups"])
        tiled = self.solved(replace(in_tiles, channels=behind(belief.channels, fitted["offsets"])))
        return replace(tiled, belief=belief, wiring=fitted["offsets"][0])


@dataclass(frozen=True, kw_only=True)
class BeyondDiagonal(Scheme):
    """Retunes a lossless network between the elements of each group, for every sample."""

    settings = SCORING | SEARCH | keys("beamform", "group_size")
    notes = ("ideal parts",)
    needs_hops = True
    has_loads = False

    group_size: int = 1

    def planned(self, setup: Setup) -> Self:
        size = setup.study.beamform.group_size or setup.elements
        errors = setup.study.errors
        check_group_size(size, setup.elements)
        if errors.phase_deg or errors.stuck_share or errors.fabrication_db is not None:
            raise InputError(
                "only the estimation error is defined for it. Give it errors of its own."
            )
        return replace(super().planned(setup), group_size=size)

    def decide(self, belief: Problem, fitted: Fitted) -> Decision:
        return TunedNetwork(belief, solve_networks(belief, self.group_size))
