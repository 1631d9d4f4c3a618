"""A model in [train]: a study that trains on one site and tests on another."""

import json

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.studies.run.plan import plan
from ris_xp.studies.run.sites import site_of
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.reader import read_study
from ris_xp.studies.spec.sweep import points_of

pytestmark = pytest.mark.filterwarnings("error::ris_xp.InputWarning")

SIZES = {"grid": (3, 3), "antennas": 4, "users": 2}
CHANNELS = {"model": "site", "site_seed": 2, "test_samples": 6, **SIZES}
SHARED = {"scheme": "conventional", "shared": True, "label": "shared"}
STUDY = {"channels": CHANNELS, "train": {"model": "site", "site_seed": 1}, "schemes": [SHARED]}
TESTED = rx.SiteModel(site_seed=2, **SIZES)


def sites(**changes):
    """Each point's training model, with its site and the inputs."""
    study, _, base = read_study(STUDY | changes)
    inputs = Inputs(base)
    found = [site_of(point.study, inputs) for point in points_of(study)]
    return [(inputs.held[site.train.source], site, inputs) for site in found]


def planned(**changes):
    study, _, base = read_study(STUDY | changes)
    return plan(study, Inputs(base))


def rates(folder, **changes):
    rx.run_study(STUDY | changes, folder, backend="numpy")
    return pd.read_csv(folder / "summary.csv").set_index("scheme")["sum_rate"]


def pool():
    sample = rx.SiteModel(**SIZES | {"users": 24}).sample(1)
    return rx.UserPool(sample.bs_ris[0], sample.ris_user[0], users=2)


@pytest.mark.parametrize("train", [rx.SiteModel(site_seed=1), STUDY["train"]])
def test_the_sizes_follow_the_test_channels_through_a_sweep(train):
    channels = CHANNELS | {"spacing_wavelengths": 0.25, "user_antennas": 2}
    found = sites(train=train, channels=channels, sweep={"elements": [4, 16], "users": [1, 3]})
    same = {"site_seed": 1, "antennas": 4, "spacing_wavelengths": 0.25, "user_antennas": 2}
    expected = [rx.SiteModel(grid=(n, n), users=k, **same) for n in (2, 4) for k in (1, 3)]
    assert [model for model, _, _ in found] == expected


@pytest.mark.parametrize("source", ["test", "pool"])
def test_the_test_channels_may_come_from_files_or_a_pool(source, tmp_path):
    tested = {source: TESTED.sample(6) if source == "test" else pool(), "channels": {}}
    ((model, _, _),) = sites(**tested)
    assert model == rx.SiteModel(site_seed=1, **SIZES)
    assert (rates(tmp_path, **tested) > 0).all()


def test_equal_models_share_no_sample():
    ((model, site, inputs),) = sites(train=TESTED, channels=CHANNELS | {"train_samples": 6})
    assert model == TESTED
    seen = site.train.channels(inputs.held)
    unseen = site.test.channels(inputs.held)
    assert not np.isin(seen.ris_user, unseen.ris_user).any()


@pytest.mark.slow
def test_all_that_is_trained_uses_the_model_and_nothing_else_does(tmp_path):
    schemes = [
        SHARED,
        {"scheme": "transmissive", "steps": 2, "ports": 4, "label": "designed"},
        {"scheme": "tiles", "ports": 3, "label": "tiles"},
        {"scheme": "conventional", "pilots": {"settings": 4, "power_dbm": 30}, "label": "pilots"},
    ]
    plain = rates(tmp_path, schemes=schemes, train=None)
    right = rates(tmp_path, schemes=schemes, train=TESTED)
    wrong = rates(tmp_path, schemes=schemes)
    pd.testing.assert_series_equal(right, plain)
    assert wrong["conventional"] == right["conventional"]
    assert (wrong != right).drop("conventional").all()


def test_a_study_file_sweeps_a_field_and_resumes(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        'schemes = [{scheme = "conventional", shared = true}]\n'
        '[channels]\nmodel = "site"\ngrid = [2, 2]\nusers = 2\ntest_samples = 4\n'
        '[train]\nmodel = "site"\ndirect = true\n[sweep]\ntrain.site_seed = [0, 1]\n'
    )
    out = tmp_path / "out"

    def stored():
        rx.run_study(path, out, backend="numpy")
        return {file: file.stat().st_mtime_ns for file in out.glob("store/*.result.npz")}

    first = stored()
    assert first
    assert stored() == first
    assert set(pd.read_csv(out / "summary.csv")["train.site_seed"]) == {0, 1}
    recorded = json.loads((out / "run.json").read_text())["study"]["train"]
    assert recorded["model"] == "site"
    assert recorded["user_azimuth_deg"] == [0, 40]
    assert "grid" not in recorded


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"train": rx.SiteModel(users=3)}, "train.users is 3, but the test channels have 2. Leave"),
        ({"train": {"model": "site", "grid": [8, 8]}}, r"train.grid is \(8, 8\)"),
        ({"train": TESTED, "sweep": {"elements": [9, 16]}}, r"train.grid is \(3, 3\)"),
        ({"train": {"model": "site", "spacing_wavelengths": 0.3}}, "train.spacing_wavelengths"),
        ({"train": {"model": "sight"}}, r"in \[train\], unknown model"),
        ({"train": {"model": "site", "channels": "a.npz"}}, "unknown key 'channels'"),
        ({"train": {"model": "site", "site_seed": -1}}, r"in \[train\], site_seed"),
        ({"channels": {}, "test": rx.SiteModel(grid=(2, 3)).sample(2)}, r"Give it in \[channels\]"),
        ({"train": pool()}, r"Give it as \[pool\]"),
        ({"sweep": {"train.site_sed": [1, 2]}}, "train.site_seed"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(rx.InputError, match=message):
        planned(**changes)


def test_a_band_needs_a_model_of_its_tones():
    some = TESTED.sample(6)
    links = (np.stack([link, link], axis=1) for link in (some.bs_ris, some.ris_user))
    with pytest.raises(rx.InputError, match="tones of the test channels"):
        planned(channels={}, test=rx.Channels(*links, frequencies_hz=[1e9, 2e9]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"schemes": ["random"]}, r"model in \[train\] changes no result"),
        ({"train": {"model": "site", "direct_path_loss_exponent": 3.0}}, "train.direct_path_loss"),
    ],
)
def test_what_is_idle_earns_one_warning(changes, message):
    with pytest.warns(rx.InputWarning, match=message) as caught:
        planned(**changes)
    assert len(caught) == 1
