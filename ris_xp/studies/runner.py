"""Running a study: do what its folder lacks, then write the tables and plots."""

import hashlib
import logging
import platform
from collections.abc import Callable, Mapping
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from ris_xp.arrays.backends import BACKENDS, open_backend, resolve_backend
from ris_xp.arrays.compute import Compute
from ris_xp.errors import InputError, check_choice
from ris_xp.files.paths import PathLike
from ris_xp.studies.engines import Engine, check_engine, open_engine
from ris_xp.studies.folder import Folder, locked
from ris_xp.studies.outputs import write_outputs
from ris_xp.studies.plan import Cell, digests_of, key_of, load_inputs, plan, seeds_of
from ris_xp.studies.reader import read_study
from ris_xp.studies.schema import Study
from ris_xp.studies.tasks import Design, Evaluation, Inputs, Task, perform
from ris_xp.version import __version__

Reporter = Callable[[str, int, int], object]
_log = logging.getLogger("ris_xp")


class SweepError(RuntimeError):
    """Some points of a study failed. The others are finished and stored.

    Attributes:
        failures: A line for each, with its cause.
        table: The results of the others.
    """

    def __init__(self, failures: list[str], table: pd.DataFrame) -> None:
        super().__init__(f"{len(failures)} of the study's results failed: " + " | ".join(failures))
        self.failures, self.table = failures, table


class _Work:
    """The tasks that a folder lacks, each handed to the engine once its design is there."""

    def __init__(
        self, folder: Folder, engine: Engine, compute: Compute, seconds: float, report: Reporter
    ) -> None:
        self._folder, self._engine, self._report = folder, engine, report
        self._compute, self._seconds = compute, seconds
        self._tasks: dict[str, tuple[Task, str]] = {}
        self._waiting: dict[str, list[str]] = {}
        self._running = 0
        self.failed: dict[str, str] = {}

    def _submit(self, key: str, inputs: Any, given: Any) -> None:
        task, label = self._tasks[key]
        report = partial(self._report, label) if self._engine.in_process else None
        self._engine.submit(key, perform, task, inputs, given, self._compute, self._seconds, report)
        self._running += 1

    def _collect(self, cells: list[Cell], axis: str) -> int:
        """Note the missing tasks, and return how many there are in all."""
        seen = set()
        for cell in cells:
            design = cell.task.design if isinstance(cell.task, Evaluation) else None
            for task in filter(None, (design, cell.task)):
                if (key := key_of(task, self._compute)) in seen:
                    continue
                seen.add(key)
                if self._folder.load(key) is None:
                    self._tasks[key] = task, f"{cell.scheme}, {axis} = {cell.value:g}"
                    needs = key_of(design, self._compute) if design and task is not design else ""
                    self._waiting.setdefault(needs, []).append(key)
        return len(seen)

    def _release(self, design_key: str, inputs: Any, record: Any) -> None:
        shared = self._engine.share(record) if design_key in self._waiting else None
        for key in self._waiting.pop(design_key, []):
            self._submit(key, inputs, shared)

    def run(self, cells: list[Cell], axis: str, inputs: Inputs) -> None:
        total = self._collect(cells, axis)
        done = total - len(self._tasks)
        if done:
            _log.info("Reusing %d of %d designs and evaluations.", done, total)
        shared = self._engine.share(inputs)
        for key in self._waiting.pop("", []):
            self._submit(key, shared, self._folder.load(key, "checkpoint"))
        for key in [key for key in self._waiting if key not in self._tasks]:
            self._release(key, shared, self._folder.load(key))
        while self._running:
            self._report("study", done, total)
            key, outcome = self._engine.next_done()
            self._running -= 1
            task, label = self._tasks[key]
            if isinstance(outcome, Exception):
                named = "" if isinstance(outcome, InputError) else f"{type(outcome).__name__}: "
                lost = [key, *self._waiting.pop(key, [])]
                self.failed |= dict.fromkeys(lost, f"{named}{outcome}")
                done += len(lost)
            elif outcome.done < outcome.total:
                self._folder.save(key, outcome.record, "checkpoint")
                self._report(label, outcome.done, outcome.total)
                self._submit(key, shared, outcome.record)
                continue
            else:
                self._folder.save(key, outcome.record)
                self._release(key, shared, outcome.record)
                done += 1
            if isinstance(task, Design):
                self._report(label, 1, 1)
        self._report("study", total, total)


