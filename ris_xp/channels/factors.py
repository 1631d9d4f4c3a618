"""This module splits a cascaded channel into two hops whose product is that cascade.

The cascade holds a K×N matrix for each element: the path from the antennas through that element to
the users. The hops are `bs_ris` and `ris_user`. Only their product means anything.
"""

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
    """Return each K×N matrix's first right singular vector as a row, times its singular value.

    `eigh` takes a large stack on every backend. It gets the smaller of the two Gram matrices,
    which is never larger than the matrix itself.
    """
    users, antennas = matrices.shape[-2:]
    if users <= antennas:
        _, vectors = eigh(matrices @ adjoint(matrices))
        left = vectors[..., -1:]  # The eigenvalues rise, so the last is the strongest.
        return (adjoint(left) @ matrices)[..., 0, :]
    _, vectors = eigh(adjoint(matrices) @ matrices)
    right = vectors[..., -1:]
    value = namespace(matrices).sqrt(energy((matrices @ right)[..., 0]))
    return value[..., None] * adjoint(right)[..., 0, :]


def factor(cascade: Array) -> tuple[Array, Array, float]:
    """Find the two hops whose product is nearest to the cascade (..., M, K, N).

    Returns `bs_ris`, `ris_user`, and the share of the cascade's power that their product loses.
    """
    if is_tracked(cascade):
        raise InputError(
            "cascade requires a gradient, which its factors cannot carry. Detach it, or give "
            "Channels the two hops."
        )
    place = Place.of(cascade)
    xp = place.xp
    cascade = place.put(cascade, place.complex)
    row = _strongest_row(cascade)
    value = xp.sqrt(energy(row))[..., None]
    root = xp.sqrt(value)
    row = row / xp.where(value > 0, value, xp.ones_like(value))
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
    # Each hop gets the root of the singular value.
    bs_ris = row * root
    ris_user = column / xp.where(root > 0, root, xp.ones_like(root))
    return bs_ris, ris_user, lost


def _mark(paths: HostArray) -> complex:
    """Hash one user's part of the cascade to a number that single precision holds exactly."""
    if not paths.any():
        return 0j
    digest = hashlib.sha256(paths.astype(np.complex64).tobytes()).digest()
    return complex(int.from_bytes(digest[:3], "big"), int.from_bytes(digest[3:6], "big"))


def user_marks(cascade: Array) -> HostArray:
    """Give each user (Q, K) a mark: a number that equal users share, and 0 for no path.

    The factors cannot show who is who, since they depend on the sample's other users.
    """
    by_user = np.moveaxis(to_host(cascade), -2, 1)
    return np.array([[_mark(user) for user in sample] for sample in by_user])
