"""Sweeps, overrides, baselines and the user's own objects."""

import dataclasses
import errno
import json
import tomllib

import filelock
import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.studies.run import engines
from tests.channels.test_sites import PATHS, POOL
from tests.studies.conftest import SMALL, SPARE_SETTINGS
from tests.truth import CELL, LINK, lossy_surface, random_band, random_channels

BASE = tomllib.loads(SMALL) | {"schemes": [], "sweep": {}, "beamform": {"objective": "sum-rate"}}
UNIT = {"link": {"power_dbm": 10, "noise_dbm": 0}, "channels": {}}
pytestmark = [pytest.mark.usefixtures("no_plots"), SPARE_SETTINGS]


@pytest.fixture
def run(tmp_path):
    """The summary of the small study with these tables replaced."""

    def summary(**tables):
        rx.run_study(BASE | tables, tmp_path / "out", backend="numpy")
        return pd.read_csv(tmp_path / "out" / "summary.csv").set_index("scheme")

    return summary


def seeds(tmp_path):
    return json.loads((tmp_path / "out" / "run.json").read_text())["seeds"]


def test_two_keys_are_swept_at_once_and_work_is_shared(run, tmp_path, performed):
    schemes = [
        {"scheme": "conventional", "label": "ideal", "cell": {}},
        "conventional",
        {"scheme": "transmissive", "cell": {}},
    ]
    sweep = {"beamform": {"bits": range(1, 3)}, "channels.antennas": np.array([4, 2])}
    table = run(schemes=schemes, baseline="ideal", sweep=sweep)
    assert (performed.count("design"), performed.count("evaluation")) == (2, 8)
    assert [*table.columns[:2]] == ["beamform.bits", "channels.antennas"] and len(table) == 12
    model = rx.SiteModel(grid=(2, 3), antennas=2, users=2, bs_paths=2)
    channels, seed = model.sample(6, seeds(tmp_path)["test"]), seeds(tmp_path)["beamform"]
    one, ideal = (
        rx.beamform(
            rx.ConventionalSurface(6), channels, rx.Link(), "sum-rate", bits=x, seed=seed
        ).sum_rate.mean()
        for x in (1, None)
    )
    first = table.loc["conventional"].iloc[0]
    assert (first["sum_rate"], first["gain_percent"]) == pytest.approx(
        (one, 100 * (one / ideal - 1))
    )


def test_grids_and_entries_of_a_list_are_swept(run, tmp_path):
    table = run(
        channels={"model": "rician", "antennas": 2, "users": 1, "test_samples": 4},
        sweep={"grid": [(1, 8), (2, 2)], "channels.user_centre_m.1": (-50, 0)},
    )
    assert table["grid"].tolist() == ["1×8", "1×8", "2×2", "2×2"]
    assert np.argsort(table["sum_rate"].to_numpy()).tolist() == [2, 0, 3, 1]


def test_the_baselines_stand_in_their_order(run):
    networks = [{"scheme": "beyond-diagonal", "group_size": 2, "label": "pairs"}, "beyond-diagonal"]
    schemes = [
        "no-surface",
        "random",
        "fewer-elements",
        "tiles",
        {"scheme": "conventional", "groups": "rows", "label": "rows"},
    ]
    channels = BASE["channels"] | {"grid": [4, 4], "test_samples": 12, "train_samples": 32}
    table = run(schemes=schemes + networks, channels=channels, design={"ports": 4})
    order = ["no-surface", "fewer-elements", "tiles", "conventional", "pairs", "beyond-diagonal"]
    assert (
        table.loc[order, "sum_rate"].is_monotonic_increasing
        and table.loc["no-surface", "sum_rate"] == 0
    )
    assert table.loc["tiles", "sum_rate"] > table.loc[["random", "rows"], "sum_rate"].max()
    assert table.loc[order, "tunable_parts"].tolist() == [0, 4, 4, 16, 24, 136]


def test_the_power_saved_is_the_loss_of_a_lossy_cell(run, tmp_path):
    schemes = [{"scheme": "conventional", "label": "lossy", "cell": {"loss_db": 3}}]
    table = run(schemes=schemes, channels=BASE["channels"] | {"users": 1})
    assert table["power_saved_db"].tolist() == pytest.approx([0, -3], abs=0.01)
    rates = pd.read_csv(tmp_path / "out" / "user_rates.csv").query("scheme == 'lossy'")["rate"]
    assert table.loc["lossy", "user_rate_p5"] == pytest.approx(rates.quantile(0.05))


