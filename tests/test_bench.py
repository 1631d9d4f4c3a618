"""A race is fair only if the peers solve our problem."""

import numpy as np
import pytest

import ris_xp as rx
from bench import cases
from bench.peers import Sample

jax = pytest.importorskip("jax", reason="the bench extra is not installed")
optax_peer = pytest.importorskip("bench.optax_peer")


def problem(coupling):
    surface = cases.surface(16, coupling)
    channels = rx.SiteModel(grid=(4, 4), antennas=4, users=2).sample(3, seed=1)
    return surface, None if coupling == "none" else surface.matrices(), channels


@pytest.mark.parametrize("coupling", ["none", "coupled"])
def test_optax_minimises_our_objectives(coupling):
    surface, matrices, channels = problem(coupling)
    point = np.random.default_rng(0).uniform(0, 2 * np.pi, 18)
    sample = Sample(matrices, channels.bs_ris[0], channels.ris_user[0], np.inf)
    parts = sample.a, sample.b, sample.d, sample.s_aa
    with jax.enable_x64(True):
        error = jax.jit(jax.value_and_grad(optax_peer.log_mse))(point[:16], *parts)
        rate = jax.jit(jax.value_and_grad(optax_peer.minus_sum_rate))(point, *parts)
    ours = rx.evaluate(surface, channels[:1], cases.LINK, np.exp(1j * point[None, :16]))
    np.testing.assert_allclose(np.exp(float(error[0])), ours.mse[0], rtol=1e-8)
    expected = *sample.value_and_gradient(point[:16]), *sample.rate_and_gradient(point)
    for found, exact in zip((*error, *rate), expected, strict=True):
        np.testing.assert_allclose(found, exact, atol=1e-8)


@pytest.mark.parametrize(("objective", "coupling"), [("mse", "none"), ("sum-rate", "coupled")])
def test_optax_reaches_our_rate_and_one_call_repeats_it(objective, coupling):
    surface, matrices, channels = problem(coupling)
    ours = rx.beamform(surface, channels, cases.LINK, objective).sum_rate.mean()
    solver = optax_peer.Solver(objective, matrices, channels, optax_peer.Settings())
    found = optax_peer.attempt(solver, 0.98 * ours, 10)
    assert found.reached and found.rate < 1.02 * ours
    assert solver.mean_rate(solver.solve(found.iterations)) == pytest.approx(found.rate)
