"""Finds the settings of a study that no scheme applies, so that none is ignored in silence.

Each scheme declares the settings that it applies, as dotted keys or as the names of whole tables.
"""

import warnings
from collections.abc import Iterator

from ris_xp.errors import InputError, InputWarning
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.schemes.settings import OF_OWN_SOLVER, SCORING
from ris_xp.studies.spec.schema import Entry, Study
from ris_xp.studies.spec.sweep import SHORT, as_seen_by, empty_tables
from ris_xp.studies.spec.table import StudyTable

OF_SCHEMES = ("design", "beamform", "errors", "cell", "measured", "pilots")
"""The tables whose settings only some schemes apply."""

_NOTES = {"beamform.groups": "without groups", "beamform.shared": "set for each sample"}


def _changed(study: Study, name: str) -> Iterator[str]:
    """List the dotted keys of a table that are not at their defaults."""
    table: StudyTable | None = getattr(study, name)
    if table is None:
        return
    for key, value in table:
        if value is not None and value != type(table).model_fields[key].default:
            yield f"{name}.{key}"


def _among(key: str, settings: frozenset[str]) -> bool:
    """Say whether the settings hold this key, or its whole table."""
    table, _, rest = key.partition(".")
    name, _, _ = rest.partition(".")  # What follows picks one entry of its value.
    return not settings.isdisjoint((table, f"{table}.{name}", key))


def _settings_of(entry: Entry) -> frozenset[str]:
    """List the study's settings that a scheme applies with this entry's solver."""
    settings = SCHEMES[entry.scheme].settings
    return settings | {OF_OWN_SOLVER} if callable(entry.solver) else settings


def as_applied(study: Study, settings: frozenset[str]) -> Study:
    """Return the study as a scheme with these settings sees it: all others have their defaults."""
    tables = {}
    for name in ("design", "beamform", "errors", "cell", "pilots"):
        table: StudyTable = getattr(study, name)
        applied = {key: value for key, value in table if _among(f"{name}.{key}", settings)}
        tables[name] = type(table)().model_copy(update=applied)
    return study.model_copy(update=tables)


def _overridden(entry: Entry) -> frozenset[str]:
    """List the study's settings that this scheme replaces with its own."""
    keys = set(entry.overrides)
    # The bits may be given in two tables, and an override of either replaces both.
    if "cell" in keys:
        keys.add("beamform.bits")
    elif "beamform.bits" in keys:
        keys.add("cell.bits")
    return frozenset(keys)


def check_overrides(entry: Entry, study: Study) -> None:
    """Refuse an override that the scheme does not apply, since its label would mislead."""
    scheme = SCHEMES[entry.scheme]
    overridden = as_seen_by(entry, study)
    applied = _settings_of(entry) | scheme.own_settings
    if entry.solver is not None and "solver" not in applied:
        raise InputError(f"the scheme {entry.scheme} has no use for a solver. Leave it out.")
    if "solver_settings" in (entry.model_extra or {}) and not callable(entry.solver):
        raise InputError(
            "solver_settings reach only a solver of your own, and this scheme has none. Give it "
            "one, or leave them out."
        )
    for name in entry.overrides:
        table, _, _ = name.partition(".")
        for key in _changed(overridden, table):
            if name in (table, key) and not _among(key, applied):
                raise InputError(
                    f"the scheme {entry.scheme} has no use for {key}. Take that from the scheme."
                )


def _is_applied(key: str, study: Study) -> bool:
    """Say whether any scheme takes this setting from the study."""
    return any(
        _among(key, _settings_of(entry)) and not _among(key, _overridden(entry))
        for entry in study.compared.values()
    )


def spare_keys(study: Study) -> list[str]:
    """List the settings of the study that none of its schemes declares."""
    keys = (key for name in OF_SCHEMES for key in _changed(study, name))
    used: frozenset[str] = frozenset()
    for entry in study.compared.values():
        used |= _settings_of(entry)
    return [key for key in keys if not _among(key, used)]


def check_study(study: Study, swept: list[str]) -> None:
    """Refuse a swept key that no scheme follows, and warn of other settings that none applies.

    Such a sweep would draw flat curves, whereas a spare setting misleads less.
    """
    for key in (SHORT.get(axis, axis) for axis in swept):
        if key.partition(".")[0] in OF_SCHEMES and not _is_applied(key, study):
            raise InputError(
                f"{key} is swept, but none of the schemes takes it from the sweep. Add a scheme "
                "that does, or sweep something else."
            )
    for name in study.beamform.solver_settings or {}:
        if not _is_applied(f"{OF_OWN_SOLVER}.{name}", study):
            raise InputError(
                f"No scheme would get {OF_OWN_SOLVER}.{name}. It reaches only a solver of your own "
                "whose scheme does not set it. Add such a scheme, or leave it out."
            )
    if empty := empty_tables(study):
        message = f"The empty table {empty[0]} changes nothing. Fill it in, or leave it out."
        warnings.warn(message, InputWarning, stacklevel=4)
    if spare := spare_keys(study):
        message = f"None of the schemes has a use for {', '.join(spare)}. Leave that out."
        warnings.warn(message, InputWarning, stacklevel=4)


def exceptions(entry: Entry, study: Study) -> list[str]:
    """Write a note for each of the study's limits on the hardware that this scheme is free of."""
    scheme = SCHEMES[entry.scheme]
    has_tunable_parts = scheme.settings > SCORING
    if not has_tunable_parts:
        return []
    ignored = set(_changed(as_seen_by(entry, study), "beamform")) - scheme.settings
    return [note for key, note in _NOTES.items() if key in ignored]
