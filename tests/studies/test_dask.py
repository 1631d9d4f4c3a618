import importlib.util
import json
import os
import socket
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import ris_xp as rx
from ris_xp.studies.run.engines import OnDask
from tests.studies.conftest import SMALL, SPARE_SETTINGS
from tests.studies.test_resume import wait_for
from tests.truth import random_channels

distributed = pytest.importorskip("distributed")
STUDY = tomllib.loads(SMALL)
pytestmark = [pytest.mark.usefixtures("no_plots"), SPARE_SETTINGS]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and two worker processes that share no folder with the run."""
    home, processes = tmp_path / "elsewhere", []
    home.mkdir()

    def start(program, *arguments):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *local, *arguments]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "address.json")
        wait_for(
            lambda: any(f.read_text().rstrip().endswith("}") for f in home.glob("address.json"))
        )
        address = json.loads((home / "address.json").read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_local_workers_give_the_table_of_one_process(tmp_path):
    threads = os.environ.get("MKL_NUM_THREADS")
    spread = rx.run_study(STUDY, tmp_path / "a", workers=2)
    assert os.environ.get("MKL_NUM_THREADS") == threads
    assert_frame_equal(spread, rx.run_study(STUDY, tmp_path / "b"), check_exact=True)


@pytest.mark.slow
def test_a_worker_killed_part_way_loses_nothing(tmp_path, cluster, monkeypatch):
    (address, workers), sent = cluster, []
    study = STUDY | {
        "channels": {"grid": [2, 3]},
        "link": {"noise_dbm": 30},
        "compute": {"checkpoint_seconds": 0},
    }
    for seed, name in enumerate(("train", "test")):
        channels = random_channels(10, 6, seed=seed)
        np.savez(tmp_path / name, bs_ris=channels.bs_ris, ris_user=channels.ris_user)
        study[name] = {"channels": str(tmp_path / f"{name}.npz")}
    share = OnDask.share
    monkeypatch.setattr(OnDask, "share", lambda self, x: sent.append(x) or share(self, x))

    def sabotage(label, done, total):
        if label == "study" and done == 0:  # The workers must need no file.
            for name in ("train", "test"):
                (tmp_path / f"{name}.npz").unlink(missing_ok=True)
        elif label != "study" and done == 2:
            workers[0].kill()

    expected = rx.run_study(study, tmp_path / "a")
    spread = rx.run_study(study, tmp_path / "b", scheduler=address, progress=sabotage)
    assert (
        workers[0].wait(10) != 0
        and sum(any(isinstance(x, rx.Channels) for x in value.values()) for value in sent) == 1
    )
    assert_frame_equal(spread, expected, check_exact=True)


@pytest.mark.slow
def test_an_unreachable_scheduler_is_a_clear_error(cli):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # Bound but not listening, so it refuses.
        status, _, errors = cli(
            "run", "site", "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        )
    assert status == 2 and "No Dask scheduler answers" in errors


def test_a_missing_extra_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    status, _, errors = cli("run", "site", "--workers", 2)
    assert status == 2 and "dask extra" in errors
