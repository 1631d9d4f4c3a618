import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import ris_xp as rx
from ris_xp.report.results import PLOTS
from ris_xp.studies.spec.reader import presets, read_study
from ris_xp.studies.spec.sweep import points_of
from ris_xp.studies.summary import paired_gain
from tests.studies.conftest import SMALL, SPARE_SETTINGS
from tests.truth import effective, random_channels, random_surface, total_mse

STUDY = tomllib.loads(SMALL)
pytestmark = SPARE_SETTINGS


@pytest.mark.slow
def test_a_run_writes_everything_and_can_be_redrawn(cli, tmp_path, performed):
    schemes = '"fixed-coupling-published", "reflective-published", "transmissive"'
    text = SMALL.replace('"transmissive"', schemes).replace("Café", r"=$\\bad{$ [red]\u001b[2J")
    (tmp_path / "my study.toml").write_text(text, "utf-8")
    status, out, _ = cli("run", "my study.toml")
    folder = tmp_path / "results" / "my study"
    table = pd.read_csv(folder / "results.csv")
    assert status == 0 and len(table) == 5 * 2 * 6 and table.notna().all().all()
    assert (folder / "summary.txt").read_text("utf-8") in out
    as_published = rx.plot_study(folder, "published").axes[0].lines
    assert len(as_published) == 3 and as_published[0].get_label() == "conventional"
    assert r"=$\bad{$ [red]\x1b[2J" in out and "\x1b" not in out
    assert "non-passive" in out and "passive limit" in out and "In-sample" in out
    assert set(pd.read_csv(folder / "in_sample.csv")["scheme"]) == {
        "conventional",
        "fixed-coupling-published",
        "reflective-published",
    }
    record = json.loads((folder / "run.json").read_text())
    assert (record["format_version"], record["backend"], record["status"]) == (
        4,
        "numpy",
        "complete",
    )
    assert record["study"]["channels"]["bs_distance_m"] == 500 and "numpy" in record["versions"]

    # The stored surface and seeds give the table's rates again, outside the study.
    channels = rx.SiteModel(grid=(2, 3), antennas=4, users=2, bs_paths=2).sample(
        6, record["seeds"]["test"]
    )
    surface = rx.load_surface(folder / "surfaces" / "reflective_power_dbm_50.npz")
    again = rx.beamform(
        surface, channels, rx.Link(), max_iterations=20, seed=record["seeds"]["beamform"]
    )
    np.testing.assert_allclose(
        table.query("scheme == 'reflective' and power_dbm == 50")["sum_rate"], again.sum_rate
    )

    names = [name for name in PLOTS if name != "convergence"]  # This study has no trace.
    plots = [folder / f"{name}.{x}" for name in names for x in ("png", "pdf")]
    for plot in plots:
        plot.unlink()
    performed.clear()
    assert cli("plot", folder)[0] == 0 and all(plot.exists() for plot in plots) and not performed


def test_the_interval_is_fiellers_and_zero_in_it_means_no_gain():
    baseline, noise = 10 + np.arange(8.0), np.random.default_rng(0).normal(size=8)
    gain = paired_gain(baseline + noise, baseline)
    for end in gain[1:]:  # At each end, Student's test of that ratio changes its mind.
        test = scipy.stats.ttest_rel(baseline + noise, (1 + end / 100) * baseline)
        assert test.pvalue == pytest.approx(0.05, rel=1e-7)
    assert gain.verdict == paired_gain(baseline, baseline).verdict == "no gain found"
    assert [paired_gain(baseline + noise + x, baseline).verdict for x in (3, -3)] == [
        "gain",
        "loss",
    ]


@pytest.mark.parametrize(
    "sweep",
    [
        {"users": [1, 3]},
        {"spacing_wavelengths": [0.25, 0.5]},
        {"elements": [6, 24], "aperture_wavelengths": 1.5},
    ],
)
def test_other_sweeps(tmp_path, no_plots, sweep):
    study, (axis, values) = (
        STUDY | {"sweep": sweep, "schemes": ["fixed-coupling"]},
        next(iter(sweep.items())),
    )
    limits = rx.run_study(study, tmp_path).groupby(axis)["passive_limit"].mean()
    assert limits.index.tolist() == values and limits.nunique() == 2
    if axis == "elements":
        last = points_of(read_study(study)[0])[-1].study.channels
        assert (last.grid, last.spacing_wavelengths) == ([4, 6], 0.25)
        assert "elements = 24, grid 4×6" in (tmp_path / "summary.txt").read_text("utf-8")


