"""From a study to its tasks. A task's content names its result, so none is ever stale.

A task holds only the settings that can change its result, so equal ones are done once.
"""

import hashlib
import json
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ris_xp.api.methods import check_method
from ris_xp.arrays.compute import Compute
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import Link, need_hops, warn_if_implausible
from ris_xp.channels.steering import Grid, grid_for
from ris_xp.errors import InputError
from ris_xp.online.groups import groups_for
from ris_xp.online.objectives import OBJECTIVES, traits_of
from ris_xp.online.options import Options
from ris_xp.published.inner import PUBLISHED_OBJECTIVE
from ris_xp.report.results import value_text
from ris_xp.studies.measure import Measure
from ris_xp.studies.run.effects import warn_of_idle_settings
from ris_xp.studies.run.evaluation import Evaluation, Fit, View
from ris_xp.studies.run.sites import Site, check_channels_follow, seeds_of, site_of
from ris_xp.studies.run.tasks import Design, Draw, Task
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.schemes.base import Scheme, Setup
from ris_xp.studies.schemes.designed import Published
from ris_xp.studies.schemes.given import NEED_EACH_OTHER, Measured
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.schema import Entry, Study
from ris_xp.studies.spec.sweep import as_seen_by, cases_of, points_of
from ris_xp.studies.spec.unused import as_applied, check_overrides, check_study, exceptions
from ris_xp.surfaces.cell import Cell, table_for, warn_if_reflection
from ris_xp.version import __version__

FIT_SAMPLES = 256


class Job(NamedTuple):
    """One scheme at one sweep point, on the test channels or on a published method's own."""

    point: dict[str, Any]
    scheme: str
    task: Task
    grid: Grid | None
    measure: Measure
    notes: list[str]
    in_sample: bool = False
    has_limit: bool = True  # Whether the passive limit bounds the rates of this point.

    @property
    def label(self) -> str:
        return f"{self.scheme} at {_describe(self.point)}"


def _describe(point: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in point.items())


def _encode(value: Any) -> Any:
    if callable(value):  # A user's solver, whose results last only for this run.
        return id(value)
    return {"type": type(value).__name__, **vars(value)}


