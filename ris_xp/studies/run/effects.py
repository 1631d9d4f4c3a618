"""Finds the settings of a study that change nothing, by planning it with other values.

The effect of a point is all that decides its rates. A setting is idle if another value for it
leaves the effect of every point as it is.
"""

import itertools
import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from ris_xp.channels import MODELS, ChannelModel
from ris_xp.channels.idle import ONLY_CHECKED, other_values
from ris_xp.errors import InputWarning
from ris_xp.studies.run.evaluation import Evaluation
from ris_xp.studies.run.sites import seeds_of
from ris_xp.studies.run.tasks import Draw, Task
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.studies.schemes.settings import OF_OWN_SOLVER
from ris_xp.studies.schemes.solver_settings import SolverSettings
from ris_xp.studies.spec.digests import digest_of, is_users_own
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.schema import HOMES, Study
from ris_xp.studies.spec.sweep import CASE, SHORT, Point, cases_of, overlap, replaced
from ris_xp.studies.spec.train_model import TrainModelTable
from ris_xp.studies.spec.unused import spare_keys
from ris_xp.surfaces.cell import Cell

_PROBES = 4  # samples that stand for a model's channels
_OWN_PROBES = 200  # A user's model may have a setting that changes only rare samples.
_PROBED_TABLES = ("channels", "design", "beamform", "errors", "cell", "pilots")
_DESCRIPTIVE = (
    *("channels.grid", "channels.spacing_wavelengths", "channels.train_samples"),
    *(f"channels.{name}" for name in ONLY_CHECKED),
    *(f"train.{name}" for name in ONLY_CHECKED),
    "cell.frequency_hz",
)
"""These describe the site or a file, so a study may state them whether or not it needs them."""

TasksAt = Callable[[Study, Inputs], list[Task]]


class _Effects:
    """The effects of points, as text that can be compared."""

    def __init__(self, tasks_at: TasksAt, inputs: Inputs) -> None:
        self._tasks_at = tasks_at
        self._inputs = inputs.scratch()
        self._ideal = digest_of(Cell.uniform())
        self._seeds_drawn: set[int] = set()

    def of(self, study: Study) -> str:
        tasks = self._tasks_at(study, self._inputs)
        return json.dumps(tasks, default=self._encode, sort_keys=True)

    def trains(self, study: Study) -> bool:
        """Say whether any task of this point draws training channels from a model."""
        self._seeds_drawn.clear()
        self.of(study)
        return seeds_of(study)["train"] in self._seeds_drawn

    def _channels(self, draw: Draw) -> list[Any]:
        """Describe some channels. A model counts by what it draws, and not by its fields."""
        source = self._inputs.held[draw.source]
        if not isinstance(source, ChannelModel):
            return [draw.source, draw.count or len(source), draw.users or source.users]
        self._seeds_drawn.add(draw.seed)
        count = min(draw.count or _PROBES, _OWN_PROBES) if is_users_own(source) else _PROBES
        some = replace(draw, count=count)
        digest = self._inputs.once(
            (some, "digest"), lambda: digest_of(some.channels(self._inputs.held))
        )
        return [digest, draw.count, source._population]

    def _as_it_acts(self, task: Evaluation) -> Evaluation:
        """Strip a task of what cannot change its rates.

        A belief matters only where it differs from the truth, and so does a refit of the precoder.
        """
        measured = self._inputs.held.get(getattr(task.scheme, "digest", ""))
        observer = task.observer.where_it_matters(measured, cell_is_ideal=task.cell == self._ideal)
        is_foreseen = observer.is_exact and not task.errors.any
        errors = Errors() if is_foreseen else task.errors
        return replace(task, observer=observer, errors=errors, geometry=None)

    def _encode(self, value: Any) -> Any:
        if callable(value):
            return id(value)
        if isinstance(value, SolverSettings):
            return value.identity()
        if isinstance(value, Draw):
            return self._channels(value)
        if isinstance(value, Evaluation):
            value = self._as_it_acts(value)
        return {"type": type(value).__name__, **vars(value)}


class _Setting(NamedTuple):
    """One value that the user wrote."""

    key: str  # Its dotted name.
    value: Any
    where: str  # As a message says it.
    points: list[Point]  # Those at which it holds.
    changed: Callable[[Study, Any], Study]  # Gives a point's study another value for it.


def _with_value(key: str, study: Study, value: Any) -> Study:
    return replaced(study, {key: value})


def _with_override(name: str, key: str, study: Study, value: Any) -> Study:
    """Return the study with another value for an override of the scheme of this name."""
    table, field = key.split(".")
    entry = study.compared[name]
    if HOMES.get(field) == table:
        changes = {field: value}
    else:
        changes = {table: (entry.model_extra or {})[table] | {field: value}}
    changed = entry.model_copy(update=changes | {"label": name})
    schemes = [changed if other is entry else other for other in study.compared.values()]
    return study.model_copy(update={"schemes": schemes})


