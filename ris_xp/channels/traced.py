"""Links from a ray tracer's table of paths, as plane waves on any arrays."""

from typing import Any

import numpy as np
import pandas as pd

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import Array, HostArray, as_complex
from ris_xp.channels.samples import AXES, check_frequencies
from ris_xp.channels.steering import USER_SPACING, Grid, check_grid, direction, line_steering
from ris_xp.errors import InputError, check_count, check_number, nearest
from ris_xp.limits import check_sizes


def _row(table: pd.DataFrame, label: object) -> str:
    return f"{table.index.name or 'row'} {label}"


def _check_links(table: pd.DataFrame) -> None:
    if "link" not in table:
        raise InputError("The paths need a column link, with bs_ris, ris_user and perhaps direct.")
    for label, value in table["link"][~table["link"].isin(list(AXES))].items():
        hint = nearest(str(value), AXES)
        raise InputError(f"The paths have the link {value!r} in {_row(table, label)}. {hint}")
    if missing := sorted({"bs_ris", "ris_user"} - set(table["link"])):
        raise InputError(f"No path has the link {missing[0]}; expected paths for both hops.")


def _column(table: pd.DataFrame, name: str) -> HostArray:
    if name not in table:
        needed = "it, or gain_db and phase_deg" if name == "gain" else "one of that name"
        raise InputError(f"The paths have no column {name!r}; expected {needed}.")
    if (blank := table.index[table[name].isna()]).size:
        raise InputError(f"The paths have no {name} in {_row(table, blank[0])}; expected a number.")
    values = as_complex(f"The paths' {name}", table[name].infer_objects().to_numpy())
    return np.asarray(values if name == "gain" else values.real)


def _towards(table: pd.DataFrame, end: str) -> HostArray:
    azimuth, elevation = (_column(table, f"{end}_{x}_deg") for x in ("azimuth", "elevation"))
    if np.any(abs(elevation) > 90.001):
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
    """The links of `UserPool.from_paths`. Over a band, beams squint as real ones do."""
    rows, cols = check_grid(grid)
    check_count("antennas", antennas)
    check_count("user_antennas", user_antennas)
    check_sizes("The pool", elements=rows * cols, antennas=antennas, users=user_antennas)
    check_number("spacing_wavelengths", spacing_wavelengths, low=0)
    check_number("bs_spacing_wavelengths", bs_spacing_wavelengths, low=0)
    up, across = _unit("row_axis", row_axis), _unit("column_axis", column_axis)
    along, held = _unit("bs_axis", bs_axis), _unit("user_axis", user_axis)
    if abs(up @ across) > 1e-3:
        raise InputError("row_axis and column_axis are not at a right angle; expected a grid.")
    try:
        table = pd.DataFrame(paths)
    except (ValueError, TypeError) as error:
        raise InputError(f"paths is no table ({error}); expected columns of one length.") from None
    _check_links(table)
    ratios, offsets = np.ones(1), np.zeros(1)
    if frequencies_hz is not None:
        check_number("carrier_hz", carrier_hz, low=0)
        assert carrier_hz is not None
        offsets = check_frequencies(frequencies_hz) - carrier_hz
        ratios = 1 + offsets / carrier_hz
    ids = np.unique(_column(table[table["link"] != "bs_ris"], "user"))
    check_size("The pool", (len(ratios), rows * cols, max(len(ids) * user_antennas, antennas)))

    def station(towards: HostArray, ratio: float) -> HostArray:
        return line_steering(antennas, bs_spacing_wavelengths * ratio, towards @ along)

    def surface(towards: HostArray, ratio: float) -> HostArray:
        down, over = (
            line_steering(count, spacing_wavelengths * ratio, towards @ axis)
            for count, axis in ((rows, up), (cols, across))
        )
        return (down[:, :, None] * over[:, None, :]).reshape(len(towards), -1)

    def user(part: pd.DataFrame, ratio: float) -> HostArray:
        """One antenna needs no arrival angles."""
        cosine = _towards(part, "arrival") @ held if user_antennas > 1 else np.zeros(len(part))
        return line_steering(user_antennas, USER_SPACING * ratio, cosine)

    def link(name: str) -> HostArray | None:
        part = table[table["link"] == name]
        if part.empty:
            return None
        check_size(f"The paths of {name}", (len(part), user_antennas, rows * cols))
        if "gain" in part or "gain_db" not in part:
            gains = _column(part, "gain")
        else:
            gains = 10 ** (_column(part, "gain_db") / 20) * np.exp(
                1j * np.radians(_column(part, "phase_deg"))
            )
        delays = 0.0 if frequencies_hz is None else _column(part, "delay_s")
        leaving, tones = _towards(part, "departure"), []
        for ratio, offset in zip(ratios, offsets, strict=True):
            waves = (surface if name == "ris_user" else station)(leaving, ratio)
            waves = waves * (gains * np.exp(-2j * np.pi * offset * delays))[:, None]
            if name == "bs_ris":
                tones.append(surface(_towards(part, "arrival"), ratio).T @ waves)
            else:
                total = np.zeros((len(ids), user_antennas, waves.shape[1]), complex)
                waves = user(part, ratio)[:, :, None] * waves[:, None]
                np.add.at(total, np.searchsorted(ids, _column(part, "user")), waves)
                tones.append(total.reshape(-1, total.shape[-1]).conj().T)
        return tones[0] if frequencies_hz is None else np.stack(tones)

    return link("bs_ris"), link("ris_user"), link("direct")  # type: ignore[return-value]
