"""What the solver does not know. Draws depend on the seed and the sizes, not on the scheme."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ris_xp.arrays.place import HostArray
from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import fading
from ris_xp.channels.samples import Channels, links, with_links
from ris_xp.surfaces import CoupledSurface, GatheringSurface, Surface, TransmissiveSurface
from ris_xp.surfaces.cell import Cell, table_for


def random_loads(cell: Cell, frequencies_hz: HostArray | None, draws: HostArray) -> HostArray:
    """(Q, 1 or F, L) from uniform draws (Q, L), with every state or phase equally likely."""
    if (table := table_for(cell, frequencies_hz)) is None:
        return cell.amplitude * np.exp(2j * np.pi * draws)[:, None]
    return np.moveaxis(table[:, (draws * table.shape[1]).astype(int)], 0, 1)


@dataclass(frozen=True)
class Errors:
    """A study's `[errors]`."""

    estimation_db: float | None = None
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
        return self.in_cells or (self.estimation_db, self.fabrication_db) != (None, None)

    def _rng(self, use: str) -> np.random.Generator:
        return np.random.default_rng(derive(self.seed, use))

    def estimated(self, channels: Channels) -> Channels:
        """Plus Gaussian error, relative to each sample's `bs_ris` and to each user's own link."""
        if self.estimation_db is None:
            return channels
        seen = {}
        for name, link in links(channels).items():
            power = np.mean(
                abs(link) ** 2, axis=(-2, -1) if name == "bs_ris" else -2, keepdims=True
            )
            error = np.sqrt(power * 10 ** (self.estimation_db / 10))
            seen[name] = link + error * fading(self._rng(name), *link.shape)
        return with_links(channels, **seen)

    def applied(
        self, loads: HostArray, owners: HostArray, cell: Cell, channels: Channels
    ) -> HostArray:
        """The loads (Q, 1 or F, L) that the cells take. `owners` (L,) numbers each port's cell."""
        if not self.in_cells:
            return loads
        shape = len(channels), channels.elements
        which, state = self._rng("stuck").random((2, *shape))[..., owners]
        stuck = random_loads(cell, channels.frequencies_hz, state)
        loads = np.where(which[:, None] < self.stuck_share, stuck, loads)
        turn = np.radians(self.phase_deg) * self._rng("phase").standard_normal(shape)
        return np.asarray(loads * np.exp(1j * turn[:, None, owners]))

    def _mixer(self, use: str, ports: int) -> HostArray:
        """exp(jεH), with H Hermitian and Gaussian, and a mean squared row of 1."""
        draws = fading(self._rng(use), ports, ports)
        size = 10 ** ((self.fabrication_db or 0) / 20) / np.sqrt(2 * ports)
        return np.asarray(scipy.linalg.expm(1j * size * (draws + draws.conj().T)))

    def built(self, surface: Surface) -> Surface:
        """With a lossless, reciprocal network near the identity between it and its loads."""
        if self.fabrication_db is None:
            return surface
        parts, loss = surface._matrices(), surface.network_loss_db
        mixer = self._mixer("in", surface.ports)
        if isinstance(surface, TransmissiveSurface):
            return TransmissiveSurface(
                mixer @ parts["s_in"], parts["s_out"] @ self._mixer("out", surface.ports), loss
            )
        if isinstance(surface, GatheringSurface):
            return GatheringSurface(mixer @ parts["s_ab"], loss)
        s_aa, s_ab = mixer @ parts["s_aa"] @ mixer.T, mixer @ parts["s_ab"]
        s_bb = parts["s_bb"] if surface._passive else None  # The space's side is not touched.
        return CoupledSurface(s_aa, s_ab, surface._passive, loss, s_bb)
