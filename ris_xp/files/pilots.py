"""Load and save pilots. `files.pilot_layouts` decides what a user's stored axes are."""

import logging
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ris_xp.arrays.place import Array, HostArray
from ris_xp.channels.samples import check_frequencies
from ris_xp.errors import InputError, InputWarning, check_type
from ris_xp.files import pilot_layouts as layouts
from ris_xp.files.axes import Reading
from ris_xp.files.formats import records
from ris_xp.files.formats.containers import format_of, load_array, open_variables
from ris_xp.files.formats.variables import Variable, listing, named, pick
from ris_xp.files.forms import USER_ANTENNA
from ris_xp.files.link_sources import ANTENNAS_PER_USER, TONES, struct_fields
from ris_xp.files.loads import Expected, read_loads
from ris_xp.files.paths import PathLike, check_writable, find_variable
from ris_xp.limits import check_sizes
from ris_xp.pilots.measurements import Pilots
from ris_xp.surfaces.cell import Cell

Frequencies = PathLike | Sequence[float] | Array | None


def save_pilots(pilots: Pilots, path: PathLike) -> None:
    """Write pilots as .npz or .mat, which then load with no further word.

    Example:
        >>> pilots = rx.Pilots(np.eye(4, dtype=complex), np.full((5, 4, 2, 8), 1e-6j), 1e-14)
        >>> rx.save_pilots(pilots, "pilots.mat")
        >>> len(rx.load_pilots("pilots.mat"))
        5
    """
    check_type("pilots", pilots, Pilots, "Pilots, such as sound returns")
    path = Path(path)
    check_writable(path, records.SUFFIXES)
    fields: dict[str, Any] = {
        "loads": pilots.loads,
        "received": pilots.received,
        "noise": pilots.noise,
        ANTENNAS_PER_USER: pilots.user_antennas,
    }
    if pilots.frequencies_hz is not None:
        fields[TONES] = pilots.frequencies_hz
    records.write_record(path, "pilots", fields)


def _open(stack: ExitStack, source: PathLike | None) -> tuple[dict[str, Variable], bool]:
    """List the variables of a file or of a struct in it, and tell if `save_pilots` wrote it."""
    if source is None:
        return {}, False
    path, struct = find_variable(source)
    held = stack.enter_context(open_variables(path, [struct] if struct else []))
    content = records.content_of(held)
    if content not in (None, "pilots"):
        raise InputError(f"{path} holds a ris-xp {content}; expected pilots.")
    if content is not None:
        records.check_version(path, pick(path, held, "format_version", "").load().item())
    return struct_fields(held, struct), content is not None


def _needed(held: dict[str, Variable], role: str, flag: str) -> Variable:
    """Find the variable that is named for this role, or say which flag would give it."""
    variable = named(held, role)
    if variable is None:
        holds = f" The file holds {listing(held.values())}." if held else ""
        raise InputError(f"The pilots have no variable {role}.{holds} Give {flag} ({role}).")
    return variable


def _one_number(variable: Variable) -> float:
    values = variable.numbers()
    if values.size != 1 or np.any(values.imag):
        raise InputError(f"{variable} has shape {values.shape}; expected one real number.")
    return float(values.real.item())


def _frequencies(held: dict[str, Variable], given: Any) -> HostArray | None:
    """Return the frequencies that were given or named, or else those that the file holds."""
    if isinstance(given, str | Path):
        given = load_array(given, TONES)
    stored = named(held, TONES)
    if given is None and stored is not None:
        given = stored.numbers()
    return None if given is None else check_frequencies(np.ravel(given))


def frequencies_of(path: PathLike | None, given: Frequencies) -> HostArray | None:
    """Return the tones that `load_pilots` would find, so that a cell can be read at them."""
    with ExitStack() as stack:
        held, _ = _open(stack, path)
        return _frequencies(held, given)


def _user_antennas(held: dict[str, Variable], given: int | None, reading: Reading) -> Any:
    """Return R, the antennas of one user. The argument, the axes and the file must agree."""
    said: dict[str, Any] = {} if given is None else {"--user-antennas (user_antennas)": given}
    if reading.has_axis(USER_ANTENNA):
        said[f"the axis {USER_ANTENNA}"] = reading.size(USER_ANTENNA)
    stored = named(held, ANTENNAS_PER_USER)
    if stored is not None:
        count = _one_number(stored)
        said[str(stored)] = int(count) if count.is_integer() else count
    if len(set(said.values())) > 1:
        claims = ", but ".join(f"{source} says {count}" for source, count in said.items())
        raise InputError(f"Of each user's antennas, {claims}; expected one number.")
    return next(iter(said.values()), 1)


def _is_bare_array(source: PathLike) -> bool:
    """Tell whether loads are in a user's file of arrays, where nothing says what the rows are."""
    path, _ = find_variable(source)
    if format_of(path) is None:
        return False
    with open_variables(path, ["format"]) as variables:
        return records.content_of(variables) is None


