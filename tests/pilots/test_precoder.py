"""The precoder from a noisy measurement is held to closed forms, and to rates on the truth."""

from dataclasses import replace

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.api.checks import checked_problem
from ris_xp.arrays.place import to_host
from ris_xp.online.options import Options
from ris_xp.online.scoring import rated, refitted
from ris_xp.pilots.measurements import as_estimate
from ris_xp.pilots.precoder import antenna_covariance, measured_precoder, posterior

LINK = rx.Link(50, -100)
SURFACE = rx.ConventionalSurface(16)
SITE = rx.SiteModel(grid=(4, 4), antennas=16, users=3, bs_distance_m=50)


def normal(seed, shape):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def case(count, objective="mse"):
    channels = SITE.sample(count)
    problem = checked_problem(SURFACE, channels, LINK, Options(objective=objective), None)
    truth = rx.effective_channel(SURFACE, channels, rx.beamform(SURFACE, channels, LINK).loads)
    return problem, truth, 0.01 * np.mean(abs(truth) ** 2)


def test_the_error_is_near_that_of_the_linear_mmse_estimate_that_knows_the_covariance():
    directions = np.linalg.qr(normal(0, (32, 32)))[0]
    powers = np.geomspace(10, 1e-3, 32)
    predicted = 5 * normal(1, (200, 4, 32))
    truth = predicted + (normal(2, predicted.shape) * np.sqrt(powers)) @ directions.conj().T
    covariance = 1e-15 * (directions * powers) @ directions.conj().T
    known = posterior(truth + normal(3, truth.shape), 1.0, predicted, covariance)
    least = np.mean(powers / (powers + 1))
    assert np.mean(abs(known.mean - truth) ** 2) == pytest.approx(least, rel=0.07)
    assert known.variances.mean() == pytest.approx(least, rel=0.15)


def test_a_wrong_prediction_and_covariance_do_no_harm():
    truth = 10 * normal(0, (100, 4, 16))
    wrong = np.diag([1.0 + 0j] + [0] * 15)
    known = posterior(truth + normal(1, truth.shape), 1.0, 10 * normal(2, truth.shape), wrong)
    assert np.mean(abs(known.mean - truth) ** 2) < 1.03


def test_the_covariance_is_that_of_the_channel_under_random_loads():
    one = rx.SiteModel(grid=(4, 4), antennas=3, users=2, direct=True).sample(1)
    # Orthogonal settings average exactly as independent random phases do.
    rows = np.concatenate([rx.effective_channel(SURFACE, one, x) for x in rx.codebook(SURFACE, 17)])
    expected = np.mean(rows.conj().mT @ rows, axis=0)
    np.testing.assert_allclose(antenna_covariance(one)[0], expected, rtol=1e-9)


@pytest.mark.parametrize("share", [0, 1e-14])
def test_without_noise_it_is_the_exact_precoder(share):
    problem, truth, variance = case(4)
    precoder = measured_precoder(problem, truth, share * variance)
    exact = refitted(problem, truth).precoder
    np.testing.assert_allclose(precoder, exact, atol=1e-5 * abs(exact).max())


OBJECTIVES = ["mse", "sum-rate", "max-min", "proportional-fair"]


def mean_rate(problem, truth, precoder):
    return rated(problem, truth, precoder).objective_rate.mean()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_prediction_and_a_measurement_together_beat_either(objective):
    problem, truth, variance = case(60, objective)
    measured = truth + np.sqrt(variance) * normal(0, truth.shape)
    predicted = truth + np.sqrt(variance) * normal(1, truth.shape)
    both = measured_precoder(problem, measured, variance, predicted)
    np.testing.assert_allclose(np.sum(abs(both) ** 2, axis=(1, 2)), LINK.power_mw)
    for either in (measured, predicted):
        as_exact = refitted(problem, either).precoder
        assert mean_rate(problem, truth, both) > 1.05 * mean_rate(problem, truth, as_exact)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_antennas_covariance_helps_with_a_faint_measurement(objective):
    problem, truth, _ = case(60, objective)
    variance = np.mean(abs(truth) ** 2)
    measured = truth + np.sqrt(variance) * normal(0, truth.shape)
    covariance = antenna_covariance(SITE.sample(100, seed=1)).mean(axis=0)
    aware = measured_precoder(problem, measured, variance, covariance=covariance)
    as_exact = refitted(problem, measured).precoder
    assert mean_rate(problem, truth, aware) > mean_rate(problem, truth, as_exact)


def test_an_estimate_lends_its_own_covariance():
    problem, truth, variance = case(3)
    measured = truth + np.sqrt(variance) * normal(0, truth.shape)
    covariance = antenna_covariance(problem.channels)
    expected = measured_precoder(problem, measured, variance, 0.9 * truth, covariance)
    belief = replace(problem, channels=as_estimate(problem.channels, SURFACE))
    found = measured_precoder(belief, measured, variance, 0.9 * truth)
    np.testing.assert_allclose(found, expected, atol=1e-6 * abs(expected).max())


def test_every_backend_gives_the_same_precoder(xp):
    problem, truth, variance = case(3)
    measured = truth + np.sqrt(variance) * normal(0, truth.shape)
    covariance = antenna_covariance(problem.channels)
    expected = measured_precoder(problem, measured, variance, 0.9 * truth, covariance)
    moved = checked_problem(xp(SURFACE), xp(problem.channels), LINK, Options(), None)
    covariance = antenna_covariance(moved.channels)
    found = measured_precoder(moved, xp(measured), variance, xp(0.9 * truth), covariance)
    np.testing.assert_allclose(to_host(found), expected, atol=1e-6 * abs(expected).max())
