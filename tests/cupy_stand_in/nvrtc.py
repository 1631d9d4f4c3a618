"""Compiling CuPy's kernels with NVIDIA's NVRTC, which needs no GPU. What it builds is never run."""

ARCHITECTURE = "80"

rejected = []
"""NVRTC's message for each kernel that it refused, until `check` reports it."""


def compile_kernel(source, options=(), *, arch=None, **settings):
    """With the source, options and headers that a GPU would get. CuPy caches the result on disk."""
    from cupy.cuda import compiler

    try:
        compiler._compile_with_cache_cuda(source, options, ARCHITECTURE, **settings)
    except Exception as error:  # A missing NVRTC must not pass for a missing GPU either.
        rejected.append(f"{error}\nin the kernel\n{source}")
        raise


def check():
    """Fail for a refusal even if it was caught, as it is by the probe that looks for a GPU."""
    messages = rejected.copy()
    rejected.clear()
    assert not messages, "NVRTC cannot compile a kernel:\n" + "\n".join(messages)
