"""Make pools of users from the ray tracers Sionna RT and DeepMIMO.

Neither package is imported: the objects that the user passes in do the work. `files.traced_links`
holds what the two have in common, and defines a link's response and its ends.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ris_xp.arrays.place import Array, HostArray
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import check_frequencies
from ris_xp.errors import InputError
from ris_xp.files.traced_links import (
    check_places,
    check_transmitter,
    chosen_index,
    given_links,
    pool_of,
    same_places,
    warn,
)

_REFRACTION = 4  # Sionna's code for this kind of interaction.
_ARRAY_SETTINGS = ("shape", "spacing", "rotation")  # They describe an antenna array in DeepMIMO.
_SQUINT_RAD = 0.3  # A smaller phase error across the surface, at the band's edge, does no harm.
_DEFAULT_SPACING = 0.5  # In wavelengths. A surface of one element has no spacing to measure.


def _positions(array: Any) -> HostArray:
    """Return the positions (antennas, 3) of a Sionna array, in wavelengths in its own frame."""
    return np.round(np.array(array.normalized_positions).reshape(3, -1).T, 5)


def _station(name: str, paths: Any, transmitter: int | None) -> HostArray:
    """Return where the chosen base station is: (1, 3) for its centre, or (antennas, 3)."""
    points = np.array(paths.sources).reshape(3, paths.num_tx, -1)
    index = chosen_index(name, "transmitter", paths.num_tx, transmitter)
    return np.asarray(points[:, index].T)


def _spacing(across: HostArray, up: HostArray) -> float | None:
    """Return the spacing of a grid with these coordinates, or None if it is not uniform."""
    steps = np.concatenate([np.diff(across), np.diff(up)])
    if len(steps) == 0:
        return _DEFAULT_SPACING
    if np.allclose(steps, steps[0], atol=1e-4):
        return float(steps[0])
    warn(
        f"The surface's elements are from {steps.min():g} to {steps.max():g} wavelengths apart. "
        "The channels keep that, but a pattern and the fixed coupling need one spacing, so a study "
        "of this pool has neither."
    )
    return None


def _sionna_response(
    name: str, paths: Any, offsets: HostArray, transmitter: int | None, polarisation: int | None
) -> HostArray:
    """Compute a link's response at these offsets from the carrier, for one polarisation."""
    # Sionna's axes are receivers, their antennas, transmitters, their antennas, times and tones.
    response = paths.cfr(offsets.astype(np.float32), normalize_delays=False, out_type="numpy")
    if name == "ris_user":  # Its transmitter is the surface, not a base station.
        transmitter = None
    index = chosen_index(name, "transmitter", response.shape[2], transmitter)
    response = response[:, :, index, :, 0, :]
    for axis, array in ((1, paths.rx_array), (2, paths.tx_array)):
        _, across, up = _positions(array).T
        elements = len(across)  # Sionna lists them all once for each polarisation.
        pattern = chosen_index(name, "polarisation", array.num_ant // elements, polarisation)
        row_by_row = np.lexsort((across, up))
        response = np.take(response, elements * pattern + row_by_row, axis=axis)
    if np.any(np.array(paths.interactions) == _REFRACTION):
        warn(
            f"{name} has refracted paths. Sionna's walls are thin slabs, so rays pass through "
            "whole buildings. Unless that is meant, trace with refraction=False."
        )
    return np.asarray(response, complex)


def _sionna_carrier(given: dict[str, Any]) -> float:
    """Return the frequency in hertz at which all the links were traced."""
    carriers = {float(np.array(paths._frequency).item()) for paths in given.values()}
    if len(carriers) > 1:
        raise InputError(f"The links' tones disagree: they were traced at {sorted(carriers)} Hz.")
    return carriers.pop()


def _sionna_ends(given: dict[str, Any], transmitter: int | None) -> dict[str, tuple[Any, Any]]:
    """Return each end's positions in the two links that share it, and compare its arrays."""
    bs_ris = given["bs_ris"]
    ris_user = given["ris_user"]
    ends = {"surface": (np.array(bs_ris.targets).T, np.array(ris_user.sources).T)}
    if "direct" not in given:
        return ends
    direct = given["direct"]
    if not np.array_equal(_positions(ris_user.rx_array), _positions(direct.rx_array)):
        raise InputError(
            "ris_user and direct have different rx_arrays; expected one array at the users."
        )
    if not np.array_equal(_positions(bs_ris.tx_array), _positions(direct.tx_array)):
        warn("bs_ris and direct have different tx_arrays; expected one at the base station.")
    ends["users"] = (np.array(ris_user.targets).T, np.array(direct.targets).T)
    ends["base station"] = (
        _station("bs_ris", bs_ris, transmitter),
        _station("direct", direct, transmitter),
    )
    return ends


def from_sionna(
    bs_ris: Any,
    ris_user: Any,
    direct: Any = None,
    users: int = 4,
    *,
    frequencies_hz: Sequence[float] | Array | None = None,
    transmitter: int | None = None,
    polarisation: int | None = None,
) -> UserPool:
    """Make a pool from the `Paths` that Sionna RT's `PathSolver` gives for each link.

    Delays are kept, and the elements are numbered along each row, from the lowest row.

    Args:
        bs_ris: With the surface as the one receiver.
        ris_user, direct: With a receiver for each user. Its array gives the user's R antennas.
        users: K.
        frequencies_hz: The tones of a band, not offsets. By default the carrier alone.
        transmitter: Which base station, if there are several.
        polarisation: Which pattern of each array that has two.

    Example:
        >>> pool = rx.from_sionna(paths_to_surface, paths_to_users, users=2)  # Sionna's own `Paths`
        >>> pool.sample(10).users
        2
    """
    given = given_links(bs_ris, ris_user, direct)
    for name, paths in given.items():
        if not hasattr(paths, "cfr"):
            raise InputError(f"{name} is a {type(paths).__name__}; expected Sionna's Paths.")
    carrier = _sionna_carrier(given)
    positions = _positions(bs_ris.rx_array)
    tones = None if frequencies_hz is None else check_frequencies(frequencies_hz)
    offsets = np.zeros(1) if tones is None else tones - carrier
    if abs(offsets).max() > carrier / 2:
        raise InputError(
            f"frequencies_hz is far from the carrier of {carrier:g} Hz; expected tones, not "
            "offsets."
        )
    if ris_user.num_tx != 1 or not np.array_equal(positions, _positions(ris_user.tx_array)):
        raise InputError("ris_user must have one transmitter, with the array that receives bs_ris.")
    check_transmitter(transmitter, [paths.num_tx for paths in given.values()])
    check_places(_sionna_ends(given, transmitter))
    squint = 2 * np.pi * np.ptp(positions, axis=0).max() * abs(offsets).max() / carrier
    if squint > _SQUINT_RAD and (bs_ris.synthetic_array or ris_user.synthetic_array):
        warn(
            "A synthetic array has no beam squint, which here would reach "
            f"{np.degrees(squint):.0f}° across the surface. Trace with synthetic_array=False to "
            "include it."
        )
    responses = {
        name: _sionna_response(name, paths, offsets, transmitter, polarisation)
        for name, paths in given.items()
    }
    across, up = np.unique(positions[:, 1]), np.unique(positions[:, 2])
    grid = (len(up), len(across))
    return pool_of(responses, users, grid, _spacing(across, up), tones)


def _deepmimo_response(name: str, dataset: Any) -> tuple[HostArray, HostArray]:
    """Compute a link's response at its dataset's settings, and the tones' offsets in hertz."""
    settings = dataset.ch_params
    ofdm = settings["ofdm"]
    delays = np.asarray(dataset.delay)
    if not settings["freq_domain"]:
        raise InputError(f"{name} is set to the time domain; expected freq_domain=True.")
    if np.any(delays >= ofdm["subcarriers"] / ofdm["bandwidth"]):
        warn(f"{name} has paths longer than a symbol, which DeepMIMO drops. Give more subcarriers.")
    if np.any(np.isfinite(delays[:, settings["num_paths"] :])):
        warn(f"{name} has more paths than its num_paths, and DeepMIMO drops the rest.")
    if ofdm["rx_filter"]:
        warn(f"{name} has rx_filter on, so the filter acts on each hop. Turn it off.")
    response = np.asarray(dataset.compute_channels(settings), complex)
    response = response * np.sqrt(ofdm["subcarriers"])  # DeepMIMO has divided by this.
    offsets = np.asarray(ofdm["selected_subcarriers"]) * ofdm["bandwidth"] / ofdm["subcarriers"]
    return response, offsets


def _first_difference(first: Any, second: Any) -> str | None:
    """Name the first setting in which two of DeepMIMO's arrays differ, if there is one."""
    for setting in _ARRAY_SETTINGS:
        if not np.array_equal(first[setting], second[setting]):
            return setting
    return None


def _members(name: str, dataset: Any) -> list[Any]:
    """List the datasets of a `MacroDataset`, one for each transmitter, or the one that is given."""
    kinds = {kind.__name__ for kind in type(dataset).__mro__}
    if "DynamicDataset" in kinds:
        raise InputError(
            f"{name} is a DynamicDataset of {len(dataset)} moments, but a pool is one site at one "
            f"moment. Give one of them, such as {name}[0]."
        )
    if "MacroDataset" in kinds:
        return list(dataset.datasets)
    if not hasattr(dataset, "compute_channels"):
        raise InputError(f"{name} is a {type(dataset).__name__}; expected DeepMIMO's Dataset.")
    return [dataset]


def _single_datasets(given: dict[str, Any], transmitter: int | None) -> dict[str, Any]:
    """Choose one dataset for each link.

    The base station's are chosen by `transmitter`, and the surface's by where it stands.
    """
    members = {name: _members(name, dataset) for name, dataset in given.items()}
    sending = members.pop("ris_user")
    check_transmitter(transmitter, [len(datasets) for datasets in members.values()])
    chosen = {}
    for name, datasets in members.items():
        chosen[name] = datasets[chosen_index(name, "transmitter", len(datasets), transmitter)]
    if len(sending) > 1:
        surface = chosen["bs_ris"].rx_pos
        sending = [dataset for dataset in sending if same_places(dataset.tx_pos, surface)]
    if len(sending) != 1:
        raise InputError(
            f"{len(sending)} of the transmitters of ris_user stand where the surface of bs_ris "
            "does; expected one. Give the surface's own dataset, such as ris_user[0]."
        )
    chosen["ris_user"] = sending[0]
    return {name: chosen[name] for name in given}


def _deepmimo_ends(given: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Return each end's positions in the two links that share it, and compare the station."""
    bs_ris = given["bs_ris"]
    ris_user = given["ris_user"]
    ends = {"surface": (bs_ris.rx_pos, ris_user.tx_pos)}
    if "direct" not in given:
        return ends
    direct = given["direct"]
    ends["users"] = (ris_user.rx_pos, direct.rx_pos)
    ends["base station"] = (bs_ris.tx_pos, direct.tx_pos)
    setting = _first_difference(bs_ris.ch_params["bs_antenna"], direct.ch_params["bs_antenna"])
    if setting:
        warn(f"The {setting} of bs_antenna differs between bs_ris and direct; expected one.")
    return ends


def _check_deepmimo_arrays(given: dict[str, Any]) -> None:
    """Refuse links that disagree on the surface's array, or on that of the users."""
    receiving = given["bs_ris"].ch_params["ue_antenna"]
    sending = given["ris_user"].ch_params["bs_antenna"]
    setting = _first_difference(receiving, sending)
    if setting:
        raise InputError(
            f"The surface's {setting} is {receiving[setting]} as ue_antenna of bs_ris, but "
            f"{sending[setting]} as bs_antenna of ris_user; expected one array."
        )
    if "direct" in given:
        user_array = given["ris_user"].ch_params["ue_antenna"]
        setting = _first_difference(user_array, given["direct"].ch_params["ue_antenna"])
        if setting and np.prod(user_array["shape"]) > 1:
            raise InputError(
                f"The {setting} of ue_antenna differs between ris_user and direct; expected one "
                "array at the users."
            )


def from_deepmimo(
    bs_ris: Any,
    ris_user: Any,
    direct: Any = None,
    users: int = 4,
    *,
    transmitter: int | None = None,
) -> UserPool:
    """Make a pool from a DeepMIMO 4 `Dataset` for each link, with its channel parameters set.

    DeepMIMO's division by the root of the number of subcarriers is undone. Several selected
    subcarriers give a band.

    Args:
        bs_ris: With the surface as the one user, and its array as `ue_antenna`.
        ris_user, direct: With the users' R antennas as `ue_antenna`.
        users: K.
        transmitter: Which dataset of a `MacroDataset` is the base station's. In `ris_user`, the
            surface is found by its position.

    Example:
        >>> pool = rx.from_deepmimo(dataset_to_surface, dataset_to_users, users=2)
        >>> pool.sample(10).users
        2
    """
    given = _single_datasets(given_links(bs_ris, ris_user, direct), transmitter)
    check_places(_deepmimo_ends(given))
    _check_deepmimo_arrays(given)
    responses = {}
    tones = {}
    for name, dataset in given.items():
        responses[name], offsets = _deepmimo_response(name, dataset)
        tones[name] = dataset.rt_params["frequency"] + offsets
        if not np.array_equal(tones["bs_ris"], tones[name]):
            raise InputError(
                f"The tones of bs_ris and {name} disagree; expected one carrier and one ofdm "
                "setting."
            )
    band = tones["bs_ris"] if len(tones["bs_ris"]) > 1 else None
    surface = given["bs_ris"].ch_params["ue_antenna"]
    cols, rows = (int(length) for length in surface["shape"])
    return pool_of(responses, users, (rows, cols), float(surface["spacing"]), band)
