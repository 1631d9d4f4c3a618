"""Plans the tasks of one scheme at one point of a study, and refuses what cannot work.

A task holds only the settings that can change its result, so equal ones are done once.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from ris_xp.api.methods import check_method
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import Channels, Link, need_hops, warn_if_implausible
from ris_xp.channels.steering import grid_for
from ris_xp.errors import InputError
from ris_xp.online.groups import groups_for
from ris_xp.online.objectives import OBJECTIVES, traits_of
from ris_xp.online.options import Options
from ris_xp.published.inner import PUBLISHED_OBJECTIVE
from ris_xp.studies.measure import Measure
from ris_xp.studies.run.evaluation import Evaluation, Fit
from ris_xp.studies.run.observe import Observer
from ris_xp.studies.run.patterns import Geometry
from ris_xp.studies.run.pilot_plan import check_pilots, notes_on_pilots, with_learning
from ris_xp.studies.run.sites import Site, seeds_of
from ris_xp.studies.run.tasks import DesignTask, Draw, Task
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.schemes.base import Scheme, Setup
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.studies.schemes.solver_settings import SolverSettings, check_settings
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.schema import Entry, Study
from ris_xp.studies.spec.sweep import as_seen_by
from ris_xp.studies.spec.unused import as_applied, check_overrides
from ris_xp.surfaces.cell import Cell, table_for, warn_if_reflection

_PROBES = 4  # Test samples that are drawn to learn the channels' sizes and to check their scale.
_FIT_CHANNELS = 256  # A fit draws this many channels from a model, counting each tone.
_FEWEST_FIT_SAMPLES = 32  # However many tones there are.


def measure_of(study: Study) -> Measure:
    """Choose what the schemes are compared in: the study's objective, or one that all share."""
    table = study.beamform
    used = {as_seen_by(entry, study).beamform.objective for entry in study.compared.values()}
    objective = used.pop() if len(used) == 1 else table.objective
    if objective in OBJECTIVES and OBJECTIVES[objective].is_compared_by_sum_rate():
        objective = "sum-rate"  # Equal measures have one name, so that equal tasks are done once.
    return Measure(objective, table.weights)


