"""These functions turn flags into what they name: channels, a surface, a cell, loads or a device.

A pool is a file of many single users, from which the users of each sample are drawn.
"""

import re
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from ris_xp.arrays.backends import resolve_backend
from ris_xp.arrays.compute import Compute, backend_for
from ris_xp.arrays.place import HostArray
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import Channels
from ris_xp.channels.steering import grid_for
from ris_xp.cli.flags.groups import (
    CellFlags,
    CellReadingFlags,
    ChannelFlags,
    ComputeFlags,
    SettingsFlags,
    SurfaceFlags,
)
from ris_xp.cli.parsing import parse_grid, parse_numbers
from ris_xp.cli.terminal import say
from ris_xp.defaults import POOL_SAMPLES, TEST_SHARE
from ris_xp.errors import InputError
from ris_xp.files.cells import load_cell
from ris_xp.files.channels import load_channels, load_pool
from ris_xp.files.formats.containers import load_array
from ris_xp.files.formats.touchstone import parse_frequency
from ris_xp.files.loads import Expected, read_loads
from ris_xp.files.paths import find_folder, find_variable
from ris_xp.files.surfaces import load_surface
from ris_xp.online.groups import NAMED, groups_for
from ris_xp.online.options import cell_of
from ris_xp.surfaces import ConventionalSurface, Surface
from ris_xp.surfaces.cell import Cell


def protect(outputs: list[Path], inputs: list[str | None]) -> None:
    """Refuse to write over an input. Inputs that are absent or are folders are passed over."""
    for source in inputs:
        if not source or find_folder(source):
            continue
        path, _ = find_variable(source)
        if any(out.exists() and out.samefile(path) for out in outputs):
            raise InputError(f"--out is {path}, which is also an input; expected another file.")


def check_csv(columns: str | None, outputs: list[Path]) -> None:
    if columns is not None and all(path.suffix.lower() != ".csv" for path in outputs):
        raise InputError("--csv is given, but no --out ends in .csv.")


def _lists_tones(flags: ChannelFlags) -> bool:
    """Tell whether --frequencies holds the numbers themselves, and not the name of a file."""
    return bool(re.fullmatch(r"[\d.eE+, ]+", flags.frequencies or ""))


def frequencies(flags: ChannelFlags) -> list[float] | str | None:
    """Read the numbers in --frequencies, or pass on the name of their file."""
    if _lists_tones(flags):
        return parse_numbers("--frequencies", flags.frequencies, "3.4e9,3.5e9")
    return flags.frequencies


def channel_files(flags: ChannelFlags) -> list[str | None]:
    """List the files that the channels are read from, with None for each flag that names none."""
    tones = None if _lists_tones(flags) else flags.frequencies
    return [flags.channels, flags.bs_ris, flags.ris_user, flags.direct, flags.cascade, tones]


def _channels(flags: ChannelFlags, part: Literal["training", "held-out"]) -> Channels | UserPool:
    """Read the channels. If they are a pool, take this part of its users."""
    # The readers' arguments are named like the flags, apart from the three that are taken out.
    options: dict[str, Any] = asdict(flags)
    options |= options.pop("axes")
    del options["frequencies"], options["users"], options["held_out"]
    options["frequencies_hz"] = frequencies(flags)
    if flags.users is None:
        if flags.held_out is not None:
            raise InputError(
                "--held-out is given, but only a pool has users to hold out. Give --users."
            )
        return load_channels(**options)
    pool = load_pool(users=flags.users, **options)
    share = TEST_SHARE if flags.held_out is None else flags.held_out
    if share == 0:
        return pool
    # No flag sets the seed of this split, so that a design and its score always agree on it.
    training, held_out = pool.split(share)
    chosen = training if part == "training" else held_out
    say(f"Using the {chosen.size} {part} users of {pool.size}.")
    return chosen


def channels_to_train_on(flags: ChannelFlags) -> Channels | UserPool:
    return _channels(flags, "training")


