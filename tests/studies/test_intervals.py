"""Intervals and the design's guard count what is really independent."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import ris_xp as rx
from ris_xp.channels.independence import is_regrouped, spread_of_means, user_numbers
from ris_xp.offline.held_out import Entrant, looks_at, proves_better
from ris_xp.studies.summary import paired_gain
from tests.truth import normal, random_channels


def regrouped(rng, pool, each, count):
    return np.argsort(rng.random((count, pool)), axis=1)[:, :each]


@pytest.mark.parametrize(("pool", "each"), [(10, 1), (12, 4), (50, 4), (3000, 4)])
def test_the_interval_holds_the_sites_gain_as_often_as_it_says(pool, each):
    """A user's rate is uniform in (1, 3), and gains a share that is uniform in (0, 1)."""
    rng, held, naive = np.random.default_rng(0), [], []
    for _ in range(300):
        users, own, share = regrouped(rng, pool, each, 100), *rng.random((2, pool))
        baseline = (1 + 2 * own)[users].sum(axis=1)
        rates = ((1 + 2 * own) * (1 + share))[users].sum(axis=1) + 0.2 * rng.normal(size=100)
        for hits, known in ((held, users), (naive, None)):
            gain = paired_gain(rates, baseline, known)
            hits.append(gain.low < 50 < gain.high)
    assert 0.91 < np.mean(held) < 0.995
    assert np.mean(naive) < 0.7 or pool > 1000


def test_a_useless_design_seldom_passes_the_guard_on_few_users():
    rng, passed = np.random.default_rng(0), []
    for _ in range(1500):
        users = regrouped(rng, 10, 3, 64)
        luck = Entrant(None, list(rng.normal(size=10)[users].sum(axis=1)), users)
        passed.append(proves_better(luck, Entrant(None, [0.0] * 64, users), looks_at(64), 0.025))
    assert np.mean(passed) < 0.04


def test_users_are_recognised_by_their_links():
    rng = np.random.default_rng(0)
    pool = rx.UserPool(normal(rng, 4, 2), normal(rng, 4, 7), users=3)
    assert len(np.unique(user_numbers(pool.sample(50)))) == 7
    fresh = random_channels(6)
    silent = rx.Channels(fresh.bs_ris, fresh.ris_user * [0, 1, 1])
    standing = rx.Channels(fresh.bs_ris, fresh.ris_user[[0] * 6])
    assert not any(is_regrouped(user_numbers(x)) for x in (fresh, silent, standing))
    repeated = user_numbers(fresh[[0] * 6])
    assert np.isinf(spread_of_means(rng.random((6, 1)), repeated).covariance).all()


def test_more_samples_of_the_same_users_do_not_shrink_a_studys_interval(tmp_path, no_plots):
    rng = np.random.default_rng(0)
    pool = rx.UserPool(normal(rng, 4, 1), normal(rng, 4, 40), normal(rng, 1, 40), users=1)
    study = {"schemes": ["conventional"], "baseline": "no-surface", "pool": pool}
    study |= {"link": {"power_dbm": 10, "noise_dbm": 0}}
    rx.run_study(study | {"sweep": {"channels.test_samples": [200, 3200]}}, tmp_path)
    rows = pd.read_csv(tmp_path / "summary.csv").query("scheme == 'conventional'")
    few, many = rows["gain_high_percent"] - rows["gain_low_percent"]
    assert many == pytest.approx(few, rel=0.25)
    assert "200 to 3200 unseen channels of 10 users" in (tmp_path / "summary.txt").read_text(
        "utf-8"
    )


def test_files_that_share_users_are_warned_of(tmp_path, no_plots):
    rng = np.random.default_rng(0)
    pool = rx.UserPool(normal(rng, 4, 2), normal(rng, 4, 30), users=3)
    study = {"schemes": [], "train": pool.sample(9, 1), "test": pool.sample(9, 2)}
    with pytest.warns(rx.InputWarning, match=r"users in \[test\] are also in \[train\]"):
        rx.run_study(study | {"link": {"power_dbm": 10, "noise_dbm": 0}}, tmp_path)


@pytest.mark.parametrize("count", [12, 40, 200])
@pytest.mark.parametrize("ratio", [0.06, 1.05, 3.0])
def test_the_interval_holds_a_models_gain_as_often_as_it_says(count, ratio):
    """Each sample's rate is the baseline's times a factor of its own, whose mean is `ratio`."""
    rng, held = np.random.default_rng(0), []
    for _ in range(600):
        baseline = rng.gamma(8, size=count)
        gain = paired_gain(baseline * ratio * rng.uniform(0.7, 1.3, count), baseline)
        held.append(gain.low < 100 * (ratio - 1) < gain.high)
    assert 0.92 < np.mean(held) < 0.975


def test_no_rate_falls_by_more_than_all_of_it():
    assert paired_gain(np.array([0, 0, 0, 1.0]), np.array([5, 6, 5, 6.0])).low == -100
    assert paired_gain(np.array([1, 9.0]), np.array([1, 9.0])) == pytest.approx((0, -0.01, 0.01))


def test_a_clear_gain_over_a_baseline_that_may_be_zero_has_a_lower_bound():
    rates = np.array([5.0, 6.0, 5.0, 6.0, 5.0, 6.0])
    baseline = np.array([0.001, 0.001, 0.001, 0.001, 0.5, 0.002])
    gain = paired_gain(rates, baseline)
    assert gain.verdict == "gain"
    assert gain.low < gain.mean < gain.high == np.inf
    at_bound = scipy.stats.ttest_1samp(rates - (1 + gain.low / 100) * baseline, 0)
    assert at_bound.pvalue == pytest.approx(0.05)
