"""Turns a study into its jobs, one for each scheme at each point, and names their results.

The name, or *key*, of a result is a hash of its task's content. So no stored result is ever stale.
"""

import hashlib
import json
from typing import Any, NamedTuple

from ris_xp.arrays.compute import Compute
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError
from ris_xp.online.options import Options
from ris_xp.report.results import value_text
from ris_xp.studies.measure import Measure
from ris_xp.studies.run.effects import warn_of_idle_settings
from ris_xp.studies.run.planner import Planner, measure_of
from ris_xp.studies.run.sites import check_channels_follow, site_of
from ris_xp.studies.run.tasks import Task
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.schemes.base import Scheme
from ris_xp.studies.schemes.designed import Published
from ris_xp.studies.schemes.given import NEED_EACH_OTHER, Measured
from ris_xp.studies.schemes.solver_settings import SolverSettings
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.schema import Study
from ris_xp.studies.spec.sweep import cases_of, points_of
from ris_xp.studies.spec.unused import check_study, exceptions
from ris_xp.version import __version__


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
    """Describe for JSON an object that a task holds."""
    if callable(value):  # A user's solver, whose results last only for this run.
        return id(value)
    if isinstance(value, SolverSettings):
        return value.identity()
    return {"type": type(value).__name__, **vars(value)}


def key_of(task: Task, compute: Compute) -> str:
    """Compute a name that changes with anything that could change the task's result."""
    content = [
        task,
        compute.backend,
        compute.precision,
        compute.kernels == "array-api",
        __version__,
    ]
    text = json.dumps(content, default=_encode, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _ends_at_ports(scheme: Scheme, inputs: Inputs) -> bool:
    """Say whether its measured surface has no residual scattering, as for channels at ports."""
    return isinstance(scheme, Measured) and not inputs.held[scheme.digest]._passive


def _in_sample_tasks(planners: dict[str, Planner]) -> dict[str, Task]:
    """Plan the comparison on a published method's own training samples, if there is to be one."""
    published = [planner for planner in planners.values() if isinstance(planner.scheme, Published)]
    if not any(planner.in_sample() for planner in published):
        return {}
    tasks = {}
    for name, planner in planners.items():
        task = planner.in_sample()
        if task is not None:
            tasks[name] = task
    if len({planners[name].published_samples() for name in tasks}) > 1:
        raise InputError(
            "The schemes differ in published_samples, so their in-sample rates could not be "
            "compared. Set it once in [design], or sweep design.published_samples."
        )
    return tasks


def _jobs_at(point: dict[str, Any], study: Study, inputs: Inputs) -> list[Job]:
    """Plan every scheme at one point. `study` has that point's values."""
    site = site_of(study, inputs)
    measure = measure_of(study)
    planners = {}
    jobs = []
    for name, entry in study.compared.items():
        try:
            planner = Planner(entry, study, site, inputs)
            notes = [*exceptions(entry, study), *planner.notes]
            jobs.append(Job(point, name, planner.evaluation(), site.grid, measure, notes))
        except InputError as error:
            raise InputError(f"For {name} at {_describe(point)}: {error}") from None
        planners[name] = planner
    for name, task in _in_sample_tasks(planners).items():
        notes = list(planners[name].scheme.notes)
        jobs.append(Job(point, name, task, site.grid, measure, notes, in_sample=True))
    if any(_ends_at_ports(planner.scheme, inputs) for planner in planners.values()):
        return [job._replace(has_limit=False) for job in jobs]
    return jobs


def _tasks_at(study: Study, inputs: Inputs) -> list[Task]:
    return [job.task for job in _jobs_at({}, study, inputs)]


def _varied_keys(study: Study, swept: list[str]) -> list[str]:
    """List the keys that differ between points: the swept ones, and those that a case sets."""
    varied = list(swept)
    for settings in cases_of(study).values():
        varied += [key for key, value in settings.items() if not isinstance(value, dict)]
    return varied


def plan(study: Study, inputs: Inputs) -> list[Job]:
    """List all jobs of a study. What cannot work is refused here, before any work."""
    schemes = [SCHEMES[entry.scheme] for entry in study.compared.values()]
    if study.measured is not None and all("measured" not in x.settings for x in schemes):
        raise InputError(NEED_EACH_OTHER)
    points = points_of(study)
    for point in points:
        table = point.study.beamform
        Options(objective=table.objective, weights=table.weights)  # Refuses a wrong pair.
    swept = list(points[0].values)
    varied = _varied_keys(study, swept)
    fixed_in_files = {"elements", "spacing_wavelengths"} & set(varied)
    if study.test is not None and fixed_in_files:
        raise InputError(
            f"Files cannot sweep {min(fixed_in_files)}; expected a model, or a pool from paths."
        )
    jobs = []
    for point in points:
        jobs += _jobs_at(point.values, point.study, inputs)
    check_study(study, varied)
    for axis in swept:
        check_channels_follow(points, axis, inputs)
    warn_of_idle_settings(study, points, _tasks_at, inputs)
    return jobs
