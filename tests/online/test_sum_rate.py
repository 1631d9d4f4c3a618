import numpy as np
import pytest

import ris_xp as rx
from tests.truth import (
    KINDS,
    LINK,
    assert_true_to_dense,
    host,
    random_channels,
    random_surface,
)

WEIGHTS = np.array([3.0, 1.0, 0.5])


@pytest.mark.parametrize("kind", KINDS)
def test_it_never_ends_below_the_mse_solution(xp, kind):
    (surface, phi), channels = random_surface(kind), random_channels(direct=1)
    problem = xp(surface), xp(channels), LINK
    by_error = rx.beamform(*problem, max_iterations=12)
    by_rate = rx.beamform(*problem, "sum-rate", xp(WEIGHTS), max_iterations=12)
    assert_true_to_dense(by_rate, phi, channels)
    np.testing.assert_allclose(host(by_rate.weighted_rate), host(by_rate.user_rates) @ WEIGHTS)
    assert np.all(host(by_rate.weighted_rate) > host(by_error.user_rates) @ WEIGHTS)


@pytest.mark.parametrize(("power_dbm", "direct"), [(10, 0), (-10, 3), (0, 1)])
def test_it_matches_and_with_eight_starts_beats_wmmse(power_dbm, direct):
    channels, link = random_channels(16, users=5, direct=direct), rx.Link(power_dbm, 0)
    weights = np.array([1.5, 1, 1, 1.2, 0.8])
    problem = rx.ConventionalSurface(12), channels, link, "sum-rate", weights
    baseline = rx.beamform(*problem, method="wmmse").weighted_rate.mean()
    assert rx.beamform(*problem).weighted_rate.mean() > 0.99 * baseline
    assert rx.beamform(*problem, starts=8).weighted_rate.mean() > baseline


def test_it_serves_a_subset_when_users_exceed_the_rank():
    problem = rx.ConventionalSurface(12), random_channels(10, users=4, rank=2), rx.Link(30, 0)
    solution = rx.beamform(*problem, "sum-rate")
    assert np.all(np.sum(solution.user_rates > 0.01, axis=1) == 2)
    assert solution.sum_rate.mean() > 1.3 * rx.beamform(*problem).sum_rate.mean()


def test_one_start_fills_the_rank_at_high_snr():
    problem = rx.ConventionalSurface(12), random_channels(40, users=8, rank=3), rx.Link(40, 0)
    assert np.all(np.sum(rx.beamform(*problem, "sum-rate").user_rates > 0.01, axis=1) == 3)


def test_one_start_finds_out_that_serving_fewer_users_pays():
    model = rx.SiteModel(grid=(3, 4), antennas=4, users=2, bs_paths=4, user_azimuth_deg=(0, 20))
    problem = rx.ConventionalSurface(12), model.sample(40), rx.Link(60, -100), "sum-rate"
    both, alone = (rx.beamform(*problem, weights) for weights in ([3, 1], [3, 0]))
    assert both.weighted_rate.mean() >= alone.weighted_rate.mean()


def test_a_user_of_weight_zero_gets_no_power():
    solution = rx.beamform(
        rx.ConventionalSurface(12), random_channels(), LINK, "sum-rate", [1, 0, 1]
    )
    assert np.all(abs(solution.precoder[..., 1]) < 1e-6)
