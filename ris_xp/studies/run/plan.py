"""From a study to its tasks. A task's content names its result, so none is ever stale.

A task holds only the settings that can change its result, so equal ones are done once.
"""

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.seeds import derive
from ris_xp.channels.pool import TEST_SHARE, UserPool
from ris_xp.channels.samples import Link, warn_if_implausible
from ris_xp.channels.steering import Grid, grid_for
from ris_xp.errors import InputError, check_count
from ris_xp.limits import check_dense
from ris_xp.online.beyond_diagonal import check_group_size
from ris_xp.online.groups import groups_for
from ris_xp.online.options import Options
from ris_xp.report.results import value_text
from ris_xp.studies.run.evaluation import Evaluation, Fit, Given
from ris_xp.studies.run.tasks import Design, Draw, Task
from ris_xp.studies.schemes import SCHEMES, Scheme
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.studies.spec.inputs import Inputs, check_unseen, digest_of
from ris_xp.studies.spec.schema import Study
from ris_xp.studies.spec.sweep import SHORT, Point, as_seen_by, points_of
from ris_xp.studies.spec.unused import check_overrides, check_study, exceptions
from ris_xp.surfaces import ConventionalSurface
from ris_xp.surfaces.base import check_ports
from ris_xp.surfaces.cell import Cell, table_for
from ris_xp.version import __version__

TEST_SAMPLES = 200
FIT_SAMPLES = 256
_PROBES = 32  # samples that show whether a setting changes the channels


class Job(NamedTuple):
    """One scheme at one sweep point, on the test channels or on a published method's own."""

    point: dict[str, Any]
    scheme: str
    task: Task
    grid: Grid | None
    weights: list[float] | None
    notes: list[str]
    in_sample: bool = False

    @property
    def label(self) -> str:
        return f"{self.scheme} at {_describe(self.point)}"


def _describe(point: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in point.items())


def _encode(value: Any) -> Any:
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


def seeds_of(study: Study) -> dict[str, int]:
    """Every point draws from these. They depend on neither the other points nor the workers."""
    uses = ("test", "train", "design", "beamform", "errors", "split")
    return {use: derive(study.seed, use) for use in uses}


class _Site(NamedTuple):
    """The channels of one point."""

    test: Draw
    train: Draw | None
    grid: Grid | None
    spacing: float | None
    mirrored: bool


def _from_files(study: Study, inputs: Inputs) -> _Site:
    table, changes = study.channels, study.channels.changes()
    if stray := set(changes) - {"grid", "spacing_wavelengths", "users"}:
        raise InputError(f"Files cannot change their {min(stray)}; expected a model or a pool.")
    assert study.test is not None
    test, train, users = inputs.channels(study.test), None, changes.get("users")
    if len(test) < 2:
        raise InputError("[test] holds one sample; expected at least two, for an interval.")
    if users is not None:
        check_count("users", users, most=test.users)
    if study.train is not None:
        seen = inputs.channels(study.train)
        inputs.once((id(seen), id(test)), partial(check_unseen, seen, test))
        train = Draw(inputs.add(seen, "train"), count=table.train_samples, users=users)
    for name, channels in (("test", test), ("train", None if train is None else seen)):
        if channels is not None and (getattr(table, f"{name}_samples") or 0) > len(channels):
            raise InputError(
                f"{name}_samples is more than the {len(channels)} samples of [{name}]. Lower it, "
                "or leave it out to take them all."
            )
    grid = None if table.grid is None else grid_for(test.elements, table.grid)
    unseen = Draw(inputs.add(test, "test"), count=table.test_samples, users=users)
    return _Site(unseen, train, grid, table.spacing_wavelengths, False)


def _from_model(study: Study, inputs: Inputs) -> _Site:
    table, seeds, model = study.channels, seeds_of(study), inputs.model(study)
    count = table.test_samples or TEST_SAMPLES
    most = max(count, table.train_samples or 0) * model.tones
    check_size("[channels]", (most, model.elements, max(model.antennas, model.users)))
    train = test = model
    drawn = count, seeds["test"]
    if isinstance(model, UserPool):
        train, test = model.split(study.pool.held_out if study.pool else TEST_SHARE, seeds["split"])
    return _Site(
        Draw(inputs.add(test, "test", drawn), seeds["test"], count),
        Draw(inputs.add(train, "train", drawn), seeds["train"], table.train_samples),
        model.grid,
        vars(model).get("spacing_wavelengths"),  # A pool may not know it.
        model._mirrored,
    )


def _site_of(study: Study, inputs: Inputs) -> _Site:
    return _from_model(study, inputs) if study.test is None else _from_files(study, inputs)


