"""The fair objectives and users with several antennas, where they meet the other features."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.online.options import Options
from tests.online.test_users import FAIR, PLAIN, assert_true, with_antennas
from tests.truth import (
    CELL,
    LINK,
    host,
    lossy_surface,
    normal,
    random_band,
    random_channels,
    slope_along,
)


def worth(objective, rates, weights):
    """By the definition, for rates (..., K)."""
    if objective == "max-min":
        return np.min(rates / weights, axis=-1)
    if objective == "proportional-fair":
        return np.prod(rates ** (weights / weights.sum()), axis=-1)
    return rates @ weights


def direct_only(direct, band):
    """One sample's tones, or else samples, that the surface does not touch."""
    count, antennas, users = direct.shape
    links = np.zeros((count, 12, antennas)), np.zeros((count, 12, users)), direct
    if not band:
        return rx.Channels(*links)
    return rx.Channels(*(x[None] for x in links), frequencies_hz=3e9 + 1e6 * np.arange(count))


@pytest.mark.parametrize("band", [True, False])
@pytest.mark.parametrize("objective", FAIR)
def test_one_channel_makes_up_for_a_user_who_has_no_path_in_another(objective, band):
    """The users do not interfere, so the only choice is how the second channel splits its power."""
    channels = direct_only(np.array([np.diag([0.5, 0]), np.eye(2)]), band)
    weights = np.array([1, 0.8])
    first = np.linspace(0, 10, 100_001)
    means = np.log2(np.stack([3.5 * (1 + first), 11 - first], axis=1)) / 2
    solution = rx.beamform(PLAIN, channels, LINK, objective, weights, shared=not band)
    best = worth(objective, means, weights).max()
    np.testing.assert_allclose(solution.objective_rate, best, rtol=1e-3)
    if band:
        fitted = rx.evaluate(PLAIN, channels, LINK, np.ones(12), None, objective, weights)
        np.testing.assert_allclose(fitted.objective_rate, best, rtol=1e-3)


@pytest.mark.parametrize("objective", FAIR)
def test_one_antenna_serves_two_users_on_a_tone_each(objective):
    channels = direct_only(np.array([[[10, 9]], [[9, 10]]]), band=True)
    solution = rx.beamform(PLAIN, channels, LINK, objective)
    np.testing.assert_allclose(solution.user_rates, np.log2(1001) / 2, rtol=1e-2)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("objective", FAIR)
def test_the_slope_of_the_mean_rates_matches_finite_differences(objective, antennas, xp):
    rng = np.random.default_rng(0)
    goal = Options(objective=objective, weights=[1, 2]).build_objective(2, xp.place, antennas, 3)
    channel, turn = normal(rng, 2, 3, 2 * antennas, 3)
    own = host(goal.start(xp(np.zeros((3, 2 * antennas))), plain=True))
    step = rng.normal(size=own.shape)
    slope = goal.slope(xp(channel), xp(own))
    found = 2 * np.vdot(host(slope.channel), turn).real + np.vdot(host(slope.auxiliary), step)

    def along(t):
        return host(goal.value(xp(channel + t * turn), xp(own + t * step)))

    np.testing.assert_allclose(slope_along(along, 0, 1), found / 3, rtol=1e-6)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("objective", FAIR)
def test_no_setting_gains_by_cutting_a_user_off(objective, antennas):
    some = random_channels(6, antennas=6, users=3 * antennas, direct=1)
    blocked = np.repeat([0, 1, 1], antennas)
    ris_user = some.ris_user * np.where(blocked, 1, 0.03)
    channels = rx.Channels(some.bs_ris, ris_user, some.direct * blocked, user_antennas=antennas)
    job = PLAIN, channels, LINK
    solution = rx.beamform(*job, objective, cell=rx.Cell([0, 1]), groups=np.arange(12) % 3)
    assert solution.user_rates.min() > 0
    truth = worth(objective, solution.user_rates, np.ones(3))
    np.testing.assert_allclose(solution.objective_rate, truth)
    off = rx.evaluate(*job, np.zeros(12), objective=objective)
    assert not off.objective_rate.any()
    assert off.user_rates[:, 1:].min() > 1


@pytest.mark.parametrize("objective", FAIR)
def test_the_fit_finds_the_streams_where_antennas_outnumber_dimensions(objective):
    channels = with_antennas(random_channels(24, antennas=3, users=6), 3)
    job = PLAIN, channels, rx.Link(70, 0)
    solution = rx.beamform(*job, objective)
    fitted = rx.evaluate(*job, solution.loads, objective=objective)
    assert np.min(fitted.objective_rate / solution.objective_rate) > 0.95


