import numpy as np
import pytest

import ris_xp as rx
from ris_xp.cli import doctor
from tests.truth import assert_true_to_dense, random_channels, reflective_phi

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
        (("run", "c.npz"), "binary"),
        (("run", "site", "--workers", 2, "--scheduler", "x"), "one of them"),
        (("plot", "."), "run.json"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, tmp_path, arguments, words):
    status, _, errors = cli(*arguments)
    assert status == 2 and errors.startswith("error: ") and errors.count("\n") == 1
    assert words in errors and [path.name for path in tmp_path.iterdir()] == ["c.npz"]


def test_doctor_checks_every_surface_and_design(cli, monkeypatch):
    status, out, _ = cli("doctor")
    assert status == 0 and "BLAS" in out and "cupy: " in out and "FAILED" not in out
    assert "beamform coupled" in out and "design step transmissive" in out
    monkeypatch.setattr(doctor, "compare_with_numpy", lambda _: [("beamform coupled", 0.1)])
    assert cli("doctor")[0] == 1
