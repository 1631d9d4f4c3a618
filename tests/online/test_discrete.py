import itertools

import numpy as np
import pytest

import ris_xp as rx
from tests.truth import (
    LINK,
    assert_true_to_dense,
    effective,
    host,
    random_channels,
    random_surface,
    total_mse,
)


def errors(phi, channels, settings):
    """The MSE of one sample at each of many settings."""
    return total_mse(effective(phi, channels, settings))


@pytest.mark.parametrize("bits", [1, 3])
@pytest.mark.parametrize("kind", ["transmissive", "reflective", "coupled-bare"])
def test_no_single_element_can_improve_the_result(xp, kind, bits):
    (surface, phi), channels = random_surface(kind, (3, 3)), random_channels(2, 9, direct=0.3)
    solution = rx.beamform(xp(surface), xp(channels), LINK, bits=bits, max_iterations=12)
    assert_true_to_dense(solution, phi, channels)
    levels = host(solution.phases) * 2**bits / (2 * np.pi)
    np.testing.assert_allclose(levels, np.round(levels), atol=1e-12)
    assert levels.min() >= 0 and levels.max() < 2**bits - 0.5
    moves = np.vstack([np.eye(9) * 2 * np.pi * step / 2**bits for step in range(1, 2**bits)])
    for q, phases in enumerate(host(solution.phases)):
        assert errors(phi, channels[q : q + 1], phases + moves).min() > host(solution.mse)[q] - 1e-9


def test_blocks_of_a_larger_coupled_surface_join_up():
    (surface, phi), channels = random_surface("coupled", (7, 10)), random_channels(1, 70)
    solution = rx.beamform(surface, channels, LINK, bits=1)
    assert errors(phi, channels, solution.phases + np.pi * np.eye(70)).min() > solution.mse[0]


@pytest.mark.parametrize(("grid", "bits"), [((3, 3), 1), ((1, 5), 2)])
@pytest.mark.parametrize("kind", ["conventional", "coupled"])
def test_several_starts_reach_the_exhaustive_optimum(kind, grid, bits):
    surface, phi = random_surface(kind, grid)
    channels = random_channels(12, surface.elements, users=2)
    every = (
        2
        * np.pi
        / 2**bits
        * np.array(list(itertools.product(range(2**bits), repeat=surface.elements)))
    )
    best = np.array([errors(phi, channels[q : q + 1], every).min() for q in range(12)])
    found = rx.beamform(surface, channels, LINK, bits=bits, starts=16).mse
    assert np.all(found >= best * (1 - 1e-9))
    assert np.sum(found < best * (1 + 1e-9)) >= 10 and np.mean(found / best) < 1.01


def test_one_and_two_bits_keep_most_of_the_rate():
    problem = rx.ConventionalSurface(64), rx.ParametricModel().sample(40), rx.Link(50, -100)
    free, one, two = (rx.beamform(*problem, bits=bits).sum_rate.mean() for bits in (None, 1, 2))
    assert one > 0.78 * free and two > 0.93 * free


def test_the_sum_rate_objective_works_on_the_grid(xp):
    (surface, phi), channels = random_surface("reflective", (2, 3)), random_channels(elements=6)
    by_error, by_rate = (
        rx.beamform(surface, xp(channels), LINK, objective, bits=2, max_iterations=12)
        for objective in ("mse", "sum-rate")
    )
    assert_true_to_dense(by_rate, phi, channels)
    np.testing.assert_allclose(np.sin(2 * host(by_rate.phases)), 0, atol=1e-12)
    assert np.all(host(by_rate.sum_rate) >= host(by_error.sum_rate))
