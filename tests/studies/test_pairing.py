"""A summary compares like with like."""

import pandas as pd
import pytest

import ris_xp as rx

CHANNELS = {"model": "parametric", "grid": [2, 2], "antennas": 4, "users": 2, "test_samples": 12}
BY_MSE = {"scheme": "conventional", "objective": "mse", "label": "by mse"}
pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.mark.parametrize("sweep", [{"weights": [[10, 1], [1, 10]]}, {"weights.0": [10, 20]}])
def test_swept_weights_are_what_is_compared(tmp_path, sweep):
    goal = {"objective": "sum-rate"} | ({"weights": [1, 1]} if "weights.0" in sweep else {})
    study = {"schemes": ["conventional", BY_MSE], "baseline": "by mse", "channels": CHANNELS}
    rx.run_study(study | {"beamform": goal, "sweep": {"beamform": sweep}}, tmp_path)
    row = pd.read_csv(tmp_path / "summary.csv").iloc[1]
    users = pd.read_csv(tmp_path / "user_rates.csv").head(48)
    means = users.groupby(["scheme", "user"])["rate"].mean()
    ours, theirs = (means[name] @ [10, 1] for name in ("conventional", "by mse"))
    assert row["gain_percent"] == pytest.approx(100 * (ours / theirs - 1))


def test_a_published_design_is_weighted_in_sample_as_its_baseline_is(tmp_path):
    published = {"scheme": "transmissive-published", "objective": "mse", "published_steps": 1}
    study = {"schemes": [BY_MSE, published], "baseline": "by mse", "channels": CHANNELS}
    rx.run_study(study | {"beamform": {"objective": "sum-rate", "weights": [3, 3]}}, tmp_path)
    table = pd.read_csv(tmp_path / "in_sample.csv")
    assert table["scheme"].nunique() == 2
    assert table["weighted_rate"].to_numpy() == pytest.approx(3 * table["sum_rate"])


def test_in_sample_rates_on_different_samples_are_refused_before_any_work(tmp_path):
    schemes = [{"scheme": "transmissive-published", "published_samples": 5}]
    with pytest.raises(rx.InputError, match="differ in published_samples"):
        rx.run_study({"schemes": schemes, "channels": CHANNELS}, tmp_path / "out")
    assert not (tmp_path / "out").exists()
