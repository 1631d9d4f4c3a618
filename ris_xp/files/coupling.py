"""From a measured or simulated network to a valid S_aa."""

import logging
import warnings

import numpy as np

from ris_xp.arrays.place import HostArray, as_complex
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.touchstone import Ports

DEFAULT_OHM = 50.0
_REPAIRABLE = 0.01
_ROUNDING = 1e-12
_log = logging.getLogger("ris_xp")


def _scattering(
    name: str, ports: Ports, reference_ohm: float | None
) -> tuple[HostArray, HostArray]:
    """S at real references, where a lossless load is a pure phase, and those references."""
    matrix, old = as_complex(name, ports.matrix).astype(complex), ports.reference_ohm
    if not np.all(old.real > 1e-9 * abs(old)):
        raise InputError(
            f"{name} has port impedances without a positive real part, such as "
            f"{old[np.argmin(old.real)]:.4g} Ω. Such a port is below cut-off and carries no power. "
            "Export the matrix renormalised to a real impedance."
        )
    new = old.real
    if reference_ohm is not None or np.any(old.imag):
        new = np.full(len(old), reference_ohm or DEFAULT_OHM)
    if ports.parameter == "s":
        if np.any(new != old):
            from skrf.network import renormalize_s

            matrix = renormalize_s(matrix[None], old[None], new[None], "power", ports.waves)[0]
        return matrix, new
    eye, scale = np.eye(len(old)), np.sqrt(np.outer(new, new))
    sign, normalised = (1, matrix / scale) if ports.parameter == "z" else (-1, matrix * scale)
    try:
        return sign * np.linalg.solve(normalised + eye, normalised - eye), new
    except np.linalg.LinAlgError:
        raise InputError(f"{name} is not passive: it has no scattering matrix.") from None


def coupling_matrix(name: str, ports: Ports, reference_ohm: float | None) -> HostArray:
    """S_aa, with errors of reciprocity and passivity up to 1% repaired and larger ones refused."""
    matrix, ohms = _scattering(name, ports, reference_ohm)
    asymmetry = np.linalg.norm(matrix - matrix.T) / (np.linalg.norm(matrix) + _ROUNDING)
    if asymmetry > _REPAIRABLE:
        raise InputError(
            f"{name} is not reciprocal: its asymmetry ‖S − Sᵀ‖/‖S‖ is {asymmetry:.2%}; expected at "
            "most 1%. Check the calibration, or the solver's convergence."
        )
    matrix = (matrix + matrix.T) / 2
    left, values, right = np.linalg.svd(matrix)
    if (excess := values[0] - 1) > _REPAIRABLE:
        raise InputError(
            f"{name} is not passive: ‖S‖₂ is {values[0]:.5g}, {excess:.2%} above 1; expected at "
            "most 1% above. If an array holds impedances, say so with --matrix z (matrix)."
        )
    repairs = []
    if asymmetry > _ROUNDING:
        repairs.append(f"an asymmetry of {100 * asymmetry:.2g}%, by averaging with the transpose")
    if excess > _ROUNDING:
        repairs.append(f"a gain {100 * excess:.2g}% above passive, by capping singular values at 1")
        matrix = (left * np.minimum(values, 1)) @ right
    if repairs:
        warnings.warn(f"Repaired {name}: {'; '.join(repairs)}.", InputWarning, stacklevel=3)
    each = f"each port's own, {ohms.min():g} to {ohms.max():g}" if np.ptp(ohms) else f"{ohms[0]:g}"
    _log.info("Phases are those of the loads' reflection at a reference impedance of %s Ω.", each)
    return np.asarray((matrix + matrix.T) / 2)
