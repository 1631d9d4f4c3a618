"""Every surface takes one form for computing: `Φ = S_out (Υ⁻¹ − S_aa)⁻¹ S_in + S_bb`.

S_in leads from the elements to the ports, and S_out back. S_aa couples the ports to each other, and
S_bb is the residual scattering, which never meets a load. Υ is the diagonal matrix of the loads,
and `W = (Υ⁻¹ − S_aa)⁻¹` is the sum of the bounces off them.
"""

from dataclasses import dataclass

from ris_xp.arrays.linalg import adjoint, contiguous
from ris_xp.arrays.place import Array
from ris_xp.channels.samples import Channels
from ris_xp.surfaces.operators import Operator
from ris_xp.surfaces.ports import Coupling


@dataclass(frozen=True)
class Network:
    """A static part on one device and in one precision. A part that is None has no effect."""

    s_in: Operator | None = None
    s_out: Operator | None = None
    coupling: Coupling | None = None
    s_bb: Operator | None = None

    def attenuated(self, amplitude: float) -> "Network":
        """Put an attenuator before every load, which a wave passes once in and once out."""
        if amplitude == 1:
            return self
        assert self.s_in is not None and self.s_out is not None
        coupling = None if self.coupling is None else self.coupling.scaled(amplitude**2)
        return Network(
            self.s_in.scaled(amplitude), self.s_out.scaled(amplitude), coupling, self.s_bb
        )

    def transposed(self) -> "Network":
        """Return the network of Φᵀ. The coupling and the residual scattering are symmetric."""
        s_in = None if self.s_out is None else self.s_out.transposed()
        s_out = None if self.s_in is None else self.s_in.transposed()
        return Network(s_in, s_out, self.coupling, self.s_bb)

    def from_users(self, rows: Array) -> Array:
        """Carry the users' rows from the elements to the ports: `rows @ S_out`."""
        return rows if self.s_out is None else self.s_out(rows)

    def from_station(self, rows: Array) -> Array:
        """Carry the base station's rows from the elements to the ports: `rows @ S_inᵀ`."""
        return rows if self.s_in is None else self.s_in.transposed()(rows)

    def through_loads(self, loads: Array, rows: Array) -> Array:
        """Compute `rows @ W` for loads (Q, L) and rows (Q, any, L)."""
        waves = rows if self.coupling is None else self.coupling.solve(loads, rows)
        return loads[:, None, :] * waves

    def scatter(self, loads: Array, rows: Array) -> Array:
        """Compute `rows @ Φ`, by (5) or (10)."""
        result = self.through_loads(loads, self.from_users(rows))
        if self.s_in is not None:
            result = self.s_in(result)
        return result if self.s_bb is None else result + self.s_bb(rows)

    def channel(self, loads: Array, channels: Channels) -> Array:
        """Compute the (Q, K, N) effective channel of (12) or (16), for narrowband channels."""
        result = self.scatter(loads, contiguous(adjoint(channels.ris_user))) @ channels.bs_ris
        return result if channels.direct is None else result + adjoint(channels.direct)
