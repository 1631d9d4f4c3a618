"""Modes that do not radiate leave S_bb open, so it must be carried and not derived again."""

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.studies.schemes.impairments import Errors
from tests.truth import dense_phi, normal

BASIS, TURN = np.linalg.qr(normal(np.random.default_rng(0), 2, 4, 4))[0]
CAPPED = rx.CoupledSurface(BASIS * [1, 1, 0.4, 0.2] @ BASIS.T)
SURFACES = {
    "dense": rx.CoupledSurface(rx.isotropic_coupling((8, 8), 0.125)),
    "capped": CAPPED,
    "turned": rx.CoupledSurface(CAPPED.s_aa, CAPPED.s_ab @ TURN, s_bb=TURN.T @ CAPPED.s_bb @ TURN),
    "closed modes": rx.ReflectiveSurface(
        [0.6, 1j, 1, 1j], [0.8, 0, 1e-20 * np.exp(0.7j), 0], (1, 4), network_loss_db=1
    ),
}


def assert_same(surface, other):
    loads = 0.9 * np.exp(1j * np.arange(surface.ports) ** 2)
    np.testing.assert_allclose(dense_phi(other)(loads), dense_phi(surface)(loads), atol=1e-6)


@pytest.mark.parametrize("suffix", ["ts", "npz", "mat"])
@pytest.mark.parametrize("name", SURFACES)
def test_it_survives_a_file(name, suffix, tmp_path):
    rx.save_surface(SURFACES[name], tmp_path / f"a.{suffix}")
    assert_same(SURFACES[name], rx.load_surface(tmp_path / f"a.{suffix}"))


@pytest.mark.parametrize("name", SURFACES)
def test_it_survives_a_perfect_fabrication(name):
    assert_same(SURFACES[name], Errors(fabrication_db=-300).built(SURFACES[name]))


@pytest.mark.parametrize("name", ["dense", "capped"])
def test_the_default_pattern_may_be_given(name, xp):
    surface = SURFACES[name]
    assert_same(surface, rx.CoupledSurface(xp(surface.s_aa), xp(surface.s_ab)))


def test_a_wrong_residual_is_refused():
    with pytest.raises(rx.InputError, match="s_bb misses a lossless"):
        rx.CoupledSurface(CAPPED.s_aa, s_bb=-CAPPED.s_bb)
    with pytest.raises(rx.InputError, match="residual is False"):
        rx.CoupledSurface(CAPPED.s_aa, residual=False, s_bb=CAPPED.s_bb)
