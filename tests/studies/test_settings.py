"""A setting is applied or refused before any work. It is never ignored."""

import warnings

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.arrays.seeds import derive
from ris_xp.studies.schemes import SCHEMES
from tests.truth import LINK, lossy_surface, normal, random_channels

SMALL = {"grid": (2, 2), "antennas": 2, "users": 2}
CHANNELS = {"model": "site", "test_samples": 6, "train_samples": 12, "direct": True} | SMALL
POOL = rx.UserPool(*(normal(np.random.default_rng(0), 4, n) for n in (2, 16)), users=2)
pytestmark = pytest.mark.usefixtures("no_plots")

OVERRIDES = {
    "bits": 1,
    "cell": {"loss_db": 3},
    "objective": "sum-rate",
    "max_iterations": 1,
    "groups": "rows",
    "shared": True,
    "group_size": 2,
    "ports": 1,
    "network_loss_db": 3,
    "steps": 0,
    "published_steps": 1,
    "errors": {"phase_deg": 20},
}
NEEDS = {
    "measured": {"measured": lossy_surface("coupled", 0, (2, 2))},
    "fewer-elements": {"ports": 2},
    "tiles": {"ports": 2},
    "transmissive": {"ports": 2, "steps": 12},
    "reflective-published": {"published_steps": 2},
}


@pytest.mark.parametrize(
    "scheme", [*NEEDS, "conventional", "fixed-coupling", "random", "no-surface", "beyond-diagonal"]
)
def test_every_override_changes_the_rates_or_is_refused(tmp_path, scheme):
    plain, applied = {"scheme": scheme, "label": "plain"} | NEEDS.get(scheme, {}), []
    for key, value in OVERRIDES.items():
        schemes = [plain, plain | {key: value, "label": "own"}]
        study = {"schemes": schemes, "baseline": "plain", "channels": CHANNELS}
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*ports", rx.InputWarning)
                table = rx.run_study(study, tmp_path, backend="numpy").set_index("scheme")
        except rx.InputError as error:
            assert "For own" in str(error)
            continue
        applied.append(key)
        assert not np.allclose(*(table.loc[x, "sum_rate"] for x in ("plain", "own")), rtol=1e-9), (
            key
        )
    assert "objective" in applied and scheme in SCHEMES


def test_a_given_surface_pays_its_own_network_loss(tmp_path):
    schemes = [{"scheme": "fixed-coupling", "network_loss_db": 3, "label": "lossy"}]
    table = rx.run_study({"schemes": schemes, "baseline": "lossy", "channels": CHANNELS}, tmp_path)
    surface = rx.CoupledSurface(rx.isotropic_coupling((2, 2)), network_loss_db=3)
    channels = rx.SiteModel(**SMALL, direct=True).sample(6, derive(0, "test"))
    right = rx.beamform(surface, channels, rx.Link(), seed=derive(0, "beamform")).sum_rate
    np.testing.assert_allclose(table["sum_rate"], right)


def test_the_rival_gets_the_same_starts_and_says_what_it_is_free_of(tmp_path):
    goal = {"starts": 6, "group_size": 1, "objective": "sum-rate"}
    study = {
        "schemes": ["beyond-diagonal"],
        "test": random_channels(20, 9, 4, 4),
        "link": vars(LINK),
    }
    rates = rx.run_study(study | {"beamform": goal}, tmp_path).set_index("scheme")["sum_rate"]
    assert (rates["beyond-diagonal"].to_numpy() >= rates["conventional"].to_numpy() - 1e-9).all()
    rx.run_study(study | {"beamform": {"groups": [0, 1, 2] * 3}}, tmp_path)
    assert "without groups" in (tmp_path / "summary.txt").read_text("utf-8")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"pool": POOL, "channels": {}, "sweep": {"spacing_wavelengths": [0.1, 0.5]}},
            "do not change",
        ),
        ({"pool": POOL, "channels": {}, "sweep": {"grid": [[1, 4], [2, 2]]}}, "do not change"),
        (
            {
                "channels": {"model": "site"},
                "sweep": {"channels.direct_path_loss_exponent": [3, 4]},
            },
            "do not change",
        ),
        (
            {"schemes": ["fixed-coupling"], "sweep": {"design.network_loss_db": [0, 1]}},
            "none of the schemes",
        ),
        (
            {
                "baseline": "a",
                "schemes": [{"scheme": "random", "bits": 1, "label": "a"}],
                "sweep": {"beamform.bits": [1, 2]},
            },
            "none of the schemes",
        ),
        ({"test": random_channels(3), "channels": {"test_samples": 4}}, "more than the 3"),
    ],
)
def test_a_sweep_or_a_count_that_nothing_follows_is_refused(tmp_path, tables, words):
    with pytest.raises(rx.InputError, match=words):
        rx.run_study(
            {"schemes": [], "channels": CHANNELS, "link": {"power_dbm": -20}} | tables,
            tmp_path / "out",
        )
    assert not (tmp_path / "out").exists()


def test_a_setting_that_no_scheme_uses_is_named(tmp_path):
    with pytest.warns(rx.InputWarning, match="has a use for design.ports"):
        rx.run_study({"schemes": [], "channels": CHANNELS, "design": {"ports": 2}}, tmp_path)


def test_a_named_case_gives_what_its_settings_give_alone(tmp_path):
    lossy = {"cell": {"bits": 1, "loss_db": 2}, "link": {"power_dbm": 30}}
    study = {"schemes": [], "channels": CHANNELS}
    both = rx.run_study(study | {"sweep": {"case": {"1": {}, "lossy": lossy}}}, tmp_path / "both")
    for name, settings in (("1", {}), ("lossy", lossy)):
        alone = rx.run_study(study | settings, tmp_path / name)
        assert list(both[both["case"] == name]["sum_rate"]) == list(alone["sum_rate"])


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"case": ["a"]}, "a name and a table"),
        ({"case": {"a": {"bit": 1}}}, "unknown key 'bit'"),
        ({"case": {"a": {"link": {"power_dbm": 1}}}, "power_dbm": [2, 3]}, "both swept and set"),
        ({"case": {"a": {"grid": [2, 2]}}, "elements": [4, 16]}, "both swept and set"),
        ({"case": {"a": {"design": {"ports": 2}}}}, "none of the schemes"),
        ({"case": {"a": {"grid": [1, 4], "elements": 4}}}, "sets both"),
        ({"case": {"a": {"power_dbm": 1, "link": {"power_dbm": 2}}}}, "sets both"),
        ({"case": {"a": {}, "b": {"grid": [2, 2]}}, "channels.grid.0": [1, 2]}, "both swept"),
        (
            {"case": {"a": {"spacing_wavelengths": 1}}, "elements": [4], "aperture_wavelengths": 1},
            "both swept",
        ),
        ({"channels.grid.0": [1, 2], "grid": [[2, 2], [2, 3]]}, "repeats"),
    ],
)
def test_a_case_that_would_be_ignored_is_refused(tmp_path, sweep, words):
    with pytest.raises(rx.InputError, match=words):
        rx.run_study({"schemes": [], "channels": CHANNELS, "sweep": sweep}, tmp_path)
