"""Engines, which run a study's tasks: in this process, or on a Dask cluster."""

import importlib.util
import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, Protocol

from ris_xp.arrays.backends import claim_gpu, open_backend, resolve_backend
from ris_xp.arrays.chunks import cores
from ris_xp.errors import InputError, check_count
from ris_xp.version import __version__

_CONNECT_SECONDS = 5
_log = logging.getLogger("ris_xp")


class Engine(Protocol):
    """Takes calls, runs them in any order, and hands back their results one at a time."""

    threads: int | None
    """The number of CPU threads that each task may use."""

    in_process: bool

    backend: str
    """The backend that tasks are given. On a cluster, each worker decides what `auto` means."""

    def common_backend(self) -> str:
        """Name the backend that all workers use, or `auto` if they differ. Refuse a bad one."""

    def share(self, value: Any) -> Any:
        """Return a stand-in for a large argument, which is then sent once for all tasks."""

    def submit(self, tag: str, function: Callable[..., Any], *arguments: Any) -> None:
        """Queue a call. Its result comes back with this tag."""

    def next_done(self) -> tuple[str, Any]:
        """Wait for a call to end. Return its tag, and its result or the exception it raised."""


class _Seats(NamedTuple):
    """What each worker of a local cluster must know to choose a GPU of its own."""

    backend: str
    workers: int


def _working_backend(name: str) -> str:
    """Resolve `auto`, and refuse a backend that does not work in this process."""
    name = resolve_backend(name)
    open_backend(name)
    return name


class InProcess:
    """Runs each call in this process, when its result is asked for."""

    threads: int | None = None
    in_process = True

    def __init__(self, backend: str) -> None:
        self.backend = _working_backend(backend)
        self._queue: deque[tuple[str, Callable[..., Any], tuple[Any, ...]]] = deque()

    def common_backend(self) -> str:
        return self.backend

    def share(self, value: Any) -> Any:
        return value

    def submit(self, tag: str, function: Callable[..., Any], *arguments: Any) -> None:
        self._queue.append((tag, function, arguments))

    def next_done(self) -> tuple[str, Any]:
        tag, function, arguments = self._queue.pop()  # Last first: finish a design before the next.
        try:
            return tag, function(*arguments)
        except Exception as error:
            return tag, error


class _Sealed:
    """Keeps Dask from looking inside an argument, and from rebuilding its dataclasses."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _on_worker(
    version: str, seats: _Seats | None, function: Callable[..., Any], *arguments: _Sealed
) -> Any:
    """Make a call on a worker, which must have the same version of the package."""
    if version != __version__:
        raise InputError(f"A worker has ris-xp {__version__}; expected {version}, as here.")
    if seats is not None:  # In each task, since a GPU is current for one thread only.
        import distributed

        claim_gpu(seats.backend, int(distributed.get_worker().name), seats.workers)
    return function(*(argument.value for argument in arguments))


def _worker_backend(name: str, seats: _Seats | None, dask_worker: Any) -> str:
    """Find a worker's backend. A local worker probes its own GPU, and no other.

    Dask supplies `dask_worker`.
    """
    if seats is None:
        return _working_backend(name)
    return claim_gpu(name, int(dask_worker.name), seats.workers)


def _same(value: _Sealed) -> _Sealed:
    return value


class OnDask:
    """Runs calls on a Dask cluster. `local_workers` is their number if the study started it."""

    in_process = False

    def __init__(self, client: Any, backend: str, local_workers: int | None) -> None:
        import distributed

        self._client = client
        self._future_type = distributed.Future
        self.backend = backend
        self._seats = _Seats(backend, local_workers) if local_workers else None
        self.threads: int | None = max(1, cores() // local_workers) if local_workers else 1
        self._ended = distributed.as_completed(loop=client.loop)
        self._tags: dict[Any, str] = {}

    def common_backend(self) -> str:
        self._client.wait_for_workers(1)
        try:
            found = set(self._client.run(_worker_backend, self.backend, self._seats).values())
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The workers cannot run ris-xp ({error}). Install it on each of them."
            ) from None
        if self.backend == "auto":
            _log.info(
                "Backend: %s, the best that works on each worker.", " or ".join(sorted(found))
            )
        return str(found.pop()) if len(found) == 1 else self.backend

    def _submit(self, *call: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, pure=False)

    def share(self, value: Any) -> Any:
        # Unlike scattered data, a task's result can be made again if its workers die.
        return self._submit(_same, _Sealed(value))

    def submit(self, tag: str, function: Callable[..., Any], *arguments: Any) -> None:
        sealed = [x if isinstance(x, self._future_type) else _Sealed(x) for x in arguments]
        future = self._submit(_on_worker, __version__, self._seats, function, *sealed)
        self._tags[future] = tag
        self._ended.add(future)

    def next_done(self) -> tuple[str, Any]:
        future = next(self._ended)
        tag = self._tags.pop(future)
        try:
            return tag, future.result()
        except Exception as error:
            if future.cancelled():
                raise ConnectionError("The connection to the Dask scheduler was lost.") from None
            return tag, error


def check_engine(workers: int | None, scheduler: str | None) -> None:
    """Refuse a choice of engine that cannot work, before the study is read."""
    if workers is not None:
        check_count("workers", workers, most=1024)
        if scheduler is not None:
            raise InputError("Both workers and scheduler are given; expected one of them.")
    if (workers or scheduler) and importlib.util.find_spec("distributed") is None:
        raise InputError(
            "Workers and schedulers need Dask's distributed, which is not installed. Install "
            "the dask extra of ris-xp, or leave the option out to run in one process."
        )


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    """Start worker processes that listen on loopback only, and end them afterwards."""
    import dask.config
    import distributed

    # By default Dask has glibc return freed memory at once, which costs a design a third more time.
    keep_memory = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
    variables = set(os.environ)
    try:
        with (
            dask.config.set(keep_memory),
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,  # The tasks keep to their own budget.
                silence_logs=logging.CRITICAL,
            ) as cluster,
        ):
            yield cluster
    finally:
        # Dask hands its workers their settings through this process's environment.
        for name in set(os.environ) - variables:
            if name == "PYTHONHASHSEED" or name.endswith("_NUM_THREADS"):
                del os.environ[name]


@contextmanager
def open_engine(workers: int | None, scheduler: str | None, backend: str) -> Iterator[Engine]:
    """Open a local cluster of `workers`, or the cluster of a `scheduler`, or else this process."""
    if workers is None and scheduler is None:
        yield InProcess(backend)
        return
    import distributed

    with ExitStack() as stack:
        address = scheduler if workers is None else stack.enter_context(_local_cluster(workers))
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check that it is running, "
                "and that the address has the form tcp://HOST:PORT."
            ) from None
        stack.callback(client.close)
        if not client.nthreads():
            _log.warning("The scheduler has no workers yet. Waiting for one.")
        yield OnDask(client, backend, workers)
