"""Users with several antennas, and objectives that are fair to all."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.online.options import Options
from tests.truth import (
    CELL,
    EVERY_KIND,
    LINK,
    dense_channel,
    host,
    lossy_surface,
    normal,
    random_band,
    random_channels,
    slope_along,
)

FAIR = ["max-min", "proportional-fair"]
PLAIN = rx.ConventionalSurface(12)


def with_antennas(channels, antennas):
    return rx.Channels(
        channels.bs_ris, channels.ris_user, channels.direct, channels.frequencies_hz, antennas
    )


def log_det_rates(channel, precoder, antennas):
    """(Q, K) by the definition, one user at a time."""
    rates = []
    for first in range(0, channel.shape[-2], antennas):
        heard = channel[..., first : first + antennas, :] @ precoder
        own = heard[..., first : first + antennas]
        noise = np.eye(antennas) + heard @ heard.conj().mT - own @ own.conj().mT
        gain = np.eye(antennas) + np.linalg.solve(noise, own @ own.conj().mT)
        rates.append(np.linalg.slogdet(gain)[1] / np.log(2))
    rates = np.stack(rates, axis=-1)
    return rates.mean(axis=1) if rates.ndim == 3 else rates


def assert_true(solution, surface, channels):
    channel, precoder = dense_channel(surface, channels, solution.loads), host(solution.precoder)
    rates = log_det_rates(channel, precoder, channels.user_antennas)
    np.testing.assert_allclose(host(solution.user_rates), rates, atol=1e-7)
    np.testing.assert_allclose(np.sum(abs(precoder) ** 2, axis=(-2, -1)), LINK.power_mw)


@settings(max_examples=30)
@given(
    kind=st.sampled_from(EVERY_KIND),
    objective=st.sampled_from(["mse", "sum-rate", *FAIR]),
    sizes=st.sampled_from([(3, 1), (1, 3), (2, 2), (3, 2)]),
    cell=st.sampled_from([None, CELL]),
    band=st.booleans(),
    grouped=st.booleans(),
    weighted=st.booleans(),
)
def test_every_combination_is_scored_truly(kind, objective, sizes, cell, band, grouped, weighted):
    (users, antennas), surface = sizes, lossy_surface(kind)
    some = (
        random_band(2, users=users * antennas)
        if band
        else random_channels(2, users=users * antennas)
    )
    channels = with_antennas(some, antennas)
    weights = 1.0 + np.arange(users) if weighted and objective != "mse" else None
    options = {"cell": cell, "groups": np.arange(surface.ports) // 2 if grouped else None}
    solution = rx.beamform(
        surface, channels, LINK, objective, weights, max_iterations=40, **options
    )
    assert_true(solution, surface, channels)
    assert solution.user_rates.shape == (2, users) and solution.user_antennas == antennas
    assert not surface._passive or (solution.sum_rate <= rx.passive_limit(channels, LINK)).all()
    if objective == "max-min":
        shares = solution.user_rates / (1 if weights is None else weights)
        np.testing.assert_allclose(shares.max(axis=1), solution.objective_rate, rtol=1e-3)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("objective", ["sum-rate", *FAIR])
def test_the_slope_matches_finite_differences_and_the_moves_their_values(xp, objective, antennas):
    from ris_xp.online.objectives.base import Changes

    rng = np.random.default_rng(0)
    goal = Options(objective=objective, weights=[1, 2]).build_objective(2, xp.place, antennas)
    channel, turn = normal(rng, 2, 3, 2 * antennas, 3)
    own = host(goal.start(xp(np.zeros((3, 2 * antennas))), plain=True))
    own, step = own + 0.3 * rng.normal(size=own.shape), rng.normal(size=own.shape)
    slope = goal.slope(xp(channel), xp(own))
    found = 2 * np.sum(host(slope.channel).conj() * turn, (1, 2)).real + np.sum(
        host(slope.auxiliary) * step, 1
    )
    truth = slope_along(
        lambda t: host(goal.value(xp(channel + t * turn), xp(own + t * step))), 0, 1
    )
    np.testing.assert_allclose(found, truth, rtol=1e-6)
    left, right = normal(rng, 3, 2 * antennas, 1), normal(rng, 3, 3, 1)
    after = goal.values_after(
        xp(channel), xp(own), Changes(xp(left), xp(right), xp(np.ones((3, 1, 1), complex)))
    )
    np.testing.assert_allclose(
        host(after)[:, 0, 0], host(goal.value(xp(channel + left @ right.mT), xp(own)))
    )


@pytest.mark.parametrize("power_dbm", [-15, 5, 40])
@pytest.mark.parametrize(("antennas", "rank"), [(2, None), (4, None), (4, 1), (6, 2)])
def test_one_user_reaches_the_water_filled_capacity(antennas, rank, power_dbm):
    channels, link = (
        with_antennas(random_channels(6, users=antennas, rank=rank), antennas),
        rx.Link(power_dbm, 0),
    )
    solution = rx.beamform(PLAIN, channels, link, "sum-rate")
    gains = np.linalg.svd(dense_channel(PLAIN, channels, solution.loads))[1] ** 2 + 1e-30
    levels = np.min(
        (link.power_mw + np.cumsum(1 / gains, 1)) / np.arange(1, gains.shape[1] + 1), axis=1
    )
    capacity = np.log2(np.maximum(levels[:, None] * gains, 1)).sum(axis=1)
    np.testing.assert_allclose(solution.sum_rate, capacity, atol=0.01)


@pytest.mark.parametrize("objective", FAIR)
def test_scipy_finds_no_fairer_precoder(objective):
    channels, weights = random_channels(1, antennas=2), np.array([1, 2, 0.5])
    solution = rx.beamform(PLAIN, channels, LINK, objective, weights)
    channel = dense_channel(PLAIN, channels, solution.loads)

    def loss(x):
        rates = log_det_rates(channel, x.view(complex).reshape(2, 3) * np.sqrt(10 / (x @ x)), 1)[0]
        return -(
            min(rates / weights)
            if objective == "max-min"
            else np.exp(np.log(rates) @ weights / 3.5)
        )

    first = solution.precoder.ravel().view(float)
    assert -loss(first) == pytest.approx(solution.objective_rate[0])
    best = scipy.optimize.minimize(loss, first, method="Nelder-Mead")
    assert -best.fun < 1.0005 * solution.objective_rate[0]


@pytest.mark.parametrize(
    ("users", "antennas", "power_dbm", "objective", "least"),
    [
        (6, 2, 30, "sum-rate", 16.3),
        (6, 2, 50, "sum-rate", 43.5),
        (4, 1, 30, "max-min", 2.64),
        (4, 1, 30, FAIR[1], 2.97),
    ],
)
def test_the_site_model(users, antennas, power_dbm, objective, least):
    channels = with_antennas(rx.SiteModel(users=users).sample(20, seed=5), antennas)
    solution = rx.beamform(rx.ConventionalSurface(64), channels, rx.Link(power_dbm), objective)
    assert solution.objective_rate.mean() > least


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("objective", FAIR)
def test_a_user_with_no_path_or_no_weight_is_left_out(objective, antennas):
    every = random_channels(users=3 * antennas)
    two = rx.Channels(every.bs_ris, every.ris_user[..., antennas:], user_antennas=antennas)
    mask = np.repeat([0, 1, 1], antennas)
    silent = rx.Channels(every.bs_ris, every.ris_user * mask, user_antennas=antennas)
    alone = rx.beamform(PLAIN, two, LINK, objective, starts=4).objective_rate
    for channels, weights in ((silent, None), (with_antennas(every, antennas), [0, 1, 1])):
        solution = rx.beamform(PLAIN, channels, LINK, objective, weights, starts=4)
        np.testing.assert_allclose(solution.objective_rate, alone, rtol=0.03)
        assert solution.user_rates[:, 0].max() < 1e-3
    nothing = rx.evaluate(PLAIN, silent, LINK, np.zeros(12), objective=objective)
    assert not nothing.objective_rate.any()


@pytest.mark.parametrize("objective", ["sum-rate", "max-min"])
def test_every_job_on_every_backend(xp, objective):
    channels, goal = with_antennas(random_channels(5, users=4), 2), {"objective": objective}
    surface = rx.design(xp(channels), LINK, "transmissive", steps=1, batch_size=2, **goal).surface
    solution = rx.beamform(surface, xp(channels[:2]), LINK, bits=1, max_iterations=8, **goal)
    assert_true(solution, surface, channels[:2])
    again = rx.evaluate(surface, xp(channels[:2]), LINK, solution.loads, **goal)
    np.testing.assert_allclose(host(again.objective_rate), host(solution.objective_rate), rtol=0.02)


@pytest.mark.parametrize("objective", ["sum-rate", *FAIR])
def test_a_tunable_network_gains_in_the_objective(objective):
    channels = with_antennas(random_channels(users=4), 2)
    found, plain = (
        rx.beyond_diagonal(channels, LINK, 4, objective),
        rx.beamform(PLAIN, channels, LINK, objective),
    )
    channel = channels.ris_user.conj().mT @ found.scattering() @ channels.bs_ris
    np.testing.assert_allclose(found.user_rates, log_det_rates(channel, found.precoder, 2))
    assert (found.objective_rate > 1.02 * plain.objective_rate).all()


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_stored_solution_keeps_its_antennas_and_its_objective(tmp_path, suffix):
    solution = rx.beamform(PLAIN, with_antennas(random_channels(users=4), 2), LINK, "max-min")
    rx.save_solution(solution, tmp_path / f"a.{suffix}")
    loaded = rx.load_solution(tmp_path / f"a.{suffix}")
    assert (loaded.user_antennas, loaded.objective, loaded.precoder.shape) == (
        2,
        "max-min",
        (3, 4, 4),
    )
    np.testing.assert_equal(loaded.objective_rate, solution.objective_rate)


def test_a_study_compares_in_what_it_optimised(tmp_path, monkeypatch):
    monkeypatch.setattr("ris_xp.studies.outputs._draw", lambda *_: [])
    some = random_channels(6, users=6)
    test = rx.Channels(some.bs_ris, some.ris_user * [0, 0, 1, 1, 1, 1], user_antennas=2)
    schemes = [{"scheme": "conventional", "objective": "sum-rate", "label": "greedy"}]
    study = {"schemes": schemes, "test": test, "link": vars(LINK), "errors": {"estimation_db": -30}}
    table = rx.run_study(study | {"beamform": {"objective": "max-min"}}, tmp_path)
    rates = pd.read_csv(tmp_path / "user_rates.csv")["rate"].to_numpy().reshape(12, 3)
    np.testing.assert_allclose(table["least_rate"], rates[:, 1:].min(axis=1))
    row, (fair, greedy) = (
        pd.read_csv(tmp_path / "summary.csv").iloc[1],
        table["least_rate"].to_numpy().reshape(2, 6).mean(1),
    )
    assert (
        row["gain_percent"] == pytest.approx(100 * (greedy / fair - 1))
        and row["power_saved_db"] < 0
    )
    assert "Mean least rate" in (tmp_path / "summary.txt").read_text("utf-8")


def test_bad_input_is_named():
    channels = with_antennas(random_channels(users=4), 2)
    with pytest.raises(rx.InputError, match="4 columns, which user_antennas = 3 does not"):
        with_antennas(channels, 3)
    with pytest.raises(rx.InputError, match=r"expected \(2,\), one a user"):
        rx.beamform(PLAIN, channels, LINK, "max-min", [1, 1, 1, 1])
    with pytest.raises(rx.InputError, match="minimises the MSE"):
        rx.beamform(PLAIN, channels, LINK, "max-min", method="vamp")
    with pytest.raises(rx.InputError, match="minimises the MSE"):
        rx.design(channels, LINK, "transmissive", method="published", objective="proportional-fair")
