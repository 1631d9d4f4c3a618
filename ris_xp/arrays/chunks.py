"""Splitting the samples into chunks that fit the memory, and running them on several cores."""

import functools
import math
import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any, TypeVar

import threadpoolctl

from ris_xp.arrays.backends import free_bytes, is_out_of_memory
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import Array, Place, namespace

Result = TypeVar("Result")

# In units of `load`, which is about the array entries that one sample touches in an iteration.
# Below the first, threads only contend for the interpreter. Above the second, a chunk no longer
# fits the processor's cache.
_WORTH_TWO_THREADS = 300_000
_CACHE_SIZED = 400_000
_WITH_KERNELS = 2  # times the second, since short calls of kernels would contend too
_ALWAYS_FREE = 2**20  # bytes. Asking what is free takes longer than a job of this size can spare.


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _blas_libraries() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """BLAS has one number of threads for the whole process, so calls that overlap share a limit.

    The lowest count that any call asks for holds. The last call to end restores the user's own.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts: list[int] = []
        self._first_limit: Any = None

    def add(self, count: int) -> None:
        with self._lock:
            limit = _blas_libraries().limit(limits=min([count, *self._counts]))
            if not self._counts:
                self._first_limit = limit
            self._counts.append(count)

    def remove(self, count: int) -> None:
        with self._lock:
            self._counts.remove(count)
            if self._counts:
                _blas_libraries().limit(limits=min(self._counts))
            else:
                self._first_limit.restore_original_limits()


_blas_limit = _BlasLimit()


@contextmanager
def blas_threads(count: int | None) -> Iterator[None]:
    """Hold BLAS to at most `count` threads inside a `with` block. None leaves it alone."""
    if count is None:
        yield
        return
    _blas_limit.add(count)
    try:
        yield
    finally:
        _blas_limit.remove(count)


class _Abandoned(threading.local):
    """Lets a thread that works on a chunk see that its caller has stopped waiting."""

    event: threading.Event | None = None


_abandoned = _Abandoned()


def stop_if_abandoned() -> None:
    """Call from long loops, so that Ctrl-C does not have to wait for a whole chunk."""
    if _abandoned.event is not None and _abandoned.event.is_set():
        raise InterruptedError


def _run(
    work: Callable[[slice], Result], parts: list[slice], threads: int
) -> Generator[Result, None, None]:
    if threads == 1:
        yield from map(work, parts)
        return
    event = threading.Event()
    with ThreadPoolExecutor(
        threads, initializer=setattr, initargs=(_abandoned, "event", event)
    ) as pool:
        try:
            yield from pool.map(work, parts)
        finally:
            event.set()


def map_chunks(
    work: Callable[[slice], Result],
    count: int,
    place: Place,
    compute: Compute,
    *,
    sample_bytes: int,
    load: int,
    progress: Callable[[int, int], object] | None = None,
) -> list[Result]:
    """Call `work` on consecutive slices of `count` samples, and return the results in order.

    Unless memory is short, the slices depend on the problem's size alone. The number of threads
    then cannot change a result.
    """
    budget: float = _ALWAYS_FREE
    if compute.memory_mib:
        budget = compute.memory_mib * 2**20
    elif count * sample_bytes > _ALWAYS_FREE:
        budget = free_bytes(place) / 2
    size = count
    if place.is_numpy and count * load >= _WORTH_TWO_THREADS:
        largest = _CACHE_SIZED * (_WITH_KERNELS if place.compiled else 1)
        size = math.ceil(count / (2 * math.ceil(count * load / (2 * largest))))
    size = max(1, min(size, int(budget // sample_bytes)))
    most_threads = (compute.threads or cores()) if place.is_numpy else 1
    while True:
        parts = [slice(first, min(first + size, count)) for first in range(0, count, size)]
        threads = max(1, min(most_threads, len(parts), int(budget // (size * sample_bytes))))
        try:
            with (
                blas_threads(1 if place.is_numpy and len(parts) > 1 else None),
                closing(_run(work, parts, threads)) as running,
            ):
                results = []
                for part, result in zip(parts, running, strict=True):
                    results.append(result)
                    if progress is not None:
                        progress(part.stop, count)
                return results
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if size == 1 and threads == 1:
                raise MemoryError(
                    f"One sample does not fit in the memory of {place}. Free some, or use a "
                    "smaller surface."
                ) from error
        # Outside the handler, whose traceback would keep the failed chunk's arrays alive.
        size, most_threads = max(1, size // 2), max(1, threads // 2)


def join(parts: Sequence[Sequence[Array]]) -> list[Array]:
    """Concatenate equally built tuples of arrays along the sample axis, field by field."""
    xp = namespace(parts[0][0])
    return [xp.concat(field, axis=0) for field in zip(*parts, strict=True)]
