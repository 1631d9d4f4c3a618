"""NVIDIA's compiler sees the stand-in's kernels, and its refusal fails the run."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.arrays.test_cupy import cupy, pytestmark  # noqa: F401
from tests.cupy_stand_in import kernels, nvrtc

# Device code may not throw. g++ has no such rule, so only NVRTC can object.
HOST_ONLY = "try { y = x; } catch (...) { y = 0; }"
CARELESS_TEST = f"""
import contextlib
import cupy

def test_that_catches_the_error():
    with contextlib.suppress(Exception):
        cupy.ElementwiseKernel("T x", "T y", "{HOST_ONLY}", "host_only")(cupy.ones(2))
"""


def kernel(name, operation):
    return cupy.ElementwiseKernel("T x", "T y", operation, name)


def test_a_kernel_becomes_machine_code_once(tmp_path, monkeypatch):
    from cupy.cuda import _compiler_cache, compiler

    values, cache = cupy.ones(2), _compiler_cache.DiskKernelCacheBackend(str(tmp_path))
    monkeypatch.setattr(compiler, "_kernel_cache_backend", cache)
    assert kernel("thrice", "y = 3 * x")(values).tolist() == [3, 3]
    (cubin,) = tmp_path.glob("*.cubin")
    assert b"\x7fELF" in cubin.read_bytes() and b"thrice" in cubin.read_bytes()
    cupy.clear_memo()
    monkeypatch.delattr(compiler, "_compile_using_nvrtc_no_warning")
    assert kernel("thrice", "y = 3 * x")(values).tolist() == [3, 3]


def test_nvrtc_rejects_a_kernel_that_the_host_compiler_accepts():
    kernels.build_kernel(f"__global__ void host_only(float x, float y) {{ {HOST_ONLY} }}")
    with pytest.raises(cupy.cuda.compiler.CompileException, match="exception handling"):
        kernel("host_only", HOST_ONLY)(cupy.ones(2))
    with pytest.raises(AssertionError, match="host_only"):
        nvrtc.check()


def test_a_rejection_fails_the_run_even_if_it_is_caught(tmp_path):
    (path := tmp_path / "test_careless.py").write_text(CARELESS_TEST)
    command = [sys.executable, "-m", "pytest", "-p", "tests.conftest", "--rootdir", tmp_path, path]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == pytest.ExitCode.TESTS_FAILED
    assert "NVRTC cannot compile" in run.stdout and "1 passed, 1 error" in run.stdout
