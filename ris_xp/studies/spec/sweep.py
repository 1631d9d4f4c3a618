"""Sweeps and a scheme's overrides. Both make a copy of the study with some values replaced.

An *axis* is a swept key with its values, and a *point* is one value for each axis. A *case* is a
named set of settings. The cases of a study together count as one axis.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from ris_xp.channels import MODELS
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, check_count, check_number, nearest
from ris_xp.files.formats.text import is_formula
from ris_xp.studies.schemes.settings import OF_OWN_SOLVER
from ris_xp.studies.spec.schema import Entry, FilesTable, Study
from ris_xp.studies.spec.table import StudyTable

MOST_POINTS = 1000
SHORT = {
    "power_dbm": "link.power_dbm",
    "users": "channels.users",
    "spacing_wavelengths": "channels.spacing_wavelengths",
    "grid": "channels.grid",
    "elements": "elements",
}
"""The keys that need no table's name. The results use these short names."""
CASE = "case"
_APERTURE = "aperture_wavelengths"  # It stands in [sweep], but is one number and no axis.
_SETS = SHORT | {
    "elements": "channels.grid",
    "aperture_wavelengths": "channels.spacing_wavelengths",
}
"""The dotted key that each short name sets in the end."""
_FIXED = ("format_version", "title", "schemes", "sweep", "compute", "baseline")
"""These parts of a study cannot be swept."""
_CLEARED = ("cell", "errors", "pilots")
"""A case that leaves one of these empty has the ideal cell, no errors or exact channels."""


def validated(values: dict[str, Any]) -> Study:
    """Build a study, and put the first of pydantic's complaints into plain words."""
    try:
        return Study.model_validate(values)
    except ValidationError as errors:
        error = errors.errors()[0]
    where = ".".join(map(str, error["loc"]))
    if error["type"] == "value_error":
        place = f"in [{where}], " if where else ""
        raise InputError(f"{place}{error['ctx']['error']}")
    if error["type"] == "missing":
        raise InputError(f"{where} is missing.")
    wanted = "a table" if error["type"] in ("model_type", "dict_type") else error["msg"]
    wanted = wanted.replace("Input should be ", "")
    raise InputError(f"{where} is {repr(error['input'])[:60]}; expected {wanted}.")


def _with_entry(table: dict[str, Any], key: str, value: Any) -> list[Any]:
    """Return the list that a key of the form `table.name.index` points into, with a new entry."""
    _, name, index = key.split(".")
    model = table.get("model")
    default = getattr(MODELS.get(str(model), model), name, None)
    entries = table.get(name, default)
    if not isinstance(entries, list | tuple) or index not in map(str, range(len(entries))):
        raise InputError(f"{key} names no entry of a list; expected one counted from 0.")
    changed = list(entries)
    changed[int(index)] = value
    return changed


def replaced(study: Study, changes: dict[str, Any]) -> Study:
    """Copy the study with new values under these dotted keys.

    A third part indexes a list, or names one of a solver's own settings.
    """
    values: dict[str, Any] = dict(study)
    for key, value in changes.items():
        name, *inner = key.split(".")
        if not inner:
            values[name] = value
            continue
        old = values[name]
        table = old.given() if isinstance(old, StudyTable) else dict(old or {})
        if key.startswith(f"{OF_OWN_SOLVER}."):
            setting = key.removeprefix(f"{OF_OWN_SOLVER}.")
            table[inner[0]] = (table.get(inner[0]) or {}) | {setting: value}
        else:
            table[inner[0]] = _with_entry(table, key, value) if len(inner) == 2 else value
        values[name] = table
    return validated(values)


