import numpy as np
import pytest

import ris_xp as rx
from ris_xp.surfaces.operators import Circulant
from ris_xp.surfaces.ports import Coupling
from tests.truth import (
    LINK,
    assert_true_to_dense,
    dft,
    host,
    normal,
    random_channels,
    random_modes,
    random_surface,
)


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_: pytest.fail(f"{name} was called"))


@pytest.mark.parametrize("grid", [(3, 4), (9, 9), (7, 18), (23, 6), (1, 210), (21, 34)])
def test_a_circulant_of_any_size_acts_as_its_definition(xp, grid):
    """These grids take the dense product, the blocks and the FFT."""
    rng, basis = np.random.default_rng(0), dft(grid)
    sigma, rows = random_modes(grid, rng)[0], normal(rng, 2, 3, len(basis))
    truth = rows @ (basis * sigma) @ basis.conj().T
    np.testing.assert_allclose(host(Circulant(xp(sigma), grid)(xp(rows))), truth, atol=1e-11)


def test_1024_elements_need_no_dense_matrix(xp, monkeypatch):
    surface, phi = random_surface("reflective", (32, 32))
    channels = random_channels(count=1, elements=1024)
    forbid(monkeypatch, Circulant, "matrix")
    solution = rx.beamform(xp(surface), xp(channels), LINK, max_iterations=8)
    assert_true_to_dense(solution, phi, channels)


def test_the_series_on_an_odd_oblong_grid_finds_what_the_dense_solve_finds(xp):
    surface, phi = random_surface("reflective", (13, 17))
    channels = random_channels(count=2, elements=221)
    series, dense = (
        rx.beamform(
            xp(surface), xp(channels), LINK, max_iterations=30, compute=rx.Compute(port_solver=s)
        )
        for s in ("auto", "dense")
    )
    assert_true_to_dense(series, phi, channels)
    np.testing.assert_allclose(host(series.sum_rate), host(dense.sum_rate), rtol=3e-3)


def test_a_series_that_is_slower_than_predicted_falls_back(xp):
    """One mode at 0.999 with equal loads decays slowly, although the mean coupling is weak."""
    sigma = np.zeros(400, complex)
    sigma[0] = 0.999
    sources = normal(np.random.default_rng(0), 1, 2, 400)
    coupling = Coupling(Circulant(xp(sigma), (20, 20)), 0.999, 0.05, xp.place)
    waves = host(coupling.solve(xp(np.ones((1, 400), complex)), xp(sources)))
    truth = sources @ np.linalg.inv(np.eye(400) - 0.999 / 400)
    np.testing.assert_allclose(waves, truth, atol=1e-8)


def test_the_series_does_not_stall_the_search_under_strong_coupling(monkeypatch):
    rng = np.random.default_rng(0)
    sigma = random_surface("reflective", (8, 8))[0].sigma_aa
    sigma = np.where(abs(sigma) > 0.16, 0.99 * sigma / abs(sigma), sigma)
    surface = rx.ReflectiveSurface(sigma, np.sqrt(1 - abs(sigma) ** 2))
    channels = rx.ParametricModel(users=3).sample(4, seed=int(rng.integers(9)))
    dense = rx.beamform(surface, channels, rx.Link(), max_iterations=150)
    monkeypatch.setattr(Coupling, "affordable_bounces", lambda *_: 10**4)
    series = rx.beamform(surface, channels, rx.Link(), max_iterations=150)
    assert series.sum_rate.mean() > 0.985 * dense.sum_rate.mean()
