import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.cli import doctor
from tests.channels.test_sites import POOL
from tests.truth import (
    CELL,
    assert_true_to_dense,
    assert_true_to_loads,
    random_channels,
    reflective_phi,
)

CHANNELS = random_channels(8, 6)
COMMON = "--channels", "c.npz", "--power-dbm", 10, "--noise-dbm", 0


@pytest.fixture(autouse=True)
def channels(tmp_path):
    np.savez(tmp_path / "c.npz", bs_ris=CHANNELS.bs_ris, ris_user=CHANNELS.ris_user)


def test_design_export_and_beamform(cli):
    design = "--kind", "reflective", "--grid", "2x3", "--method", "published", "--steps", 3
    status, out, _ = cli("design", *COMMON, *design, "--out", "new/s.npz")
    assert status == 0 and "Q=8, M=6, N=4, K=3" in out and "non-passive" in out
    assert cli("export", "new/s.npz", "--out", "s.s12p", "--frequency", "28 GHz")[0] == 0
    goal = "--objective", "sum-rate", "--weights", "2,1,1", "--bits", 2, "--starts", 2
    status, out, _ = cli(
        "beamform", *COMMON, *goal, "--surface", "s.s12p", "--out", "a.mat", "--out", "a.csv"
    )
    solution = rx.load_solution("a.mat")
    assert status == 0 and f"Mean sum rate {solution.sum_rate.mean():.4g}" in out
    assert_true_to_dense(
        solution, reflective_phi(**rx.load_surface("new/s.npz").matrices()), CHANNELS
    )
    assert np.array_equal(np.loadtxt("a.csv", delimiter=",", skiprows=1), solution.phases)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("beamform", *COMMON, "--out", "a.xlsx"), ".npz, .mat, .csv"),
        (("beamform", *COMMON, "--out", "c.npz"), "also an input"),
        (("beamform", *COMMON, "--out", "c.npz/a.npz"), "not a writable folder"),
        (("beamform", *COMMON[2:], "--out", "a.npz"), "--channels"),
        (
            ("beamform", *COMMON, "--out", "a.npz", "--surface", "no\x1b[2J.s6p"),
            r"no\x1b[2J.s6p does not",
        ),
        (("beamform", *COMMON, "--out", "a.npz", "--weights", "a,b"), "--weights is 'a,b'"),
        (("beamform", *COMMON, "--out", "a.npz", "--backend", "jax"), "auto, numpy, cupy, torch"),
        (("design", *COMMON, "--out", "a.npz", "--kind", "reflective"), "grid"),
        (("design", *COMMON, "--out", "a.s6p", "--kind", "transmissive"), ".s24p"),
        (("beamform", *COMMON, "--out", "a.csv", "--csv", "states"), "the cell has none"),
        (("beamform", *COMMON, "--out", "a.npz", "--frequency", "1GHz"), "needs a --surface"),
        (("beamform", *COMMON, "--out", "a.npz", "--samples", 3), "draws from a pool"),
        (("beamform", *COMMON, "--out", "a.npz", "--groups", "2x2", "--grid", "2x3"), "divisors"),
        (("design", *COMMON, "--out", "a.npz", "--kind", "reflective", "--ports", 7), "at most"),
        (("evaluate", *COMMON, "--loads", "c.npz:ris_user"), "c.npz:ris_user has shape"),
        (("run", "c.npz"), "binary"),
        (("run", "site", "--workers", 2, "--scheduler", "x"), "one of them"),
        (("plot", "."), "run.json"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, tmp_path, arguments, words):
    status, _, errors = cli(*arguments)
    assert status == 2 and errors.startswith("error: ") and errors.count("\n") == 1
    assert words in errors and [path.name for path in tmp_path.iterdir()] == ["c.npz"]


@pytest.mark.slow
def test_doctor_checks_every_surface_and_design(cli, monkeypatch):
    status, out, _ = cli("doctor")
    assert status == 0 and "BLAS" in out and "cupy: " in out and "FAILED" not in out
    assert "beamform coupled" in out and "design step transmissive" in out
    monkeypatch.setattr(doctor, "compare_with_numpy", lambda _: [("beamform coupled", 0.1)])
    assert cli("doctor")[0] == 1