def _flat(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """List the values of nested tables under their dotted keys. An empty table is a value."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_empty_table(key: str, value: Any) -> bool:
    """Say whether this is the name of one of a study's tables, with nothing in it."""
    return isinstance(value, dict) and key in Study.model_fields


def _swept(study: Study) -> dict[str, Any]:
    """Return the values of each swept key. Those of the cases are their names."""
    sweep = dict(study.sweep)
    if isinstance(sweep.get(CASE), dict):
        sweep[CASE] = [shown(name) for name in sweep[CASE]]
    return {k: x for k, x in _flat(sweep) if x is not None and not _is_empty_table(k, x)}


def empty_tables(study: Study) -> list[str]:
    """List the dotted names of those empty tables in the sweep that mean nothing."""
    found = [f"sweep.{k}" for k, x in _flat(study.sweep) if _is_empty_table(k, x)]
    for name, settings in (study.sweep.get(CASE) or {}).items():
        empty = [k for k, x in _flat(settings) if _is_empty_table(k, x) and k not in _CLEARED]
        found += [f"sweep.case.{name}.{key}" for key in empty]
    return found


def _sweepable(study: Study) -> list[str]:
    """List the keys that this study may sweep."""
    keys = [*SHORT, "seed"]
    for name, field in Study.model_fields.items():
        # An optional table is annotated `Table | None`.
        kind: Any = next(iter(get_args(field.annotation)), field.annotation)
        if name not in _FIXED and issubclass(kind, StudyTable):
            table = getattr(study, name)  # The keys of a table with a model depend on that.
            known = kind.known_keys({}) if table is None else table.known_keys(table.given())
            keys += [f"{name}.{key}" for key in known if key not in ("object", "model")]
    return keys


def shown(value: Any) -> Any:
    """Return a swept value as the tables hold it. A list, such as a grid, becomes text."""
    if isinstance(value, list | tuple):
        return "×".join(map(str, value))
    is_word = isinstance(value, str) and not is_formula(value)
    if not (is_word or isinstance(value, int | float)):
        raise InputError(f"[sweep] lists {value!r}; expected numbers, words, or lists of numbers.")
    return value


def _check_key(key: str, known: list[str], table: str) -> None:
    """Refuse an unknown key, and suggest the one that was meant."""
    without_index = ".".join(key.split(".")[:2])
    if without_index not in known or key.count(".") > 2:
        meant = [x for x in known if x.endswith(f".{key}")] or known
        hint = f"Did you mean {meant[0]!r}?" if len(meant) == 1 else nearest(key, meant)
        raise InputError(f"in [{table}], unknown key {key!r}. {hint}")


def overlap(first: str, second: str) -> bool:
    """Say whether two keys set the same value, or one of them an entry of the other's list."""
    one = _SETS.get(first, first) + "."
    other = _SETS.get(second, second) + "."
    return one.startswith(other) or other.startswith(one)


def cases_of(study: Study) -> dict[str, dict[str, Any]]:
    """Return the settings of each named case, under their dotted keys."""
    cases = study.sweep.get(CASE)
    if cases is None:
        return {}
    if not (cases and isinstance(cases, dict) and all(isinstance(x, dict) for x in cases.values())):
        raise InputError(
            "[sweep.case] must give each case a name and a table of settings, as in "
            '"two bits" = { cell.bits = 2 }.'
        )
    found = {}
    for name, table in cases.items():
        found[shown(name)] = {
            key: value
            for key, value in _flat(table)
            if key in _CLEARED or not _is_empty_table(key, value)
        }
    for name, settings in found.items():
        _check_case(name, settings, study)
    return found


def _check_case(name: str, settings: dict[str, Any], study: Study) -> None:
    """Refuse a case that sets an unknown key, a swept one, or one value twice."""
    swept = list(_swept(study))
    for key, value in settings.items():
        if not _is_empty_table(key, value):
            _check_key(key, _sweepable(study), "sweep.case")
        if any(overlap(key, other) for other in swept):
            raise InputError(f"{key} is both swept and set by a case; expected one of the two.")
    for first, second in itertools.combinations(settings, 2):
        if overlap(first, second):
            raise InputError(
                f"The case {name!r} sets both {first} and {second}; expected one of the two."
            )


def _are_different_values(values: Any) -> bool:
    """Say whether this is a list of one or more values, no two of which are written alike."""
    if not isinstance(values, list) or not values:
        return False
    return len({str(shown(value)) for value in values}) == len(values)


def _in_order(name: str, values: list[Any]) -> list[Any]:
    """Sort an axis of numbers. Any other keeps the order in which it was written."""
    if not all(isinstance(x, int | float) and not isinstance(x, bool) for x in values):
        return values
    if name in ("power_dbm", "spacing_wavelengths"):
        return sorted(float(value) for value in values)
    return sorted(values)


def _check_aperture(study: Study, axes: dict[str, list[Any]]) -> None:
    aperture = study.sweep.get(_APERTURE)
    if aperture is None:
        return
    check_number("sweep.aperture_wavelengths", aperture, low=0)
    sweeps_size = "elements" in axes or "grid" in axes
    if not sweeps_size or "spacing_wavelengths" in axes:
        raise InputError(
            "aperture_wavelengths sets the spacing; expected a sweep of elements or grid with it."
        )


def axes_of(study: Study) -> dict[str, list[Any]]:
    """Return each swept key with its values. Without a sweep, the one point is the power."""
    axes: dict[str, list[Any]] = {}
    known = _sweepable(study)
    short = {long: name for name, long in SHORT.items()}
    cases_of(study)  # Refuses cases that are not well formed.
    for key, values in _swept(study).items():
        if key == _APERTURE:
            continue
        _check_key(key, [*known, CASE], "sweep")
        if not _are_different_values(values):
            raise InputError(f"sweep.{key} must list one or more different values.")
        name = short.get(key, key)
        values = _in_order(name, values)
        has_repeats = len({shown(value) for value in values}) < len(values)  # Such as 1 and 1.0.
        if has_repeats or any(overlap(name, other) for other in axes):
            raise InputError(f"sweep.{key} repeats what is swept already; expected it once.")
        axes[name] = values
    if len(axes) > 2:
        raise InputError(f"{' and '.join(axes)} are all swept; expected at most two of them.")
    count = math.prod(len(values) for values in axes.values())
    if count > MOST_POINTS:
        raise InputError(f"The sweep has {count:,} points; expected at most {MOST_POINTS:,}.")
    _check_aperture(study, axes)
    return axes or {"power_dbm": [study.link.power_dbm]}


def _grid_like(shape: Grid, elements: int) -> Grid | None:
    """Find the grid of this many elements that has the proportions of `shape`, if there is one."""
    rows, cols = shape
    scaled_rows = max(1, round(math.sqrt(elements * rows / cols)))
    scaled_cols = elements // scaled_rows
    if scaled_rows * scaled_cols != elements or scaled_rows * cols != scaled_cols * rows:
        return None
    return scaled_rows, scaled_cols


def _scaled_grid(study: Study, elements: int) -> Grid:
    """Find the grid of this many elements that has the proportions of the study's own.

    Failing that, the shorter side may be doubled, so that M can run through the powers of two.
    A sweep at a fixed aperture allows no such change, since the surface must keep its outline.
    """
    check_count("sweep.elements", elements)
    source = study.channels.model or (study.pool and study.pool.object)
    rows, cols = study.channels.grid or getattr(source, "grid", None) or (8, 8)
    shapes = [(rows, cols)]
    if study.sweep.get(_APERTURE) is None:
        shapes.append((2 * rows, cols) if rows < cols else (rows, 2 * cols))
    for shape in shapes:
        grid = _grid_like(shape, elements)
        if grid is not None:
            return grid
    allowed = " or ".join(f"{shape[0]}×{shape[1]}" for shape in shapes)
    raise InputError(
        f"sweep.elements has {elements}; expected the size of a grid with the proportions "
        f"{allowed}, which follow from channels.grid. For other shapes, sweep grid."
    )


class Point(NamedTuple):
    """One point of a sweep: the value of each axis, and the study with those values set."""

    values: dict[str, Any]  # As the tables hold them.
    study: Study


def _told_to_files(study: Study) -> Study:
    """`user_antennas` of [channels] says how to read files, so it moves to their tables."""
    count = study.channels.changes().get("user_antennas")
    tables = {"test": study.test, "train": study.train, "pool": study.pool}
    files = {name: table for name, table in tables.items() if isinstance(table, FilesTable)}
    if count is None or not files or (study.pool and study.pool.object):
        return study
    changes = {"channels.user_antennas": None}
    for name, table in files.items():
        stated = getattr(table.object, "user_antennas", table.user_antennas)
        if stated not in (None, count):
            raise InputError(
                f"channels.user_antennas is {count!r}, but the users of [{name}] have {stated} "
                "antennas; expected one number. Leave it out of [channels]."
            )
        if table.object is None:
            changes[f"{name}.user_antennas"] = count
    return replaced(study, changes)


def _study_at(study: Study, settings: dict[str, Any]) -> Study:
    """Return the study with the settings of one point, and with what follows from them."""
    changes = {SHORT.get(name, name): value for name, value in settings.items()}
    if "cell" in changes:  # The ideal cell has no bits, unless this point gives it some.
        changes.setdefault("beamform.bits", None)
    if "elements" in changes:
        changes["channels.grid"] = list(_scaled_grid(study, changes.pop("elements")))
    at_point = _told_to_files(replaced(study, changes))
    aperture = study.sweep.get(_APERTURE)
    if aperture and at_point.channels.grid:
        _, cols = at_point.channels.grid
        at_point = replaced(at_point, {"channels.spacing_wavelengths": aperture / cols})
    return at_point


def points_of(study: Study) -> list[Point]:
    """List the points of a study, one for each combination of its axes' values."""
    axes = axes_of(study)
    cases = cases_of(study)
    points = []
    for values in itertools.product(*axes.values()):
        settings = dict(zip(axes, values, strict=True))
        labels = {name: shown(value) for name, value in settings.items()}
        if cases:
            case = settings.pop(CASE)
            settings |= cases[case]
        points.append(Point(labels, _study_at(study, settings)))
    return points


def as_seen_by(entry: Entry, study: Study) -> Study:
    """Return the study with a scheme's overrides, which also hold against the sweep."""
    overrides = entry.overrides
    changes: dict[str, Any] = {}
    if "cell" in overrides:
        changes["beamform.bits"] = None
    elif "beamform.bits" in overrides:  # A uniform loss stays.
        changes["cell"] = study.cell.given("loss_db")
    changes |= overrides
    return replaced(study, changes) if changes else study
