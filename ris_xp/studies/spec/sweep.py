"""One mechanism for sweeps and for a scheme's overrides: a study with some values replaced."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from pydantic import ValidationError

from ris_xp.channels import MODELS
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, check_count, check_number, nearest
from ris_xp.files.formats.text import is_formula
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.spec.schema import HOMES, ChannelsTable, Entry, Study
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
_SETS = SHORT | {
    "elements": "channels.grid",
    "aperture_wavelengths": "channels.spacing_wavelengths",
}
_FIXED = ("format_version", "title", "schemes", "sweep", "compute", "baseline")
_CLEARED = ("cell", "errors")
"""Where a case leaves one of these tables empty, it has the ideal cell or no errors."""


def validated(values: dict[str, Any]) -> Study:
    try:
        return Study.model_validate(values)
    except ValidationError as errors:
        error = errors.errors()[0]
    where = ".".join(map(str, error["loc"]))
    if error["type"] == "value_error":
        raise InputError(f"{f'in [{where}], ' if where else ''}{error['ctx']['error']}")
    if error["type"] == "missing":
        raise InputError(f"{where} is missing.")
    wanted = "a table" if error["type"] in ("model_type", "dict_type") else error["msg"]
    wanted = wanted.replace("Input should be ", "")
    raise InputError(f"{where} is {repr(error['input'])[:60]}; expected {wanted}.")


def replaced(study: Study, changes: dict[str, Any]) -> Study:
    """With these values under their dotted names. A last part that is a number indexes a list."""
    values: dict[str, Any] = dict(study)
    for key, value in changes.items():
        table, *rest = key.split(".")
        if rest:
            old = values[table]
            inside = values[table] = old.given() if isinstance(old, StudyTable) else dict(old or {})
            if len(rest) == 2:
                model = inside.get("model")
                entries = inside.get(rest[0], getattr(MODELS.get(str(model), model), rest[0], None))
                if not isinstance(entries, list | tuple) or rest[1] not in map(
                    str, range(len(entries))
                ):
                    raise InputError(
                        f"{key} names no entry of a list; expected one counted from 0."
                    )
                value = [value if str(i) == rest[1] else x for i, x in enumerate(entries)]
            inside[rest[0]] = value
        else:
            values[table] = value
    return validated(values)


def _flat(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_empty_table(key: str, value: Any) -> bool:
    """Whether this is the name of one of a study's tables, with nothing in it."""
    return isinstance(value, dict) and key in Study.model_fields


def _swept(study: Study) -> dict[str, Any]:
    """The values of each swept key. Those of the cases are their names."""
    sweep = dict(study.sweep)
    if isinstance(sweep.get(CASE), dict):
        sweep[CASE] = [shown(name) for name in sweep[CASE]]
    return {k: x for k, x in _flat(sweep) if x is not None and not _is_empty_table(k, x)}


def empty_tables(study: Study) -> list[str]:
    """The dotted names of the empty tables in the sweep that mean nothing."""
    found = [f"sweep.{k}" for k, x in _flat(study.sweep) if _is_empty_table(k, x)]
    for name, settings in (study.sweep.get(CASE) or {}).items():
        empty = [k for k, x in _flat(settings) if _is_empty_table(k, x) and k not in _CLEARED]
        found += [f"sweep.case.{name}.{key}" for key in empty]
    return found


def _sweepable(study: Study) -> list[str]:
    keys = [*SHORT, "seed"]
    for name, field in Study.model_fields.items():
        kinds: Any = getattr(field.annotation, "__args__", (field.annotation,))
        if name not in _FIXED and issubclass(kinds[0], StudyTable):
            known = kinds[0].known_keys(study.channels.given() if kinds[0] is ChannelsTable else {})
            keys += [f"{name}.{key}" for key in known if key not in ("object", "model")]
    return keys


def shown(value: Any) -> Any:
    """A swept value as the tables hold it. A list, such as a grid, becomes text."""
    if isinstance(value, list | tuple):
        return "×".join(map(str, value))
    if not isinstance(value, int | float | str) or is_formula(str(value) * isinstance(value, str)):
        raise InputError(f"[sweep] lists {value!r}; expected numbers, words, or lists of numbers.")
    return value


def _check_key(key: str, known: list[str], table: str) -> None:
    if ".".join(key.split(".")[:2]) not in known or key.count(".") > 2:
        meant = [x for x in known if x.endswith(f".{key}")] or known
        hint = f"Did you mean {meant[0]!r}?" if len(meant) == 1 else nearest(key, meant)
        raise InputError(f"in [{table}], unknown key {key!r}. {hint}")


def overlap(first: str, second: str) -> bool:
    """Whether two keys set the same value, or one of them an entry of the other's list."""
    one, other = (f"{_SETS.get(key, key)}." for key in (first, second))
    return one.startswith(other) or other.startswith(one)


