"""Turn a measured or simulated network into S_aa, the coupling between a surface's ports.

The network comes as S, Z or Y parameters. S_aa is a scattering matrix at real reference impedances,
where a lossless load is a pure phase. It must be reciprocal (symmetric) and passive (‖S‖₂ ≤ 1).
"""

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
_REPAIRABLE = 0.01  # Noise explains an error of reciprocity or passivity up to this size.
_ROUNDING = 1e-12  # A smaller error is not worth a warning.
_CLEARLY_COUPLED = 1e-3  # Above this share of the largest entry, a path's reverse cannot be 0.
_CUT_OFF = 1e-9  # A port carries no power if its resistance is below this share of its impedance.
_log = logging.getLogger("ris_xp")


def _check_entries(name: str, ports: Ports) -> None:
    """Name what is wrong with a table that is not a whole complex matrix."""
    matrix = ports.matrix
    largest = np.nanmax(abs(matrix), initial=0)
    one_way = (matrix == 0) & (abs(matrix.T) > _CLEARLY_COUPLED * largest)
    missing = np.argwhere(np.isnan(matrix) | one_way) + 1  # Ports are counted from 1.
    if missing.size:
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


def _scattering_of(name: str, matrix: HostArray, parameter: str, ohms: HostArray) -> HostArray:
    """Convert impedances ("z") or admittances ("y") to S at the real references `ohms`."""
    eye = np.eye(len(ohms))
    scale = np.sqrt(np.outer(ohms, ohms))
    if parameter == "z":
        sign = 1
        normalised = matrix / scale
    else:
        sign = -1
        normalised = matrix * scale
    try:
        return sign * np.linalg.solve(normalised + eye, normalised - eye)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} is not passive: it has no scattering matrix.") from None


def _at_real_references(
    name: str, ports: Ports, reference_ohm: float | None
) -> tuple[HostArray, HostArray]:
    """Return S at real reference impedances, and those impedances. They are NaN if unknown."""
    matrix = as_complex(name, ports.matrix).astype(complex)
    old = ports.reference_ohm
    if not np.all(old.real > _CUT_OFF * abs(old)):
        raise InputError(
            f"{name} has port impedances without a positive real part, such as "
            f"{old[np.argmin(old.real)]:.4g} Ω. Such a port is below cut-off and carries no power. "
            "Export the matrix renormalised to a real impedance."
        )
    new = old.real
    if reference_ohm is not None or np.any(old.imag) or ports.mutual_ohm is not None:
        new = np.full(len(old), reference_ohm or DEFAULT_OHM)
    if ports.parameter != "s":
        return _scattering_of(name, matrix, ports.parameter, new), new
    if ports.placeholder:
        warnings.warn(
            f"{name} says that it is not renormalised, so its {old[0].real:g} Ω is a placeholder "
            "and the true reference impedance is unknown. The data is used as it is, and phases "
            "refer to the ports' own impedance. For another, export it renormalised.",
            InputWarning,
            stacklevel=4,
        )
        return matrix, new * np.nan
    if ports.mutual_ohm is not None:
        warnings.warn(
            f"{name} has mutual port impedances. S is taken as normalised by the root of that "
            "matrix. To be sure, export it renormalised.",
            InputWarning,
            stacklevel=4,
        )
        eye = np.eye(len(old))
        root = scipy.linalg.sqrtm(ports.mutual_ohm)
        with reading(Path(name), "a passive network"):
            impedances = root @ np.linalg.solve(eye - matrix, eye + matrix) @ root
        return _scattering_of(name, impedances, "z", new), new
    if np.any(new != old):
        from skrf.network import renormalize_s

        matrix = renormalize_s(matrix[None], old[None], new[None], "power", ports.waves)[0]
    return matrix, new


def _with_waves(name: str, ports: Ports, waves: str | None) -> Ports:
    """Set the definition of S to the user's `waves`, or warn that one had to be assumed.

    The definitions differ only at complex references, and files have no mark for them.
    """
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


def _log_references(ohms: HostArray) -> None:
    if np.isnan(ohms[0]):
        return
    text = f"each port's own, {ohms.min():g} to {ohms.max():g}" if np.ptp(ohms) else f"{ohms[0]:g}"
    _log.info("Phases are those of the loads' reflection at a reference impedance of %s Ω.", text)


def coupling_matrix(
    name: str, ports: Ports, reference_ohm: float | None, waves: str | None
) -> HostArray:
    """Return S_aa. Errors of reciprocity and passivity are repaired up to 1%, and else refused."""
    _check_entries(name, ports)
    ports = _with_waves(name, ports, waves)
    matrix, ohms = _at_real_references(name, ports, reference_ohm)
    asymmetry = np.linalg.norm(matrix - matrix.T) / (np.linalg.norm(matrix) + _ROUNDING)
    if asymmetry > _REPAIRABLE:
        raise InputError(
            f"{name} is not reciprocal: its asymmetry ‖S − Sᵀ‖/‖S‖ is {asymmetry:.2%}; expected at "
            "most 1%. Check the calibration, or the solver's convergence."
        )
    matrix = (matrix + matrix.T) / 2
    left, values, right = np.linalg.svd(matrix)
    excess = values[0] - 1
    if excess > _REPAIRABLE:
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
    _log_references(ohms)
    return np.asarray((matrix + matrix.T) / 2)
