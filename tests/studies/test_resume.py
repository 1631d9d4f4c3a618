import errno
import os
import signal
import subprocess
import sys
import time
import tomllib

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ris_xp as rx
from tests.studies.conftest import SMALL, SPARE_SETTINGS

STUDY = tomllib.loads(SMALL)
pytestmark = [pytest.mark.usefixtures("no_plots"), SPARE_SETTINGS]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def test_a_second_run_does_nothing_and_a_new_point_only_its_own(tmp_path, performed):
    first = rx.run_study(STUDY, tmp_path)
    assert_frame_equal(first, pd.read_csv(tmp_path / "results.csv"))
    performed.clear()
    assert_frame_equal(rx.run_study(STUDY, tmp_path), first, check_exact=True)
    assert not performed and not (tmp_path / "previous").exists()
    wider = rx.run_study(STUDY | {"sweep": {"power_dbm": [50, 30, 40]}}, tmp_path)
    assert sorted(performed) == ["design"] * 2 + ["evaluation"] * 3
    assert_frame_equal(
        wider.query("power_dbm > 30").reset_index(drop=True), first, check_exact=True
    )


def test_changed_settings_reuse_nothing_stale_and_keep_the_old_outputs(tmp_path, performed, caplog):
    rx.run_study(STUDY, tmp_path)
    before = (tmp_path / "results.csv").read_text()
    performed.clear()
    rx.run_study(STUDY | {"beamform": {"max_iterations": 3}}, tmp_path)
    assert performed == ["evaluation"] * 6 and "previous" in caplog.text
    assert (tmp_path / "previous" / "1" / "results.csv").read_text() == before
    assert (tmp_path / "results.csv").read_text() != before


@pytest.mark.parametrize(
    "scheme", ["reflective", "transmissive", "reflective-published", "transmissive-published"]
)
def test_a_design_goes_on_from_its_checkpoint_to_the_same_bits(tmp_path, scheme):
    study, steps = STUDY | {"schemes": [scheme], "sweep": {}}, []

    def interrupt(label, done, total):
        if label != "study" and done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rx.run_study(
            study | {"compute": {"checkpoint_seconds": 0}}, tmp_path / "a", progress=interrupt
        )
    resumed = rx.run_study(study, tmp_path / "a", progress=lambda *call: steps.append(call))
    assert [done for label, done, total in steps if label != "study" and total == 4] == [3, 4]
    assert_frame_equal(resumed, rx.run_study(study, tmp_path / "b"), check_exact=True)
    assert len({(tmp_path / name / "history.csv").read_text() for name in "ab"}) == 1
    assert not list((tmp_path / "a" / "store").glob("*checkpoint*"))


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_killed_run_is_taken_up_and_a_live_one_keeps_its_folder(tmp_path, performed, how):
    path, out = tmp_path / "a.toml", tmp_path / "out"
    path.write_text(SMALL.replace("\nsteps = 4", "\nsteps = 20"), "utf-8")
    command = [sys.executable, "-m", "ris_xp", "run", path, "--out", out]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_for(lambda: len(list(out.glob("store/*.result.npz"))) >= 2)
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(rx.InputError, match="in use by another run"):
                rx.run_study(path, out)
        finally:
            process.send_signal(getattr(signal, how))
            process.send_signal(signal.SIGCONT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == {"SIGKILL": -9, "SIGINT": 130}[how]
    stored = len(list(out.glob("store/*.result.npz")))
    resumed = rx.run_study(path, out)
    assert len(performed) == 10 - stored
    assert_frame_equal(resumed, rx.run_study(path, tmp_path / "clean"), check_exact=True)


def test_a_full_disk_or_a_damaged_result_costs_only_that_work(
    cli, tmp_path, monkeypatch, performed
):
    (tmp_path / "a.toml").write_text(SMALL, "utf-8")

    def fsync(_):
        if len(performed) > 4:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, errors = cli("run", "a.toml", "--out", "a")
    assert status == 1 and "No space left" in errors
    next((tmp_path / "a" / "store").iterdir()).write_bytes(b"PK\x03\x04")
    performed.clear()
    with pytest.warns(rx.InputWarning, match="It is kept as"):
        resumed = rx.run_study("a.toml", "a")
    assert len(performed) == 7
    assert_frame_equal(resumed, rx.run_study("a.toml", "b"), check_exact=True)


def test_one_failing_point_does_not_end_the_sweep(cli, tmp_path, monkeypatch):
    draw = rx.SiteModel.draw

    def failing(self, rng, count):
        if self.users == 3 and count > 4:
            raise ValueError("no such site")
        return draw(self, rng, count)

    monkeypatch.setattr(rx.SiteModel, "draw", failing)
    (tmp_path / "a.toml").write_text(
        SMALL.replace("power_dbm = [40, 50]", "users = [2, 3]"), "utf-8"
    )
    status, out, _ = cli("run", "a.toml")
    assert status == 1 and "FAILED reflective at users = 3: ValueError: no such site" in out
    with pytest.raises(rx.SweepError) as error:
        rx.run_study("a.toml")
    assert len(error.value.failures) == 3 and error.value.table["users"].tolist() == [2] * 18
