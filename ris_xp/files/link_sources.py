"""Finding the variables that hold the links, in one file or in several."""

import logging
from contextlib import ExitStack
from typing import Any

from ris_xp.channels.samples import AXES
from ris_xp.errors import InputError
from ris_xp.files.formats import records
from ris_xp.files.formats.containers import open_variables
from ris_xp.files.formats.variables import CELL, Variable, candidates, cell_of, listing, named, pick
from ris_xp.files.paths import PathLike, find_variable

TONES, EACH, CASCADE = "frequencies_hz", "user_antennas", "cascade"
LOSS, MARKS = "factoring_loss", "user_marks"
"""What a saved file holds if its two hops are only the factors of a cascade."""
LINKS = (CASCADE, *AXES)
_HOPS = ("bs_ris", "ris_user")


def _inside(held: dict[str, Variable], prefix: str | None) -> dict[str, Variable]:
    """The fields of a struct, which may be one cell of an array."""
    if prefix is None:
        return held
    plain = CELL.sub("", prefix)
    fields = {prefix + k[len(plain) :]: v for k, v in held.items() if k.startswith(f"{plain}.")}
    return {name: cell_of(variable, name) for name, variable in fields.items()}


def _from_one_file(
    stack: ExitStack, source: PathLike, skip: set[str]
) -> tuple[dict[str, Variable], str | None]:
    """What the file, or one struct in it, holds under its own name; and what we saved there."""
    path, prefix = find_variable(source)
    held = stack.enter_context(open_variables(path, [prefix] if prefix else list(AXES)))
    if (content := records.content_of(held)) in ("channels", "pool"):
        records.check_version(path, held["format_version"].load().item())
    inside = _inside(held, prefix)
    missing = [link for link in _HOPS if link not in skip and not named(inside, link)]
    cascaded = CASCADE in skip or bool(missing and named(inside, CASCADE))
    if missing and not cascaded:
        raise InputError(
            f"{source} has no {' and no '.join(missing)}; it holds {listing(held.values())}. "
            "Name each link, as in --bs-ris FILE:VAR --ris-user FILE:VAR, or the cascade of both "
            "with --cascade FILE:VAR."
        )
    wanted = [CASCADE] if cascaded else [*_HOPS, *[LOSS, MARKS] * bool(content)]
    wanted += ["direct", TONES, *["grid"] * (content == "pool"), *[EACH] * bool(content)]
    found = {name: v for name in wanted if name not in skip and (v := named(inside, name))}
    used = tuple(v.name for v in found.values())
    if unused := [v for v in candidates(inside) if not v.name.startswith(used)]:
        logging.getLogger("ris_xp").info("Not used from %s: %s.", path, listing(unused))
    return {
        k: pick(path, inside, v.name, k) if k in LINKS else v for k, v in found.items()
    }, content


def find_links(
    stack: ExitStack, channels: PathLike | None, given: dict[str, Any]
) -> tuple[dict[str, Variable], str | None]:
    """The variables by their roles, and what this package saved in the file `channels`."""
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
    found, content = ({}, None) if channels is None else _from_one_file(stack, channels, set(given))
    for role, source in given.items():
        path, name = find_variable(source)
        held = stack.enter_context(open_variables(path, [name or role]))
        found[role] = pick(path, held, name, role)
        if role in _HOPS and records.content_of(held):
            saved = (LOSS, EACH, MARKS) if role == "ris_user" else (LOSS,)
            found |= {key: held[key] for key in saved if key in held}
    if CASCADE in found and (hops := [hop for hop in _HOPS if hop in found]):
        raise InputError(f"Both a cascade and {hops[0]} are named; expected it or the two hops.")
    if len(set(map(str, found.values()))) < len(found):
        raise InputError("Two links name the same array; expected FILE:VAR for each of them.")
    if LOSS in found and found["bs_ris"].path != found["ris_user"].path:
        raise InputError(
            f"{found[LOSS].path} holds arbitrary factors of a cascade, which fit no other file's "
            "hop. Read both from it, with --channels."
        )
    return found, content