def test_designs_use_the_cell_and_ignoring_it_costs(run, tmp_path, caplog):
    caplog.set_level("INFO")
    np.save(tmp_path / "cell.npy", 0.9 * np.exp(1j * np.array([0, 1, 2])))
    table = run(
        schemes=["cell-ignored", "reflective"],
        cell={"file": tmp_path / "cell.npy"},
        design={"steps": 2, "network_loss_db": 6},
    )
    assert table.loc["cell-ignored", "gain_percent"] < 0
    np.testing.assert_allclose(table["peak_gain"], 0.9)
    assert "reflective at power_dbm = 50: No design beat" in caplog.text
    assert table.loc["reflective", "notes"] == "no design kept"


def test_a_shared_setting_is_fitted_on_training_channels_and_scored_on_others(run, tmp_path):
    train, test = (
        random_band(5),
        rx.Channels(
            *(x[::-1] * 1j for x in list(vars(random_band(4)).values())[:3]), [3.4e9, 3.5e9, 3.6e9]
        ),
    )
    table = run(**UNIT, train=train, test=test, beamform={"shared": True})
    surface = rx.ConventionalSurface(12)
    loads = rx.beamform(surface, train, LINK, shared=True, seed=seeds(tmp_path)["beamform"]).loads[
        0
    ]
    assert table["sum_rate"].item() == pytest.approx(
        rx.evaluate(surface, test, LINK, loads).sum_rate.mean()
    )


@pytest.mark.parametrize(
    "error",
    [{"estimation_db": -10}, {"phase_deg": 25}, {"stuck_share": 0.3}, {"fabrication_db": -8}],
    ids=str,
)
@pytest.mark.parametrize("kind", ["reflective", "gathering", "transmissive"])
def test_each_error_costs_rate_and_more_with_the_precoder_kept(run, error, kind):
    measured = {"scheme": "measured", "measured": lossy_surface(kind), "label": "a"}
    schemes = [
        measured | {"errors": {}, "label": "exact"},
        measured,
        measured | {"label": "b", "starts": 1},
    ]
    table = run(
        **UNIT,
        test=random_channels(12),
        cell=CELL,
        schemes=schemes,
        baseline="exact",
        errors=error,
        sweep={"errors.precoder": ["refitted", "kept"]},
    )
    refitted, kept = table.loc["a", "gain_percent"]
    assert kept < refitted < -1 and table["passive"].all()
    assert table.loc["a", "notes"].tolist() == ["precoder refitted", "precoder kept"]


@pytest.mark.parametrize("kind", ["reflective", "coupled", "gathering", "transmissive"])
def test_errors_have_their_size_and_a_built_network_stays_physical(kind):
    from ris_xp.studies.run.observe import NoisyChannels
    from ris_xp.studies.schemes.impairments import Errors

    surface, errors = lossy_surface(kind, 0, (8, 8), 32), Errors(10, 0.25, -20)
    built, name = errors.built(surface), "s_in" if kind == "transmissive" else "s_ab"
    report, old, new = rx.audit(built), surface.matrices()[name], built.matrices()[name]
    assert report.network_gain < 1 + 1e-9 and report.reciprocity_error < 1e-9
    assert np.linalg.norm(new - old) / np.linalg.norm(old) == pytest.approx(0.1, rel=0.1)
    channels = random_channels(50, 64)
    estimate = NoisyChannels(-10, seed=0).estimated(channels)
    assert np.var(estimate.bs_ris - channels.bs_ris) == pytest.approx(0.1, rel=0.05)
    turns = np.angle(
        errors.applied(np.ones((50, 1, 64)), np.arange(64), rx.Cell([1j, -1]), channels), deg=True
    )
    assert np.mean(abs(turns) > 45) == pytest.approx(0.25, abs=0.03)
    assert turns[abs(turns) < 45].std() == pytest.approx(10, rel=0.05)


