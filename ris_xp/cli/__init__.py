"""The `ris-xp` command: arguments and terminal output."""

import importlib
import os
import signal
import threading
from types import ModuleType


def imported(name: str) -> ModuleType:
    """The module `name` of this package. Ctrl-C ends the process quietly while it loads.

    A library that is interrupted while it loads may raise anything, and nothing can be lost yet.
    """
    ours = threading.current_thread() is threading.main_thread()
    if ours := ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    try:
        return importlib.import_module(f"{__name__}.{name}")
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0; 1 if the work failed, wholly or in part; 2 for bad input; 130 on Ctrl-C."""
    imported("commands").dispatch(arguments)
