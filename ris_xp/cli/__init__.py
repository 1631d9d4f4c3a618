"""The `ris-xp` command: arguments and terminal output."""

import os
import signal
import threading


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0; 1 if the work failed, wholly or in part; 2 for bad input; 130 on Ctrl-C."""
    # A library that is interrupted while it loads may raise anything. Nothing can be lost yet.
    ours = threading.current_thread() is threading.main_thread()
    if ours := ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    try:
        from ris_xp.cli.commands import dispatch
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    dispatch(arguments)
