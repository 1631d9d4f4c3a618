"""Terminal output. Text from a user's file is shown as text, never as markup or control codes."""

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
    log, handler = logging.getLogger("ris_xp"), _Handler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _display(*columns: ProgressColumn) -> Progress:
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
    """On a terminal, shows that work of unknown length goes on."""
    with _display(SpinnerColumn("line"), TextColumn(label, markup=False)) as progress:
        progress.add_task(label, total=None)
        yield


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A function that shows a bar for each label while it is unfinished.

    Away from a terminal it prints a line for each tenth of the first label's work instead.
    """
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    bars: dict[str, TaskID] = {}
    tenths: dict[str, int] = {}
    with _display(*columns) as progress:

        def report(label: str, done: int, total: int) -> None:
            if label not in bars:
                bars[label] = progress.add_task(label)
            progress.update(bars[label], completed=done, total=total, visible=done < total)
            if (
                progress.disable
                and label == next(iter(bars))
                and tenths.get(label) != 10 * done // total
            ):
                tenths[label] = 10 * done // total
                print(f"{label}: {done}/{total}", file=sys.stderr)

        yield report
