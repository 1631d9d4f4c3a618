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
from ris_xp.studies.schemes.base import Fitted, Scheme, Setup
from ris_xp.studies.schemes.decision import Decision, Loads, TunedNetwork, owners_of
from ris_xp.studies.schemes.impairments import random_loads
from ris_xp.studies.schemes.settings import CELLS, GROUPS, SCORING, SEARCH, SOLVING, keys
from ris_xp.surfaces import ConventionalSurface
from ris_xp.surfaces.base import check_ports


class RandomStates(Scheme):
    settings = SCORING | CELLS | GROUPS
    searches = False

    def decide(self, belief: Problem, fitted: Fitted) -> Loads:
        options, channels, owners = belief.options, belief.channels, owners_of(belief)
        count = 1 if options.shared else len(channels)
        draws = uniform_rows(derive(options.seed, "random"), slice(0, count), channels.elements)
        loads = random_loads(options.cell, channels.frequencies_hz, draws[:, owners])
        return Loads(
            belief, np.repeat(loads, belief.together, axis=0), owners, np.ones(len(owners))
        )


class NoSurface(RandomStates):
    settings = SCORING

    def decide(self, belief: Problem, fitted: Fitted) -> Loads:
        return replace(super().decide(belief, fitted), wiring=np.zeros(belief.channels.elements))


@dataclass(frozen=True, kw_only=True)
class _WithFewerCells(Scheme):
    settings = SOLVING | keys("design", "ports")

    cells: int = 0
    grid: Grid = (1, 1)

    def planned(self, setup: Setup) -> Self:
        if (cells := setup.study.design.ports) is None:
            raise InputError("it needs the number of cells, as ports in [design].")
        check_ports(cells, setup.elements)
        return replace(super().planned(setup), cells=cells, grid=setup.grid)


class FewerElements(_WithFewerCells):
    def decide(self, belief: Problem, fitted: Fitted) -> Decision:
        kept, seen = corner(self.grid, self.cells), belief.channels
        bs_ris, ris_user = seen.bs_ris[..., kept, :], seen.ris_user[..., kept, :]
        part = with_links(seen, bs_ris=bs_ris, ris_user=ris_user)
        small = self.solved(replace(belief, surface=ConventionalSurface(self.cells), channels=part))
        owners, wiring = np.zeros(seen.elements, int), np.zeros(seen.elements)
        owners[kept], wiring[kept] = small.owners, 1
        loads = small.loads[..., owners]
        return replace(small, belief=belief, loads=loads, owners=owners, wiring=wiring)


class Tiles(_WithFewerCells):
    is_fitted = True

    def planned(self, setup: Setup) -> Self:
        if isinstance(self.solver, str) and self.solver != "lbfgs":
            raise InputError(f"the solver {self.solver!r} knows no tiles. Leave it out.")
        return super().planned(setup)

    def fit(self, training: Problem) -> Fitted:
        groups, offsets = fit_tiles(training, self.grid, self.cells)
        return {"groups": groups, "offsets": to_host(offsets)}

    def decide(self, belief: Problem, fitted: Fitted) -> Decision:
        in_tiles = belief.with_options(groups=fitted["groups"])
        tiled = self.solved(replace(in_tiles, channels=behind(belief.channels, fitted["offsets"])))
        return replace(tiled, belief=belief, wiring=fitted["offsets"][0])


@dataclass(frozen=True, kw_only=True)
class BeyondDiagonal(Scheme):
    settings = SCORING | SEARCH | keys("beamform", "group_size")
    notes = ("ideal parts",)
    needs_hops = True

    group_size: int = 1

    def planned(self, setup: Setup) -> Self:
        size, errors = setup.study.beamform.group_size or setup.elements, setup.study.errors
        check_group_size(size, setup.elements)
        if errors.phase_deg or errors.stuck_share or errors.fabrication_db is not None:
            raise InputError(
                "only the estimation error is defined for it. Give it errors of its own."
            )
        return replace(super().planned(setup), group_size=size)

    def decide(self, belief: Problem, fitted: Fitted) -> Decision:
        return TunedNetwork(belief, solve_networks(belief, self.group_size))
