"""Compiling the kernels once, and loading them from the cache ever after.

A kernel is a function in a file `X_kernel.py` that has the name of a primitive in `X.py`.
"""

import contextlib
import functools
import hashlib
import importlib
import logging
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import filelock

_PACKAGE = Path(__file__).parent.parent
_PATIENCE = 3  # seconds of waiting for another process, before the user is told
_log = logging.getLogger("ris_xp")
_one_thread = threading.Lock()


class Kernels(NamedTuple):
    modules: dict[str, ModuleType]  # By the name of the module that holds their definitions.
    obstacle: str = ""  # Why there are none.


def _sources() -> list[Path]:
    return sorted(_PACKAGE.rglob("*_kernel.py"))


def _fingerprint() -> str:
    """Numba sees a change in a kernel's own file only, and a kernel is built from several."""
    definitions = [x.with_name(x.name.replace("_kernel", "")) for x in _sources()]
    files = [*_sources(), *definitions, *sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(x.read_bytes() for x in files)).hexdigest()[:16]


def _user_cache() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"):
        return Path(chosen)
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"])
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def cache_folder() -> Path | None:
    """The folder for this version's machine code, or None if it cannot be written."""
    try:
        folder = _user_cache() / "ris-xp" / _fingerprint()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # The second is for a user who has no home.
        return None
    return folder


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Processes that write Numba's cache at the same time can mix its entries up."""
    lock = filelock.FileLock(folder / "lock")
    try:
        lock.acquire(timeout=_PATIENCE)
    except filelock.Timeout:
        _log.warning("Waiting for another process, which is compiling the kernels.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _import_all(numba: Any, folder: Path, notice: str) -> dict[str, ModuleType]:
    """Importing a file of kernels takes them from `folder`, or compiles them into it."""

    class Announcer(numba.core.event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, event: object) -> None:
            if not self.told:
                _log.warning(notice)
            self.told = True

        def on_end(self, event: object) -> None:
            pass

    names = [".".join(x.relative_to(_PACKAGE.parent).with_suffix("").parts) for x in _sources()]
    users_own = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        with numba.core.event.install_listener("numba:compile", Announcer()):
            return {x.removesuffix("_kernel"): importlib.import_module(x) for x in names}
    finally:
        numba.config.CACHE_DIR = users_own


def _build(numba: Any) -> dict[str, ModuleType]:
    notice = "Compiling the kernels, which takes up to half a minute."
    folder = cache_folder()
    if folder is None:
        notice += " They cannot be kept: set NUMBA_CACHE_DIR to a folder that can be written."
        with tempfile.TemporaryDirectory() as scratch:
            return _import_all(numba, Path(scratch), notice)
    notice += " This happens only once."
    with _alone_in(folder):
        try:
            return _import_all(numba, folder / "code", notice)
        except Exception:  # A damaged cache raises whatever reading it happens to meet.
            shutil.rmtree(folder / "code", ignore_errors=True)
            return _import_all(numba, folder / "code", notice)


@functools.cache
def _load() -> Kernels:
    try:
        numba = importlib.import_module("numba")
    except ImportError as error:
        missing = error.name == "numba"
        return Kernels({}, "Numba is not installed" if missing else f"Numba is broken ({error})")
    if numba.config.DISABLE_JIT:
        return Kernels({}, "NUMBA_DISABLE_JIT is set")
    try:
        return Kernels(_build(numba))
    except Exception as error:  # Such as a version of Numba that is newer than this package.
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        return Kernels({}, f"Numba {numba.__version__} failed to compile them ({cause})")


def load() -> Kernels:
    """All the kernels. The first call of a process imports Numba."""
    with _one_thread:
        return _load()


@functools.cache
def _tell_of_fallback(obstacle: str) -> None:
    _log.warning("Kernels: array-api, which is slower, because %s.", obstacle)


def load_or_tell() -> dict[str, ModuleType]:
    """The kernels, or none after one line in the log."""
    modules, obstacle = load()
    if obstacle:
        with _one_thread:
            _tell_of_fallback(obstacle)
    return modules
