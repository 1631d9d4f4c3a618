"""The physics audit checks whether a surface is lossless, reciprocal and passive."""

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

_DENSE_ENTRIES = 2**20  # The matrices Φ that are formed at once hold at most so many entries.
_RANDOM_SETTINGS = 8  # So many are audited where the caller gives none.


@dataclass(frozen=True)
class Audit:
    """An audit says how far a surface is from physical.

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
        """Tell whether the network misses losslessness by loss alone, with no gain in any mode."""
        return self.network_gain <= PASSIVE_UP_TO < 1 + self.lossless_error


@on_device
def scattering_matrix(surface: Surface) -> Array:
    """Assemble the scattering matrix of the whole static part.

    Reflective, M + L ports: the space side, then the loads, as in (1). Transmissive, 2M + 2L: the
    incident side, its phase shifters' inputs, their outputs, then the far side. The model has only
    the forward paths of that one; the reverse paths are those that reciprocity implies.
    """
    xp = surface._place.xp
    parts = surface.matrices()
    if "s_aa" in parts:
        blocks = [[parts["s_bb"], parts["s_ab"].mT], [parts["s_ab"], parts["s_aa"]]]
    else:
        sizes = surface.elements, surface.ports, surface.ports, surface.elements
        incident, inputs, outputs, far = range(4)
        dtype = parts["s_in"].dtype
        blocks = [[surface._place.zeros((rows, cols), dtype) for cols in sizes] for rows in sizes]
        blocks[inputs][incident] = parts["s_in"]
        blocks[incident][inputs] = parts["s_in"].mT
        blocks[far][outputs] = parts["s_out"]
        blocks[outputs][far] = parts["s_out"].mT
    return xp.concat([xp.concat(row, axis=1) for row in blocks], axis=0)


def gain_bounds(surface: Surface, loads: Array) -> Array:
    """Bound ‖Φ‖₂ at each row of loads. The bounds (Q,) cost nothing unless the surface may amplify.

    Behind a lossless network with ‖S_aa‖₂ = s, loads of modulus up to g give at most
    `(g + s) / (1 + g s)`. That is reached if s = 0, or if every load is lossless.
    """
    if not surface._passive:
        return peak_gains(surface, loads)
    strongest = largest_entry(loads) * amplitude_of(surface.network_loss_db) ** 2
    return (strongest + surface._norm) / (1 + strongest * surface._norm)


def _bound_is_reached(surface: Surface, loads: Array) -> bool:
    """Tell whether the formula of `gain_bounds` gives ‖Φ‖₂ itself."""
    if not surface._passive:
        return False
    if surface._norm == 0:
        return True
    amplitude = amplitude_of(surface.network_loss_db)
    lost_power = largest(abs2(loads) * amplitude**4 - 1)
    return lost_power < PASSIVE_UP_TO - 1


def peak_gains(surface: Surface, loads: Array) -> Array:
    """Compute ‖Φ‖₂ (Q,) at each row of loads. Φ is formed only where no formula gives its norm."""
    if _bound_is_reached(surface, loads):
        return gain_bounds(surface, loads)
    place = Place.of(loads)
    xp = place.xp
    count = loads.shape[0]
    size = surface.elements
    network = network_of(surface, place, place.complex)
    at_once = max(1, _DENSE_ENTRIES // size**2)
    gains = []
    for first in range(0, count, at_once):
        some = loads[first : min(first + at_once, count), :]
        eye = xp.broadcast_to(place.eye(size, place.complex), (some.shape[0], size, size))
        responses = network.scatter(some, eye)
        gains.append(singular_values(responses)[:, 0])
    return xp.concat(gains)


def _network_gains(surface: Surface) -> tuple[float, float, float]:
    """Return the scattering matrix's largest and smallest singular value, and ‖S − Sᵀ‖₂."""
    place = surface._place
    if surface.ports < surface.elements:  # The patterns stand alone, and hide no asymmetry.
        network = network_of(surface, place, place.complex)
        patterns = [part.matrix() for part in (network.s_in, network.s_out) if part is not None]
        most = max(float(singular_values(pattern)[0]) for pattern in patterns)
        return most, 0.0, 0.0  # What the ports do not gather is absorbed.
    whole = scattering_matrix(surface)
    values = singular_values(whole)
    asymmetry = float(singular_values(whole - whole.mT)[0])
    return float(values[0]), float(values[-1]), asymmetry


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
        phases = 2 * math.pi * uniform_rows(seed, slice(0, _RANDOM_SETTINGS), surface.ports)
    name = "phases" if loads is None else "loads"
    place = surface._place
    xp = place.xp
    given = as_complex(name, phases if loads is None else loads)
    if given.ndim not in (2, 3) or given.shape[-1] != surface.ports or 0 in given.shape:
        raise InputError(f"{name} has shape {tuple(given.shape)}; expected (Q, {surface.ports}).")
    given = xp.reshape(place.put(given, place.complex), (-1, surface.ports))
    most, least, asymmetry = _network_gains(surface)
    gains = peak_gains(surface, phasor(xp.real(given)) if loads is None else given)
    return Audit(
        lossless_error=max(abs(most**2 - 1), abs(least**2 - 1)),
        reciprocity_error=asymmetry,
        peak_gain=float(xp.max(gains)),
        network_gain=most,
    )
