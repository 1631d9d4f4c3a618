"""Finds a user's files, and writes files so that a failure loses nothing."""

import itertools
import os
import re
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ris_xp.errors import InputError, InputWarning

PathLike = str | os.PathLike[str]
PARTIAL = ".partial"  # The suffix of a file that is still being written.
_LONGEST_CAUSE = 160  # Letters of a parser's own message.
_START_BYTES = 4096  # Enough to recognise a file by.


def _existing(text: str, base: Path) -> Path | None:
    """Find the path as it is written, or else with its backslashes read as separators."""
    for spelling in (text, text.replace("\\", "/")):
        path = base / os.path.expanduser(spelling)  # noqa: PTH111 (never raises, unlike Path's)
        if os.path.exists(path):  # noqa: PTH110
            return path
    return None


def find_folder(source: PathLike, base: Path = Path()) -> Path | None:
    """Return the folder that `source` names, or None if it names none."""
    path = _existing(os.fspath(source), base)
    return path if path is not None and path.is_dir() else None


def find_file(source: PathLike, base: Path = Path()) -> Path:
    """Return the file that `source` names, which must exist and hold something."""
    text = os.fspath(source)
    path = _existing(text, base)
    if path is None:
        hint = "Check the path and its letter case."
        if not text.isprintable():
            hint = "In a study file, write a path with backslashes in 'single quotes'."
        raise InputError(f"{base / text} does not exist. {hint}")
    if not path.is_file():
        raise InputError(f"{path} is not a regular file; expected the path of a file.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Save or copy it again.")
    return path


def find_variable(source: PathLike, base: Path = Path()) -> tuple[Path, str | None]:
    """Split FILE[:VAR]. The colon of a Windows drive, or of an existing file's name, stays."""
    text = os.fspath(source)
    file, colon, name = text.rpartition(":")
    is_drive = re.fullmatch(r"[A-Za-z]", file) and name[:1] in "\\/"
    if not colon or is_drive or _existing(text, base):
        return find_file(text, base), None
    return find_file(file, base), name or None


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one line that names the file."""
    try:
        yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {what}: it is truncated, damaged or of another type "
            f"({cause}). Save or copy it again."
        ) from None


def check_writable(path: Path, suffixes: tuple[str, ...] | None = None) -> None:
    """Refuse now what would fail only after the work is done."""
    if suffixes is not None and path.suffix.lower() not in suffixes:
        raise InputError(f"{path} ends in {path.suffix!r}; expected one of: {', '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder; expected the name of a file to write.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written: {folder} is not a writable folder.")


def _keep_if_foreign(path: Path, is_ours: Callable[[Path], bool]) -> None:
    """Rename a file that is not our own kind of output, so that it is not overwritten."""
    if not path.is_file() or path.stat().st_size == 0:
        return
    with suppress(InputError, OSError):
        if is_ours(path):
            return
    for number in itertools.count(1):
        kept = path.with_name(f"{path.stem}.kept-{number}{path.suffix}")
        if not os.path.lexists(kept):
            break
    path.rename(kept)
    message = f"{path} held something other than this kind of output. It is kept as {kept}."
    warnings.warn(message, InputWarning, stacklevel=6)


def starts_with(pattern: bytes) -> Callable[[Path], bool]:
    """Make a test of whether a file's first bytes match a regular expression."""

    def test(path: Path) -> bool:
        with path.open("rb") as file:
            return re.match(pattern, file.read(_START_BYTES), re.DOTALL) is not None

    return test


@contextmanager
def writing(path: Path, is_ours: Callable[[Path], bool] | None = None) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on the disk.

    An old file that fails `is_ours` is kept under another name.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if is_ours is not None:
            _keep_if_foreign(path, is_ours)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with writing(path) as file:
        file.write(text.encode())