def _check_channels_follow(points: list[Point], axis: str, inputs: Inputs) -> None:
    """Refuse to sweep a setting of the channels that leaves them as they are."""
    table, _, key = SHORT.get(axis, axis).partition(".")
    if table not in ("channels", "pool", "test") or key in ("test_samples", "train_samples"):
        return
    lines: dict[object, set[str]] = {}
    for values, study in points:
        test = _site_of(study, inputs).test
        some = dataclasses.replace(test, count=min(test.count or _PROBES, _PROBES))
        others = tuple(value for name, value in values.items() if name != axis)
        lines.setdefault(others, set()).add(digest_of(some.channels(inputs.held)))
        if len(lines[others]) > 1:
            return
    if len(points) > len(lines):
        raise InputError(
            f"{axis} is swept, but these channels do not change with it. Sweep something else, or "
            "take channels that do, such as a model or a pool from paths."
        )


class _Planner:
    """The tasks of one scheme at one point. What cannot work is refused here, before any work."""

    own_loss_db: float | None = None

    def __init__(self, study: Study, scheme: Scheme, site: _Site, inputs: Inputs) -> None:
        self._study, self._scheme, self._site, self._inputs = study, scheme, site, inputs
        self._link, self._seeds = Link(**study.link.given()), seeds_of(study)
        first = dataclasses.replace(site.test, count=4)
        self._some = inputs.once(first, lambda: first.channels(inputs.held))
        inputs.once((first, self._link), partial(warn_if_implausible, self._some, self._link))
        self._elements, self._ports = self._some.elements, study.design.ports
        self._cell = inputs.cell(study)
        table_for(self._cell, self._some.frequencies_hz)
        self._goal = study.beamform.given("objective", "weights")
        if self._goal["objective"] == "mse" and self._goal.get("weights"):
            Options(objective="sum-rate", weights=self._goal.pop("weights")).user_weights(
                self._some.users
            )
        Options(**self._goal).user_weights(self._some.users)
        self._ideal = inputs.add(Cell.uniform())

    def _grid(self) -> Grid:
        return grid_for(self._elements, self._site.grid)

    def _training(self, count: int | None = None) -> Draw:
        if (train := self._site.train) is None:
            raise InputError("it needs a [train] table; or leave it out of schemes.")
        return dataclasses.replace(train, count=train.count or count)

    def few(self) -> Draw:
        return dataclasses.replace(self._training(), count=self._study.design.published_samples)

    def design(self) -> Design | None:
        scheme, table = self._scheme, self._study.design
        if scheme.method is None:
            return None
        link = Link(
            self._link.power_dbm if table.power_dbm is None else table.power_dbm,
            self._link.noise_dbm,
        )
        options = table.given("steps", "batch_size", "step_size", "network_loss_db")
        goal, samples = self._goal, self._training()
        cell = self._inputs.add(self._cell) if self._study.beamform.cell_known else self._ideal
        full = self._ports in (None, self._elements)
        if not full:
            options["ports"] = self._ports
        if scheme.method == "published":
            if not full or table.network_loss_db:
                raise InputError(
                    "the published method knows no ports or network loss. Give those to the "
                    "other schemes alone."
                )
            goal, samples, cell, options = (
                {},
                self.few(),
                self._ideal,
                {"steps": table.published_steps},
            )
        elif isinstance(pool := self._inputs.held[samples.source], UserPool):
            pool._for_design(0)
        if scheme.surface == "transmissive":
            check_dense("A transmissive design", self._ports or self._elements)
        grid = self._grid() if scheme.surface == "reflective" and full else self._site.grid
        search = goal | {"seed": self._seeds["design"]}
        return Design(
            scheme.surface,
            scheme.method,
            scheme.residual,
            samples,
            link,
            grid,
            search,
            cell,
            options,
        )

    def _given(self) -> tuple[Given, int]:
        """The surface, unless it is designed, and its number of ports."""
        scheme, size = self._scheme, self._elements
        if scheme.surface == "fixed":
            check_dense("The fixed coupling", size)
            if self._site.spacing is None:
                raise InputError(
                    "the fixed coupling needs the files' spacing_wavelengths in [channels]."
                )
            return Given(
                grid=self._grid(),
                spacing=self._site.spacing,
                residual=scheme.residual,
                loss_db=self.own_loss_db,
            ), size
        if scheme.surface != "measured":
            return Given(), (self._ports or size) if scheme.method else size
        if self._study.measured is None:
            raise InputError("A [measured] table and the scheme 'measured' need each other.")
        surface = self._inputs.surface(self._study.measured)
        if surface.elements != size:
            raise InputError(
                f"The measured surface has {surface.elements} elements; expected {size}, as the "
                "channels have."
            )
        if self.own_loss_db and isinstance(surface, ConventionalSurface):
            raise InputError("a conventional surface has no network, and so no network_loss_db.")
        return Given(self._inputs.add(surface, "measured"), loss_db=self.own_loss_db), surface.ports

    def _search(self, ports: int) -> dict[str, Any]:
        table, loads = self._study.beamform, self._scheme.loads
        search: dict[str, Any] = self._goal | {"seed": self._seeds["beamform"]}
        search |= table.given("starts", "max_iterations", "tolerance")
        if loads == "random":
            search |= table.given("shared")
        if table.groups is not None and loads in ("solved", "random"):
            grid = partial(grid_for, ports, self._site.grid if ports == self._elements else None)
            search["groups"] = groups_for(table.groups, grid).tolist()
        Options(**search).check_ports(ports)
        return search

    def _size(self) -> int | None:
        """The L or the g of a baseline."""
        if self._scheme.loads == "network":
            size = self._study.beamform.group_size or self._elements
            check_group_size(size, self._elements)
            return size
        if self._scheme.loads in ("fewer", "tiles") and self._ports is None:
            raise InputError("it needs the number of cells, as ports in [design].")
        return self._ports if self._scheme.loads in ("fewer", "tiles") else None

    def evaluation(self) -> Evaluation:
        table, loads, site = self._study.beamform, self._scheme.loads, self._site
        if self._ports and (self._scheme.method or loads in ("fewer", "tiles")):
            check_ports(self._ports, self._elements)
        (given, ports), size = self._given(), self._size()
        errors = Errors(**self._study.errors.given(), seed=self._seeds["errors"])
        if loads == "network" and (errors.in_cells or errors.fabrication_db is not None):
            raise InputError(
                "only the estimation error is defined for it. Give it errors of its own."
            )
        if not table.coupling_known and ports != self._elements:
            raise InputError("a surface with fewer ports cannot be run as a conventional one.")
        grid = self._grid() if loads in ("fewer", "tiles") else site.grid
        task = Evaluation(
            samples=site.test,
            link=self._link,
            loads=loads,
            given=given,
            search=self._search(ports),
            cell=self._ideal
            if loads in ("none", "network")
            else self._inputs.add(self._cell, "cell"),
            size=size,
            grid=grid,
            view=(site.spacing, site.mirrored) if grid and site.spacing else None,
            weights=table.weights,
            cell_known=table.cell_known,
            coupling_known=table.coupling_known,
            errors=errors.of_a_network(self._scheme.surface != "conventional"),
            needs=self.design(),
        )
        if loads == "tiles" or (table.shared and loads in ("solved", "fewer")):
            training = self._training(max(FIT_SAMPLES // self._some.tones, 32))
            fit = Fit(dataclasses.replace(task, samples=training, errors=Errors()), table.shared)
            return dataclasses.replace(task, needs=fit)
        return task

    def is_as_published(self) -> bool:
        """In-sample rates compare fairly only under the published method's own settings."""
        study, task = self._study, self.evaluation()
        ideal = task.cell == self._ideal and not (task.errors.any or study.beamform.shared)
        power = study.design.power_dbm in (None, study.link.power_dbm)
        return ideal and power and study.beamform.objective == "mse" and "groups" not in task.search


def _jobs_at(point: dict[str, Any], study: Study, inputs: Inputs) -> Iterator[Job]:
    site = _site_of(study, inputs)
    planners, weights = {}, study.beamform.weights
    for name, entry in study.compared.items():
        try:
            check_overrides(entry, study)
            planners[name] = _Planner(as_seen_by(entry, study), SCHEMES[entry.scheme], site, inputs)
            planners[name].own_loss_db = (entry.model_extra or {}).get("network_loss_db")
            yield Job(
                point,
                name,
                planners[name].evaluation(),
                site.grid,
                weights,
                exceptions(entry, study),
            )
        except InputError as error:
            raise InputError(f"For {name} at {_describe(point)}: {error}") from None
    methods = {name: SCHEMES[entry.scheme].method for name, entry in study.compared.items()}
    fair = [
        name
        for name, x in planners.items()
        if methods[name] != "stochastic" and x.is_as_published()
    ]
    if "published" in map(methods.get, fair):
        if len({planners[name].few() for name in fair}) > 1:
            raise InputError(
                "The schemes differ in published_samples, so their in-sample rates could not be "
                "compared. Set it once in [design], or sweep design.published_samples."
            )
        for name, planner in ((name, planners[name]) for name in fair):
            task = planner.design() or dataclasses.replace(
                planner.evaluation(), samples=planner.few()
            )
            yield Job(point, name, task, site.grid, weights, [], True)


def plan(study: Study, inputs: Inputs) -> list[Job]:
    schemes = [SCHEMES[entry.scheme] for entry in study.compared.values()]
    if study.measured is not None and all(scheme.surface != "measured" for scheme in schemes):
        raise InputError("A [measured] table and the scheme 'measured' need each other.")
    points = points_of(study)
    for table in (point.study.beamform for point in points):
        Options(objective=table.objective, weights=table.weights)
    if study.test is not None and (
        fixed := {"elements", "spacing_wavelengths"} & set(points[0].values)
    ):
        raise InputError(
            f"Files cannot sweep {min(fixed)}; expected a model, or a pool from paths."
        )
    jobs = [job for point in points for job in _jobs_at(*point, inputs)]
    check_study(study, list(points[0].values))
    for axis in points[0].values:
        _check_channels_follow(points, axis, inputs)
    return jobs
