"""One scheme on one set of channels: choose its loads from what it sees, and score the truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ris_xp.api.pattern import far_field
from ris_xp.arrays.compute import place_for
from ris_xp.arrays.linalg import choose_all
from ris_xp.arrays.place import Array, HostArray, Place, to_host
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.channels.samples import Channels, Link, each_tone, move
from ris_xp.channels.steering import Grid
from ris_xp.files.surfaces import surface_fields, surface_from_fields
from ris_xp.offline.tiles import behind, fit_tiles
from ris_xp.online.beyond_diagonal import solve_networks
from ris_xp.online.groups import corner
from ris_xp.online.options import Options
from ris_xp.online.scoring import Rated, better, rated, refitted, worst_tone
from ris_xp.online.solution import Solution
from ris_xp.online.solve import channels_at, rate_loads, solve
from ris_xp.studies.run.tasks import (
    Context,
    Design,
    Draw,
    Progress,
    Record,
    group,
    grouped,
    table_of,
)
from ris_xp.studies.schemes.impairments import Errors, random_loads
from ris_xp.studies.summary import rates_at_less_power
from ris_xp.surfaces import ConventionalSurface, CoupledSurface, Surface
from ris_xp.surfaces.cell import Cell, table_for
from ris_xp.surfaces.coupled import isotropic_coupling
from ris_xp.surfaces.physics import gain_bounds

_AZIMUTH_DEG, _ELEVATION_DEG = np.linspace(-90, 90, 181), np.linspace(-90, 90, 61)


@dataclass(frozen=True)
class Given:
    """A surface that is not designed: an input, isotropic radiators, or else the conventional."""

    digest: str | None = None
    grid: Grid | None = None
    spacing: float = 0.5
    residual: bool = True
    loss_db: float | None = None

    def build(self, inputs: dict[str, Any], elements: int) -> Surface:
        surface: Surface = ConventionalSurface(elements)
        if self.grid is not None:
            pattern = None if self.residual else np.eye(elements)
            coupling = isotropic_coupling(self.grid, self.spacing)
            surface = CoupledSurface(coupling, pattern, self.residual)
        elif self.digest is not None:
            surface = inputs[self.digest]
        if self.loss_db is None:
            return surface
        return surface_from_fields(surface_fields(surface) | {"network_loss_db": self.loss_db})


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    samples: Draw
    link: Link
    loads: str  # As in `Scheme`.
    given: Given
    search: dict[str, Any]
    cell: str
    size: int | None  # The L or the g of a baseline.
    grid: Grid | None
    view: (
        tuple[float, bool] | None
    )  # For the pattern: the spacing, and whether angles are mirrored.
    weights: list[float] | None
    cell_known: bool
    coupling_known: bool
    errors: Errors
    needs: "Design | Fit | None"

    def run(self, context: Context) -> Progress:
        return Progress(_Run(self, context).record())


@dataclass(frozen=True)
class Fit:
    """What is fixed for a whole site from its training channels: tiles' offsets, or every load."""

    training: Evaluation
    shared: bool

    @property
    def needs(self) -> "Design | Fit | None":
        return self.training.needs

    def run(self, context: Context) -> Progress:
        run = _Run(self.training, context)
        if self.training.loads == "tiles":
            assert self.training.grid and self.training.size
            search = (
                run.search if self.training.cell_known else replace(run.search, cell=Cell.uniform())
            )
            tiles = fit_tiles(
                run.solve_plain, run.truth, search, self.training.grid, self.training.size
            )
            run.fixed |= grouped("fit", dict(zip(("groups", "offsets"), tiles, strict=True)))
        if self.shared:
            run.search = replace(run.search, shared=True)
            choice = CHOOSERS[self.training.loads](run, run.truth)
            assert choice.solution is not None
            run.fixed |= {
                "fit.loads": choice.loads[:1],
                "fit.believed": choice.believed[:1],
                "fit.converged": to_host(choice.solution.converged)[:1],
                "fit.iterations": to_host(choice.solution.iterations)[:1],
                "fit.owners": choice.owners,
                "fit.wiring": choice.wiring,
            }
        return Progress(run.fixed)


class Choice(NamedTuple):
    """The ports' loads are `loads * wiring`."""

    loads: HostArray  # (Q, 1 or F, L) of the cells
    believed: HostArray  # The same, as the solver took them to be.
    owners: HostArray  # (L,) the number of each port's cell
    wiring: HostArray  # (L,) a fixed offset, or 0 for an element that is not there
    solution: Solution | None = None  # As the solver saw it.


