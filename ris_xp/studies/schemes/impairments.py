"""The hardware's errors, of which no solver knows: in the cells, and in the fixed network.

Their random draws depend on the seed and the sizes only, so all schemes meet the same errors.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ris_xp.arrays.place import HostArray
from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import fading
from ris_xp.channels.samples import Channels
from ris_xp.errors import InputError
from ris_xp.surfaces import (
    ConventionalSurface,
    CoupledSurface,
    GatheringSurface,
    ReflectiveSurface,
    Surface,
    TransmissiveSurface,
)
from ris_xp.surfaces.cell import Cell, table_for


def random_loads(cell: Cell, frequencies_hz: HostArray | None, draws: HostArray) -> HostArray:
    """Turn uniform draws (Q, L) into loads (Q, 1 or F, L). All states or phases are as likely."""
    table = table_for(cell, frequencies_hz)
    if table is None:
        return cell.amplitude * np.exp(2j * np.pi * draws)[:, None]
    states = (draws * table.shape[1]).astype(int)
    return np.moveaxis(table[:, states], 0, 1)


@dataclass(frozen=True)
class Errors:
    """The hardware's part of a study's `[errors]`, and whether the precoder is refitted to it."""

    phase_deg: float = 0.0
    stuck_share: float = 0.0
    fabrication_db: float | None = None
    precoder: str = "refitted"
    seed: int = 0

    @property
    def in_cells(self) -> bool:
        return self.phase_deg > 0 or self.stuck_share > 0

    @property
    def any(self) -> bool:
        return self.in_cells or self.fabrication_db is not None

    def _rng(self, use: str) -> np.random.Generator:
        return np.random.default_rng(derive(self.seed, use))

    def applied(
        self, loads: HostArray, owners: HostArray, cell: Cell, channels: Channels
    ) -> HostArray:
        """Return the loads that the cells really take when they are asked for `loads`.

        Some cells are stuck in a random state, and every cell's phase is off by a Gaussian error.
        The loads are (Q, 1 or F, L), and `owners` (L,) holds the number of each port's cell.
        """
        if not self.in_cells:
            return loads
        shape = (len(channels), channels.elements)
        stuck_draws, state_draws = self._rng("stuck").random((2, *shape))[..., owners]
        stuck_loads = random_loads(cell, channels.frequencies_hz, state_draws)
        loads = np.where(stuck_draws[:, None] < self.stuck_share, stuck_loads, loads)
        turn = np.radians(self.phase_deg) * self._rng("phase").standard_normal(shape)
        return np.asarray(loads * np.exp(1j * turn[:, None, owners]))

    def _mixer(self, use: str, ports: int) -> HostArray:
        """Draw the unitary matrix exp(jεH), where ε is `fabrication_db` as an amplitude.

        H is Hermitian and Gaussian, and the mean squared norm of its rows is 1.
        """
        draws = fading(self._rng(use), ports, ports)
        size = 10 ** ((self.fabrication_db or 0) / 20) / np.sqrt(2 * ports)
        return np.asarray(scipy.linalg.expm(1j * size * (draws + draws.conj().T)))

    def built(self, surface: Surface) -> Surface:
        """Return the surface as it is fabricated.

        A lossless, reciprocal network that is near the identity comes between the surface and its
        loads. Where that network enters depends on the kind of surface, so other kinds are refused.
        """
        if self.fabrication_db is None:
            return surface
        surface = surface._as_built_in()
        parts = surface._matrices()
        loss_db = surface.network_loss_db
        mixer = self._mixer("in", surface.ports)
        if isinstance(surface, TransmissiveSurface):
            s_out = parts["s_out"] @ self._mixer("out", surface.ports)
            return TransmissiveSurface(mixer @ parts["s_in"], s_out, loss_db)
        if isinstance(surface, GatheringSurface):
            return GatheringSurface(mixer @ parts["s_ab"], loss_db)
        if isinstance(surface, ConventionalSurface | ReflectiveSurface | CoupledSurface):
            # Mixing destroys any structure, so all three become the general reflecting surface.
            s_aa = mixer @ parts["s_aa"] @ mixer.T
            s_ab = mixer @ parts["s_ab"]
            s_bb = parts["s_bb"] if surface._passive else None  # The space's side is not touched.
            return CoupledSurface(s_aa, s_ab, surface._passive, loss_db, s_bb)
        raise InputError(
            f"errors.fabrication_db is not defined for a {type(surface).__name__}. Leave it out, "
            "or give this scheme errors of its own."
        )
