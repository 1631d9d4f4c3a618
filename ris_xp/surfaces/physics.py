"""The physics audit: is a surface lossless, reciprocal and passive?"""

import math
from dataclasses import dataclass

from ris_xp.arrays.linalg import adjoint, plus_identity, singular_values
from ris_xp.arrays.place import Array, Place, as_complex
from ris_xp.arrays.seeds import uniform_rows
from ris_xp.errors import InputError, check_count, check_type
from ris_xp.surfaces.base import Surface

PASSIVE_UP_TO = 1 + 1e-6
"""The largest peak gain that rounding explains."""


@dataclass(frozen=True)
class Audit:
    """How far a surface is from physical.

    Attributes:
        lossless_error: ‖S Sᴴ − I‖₂ of the whole scattering matrix (1).
        reciprocity_error: ‖S − Sᵀ‖₂.
        peak_gain: The largest ‖Φ‖₂ over the audited phases. Above 1 the surface amplifies.
    """

    lossless_error: float
    reciprocity_error: float
    peak_gain: float

    @property
    def passive(self) -> bool:
        return self.peak_gain <= PASSIVE_UP_TO


def scattering_matrix(surface: Surface) -> Array:
    """The static part as one network.

    Reflective, 2M ports: the space side, then the loads, as in (1). Transmissive, 4M ports: the
    incident side, its phase shifters' inputs, their outputs, then the far side. The model has only
    the forward paths of that one; the reverse paths are those that reciprocity implies.
    """
    xp, parts = surface._place.xp, surface.matrices()
    if "s_aa" in parts:
        blocks = [[parts["s_bb"], parts["s_ab"].mT], [parts["s_ab"], parts["s_aa"]]]
    else:
        s_in, s_out, zero = parts["s_in"], parts["s_out"], xp.zeros_like(parts["s_in"])
        blocks = [
            [zero, s_in.mT, zero, zero],
            [s_in, zero, zero, zero],
            [zero, zero, zero, s_out.mT],
            [zero, zero, s_out, zero],
        ]
    return xp.concat([xp.concat(row, axis=1) for row in blocks], axis=0)


def peak_gains(surface: Surface, phases: Array) -> Array:
    """(Q,) ‖Φ‖₂ at each row of phases, from the dense Φ."""
    place, size = Place.of(phases), surface.elements
    xp, network = place.xp, surface._network(place, place.complex)
    group, gains = max(1, 2**20 // size**2), []
    for first in range(0, phases.shape[0], group):
        some = phases[first : min(first + group, phases.shape[0]), :]
        eye = xp.broadcast_to(place.eye(size, place.complex), (some.shape[0], size, size))
        gains.append(singular_values(network.scatter(some, eye))[:, 0])
    return xp.concat(gains)


def audit(surface: Surface, phases: Array | None = None, seed: int = 0) -> Audit:
    """Check a surface from its dense matrices.

    Args:
        surface: Any surface.
        phases: (Q, M) radians at which to take the peak gain, such as a solution's. By default
            eight random settings; phases that were optimised usually reach a higher gain.
        seed: Of those random settings.
    """
    check_type("surface", surface, Surface, "a surface such as ConventionalSurface(64)")
    check_count("seed", seed, least=0)
    if phases is None:
        phases = 2 * math.pi * uniform_rows(seed, slice(0, 8), surface.elements)
    phases = as_complex("phases", phases)
    if phases.ndim != 2 or phases.shape[1] != surface.elements or phases.shape[0] == 0:
        raise InputError(
            f"phases has shape {tuple(phases.shape)}; expected (Q, {surface.elements})."
        )
    place = surface._place
    xp, whole = place.xp, scattering_matrix(surface)
    return Audit(
        lossless_error=float(singular_values(plus_identity(-whole @ adjoint(whole)))[0]),
        reciprocity_error=float(singular_values(whole - whole.mT)[0]),
        peak_gain=float(xp.max(peak_gains(surface, xp.real(place.put(phases, place.complex))))),
    )
