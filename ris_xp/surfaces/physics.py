"""The physics audit: is a surface lossless, reciprocal and passive?"""

import math
from dataclasses import dataclass

from ris_xp.arrays.fused import largest_entry
from ris_xp.arrays.linalg import abs2, largest, phasor, singular_values
from ris_xp.arrays.place import Array, Place, as_complex, on_device
from ris_xp.arrays.seeds import uniform_rows
from ris_xp.errors import InputError, check_count
from ris_xp.surfaces.base import Surface, amplitude_of, check_surface, network_of

PASSIVE_UP_TO = 1 + 1e-6
"""The largest peak gain that rounding explains."""


@dataclass(frozen=True)
class Audit:
    """How far a surface is from physical.

    Attributes:
        lossless_error: ‖S Sᴴ − I‖₂ of the whole scattering matrix (1).
        reciprocity_error: ‖S − Sᵀ‖₂.
        peak_gain: The largest ‖Φ‖₂ over the audited phases. Above 1 the surface amplifies.
        network_gain: ‖S‖₂. Up to 1, no passive loads can make the surface amplify.
    """

    lossless_error: float
    reciprocity_error: float
    peak_gain: float
    network_gain: float = 1.0

    @property
    def passive(self) -> bool:
        return self.peak_gain <= PASSIVE_UP_TO

    @property
    def absorbs(self) -> bool:
        """Whether the network misses losslessness by loss alone, with no gain in any mode."""
        return self.network_gain <= PASSIVE_UP_TO < 1 + self.lossless_error


@on_device
def scattering_matrix(surface: Surface) -> Array:
    """The static part as one network.

    Reflective, M + L ports: the space side, then the loads, as in (1). Transmissive, 2M + 2L: the
    incident side, its phase shifters' inputs, their outputs, then the far side. The model has only
    the forward paths of that one; the reverse paths are those that reciprocity implies.
    """
    xp, parts = surface._place.xp, surface.matrices()
    if "s_aa" in parts:
        blocks = [[parts["s_bb"], parts["s_ab"].mT], [parts["s_ab"], parts["s_aa"]]]
    else:
        sizes = surface.elements, surface.ports, surface.ports, surface.elements
        blocks = [[surface._place.zeros((i, j), parts["s_in"].dtype) for j in sizes] for i in sizes]
        blocks[1][0], blocks[0][1] = parts["s_in"], parts["s_in"].mT
        blocks[3][2], blocks[2][3] = parts["s_out"], parts["s_out"].mT
    return xp.concat([xp.concat(row, axis=1) for row in blocks], axis=0)


def gain_bounds(surface: Surface, loads: Array) -> Array:
    """(Q,) upper bounds on ‖Φ‖₂, which cost nothing unless the surface may amplify.

    Behind a lossless network with ‖S_aa‖₂ = s, loads of modulus up to g give at most
    `(g + s) / (1 + g s)`. That is reached if s = 0, or if every load is lossless.
    """
    if not surface._passive:
        return peak_gains(surface, loads)
    strongest = largest_entry(loads) * amplitude_of(surface.network_loss_db) ** 2
    return (strongest + surface._norm) / (1 + strongest * surface._norm)


def peak_gains(surface: Surface, loads: Array) -> Array:
    """(Q,) ‖Φ‖₂ at each row of loads. Φ is formed only where the bound is not known to be met."""
    place, size = Place.of(loads), surface.elements
    xp, amplitude = place.xp, amplitude_of(surface.network_loss_db)
    if surface._passive and (
        surface._norm == 0 or largest(abs2(loads) * amplitude**4 - 1) < PASSIVE_UP_TO - 1
    ):
        return gain_bounds(surface, loads)
    network = network_of(surface, place, place.complex)
    group, gains = max(1, 2**20 // size**2), []
    for first in range(0, loads.shape[0], group):
        some = loads[first : min(first + group, loads.shape[0]), :]
        eye = xp.broadcast_to(place.eye(size, place.complex), (some.shape[0], size, size))
        gains.append(singular_values(network.scatter(some, eye))[:, 0])
    return xp.concat(gains)


def _network_gains(surface: Surface) -> tuple[float, float, float]:
    """The largest and the smallest singular value of the scattering matrix, and ‖S − Sᵀ‖₂."""
    place = surface._place
    if surface.ports < surface.elements:  # The patterns stand alone, and hide no asymmetry.
        network = network_of(surface, place, place.complex)
        patterns = (x.matrix() for x in (network.s_in, network.s_out) if x is not None)
        return max(float(singular_values(x)[0]) for x in patterns), 0.0, 0.0
    whole = scattering_matrix(surface)
    values = singular_values(whole)
    return float(values[0]), float(values[-1]), float(singular_values(whole - whole.mT)[0])


@on_device
def audit(
    surface: Surface, phases: Array | None = None, seed: int = 0, *, loads: Array | None = None
) -> Audit:
    """Check a surface from its dense matrices.

    Args:
        surface: Any surface.
        phases: (Q, L) radians at which to take the peak gain, such as a solution's. By default
            eight random settings; phases that were optimised usually reach a higher gain.
        seed: Of those random settings.
        loads: (Q, L) complex, in place of `phases`, for cells with loss.

    Example:
        >>> rx.audit(rx.CoupledSurface(rx.isotropic_coupling((4, 4)))).passive
        True
    """
    check_surface(surface)
    check_count("seed", seed, least=0)
    if phases is not None and loads is not None:
        raise InputError("Both phases and loads are given; expected one of them.")
    if phases is None and loads is None:
        phases = 2 * math.pi * uniform_rows(seed, slice(0, 8), surface.ports)
    name, place = "phases" if loads is None else "loads", surface._place
    xp, given = place.xp, as_complex(name, phases if loads is None else loads)
    if given.ndim not in (2, 3) or given.shape[-1] != surface.ports or 0 in given.shape:
        raise InputError(f"{name} has shape {tuple(given.shape)}; expected (Q, {surface.ports}).")
    given = xp.reshape(place.put(given, place.complex), (-1, surface.ports))
    most, least, asymmetry = _network_gains(surface)
    gains = peak_gains(surface, phasor(xp.real(given)) if loads is None else given)
    return Audit(max(abs(most**2 - 1), abs(least**2 - 1)), asymmetry, float(xp.max(gains)), most)
