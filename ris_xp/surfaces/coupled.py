"""A coupled surface reflects, and has any coupling matrix: measured, simulated or modelled."""

from typing import Any

import numpy as np

from ris_xp.arrays.linalg import (
    adjoint,
    at_least,
    largest,
    plus_identity,
    polar,
    rounding_tolerance,
)
from ris_xp.arrays.place import Array, HostArray, Place, common_place, on_device
from ris_xp.channels.steering import Grid, check_grid
from ris_xp.errors import InputError, check_number
from ris_xp.limits import check_dense
from ris_xp.surfaces.base import Surface, checked_loss, square_matrix
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.operators import Dense
from ris_xp.surfaces.ports import Coupling

_SILENT = 1e-6  # The amplitude with which a mode radiates. Below, rounding decides where it goes.


def _rotation(pattern: Array) -> Array:
    """Find the unitary factor of the pattern's polar decomposition.

    A mode that does not radiate is called silent. On such modes the factor is free, and is taken
    nearest to I.
    """
    xp = Place.of(pattern).xp
    left, values, right = xp.linalg.svd(pattern)
    radiating = int(xp.count_nonzero(values > _SILENT))
    if radiating == values.shape[0]:
        return left @ right
    silent_left = left[:, radiating:]
    silent_right = right[radiating:, :]
    on_silent = silent_left @ polar(adjoint(silent_right @ silent_left)) @ silent_right
    return left[:, :radiating] @ right[:radiating, :] + on_silent


def _check_reciprocal(s_aa: Array, tolerance: float) -> None:
    error = largest(s_aa - s_aa.mT)
    if error > tolerance:
        raise InputError(
            f"s_aa differs from its transpose by {error:.3g}; expected a symmetric matrix, as "
            "reciprocity needs. If that is measurement error, use (s_aa + s_aa.T) / 2."
        )


def _check_passive(norm: float, tolerance: float) -> None:
    if norm > 1 + tolerance:
        raise InputError(
            f"s_aa has ‖S‖₂ = {norm:.6g}; expected at most 1, as passivity needs. "
            "Check that it is an S matrix, not a Z or Y matrix."
        )


def _check_lossless(reflected: Array, s_ab: Array, tolerance: float) -> None:
    """Require the pattern to radiate all that is not `reflected`, which is S_aa S_aaᴴ."""
    error = largest(plus_identity(-reflected - s_ab @ adjoint(s_ab)))
    if error > tolerance:
        raise InputError(
            f"s_ab is not lossless: S_aa S_aaᴴ + S_ab S_abᴴ differs from I by {error:.3g}; "
            "expected 0, since only then is the residual scattering known. Pass "
            "residual=False, or leave s_ab out."
        )


