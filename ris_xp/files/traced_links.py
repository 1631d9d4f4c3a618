"""Check links that a ray tracer has traced apart, and join them into a pool of users.

Each link gives a response H, with y = H x, of the shape (receivers, their antennas, transmitting
antennas, tones). Its ends are two of the base station, the surface and the users.
"""

import warnings
from typing import Any

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import warn_of_silence
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, InputWarning, check_count


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)


def given_links(bs_ris: Any, ris_user: Any, direct: Any) -> dict[str, Any]:
    links = {"bs_ris": bs_ris, "ris_user": ris_user, "direct": direct}
    return {name: link for name, link in links.items() if link is not None}


def chosen_index(link: str, what: str, count: int, choice: int | None) -> int:
    """Return which of a link's `count` transmitters or polarisations to use."""
    if count == 1:
        return 0
    if choice is None:
        raise InputError(f"{link} has {count} {what}s; expected one, or a choice such as {what}=0.")
    check_count(what, choice, least=0, most=count - 1)
    return choice


def check_transmitter(transmitter: int | None, counts: list[int]) -> None:
    """Refuse any transmitter but 0 if no link has several. `counts` holds each link's number."""
    if transmitter is not None and max(counts) == 1:
        check_count("transmitter", transmitter, least=0, most=0)


def same_places(first: Any, second: Any) -> bool:
    """Tell whether two sets of points (n, 3), in metres, agree to a millimetre.

    An array may be given by its antennas or by its centre.
    """
    first = np.reshape(first, (-1, 3))
    second = np.reshape(second, (-1, 3))
    if len(first) != len(second):
        first, second = first.mean(axis=0), second.mean(axis=0)
    return bool(np.allclose(first, second, rtol=1e-6, atol=1e-3))


def check_places(ends: dict[str, tuple[Any, Any]]) -> None:
    """Warn of each end, such as the surface, that two links have at different positions."""
    for what, (first, second) in ends.items():
        if not same_places(first, second):
            warn(
                f"The links were traced with the {what} at different positions. Place and turn "
                "them in the same way in every link."
            )


def pool_of(
    responses: dict[str, HostArray],
    users: int,
    grid: Grid,
    spacing: float | None,
    tones: HostArray | None,
) -> UserPool:
    """Build the pool from the links' responses. The links to the users are stored as Hᴴ."""
    if len(responses["bs_ris"]) != 1:
        raise InputError(
            f"bs_ris has {len(responses['bs_ris'])} receivers; expected the surface alone."
        )
    links = {"bs_ris": responses.pop("bs_ris")[0].transpose(2, 0, 1)}
    user_antennas = responses["ris_user"].shape[1]
    for name, response in responses.items():
        if response.shape[1] != user_antennas:
            raise InputError(
                f"The users have {user_antennas} antennas in ris_user, but "
                f"{response.shape[1]} in {name}; "
                "expected one array at the users in both."
            )
        links[name] = response.reshape(-1, *response.shape[2:]).conj().transpose(2, 1, 0)
    if not links["bs_ris"].any():
        raise InputError("bs_ris has no path. Check that the surface faces the base station.")
    if tones is None:
        links = {name: link[0] for name, link in links.items()}
    pool = UserPool(
        **links, users=users, grid=grid, frequencies_hz=tones, user_antennas=user_antennas
    )
    warn_of_silence(pool._each_user())
    return pool if spacing is None else pool._changed(spacing_wavelengths=spacing)