def _matched(
    loads: HostArray, may_be_columns: bool, received: Variable, axes: str | None, tones: int | None
) -> tuple[HostArray, Reading]:
    """Find the one way in which the loads and the measurements agree on the number of settings.

    Returns the loads with a row for each setting, and the reading of the measurements.
    `may_be_columns` says that the file may have had a column for each setting.
    """
    shape = received.shape
    readings = layouts.fitting_readings(shape, axes, len(loads), tones)
    turned = loads.swapaxes(0, -1)
    if may_be_columns and loads.shape[-1] > 1 and not np.array_equal(turned, loads):
        of_turned = layouts.fitting_readings(shape, axes, len(turned), tones)
        if readings and of_turned and len(loads) > 1:
            raise InputError(
                f"The loads have shape {loads.shape}, and {received} fits a setting in each of "
                "their rows as well as in each column. Give --loads-axes (loads_axes) as "
                "setting,element or element,setting."
            )
        if of_turned and not readings:
            loads = turned
            readings = of_turned
    if not readings:
        raise layouts.no_reading(str(received), shape, axes, len(loads), tones)
    if len(readings) > 1:
        raise layouts.several_readings(str(received), shape, readings)
    return loads, readings[0]


def _measurements(received: Variable, reading: Reading, is_named: bool) -> HostArray:
    """Load the measurements as (Q, F, T, K R, N), and warn if they seem to be misread."""
    rows = reading.size("user") * reading.size(USER_ANTENNA)
    antennas = reading.size("antenna")
    check_sizes(str(received), antennas=antennas, users=rows, tones=reading.size("tone"))
    array = reading.apply(received.numbers(), layouts.ORDER)
    if np.any(array) and not np.any(array.imag):
        warnings.warn(
            f"{received} is real only, which is implausible. Expected complex gains, not "
            "magnitudes or decibels. For parts that are stored apart, give FILE:REAL+IMAG, or name "
            f"an axis part in {layouts.FLAG}.",
            InputWarning,
            stacklevel=3,
        )
    if rows > antennas and not is_named:
        warnings.warn(
            f"{received} was read as {rows} users and {antennas} antennas, which {layouts.FLAG} "
            f"{reading} confirms. If the antennas come first, swap the two names.",
            InputWarning,
            stacklevel=3,
        )
    return array.reshape(*array.shape[:3], rows, antennas)


def load_pilots(
    path: PathLike | None = None,
    *,
    received: PathLike | None = None,
    received_axes: str | None = None,
    loads: PathLike | None = None,
    loads_axes: str | None = None,
    loads_as: str | None = None,
    cell: Cell | None = None,
    noise: float | None = None,
    frequencies_hz: Frequencies = None,
    user_antennas: int | None = None,
) -> Pilots:
    """Read pilots from .mat, .npz, .npy or HDF5 files, and log the reading that was taken.

    Args:
        path: One file or struct with `received`, `loads` and `noise`, as `Pilots` names them, and
            perhaps `frequencies_hz` and `user_antennas`.
        received: "FILE" or "FILE:VAR" for the measurements, as in `load_channels`.
        received_axes: What each of their stored axes is, as in `load_channels`: sample, tone,
            setting, user, user_antenna, antenna or part. Needed if the shape does not show it.
        loads: The settings that were tried, in any file that `load_loads` reads.
        loads_axes, loads_as, cell: The `axes`, `kind` and `cell` of `load_loads`. The axes are
            setting, tone and element.
        noise: The variance of one measured entry, in place of the file's.
        frequencies_hz, user_antennas: As in `load_channels`.

    Example:
        >>> np.savez("lab.npz", Y=np.full((2, 8, 6, 5), 1e-6j), book=np.full((6, 16), 1j))
        >>> mine = rx.load_pilots(received="lab.npz:Y", loads="lab.npz:book", noise=1e-14)
        >>> len(mine), mine.settings, mine.ports, mine.users, mine.antennas
        (5, 6, 16, 2, 8)
    """
    with ExitStack() as stack:
        held, is_saved = _open(stack, path)
        frequencies = _frequencies(held, frequencies_hz)
        tones = None if frequencies is None else len(frequencies)
        if received is None:
            variable = _needed(held, "received", "--received")
            variable = pick(variable.path, held, variable.name, "received")
            if is_saved and received_axes is None:
                received_axes = layouts.saved_axes(has_tones=TONES in held)
        else:
            file, name = find_variable(received)
            others = stack.enter_context(open_variables(file, [name or "received"]))
            variable = pick(file, others, name, "received")

        if loads is None:
            loads = path if is_saved and path else str(_needed(held, "loads", "--loads"))
        if cell is not None:
            check_type("cell", cell, Cell, "a Cell, such as load_cell returns")
            if cell.frequencies_hz is not None and frequencies is not None:
                cell = cell.at(frequencies)
        tried = read_loads(loads, cell, loads_axes, loads_as, Expected(is_codebook=True))

        may_be_columns = loads_axes is None and _is_bare_array(loads)
        tried, reading = _matched(tried, may_be_columns, variable, received_axes, tones)
        user_antennas = _user_antennas(held, user_antennas, reading)
        if noise is None:
            noise = _one_number(_needed(held, "noise", "--noise-variance"))
        array = _measurements(variable, reading, is_named=received_axes is not None)

    if frequencies is None:  # Without a band, `Pilots` has no axis of tones.
        array = array[:, 0]
    pilots = Pilots(tried, array, noise, frequencies, user_antennas)
    logging.getLogger("ris_xp").info(
        "Read %s: received from %s %s as %s.", pilots, variable, variable.shape_text, reading
    )
    return pilots
