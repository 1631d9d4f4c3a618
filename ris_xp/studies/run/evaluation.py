"""One scheme on one set of channels: it decides from what it sees, and is scored on the truth."""

import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ris_xp.api.pattern import far_field
from ris_xp.arrays.compute import place_for
from ris_xp.arrays.place import Array, HostArray, Place, to_host
from ris_xp.arrays.primitive import runs_kernels
from ris_xp.channels.directions import strongest_path, users_directions
from ris_xp.channels.samples import Channels, Link, each_tone
from ris_xp.channels.steering import Grid
from ris_xp.files.surfaces import surface_from_fields
from ris_xp.online.options import Options
from ris_xp.online.problem import Problem
from ris_xp.studies.measure import Measure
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
from ris_xp.studies.schemes.base import Scheme
from ris_xp.studies.schemes.decision import Decision, Loads, scored
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.studies.summary import rates_at_less_power
from ris_xp.surfaces import ConventionalSurface
from ris_xp.surfaces.cell import Cell

_AZIMUTH_DEG, _ELEVATION_DEG = np.linspace(-90, 90, 181), np.linspace(-90, 90, 61)
_OF_EACH_SAMPLE = ("loads", "converged", "iterations")


class View(NamedTuple):
    """The geometry that a pattern needs."""

    grid: Grid
    spacing: float
    mirrored: bool  # Whether the users' angles are.


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    scheme: Scheme
    samples: Draw
    link: Link
    options: dict[str, Any]
    cell: str  # Its digest among the inputs.
    cell_known: bool
    coupling_known: bool
    errors: Errors
    measure: Measure
    view: View | None
    needs: "Design | Fit | None"

    @property
    def is_repeatable(self) -> bool:
        """A user's solver may depend on anything."""
        return isinstance(self.scheme.solver, str)

    def as_designed(self, context: Context) -> Problem:
        """With the true channels, surface and cell, before any error."""
        channels = self.samples.channels(context.inputs)
        if designed := group(context.earlier or {}, "surface"):
            surface = surface_from_fields(designed)
        else:
            surface = self.scheme.surface(context.inputs, channels.elements)
        options = Options(**self.options, cell=context.inputs[self.cell])
        place = place_for(context.compute, Place.host())
        return Problem(surface, channels, self.link, options, context.compute, place)

    def as_believed(self, problem: Problem) -> Problem:
        problem = replace(problem, channels=self.errors.estimated(problem.channels))
        if not self.coupling_known:
            problem = replace(problem, surface=ConventionalSurface(problem.surface.ports))
        return problem if self.cell_known else problem.with_options(cell=Cell.uniform())

    def _decision(self, belief: Problem, earlier: Record) -> tuple[Decision, float | None]:
        """And the seconds that it took, if a solver ran."""
        if shared := group(earlier, "shared"):
            count = len(belief.channels)
            each = {name: np.repeat(shared[name], count, axis=0) for name in _OF_EACH_SAMPLE}
            return Loads(belief, **shared | each), None
        if not self.scheme.searches:
            return self.scheme.decide(belief, {}), None
        runs_kernels(belief.place)  # Loads them, which no scheme is to pay for.
        began = time.perf_counter()
        decision = self.scheme.decide(belief, group(earlier, "fit"))
        return decision, time.perf_counter() - began

    def run(self, context: Context) -> Progress:
        earlier, designed, errors = context.earlier or {}, self.as_designed(context), self.errors
        if str(earlier.get("kept")) == "conventional":  # It has no network to build wrongly.
            errors = replace(errors, fabrication_db=None)
        decision, seconds = self._decision(self.as_believed(designed), earlier)
        truth = replace(designed, surface=errors.built(designed.surface))
        expected, outcome = decision.expectation(), decision.outcome(truth, errors)
        rates = scored(truth, outcome, expected, errors.precoder == "refitted")

        columns = {name: to_host(x) for name, x in vars(rates).items()}
        columns["converged"], columns["iterations"] = map(to_host, expected[2:])
        columns["peak_gain"] = outcome.peak_gain
        record = table_of(columns, truth.channels, self.link)
        beams = columns["precoder"].reshape(outcome.channel.mT.shape) / self.link.noise_mw**0.5
        record["curve"] = rates_at_less_power(outcome.channel @ beams, truth.channels, self.measure)
        record["tunable_parts"] = np.array(outcome.tunable_parts)
        if self.view is not None and outcome.loads is not None:
            record |= _pattern(truth, self.view, outcome.loads[0], columns["precoder"][0])
        return Progress(record, solve_seconds=seconds)


def _pattern(truth: Problem, view: View, loads: HostArray, precoder: Array) -> Record:
    """Of the first sample's middle tone, at the strongest elevation of each azimuth."""
    bs_ris = each_tone(truth.channels[0]).bs_ris
    waves = (bs_ris @ precoder)[len(bs_ris) // 2]
    if not (waves.any() and loads.any()):
        return {}
    angles = -_AZIMUTH_DEG if view.mirrored else _AZIMUTH_DEG, _ELEVATION_DEG
    geometry: dict[str, Any] = {"grid": view.grid, "spacing_wavelengths": view.spacing}
    table = far_field(truth.surface, loads[len(loads) // 2], waves, *angles, **geometry)
    gains = table["gain_db"].to_numpy().reshape(len(_ELEVATION_DEG), -1).max(axis=0)
    pattern = grouped("pattern", {"azimuth_deg": _AZIMUTH_DEG, "gain_db": gains})
    return pattern | grouped("directions", _directions(truth.channels, view))


def _directions(channels: Channels, view: View) -> Record:
    """Of the same sample and tone, in the angles that the model was given."""
    tones, geometry = each_tone(channels[0]), (view.grid, view.spacing)
    bs_ris, ris_user = (x[len(tones) // 2] for x in (tones.bs_ris, tones.ris_user))
    users = ris_user[:, :: channels.user_antennas]
    found = strongest_path("base station", bs_ris, *geometry)
    found += users_directions(users.conj() if view.mirrored else users, *geometry)
    if not found:
        return {}
    ends, azimuths, _ = zip(*found, strict=True)
    return {"end": np.array(ends), "azimuth_deg": np.array(azimuths)}


@dataclass(frozen=True)
class Fit:
    """What is fixed for a whole site from its training channels: a scheme's fit, or every load."""

    training: Evaluation
    shared: bool

    @property
    def needs(self) -> "Design | Fit | None":
        return self.training.needs

    @property
    def is_repeatable(self) -> bool:
        return self.training.is_repeatable

    def run(self, context: Context) -> Progress:
        task = self.training
        belief = task.as_believed(task.as_designed(context))
        fitted = task.scheme.fit(belief)
        record = (context.earlier or {}) | grouped("fit", fitted)
        if self.shared:
            decision = task.scheme.decide(belief.with_options(shared=True), fitted)
            assert isinstance(decision, Loads)
            first = {name: np.atleast_1d(getattr(decision, name))[:1] for name in _OF_EACH_SAMPLE}
            wired = {"owners": decision.owners, "wiring": decision.wiring}
            record |= grouped("shared", first | wired)
        return Progress(record)