def test_files_a_measured_surface_and_the_cost_of_ignoring_it(tmp_path, no_plots, performed):
    (surface, phi), path = random_surface("coupled", (2, 2)), tmp_path / "study.toml"
    np.save(tmp_path / "s.npy", surface.s_aa)

    def write(name, seed):
        channels = random_channels(8, 4, users=2, seed=seed)
        np.savez(tmp_path / name, bs_ris=channels.bs_ris, ris_user=channels.ris_user)
        return channels

    write("train", 1)
    test = write("test", 2)
    path.write_text(
        "schemes = ['measured', 'measured-ignored', 'transmissive']\n"
        "train.channels = 'train.npz'\ntest.channels = 'test.npz'\nmeasured.file = 's.npy'\n"
        "link = {power_dbm = 10, noise_dbm = 0}\ndesign.steps = 2\nbeamform.bits = 3\n"
    )
    table = rx.run_study(path, tmp_path / "out").set_index("scheme")
    seed = json.loads((tmp_path / "out" / "run.json").read_text())["seeds"]["beamform"]
    naive = rx.beamform(rx.ConventionalSurface(4), test, rx.Link(10, 0), bits=3, seed=seed)
    np.testing.assert_allclose(
        table.loc["measured-ignored", "mse"], total_mse(effective(phi, test, naive.phases))
    )
    assert (
        table.loc["measured", "sum_rate"].mean() > table.loc["measured-ignored", "sum_rate"].mean()
    )

    performed.clear()
    write("test", 3)
    rx.run_study(path, tmp_path / "out")
    assert performed == ["evaluation"] * 4
    write("test", 1)
    with pytest.raises(rx.InputError, match=r"8 samples of \[test\] are also in \[train\]"):
        rx.run_study(path, tmp_path / "out")


def test_weights_are_what_the_summary_compares(tmp_path, no_plots):
    goal = {"objective": "sum-rate", "weights": [3, 1], "starts": 2, "max_iterations": 20}
    table = rx.run_study(
        STUDY | {"schemes": ["transmissive"], "sweep": {}, "beamform": goal}, tmp_path
    )
    assert (table["weighted_rate"] > table["sum_rate"]).all()
    assert "Mean weighted rate" in (tmp_path / "summary.txt").read_text("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_study_files_as_people_save_them(tmp_path, encoding):
    text = SMALL.replace("\n", "\r\n").replace("é", r"\u00e9")
    (tmp_path / "A.TOML").write_bytes(text.encode(encoding))
    assert read_study(tmp_path / "A.TOML")[0] == read_study(STUDY)[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("power_dbm", "power", r"\[sweep\], unknown key 'power'. Did you mean 'power_dbm'"),
        ("bs_paths", "BS_Path", "Did you mean 'bs_paths'"),
        ("[design]", "[desing]", "Did you mean 'design'"),
        ('"site"', '"sight"', "Did you mean 'site'"),
        ('"reflective"', '"reflectiv"', "Did you mean 'reflective'"),
        ("steps = 4", "steps = '4'", "design.steps is '4'; expected a valid integer"),
        ("users = 2", "users = 0", "users is 0"),
        ("users = 2", "direct = 'no'", "direct is 'no'"),
        ("[40, 50]", "[40, nan]", "finite"),
        ("[40, 50]", "[40]\nusers = [1]\nseed = [1]", "at most two"),
        ("power_dbm = [40, 50]", "elements = [10]", "proportions 2×3"),
        ("[2, 3]", "[90000, 90000]", "too large"),
        ('"reflective"', '"measured"', r"\[measured\]"),
        ("Café", r"C:\data", "single quotes"),
        ("title", "format_version = 5\ntitle", "Upgrade"),
        (SMALL, " ", "empty"),
    ],
)
def test_bad_studies_are_refused_before_any_work(tmp_path, old, new, words):
    (tmp_path / "a.toml").write_text(SMALL.replace(old, new), "utf-8")
    with pytest.raises(rx.InputError, match=words):
        rx.run_study(tmp_path / "a.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_presets_are_listed_and_print_as_valid_studies(cli, tmp_path):
    listed = [line.split()[0] for line in cli("presets")[1].splitlines()]
    assert listed == list(presets()) and "site" in listed
    for name in listed:
        (tmp_path / "mine.toml").write_text(cli("presets", name)[1])
        assert read_study("mine.toml")[0] == read_study(name)[0]
    assert "Did you mean 'site'" in cli("run", "sit")[2]
