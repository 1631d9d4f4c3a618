"""Finding, probing and describing the backends. GPU libraries are imported only on request."""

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
_log = logging.getLogger("ris_xp")


class _UnavailableError(Exception):
    pass


class Seat(NamedTuple):
    """Which of a machine's workers this process is."""

    worker: int
    workers: int

    def among(self, gpus: int) -> tuple[int, float]:
        """The worker's GPU, and its equal share of that one's memory."""
        device = self.worker % max(gpus, 1)
        return device, 1 / len(range(device, self.workers, max(gpus, 1)))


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
    """The backend's best device, or the seat's, after a product, a solve and an FFT have run on it.

    CuPy imports without a driver and loads cuBLAS and cuFFT at first use, so only use tells. Use
    also holds memory on that GPU until the process ends, so a worker takes its seat first.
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
            float(xp.sum(xp.abs(xp.fft.fft(xp.linalg.solve(matrix @ matrix, matrix)))))
    except Exception as error:  # Each missing driver or library raises a type of its own.
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise _UnavailableError(f"found no working GPU ({cause})") from None
    return Place.of(matrix)


def _has_cuda_driver() -> bool:
    """A quick look that spares machines without a GPU the seconds of importing PyTorch."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def resolve_backend(name: str, seat: Seat | None = None) -> str:
    """The backend that `name` stands for. `auto` logs its choice and the reason in one line."""
    if name != "auto":
        return name
    try:
        _log.info("Backend: %s.", _open("cupy", seat))
    except _UnavailableError as reason:
        if _has_cuda_driver() and (place := try_backend("torch", seat)[0]) and place.is_gpu:
            _log.info("Backend: %s, because CuPy %s.", place, reason)
            return "torch"
        _log.info("Backend: numpy, because CuPy %s.", reason)
        return "numpy"
    return "cupy"


def try_backend(name: str, seat: Seat | None = None) -> tuple[Place | None, str]:
    """The backend's place, or None and the reason."""
    try:
        return _open(name, seat), ""
    except _UnavailableError as reason:
        return None, str(reason)


def open_backend(name: str, seat: Seat | None = None) -> Place:
    name = resolve_backend(name, seat)
    place, reason = try_backend(name, seat)
    if place is None:
        raise InputError(
            f"backend {name} {reason}. It needs the {_EXTRAS[name]} extra of ris-xp"
            f"{' and an NVIDIA GPU with its driver' if name == 'cupy' else ''}; "
            "or choose the backend numpy."
        )
    return place


def free_bytes(place: Place) -> int:
    """Memory that is free at the place, counting what a GPU library's pool holds unused."""
    if compat.is_cupy_namespace(place.xp):
        cupy = importlib.import_module("cupy")
        with place.current():
            pool = cupy.get_default_memory_pool()
            free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            return int(
                min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free
            )
    if place.is_gpu:
        cuda = importlib.import_module("torch").cuda
        pooled = cuda.memory_reserved(place.device) - cuda.memory_allocated(place.device)
        free, total = cuda.mem_get_info(place.device)
        allowed = total * cuda.get_per_process_memory_fraction(place.device)
        return int(min(free + pooled, allowed - cuda.memory_allocated(place.device)))
    return int(psutil.virtual_memory().available)


def check_size(what: str, shape: Sequence[int]) -> None:
    """Refuse an array before it is made."""
    entries = math.prod(shape)
    if entries > 2**22 and entries > min(MOST_ENTRIES, room := free_bytes(Place.host()) // 16):
        raise InputError(
            f"{what} has the shape {tuple(shape)}, which is too large: {entries:,} entries; "
            f"expected at most {MOST_ENTRIES:,}, and {room:,} fit the free memory. Take fewer "
            "samples at a time."
        )


def is_out_of_memory(error: BaseException) -> bool:
    """PyTorch, cuBLAS, cuSOLVER and cuFFT report a failed allocation as a RuntimeError."""
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError)
        and any(
            words in str(error)
            for words in ("out of memory", "can't allocate memory", "ALLOC_FAILED")
        )
    )


def describe_device(place: Place) -> str:
    if compat.is_cupy_namespace(place.xp):
        runtime = importlib.import_module("cupy").cuda.runtime
        name = runtime.getDeviceProperties(place.device.id)["name"].decode()
    elif place.is_gpu:
        name = importlib.import_module("torch").cuda.get_device_name(place.device)
    else:
        name = "CPU"
    return f"{name}, {free_bytes(place) / 2**30:.1f} GiB free"


def describe_blas() -> list[str]:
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