class Planner:
    """Makes the tasks of one scheme at one point.

    Attributes:
        scheme: The scheme, with its fields filled in for this point.
    """

    def __init__(self, entry: Entry, at_point: Study, site: Site, inputs: Inputs) -> None:
        check_overrides(entry, at_point)
        self._site = site
        self._inputs = inputs
        self._measure = measure_of(at_point)
        self._seeds = seeds_of(at_point)
        self._link = Link(**at_point.link.given())
        self._probe = self._first_channels()
        self._setup = Setup(
            study=as_seen_by(entry, at_point),
            overrides=entry.model_extra or {},
            inputs=inputs,
            elements=self._probe.elements,
            known_grid=site.grid,
            spacing=site.spacing,
        )
        self.scheme = self._planned_scheme(entry)
        check_pilots(self._setup.study, self.scheme)
        # From here on, the settings that the scheme does not apply are at their defaults.
        self._study = as_applied(self._setup.study, self.scheme.settings)
        self._observer = Observer.asked_for(self._study, site)
        self._observer.check(self.scheme, self._probe)
        self._cell = self._checked_cell()
        self._ideal_cell = inputs.add(Cell.uniform())
        self._goal = self._study.beamform.given("objective", "weights")
        if not traits_of(self._goal["objective"]).takes_weights:
            self._goal.pop("weights", None)  # It is only compared by the weights.

    @property
    def notes(self) -> list[str]:
        """What the summary must say beside the scheme's rates."""
        return [
            *self.scheme.notes,
            *notes_on_pilots(self._observer.pilots, self._site.train, self._inputs),
        ]

    def _first_channels(self) -> Channels:
        """Draw a few test samples, and warn once if their scale does not suit the link."""
        inputs = self._inputs
        first = replace(self._site.test, count=_PROBES)
        channels: Channels = inputs.once(first, lambda: first.channels(inputs.held))
        inputs.once((first, self._link), partial(warn_if_implausible, channels, self._link))
        return channels

    def _planned_scheme(self, entry: Entry) -> Scheme:
        scheme = SCHEMES[entry.scheme]
        if scheme.needs_hops:
            need_hops(self._probe, "this scheme")
        solver = "lbfgs" if entry.solver is None else entry.solver
        table = self._setup.study.beamform
        scheme = replace(scheme, solver=solver, traces=table.trace)
        if callable(solver):
            settings = SolverSettings(table.solver_settings or {})
            check_settings(solver, settings)
            scheme = replace(scheme, solver_settings=settings)
        return scheme.planned(self._setup)

    def _checked_cell(self) -> Cell:
        cell = self._inputs.cell(self._study)
        table_for(cell, self._probe.frequencies_hz)  # Refuses tones that the cell does not cover.
        if self.scheme.transmits:
            self._inputs.once((id(cell), "transmits"), lambda: warn_if_reflection(cell, True))
        return cell

    def _training(self, count: int | None = None) -> Draw:
        """Return the training channels. `count` holds unless the study gives `train_samples`."""
        train = self._site.train
        if train is None:
            raise InputError("it needs a [train] table; or leave it out of schemes.")
        return replace(train, count=train.count or count)

    def published_samples(self) -> Draw:
        """Return the few training samples on which a published method designs."""
        return replace(self._training(), count=self._setup.study.design.published_samples)

    def design(self) -> DesignTask | None:
        """Make the task that designs the scheme's surface, if that is a designed one."""
        recipe = self.scheme.recipe(self._setup)
        if recipe is None:
            return None
        link = self._link
        if self._study.design.power_dbm is not None:
            link = replace(link, power_dbm=self._study.design.power_dbm)
        seed = {"seed": self._seeds["design"]}
        if recipe.method == "published":
            return DesignTask(recipe, self.published_samples(), link, seed, self._ideal_cell)
        samples = self._training()
        source = self._inputs.held[samples.source]
        if isinstance(source, UserPool):
            source._for_design(0)  # Refuses too few users.
        cell = self._inputs.add(self._observer.assumed_cell(self._cell))
        return DesignTask(recipe, samples, link, self._goal | seed, cell)

    def _options(self) -> dict[str, Any]:
        """Collect the arguments of the solver's `Options`, but for the cell, and check them."""
        table = self._study.beamform
        ports = self.scheme.ports
        options = self._goal | table.given("starts", "max_iterations", "tolerance")
        options["seed"] = self._seeds["beamform"]
        # A scheme that searches takes its shared setting from a `Fit` instead.
        options["shared"] = table.shared and not self.scheme.searches
        if table.groups is not None:
            grid = self._site.grid if ports == self._probe.elements else None
            options["groups"] = groups_for(table.groups, partial(grid_for, ports, grid)).tolist()
        self._check_options(options)
        return options

    def _check_options(self, options: dict[str, Any]) -> None:
        """Refuse weights and groups of a wrong size, and a method that cannot solve the belief."""
        table = self._study.beamform
        Options(objective="sum-rate", weights=table.weights).user_weights(self._probe.users)
        Options(**options).check_ports(self.scheme.ports)
        if isinstance(self.scheme.solver, str):
            cell = self._observer.assumed_cell(self._cell)
            believed = replace(Options(**options), cell=cell, shared=table.shared)
            coupled = self.scheme.coupled and self._observer.knows_coupling
            check_method(self.scheme.solver, believed, self._probe, coupled)

    def _geometry(self) -> Geometry | None:
        """Return what a pattern needs to know, or None if no pattern can be drawn."""
        if self._probe.is_cascade:  # A pattern needs the wave that arrives at the surface.
            return None
        grid = self._site.grid or getattr(self.scheme, "grid", None)
        if not (grid and self._site.spacing):
            return None
        return Geometry(grid, self._site.spacing, self._site.mirrored)

    def evaluation(self) -> Evaluation:
        """Make the task that scores the scheme on the test channels, with all that it needs."""
        scheme = self.scheme
        errors = self._study.errors.given("phase_deg", "stuck_share", "fabrication_db", "precoder")
        pilots = self._observer.pilots
        if pilots is not None:  # Then `pilots.repeats` says where the precoder comes from.
            del errors["precoder"]
        task = Evaluation(
            scheme=scheme,
            samples=self._site.test,
            link=self._link,
            options=self._options(),
            cell=self._inputs.add(self._cell, "cell" if "cell" in scheme.settings else None),
            observer=self._observer,
            errors=Errors(**errors, seed=self._seeds["errors"]),
            measure=self._measure,
            geometry=self._geometry(),
            needs=self.design(),
        )
        shared = self._study.beamform.shared and scheme.searches
        if shared or scheme.is_fitted:
            task = replace(task, needs=self._fit(task, shared))
        if pilots is None:
            return task
        return with_learning(task, pilots, self._site.train, self._inputs)

    def _fit(self, task: Evaluation, shared: bool) -> Fit:
        """Make the task that fixes on the training channels what this evaluation then uses."""
        count = max(_FIT_CHANNELS // self._probe.tones, _FEWEST_FIT_SAMPLES)
        scheme = replace(self.scheme, traces=False)
        if not shared:  # Such a fit calls no solver, so schemes that differ in that can share it.
            scheme = replace(scheme, solver="lbfgs", solver_settings=SolverSettings())
        training = replace(
            task,
            scheme=scheme,
            samples=self._training(count),
            observer=self._observer.in_training(),
            errors=Errors(),
        )
        return Fit(training, shared)

    def in_sample(self) -> Task | None:
        """Make the task that rates the scheme on a published method's own training samples.

        That comparison is fair only under the method's assumptions, so otherwise there is none.
        """
        study = self._setup.study
        task = self.evaluation()
        design = self.design()
        ideal_parts = task.cell == self._ideal_cell and not task.errors.any
        free_loads = not study.beamform.shared and "groups" not in task.options
        same_power = study.design.power_dbm in (None, study.link.power_dbm)
        same_objective = traits_of(study.beamform.objective) is PUBLISHED_OBJECTIVE
        exact_channels = task.observer.knows_channels
        if not (ideal_parts and exact_channels and free_loads and same_power and same_objective):
            return None
        if design is None:
            untraced = replace(self.scheme, traces=False)
            return replace(task, scheme=untraced, samples=self.published_samples())
        return design if design.recipe.method == "published" else None
