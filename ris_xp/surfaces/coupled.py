"""A reflective surface with any coupling matrix: measured, simulated or modelled."""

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
    """The unitary polar factor. On silent modes it is free, and is taken nearest to I."""
    xp = Place.of(pattern).xp
    left, values, right = xp.linalg.svd(pattern)
    loud = int(xp.count_nonzero(values > _SILENT))
    if loud == values.shape[0]:
        return left @ right
    rest = left[:, loud:] @ polar(adjoint(right[loud:, :] @ left[:, loud:])) @ right[loud:, :]
    return left[:, :loud] @ right[:loud, :] + rest


class CoupledSurface(Surface):
    """`Φ = S_abᵀ (Υ⁻¹ − S_aa)⁻¹ S_ab + S_bb`.

    Args:
        s_aa: (M, M) symmetric and passive scattering matrix of the ports.
        s_ab: (M, M) pattern. By default `(I − S_aa S_aaᴴ)^½`: all that the ports do not reflect
            is radiated. A real array's patterns and losses differ from that.
        residual: Keep the residual scattering that completes a lossless network, `−conj(S_aa)`
            for the default pattern. A pattern that is not lossless needs False.
        network_loss_db: Of each pass between the space and a load.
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
        self._place = place = common_place(s_aa=s_aa, s_ab=self._pattern)
        self.residual = self._passive = bool(residual)
        xp, tolerance = place.xp, rounding_tolerance(s_aa)
        if (error := largest(s_aa - s_aa.mT)) > tolerance:
            raise InputError(
                f"s_aa differs from its transpose by {error:.3g}; expected a symmetric matrix, as "
                "reciprocity needs. If that is measurement error, use (s_aa + s_aa.T) / 2."
            )
        s_aa = place.put(s_aa, place.complex)
        self.s_aa: Array = (s_aa + s_aa.mT) / 2
        reflected = self.s_aa @ adjoint(self.s_aa)
        powers, vectors = xp.linalg.eigh(reflected)
        self._norm, self._rms = largest(powers) ** 0.5, float(xp.mean(xp.abs(powers))) ** 0.5
        if self._norm > 1 + tolerance:
            raise InputError(
                f"s_aa has ‖S‖₂ = {self._norm:.6g}; expected at most 1, as passivity needs. "
                "Check that it is an S matrix, not a Z or Y matrix."
            )
        if self._pattern is None:
            self.s_ab: Array = (vectors * xp.sqrt(at_least(1 - powers, 0.0))) @ adjoint(vectors)
        else:
            self.s_ab = place.put(self._pattern, place.complex)
            tolerance = max(tolerance, rounding_tolerance(self._pattern))
            error = largest(plus_identity(-reflected - self.s_ab @ adjoint(self.s_ab)))
            if self.residual and error > tolerance:
                raise InputError(
                    f"s_ab is not lossless: S_aa S_aaᴴ + S_ab S_abᴴ differs from I by {error:.3g}; "
                    "expected 0, since only then is the residual scattering known. Pass "
                    "residual=False, or leave s_ab out."
                )
        self._given_residual = s_bb is not None
        self.s_bb: Array = self._derived() if s_bb is None else self._checked(s_bb, tolerance)

    def _derived(self) -> Array:
        s_bb = -self._place.xp.conj(self.s_aa) * float(self.residual)
        if self._pattern is None or not self.residual:
            return s_bb
        rotation = _rotation(self.s_ab)
        return rotation.mT @ s_bb @ rotation

    def _checked(self, given: Array, tolerance: float) -> Array:
        if not self.residual:
            raise InputError("s_bb is given, but residual is False; expected one of the two.")
        place, s_bb = self._place, square_matrix("s_bb", given, self.elements)
        tolerance = max(tolerance, rounding_tolerance(s_bb))
        s_bb = place.put(s_bb, place.complex)
        faults = (
            s_bb - s_bb.mT,
            plus_identity(-adjoint(s_bb) @ s_bb - adjoint(self.s_ab) @ self.s_ab),
            adjoint(self.s_aa) @ self.s_ab + place.xp.conj(self.s_ab) @ s_bb,
        )
        if (error := max(map(largest, faults))) > tolerance:
            raise InputError(
                f"s_bb misses a lossless, reciprocal network by {error:.3g}; expected 0. Leave it "
                "out to have it derived."
            )
        return s_bb

    def _matrices(self) -> dict[str, Array]:
        return {"s_aa": self.s_aa, "s_ab": self.s_ab, "s_bb": self.s_bb}

    def _lossless(self, place: Place, dtype: Any) -> Network:
        s_aa, s_ab, s_bb = (Dense(place.put(x, dtype)) for x in self._matrices().values())
        coupling = Coupling(s_aa, self._norm, self._rms, place.compiled_if(False))
        return Network(s_ab, s_ab.transposed(), coupling, s_bb if self.residual else None)

    def _arguments(self) -> dict[str, Any]:
        pattern = {} if self._pattern is None else {"s_ab": self._pattern}
        return {
            "s_aa": self.s_aa,
            **pattern,
            **({"s_bb": self.s_bb} if self._given_residual else {}),
            "residual": self.residual,
            "network_loss_db": self.network_loss_db,
        }


def isotropic_coupling(grid: Grid, spacing_wavelengths: float = 0.5) -> HostArray:
    """S_aa of a grid of isotropic radiators: the fixed-coupling model.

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
    kd = 2 * np.pi * spacing_wavelengths * np.hypot(row - row[:, None], col - col[:, None]) + eye
    impedance = np.where(eye == 1, 1, 1j * np.exp(-1j * kd) / kd)
    s_aa = np.linalg.solve(impedance + eye, impedance - eye)
    return np.asarray((s_aa + s_aa.T) / 2)