def _working_backend(name: str) -> str:
    name = resolve_backend(name)
    open_backend(name)
    return name


def _backend_on(engine: Engine, name: str) -> str:
    """The workers decide what `auto` means, since they have the GPUs."""
    engine.submit("backend", _working_backend, name)
    outcome = engine.next_done()[1]
    if isinstance(outcome, InputError):
        raise outcome
    if isinstance(outcome, Exception):
        raise InputError(f"The workers cannot run ris-xp ({outcome}). Install it on each of them.")
    if name == "auto" and not engine.in_process:
        _log.info("Backend: %s, the best that works on the workers.", outcome)
    return str(outcome)


def _manifest(study: Study, name: str, cells: list[Cell], compute: Compute) -> dict[str, Any]:
    resolved = study.model_dump(exclude_none=True)
    if study.test is None:
        resolved["channels"] = vars(study.channels.build()) | resolved["channels"]
    keys = " ".join(f"{c.scheme} {c.value} {key_of(c.task, compute)}" for c in cells)
    libraries = ("numpy", "scipy", "pandas", "array-api-compat")
    return {
        "name": name,
        "status": "running",
        "fingerprint": hashlib.sha256(keys.encode()).hexdigest(),
        "swept": study.axis[0],
        "study": resolved,
        "seeds": seeds_of(study),
        "backend": compute.backend,
        "versions": {"ris-xp": __version__, "python": platform.python_version()}
        | {library: metadata.version(library) for library in libraries},
    }


def default_folder(name: str) -> Path:
    return Path("results") / name


def run_study(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    backend: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Reporter | None = None,
) -> pd.DataFrame:
    """Run a study, or what is missing of it, and return the table of its `results.csv`.

    Args:
        study: A TOML file, a preset's name, or a mapping with a study file's keys.
        out: The result folder, `results/<name>` by default.
        backend: "auto", "numpy", "cupy" or "torch".
        workers: Start a local Dask cluster of this many processes.
        scheduler: Join the Dask cluster at this address.
        progress: Called with a label, the work done and its total. "study" labels the whole.

    Raises:
        SweepError: After all other points are done, if some failed.
    """
    check_choice("backend", backend, BACKENDS)
    check_engine(workers, scheduler)
    settings, name, base = read_study(study)
    inputs = load_inputs(settings, base)
    digests = digests_of(inputs)
    cells, axis = plan(settings, inputs, digests), settings.axis[0]
    folder = Folder(default_folder(name) if out is None else Path(out))
    with locked(folder.path):
        with open_engine(workers, scheduler) as engine:
            compute = settings.compute.build(_backend_on(engine, backend), engine.threads)
            manifest = _manifest(settings, name, cells, compute) | {"input_sha256": digests}
            folder.begin(manifest)
            seconds = settings.compute.checkpoint_seconds
            work = _Work(folder, engine, compute, seconds, progress or (lambda *_: None))
            work.run(cells, axis, inputs)
        causes = {
            f"{cell.scheme} at {axis} = {cell.value:g}": cause
            for cell in cells
            if (cause := work.failed.get(key_of(cell.task, compute)))
        }
        failures = [f"{where}: {cause}" for where, cause in causes.items()]
        manifest |= {"status": "incomplete" if failures else "complete", "failures": failures}
        table = write_outputs(
            folder, manifest, cells, lambda task: folder.load(key_of(task, compute))
        )
        folder.write_manifest(manifest)
    if failures:
        raise SweepError(failures, table)
    return table
