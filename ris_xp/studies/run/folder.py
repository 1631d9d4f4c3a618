"""A result folder: its lock, its store of finished work, and its record of the run."""

import errno
import itertools
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from ris_xp.errors import InputError
from ris_xp.files.formats.records import FORMAT_VERSION, read_record, write_record
from ris_xp.files.paths import PARTIAL, check_writable, write_text
from ris_xp.report.results import MANIFEST, PLOTS, read_manifest
from ris_xp.studies.run.tasks import NamedArrays

_TABLES = (
    *("results", "in_sample", "history", "summary"),
    *("user_rates", "patterns", "directions", "matrices", "convergence"),
)
_OUTPUTS = (
    *(f"{name}.{suffix}" for name in PLOTS for suffix in ("png", "pdf")),
    *(f"{name}.csv" for name in _TABLES),
    *("summary.txt", "summary.tex", "rates.tex", "report.html", "surfaces"),
    MANIFEST,  # Last, so that a move that is cut short is taken up again.
)
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_log = logging.getLogger("ris_xp")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder.

    The operating system holds the lock, so it ends with its process however that ends.
    """
    check_writable(folder / MANIFEST)
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another run. Wait for that to end, or choose another --out."
        ) from None
    except (NotImplementedError, OSError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in _NO_LOCKS:
            raise
        raise InputError(
            f"{folder} is on a file system without locks, so two runs could not be kept apart. "
            "Choose an --out on a local disk, or mount it with locks."
        ) from None
    try:
        yield
    finally:
        lock.release()


class Folder:
    """A result folder. Use it only inside `locked`.

    Its `store` holds each task's result or checkpoint, in a file that is named by the task's key.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def begin(self, manifest: dict[str, Any]) -> None:
        """Record the run. The outputs of a different one are first moved aside, never lost."""
        for place in (self.path, self.path / "store", self.path / "surfaces"):
            for leftover in place.glob(f".*{PARTIAL}"):
                leftover.unlink()
        old = read_manifest(self.path) if (self.path / MANIFEST).exists() else {}
        present = [name for name in _OUTPUTS if (self.path / name).exists()]
        same = manifest["fingerprint"] and manifest["fingerprint"] == old.get("fingerprint")
        if present and not same:
            self._move_aside(present)
        self.write_manifest(manifest)

    def _move_aside(self, names: list[str]) -> None:
        """Move these outputs into the first free folder of `previous/1`, `previous/2` and so on."""
        candidates = (self.path / "previous" / str(number) for number in itertools.count(1))
        aside = next(path for path in candidates if not path.exists())
        aside.mkdir(parents=True)
        for name in names:
            (self.path / name).rename(aside / name)
        _log.warning(
            "The study or its inputs may have changed. The earlier outputs are now in %s.", aside
        )

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        record = {"format": "ris-xp results", "format_version": FORMAT_VERSION, **manifest}
        write_text(self.path / MANIFEST, json.dumps(record, indent=1) + "\n")

    def _file(self, key: str, content: str) -> Path:
        return self.path / "store" / f"{key}.{content}.npz"

    def load(self, key: str, content: str = "result") -> NamedArrays | None:
        """Read a task's "result" or "checkpoint". Return None if it is missing or damaged."""
        path = self._file(key, content)
        if not path.exists():
            return None
        try:
            return read_record(path, content)
        except InputError:
            _log.warning("%s is damaged, so that work is done again.", path)
            return None

    def save(self, key: str, arrays: NamedArrays, content: str = "result") -> None:
        """Store a task's "result" or "checkpoint". A result replaces the checkpoint."""
        write_record(self._file(key, content), content, arrays)
        if content == "result":
            with suppress(FileNotFoundError):
                self._file(key, "checkpoint").unlink()
