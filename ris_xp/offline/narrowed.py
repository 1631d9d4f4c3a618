"""Training within a site's subspaces, where a step's cost does not grow with the elements.

The channels of a site use only r directions of the aperture. A narrowed state holds a basis of such
directions for the base station and one for the users, beside two patterns of the size (r, r). Those
patterns form a small transmissive surface, which acts on the channels' coordinates in the bases.
"""

from collections.abc import Iterable

import numpy as np

from ris_xp.arrays.linalg import adjoint
from ris_xp.arrays.place import Array, Place
from ris_xp.channels.samples import Channels, links, move, select, with_links
from ris_xp.offline.update import State


def is_narrowed(state: State) -> bool:
    return "user_basis" in state


def core(state: State) -> State:
    """Return the patterns (r, r) that act on the coordinates."""
    return {"s_in": state["s_in"], "s_out": state["s_out"]}


def widened(state: State) -> State:
    """Return the patterns that act on the elements, (r, M) and (M, r)."""
    if not is_narrowed(state):
        return state
    return {
        "s_in": state["s_in"] @ state["station_basis"],
        "s_out": state["user_basis"] @ state["s_out"],
    }


class Coordinates:
    """Training samples in the bases of a narrowed state, from which the steps take their batches.

    They are projected where they are, so only their coordinates travel to a device, and only once.
    """

    def __init__(self, parts: Iterable[Channels], state: State, place: Place) -> None:
        self._place = place
        self._rank = state["user_basis"].shape[1]
        # The base station's link has no energy to speak of in its further directions.
        bases = {
            "bs_ris": state["station_basis"][: int(state["station_rank"]), :],
            "ris_user": adjoint(state["user_basis"]),
        }
        projected = []
        for part in parts:
            source = Place.of(part.bs_ris)
            bases = {name: source.put(basis, source.complex) for name, basis in bases.items()}
            wide = move(part, source)
            coordinates = {name: basis @ getattr(wide, name) for name, basis in bases.items()}
            narrow = with_links(wide, **coordinates)
            projected.append(links(move(narrow, place)))
        self._links = {
            name: place.xp.concat([some[name] for some in projected], axis=0)
            for name in projected[0]
        }
        self._frequencies_hz = part.frequencies_hz
        self._user_antennas = part.user_antennas

    def _padded(self, bs_ris: Array) -> Array:
        """Fill the base station's link up to r coordinates with zeros."""
        *batch, rank, antennas = bs_ris.shape
        zeros = self._place.zeros((*batch, self._rank - rank, antennas), bs_ris.dtype)
        return self._place.xp.concat([bs_ris, zeros], axis=-2)

    def batch(self, size: int, seed: int) -> Channels:
        """Draw `size` different samples, or all if there are fewer."""
        count = self._links["bs_ris"].shape[0]
        chosen = np.random.default_rng(seed).permutation(count)[:size]
        some = {name: select(link, chosen) for name, link in self._links.items()}
        return Channels(
            self._padded(some["bs_ris"]),
            some["ris_user"],
            some.get("direct"),
            frequencies_hz=self._frequencies_hz,
            user_antennas=self._user_antennas,
        )
