"""The default search where users compete for the surface."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from tests.truth import host

LINK = rx.Link(power_dbm=40, noise_dbm=-90)


def line_of_sight(users=3, samples=12, seed=0, tones=None):
    """A link of rank one, on which serving the best user alone has a closed form."""
    rng = np.random.default_rng(seed)
    band = () if tones is None else (tones,)
    arrival = np.exp(2j * np.pi * rng.random((samples, *band, 32, 1)))
    departure = np.exp(2j * np.pi * rng.random((samples, *band, 1, 4)))
    shape = (samples, *band, 32, users)
    ris_user = rng.uniform(0.5, 1, shape) * np.exp(2j * np.pi * rng.random(shape))
    frequencies_hz = None if tones is None else np.linspace(3e9, 3.1e9, tones)
    return rx.Channels(1e-4 * arrival * departure, 1e-3 * ris_user, None, frequencies_hz)


def best_alone(channels, weights):
    gains = np.sum(abs(channels.ris_user) * np.linalg.norm(channels.bs_ris, axis=2)[..., None], 1)
    return np.max(weights * np.log2(1 + gains**2 * LINK.power_mw / LINK.noise_mw), axis=1)


@pytest.mark.parametrize("weights", [[1, 1, 1], [1, 1.05, 0.97], [0, 1, 1]])
def test_the_best_user_gets_a_surface_of_one_stream(xp, weights):
    channels = line_of_sight()
    found = rx.beamform(rx.ConventionalSurface(32), xp(channels), LINK, "sum-rate", weights)
    np.testing.assert_allclose(host(found.weighted_rate), best_alone(channels, weights), rtol=2e-3)


def test_the_best_of_many_users_gets_it():
    channels = line_of_sight(users=10)
    found = rx.beamform(rx.ConventionalSurface(32), channels, LINK, "sum-rate")
    assert found.sum_rate.mean() == pytest.approx(best_alone(channels, 1).mean(), rel=2e-3)


@pytest.mark.parametrize(
    ("model", "link"),
    [
        (rx.RicianModel(grid=(16, 16), antennas=8, direct=True), rx.Link(20, -90)),
        (rx.RicianModel(antennas=8), rx.Link(40, -90)),
        (rx.SiteModel(users=8), rx.Link(50, -100)),
    ],
)
def test_the_default_is_near_eight_starts(model, link):
    job = rx.ConventionalSurface(model.elements), model.sample(12, 5), link, "sum-rate"
    assert rx.beamform(*job).sum_rate.mean() > 0.99 * rx.beamform(*job, starts=8).sum_rate.mean()


def test_a_design_is_rated_by_a_search_that_picks_the_best_user():
    channels = line_of_sight(samples=1)[[0] * 8]
    result = rx.design(channels, LINK, "transmissive", objective="sum-rate", steps=1, batch_size=4)
    assert result.history["sum_rate"][0] == pytest.approx(best_alone(channels, 1)[0], rel=2e-3)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 99),
    tones=st.sampled_from([None, 2]),
    grouped=st.booleans(),
    bits=st.sampled_from([None, 2]),
)
def test_a_contest_does_not_depend_on_the_other_samples(seed, tones, grouped, bits):
    channels = line_of_sight(samples=4, seed=seed, tones=tones)
    more = {"bits": bits, "groups": np.arange(32) // 2 if grouped else None}
    more["compute"] = rx.Compute(precision="double")
    together, first = (
        rx.beamform(rx.ConventionalSurface(32), some, LINK, "sum-rate", **more).sum_rate
        for some in (channels, channels[:1])
    )
    assert first[0] == pytest.approx(together[0], rel=1e-4)
