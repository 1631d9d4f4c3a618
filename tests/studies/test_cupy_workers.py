"""Which of the stand-in's two devices each local worker opens."""

import os
from pathlib import Path

import pytest

import ris_xp as rx
from ris_xp.studies.run.engines import open_engine
from tests import cupy_stand_in

pytestmark = pytest.mark.skipif(
    not cupy_stand_in.installed(), reason="RIS_XP_CUPY_STAND_IN is not set"
)
pytest.importorskip("distributed")


@pytest.fixture(autouse=True)
def stand_in_on_workers(tmp_path, monkeypatch):
    """At Python's start, since Dask imports CuPy before it runs a worker's preload."""
    script = "from tests import cupy_stand_in\ncupy_stand_in.install()\n"
    (tmp_path / "sitecustomize.py").write_text(script)
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{Path(__file__).parents[2]}")


def solve_on_a_gpu():
    channels, compute = rx.SiteModel(grid=(2, 2)).sample(2), rx.Compute(backend="auto")
    found = rx.beamform(rx.ConventionalSurface(4), channels, rx.Link(), compute=compute)
    return found.sum_rate.device.id, cupy_stand_in.opened()


@pytest.mark.parametrize("backend", ["auto", "cupy"])
def test_a_local_worker_opens_only_its_own_gpu(backend):
    with open_engine(2, None, backend) as engine:
        assert engine.common_backend() == "cupy"
        assert sorted(engine._client.run(cupy_stand_in.opened).values()) == [[0], [1]]
        for tag in "ab":
            engine.submit(tag, solve_on_a_gpu)
        assert sorted(engine.next_done()[1] for _ in "ab") == [(0, [0]), (1, [1])]