def key_of(task: Task, compute: Compute) -> str:
    """A name that changes with anything that could change the task's result."""
    content = [
        task,
        compute.backend,
        compute.precision,
        compute.kernels == "array-api",
        __version__,
    ]
    text = json.dumps(content, default=_encode, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _measure_of(study: Study) -> Measure:
    """By the study's objective, unless all the schemes agree on another."""
    table = study.beamform
    own = {as_seen_by(entry, study).beamform.objective for entry in study.compared.values()}
    objective = own.pop() if len(own) == 1 else table.objective
    if objective in OBJECTIVES and OBJECTIVES[objective].is_compared_by_sum_rate():
        objective = "sum-rate"  # Equal measures have one name, so that equal tasks are done once.
    return Measure(objective, table.weights)


class _Planner:
    """The tasks of one scheme at one point. What cannot work is refused here, before any work."""

    def __init__(self, entry: Entry, at_point: Study, site: Site, inputs: Inputs) -> None:
        check_overrides(entry, at_point)
        self._measure = _measure_of(at_point)
        self._site, self._inputs, self._seeds = site, inputs, seeds_of(at_point)
        self._link, first = Link(**at_point.link.given()), replace(site.test, count=4)
        self._some = inputs.once(first, lambda: first.channels(inputs.held))
        inputs.once((first, self._link), partial(warn_if_implausible, self._some, self._link))
        own, sizes = as_seen_by(entry, at_point), (self._some.elements, site.grid, site.spacing)
        self._setup = Setup(own, entry.model_extra or {}, inputs, *sizes)
        solver = "lbfgs" if entry.solver is None else entry.solver
        if SCHEMES[entry.scheme].needs_hops:
            need_hops(self._some, "this scheme")
        self.scheme = replace(SCHEMES[entry.scheme], solver=solver).planned(self._setup)
        self._study = as_applied(own, self.scheme.settings)
        if self._study.errors.estimation_db is not None:
            need_hops(self._some, "errors.estimation_db, an error in each hop,")
        self._cell, self._ideal = inputs.cell(self._study), inputs.add(Cell.uniform())
        table_for(self._cell, self._some.frequencies_hz)
        if getattr(self.scheme, "kind", None) == "transmissive":
            inputs.once((id(self._cell), "transmits"), lambda: warn_if_reflection(self._cell, True))
        self._goal = self._study.beamform.given("objective", "weights")
        if not traits_of(self._goal["objective"]).takes_weights:
            self._goal.pop("weights", None)  # It is only compared by the weights.

    def _training(self, count: int | None = None) -> Draw:
        if (train := self._site.train) is None:
            raise InputError("it needs a [train] table; or leave it out of schemes.")
        return replace(train, count=train.count or count)

    def published_samples(self) -> Draw:
        return replace(self._training(), count=self._setup.study.design.published_samples)

    def design(self) -> Design | None:
        if (recipe := self.scheme.recipe(self._setup)) is None:
            return None
        link, seed = self._link, {"seed": self._seeds["design"]}
        if (power_dbm := self._study.design.power_dbm) is not None:
            link = replace(link, power_dbm=power_dbm)
        if recipe.method == "published":
            return Design(recipe, self.published_samples(), link, seed, self._ideal)
        samples = self._training()
        if isinstance(pool := self._inputs.held[samples.source], UserPool):
            pool._for_design(0)  # Refuses too few users.
        cell = self._inputs.add(self._cell) if self._study.beamform.cell_known else self._ideal
        return Design(recipe, samples, link, self._goal | seed, cell)

    def _options(self) -> dict[str, Any]:
        table, ports = self._study.beamform, self.scheme.ports
        options = self._goal | table.given("starts", "max_iterations", "tolerance")
        options |= {"seed": self._seeds["beamform"]}
        options["shared"] = table.shared and not self.scheme.searches  # Or else it is fitted.
        if table.groups is not None:
            grid = self._site.grid if ports == self._some.elements else None
            options["groups"] = groups_for(table.groups, partial(grid_for, ports, grid)).tolist()
        Options(objective="sum-rate", weights=table.weights).user_weights(self._some.users)
        Options(**options).check_ports(ports)
        if isinstance(self.scheme.solver, str):
            cell = self._cell if table.cell_known else Cell.uniform()
            believed = replace(Options(**options), cell=cell, shared=table.shared)
            coupled = self.scheme.coupled and table.coupling_known
            check_method(self.scheme.solver, believed, self._some.tones > 1, coupled)
        return options

    def evaluation(self) -> Evaluation:
        table, scheme, site = self._study.beamform, self.scheme, self._site
        if not table.coupling_known and scheme.ports != self._some.elements:
            raise InputError("a surface with fewer ports cannot be run as a conventional one.")
        grid = site.grid or getattr(scheme, "grid", None)
        if self._some.is_cascade:  # A pattern needs the wave that arrives at the surface.
            grid = None
        task = Evaluation(
            scheme=scheme,
            samples=site.test,
            link=self._link,
            options=self._options(),
            cell=self._inputs.add(self._cell, "cell" if "cell" in scheme.settings else None),
            cell_known=table.cell_known,
            coupling_known=table.coupling_known,
            errors=Errors(**self._study.errors.given(), seed=self._seeds["errors"]),
            measure=self._measure,
            view=View(grid, site.spacing, site.mirrored) if grid and site.spacing else None,
            needs=self.design(),
        )
        shared = table.shared and scheme.searches
        if not (shared or scheme.is_fitted):
            return task
        samples = self._training(max(FIT_SAMPLES // self._some.tones, 32))
        fitting = scheme if shared else replace(scheme, solver="lbfgs")  # A fit calls no solver.
        training = replace(task, scheme=fitting, samples=samples, errors=Errors())
        return replace(task, needs=Fit(training, shared))

    def in_sample(self) -> Task | None:
        """Its task on the published method's own samples, if it has that method's settings."""
        study, task, design = self._setup.study, self.evaluation(), self.design()
        ideal = task.cell == self._ideal and not (task.errors.any or study.beamform.shared)
        same_power = study.design.power_dbm in (None, study.link.power_dbm)
        same_objective = traits_of(study.beamform.objective) is PUBLISHED_OBJECTIVE
        same_goal = same_objective and "groups" not in task.options
        if not (ideal and same_power and same_goal):
            return None
        if design is None:
            return replace(task, samples=self.published_samples())
        return design if design.recipe.method == "published" else None


def _ends_at_ports(scheme: Scheme, inputs: Inputs) -> bool:
    """Whether its measured surface adds no residual scattering, as for channels at its ports."""
    return isinstance(scheme, Measured) and not inputs.held[scheme.digest]._passive


def _jobs_at(point: dict[str, Any], study: Study, inputs: Inputs) -> list[Job]:
    site, jobs, planners = site_of(study, inputs), [], {}
    job = partial(Job, point, grid=site.grid, measure=_measure_of(study))
    for name, entry in study.compared.items():
        try:
            planners[name] = planner = _Planner(entry, study, site, inputs)
            notes = [*exceptions(entry, study), *planner.scheme.notes]
            jobs.append(job(name, planner.evaluation(), notes=notes))
        except InputError as error:
            raise InputError(f"For {name} at {_describe(point)}: {error}") from None
    if any(_ends_at_ports(x.scheme, inputs) for x in planners.values()):
        jobs = [x._replace(has_limit=False) for x in jobs]
        job = partial(job, has_limit=False)
    if not any(isinstance(x.scheme, Published) and x.in_sample() for x in planners.values()):
        return jobs
    fair = {name: task for name, x in planners.items() if (task := x.in_sample()) is not None}
    if len({planners[name].published_samples() for name in fair}) > 1:
        raise InputError(
            "The schemes differ in published_samples, so their in-sample rates could not be "
            "compared. Set it once in [design], or sweep design.published_samples."
        )
    for name, task in fair.items():
        jobs.append(job(name, task, notes=list(planners[name].scheme.notes), in_sample=True))
    return jobs


def _tasks_at(study: Study, inputs: Inputs) -> list[Task]:
    return [job.task for job in _jobs_at({}, study, inputs)]


def plan(study: Study, inputs: Inputs) -> list[Job]:
    schemes = [SCHEMES[entry.scheme] for entry in study.compared.values()]
    if study.measured is not None and all("measured" not in x.settings for x in schemes):
        raise InputError(NEED_EACH_OTHER)
    points = points_of(study)
    swept = list(points[0].values)
    for table in (point.study.beamform for point in points):
        Options(objective=table.objective, weights=table.weights)
    of_cases = (item for settings in cases_of(study).values() for item in settings.items())
    varied = [*swept, *(key for key, value in of_cases if not isinstance(value, dict))]
    if study.test is not None and (fixed := {"elements", "spacing_wavelengths"} & set(varied)):
        raise InputError(
            f"Files cannot sweep {min(fixed)}; expected a model, or a pool from paths."
        )
    jobs = [job for point in points for job in _jobs_at(*point, inputs)]
    check_study(study, varied)
    for axis in swept:
        check_channels_follow(points, axis, inputs)
    warn_of_idle_settings(study, points, _tasks_at, inputs)
    return jobs
