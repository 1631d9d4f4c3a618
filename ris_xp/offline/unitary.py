"""Steps on the unitary matrices, for gradients of low rank."""

from ris_xp.arrays.linalg import adjoint, plus_identity, polar, singular_values
from ris_xp.arrays.place import Array, Place


def spectral_norm(left: Array, right: Array) -> Array:
    """Compute ‖leftᴴ right‖₂ for thin factors (p, M), without forming the product."""
    xp = Place.of(left).xp
    _, triangle = xp.linalg.qr(adjoint(left))
    return singular_values(triangle @ right)[0]


def project(unitary: Array, left: Array, right: Array) -> Array:
    """Find the unitary matrix nearest to `unitary + leftᴴ right`, as in (53)–(56).

    The factors are (p, M). The sum is `unitary (I + X right)` with `X = (left unitary)ᴴ`. The
    bracket is the identity outside the span of X and rightᴴ, so an SVD of size 2p gives what one of
    size M would.
    """
    xp = Place.of(left).xp
    rank, size = left.shape
    if 2 * rank >= size:
        return polar(unitary + adjoint(left) @ right)
    basis, parts = xp.linalg.qr(adjoint(xp.concat([left @ unitary, right], axis=0)))
    small = polar(plus_identity(parts[:, :rank] @ adjoint(parts[:, rank:])))
    return unitary - (unitary @ basis) @ (plus_identity(-small) @ adjoint(basis))