def test_a_pool_sweeps_its_users_and_paths_sweep_the_grid(run, tmp_path):
    rx.save_channels(POOL, tmp_path / "pool.mat")
    pool = {"channels": tmp_path / "pool.mat"}
    table = run(
        link=UNIT["link"],
        channels={"test_samples": 4},
        pool=pool,
        schemes=["transmissive"],
        sweep={"users": [1, 3]},
    )
    assert table["passive_limit"].nunique() == 2
    PATHS.to_csv(tmp_path / "paths.csv", sep=";", decimal=",", index=False)
    channels = {"antennas": 2, "users": 2, "test_samples": 4}
    tables = [
        run(channels=channels, pool=x, sweep={"elements": [4, 16]})
        for x in ({"paths": tmp_path / "paths.csv"}, rx.UserPool.from_paths(PATHS))
    ]
    assert tables[0]["grid"].tolist() == ["2×2", "4×4"]
    np.testing.assert_allclose(*(x["sum_rate"] for x in tables), rtol=1e-3)


SCALE = [1.0]


@dataclasses.dataclass(frozen=True, kw_only=True)
class OwnModel(rx.ChannelModel):
    gain: float = 1.0

    def draw(self, rng, count):
        shapes = (count, self.elements, self.antennas), (count, self.elements, self.users)
        return rx.Channels(*(SCALE[0] * self.gain * np.exp(7j * rng.random(x)) for x in shapes))


def test_nothing_is_reused_after_a_users_object_has_changed(run, performed, monkeypatch):
    channels, model = random_channels(), OwnModel(grid=(2, 2), antennas=2, users=2)
    own = {
        "link": UNIT["link"],
        "channels": {"model": model, "test_samples": 3},
        "sweep": {"channels.gain": [1, 2]},
    }
    for _ in range(2):
        run(**own), run(**UNIT, test=channels)
    assert len(performed) == 3
    monkeypatch.setitem(globals(), "SCALE", [3.0])
    channels.ris_user[1, 2, 0] = 0
    run(**own), run(**UNIT, test=channels)
    assert len(performed) == 6


def test_a_model_with_an_implausible_snr_is_warned_of(run):
    with pytest.warns(rx.InputWarning, match="SNR is about -1"):
        run(link={"noise_dbm": 100})


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"sweep": {"bits": [1]}}, "'beamform.bits'|cell.bits"),
        ({"sweep": {"design.steps": [10**9]}}, "design.steps"),
        (
            {"sweep": {"users": [2, 3]}, "beamform": {"objective": "sum-rate", "weights": [1, 2]}},
            r"users = 3: weights has shape \(2,\)",
        ),
        ({"sweep": {"users": [2000]}}, "too large"),
        (
            {
                "schemes": ["fixed-coupling"],
                "channels": {"model": "site", "grid": [200, 200], "antennas": 1, "test_samples": 2},
            },
            "fixed coupling.*too large",
        ),
        ({"schemes": ["tiles"]}, "tiles.*ports in"),
        ({"schemes": ["reflective"], "design": {"ports": 7}}, "at most the 6"),
        ({"schemes": [{"scheme": "random", "label": "=1+1"}]}, "spreadsheet"),
        (
            {"schemes": [{"scheme": "random", "label": "a"}, {"scheme": "tiles", "label": "a"}]},
            "Two schemes",
        ),
        ({"schemes": [{"scheme": "random", "bit": 1}]}, "Did you mean 'bits'"),
        ({"schemes": ["beyond-diagonal"], "errors": {"phase_deg": 3}}, "only the estimation error"),
        ({"baseline": "best"}, "no scheme"),
        ({"cell": CELL, "beamform": {"bits": 2}}, "Both bits and a cell"),
        ({"channels": {"users": 11}, "pool": POOL}, "too few users"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(run, tmp_path, tables, words):
    with pytest.raises(rx.InputError, match=words):
        run(**tables)
    assert not (tmp_path / "out").exists()


def test_a_file_system_without_locks_is_named(run, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with pytest.raises(rx.InputError, match="without locks"):
        run()


def test_each_worker_decides_what_auto_means(monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": None,
        "host": "127.0.0.1",
        "set_as_default": False,
    }
    with distributed.Client(n_workers=2, threads_per_worker=1, **options) as client:
        monkeypatch.setattr(client, "run", lambda *_: {"first": "cupy", "second": "numpy"})
        engine = engines.OnDask(client, "auto", None)
        assert (engine.common_backend(), engine.backend) == ("auto", "auto")
