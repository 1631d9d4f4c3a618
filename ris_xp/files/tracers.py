"""Pools of users from Sionna RT and DeepMIMO. Neither is imported: their objects do the work."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ris_xp.arrays.place import Array, HostArray
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import AXES, check_frequencies, warn_of_silence
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, InputWarning, check_count

_REFRACTION = 4  # Sionna's code for it
_ARRAY = ("shape", "spacing", "rotation")  # DeepMIMO's settings of one
_SQUINT_RAD = 0.3  # across the aperture, at the band's edge


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)


def _chosen(link: str, what: str, count: int, choice: int | None) -> int:
    if count == 1:
        return 0
    if choice is None:
        raise InputError(f"{link} has {count} {what}s; expected one, or a choice such as {what}=0.")
    check_count(what, choice, least=0, most=count - 1)
    return choice


def _check_transmitter(transmitter: int | None, counts: list[int]) -> None:
    if transmitter is not None and max(counts) == 1:
        check_count("transmitter", transmitter, least=0, most=0)


def _same_places(first: Any, second: Any) -> bool:
    """Of points (n, 3) in metres. An array may be given by its antennas or by its centre."""
    first, second = (np.reshape(x, (-1, 3)) for x in (first, second))
    if len(first) != len(second):
        first, second = first.mean(axis=0), second.mean(axis=0)
    return bool(np.allclose(first, second, rtol=1e-6, atol=1e-3))


def _check_places(ends: dict[str, tuple[Any, Any]]) -> None:
    for what, (first, second) in ends.items():
        if not _same_places(first, second):
            _warn(
                f"The links were traced with the {what} at different positions. Place and turn "
                "them in the same way in every link."
            )


def _pool(
    responses: dict[str, HostArray],
    users: int,
    grid: Grid,
    spacing: float | None,
    tones: HostArray | None,
) -> UserPool:
    """From each link's (receivers, their antennas, transmitting antennas, tones), with y = H x."""
    if len(responses["bs_ris"]) != 1:
        raise InputError(
            f"bs_ris has {len(responses['bs_ris'])} receivers; expected the surface alone."
        )
    links = {"bs_ris": responses.pop("bs_ris")[0].transpose(2, 0, 1)}
    each = responses["ris_user"].shape[1]
    for name, response in responses.items():
        if response.shape[1] != each:
            raise InputError(
                f"The users have {each} antennas in ris_user, but {response.shape[1]} in {name}; "
                "expected one array at the users in both."
            )
        links[name] = response.reshape(-1, *response.shape[2:]).conj().transpose(2, 1, 0)
    if not links["bs_ris"].any():
        raise InputError("bs_ris has no path. Check that the surface faces the base station.")
    links = {name: x[0] if tones is None else x for name, x in links.items()}
    pool = UserPool(**links, users=users, grid=grid, frequencies_hz=tones, user_antennas=each)
    warn_of_silence(pool._each_user())
    return pool if spacing is None else pool._changed(spacing_wavelengths=spacing)


def _positions(array: Any) -> HostArray:
    """(antennas, 3) in wavelengths, in the array's own frame."""
    return np.round(np.array(array.normalized_positions).reshape(3, -1).T, 5)


def _station(name: str, paths: Any, transmitter: int | None) -> HostArray:
    """(1 or antennas, 3) where the chosen base station is."""
    points = np.array(paths.sources).reshape(3, paths.num_tx, -1)
    return np.asarray(points[:, _chosen(name, "transmitter", paths.num_tx, transmitter)].T)


def _spacing(across: HostArray, up: HostArray) -> float | None:
    """The one spacing of a grid, if it has one."""
    steps = np.r_[np.diff(across), np.diff(up)]
    if np.allclose(steps, steps[:1], atol=1e-4):
        return float(np.r_[steps, 0.5][0])
    _warn(
        f"The surface's elements are from {steps.min():g} to {steps.max():g} wavelengths apart. "
        "The channels keep that, but a pattern and the fixed coupling need one spacing, so a study "
        "of this pool has neither."
    )
    return None


