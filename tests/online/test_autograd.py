"""Gradients through `effective_channel` and `evaluate`, against finite differences."""

import numpy as np
import pytest

import ris_xp as rx
from tests.truth import (
    EVERY_KIND,
    LINK,
    lossy_surface,
    normal,
    random_band,
    random_channels,
    slope_along,
)

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("error")


def assert_gradient(function, *arrays, rtol=1e-5):
    """Along one random direction in all the arrays at once. The truth runs on NumPy."""
    rng, tensors = np.random.default_rng(0), [torch.tensor(x, requires_grad=True) for x in arrays]
    steps = [normal(rng, *x.shape) for x in arrays]
    function(*tensors).backward()
    slope = sum(
        np.vdot(x.grad.resolve_conj().numpy(), step).real
        for x, step in zip(tensors, steps, strict=True)
    )

    def along(t):
        return function(*(x + t * step for x, step in zip(arrays, steps, strict=True)))

    assert slope == pytest.approx(slope_along(along, 0.0, 1.0, 1e-5), rel=rtol)


@pytest.mark.parametrize("band", [False, True])
@pytest.mark.parametrize("kind", EVERY_KIND)
def test_rates_have_gradients_in_the_loads_the_precoder_and_the_channels(kind, band):
    surface, some = lossy_surface(kind), random_band() if band else random_channels(direct=0.3)
    rng = np.random.default_rng(1)
    loads = 0.8 * np.exp(7j * rng.random((3, surface.ports)))
    beams = 0.5 * normal(rng, *some.direct.shape)

    def rate(loads, beams, *links):
        channels = rx.Channels(*links, some.frequencies_hz)
        given, fitted = (rx.evaluate(surface, channels, LINK, loads, x) for x in (beams, None))
        through = rx.effective_channel(surface, channels, loads)
        return given.sum_rate.sum() + fitted.sum_rate.sum() + fitted.mse.sum() + through.imag.sum()

    assert_gradient(rate, loads, beams, some.bs_ris, some.ris_user, some.direct)


def test_a_long_series_and_one_row_of_loads_on_numpy_channels():
    surface, channels = lossy_surface("reflective", 0, (20, 20)), random_channels(2, 400)
    loads = 0.9 * np.exp(1j * np.arange(400.0) ** 2)
    assert_gradient(lambda x: rx.evaluate(surface, channels, LINK, x).sum_rate.sum(), loads)


def test_the_sum_rates_precoder_with_a_silent_user():
    some, surface = random_channels(users=4), rx.ConventionalSurface(12)
    channels = rx.Channels(some.bs_ris, some.ris_user * [1, 0, 1, 1])

    def rate(loads):
        return rx.evaluate(surface, channels, LINK, loads, objective="sum-rate").sum_rate.sum()

    assert_gradient(rate, 0.9 * np.exp(1j * np.arange(12.0) ** 2), rtol=1e-2)


def test_solvers_leave_the_graph_and_another_backend_is_refused():
    some, surface = random_channels(6), rx.ConventionalSurface(12)
    channels = rx.Channels(
        *(torch.tensor(x, requires_grad=True) for x in (some.bs_ris, some.ris_user))
    )
    solution = rx.beamform(surface, channels, LINK, "sum-rate", bits=1)
    results = (
        solution.sum_rate,
        rx.passive_limit(channels, LINK),
        rx.beyond_diagonal(channels, LINK, 2).mse,
    )
    designed = rx.design(channels, LINK, steps=1, grid=(3, 4)).surface.sigma_aa
    assert not any(x.requires_grad for x in (*results, designed))
    assert "6 samples" in repr(rx.evaluate(surface, channels, LINK, solution.loads))
    with pytest.raises(rx.InputError, match="only PyTorch"):
        rx.evaluate(surface, channels, LINK, solution.loads, compute=rx.Compute(backend="numpy"))


@pytest.mark.parametrize("objective", ["sum-rate", "proportional-fair", "max-min"])
@pytest.mark.parametrize(("antennas", "each", "band"), [(2, 3, False), (4, 2, False), (4, 1, True)])
def test_the_gradient_of_a_fitted_objective(objective, antennas, each, band):
    """In the first case, users have more antennas than their channels have dimensions."""
    some = (random_band if band else random_channels)(4, antennas=antennas, users=2 * each)
    channels = rx.Channels(some.bs_ris, some.ris_user, some.direct, some.frequencies_hz, each)
    job = rx.ConventionalSurface(12), channels, LINK
    angles, step = np.random.default_rng(0).uniform(-3, 3, (2, 4, 12))
    phases = torch.tensor(angles, requires_grad=True)
    rx.evaluate(*job, torch.exp(1j * phases), None, objective).objective_rate.sum().backward()

    def along(t):
        return rx.evaluate(*job, np.exp(1j * (angles + t * step)), None, objective).objective_rate

    truth = slope_along(along, 0.0, 1.0, 1e-3)
    error = np.sum(phases.grad.numpy() * step, axis=1) - truth
    assert np.linalg.norm(error) < (0.1 if objective == "max-min" else 0.02) * np.linalg.norm(truth)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_second_derivatives_in_the_loads_and_the_channels(kind):
    surface, some = lossy_surface(kind), random_channels(1)

    def rate(phases, size):
        channels = rx.Channels(torch.tensor(some.bs_ris), torch.tensor(some.ris_user) * size)
        return rx.evaluate(surface, channels, LINK, torch.exp(1j * phases)).sum_rate.sum()

    phases = torch.arange(float(surface.ports), dtype=torch.float64, requires_grad=True)
    size = torch.ones(3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradgradcheck(rate, (phases, size), fast_mode=True)


@pytest.mark.parametrize("objective", ["sum-rate", "proportional-fair"])
def test_second_derivatives_through_held_powers_are_refused(objective):
    job = rx.ConventionalSurface(12), random_channels(1), LINK

    def rate(phases):
        return rx.evaluate(*job, torch.exp(1j * phases), None, objective).objective_rate.sum()

    with pytest.raises(rx.InputError, match="first derivatives only"):
        torch.autograd.functional.hessian(rate, torch.arange(12.0, dtype=torch.float64))
