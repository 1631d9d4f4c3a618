"""Runs the unmodified CuPy wheel on two pretend GPUs. Call `install` before CuPy is imported.

CuPy reaches a GPU in three ways, and each has a module here:

- `runtime.cpp` answers its calls to the CUDA runtime. Device memory is host memory.
- `kernels` builds each kernel that CuPy generates with g++, and runs it on one thread.
- `libraries` answers its calls to cuBLAS, cuSOLVER, cuFFT and Thrust with NumPy and SciPy.

`nvrtc` also puts each kernel through NVIDIA's compiler.

docs/backends.md says what that proves. It needs Linux on x86-64, g++ and requirements.txt.
"""

import ctypes
import os
import sys
from collections import Counter

from tests.cupy_stand_in import kernels, nvrtc

calls = Counter()
"""Of the libraries, by name."""

_runtime = []


def _redirect(bindings, runtime):
    """On import, CuPy takes each function's address from a capsule in NVIDIA's bindings."""
    set_pointer = ctypes.pythonapi.PyCapsule_SetPointer
    set_pointer.argtypes = ctypes.py_object, ctypes.c_void_p
    for name, capsule in bindings.__pyx_capi__.items():
        set_pointer(capsule, ctypes.cast(getattr(runtime, name, runtime.succeed), ctypes.c_void_p))


def _build_with_both(source, *options, **settings):
    nvrtc.compile_kernel(source, *options, **settings)
    return kernels.build_kernel(source)


def install():
    assert "cupy" not in sys.modules, "CuPy has already looked for a real GPU."
    os.environ["CUPY_ACCELERATORS"] = ""
    os.environ.setdefault("CUPY_CACHE_DIR", str(kernels.CACHE / "nvrtc"))
    from cuda.bindings import cydriver, cyruntime

    from tests.cupy_stand_in import libraries

    # PyDLL keeps the interpreter's lock, like a device that does one thing at a time.
    _runtime.append(ctypes.PyDLL(str(kernels.build_runtime())))
    for bindings in (cyruntime, cydriver):
        _redirect(bindings, _runtime[0])
    fft = sys.modules["cupy.cuda.cufft"] = libraries.cufft_module()
    import cupy

    cupy.cuda.cufft = fft
    cupy.cuda.compiler._compile_module_with_cache = _build_with_both
    libraries.replace_the_rest(cupy)


def installed():
    return bool(_runtime)


def counts():
    """Everything that has been asked of the device so far."""
    names = ("kernels", "fills", "copies", "uploads", "downloads")
    return calls + Counter({x: ctypes.c_long.in_dll(_runtime[0], x).value for x in names})


def uploaded_bytes():
    """How much has been copied from the host to the devices so far."""
    return ctypes.c_long.in_dll(_runtime[0], "uploaded_bytes").value


def opened():
    """The devices on which a real driver would by now hold memory for this process."""
    flags = (ctypes.c_bool * 2).in_dll(_runtime[0], "opened")
    return [device for device, flag in enumerate(flags) if flag]
