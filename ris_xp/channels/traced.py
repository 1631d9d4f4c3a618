"""This module turns a ray tracer's table of paths into links, as plane waves on any arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import Array, HostArray, as_complex
from ris_xp.channels.samples import AXES, check_frequencies
from ris_xp.channels.steering import USER_SPACING, Grid, check_grid, direction, line_steering
from ris_xp.errors import InputError, check_count, check_number, nearest
from ris_xp.limits import check_sizes

_STEEPEST_DEG = 90.001  # An elevation may pass 90° by its rounding.
_RIGHT_ANGLE_COSINE = 1e-3  # Two axes with a smaller cosine count as being at a right angle.


def _row(table: pd.DataFrame, label: object) -> str:
    """Name a row of the table for a message."""
    return f"{table.index.name or 'row'} {label}"


def _check_links(table: pd.DataFrame) -> None:
    if "link" not in table:
        raise InputError("The paths need a column link, with bs_ris, ris_user and perhaps direct.")
    is_known = table["link"].isin(list(AXES))
    for label, value in table["link"][~is_known].items():
        hint = nearest(str(value), AXES)
        raise InputError(f"The paths have the link {value!r} in {_row(table, label)}. {hint}")
    missing = sorted({"bs_ris", "ris_user"} - set(table["link"]))
    if missing:
        raise InputError(f"No path has the link {missing[0]}; expected paths for both hops.")


def _column(table: pd.DataFrame, name: str) -> HostArray:
    """Read a column that must be full of numbers. Only the gain is complex."""
    if name not in table:
        needed = "it, or gain_db and phase_deg" if name == "gain" else "one of that name"
        raise InputError(f"The paths have no column {name!r}; expected {needed}.")
    blank = table.index[table[name].isna()]
    if blank.size:
        raise InputError(f"The paths have no {name} in {_row(table, blank[0])}; expected a number.")
    values = as_complex(f"The paths' {name}", table[name].infer_objects().to_numpy())
    return np.asarray(values if name == "gain" else values.real)


def _towards(table: pd.DataFrame, end: str) -> HostArray:
    """Read each path's unit direction (paths, 3) at one end, "departure" or "arrival"."""
    azimuth = _column(table, f"{end}_azimuth_deg")
    elevation = _column(table, f"{end}_elevation_deg")
    if np.any(abs(elevation) > _STEEPEST_DEG):
        worst = int(abs(elevation).argmax())
        raise InputError(
            f"The paths' {end}_elevation_deg reaches {elevation[worst]:g} in "
            f"{_row(table, table.index[worst])}; expected degrees "
            "above the horizon, from −90 to 90. For a zenith angle, give 90 minus it."
        )
    return direction(azimuth, elevation)


def _unit(name: str, axis: Array) -> HostArray:
    vector = as_complex(name, axis).real
    if vector.shape != (3,) or not vector.any():
        raise InputError(f"{name} is {axis!r}; expected a direction (x, y, z).")
    return np.asarray(vector / np.linalg.norm(vector))


def _gains(table: pd.DataFrame) -> HostArray:
    """Read each path's complex gain at the carrier, in whichever form the table has it."""
    if "gain" in table or "gain_db" not in table:
        return _column(table, "gain")
    amplitude = 10 ** (_column(table, "gain_db") / 20)
    phase = np.radians(_column(table, "phase_deg"))
    return np.asarray(amplitude * np.exp(1j * phase))


def _table_of(paths: Any) -> pd.DataFrame:
    try:
        table = pd.DataFrame(paths)
    except (ValueError, TypeError) as error:
        raise InputError(f"paths is no table ({error}); expected columns of one length.") from None
    _check_links(table)
    return table


@dataclass(frozen=True)
class _Line:
    """A line of antennas or elements. Its spacing is in wavelengths of the carrier."""

    count: int
    spacing_wavelengths: float
    axis: HostArray

    def steering(self, towards: HostArray, ratio: float) -> HostArray:
        """Return the responses (paths, count) at `ratio` times the carrier's frequency."""
        return line_steering(self.count, self.spacing_wavelengths * ratio, towards @ self.axis)


