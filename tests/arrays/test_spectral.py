import numpy as np
import pytest

from ris_xp.arrays import spectral
from tests.truth import host


@pytest.mark.parametrize("shape", [(4, 4), (2, 1, 1), (3, 1, 4, 4), (2, 5, 3, 3), (2, 2, 33, 33)])
def test_eigenvectors_rebuild_a_stack_that_is_taken_in_pieces(xp, shape, monkeypatch):
    monkeypatch.setattr(spectral, "_MOST_MATRICES", 3)
    draws = np.random.default_rng(0).normal(size=shape)
    matrices = draws + draws.mT
    values, vectors = map(host, spectral.eigh(xp(matrices)))
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), atol=1e-12)
    np.testing.assert_allclose((vectors * values[..., None, :]) @ vectors.mT, matrices, atol=1e-12)


def test_no_call_gets_more_matrices_than_the_bound(monkeypatch):
    counts, original = [], np.linalg.eigh

    def counting(stack):
        counts.append(len(stack))
        return original(stack)

    matrices = np.ones((70, 512, 2, 2))
    monkeypatch.setattr(spectral.namespace(matrices).linalg, "eigh", counting)
    spectral.eigh(matrices)
    assert sum(counts) == 70 * 512 and max(counts) <= 2**13


@pytest.mark.parametrize(("dtype", "tolerance"), [("f", 3e-6), ("d", 1e-14)])
@pytest.mark.parametrize(("count", "width"), [(1, 1), (1, 5), (6, 6), (6, 41)])
def test_a_basis_is_orthonormal_and_spans_rows_of_any_rank(xp, count, width, dtype, tolerance):
    full = np.random.default_rng(0).normal(size=(2, count, width))
    order = np.arange(count)[:, None]
    cases = [
        full,
        0 * full,
        1e-25 * full,
        np.ones_like(full),
        full[:, :1] * (order + 1),  # Rank one.
        full * (order % 2),  # Rows of zeros among the others.
        full * 1e-4**order,
        full[:, :1] + 1e-9 * full,  # A Gram matrix loses these differences.
        np.broadcast_to(-np.eye(count, width), full.shape),
    ]
    rows = np.stack(cases).astype(dtype)
    basis = host(spectral.spanning_basis(xp(rows)))
    assert basis.shape == rows.mT.shape and basis.dtype == rows.dtype
    assert abs(basis.mT @ basis - np.eye(count)).max() < tolerance
    missed = abs(rows @ basis @ basis.mT - rows).max(axis=-1)
    assert np.all(missed <= tolerance * np.linalg.norm(rows.astype(float), axis=-1))