def _sionna_response(
    name: str, paths: Any, offsets: HostArray, transmitter: int | None, polarisation: int | None
) -> HostArray:
    response = paths.cfr(offsets.astype(np.float32), normalize_delays=False, out_type="numpy")
    index = _chosen(
        name, "transmitter", response.shape[2], transmitter if name != "ris_user" else None
    )
    response = response[:, :, index, :, 0, :]
    for axis, array in ((1, paths.rx_array), (2, paths.tx_array)):
        _, y, z = _positions(array).T
        first = len(y) * _chosen(name, "polarisation", array.num_ant // len(y), polarisation)
        response = np.take(response, first + np.lexsort((y, z)), axis=axis)
    if np.any(np.array(paths.interactions) == _REFRACTION):
        _warn(
            f"{name} has refracted paths. Sionna's walls are thin slabs, so rays pass through "
            "whole buildings. Unless that is meant, trace with refraction=False."
        )
    return np.asarray(response, complex)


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
    """A pool from the `Paths` that Sionna RT's `PathSolver` gives for each link.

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
    given = {k: x for k, x in zip(AXES, (bs_ris, ris_user, direct), strict=True) if x is not None}
    for name, paths in given.items():
        if not hasattr(paths, "cfr"):
            raise InputError(f"{name} is a {type(paths).__name__}; expected Sionna's Paths.")
    carriers = {float(np.array(paths._frequency).item()) for paths in given.values()}
    if len(carriers) > 1:
        raise InputError(f"The links' tones disagree: they were traced at {sorted(carriers)} Hz.")
    carrier, positions = carriers.pop(), _positions(bs_ris.rx_array)
    tones = None if frequencies_hz is None else check_frequencies(frequencies_hz)
    offsets = np.zeros(1) if tones is None else tones - carrier
    if abs(offsets).max() > carrier / 2:
        raise InputError(
            f"frequencies_hz is far from the carrier of {carrier:g} Hz; expected tones, not "
            "offsets."
        )
    if ris_user.num_tx != 1 or not np.array_equal(positions, _positions(ris_user.tx_array)):
        raise InputError("ris_user must have one transmitter, with the array that receives bs_ris.")
    _check_transmitter(transmitter, [paths.num_tx for paths in given.values()])
    ends = {"surface": (np.array(bs_ris.targets).T, np.array(ris_user.sources).T)}
    if direct is not None:
        if not np.array_equal(_positions(ris_user.rx_array), _positions(direct.rx_array)):
            raise InputError(
                "ris_user and direct have different rx_arrays; expected one array at the users."
            )
        if not np.array_equal(_positions(bs_ris.tx_array), _positions(direct.tx_array)):
            _warn("bs_ris and direct have different tx_arrays; expected one at the base station.")
        ends["users"] = np.array(ris_user.targets).T, np.array(direct.targets).T
        first, second = (_station(name, given[name], transmitter) for name in ("bs_ris", "direct"))
        ends["base station"] = first, second
    _check_places(ends)
    squint = 2 * np.pi * np.ptp(positions, axis=0).max() * abs(offsets).max() / carrier
    if squint > _SQUINT_RAD and (bs_ris.synthetic_array or ris_user.synthetic_array):
        _warn(
            "A synthetic array has no beam squint, which here would reach "
            f"{np.degrees(squint):.0f}° across the surface. Trace with synthetic_array=False to "
            "include it."
        )
    responses = {
        k: _sionna_response(k, x, offsets, transmitter, polarisation) for k, x in given.items()
    }
    across, up = np.unique(positions[:, 1]), np.unique(positions[:, 2])
    return _pool(responses, users, (len(up), len(across)), _spacing(across, up), tones)


def _deepmimo_response(name: str, dataset: Any) -> tuple[HostArray, HostArray]:
    """At the dataset's own settings, with the tones' offsets."""
    settings = dataset.ch_params
    ofdm, delays = settings["ofdm"], np.asarray(dataset.delay)
    if not settings["freq_domain"]:
        raise InputError(f"{name} is set to the time domain; expected freq_domain=True.")
    if np.any(delays >= ofdm["subcarriers"] / ofdm["bandwidth"]):
        _warn(
            f"{name} has paths longer than a symbol, which DeepMIMO drops. Give more subcarriers."
        )
    if np.any(np.isfinite(delays[:, settings["num_paths"] :])):
        _warn(f"{name} has more paths than its num_paths, and DeepMIMO drops the rest.")
    if ofdm["rx_filter"]:
        _warn(f"{name} has rx_filter on, so the filter acts on each hop. Turn it off.")
    response = np.asarray(dataset.compute_channels(settings), complex) * np.sqrt(
        ofdm["subcarriers"]
    )
    return response, np.asarray(ofdm["selected_subcarriers"]) * ofdm["bandwidth"] / ofdm[
        "subcarriers"
    ]


def _first_difference(first: Any, second: Any) -> str | None:
    """The setting in which two of DeepMIMO's arrays differ, if they do."""
    return next((key for key in _ARRAY if not np.array_equal(first[key], second[key])), None)


def _members(name: str, dataset: Any) -> list[Any]:
    """The datasets of a `MacroDataset`, or the one that is given."""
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
    """The base station's are chosen by `transmitter`, and the surface's by where it stands."""
    members = {name: _members(name, dataset) for name, dataset in given.items()}
    sending = members.pop("ris_user")
    _check_transmitter(transmitter, [len(x) for x in members.values()])
    chosen = {k: x[_chosen(k, "transmitter", len(x), transmitter)] for k, x in members.items()}
    if len(sending) > 1:
        sending = [x for x in sending if _same_places(x.tx_pos, chosen["bs_ris"].rx_pos)]
    if len(sending) != 1:
        raise InputError(
            f"{len(sending)} of the transmitters of ris_user stand where the surface of bs_ris "
            "does; expected one. Give the surface's own dataset, such as ris_user[0]."
        )
    return {name: chosen.get(name, sending[0]) for name in given}


def from_deepmimo(
    bs_ris: Any,
    ris_user: Any,
    direct: Any = None,
    users: int = 4,
    *,
    transmitter: int | None = None,
) -> UserPool:
    """A pool from a DeepMIMO 4 `Dataset` for each link, with its channel parameters set.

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
    given = {k: x for k, x in zip(AXES, (bs_ris, ris_user, direct), strict=True) if x is not None}
    given = _single_datasets(given, transmitter)
    ends = {"surface": (given["bs_ris"].rx_pos, given["ris_user"].tx_pos)}
    if direct is not None:
        ends["users"] = given["ris_user"].rx_pos, given["direct"].rx_pos
        ends["base station"] = given["bs_ris"].tx_pos, given["direct"].tx_pos
        first, second = (given[k].ch_params["bs_antenna"] for k in ("bs_ris", "direct"))
        if key := _first_difference(first, second):
            _warn(f"The {key} of bs_antenna differs between bs_ris and direct; expected one.")
    _check_places(ends)
    surface, sending = (
        given[k].ch_params[end] for k, end in (("bs_ris", "ue_antenna"), ("ris_user", "bs_antenna"))
    )
    if key := _first_difference(surface, sending):
        raise InputError(
            f"The surface's {key} is {surface[key]} as ue_antenna of bs_ris, but "
            f"{sending[key]} as bs_antenna of ris_user; expected one array."
        )
    if direct is not None:
        first, second = (given[k].ch_params["ue_antenna"] for k in ("ris_user", "direct"))
        if (key := _first_difference(first, second)) and np.prod(first["shape"]) > 1:
            raise InputError(
                f"The {key} of ue_antenna differs between ris_user and direct; expected one "
                "array at the users."
            )
    responses, tones = {}, []
    for name, dataset in given.items():
        responses[name], offsets = _deepmimo_response(name, dataset)
        tones.append(dataset.rt_params["frequency"] + offsets)
        if not np.array_equal(tones[0], tones[-1]):
            raise InputError(
                f"The tones of bs_ris and {name} disagree; expected one carrier and one ofdm "
                "setting."
            )
    cols, rows = map(int, surface["shape"])
    return _pool(
        responses,
        users,
        (rows, cols),
        float(surface["spacing"]),
        tones[0] if len(tones[0]) > 1 else None,
    )
