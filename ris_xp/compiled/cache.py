"""The cache is a folder of machine code that processes and environments share.

Each entry is one file, which appears whole or not at all and starts with a digest of its content.
A damaged entry counts as missing, and nothing is ever deleted. So the lock protects no data. It
only saves processes that start together from all compiling the same kernels.
"""

import contextlib
import hashlib
import logging
import uuid
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import filelock

_QUIET_WAIT = 3.0  # seconds of waiting for another process, before the user is told
_LONGEST_WAIT = 60.0  # further seconds, before this process compiles for itself
_COMPILING = "Compiling the kernels, which takes up to half a minute."
_CANNOT_KEEP = "They cannot be kept: set NUMBA_CACHE_DIR to a folder that can be written."
_log = logging.getLogger("ris_xp")


def _seal(name: str, content: bytes) -> bytes:
    """Return the digest that shows an entry to be whole and under its right name."""
    return hashlib.sha256(name.encode() + content).digest()


_SEAL_BYTES = len(_seal("", b""))


class Cache:
    """This reads and writes the entries of one folder. Without one, it finds and keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._lock: filelock.BaseFileLock | None = None
        self._has_waited = False
        self._has_announced = False
        self._can_write = True

    def fetch(self, name: str) -> bytes | None:
        """Return an entry's content, or None if the caller is to compile it."""
        content = self._read(name)
        if content is None and not self._has_waited:
            self._has_waited = True
            self._wait_for_turn()
            content = self._read(name)
        if content is None and not self._has_announced:
            self._has_announced = True
            outlook = _CANNOT_KEEP if self._folder is None else "This happens only once."
            _log.warning("%s %s", _COMPILING, outlook)
        return content

    def keep(self, name: str, content: bytes) -> None:
        """Write an entry atomically. After one failure, warn and write no more."""
        if self._folder is None or not self._can_write:
            return
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(_seal(name, content) + content)
            draft.replace(self._folder / name)
        except OSError as error:
            self._can_write = False
            _log.warning("Writing the kernels failed (%s). %s", error.strerror, _CANNOT_KEEP)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def close(self) -> None:
        if self._lock is not None:
            self._lock.release()

    def _read(self, name: str) -> bytes | None:
        if self._folder is None:
            return None
        try:
            stored = (self._folder / name).read_bytes()
        except OSError:
            return None
        content = stored[_SEAL_BYTES:]
        return content if stored[:_SEAL_BYTES] == _seal(name, content) else None

    def _wait_for_turn(self) -> None:
        """Take the lock, unless that takes too long or the file system has no locks."""
        if self._folder is None:
            return
        with contextlib.suppress(OSError, NotImplementedError):  # A timeout is an OSError too.
            self._lock = filelock.FileLock(self._folder / "lock")
            try:
                self._lock.acquire(timeout=_QUIET_WAIT)
            except filelock.Timeout:
                _log.warning("Waiting up to a minute for another process to compile the kernels.")
                self._lock.acquire(timeout=_LONGEST_WAIT)


_current: ContextVar[Cache] = ContextVar("cache")


def current_cache() -> Cache:
    """Return the cache of the enclosing `open_cache`. Outside of one, nothing is kept."""
    return _current.get(Cache(None))


@contextlib.contextmanager
def open_cache(folder: Path | None) -> Iterator[Cache]:
    """Kernels that are defined inside this block are kept in `folder`."""
    with contextlib.closing(Cache(folder)) as cache:
        token = _current.set(cache)
        try:
            yield cache
        finally:
            _current.reset(token)
