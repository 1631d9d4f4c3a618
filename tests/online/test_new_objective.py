"""An objective or a solver is added with one class or entry, and one line that registers it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.api.methods import METHODS
from ris_xp.arrays.place import namespace
from ris_xp.online.method import Method
from ris_xp.online.objectives import OBJECTIVES
from ris_xp.online.objectives.base import RateNames
from ris_xp.online.objectives.fair import Fair
from ris_xp.online.objectives.max_min import MaxMin
from ris_xp.online.objectives.sum_rate import SumRate
from ris_xp.online.search.multistart import find_candidates
from ris_xp.report.results import read_manifest

SITE = rx.SiteModel(grid=(4, 4), antennas=4, users=3)
LINK = rx.Link(power_dbm=50, noise_dbm=-100)
SURFACE = rx.ConventionalSurface(16)


class Harmonic(Fair):
    """It minimises f = log Σ w_k / r_k."""

    rate_names = RateNames("harmonic_mean_rate", "weighted_harmonic_mean_rate")
    _stiffness = 1.0

    @staticmethod
    def worth(rates, weights):
        xp = namespace(rates)
        return xp.sum(weights, axis=1) / xp.sum(weights / (rates + 1e-30), axis=1)

    def _of_logs(self, logs, weights):
        xp = self.place.xp
        delays = weights * xp.exp(-logs)
        total = xp.sum(delays, axis=-1, keepdims=True)
        return xp.log(total)[..., 0], delays / total


class MeanRate(SumRate):
    """It has a worth of its own, and gives that no name."""

    @staticmethod
    def worth(rates, weights):
        return namespace(rates).mean(rates * weights, axis=1)


def harmonic_mean(rates):
    return 1 / np.mean(1 / np.maximum(rates, 1e-30), axis=1)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "harmonic", Harmonic)
    monkeypatch.setitem(OBJECTIVES, "mean-rate", MeanRate)


def study(objective, **beamform):
    return {
        "schemes": ["conventional", "fixed-coupling"],
        "channels": {"model": "site", "grid": [4, 4], "antennas": 4, "users": 3, "test_samples": 4},
        "link": {"power_dbm": 50, "noise_dbm": -100},
        "beamform": {"objective": objective, **beamform},
    }


def test_beamform_reports_its_rate_and_beats_the_other_objectives_in_it():
    channels = SITE.sample(6)
    solution = rx.beamform(SURFACE, channels, LINK, "harmonic")
    assert solution.objective == "harmonic"
    np.testing.assert_allclose(solution.objective_rate, harmonic_mean(solution.user_rates))
    for other in ("mse", "sum-rate", "max-min"):
        rival = rx.beamform(SURFACE, channels, LINK, other)
        assert solution.objective_rate.mean() > harmonic_mean(rival.user_rates).mean()


def test_a_design_measures_its_gain_in_its_rate():
    """The mean rate has the sum rate's optimum, and a third of its value for three users."""
    by_sum = rx.design(SITE, LINK, steps=0, objective="sum-rate")
    by_mean = rx.design(SITE, LINK, steps=0, objective="mean-rate")
    assert by_sum.validation_gain > 0
    assert by_mean.validation_gain == pytest.approx(by_sum.validation_gain / 3)


def test_a_design_gains_in_its_rate_on_unseen_channels():
    designed = rx.design(SITE, LINK, steps=1, objective="harmonic").surface
    unseen = SITE.sample(12, seed=99)
    rates = rx.beamform(designed, unseen, LINK, "harmonic").user_rates
    baseline = rx.beamform(SURFACE, unseen, LINK, "harmonic").user_rates
    assert harmonic_mean(rates).mean() > harmonic_mean(baseline).mean()


@pytest.mark.slow
def test_a_study_compares_and_plots_its_rate(tmp_path):
    table = rx.run_study(study("harmonic"), tmp_path)
    assert read_manifest(tmp_path)["compared"] == "harmonic_mean_rate"
    assert (table["harmonic_mean_rate"] < table["sum_rate"] / 3).all()
    means = table.groupby("scheme")["harmonic_mean_rate"].mean()
    summary = pd.read_csv(tmp_path / "summary.csv").set_index("scheme")
    gain = 100 * (means["fixed-coupling"] / means["conventional"] - 1)
    assert summary["gain_percent"]["fixed-coupling"] == pytest.approx(gain, rel=1e-3)
    axes = rx.plot_study(tmp_path).axes[0]
    assert "Harmonic mean rate" in axes.get_xlabel() + axes.get_ylabel()


@pytest.mark.slow
def test_a_rate_without_a_name_is_not_taken_for_the_sum_rate(tmp_path):
    table = rx.run_study(study("mean-rate", weights=[1, 2, 3]), tmp_path)
    assert read_manifest(tmp_path)["compared"] == "objective_rate"
    np.testing.assert_allclose(table["objective_rate"], table["weighted_rate"] / 3)


def test_a_new_worth_does_not_inherit_the_name_of_another():
    class Strongest(MaxMin):
        @staticmethod
        def worth(rates, weights):
            return namespace(rates).max(rates, axis=1)

    assert Strongest.rate_name(is_weighted=False) == "objective_rate"


def test_the_command_tells_its_rate(cli):
    rx.save_channels(SITE.sample(3), "channels.npz")
    link = ["--power-dbm", 50, "--noise-dbm", -100]
    status, output, errors = cli(
        "beamform", "--channels", "channels.npz", *link, "--objective=harmonic", "--out=found.npz"
    )
    assert status == 0, errors
    mean = harmonic_mean(rx.load_solution("found.npz").user_rates).mean()
    assert f"Mean harmonic mean rate {mean:.4g} bit/s/Hz." in output


def test_a_new_solver_runs_where_it_serves_and_is_refused_elsewhere(monkeypatch, tmp_path):
    def find_briefly(options, chunk):
        return find_candidates(replace(options, max_iterations=1), chunk)

    brief = Method(find=find_briefly, purpose="raises the sum rate", objectives=(SumRate,))
    monkeypatch.setitem(METHODS, "brief", brief)
    channels = SITE.sample(3)
    found = rx.beamform(SURFACE, channels, LINK, "sum-rate", method="brief")
    expected = rx.beamform(SURFACE, channels, LINK, "sum-rate", max_iterations=1)
    np.testing.assert_array_equal(found.loads, expected.loads)
    with pytest.raises(rx.InputError, match=r"'brief' raises the sum rate only; .* bits"):
        rx.beamform(SURFACE, channels, LINK, "sum-rate", bits=1, method="brief")

    schemes = ["conventional", {"label": "brief", "scheme": "conventional", "solver": "brief"}]
    table = rx.run_study(study("sum-rate") | {"schemes": schemes}, tmp_path)
    means = table.groupby("scheme")["sum_rate"].mean()
    assert 0 < means["brief"] < means["conventional"]
