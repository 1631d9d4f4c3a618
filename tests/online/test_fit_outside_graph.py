"""For PyTorch on the CPU, a precoder is fitted on NumPy. That must change no rate or gradient."""

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.online import scoring
from tests.truth import LINK, random_band, random_channels

torch = pytest.importorskip("torch")

SURFACE = rx.ConventionalSurface(12)
ANGLES = np.random.default_rng(0).uniform(-3, 3, (4, 12))


def rates_and_gradient(channels, objective, **settings):
    phases = torch.tensor(ANGLES, requires_grad=True)
    loads = torch.exp(1j * phases)
    rates = rx.evaluate(SURFACE, channels, LINK, loads, None, objective, **settings).objective_rate
    rates.sum().backward()
    return rates.detach().numpy(), phases.grad.numpy()


@pytest.mark.parametrize("objective", ["sum-rate", "proportional-fair"])
@pytest.mark.parametrize("draw", [random_channels, random_band])
def test_the_fit_agrees_with_numpys_and_with_one_in_pytorch(objective, draw):
    channels = draw(4)
    rates, gradient = rates_and_gradient(channels, objective)
    on_numpy = rx.evaluate(SURFACE, channels, LINK, np.exp(1j * ANGLES), None, objective)
    np.testing.assert_allclose(rates, on_numpy.objective_rate, rtol=1e-6)
    in_pytorch = rx.Compute(kernels="array-api")
    _, expected = rates_and_gradient(channels, objective, compute=in_pytorch)
    assert np.linalg.norm(gradient - expected) < 1e-2 * np.linalg.norm(expected)


def test_where_the_mses_precoder_wins_it_is_in_the_graph(monkeypatch):
    def serving_one_user(objective, channel, auxiliary, tolerance):
        return auxiliary - 50.0 * np.arange(auxiliary.shape[1])

    channels = random_channels(4)
    expected_rates, expected_gradient = rates_and_gradient(channels, "mse")
    monkeypatch.setattr(scoring, "fitted_auxiliary", serving_one_user)
    rates, gradient = rates_and_gradient(channels, "sum-rate")
    fell_back = np.isclose(rates, expected_rates, rtol=1e-9)
    assert fell_back.any()
    assert (fell_back | (rates > expected_rates)).all()
    np.testing.assert_allclose(gradient[fell_back], expected_gradient[fell_back], atol=1e-9)