class CoupledSurface(Surface):
    """`Φ = S_abᵀ (Υ⁻¹ − S_aa)⁻¹ S_ab + S_bb`.

    Args:
        s_aa: (M, M) symmetric and passive scattering matrix of the ports.
        s_ab: (M, M) pattern. By default `(I − S_aa S_aaᴴ)^½`: all that the ports do not reflect
            is radiated. A real array's patterns and losses differ from that.
        residual: Keep the residual scattering that completes a lossless network, `−conj(S_aa)`
            for the default pattern. A pattern that is not lossless needs False.
        network_loss_db: The loss of each pass between the space and a load.
        s_bb: (M, M) the residual scattering itself, if it is known. Where a mode of the ports does
            not radiate at all, the other two matrices leave part of it open.
    """

    @on_device
    def __init__(
        self,
        s_aa: Array,
        s_ab: Array | None = None,
        residual: bool = True,
        network_loss_db: float = 0.0,
        s_bb: Array | None = None,
    ) -> None:
        self.network_loss_db = checked_loss("network_loss_db", network_loss_db)
        s_aa = square_matrix("s_aa", s_aa)
        self.elements = int(s_aa.shape[0])
        self._pattern = None if s_ab is None else square_matrix("s_ab", s_ab, self.elements)
        place = common_place(s_aa=s_aa, s_ab=self._pattern)
        xp = place.xp
        self._place = place
        self.residual = bool(residual)
        self._passive = self.residual  # Without the residual scattering the surface may amplify.

        tolerance = rounding_tolerance(s_aa)
        _check_reciprocal(s_aa, tolerance)
        s_aa = place.put(s_aa, place.complex)
        self.s_aa: Array = (s_aa + s_aa.mT) / 2

        # The eigenvalues of S_aa S_aaᴴ are the shares of power that the modes reflect.
        reflected = self.s_aa @ adjoint(self.s_aa)
        powers, vectors = xp.linalg.eigh(reflected)
        self._norm = largest(powers) ** 0.5
        self._rms = float(xp.mean(xp.abs(powers))) ** 0.5
        _check_passive(self._norm, tolerance)

        if self._pattern is None:
            self.s_ab: Array = (vectors * xp.sqrt(at_least(1 - powers, 0.0))) @ adjoint(vectors)
        else:
            self.s_ab = place.put(self._pattern, place.complex)
            tolerance = max(tolerance, rounding_tolerance(self._pattern))
            if self.residual:
                _check_lossless(reflected, self.s_ab, tolerance)

        self._given_residual = s_bb is not None
        self.s_bb: Array = (
            self._derived_residual() if s_bb is None else self._checked_residual(s_bb, tolerance)
        )

    def _derived_residual(self) -> Array:
        """Derive the S_bb that completes a lossless network. It is 0 if `residual` is False."""
        s_bb = -self._place.xp.conj(self.s_aa) * float(self.residual)
        if self._pattern is None or not self.residual:
            return s_bb
        rotation = _rotation(self.s_ab)
        return rotation.mT @ s_bb @ rotation

    def _checked_residual(self, given: Array, tolerance: float) -> Array:
        """Return the user's S_bb, once it is known to complete a lossless, reciprocal network."""
        if not self.residual:
            raise InputError("s_bb is given, but residual is False; expected one of the two.")
        place = self._place
        s_bb = square_matrix("s_bb", given, self.elements)
        tolerance = max(tolerance, rounding_tolerance(s_bb))
        s_bb = place.put(s_bb, place.complex)
        asymmetry = s_bb - s_bb.mT
        lost_power = plus_identity(-adjoint(s_bb) @ s_bb - adjoint(self.s_ab) @ self.s_ab)
        overlap = adjoint(self.s_aa) @ self.s_ab + place.xp.conj(self.s_ab) @ s_bb
        error = max(largest(asymmetry), largest(lost_power), largest(overlap))
        if error > tolerance:
            raise InputError(
                f"s_bb misses a lossless, reciprocal network by {error:.3g}; expected 0. Leave it "
                "out to have it derived."
            )
        return s_bb

    def _matrices(self) -> dict[str, Array]:
        return {"s_aa": self.s_aa, "s_ab": self.s_ab, "s_bb": self.s_bb}

    def _lossless(self, place: Place, dtype: Any) -> Network:
        s_aa = Dense(place.put(self.s_aa, dtype))
        s_ab = Dense(place.put(self.s_ab, dtype))
        s_bb = Dense(place.put(self.s_bb, dtype)) if self.residual else None
        coupling = Coupling(s_aa, self._norm, self._rms, place.compiled_if(False))
        return Network(s_in=s_ab, s_out=s_ab.transposed(), coupling=coupling, s_bb=s_bb)

    def _arguments(self) -> dict[str, Any]:
        arguments: dict[str, Any] = {"s_aa": self.s_aa}
        if self._pattern is not None:
            arguments["s_ab"] = self._pattern
        if self._given_residual:
            arguments["s_bb"] = self.s_bb
        arguments["residual"] = self.residual
        arguments["network_loss_db"] = self.network_loss_db
        return arguments


def isotropic_coupling(grid: Grid, spacing_wavelengths: float = 0.5) -> HostArray:
    """Compute S_aa of a grid of isotropic radiators, which is the fixed-coupling model.

    `Z_mn = j exp(−jkd) / (kd)` at distance d, `Z_mm = 1`, and `S_aa = (Z + I)⁻¹ (Z − I)`.

    Example:
        >>> s_aa = rx.isotropic_coupling((4, 4), spacing_wavelengths=0.25)
        >>> rx.CoupledSurface(s_aa).elements
        16
    """
    rows, cols = check_grid(grid)
    check_dense("The fixed coupling", rows * cols)
    check_number("spacing_wavelengths", spacing_wavelengths, low=0)
    row, col = np.divmod(np.arange(rows * cols), cols)
    eye = np.eye(rows * cols)
    steps_apart = np.hypot(row - row[:, None], col - col[:, None])
    kd = 2 * np.pi * spacing_wavelengths * steps_apart + eye  # The 1 avoids a division by 0.
    impedance = np.where(eye == 1, 1, 1j * np.exp(-1j * kd) / kd)
    s_aa = np.linalg.solve(impedance + eye, impedance - eye)
    return np.asarray((s_aa + s_aa.T) / 2)