class _Run:
    def __init__(self, task: Evaluation, context: Context) -> None:
        self.task, self.truth = task, task.samples.channels(context.inputs)
        self.cell: Cell = context.inputs[task.cell]
        self.search = Options(**task.search, cell=self.cell)
        self.fixed: Record = dict(context.earlier or {})
        self._errors = task.errors
        self._where = context.compute, place_for(context.compute, Place.host())
        if designed := group(self.fixed, "surface"):
            self.surface = surface_from_fields(designed)
            kept = self.fixed["selected_step"] > 0 or self.surface.ports < self.surface.elements
            self._errors = task.errors.of_a_network(bool(kept))
        else:
            self.surface = task.given.build(context.inputs, self.truth.elements)

    def solve_plain(self, channels: Channels, search: Options, start: Array | None) -> Solution:
        surface = ConventionalSurface(channels.elements)
        return solve(surface, channels, self.task.link, search, *self._where, start=start)

    def solved(self, surface: Surface, seen: Channels, groups: HostArray | None) -> Choice:
        task, cell, ports = self.task, self.cell, surface.ports
        search = replace(
            self.search, groups=groups, cell=cell if task.cell_known else Cell.uniform()
        )
        believed = surface if task.coupling_known else ConventionalSurface(ports)
        solution = solve(believed, seen, task.link, search, *self._where)
        loads = wanted = to_host(solution.loads).reshape(len(seen), -1, ports)
        if not task.cell_known and (table := table_for(cell, seen.frequencies_hz)) is not None:
            phasors = np.exp(-1j * np.angle(table[len(table) // 2]))
            nearest = [np.argmax((row[:, None] * phasors).real, axis=1) for row in loads[:, 0]]
            loads = np.moveaxis(table[:, nearest], 0, 1)
        elif not task.cell_known:
            loads = loads * cell.amplitude
        return Choice(loads, wanted, _owners(groups, ports), np.ones(ports), solution)

    def _rate(
        self, surface: Surface, channels: Channels, loads: HostArray, precoder: Array = None
    ) -> Solution:
        return rate_loads(
            surface, channels, self.task.link, loads, precoder, self.search, *self._where
        )

    def _channel(self, surface: Surface, channels: Channels, loads: HostArray) -> HostArray:
        parts = channels_at(lambda x, *_: to_host(x), surface, channels, loads, *self._where)
        return np.concatenate(parts)

    def _scored(self, channel: HostArray, believed: HostArray, precoder: Array) -> Rated:
        """On the true channel. Where that is the believed one, there is nothing to refit."""
        place, link, truth = self._where[1], self.task.link, self.truth
        miss, size = (
            abs(x).reshape(len(truth), -1).max(axis=1) for x in (channel - believed, channel)
        )
        foreseen = miss <= 1e-7 * size
        precoder = place.put(to_host(precoder).reshape(channel.mT.shape), place.complex)
        true = place.put(channel, place.complex)
        kept = rated(true, precoder, self.search, truth, link)
        if self._errors.precoder == "kept" or foreseen.all():
            return kept
        fresh = refitted(true, self.search, truth, link)
        if self.search.objective != "mse":
            fresh = better(fresh, kept)
        return Rated(*choose_all(place.put(foreseen, place.xp.bool), kept, fresh))

    def _diagonal(self, seen: Channels) -> tuple[Any, Any, HostArray, Record]:
        """The search's outcome, the rates, the true effective channels, and what else to store."""
        truth, errors, outcome = self.truth, self._errors, None
        if "fit.loads" in self.fixed:
            fit = group(self.fixed, "fit")
            loads, wanted, converged, iterations = (
                np.repeat(fit[name], len(truth), axis=0)
                for name in ("loads", "believed", "converged", "iterations")
            )
            choice = Choice(loads, wanted, fit["owners"], fit["wiring"])
            outcome = SimpleNamespace(converged=converged, iterations=iterations)
        else:
            choice = CHOOSERS[self.task.loads](self, seen)
        surface = errors.built(self.surface)
        loads = errors.applied(choice.loads, choice.owners, self.cell, truth) * choice.wiring
        known = self.surface if self.task.coupling_known else ConventionalSurface(surface.ports)
        belief = known, seen, choice.believed * choice.wiring
        solution = choice.solution or self._rate(*belief)
        channel = self._channel(surface, truth, loads)
        result = self._scored(channel, self._channel(*belief), solution.precoder)
        record = {
            "peak_gain": worst_tone(gain_bounds, surface, loads),
            "tunable_parts": np.array(len(np.unique(choice.owners[choice.wiring != 0]))),
        }
        return (
            outcome or solution,
            result,
            channel,
            record | self._pattern(surface, loads, result),
        )

    def _pattern(self, surface: Surface, loads: HostArray, result: Rated) -> Record:
        """Of the first sample's middle tone, at the strongest elevation of each azimuth."""
        bs_ris = each_tone(self.truth[0]).bs_ris
        precoder = to_host(result.precoder[0, ...]).reshape(len(bs_ris), -1, self.truth.users)
        waves = (bs_ris @ precoder)[len(bs_ris) // 2]
        if self.task.view is None or not (waves.any() and loads[0].any()):
            return {}
        (spacing, mirrored), row = self.task.view, loads[0, loads.shape[1] // 2]
        angles = -_AZIMUTH_DEG if mirrored else _AZIMUTH_DEG, _ELEVATION_DEG
        table = far_field(
            surface, row, waves, *angles, grid=self.task.grid, spacing_wavelengths=spacing
        )
        gains = table["gain_db"].to_numpy().reshape(len(_ELEVATION_DEG), -1).max(axis=0)
        return grouped("pattern", {"azimuth_deg": _AZIMUTH_DEG, "gain_db": gains})

    def _network(self, seen: Channels) -> tuple[Any, Any, HostArray, Record]:
        link, place = self.task.link, self._where[1]
        found = solve_networks(seen, link, self.task.size or 1, self.search, *self._where)
        channel, believed = (to_host(found._channel(move(x, place))) for x in (self.truth, seen))
        result = self._scored(channel, believed, found.precoder)
        record = {"peak_gain": np.ones(len(seen)), "tunable_parts": np.array(found.tunable_parts)}
        return found, result, to_host(channel), record

    def record(self) -> Record:
        task, truth, seen = self.task, self.truth, self._errors.estimated(self.truth)
        outcome, result, channel, record = (
            self._network if task.loads == "network" else self._diagonal
        )(seen)
        columns = {name: to_host(getattr(result, name)) for name in Rated._fields}
        columns |= {name: to_host(getattr(outcome, name)) for name in ("converged", "iterations")}
        weights = np.array(task.weights or [1.0] * truth.users)
        columns |= {
            "weighted_rate": columns["user_rates"] @ weights,
            "peak_gain": record.pop("peak_gain"),
        }
        received = abs(channel @ columns["precoder"].reshape(channel.mT.shape)) ** 2
        record["curve"] = rates_at_less_power(received / task.link.noise_mw, weights)
        return record | table_of(columns, truth, task.link) | {"user_rates": columns["user_rates"]}


def _owners(groups: HostArray | None, ports: int) -> HostArray:
    return np.arange(ports) if groups is None else np.unique(groups, return_inverse=True)[1]


def _random(run: _Run, seen: Channels) -> Choice:
    owners = _owners(run.search.groups, seen.elements)
    draws = uniform_rows(derive(run.search.seed, "random"), slice(0, len(seen)), seen.elements)
    loads = random_loads(run.cell, seen.frequencies_hz, draws[:, owners])
    if run.task.search.get("shared"):
        loads = np.repeat(loads[:1], len(seen), axis=0)
    return Choice(loads, loads, owners, np.ones(seen.elements))


def _none(run: _Run, seen: Channels) -> Choice:
    return _random(run, seen)._replace(wiring=np.zeros(seen.elements))


def _fewer(run: _Run, seen: Channels) -> Choice:
    assert run.task.grid and run.task.size
    kept = corner(run.task.grid, run.task.size)
    part = Channels(
        seen.bs_ris[..., kept, :], seen.ris_user[..., kept, :], seen.direct, seen.frequencies_hz
    )
    choice, owners = (
        run.solved(ConventionalSurface(len(kept)), part, None),
        np.zeros(seen.elements, int),
    )
    owners[kept] = choice.owners
    wiring = np.isin(np.arange(seen.elements), kept) * 1.0
    return Choice(
        choice.loads[..., owners], choice.believed[..., owners], owners, wiring, choice.solution
    )


def _tiles(run: _Run, seen: Channels) -> Choice:
    offsets = run.fixed["fit.offsets"]
    return run.solved(run.surface, behind(seen, offsets), run.fixed["fit.groups"])._replace(
        wiring=offsets[0]
    )


CHOOSERS: dict[str, Callable[[_Run, Channels], Choice]] = {
    "solved": lambda run, seen: run.solved(run.surface, seen, run.search.groups),
    "random": _random,
    "none": _none,
    "fewer": _fewer,
    "tiles": _tiles,
}
