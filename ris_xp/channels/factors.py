"""Two hops that multiply to a given cascade. Only their product means anything."""

import hashlib
import warnings

import numpy as np

from ris_xp.arrays.fused import energy
from ris_xp.arrays.gradients import is_tracked
from ris_xp.arrays.linalg import adjoint
from ris_xp.arrays.place import Array, HostArray, Place, namespace, to_host
from ris_xp.arrays.spectral import eigh
from ris_xp.errors import InputError, InputWarning

_ROUNDING = 1e-9  # A share of the power that numbers of five digits may lose.


def _strongest_row(matrices: Array) -> Array:
    """Each K×N matrix's first right singular vector as a row, times its singular value.

    `eigh` takes a large stack on every backend. It gets the smaller of the two Gram matrices,
    which is never larger than the matrix itself.
    """
    users, antennas = matrices.shape[-2:]
    if users <= antennas:
        left = eigh(matrices @ adjoint(matrices))[1][..., -1:]
        return (adjoint(left) @ matrices)[..., 0, :]
    right = eigh(adjoint(matrices) @ matrices)[1][..., -1:]
    value = namespace(matrices).sqrt(energy((matrices @ right)[..., 0]))
    return value[..., None] * adjoint(right)[..., 0, :]


def factor(cascade: Array) -> tuple[Array, Array, float]:
    """`bs_ris` and `ris_user` nearest to (..., M, K, N), and the share of power that they lose."""
    if is_tracked(cascade):
        raise InputError(
            "cascade requires a gradient, which its factors cannot carry. Detach it, or give "
            "Channels the two hops."
        )
    place = Place.of(cascade)
    xp, cascade = place.xp, place.put(cascade, place.complex)
    row = _strongest_row(cascade)
    value = xp.sqrt(energy(row))[..., None]
    root, row = xp.sqrt(value), row / xp.where(value > 0, value, xp.ones_like(value))
    # A projection, so that a user without a path keeps exact zeros.
    column = xp.sum(xp.conj(cascade) * row[..., None, :], axis=-1)
    rest = cascade - xp.conj(column)[..., None] * row[..., None, :]
    total = float(xp.sum(energy(cascade)))
    lost = float(xp.sum(energy(rest))) / total if total else 0.0
    if lost > _ROUNDING:
        warnings.warn(
            f"The cascade lost {100 * lost:.3g}% of its power ({10 * np.log10(lost):.1f} dB) when "
            "each element's K×N matrix was cut to rank one. If noise cannot explain that, check "
            "the order of its axes.",
            InputWarning,
            stacklevel=4,
        )
    return row * root, column / xp.where(root > 0, root, xp.ones_like(root)), lost


def user_marks(cascade: Array) -> HostArray:
    """(Q, K) numbers that equal users share, and 0 for no path.

    The factors cannot show who is who, since they depend on the sample's other users.
    """

    def mark(own: HostArray) -> complex:
        digest = hashlib.sha256(own.astype(np.complex64).tobytes()).digest()
        halves = int.from_bytes(digest[:3], "big"), int.from_bytes(digest[3:6], "big")
        return complex(*halves) if own.any() else 0j

    return np.array([list(map(mark, x)) for x in np.moveaxis(to_host(cascade), -2, 1)])
