from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.api.checks import checked_problem
from ris_xp.api.methods import solve_by
from ris_xp.online.options import Options
from ris_xp.online.trace import SearchLog
from tests.truth import (
    CELL,
    LINK,
    assert_true_to_loads,
    dense_channel,
    host,
    lossy_surface,
    random_band,
    random_channels,
    random_surface,
    user_rates,
)

SURFACE = rx.ConventionalSurface(12)
WEIGHTS = np.array([3.0, 1.0, 0.5])
UNCOUPLED = ["conventional", "transmissive", "gathering", "narrow"]


def wmmse(surface, channels, link=LINK, weights=None, **settings):
    return rx.beamform(surface, channels, link, "sum-rate", weights, method="wmmse", **settings)


def study(scheme="conventional", objective="sum-rate", **channels):
    site = {"model": "site", "grid": [4, 4], "antennas": 4, "users": 3, "test_samples": 4}
    return {
        "schemes": ["conventional", {"scheme": scheme, "solver": "wmmse", "label": "WMMSE"}],
        "channels": site | channels,
        "link": {"power_dbm": 30, "noise_dbm": -100},
        "beamform": {"objective": objective},
    }


@pytest.mark.parametrize(("kind", "groups"), [("conventional", None), ("narrow", [0, 0, 1, 2, 2])])
def test_every_backend_gives_the_same_true_rates(xp, kind, groups):
    surface = lossy_surface(kind)
    channels = random_channels(direct=0.5)
    found = wmmse(xp(surface), xp(channels), LINK, xp(WEIGHTS), groups=groups, max_iterations=3)
    assert_true_to_loads(found, surface, channels)
    expected = wmmse(surface, channels, LINK, WEIGHTS, groups=groups, max_iterations=3)
    np.testing.assert_allclose(host(found.weighted_rate), expected.weighted_rate, rtol=1e-4)


@pytest.mark.parametrize("power_dbm", [-10, 15, 40])
def test_no_round_lowers_the_weighted_rate_of_any_sample(power_dbm):
    problem = SURFACE, random_channels(8, direct=0.5), rx.Link(power_dbm, 0), WEIGHTS
    rates = np.array(
        [wmmse(*problem, start=np.ones(12), max_iterations=n).weighted_rate for n in range(1, 31)]
    )
    assert np.all(np.diff(rates, axis=0) > -1e-9)
    assert np.all(rates[-1] > rates[0] + 1e-3)


def test_one_user_and_one_antenna_reach_the_known_optimum():
    channels = random_channels(5, antennas=1, users=1, direct=1)
    paths = abs(channels.ris_user * channels.bs_ris).sum(axis=(1, 2))
    amplitude = paths + abs(channels.direct[:, 0, 0])
    found = wmmse(SURFACE, channels, start=np.ones(12), tolerance=1e-9)
    np.testing.assert_allclose(found.sum_rate, np.log2(1 + LINK.power_mw * amplitude**2), 1e-6)
    assert found.converged.all()


def test_users_who_do_not_interfere_get_weighted_water_filling():
    gains = np.array([1.0, 4.0, 0.01])
    direct = np.diag(np.sqrt(gains))[None]
    channels = rx.Channels(np.zeros((1, 12, 3)), np.zeros((1, 12, 3)), direct)
    level = (LINK.power_mw + np.sum(1 / gains[:2])) / WEIGHTS[:2].sum()
    powers = np.maximum(WEIGHTS * level - 1 / gains, 0)
    found = wmmse(SURFACE, channels, LINK, WEIGHTS, tolerance=1e-12)
    np.testing.assert_allclose(np.sum(abs(found.precoder[0]) ** 2, axis=0), powers, atol=1e-4)


def test_its_precoder_is_its_own_and_ends_at_a_fixed_point_of_the_textbook_update():
    channels = random_channels(1, direct=0.5)
    early = wmmse(SURFACE, channels, LINK, WEIGHTS, start=np.ones(12), max_iterations=1)
    refitted = rx.evaluate(SURFACE, channels, LINK, early.loads, None, "sum-rate", WEIGHTS)
    assert early.weighted_rate < refitted.weighted_rate - 1e-4

    found = wmmse(SURFACE, channels, LINK, WEIGHTS, tolerance=1e-12)
    channel = dense_channel(SURFACE, channels, found.loads)[0]
    precoder = found.precoder[0]
    received = channel @ precoder
    gains = received.diagonal().conj() / (np.sum(abs(received) ** 2, axis=1) + 1)
    weights = WEIGHTS * 2 ** user_rates(channel, precoder)
    costs = weights * abs(gains) ** 2
    gram = channel.conj().T * costs @ channel + costs.sum() / LINK.power_mw * np.eye(4)
    updated = np.linalg.solve(gram, channel.conj().T * (weights * gains.conj()))
    np.testing.assert_allclose(updated, precoder, atol=1e-4)


@pytest.mark.parametrize("model", [rx.SiteModel(), rx.ParametricModel(), rx.RicianModel()])
def test_at_low_snr_it_ends_within_a_percent_of_eight_starts(model):
    problem = rx.ConventionalSurface(model.elements), model.sample(20, 7), rx.Link(15, -100)
    best = rx.beamform(*problem, "sum-rate", starts=8)
    found = wmmse(*problem)
    assert found.sum_rate.mean() > 0.99 * best.sum_rate.mean()
    assert found.converged.all()


