"""Compiling and caching, in fresh processes. They build one small kernel, to be quick."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.compiled import loader
from tests.truth import LINK, random_channels

pytest.importorskip("numba")

ONE_KERNEL = """
import numpy as np
from ris_xp.compiled import loader
from ris_xp.online.controls import nearby

sources = [x for x in loader._sources() if x.name == "controls_kernel.py"]
loader._sources = lambda: sources
assert nearby.kernel is not nearby.definition
print(nearby.kernel(np.array([[1, 3j]]), np.array([[1], [0]]), np.array([[0]]))[1].item())
"""
WITHOUT_NUMBA = """
import sys
sys.modules["numba"] = None
import ris_xp as rx

job = rx.ConventionalSurface(64), rx.SiteModel().sample(2), rx.Link()
print(rx.beamform(*job, "sum-rate", bits=1).sum_rate.mean() > 10, len(rx.beamform(*job)))
rx.beamform(*job, compute=rx.Compute(kernels="compiled"))
"""


def start(script, cache, **variables):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", script], env=variables, text=True, **pipes)


@pytest.mark.slow
def test_processes_compile_once_between_them_and_mend_a_damaged_cache(tmp_path):
    together = [start(ONE_KERNEL, tmp_path) for _ in range(2)]
    outputs, notices = zip(*(process.communicate() for process in together), strict=True)
    assert outputs == ("(-1+3j)\n",) * 2
    assert sum("Compiling the kernels" in text for text in notices) == 1
    for path in tmp_path.rglob("*.nb?"):
        content = bytearray(path.read_bytes())
        middle = len(content) // 2
        content[middle : middle + 1024] = bytes(1024)
        path.write_bytes(content)
    output, notice = start(ONE_KERNEL, tmp_path).communicate()
    assert output == "(-1+3j)\n" and "only once" in notice
    assert start(ONE_KERNEL, tmp_path).communicate() == ("(-1+3j)\n", "")


@pytest.mark.slow
def test_each_width_has_its_own_code_and_a_failed_compile_deletes_none(tmp_path):
    start(ONE_KERNEL, tmp_path, RIS_XP_LANE_BYTES="32").communicate()
    kept = {path: path.read_bytes() for path in tmp_path.rglob("*.nbc")}
    broken = "import numba.core.compiler\nnumba.core.compiler.compile_extra = None\n"
    _, errors = start(broken + ONE_KERNEL, tmp_path, RIS_XP_LANE_BYTES="64").communicate()
    assert "failed to compile them" in errors
    assert kept and kept == {path: path.read_bytes() for path in tmp_path.rglob("*.nbc")}


@pytest.mark.slow
def test_numbas_own_settings_cannot_move_the_cache_into_the_package(tmp_path):
    """Numba reads its settings again, in the middle of compiling, if a variable has changed."""
    package = tmp_path / "ris_xp"
    shutil.copytree(loader._PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    early = f"""
import os, sys, numba
sys.path.insert(0, {str(tmp_path)!r})
os.environ["NUMBA_WARNINGS"] = "0"
"""
    cache = tmp_path / "cache"
    output, _ = start(early + ONE_KERNEL, "", XDG_CACHE_HOME=str(cache)).communicate()
    assert output == "(-1+3j)\n"
    assert list(cache.rglob("*.nbc")) and not list(package.rglob("*.nb?"))


@pytest.mark.parametrize("failure", [OSError, ImportError, RuntimeError])
def test_whatever_stops_numba_from_loading_is_an_obstacle(monkeypatch, failure):
    def refuse(name):
        raise failure("A library is missing\nat length")

    monkeypatch.setattr(loader.importlib, "import_module", refuse)
    assert loader._load.__wrapped__() == ({}, "Numba is broken (A library is missing)")


def test_a_cache_that_cannot_be_written_is_named_and_the_kernels_still_run(tmp_path):
    (tmp_path / "file").touch()
    output, notice = start(ONE_KERNEL, tmp_path / "file").communicate()
    assert output == "(-1+3j)\n" and "set NUMBA_CACHE_DIR" in notice


def test_without_numba_one_line_says_so_and_only_a_demand_fails(tmp_path):
    output, errors = start(WITHOUT_NUMBA, tmp_path).communicate()
    assert output == "True 2\n"
    assert errors.count("Kernels: array-api, which is slower, because Numba is not installed") == 1
    assert "InputError: kernels is 'compiled', but Numba is not installed" in errors


def test_commands_that_solve_nothing_do_not_import_numba(tmp_path):
    rx.save_surface(rx.CoupledSurface(rx.isotropic_coupling((2, 2))), tmp_path / "a.npz")
    np.save(tmp_path / "loads.npy", 1j ** np.arange(4)[None])
    script = f"""
import contextlib, os, sys
from ris_xp.cli import main

os.chdir({str(tmp_path)!r})
for line in ["presets", "inspect a.npz", "export a.npz --out a.s8p",
             "pattern --surface a.npz --loads loads.npy --out far.csv"]:
    with contextlib.suppress(SystemExit):
        main(line.split())
print("numba" in sys.modules)
"""
    output, errors = start(script, tmp_path).communicate()
    assert output.endswith("\nFalse\n"), errors
    assert (tmp_path / "far.csv").exists() and (tmp_path / "a.s8p").exists()


def test_the_cache_is_outside_the_package_and_named_by_the_source(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    folder, sources = loader.cache_folder(), loader._sources()
    monkeypatch.setattr(loader, "_sources", lambda: sources[1:])
    assert folder.parent == loader.cache_folder().parent == tmp_path / "ris-xp"
    assert folder != loader.cache_folder()


def test_kernels_are_refused_on_other_backends(xp):
    job = rx.ConventionalSurface(12), xp(random_channels()), LINK
    if xp.place.is_numpy:
        with pytest.raises(rx.InputError, match="kernels is 'numba'"):
            rx.Compute(kernels="numba")
        return
    with pytest.raises(rx.InputError, match="they are for NumPy"):
        rx.beamform(*job, compute=rx.Compute(kernels="compiled"))