def _of_study(study: Study, points: list[Point], varied: list[str]) -> Iterator[_Setting]:
    """List the settings in the study's own tables, but for those that another check covers."""
    passed_over = (*varied, *_DESCRIPTIVE, *spare_keys(study))
    tables = list(_PROBED_TABLES)
    if isinstance(study.train, TrainModelTable):
        tables.append("train")
    for table in tables:
        for field, value in getattr(study, table).given().items():
            key = f"{table}.{field}"
            if not any(overlap(key, other) for other in passed_over):
                yield _Setting(key, value, "", points, partial(_with_value, key))


def _of_cases(study: Study, points: list[Point]) -> Iterator[_Setting]:
    """List the settings of each named case of the sweep."""
    for name, settings in cases_of(study).items():
        of_case = [point for point in points if point.values[CASE] == name]
        where = f" in the case {name!r}"
        for written, value in settings.items():
            key = SHORT.get(written, written)
            if "." in key:
                yield _Setting(key, value, where, of_case, partial(_with_value, key))


def _of_schemes(study: Study, points: list[Point]) -> Iterator[_Setting]:
    """List each scheme's overrides, with those that its name stands for."""
    for name, entry in study.compared.items():
        settings = {}
        for field, value in entry.overrides.items():
            if "." in field:
                settings[field] = value
            elif field == "errors" and isinstance(value, dict):
                settings |= {f"errors.{inner}": x for inner, x in value.items()}
        for key, value in settings.items():
            changed = partial(_with_override, name, key)
            yield _Setting(key, value, f" in the scheme {name!r}", points, changed)


def _alternatives(setting: _Setting) -> list[Any]:
    """List other values to try. There are none for a default, which anyone may spell out."""
    if overlap(setting.key, OF_OWN_SOLVER):  # Only the solver knows what these change.
        return []
    study = setting.points[0].study
    table, name, *_ = setting.key.split(".")
    field = type(getattr(study, table)).model_fields.get(name)
    if field is None:
        named = getattr(getattr(study, table), "model", None)
        model = MODELS.get(str(named), named)
        default = getattr(model, name, None)
    else:
        default = field.default
    if isinstance(default, tuple | np.ndarray):
        default = list(default)
    if setting.value == default:
        return []
    if field is not None and get_origin(field.annotation) is Literal:
        return [word for word in get_args(field.annotation) if word != setting.value]
    return other_values(setting.value)


def _is_idle(setting: _Setting, effects: _Effects) -> bool:
    """Say whether the first other value that can be planned leaves every effect as it is."""
    studies = [point.study for point in setting.points]
    for value in _alternatives(setting):
        try:
            return all(effects.of(setting.changed(x, value)) == effects.of(x) for x in studies)
        except Exception:  # A user's model may refuse this value in any way, and take the next.
            continue
    return False


def _twins(axis: str, points: list[Point], effects: _Effects) -> list[Any]:
    """Find values of a swept key that have the same effect, whatever the other key's value."""
    effects_of: dict[Any, list[str]] = {}
    for point in points:
        effects_of.setdefault(point.values[axis], []).append(effects.of(point.study))
    in_order = sorted(effects_of, key=lambda value: effects_of[value])
    for _, alike in itertools.groupby(in_order, key=lambda value: effects_of[value]):
        values = list(alike)
        if len(values) > 1:
            return values
    return []


def _findings(study: Study, points: list[Point], effects: _Effects) -> Iterator[str]:
    """Yield a message for each idle setting, and for each swept key with values that are alike."""
    swept = list(points[0].values)
    varied = list(swept)
    for case in cases_of(study).values():
        varied.extend(case)
    has_model = isinstance(study.train, TrainModelTable)
    if has_model and not any(effects.trains(point.study) for point in points):
        yield (
            "The model in [train] changes no result, since nothing is trained. Leave it out, or "
            "add a design, tiles, a shared setting or pilots."
        )
        varied.append("train")  # Its fields need no warnings of their own.
    settings = itertools.chain(
        _of_study(study, points, varied), _of_cases(study, points), _of_schemes(study, points)
    )
    for setting in settings:
        if _is_idle(setting, effects):
            yield (
                f"{setting.key}{setting.where} changes no result. Leave it out, or add what it "
                "acts on."
            )
    if len(points) == 1:
        return
    for axis in swept:
        twins = _twins(axis, points, effects)
        if twins:
            yield (
                f"{axis} is swept, but {' and '.join(map(repr, twins))} give the same results. "
                "Add what it acts on, or sweep something else."
            )


def warn_of_idle_settings(
    study: Study, points: list[Point], tasks_at: TasksAt, inputs: Inputs
) -> None:
    """Warn of each setting of the study, a case, the sweep or a scheme that changes nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They would be about values that the user never gave.
        findings = list(_findings(study, points, _Effects(tasks_at, inputs)))
    for finding in findings:
        warnings.warn(finding, InputWarning, stacklevel=4)