def rate_in(out):
    return float(re.search(r"Mean sum rate ([\d.]+)", out)[1])


def test_a_real_cell_from_design_to_a_controllers_file_and_its_score(cli, tmp_path):
    np.savez(
        "cell.npz",
        states=[CELL.states, CELL.states * 0.5],
        frequencies_hz=[3e9, 4e9],
        labels=CELL.labels,
    )
    cell = "--cell", "cell.npz", "--frequency", "3GHz"
    design = "--kind", "reflective", "--ports", 4, "--network-loss-db", 0.5, "--steps", 2
    status, out, errors = cli("design", *COMMON, *cell, *design, "--out", "s.s10p")
    assert status == 0 and "4 states, phase span 252°" in out and "4 ports gather" in out + errors
    job = *COMMON, *cell, "--surface", "s.s10p"
    out = cli(
        "beamform", *job, "--groups", "1x2", "--out", "a.csv", "--csv", "labels", "--out", "a.npz"
    )[1]
    solution = rx.load_solution("a.npz")
    assert_true_to_loads(solution, rx.load_surface("s.s10p"), CHANNELS)
    assert np.array_equal(solution.states[:, ::2], solution.states[:, 1::2])
    assert "8 rows of labels for 4 ports" in cli("inspect", "a.csv")[1]
    assert rate_in(cli("evaluate", *job, "--loads", "a.csv", "--precoder", "a.npz")[1]) == rate_in(
        out
    )
    assert cli("beamform", *job, "--start", "a.csv", "--out", "b.npz")[0] == 0
    assert np.all(rx.load_solution("b.npz").mse <= solution.mse + 1e-9)


def test_a_pool_is_designed_for_some_users_and_scored_on_others(cli):
    np.savez("p.npz", bs_ris=POOL.bs_ris, ris_user=POOL.ris_user)
    pool = "--channels", "p.npz", "--users", 2, *COMMON[2:]
    assert (
        "30 training users"
        in cli("design", *pool, "--kind", "transmissive", "--steps", 1, "--out", "s.npz")[1]
    )
    out = cli("beamform", *pool, "--samples", 5, "--shared", "--out", "a.csv")[1]
    assert "10 held-out users" in out and "over 5 samples" in out
    assert "over 7 samples" in cli("evaluate", *pool, "--samples", 7, "--loads", "a.csv")[1]


@pytest.mark.slow
def test_the_pattern_of_a_steered_beam(cli, tmp_path):
    np.save("loads.npy", np.exp(-0.5j * np.pi * np.arange(16)))
    job = (
        "pattern",
        "--loads",
        "loads.npy",
        "--grid",
        "2x8",
        "--out",
        "p.csv",
        "--out",
        "p.png",
        "--out",
        "p.pdf",
    )
    for _ in range(2):
        status, out, errors = cli(*job)
        assert (status, errors) == (0, "") and "0.0 dB, at azimuth 30° and elevation 0°" in out


@pytest.mark.slow
def test_doctor_times_the_backends(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(doctor, "compare_with_numpy", lambda _: [])
    monkeypatch.setattr(doctor.backend_race, "SIZES", [(3, 2), (3, 4)])
    assert cli("doctor", "--bench", "--out", "b")[0] == 0 and (tmp_path / "b/backends.png").exists()
    table = pd.read_csv("b/backends.csv")
    assert len(table) == 4 * table["backend"].nunique() and (table["sum_rate"] > 0).all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_during_start_up_prints_no_traceback():
    script = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda x, of: x == "import" and of[0] == "numpy" and signal.raise_signal(2))
from ris_xp.cli import main
main(["presets"])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (130, "")


def test_a_run_in_which_everything_failed_announces_no_plots(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("ris_xp.studies.run.evaluation.scored", lambda *_: 1 / 0)
    (tmp_path / "a.toml").write_text('schemes = []\n[channels]\nmodel = "site"\ntest_samples = 2')
    status, out, error = cli("run", "a.toml")
    assert status == 1 and "there are no plots" in out and "ZeroDivisionError" in error
