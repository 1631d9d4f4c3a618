"""This module splits the samples into chunks that fit the memory, and runs those in threads."""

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

# These are in units of `load`, about the array entries that one sample touches in an iteration.
_WORTH_TWO_THREADS = 300_000  # With less work, threads only contend for the interpreter.
_CACHE_SIZED = 400_000  # A larger chunk no longer fits the processor's cache.
_WITH_KERNELS = 2  # Kernels take chunks so many times larger, since short calls would contend too.
_ALWAYS_FREE = 2**20  # bytes. Asking what is free takes longer than a job of this size can spare.


def cores() -> int:
    """Count the cores that this process may use."""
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
    """This lets a thread that works on a chunk see that its caller has stopped waiting."""

    event: threading.Event | None = None


_abandoned = _Abandoned()


def stop_if_abandoned() -> None:
    """Raise if the caller has stopped waiting. Long loops call this, so that Ctrl-C is quick."""
    if _abandoned.event is not None and _abandoned.event.is_set():
        raise InterruptedError


def _run(
    work: Callable[[slice], Result], chunks: list[slice], threads: int
) -> Generator[Result, None, None]:
    """Yield each chunk's result in order. Closing the generator abandons the running chunks."""
    if threads == 1:
        yield from map(work, chunks)
        return
    event = threading.Event()
    with ThreadPoolExecutor(
        threads, initializer=setattr, initargs=(_abandoned, "event", event)
    ) as pool:
        try:
            yield from pool.map(work, chunks)
        finally:
            event.set()


def _memory_budget(place: Place, compute: Compute, job_bytes: int) -> float:
    """Return the bytes that the chunks which run at one time may take together."""
    if compute.memory_mib:
        return compute.memory_mib * 2**20
    if job_bytes > _ALWAYS_FREE:
        return free_bytes(place) / 2
    return _ALWAYS_FREE


def _fastest_size(place: Place, count: int, load: int) -> int:
    """Return the samples in a chunk when memory is plentiful.

    A large job on NumPy is cut into an even number of chunks, each of which fits the cache.
    """
    if not place.is_numpy or count * load < _WORTH_TWO_THREADS:
        return count
    largest_load = _CACHE_SIZED * (_WITH_KERNELS if place.compiled else 1)
    pairs = math.ceil(count * load / (2 * largest_load))
    return math.ceil(count / (2 * pairs))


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
    then cannot change a result. If memory runs out, the work starts again with smaller slices.

    One sample takes `sample_bytes` of memory, and touches about `load` array entries in an
    iteration. `progress` is told after each slice how many samples are done, and of how many.
    """
    budget = _memory_budget(place, compute, count * sample_bytes)
    samples_that_fit = int(budget // sample_bytes)
    size = max(1, min(_fastest_size(place, count, load), samples_that_fit))
    most_threads = (compute.threads or cores()) if place.is_numpy else 1
    while True:
        chunks = [slice(first, min(first + size, count)) for first in range(0, count, size)]
        chunks_that_fit = int(budget // (size * sample_bytes))
        threads = max(1, min(most_threads, len(chunks), chunks_that_fit))
        try:
            with (
                blas_threads(1 if place.is_numpy and len(chunks) > 1 else None),
                closing(_run(work, chunks, threads)) as running,
            ):
                results = []
                for chunk, result in zip(chunks, running, strict=True):
                    results.append(result)
                    if progress is not None:
                        progress(chunk.stop, count)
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
        size = max(1, size // 2)
        most_threads = max(1, threads // 2)


def join(parts: Sequence[Sequence[Array]]) -> list[Array]:
    """Concatenate equally built tuples of arrays along the sample axis, field by field."""
    xp = namespace(parts[0][0])
    return [xp.concat(field, axis=0) for field in zip(*parts, strict=True)]