@dataclass(frozen=True)
class _Site:
    """The arrays that the paths run between, and the users that they reach."""

    station: _Line
    rows: _Line
    columns: _Line
    user: _Line
    user_ids: HostArray  # (U,) sorted

    def _surface_steering(self, towards: HostArray, ratio: float) -> HostArray:
        by_row = self.rows.steering(towards, ratio)
        by_column = self.columns.steering(towards, ratio)
        return (by_row[:, :, None] * by_column[:, None, :]).reshape(len(towards), -1)

    def _sum_by_user(self, paths: pd.DataFrame, waves: HostArray, ratio: float) -> HostArray:
        """Add up the waves (paths, X) of each user, to a link (X, U R)."""
        # One antenna needs no arrival angles.
        towards = _towards(paths, "arrival") if self.user.count > 1 else np.zeros((len(paths), 3))
        received = self.user.steering(towards, ratio)[:, :, None] * waves[:, None]
        total = np.zeros((len(self.user_ids), self.user.count, waves.shape[1]), complex)
        np.add.at(total, np.searchsorted(self.user_ids, _column(paths, "user")), received)
        return total.reshape(-1, total.shape[-1]).conj().T

    def link(
        self, table: pd.DataFrame, name: str, ratios: HostArray, offsets_hz: HostArray | None
    ) -> HostArray:
        """Sum the paths of one link.

        Each tone is at `ratios` times the carrier's frequency, and `offsets_hz` above it. Without
        a band there are no offsets, and the link has no axis for the tones.
        """
        paths = table[table["link"] == name]
        elements = self.rows.count * self.columns.count
        check_size(f"The paths of {name}", (len(paths), self.user.count, elements))
        gains = _gains(paths)
        delays = 0.0 if offsets_hz is None else _column(paths, "delay_s")
        leaving = _towards(paths, "departure")
        sending = self._surface_steering if name == "ris_user" else self.station.steering
        offsets = np.zeros(1) if offsets_hz is None else offsets_hz
        tones = []
        for ratio, offset in zip(ratios, offsets, strict=True):
            waves = sending(leaving, ratio)
            waves = waves * (gains * np.exp(-2j * np.pi * offset * delays))[:, None]
            if name == "bs_ris":
                arriving = self._surface_steering(_towards(paths, "arrival"), ratio)
                tones.append(arriving.T @ waves)
            else:
                tones.append(self._sum_by_user(paths, waves, ratio))
        return tones[0] if offsets_hz is None else np.stack(tones)


def links_from_paths(
    paths: Any,
    *,
    grid: Grid,
    antennas: int,
    spacing_wavelengths: float,
    bs_spacing_wavelengths: float,
    frequencies_hz: Array | None,
    carrier_hz: float | None,
    row_axis: Array,
    column_axis: Array,
    bs_axis: Array,
    user_antennas: int,
    user_axis: Array,
) -> tuple[HostArray, HostArray, HostArray | None]:
    """Return `bs_ris`, `ris_user` and `direct` for `UserPool.from_paths`.

    The arrays keep their size in metres over a band, so beams squint as real ones do.
    """
    rows, cols = check_grid(grid)
    check_count("antennas", antennas)
    check_count("user_antennas", user_antennas)
    check_sizes("The pool", elements=rows * cols, antennas=antennas, users=user_antennas)
    check_number("spacing_wavelengths", spacing_wavelengths, low=0)
    check_number("bs_spacing_wavelengths", bs_spacing_wavelengths, low=0)
    row_line = _Line(rows, spacing_wavelengths, _unit("row_axis", row_axis))
    column_line = _Line(cols, spacing_wavelengths, _unit("column_axis", column_axis))
    station = _Line(antennas, bs_spacing_wavelengths, _unit("bs_axis", bs_axis))
    user = _Line(user_antennas, USER_SPACING, _unit("user_axis", user_axis))
    if abs(row_line.axis @ column_line.axis) > _RIGHT_ANGLE_COSINE:
        raise InputError("row_axis and column_axis are not at a right angle; expected a grid.")
    table = _table_of(paths)

    ratios = np.ones(1)
    offsets_hz = None
    if frequencies_hz is not None:
        check_number("carrier_hz", carrier_hz, low=0)
        assert carrier_hz is not None
        offsets_hz = check_frequencies(frequencies_hz) - carrier_hz
        ratios = 1 + offsets_hz / carrier_hz
    user_ids = np.unique(_column(table[table["link"] != "bs_ris"], "user"))
    check_size("The pool", (len(ratios), rows * cols, max(len(user_ids) * user_antennas, antennas)))

    site = _Site(station, row_line, column_line, user, user_ids)
    bs_ris = site.link(table, "bs_ris", ratios, offsets_hz)
    ris_user = site.link(table, "ris_user", ratios, offsets_hz)
    direct = None
    if (table["link"] == "direct").any():
        direct = site.link(table, "direct", ratios, offsets_hz)
    return bs_ris, ris_user, direct