def cases_of(study: Study) -> dict[str, dict[str, Any]]:
    """The settings of each named case. A sweep goes through the cases as through one key."""
    if (cases := study.sweep.get(CASE)) is None:
        return {}
    if not (cases and isinstance(cases, dict) and all(isinstance(x, dict) for x in cases.values())):
        raise InputError(
            "[sweep.case] must give each case a name and a table of settings, as in "
            '"two bits" = { cell.bits = 2 }.'
        )
    found = {
        shown(name): {k: x for k, x in _flat(table) if k in _CLEARED or not _is_empty_table(k, x)}
        for name, table in cases.items()
    }
    swept = list(_swept(study))
    for name, settings in found.items():
        for key in settings:
            if not _is_empty_table(key, settings[key]):
                _check_key(key, _sweepable(study), "sweep.case")
            if any(overlap(key, other) for other in swept):
                raise InputError(f"{key} is both swept and set by a case; expected one of the two.")
        for pair in itertools.combinations(settings, 2):
            if overlap(*pair):
                raise InputError(
                    f"The case {name!r} sets both {' and '.join(pair)}; expected one of the two."
                )
    return found


def axes_of(study: Study) -> dict[str, list[Any]]:
    """What is swept, and its values. Without a sweep there is one point."""
    axes: dict[str, list[Any]] = {}
    known = _sweepable(study)
    short = {long: name for name, long in SHORT.items()}
    cases_of(study)  # Refuses cases that are not well formed.
    for key, values in _swept(study).items():
        if key == "aperture_wavelengths":
            continue
        _check_key(key, [*known, CASE], "sweep")
        if not isinstance(values, list) or not 0 < len({str(shown(x)) for x in values}) == len(
            values
        ):
            raise InputError(f"sweep.{key} must list one or more different values.")
        name = short.get(key, key)
        if all(isinstance(x, int | float) and not isinstance(x, bool) for x in values):
            values = sorted(
                map(float, values) if name in ("power_dbm", "spacing_wavelengths") else values
            )
        if any(overlap(name, x) for x in axes) or len(set(map(shown, values))) < len(values):
            raise InputError(f"sweep.{key} repeats what is swept already; expected it once.")
        axes[name] = values
    if len(axes) > 2:
        raise InputError(f"{' and '.join(axes)} are all swept; expected at most two of them.")
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(f"The sweep has {count:,} points; expected at most {MOST_POINTS:,}.")
    if (aperture := study.sweep.get("aperture_wavelengths")) is not None:
        check_number("sweep.aperture_wavelengths", aperture, low=0)
        if not {"elements", "grid"} & set(axes) or "spacing_wavelengths" in axes:
            raise InputError(
                "aperture_wavelengths sets the spacing; expected a sweep of elements or grid "
                "with it."
            )
    return axes or {"power_dbm": [study.link.power_dbm]}


def _scaled_grid(study: Study, elements: int) -> Grid:
    check_count("sweep.elements", elements)
    own = study.channels.model or (study.pool and study.pool.object)
    rows, cols = study.channels.grid or getattr(own, "grid", None) or (8, 8)
    scaled_rows = max(1, round(math.sqrt(elements * rows / cols)))
    grid = scaled_rows, elements // scaled_rows
    if grid[0] * grid[1] != elements or grid[0] * cols != grid[1] * rows:
        raise InputError(
            f"sweep.elements has {elements}; expected the size of a grid with the proportions "
            f"{rows}×{cols} of channels.grid. For other shapes, sweep grid."
        )
    return grid


class Point(NamedTuple):
    values: dict[str, Any]  # As the tables hold them.
    study: Study


def _told_to_files(study: Study) -> Study:
    """`user_antennas` of [channels] says how to read files, so it moves to their tables."""
    count = study.channels.changes().get("user_antennas")
    tables = {"test": study.test, "train": study.train, "pool": study.pool}
    files = {name: table for name, table in tables.items() if table is not None}
    if count is None or not files or (study.pool and study.pool.object):
        return study
    changes = {"channels.user_antennas": None}
    for name, table in files.items():
        own = getattr(table.object, "user_antennas", table.user_antennas)
        if own not in (None, count):
            raise InputError(
                f"channels.user_antennas is {count!r}, but the users of [{name}] have {own} "
                "antennas; expected one number. Leave it out of [channels]."
            )
        if table.object is None:
            changes[f"{name}.user_antennas"] = count
    return replaced(study, changes)


def points_of(study: Study) -> list[Point]:
    axes, cases, points = axes_of(study), cases_of(study), []
    for values in itertools.product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        if cases:
            chosen |= cases[chosen.pop(CASE)]
        changes = {SHORT.get(name, name): value for name, value in chosen.items()}
        if "cell" in changes:  # The ideal cell has no bits, unless this point gives it some.
            changes.setdefault("beamform.bits", None)
        if "elements" in changes:
            changes["channels.grid"] = list(_scaled_grid(study, changes.pop("elements")))
        moved = _told_to_files(replaced(study, changes))
        if (aperture := study.sweep.get("aperture_wavelengths")) and moved.channels.grid:
            moved = replaced(
                moved, {"channels.spacing_wavelengths": aperture / moved.channels.grid[1]}
            )
        points.append(Point(dict(zip(axes, map(shown, values), strict=True)), moved))
    return points


def as_seen_by(entry: Entry, study: Study) -> Study:
    """With a scheme's overrides, which also hold against the sweep."""
    overrides = SCHEMES[entry.scheme].implies | (entry.model_extra or {})
    changes: dict[str, Any] = {}
    if "cell" in overrides:
        changes["beamform.bits"] = None
    elif "bits" in overrides:  # A uniform loss stays.
        changes["cell"] = study.cell.given("loss_db")
    changes |= {f"{HOMES[k]}.{k}" if k in HOMES else k: x for k, x in overrides.items()}
    return replaced(study, changes) if changes else study