def test_further_starts_never_lose_and_follow_the_seed():
    problem = SURFACE, random_channels(12, users=5)
    one = wmmse(*problem).sum_rate
    four = wmmse(*problem, starts=4).sum_rate
    assert np.all(four > one - 1e-9)
    assert four.mean() > one.mean()
    np.testing.assert_array_equal(wmmse(*problem).sum_rate, one)
    assert not np.array_equal(wmmse(*problem, seed=1).sum_rate, one)


def test_a_user_of_weight_zero_gets_no_power_and_no_channel_gives_no_rate():
    assert np.all(wmmse(SURFACE, random_channels(), LINK, [1, 0, 1]).precoder[..., 1] == 0)
    assert wmmse(SURFACE, rx.Channels(np.zeros((1, 12, 2)), np.zeros((1, 12, 2)))).sum_rate == 0


@pytest.mark.slow
@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(UNCOUPLED),
    loss_db=st.sampled_from([0, 2]),
    is_grouped=st.booleans(),
    is_band=st.booleans(),
    shared=st.booleans(),
)
def test_what_it_serves_combines(kind, loss_db, is_grouped, is_band, shared):
    surface = lossy_surface(kind)
    channels = random_band() if is_band else random_channels(direct=0.3)
    groups = np.arange(surface.ports) // 2 if is_grouped else None
    hardware = {"cell": rx.Cell.uniform(loss_db), "groups": groups, "shared": shared}
    found = wmmse(surface, channels, LINK, WEIGHTS, starts=2, tolerance=1e-8, **hardware)
    assert_true_to_loads(found, surface, channels)
    np.testing.assert_allclose(abs(found.loads), 10 ** (-loss_db / 20))

    def rate_after(turn):
        channel = dense_channel(surface, channels, found.loads * np.exp(1j * turn))
        return np.mean(user_rates(channel, found.precoder) @ WEIGHTS)

    turn = np.random.default_rng(0).standard_normal(surface.ports)
    turn = turn[groups] if is_grouped else turn
    assert rate_after(0.01 * turn) < rate_after(0)  # It ends at a local optimum.
    assert rate_after(-0.01 * turn) < rate_after(0)
    if is_grouped:
        np.testing.assert_array_equal(found.loads[:, 0], found.loads[:, 1])
    if shared:
        np.testing.assert_array_equal(found.loads[0], found.loads[-1])


def test_it_reports_each_round_to_a_trace():
    problem = checked_problem(
        SURFACE, random_channels(6), LINK, Options(objective="sum-rate"), None
    )
    log = SearchLog()
    found = solve_by("wmmse", replace(problem, log=log), start=np.ones((6, 1, 12), complex))
    (recording,) = log.recordings()
    np.testing.assert_array_equal(recording.iterations, found.iterations)
    last = np.array([snapshots[-1].settings for snapshots in recording.snapshots])
    np.testing.assert_allclose(np.exp(1j * last), found.loads)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": "mse"}, "objective is 'mse'; expected the objective 'sum-rate'"),
        ({"objective": "max-min"}, "expected the objective 'sum-rate'"),
        ({"bits": 2}, "'lbfgs' with bits"),
        ({"cell": CELL}, "'lbfgs' with .*a cell that has states"),
        ({"surface": random_surface("reflective")[0]}, "coupling; expected the method 'lbfgs'.$"),
        (
            {"channels": rx.Channels(np.ones((1, 12, 2)), np.ones((1, 12, 2)), user_antennas=2)},
            "several antennas",
        ),
    ],
)
def test_it_refuses_what_it_does_not_serve(changes, message):
    served = {"surface": SURFACE, "channels": random_channels(), "objective": "sum-rate"}
    with pytest.raises(rx.InputError, match=message):
        rx.beamform(**served | changes, link=LINK, method="wmmse")


def test_a_study_runs_it(tmp_path):
    means = rx.run_study(study(), tmp_path).groupby("scheme")["sum_rate"].mean()
    assert means["WMMSE"] == pytest.approx(means["conventional"], rel=0.02)
    assert means["WMMSE"] != means["conventional"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": "mse"}, "expected the objective 'sum-rate'"),
        ({"scheme": "fixed-coupling"}, "mutual coupling"),
        ({"user_antennas": 2}, "several antennas"),
    ],
)
def test_a_study_refuses_before_any_work(tmp_path, changes, message):
    with pytest.raises(rx.InputError, match=message):
        rx.run_study(study(**changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_runs_it(cli):
    channels = rx.SiteModel(grid=(3, 4)).sample(2)
    rx.save_channels(channels, "channels.npz")
    command = "beamform", "--channels=channels.npz", "--power-dbm=30", "--noise-dbm=-100"
    status, _, errors = cli(*command, "--method=wmmse", "--out=found.npz")
    assert status != 0
    assert "sum-rate" in errors
    assert cli(*command, "--method=wmmse", "--objective=sum-rate", "--out=found.npz")[0] == 0
    expected = wmmse(SURFACE, channels, rx.Link(30, -100))
    np.testing.assert_allclose(rx.load_solution("found.npz").sum_rate, expected.sum_rate)
