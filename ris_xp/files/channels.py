"""Reading channel samples."""

import logging
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ris_xp.channels.samples import AXES, Channels
from ris_xp.errors import InputError, InputWarning, check_choice
from ris_xp.files.containers import open_variables
from ris_xp.files.layout import LAYOUTS, SAMPLE_AXES, describe, infer, sizes_of
from ris_xp.files.paths import PathLike, find_variable
from ris_xp.files.variables import Variable, candidates, check_size, listing, named, pick

_LARGEST = {"M": 65536, "N": 4096, "K": 1024}
_log = logging.getLogger("ris_xp")


def _from_one_file(stack: ExitStack, source: PathLike, skip: set[str]) -> dict[str, Variable]:
    """The links that the file, or one struct in it, holds under their own names."""
    path, prefix = find_variable(source)
    held = stack.enter_context(open_variables(path))
    inside = {
        name: v for name, v in held.items() if prefix is None or name.startswith(f"{prefix}.")
    }
    found = {link: v for link in AXES if link not in skip and (v := named(inside, link))}
    if missing := [link for link in ("bs_ris", "ris_user") if link not in {*found, *skip}]:
        raise InputError(
            f"{source} has no {' and no '.join(missing)}; it holds {listing(held.values())}. "
            "Name each link, as in --bs-ris FILE:VAR --ris-user FILE:VAR."
        )
    if unused := [v for v in candidates(inside) if v not in found.values()]:
        _log.info("Not used from %s: %s.", path, listing(unused))
    return {link: pick(path, held, variable.name, link) for link, variable in found.items()}


def load_channels(
    channels: PathLike | None = None,
    *,
    bs_ris: PathLike | None = None,
    ris_user: PathLike | None = None,
    direct: PathLike | None = None,
    sample_axis: str | None = None,
    ris_user_layout: str = "columns",
    direct_layout: str | None = None,
) -> Channels:
    """Read channels from .mat, .npz, .npy or HDF5 files, and log the reading that was taken.

    Args:
        channels: One file with arrays called `bs_ris`, `ris_user` and perhaps `direct`.
        bs_ris, ris_user, direct: "FILE" or "FILE:VAR" for one link, with dots for struct fields.
        sample_axis: "first", "last" or "none". Needed only where the shapes allow two readings.
        ris_user_layout: "columns" if a sample is stored as the M×K `ris_user`. For K×M rows,
            "hermitian" if they are `ris_userᴴ`, the matrix that multiplies Φ, or "transposed" if
            they are `ris_userᵀ`.
        direct_layout: Likewise for the N×K `direct`. Needed if `ris_user` is stored as rows.
    """
    if sample_axis is not None:
        check_choice("sample_axis", sample_axis, SAMPLE_AXES)
    layouts = {
        "bs_ris": "columns",
        "ris_user": ris_user_layout,
        "direct": direct_layout or "columns",
    }
    for link, layout in layouts.items():
        check_choice(f"{link}_layout", layout, LAYOUTS)
    given = {k: v for k, v in zip(AXES, (bs_ris, ris_user, direct), strict=True) if v is not None}
    if channels is None and (bs_ris is None or ris_user is None):
        raise InputError("No channels are named; expected --channels, or --bs-ris and --ris-user.")
    with ExitStack() as stack:
        variables = {} if channels is None else _from_one_file(stack, channels, set(given))
        opened: dict[Path, dict[str, Variable]] = {}
        for link, source in given.items():
            path, name = find_variable(source)
            if path not in opened:
                opened[path] = stack.enter_context(open_variables(path))
            variables[link] = pick(path, opened[path], name, link)
        variables = {link: variables[link] for link in AXES if link in variables}
        if len(set(map(str, variables.values()))) < len(variables):
            raise InputError("Two links name the same array; expected FILE:VAR for each of them.")
        if "direct" in variables and ris_user_layout != "columns" and direct_layout is None:
            raise InputError(
                "ris_user is stored as rows, so direct may be too; expected --direct-layout "
                f"(direct_layout) as one of: {', '.join(LAYOUTS)}."
            )
        for variable in variables.values():
            check_size(str(variable), variable.shape)
        readings = infer(variables, layouts, sample_axis)
        sizes = sizes_of(readings) or {}
        for axis, most in _LARGEST.items():
            if sizes[axis] > most:
                raise InputError(f"{describe(readings)} is too large; expected {axis} ≤ {most}.")
        shape = tuple(sizes[axis] for axis in "QMN")
        check_size("bs_ris, with a copy for each sample,", shape)
        arrays = {link: readings[link].apply(v.numbers()) for link, v in variables.items()}
    shared = "; one bs_ris serves all samples" if len(arrays["bs_ris"]) < sizes["Q"] else ""
    sources = ", ".join(
        f"{link} from {v} {v.shape}" + ("" if layouts[link] == "columns" else f", {layouts[link]}")
        for link, v in variables.items()
    )
    _log.info("Read %s%s: %s.", describe(readings), shared, sources)
    result = Channels(**arrays | {"bs_ris": np.broadcast_to(arrays["bs_ris"], shape)})
    for link, array in arrays.items():
        if np.any(array) and not np.any(array.imag):
            warnings.warn(
                f"{variables[link]} is real only, which is implausible for {link}. Expected "
                "complex gains, not magnitudes or decibels.",
                InputWarning,
                stacklevel=2,
            )
    return result