def test_proportional_fairness_shares_the_streams_out_well_with_coarse_cells():
    channels = rx.RicianModel(antennas=4, users=3, user_antennas=2).sample(6, seed=3)
    job = rx.ConventionalSurface(64), channels, rx.Link()
    default = rx.beamform(*job, "proportional-fair", bits=2).objective_rate.mean()
    several = rx.beamform(*job, "proportional-fair", bits=2, starts=3).objective_rate.mean()
    rival = rx.beamform(*job, "max-min", bits=2).objective_rate.mean()
    assert rival < default
    assert several < 1.03 * default


def test_a_tunable_network_over_a_band_makes_the_mean_rates_equal():
    channels = random_band(2, antennas=2)
    found = rx.beyond_diagonal(channels, LINK, 4, "max-min")
    np.testing.assert_allclose(found.user_rates.max(axis=1), found.objective_rate, rtol=1e-3)
    assert (
        found.objective_rate > rx.beamform(PLAIN, channels, LINK, "max-min").objective_rate
    ).all()


FEATURES = ["cell", "groups", "band", "shared", "weights", "direct", "coupling"]


@pytest.mark.parametrize("feature", FEATURES)
@settings(max_examples=5, derandomize=True)
@given(
    other=st.sampled_from(FEATURES),
    sizes=st.sampled_from([(3, 1, 2), (3, 1, 4), (2, 2, 3), (3, 2, 4)]),
    power_dbm=st.sampled_from([5, 25]),
    seed=st.integers(0, 99),
)
def test_each_objective_wins_in_its_own_rate_and_evaluate_agrees(
    feature, other, sizes, power_dbm, seed
):
    features = {feature, other}
    users, each, antennas = sizes
    shape = {"users": users * each, "antennas": antennas}
    if "band" in features:
        some = random_band(4, **shape)
    else:
        some = random_channels(4, direct=0.5 * ("direct" in features), seed=seed, **shape)
    surface = lossy_surface("reflective") if "coupling" in features else PLAIN
    job = surface, with_antennas(some, each), rx.Link(power_dbm, 0)
    weights = 1.0 + np.arange(users) * ("weights" in features)
    shared = "shared" in features
    options = {
        "cell": CELL if "cell" in features else None,
        "groups": np.arange(12) // 2 if "groups" in features else None,
        "shared": shared,
        "seed": seed,
    }
    solutions = {x: rx.beamform(*job, x, weights, **options) for x in ("sum-rate", *FAIR)}
    rivals = [*solutions.values(), rx.beamform(*job, **options)]

    def received(solution):
        return solution.user_rates.mean(axis=0, keepdims=True) if shared else solution.user_rates

    for objective, solution in solutions.items():
        own = solution.objective_rate.mean()
        assert own == pytest.approx(worth(objective, received(solution), weights).mean())
        # One shared setting of states is a single local optimum, with no mean to even out its luck.
        margin = 1.05 if features == {"shared", "cell"} else 1.02
        assert max(worth(objective, received(x), weights).mean() for x in rivals) < margin * own
        if not shared or objective == "sum-rate":  # evaluate takes each sample by itself.
            fitted = rx.evaluate(*job, solution.loads, None, objective, weights)
            assert fitted.objective_rate.mean() == pytest.approx(own, rel=0.02)
    shares = received(solutions["max-min"]) / weights
    np.testing.assert_allclose(shares.max(axis=1), shares.min(axis=1), rtol=5e-3)


def test_the_moves_over_a_band_run_on_every_backend(xp):
    channels = random_band(1, tones=(3.4e9, 3.5e9), users=2)
    options = {"bits": 1, "groups": np.arange(12) // 4, "max_iterations": 2, "tolerance": 0.1}
    assert_true(rx.beamform(PLAIN, xp(channels), LINK, "max-min", **options), PLAIN, channels)


def test_evaluate_repeats_the_worth_of_a_shared_setting():
    job = rx.ConventionalSurface(16), rx.SiteModel(grid=(4, 4), antennas=3).sample(5), rx.Link()
    found = rx.beamform(*job, "max-min", shared=True)
    again = rx.evaluate(*job, found.loads, found.precoder, "max-min", shared=True)
    np.testing.assert_allclose(again.objective_rate, found.user_rates.mean(axis=0).min())
