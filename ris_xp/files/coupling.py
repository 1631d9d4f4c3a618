"""From a measured or simulated network to a valid S_aa."""

import logging
import warnings
from pathlib import Path

import numpy as np
import scipy.linalg

from ris_xp.arrays.place import HostArray, as_complex
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.formats.touchstone import WAVES, Ports
from ris_xp.files.paths import reading

DEFAULT_OHM = 50.0
_REPAIRABLE = 0.01
_ROUNDING = 1e-12
_log = logging.getLogger("ris_xp")


def _check_entries(name: str, ports: Ports) -> None:
    """Name what is wrong with a table that is not a whole complex matrix."""
    matrix = ports.matrix
    one_way = (matrix == 0) & (abs(matrix.T) > 1e-3 * np.nanmax(abs(matrix), initial=0))
    if (missing := np.argwhere(np.isnan(matrix) | one_way) + 1).size:
        raise InputError(
            f"{name} has entries missing, and so is not reciprocal: {len(missing)} are NaN, or 0 "
            f"where the reverse path is not, the first at ({missing[0, 0]}, {missing[0, 1]}). "
            "Expected a measurement of every pair of ports. Fill each in from its reverse path, "
            "if that is known."
        )
    if np.any(matrix.imag) or not np.any(matrix - np.diag(np.diag(matrix))):
        return
    if np.all(matrix.real <= 0) and matrix.real.min() < -1:
        raise InputError(
            f"{name} is real and negative, so it looks like magnitudes in dB; expected complex "
            "linear entries. Export the phases too, and store 10^(dB/20) exp(j phase)."
        )
    warnings.warn(
        f"{name} is real only: coupling without phases is implausible. Expected complex entries, "
        "not magnitudes.",
        InputWarning,
        stacklevel=4,
    )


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
    new, parameter = old.real, ports.parameter
    if reference_ohm is not None or np.any(old.imag) or ports.mutual_ohm is not None:
        new = np.full(len(old), reference_ohm or DEFAULT_OHM)
    if parameter == "s" and ports.placeholder:
        warnings.warn(
            f"{name} says that it is not renormalised, so its {old[0].real:g} Ω is a placeholder "
            "and the true reference impedance is unknown. The data is used as it is, and phases "
            "refer to the ports' own impedance. For another, export it renormalised.",
            InputWarning,
            stacklevel=4,
        )
        return matrix, new * np.nan
    if parameter == "s" and ports.mutual_ohm is not None:
        warnings.warn(
            f"{name} has mutual port impedances. S is taken as normalised by the root of that "
            "matrix. To be sure, export it renormalised.",
            InputWarning,
            stacklevel=4,
        )
        eye, root = np.eye(len(old)), scipy.linalg.sqrtm(ports.mutual_ohm)
        with reading(Path(name), "a passive network"):
            matrix, parameter = root @ np.linalg.solve(eye - matrix, eye + matrix) @ root, "z"
    if parameter == "s":
        if np.any(new != old):
            from skrf.network import renormalize_s

            matrix = renormalize_s(matrix[None], old[None], new[None], "power", ports.waves)[0]
        return matrix, new
    eye, scale = np.eye(len(old)), np.sqrt(np.outer(new, new))
    sign, normalised = (1, matrix / scale) if parameter == "z" else (-1, matrix * scale)
    try:
        return sign * np.linalg.solve(normalised + eye, normalised - eye), new
    except np.linalg.LinAlgError:
        raise InputError(f"{name} is not passive: it has no scattering matrix.") from None


def _with_waves(name: str, ports: Ports, waves: str | None) -> Ports:
    """The definitions of S differ only at complex references, and files have no mark for them."""
    matters = (
        ports.parameter == "s" and np.any(ports.reference_ohm.imag) and ports.mutual_ohm is None
    )
    if waves is not None and not matters:
        raise InputError(
            f"waves is given, but {name} is no S at complex port impedances. Leave it out."
        )
    if matters and waves is None and np.all(ports.reference_ohm.real > 0):
        warnings.warn(
            f"{name} has complex port impedances, and was renormalised as {ports.waves} waves. If "
            f"the solver used another definition, give --waves (waves): {', '.join(WAVES)}.",
            InputWarning,
            stacklevel=4,
        )
    return ports._replace(waves=waves or ports.waves)


def coupling_matrix(
    name: str, ports: Ports, reference_ohm: float | None, waves: str | None
) -> HostArray:
    """S_aa, with errors of reciprocity and passivity up to 1% repaired and larger ones refused."""
    _check_entries(name, ports)
    matrix, ohms = _scattering(name, _with_waves(name, ports, waves), reference_ohm)
    asymmetry = np.linalg.norm(matrix - matrix.T) / (np.linalg.norm(matrix) + _ROUNDING)
    if asymmetry > _REPAIRABLE:
        raise InputError(
            f"{name} is not reciprocal: its asymmetry ‖S − Sᵀ‖/‖S‖ is {asymmetry:.2%}; expected at "
            "most 1%. Check the calibration, or the solver's convergence."
        )
    matrix = (matrix + matrix.T) / 2
    left, values, right = np.linalg.svd(matrix)
    if (excess := values[0] - 1) > _REPAIRABLE:
        remedy = "If an array holds impedances, say so with --matrix z (matrix)."
        if ports.parameter != "s":
            remedy = "Its real part must be positive semidefinite. Check its sign and its units."
        raise InputError(
            f"{name} is not passive: ‖S‖₂ is {values[0]:.5g}, {excess:.2%} above 1; expected at "
            f"most 1% above. {remedy}"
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
    if not np.isnan(ohms[0]):
        _log.info(
            "Phases are those of the loads' reflection at a reference impedance of %s Ω.", each
        )
    return np.asarray((matrix + matrix.T) / 2)
