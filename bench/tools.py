"""Timing, memory and hardware, for all the suites."""

import multiprocessing
import platform
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata
from pathlib import Path

import psutil

from ris_xp.arrays.backends import BACKENDS, describe_blas, describe_device, try_backend
from ris_xp.arrays.chunks import cores


def timed(function, seconds=2.0):
    """The median time of as many calls as fit in `seconds`, and the last result.

    A function that uses a GPU must bring its result to the host, which waits for the device.
    """
    times = []
    while sum(times) < seconds or not times:
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def matching(jobs, only):
    """The named jobs whose name contains any of the texts, or all if there are none."""
    for text in only:
        if not any(text in name for name in jobs):
            raise SystemExit(f"No job's name contains {text!r}. They are: {'; '.join(jobs)}.")
    return {name: job for name, job in jobs.items() if not only or any(x in name for x in only)}


def peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )


def in_fresh_process(function, *arguments):
    """So that the peak memory is this function's alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def backends():
    return {name: place for name in BACKENDS[1:] if (place := try_backend(name)[0])}


def hardware():
    info, name = Path("/proc/cpuinfo"), platform.processor()
    if info.exists():
        names = (
            line.partition(":")[2] for line in info.read_text().splitlines() if "model name" in line
        )
        name = next(names, name).strip()
    libraries = ("numpy", "scipy", "torch", "pymanopt", "jax", "optax", "numba", "distributed")
    found = [d for library in libraries for d in list(metadata.distributions(name=library))[:1]]
    return [
        f"{name}, {cores()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB",
        f"{platform.system()}, Python {platform.python_version()}",
        ", ".join(f"{d.name} {d.version}" for d in found),
        *describe_blas(),
        *(f"{name}: {describe_device(place)}" for name, place in backends().items()),
    ]
