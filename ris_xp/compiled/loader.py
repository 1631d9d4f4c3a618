"""This module compiles the kernels once, and loads them from the cache ever after.

A kernel is a function in a file `X_kernel.py` that has the name of a primitive in `X.py`.
"""

import functools
import importlib
import logging
import os
import sys
import tempfile
import threading
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from ris_xp.compiled.cache import open_cache
from ris_xp.compiled.fingerprint import fingerprint

_PACKAGE = Path(__file__).parent.parent
_BUILD_NO_CODE = ("__init__", "cache", "fingerprint", "loader")
_log = logging.getLogger("ris_xp")
_one_thread = threading.Lock()


class Kernels(NamedTuple):
    """This holds the loaded files of kernels, or else the reason why there are none."""

    modules: dict[str, ModuleType]  # By the name of the module that holds their definitions.
    obstacle: str = ""  # Why there are none.


def _sources() -> list[Path]:
    return sorted(_PACKAGE.rglob("*_kernel.py"))


def _module_name(path: Path) -> str:
    return ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts)


def _fingerprint() -> str:
    tools = [
        path for path in (_PACKAGE / "compiled").glob("*.py") if path.stem not in _BUILD_NO_CODE
    ]
    return fingerprint({_module_name(path): path for path in [*_sources(), *tools]})


def _user_cache() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"):
        return Path(chosen)
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"])
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def cache_folder() -> Path | None:
    """Return the folder for this version's machine code, or None if it cannot be written."""
    try:
        folder = _user_cache() / "ris-xp" / _fingerprint()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # The second is for a user who has no home.
        return None
    return folder


def _build() -> dict[str, ModuleType]:
    """Import each file of kernels, which takes them from the cache or compiles them into it."""
    names = [_module_name(path) for path in _sources()]
    with open_cache(cache_folder()):
        return {name.removesuffix("_kernel"): importlib.import_module(name) for name in names}


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]


@functools.cache
def _load() -> Kernels:
    try:
        numba = importlib.import_module("numba")
    except Exception as error:  # llvmlite raises OSError if its library cannot be loaded.
        if isinstance(error, ModuleNotFoundError) and error.name == "numba":
            return Kernels({}, "Numba is not installed")
        return Kernels({}, f"Numba is broken ({_first_line(error)})")
    if numba.config.DISABLE_JIT:
        return Kernels({}, "NUMBA_DISABLE_JIT is set")
    try:
        return Kernels(_build())
    except Exception as error:  # Such as a version of Numba that is newer than this package.
        cause = _first_line(error)
        return Kernels({}, f"Numba {numba.__version__} failed to compile them ({cause})")


def load() -> Kernels:
    """Return all the kernels. The first call in a process imports Numba."""
    with _one_thread:
        return _load()


@functools.cache
def _tell_of_fallback(obstacle: str) -> None:
    _log.warning("Kernels: array-api, which is slower, because %s.", obstacle)


def load_or_tell() -> dict[str, ModuleType]:
    """Return the files of kernels. If there are none, say why in the log, once."""
    modules, obstacle = load()
    if obstacle:
        with _one_thread:
            _tell_of_fallback(obstacle)
    return modules
