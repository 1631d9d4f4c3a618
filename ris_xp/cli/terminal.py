"""This module prints to the terminal.

Text from a user's file is shown as text, never as markup or control codes.
"""

import io
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    SpinnerColumn,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
)

from ris_xp.errors import InputWarning
from ris_xp.files.formats.text import printable


def say(text: str) -> None:
    print(printable(text))


def complain(text: str, level: str = "error") -> None:
    """Print an error or a warning on the standard error stream."""
    print(f"{level}: {printable(text)}", file=sys.stderr)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            complain(record.getMessage(), "warning")
        else:
            say(record.getMessage())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    complain(str(message), "warning")


@contextmanager
def notices() -> Iterator[None]:
    """Print what the package logs and warns of, a line each."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A legacy console has no Ω.
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("ris_xp")
    earlier_level = log.level
    handler = _Handler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(earlier_level)


def _display(*columns: ProgressColumn) -> Progress:
    """Make a display of progress that vanishes at the end, and shows only on a terminal."""
    console = Console(stderr=True)
    return Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    )


@contextmanager
def spinner(label: str) -> Iterator[None]:
    """Show on a terminal that work of unknown length goes on."""
    with _display(SpinnerColumn("line"), TextColumn(label, markup=False)) as progress:
        progress.add_task(label, total=None)
        yield


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Provide a function `report(label, done, total)` that shows a bar for each unfinished label.

    Away from a terminal it prints a line for each tenth of the first label's work instead.
    """
    description = TextColumn("{task.description}", markup=False)
    bars: dict[str, TaskID] = {}
    printed_tenths: dict[str, int] = {}
    with _display(description, BarColumn(), MofNCompleteColumn()) as progress:

        def report(label: str, done: int, total: int) -> None:
            if label not in bars:
                bars[label] = progress.add_task(label)
            progress.update(bars[label], completed=done, total=total, visible=done < total)
            first_label = next(iter(bars))
            if progress.disable and label == first_label:
                tenths = 10 * done // total
                if printed_tenths.get(label) != tenths:
                    printed_tenths[label] = tenths
                    print(f"{label}: {done}/{total}", file=sys.stderr)

        yield report
