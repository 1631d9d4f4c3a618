"""A setting is applied or refused before work starts. These find the ones that are not applied."""

import warnings
from collections.abc import Iterator

from ris_xp.errors import InputError, InputWarning
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.schemes.settings import SCORING
from ris_xp.studies.spec.schema import HOMES, WHOLE, Entry, Study
from ris_xp.studies.spec.sweep import SHORT, as_seen_by, empty_tables
from ris_xp.studies.spec.table import StudyTable

OF_SCHEMES = ("design", "beamform", "errors", "cell", "measured")
"""The tables whose settings only some schemes apply."""

_NOTES = {"beamform.groups": "without groups", "beamform.shared": "set for each sample"}


def _changed(study: Study, name: str) -> Iterator[str]:
    """The dotted keys of a table that are not at their defaults."""
    table: StudyTable | None = getattr(study, name)
    for key, value in table or ():
        if value is not None and value != type(table).model_fields[key].default:  # type: ignore[union-attr]
            yield f"{name}.{key}"


def _among(key: str, settings: frozenset[str]) -> bool:
    table, name, *_ = *key.split("."), ""
    return table in settings or f"{table}.{name}" in settings


def as_applied(study: Study, settings: frozenset[str]) -> Study:
    """With all of the schemes' settings at their defaults but these."""
    tables = {}
    for name in ("design", "beamform", "errors", "cell"):
        table: StudyTable = getattr(study, name)
        applied = {key: value for key, value in table if _among(f"{name}.{key}", settings)}
        tables[name] = type(table)().model_copy(update=applied)
    return study.model_copy(update=tables)


def _overridden(entry: Entry) -> frozenset[str]:
    names = {*SCHEMES[entry.scheme].implies, *(entry.model_extra or {})}
    replaced = {"beamform.bits"} if "cell" in names else {"cell.bits"} if "bits" in names else set()
    return frozenset(f"{HOMES[x]}.{x}" if x in HOMES else x for x in names) | replaced


def check_overrides(entry: Entry, study: Study) -> None:
    """A scheme's label would name an override that changed nothing."""
    scheme, own = SCHEMES[entry.scheme], as_seen_by(entry, study)
    applied = scheme.settings | scheme.own_settings
    if entry.solver is not None and "solver" not in applied:
        raise InputError(f"the scheme {entry.scheme} has no use for a solver. Leave it out.")
    for name in entry.model_extra or {}:
        keys = list(_changed(own, name if name in WHOLE else HOMES[name]))
        for key in keys if name in WHOLE else {f"{HOMES[name]}.{name}"} & set(keys):
            if not _among(key, applied):
                raise InputError(
                    f"the scheme {entry.scheme} has no use for {key}. Take that from the scheme."
                )


def _is_applied(key: str, study: Study) -> bool:
    """Whether any scheme takes this setting from the study."""
    return any(
        _among(key, SCHEMES[entry.scheme].settings) and not _among(key, _overridden(entry))
        for entry in study.compared.values()
    )


def spare_keys(study: Study) -> list[str]:
    """The settings of the study that none of its schemes declares."""
    keys = (key for name in OF_SCHEMES for key in _changed(study, name))
    used = frozenset().union(*(SCHEMES[x.scheme].settings for x in study.compared.values()))
    return [key for key in keys if not _among(key, used)]


def check_study(study: Study, swept: list[str]) -> None:
    """A sweep that no scheme follows would draw flat curves. A spare setting misleads less."""
    for key in (SHORT.get(axis, axis) for axis in swept):
        if key.partition(".")[0] in OF_SCHEMES and not _is_applied(key, study):
            raise InputError(
                f"{key} is swept, but none of the schemes takes it from the sweep. Add a scheme "
                "that does, or sweep something else."
            )
    if empty := empty_tables(study):
        message = f"The empty table {empty[0]} changes nothing. Fill it in, or leave it out."
        warnings.warn(message, InputWarning, stacklevel=4)
    if spare := spare_keys(study):
        message = f"None of the schemes has a use for {', '.join(spare)}. Leave that out."
        warnings.warn(message, InputWarning, stacklevel=4)


def exceptions(entry: Entry, study: Study) -> list[str]:
    """Notes on the study's limits on the hardware that this scheme is free of."""
    scheme, changed = SCHEMES[entry.scheme], set(_changed(as_seen_by(entry, study), "beamform"))
    has_parts = scheme.settings > SCORING
    return [note for key, note in _NOTES.items() if has_parts and key in changed - scheme.settings]