def channels_to_score_on(flags: ChannelFlags, samples: int | None, seed: int) -> Channels:
    """Read the channels, or draw `samples` of them from the held-out users of a pool."""
    source = _channels(flags, "held-out")
    if isinstance(source, UserPool):
        return source.sample(POOL_SAMPLES if samples is None else samples, seed)
    if samples is not None:
        raise InputError(
            "--samples draws from a pool. Give --users, or slice an axis, as in sample=0:10."
        )
    return source


def hertz(frequency: str | None) -> float | None:
    """Read a frequency such as "3.5GHz", if one is given."""
    return None if frequency is None else parse_frequency(frequency)


def read_cell(source: list[str], flags: CellReadingFlags, tones: HostArray | None = None) -> Cell:
    """Read a cell's data at the tones of a band, or at --frequency if there is no band."""
    return load_cell(
        source,
        hertz(flags.frequency) if tones is None else tones,
        parameter=flags.cell_parameter,
        columns=flags.cell_columns,
        loss_db=flags.cell_loss_db,
        metal=flags.cell_metal,
        empty=flags.cell_empty,
    )


def cell(flags: CellFlags, tones: HostArray | None = None) -> Cell | None:
    """Return the cell that the flags describe, or None for a lossless, continuous phase shifter."""
    if flags.cell:
        return cell_of(read_cell(flags.cell, flags.reading, tones), flags.bits)
    for name in ("parameter", "columns", "metal", "empty"):
        if getattr(flags.reading, f"cell_{name}") is not None:
            raise InputError(f"--cell-{name} needs a --cell.")
    loss_db = flags.reading.cell_loss_db
    if flags.bits is None and loss_db is None:
        return None
    return Cell.uniform(loss_db or 0.0, flags.bits)


def surface(
    flags: SurfaceFlags, elements: int, frequency: str | None, frequency_is_used: bool
) -> Surface:
    """Read the surface, or make a conventional one with this many elements if none is named.

    A frequency that nothing reads is refused. `frequency_is_used` says that something other than
    the surface reads it.
    """
    if flags.surface is not None:
        return load_surface(
            flags.surface,
            frequency_hz=hertz(frequency),
            matrix=flags.matrix,
            reference_ohm=flags.reference_ohm,
            axes=flags.surface_axes,
            waves=flags.waves,
            channels_at=flags.channels_at,
        )
    for name, value in asdict(flags).items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} needs a --surface.")
    if frequency is not None and not frequency_is_used:
        raise InputError("--frequency needs a --surface, or a --cell on channels without a band.")
    return ConventionalSurface(elements)


def groups(wiring: str | None, grid: str | None, surface: Surface) -> HostArray | None:
    """Work out which elements share a load. `wiring` is a name such as "rows", or a file."""
    if wiring is not None and NAMED.fullmatch(wiring):
        shape = parse_grid(grid) or getattr(surface, "grid", None)
        return groups_for(wiring, partial(grid_for, surface.ports, shape))
    if grid is not None:
        raise InputError("--grid is given, but only --groups of rows, columns or tiles need it.")
    return None if wiring is None else load_array(wiring, "groups")


def loads(source: str, flags: SettingsFlags, cell: Cell | None, expected: Expected) -> HostArray:
    return read_loads(source, cell, flags.loads_axes, flags.loads_as, expected)


def start(
    source: str | None, flags: SettingsFlags, cell: Cell | None, expected: Expected
) -> HostArray | None:
    """Read the loads that a search begins from, if --start names any."""
    if source is not None:
        return read_loads(
            source, cell, flags.loads_axes, flags.loads_as, expected, cell_is_optional=True
        )
    if flags.loads_axes or flags.loads_as:
        raise InputError("--loads-axes and --loads-as describe a --start, which is not given.")
    return None


def compute(flags: ComputeFlags) -> Compute:
    """Return the settings for computing, with "auto" replaced by the backend that it chooses."""
    backend = resolve_backend(backend_for(flags.backend, flags.kernels))
    return Compute(**asdict(replace(flags, backend=backend)))
