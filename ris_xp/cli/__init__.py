"""This package is the `ris-xp` command. It reads the arguments and prints to the terminal."""

import importlib
import os
import signal
import threading
from types import ModuleType

EXIT_INTERRUPTED = 130  # By the shells' convention, this is 128 plus the number of SIGINT.


def imported(name: str) -> ModuleType:
    """Import the module `name` of this package. Ctrl-C ends the process quietly while it loads.

    A library that is interrupted while it loads may raise anything, and nothing can be lost yet.
    A handler for Ctrl-C that the calling program has set is left alone.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    takes_over = is_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if takes_over:
        signal.signal(signal.SIGINT, lambda *_: os._exit(EXIT_INTERRUPTED))
    try:
        return importlib.import_module(f"{__name__}.{name}")
    finally:
        if takes_over:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit.

    The status is 0 on success, 1 if the work failed wholly or in part, 2 for bad input, and 130
    on Ctrl-C.
    """
    imported("commands").dispatch(arguments)
