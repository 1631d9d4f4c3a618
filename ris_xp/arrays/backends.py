"""This module finds, probes and describes the backends, which are the array libraries.

GPU libraries are imported only on request.
"""

import ctypes
import importlib
import importlib.util
import logging
import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import array_api_compat as compat
import psutil
import threadpoolctl

from ris_xp.arrays.place import Place
from ris_xp.errors import InputError
from ris_xp.limits import MOST_ENTRIES

BACKENDS = ("auto", "numpy", "cupy", "torch")
_EXTRAS = {"cupy": "cuda12 or cuda13", "torch": "torch"}
_ALWAYS_FITS = 2**22  # entries. For a smaller array, the free memory is not looked up.
_ENTRY_BYTES = 16  # of a complex number in double precision
_OUT_OF_MEMORY_WORDS = ("out of memory", "can't allocate memory", "ALLOC_FAILED")
_log = logging.getLogger("ris_xp")


class _UnavailableError(Exception):
    """A backend cannot be used. The message continues a sentence that starts with its name."""


class Seat(NamedTuple):
    """A seat says which of a machine's workers this process is."""

    worker: int
    workers: int

    def among(self, gpus: int) -> tuple[int, float]:
        """Return the worker's GPU, and its equal share of that GPU's memory."""
        devices = max(gpus, 1)
        device = self.worker % devices
        workers_on_device = len(range(device, self.workers, devices))
        return device, 1 / workers_on_device


def _take_seat(name: str, seat: Seat) -> None:
    """Make the seat's GPU current. Counting the GPUs opens none of them."""
    library = importlib.import_module(name)
    if name == "cupy":
        device, share = seat.among(library.cuda.runtime.getDeviceCount())
        library.cuda.Device(device).use()
        if share < 1:
            library.get_default_memory_pool().set_limit(fraction=share)
    elif library.cuda.is_available():
        device, share = seat.among(library.cuda.device_count())
        library.cuda.set_device(device)
        library.cuda.set_per_process_memory_fraction(share)


def _open(name: str, seat: Seat | None) -> Place:
    """Open the backend's best device, or the seat's, and run a product, a solve and an FFT on it.

    CuPy imports without a driver and loads cuBLAS and cuFFT at first use, so only use tells whether
    it works. Use also holds memory on that GPU until the process ends, so a worker takes its seat
    first.
    """
    if name == "numpy":
        return Place.host()
    if importlib.util.find_spec(name) is None:
        raise _UnavailableError("is not installed")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            library = importlib.import_module(name)
            if seat is not None:
                _take_seat(name, seat)
            on_gpu = {"device": "cuda"} if name == "torch" and library.cuda.is_available() else {}
            matrix = library.eye(2, dtype=library.complex64, **on_gpu)
            xp = compat.array_namespace(matrix)
            solution = xp.linalg.solve(matrix @ matrix, matrix)
            spectrum = xp.fft.fft(solution)
            float(xp.sum(xp.abs(spectrum)))  # Reading a value waits for the device.
    except Exception as error:  # Each missing driver or library raises a type of its own.
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise _UnavailableError(f"found no working GPU ({cause})") from None
    return Place.of(matrix)


def _has_cuda_driver() -> bool:
    """Look for the driver, which spares machines without a GPU the slow import of PyTorch."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def resolve_backend(name: str, seat: Seat | None = None) -> str:
    """Return the backend that `name` stands for. For `auto`, log the choice and its reason."""
    if name != "auto":
        return name
    try:
        _log.info("Backend: %s.", _open("cupy", seat))
    except _UnavailableError as reason:
        if _has_cuda_driver():
            place, _ = try_backend("torch", seat)
            if place is not None and place.is_gpu:
                _log.info("Backend: %s, because CuPy %s.", place, reason)
                return "torch"
        _log.info("Backend: numpy, because CuPy %s.", reason)
        return "numpy"
    return "cupy"


def try_backend(name: str, seat: Seat | None = None) -> tuple[Place | None, str]:
    """Return the backend's place, or None and the reason why it cannot be used."""
    try:
        return _open(name, seat), ""
    except _UnavailableError as reason:
        return None, str(reason)


def open_backend(name: str, seat: Seat | None = None) -> Place:
    """Return the backend's place, or raise an error that says what to install."""
    name = resolve_backend(name, seat)
    place, reason = try_backend(name, seat)
    if place is None:
        hardware = " and an NVIDIA GPU with its driver" if name == "cupy" else ""
        raise InputError(
            f"backend {name} {reason}. It needs the {_EXTRAS[name]} extra of ris-xp{hardware}; "
            "or choose the backend numpy."
        )
    return place


def free_bytes(place: Place) -> int:
    """Return the memory that is free at the place, with what a GPU library's pool holds unused."""
    if compat.is_cupy_namespace(place.xp):
        cupy = importlib.import_module("cupy")
        with place.current():
            pool = cupy.get_default_memory_pool()
            free, _ = cupy.cuda.runtime.memGetInfo()
            free += pool.free_bytes()
            if pool.get_limit():
                free = min(free, pool.get_limit() - pool.used_bytes())
            return int(free)
    if place.is_gpu:
        cuda = importlib.import_module("torch").cuda
        pooled = cuda.memory_reserved(place.device) - cuda.memory_allocated(place.device)
        free, total = cuda.mem_get_info(place.device)
        allowed = total * cuda.get_per_process_memory_fraction(place.device)
        return int(min(free + pooled, allowed - cuda.memory_allocated(place.device)))
    return int(psutil.virtual_memory().available)


def check_size(what: str, shape: Sequence[int]) -> None:
    """Refuse an array that would be too large, before it is made."""
    entries = math.prod(shape)
    if entries <= _ALWAYS_FITS:
        return
    room = free_bytes(Place.host()) // _ENTRY_BYTES
    if entries > min(MOST_ENTRIES, room):
        raise InputError(
            f"{what} has the shape {tuple(shape)}, which is too large: {entries:,} entries; "
            f"expected at most {MOST_ENTRIES:,}, and {room:,} fit the free memory. Take fewer "
            "samples at a time."
        )


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether an error reports a failed allocation.

    PyTorch, cuBLAS, cuSOLVER and cuFFT report one as a RuntimeError.
    """
    if isinstance(error, MemoryError):
        return True
    if not isinstance(error, RuntimeError):
        return False
    return any(words in str(error) for words in _OUT_OF_MEMORY_WORDS)


def describe_device(place: Place) -> str:
    """Name the device and its free memory, for a user to read."""
    if compat.is_cupy_namespace(place.xp):
        runtime = importlib.import_module("cupy").cuda.runtime
        name = runtime.getDeviceProperties(place.device.id)["name"].decode()
    elif place.is_gpu:
        name = importlib.import_module("torch").cuda.get_device_name(place.device)
    else:
        name = "CPU"
    return f"{name}, {free_bytes(place) / 2**30:.1f} GiB free"


def describe_blas() -> list[str]:
    """Name each BLAS library that is loaded, with its version and number of threads."""
    pools: list[dict[str, Any]] = threadpoolctl.threadpool_info()
    return [
        f"{pool['internal_api']} {pool['version']} ({pool.get('architecture', 'generic')}, "
        f"{pool['num_threads']} threads)"
        for pool in pools
        if pool["user_api"] == "blas"
    ]


def claim_gpu(backend: str, worker: int, workers: int) -> str:
    """Give this thread of a machine's worker its GPU, and return the backend that works there."""
    seat = Seat(worker, workers)
    name = resolve_backend(backend, seat)
    open_backend(name, seat)
    return name
