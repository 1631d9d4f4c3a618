"""Find the variables that hold the links, in one file or in several.

A variable's role is what it serves as: a link, the frequencies, or a note that `save_channels`
wrote. The two hops are the links `bs_ris` and `ris_user`.
"""

import logging
from contextlib import ExitStack
from typing import Any

from ris_xp.channels.samples import AXES
from ris_xp.errors import InputError
from ris_xp.files.formats import records
from ris_xp.files.formats.containers import open_variables
from ris_xp.files.formats.variables import CELL, Variable, candidates, cell_of, listing, named, pick
from ris_xp.files.paths import PathLike, find_variable

TONES = "frequencies_hz"
ANTENNAS_PER_USER = "user_antennas"
CASCADE = "cascade"
# A saved file holds these two if its hops are only the factors of a cascade.
LOSS = "factoring_loss"
MARKS = "user_marks"
FINGERPRINT = "surface_fingerprint"  # A saved estimate holds that of the surface that sounded.
LINKS = (CASCADE, *AXES)
_HOPS = ("bs_ris", "ris_user")


def struct_fields(held: dict[str, Variable], struct: str | None) -> dict[str, Variable]:
    """Keep the fields of one struct, such as `site` or `sites{2}`. None keeps every variable."""
    if struct is None:
        return held
    without_cells = CELL.sub("", struct)
    fields = {}
    for name, variable in held.items():
        if name.startswith(f"{without_cells}."):
            field_name = struct + name.removeprefix(without_cells)
            fields[field_name] = cell_of(variable, field_name)
    return fields


def _roles(content: str | None, cascaded: bool) -> list[str]:
    """List the roles to look for. Some count only in a file that this package saved."""
    roles = [CASCADE] if cascaded else list(_HOPS)
    if content and not cascaded:
        roles += [LOSS, MARKS]
    roles += ["direct", TONES, FINGERPRINT]
    if content == "pool":
        roles.append("grid")
    if content:
        roles.append(ANTENNAS_PER_USER)
    return roles


def _from_one_file(
    stack: ExitStack, source: PathLike, skip: set[str]
) -> tuple[dict[str, Variable], str | None]:
    """Find the variables of a file or struct that are named for a role, except those in `skip`."""
    path, prefix = find_variable(source)
    held = stack.enter_context(open_variables(path, [prefix] if prefix else list(AXES)))
    content = records.content_of(held)
    if content in ("channels", "pool"):
        records.check_version(path, held["format_version"].load().item())
    inside = struct_fields(held, prefix)
    missing = [link for link in _HOPS if link not in skip and not named(inside, link)]
    cascaded = CASCADE in skip or bool(missing and named(inside, CASCADE))
    if missing and not cascaded:
        raise InputError(
            f"{source} has no {' and no '.join(missing)}; it holds {listing(held.values())}. "
            "Name each link, as in --bs-ris FILE:VAR --ris-user FILE:VAR, or the cascade of both "
            "with --cascade FILE:VAR."
        )
    found = {}
    for role in _roles(content, cascaded):
        variable = named(inside, role)
        if variable is not None and role not in skip:
            found[role] = variable
    used = tuple(variable.name for variable in found.values())
    unused = [variable for variable in candidates(inside) if not variable.name.startswith(used)]
    if unused:
        logging.getLogger("ris_xp").info("Not used from %s: %s.", path, listing(unused))
    for role in found:
        if role in LINKS:  # `pick` refuses a link that is no array of numbers.
            found[role] = pick(path, inside, found[role].name, role)
    return found, content


def _check_hops_belong_together(found: dict[str, Variable]) -> None:
    """Refuse to mix another file's hop with the links of a cascade or an estimate."""
    origins = {found[role].path.resolve() for role in (CASCADE, *_HOPS) if role in found}
    if LOSS in found and len(origins) > 1:
        raise InputError(
            f"{found[LOSS].path} holds arbitrary factors of a cascade, which fit no other file's "
            "hop. Read both from it, with --channels."
        )
    if FINGERPRINT in found and origins != {found[FINGERPRINT].path.resolve()}:
        raise InputError(
            f"{found[FINGERPRINT].path} holds an estimate, whose links fit no other file's hop. "
            "Read them all from it, with --channels."
        )


def find_links(
    stack: ExitStack, channels: PathLike | None, given: dict[str, Any]
) -> tuple[dict[str, Variable], str | None]:
    """Find each role's variable: from its "FILE[:VAR]" in `given`, or else in the file `channels`.

    The second result says what this package saved in `channels`, such as "pool". It is None for
    any other file. The files stay open until `stack` closes.
    """
    if channels is None and CASCADE not in given and not set(_HOPS) <= set(given):
        hops = [hop for hop in _HOPS if hop in given]
        if not hops:
            raise InputError(
                "No channels are named; expected --channels, --bs-ris and --ris-user, or --cascade."
            )
        raise InputError(
            f"Only {hops[0]} is named; expected both --bs-ris and --ris-user. If it holds the "
            "cascade of both hops, give it as --cascade (cascade) instead."
        )
    found: dict[str, Variable] = {}
    content = None
    if channels is not None:
        found, content = _from_one_file(stack, channels, skip=set(given))
    for role, source in given.items():
        path, name = find_variable(source)
        held = stack.enter_context(open_variables(path, [name or role]))
        found[role] = pick(path, held, name, role)
        if role in _HOPS and records.content_of(held):
            saved = (LOSS, ANTENNAS_PER_USER, MARKS) if role == "ris_user" else (LOSS,)
            found |= {key: held[key] for key in saved if key in held}
        if role in LINKS and FINGERPRINT in held:
            found[FINGERPRINT] = held[FINGERPRINT]
    hops = [hop for hop in _HOPS if hop in found]
    if CASCADE in found and hops:
        raise InputError(f"Both a cascade and {hops[0]} are named; expected it or the two hops.")
    if len({str(variable) for variable in found.values()}) < len(found):
        raise InputError("Two links name the same array; expected FILE:VAR for each of them.")
    _check_hops_belong_together(found)
    return found, content
