"""Running a study: do what its folder lacks, then write the tables and plots."""

import hashlib
import json
import logging
import platform
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from ris_xp.api.offline import announce
from ris_xp.arrays.backends import BACKENDS
from ris_xp.arrays.compute import KERNELS, Compute, backend_for, place_for
from ris_xp.arrays.place import Place
from ris_xp.channels import MODELS
from ris_xp.errors import InputError, check_choice, check_count
from ris_xp.files.paths import PathLike
from ris_xp.studies.measure import common_name
from ris_xp.studies.outputs import write_outputs
from ris_xp.studies.run.engines import Engine, check_engine, open_engine
from ris_xp.studies.run.folder import Folder, locked
from ris_xp.studies.run.plan import Job, key_of, plan
from ris_xp.studies.run.sites import seeds_of
from ris_xp.studies.run.tasks import Design, Record, Task, perform
from ris_xp.studies.schemes.solvers import name_of
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.reader import read_study
from ris_xp.studies.spec.schema import Study
from ris_xp.studies.spec.sweep import replaced
from ris_xp.studies.spec.table import StudyTable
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
    """The tasks that a folder lacks, each handed to the engine once the one it needs is done."""

    def __init__(
        self, folder: Folder, engine: Engine, compute: Compute, seconds: float, report: Reporter
    ) -> None:
        self._folder, self._engine, self._report = folder, engine, report
        self._compute, self._seconds = compute, seconds
        self._tasks: dict[str, tuple[Task, str]] = {}
        self._waiting: dict[str, list[str]] = {}
        self._running = 0
        self._passing: dict[str, Record] = {}  # Results that are never stored.
        self._solve_seconds: dict[str, float | None] = {}
        self.failed: dict[str, str] = {}

    def result(self, task: Task) -> Record | None:
        """With its `solve_seconds`, if those were measured in this run."""
        key = key_of(task, self._compute)
        record = self._folder.load(key) if task.is_repeatable else self._passing.get(key)
        return record and record | {"solve_seconds": self._solve_seconds.get(key)}

    def _submit(self, key: str, inputs: Any, given: Any) -> None:
        task, label = self._tasks[key]
        report = partial(self._report, label) if self._engine.in_process else None
        compute = replace(self._compute, backend=self._engine.backend)
        self._engine.submit(key, perform, task, inputs, given, compute, self._seconds, report)
        self._running += 1

    def _collect(self, task: Task | None, label: str, seen: set[str]) -> str:
        """Note the task, and those that it needs, if they are missing. Return its key."""
        if task is None:
            return ""
        needs, key = self._collect(task.needs, label, seen), key_of(task, self._compute)
        if key not in seen and self.result(task) is None:
            self._tasks[key] = task, label
            self._waiting.setdefault(needs, []).append(key)
        seen.add(key)
        return key

    def _release(self, needed: str, inputs: Any, record: Any) -> None:
        shared = self._engine.share(record) if needed in self._waiting else None
        for key in self._waiting.pop(needed, []):
            self._submit(key, inputs, shared)

    def _fail(self, key: str, cause: str) -> int:
        """Returns how many tasks are lost with it."""
        self.failed[key] = cause
        return 1 + sum(self._fail(other, cause) for other in self._waiting.pop(key, []))

    def run(self, jobs: list[Job], inputs: dict[str, Any]) -> None:
        seen: set[str] = set()
        for job in jobs:
            self._collect(job.task, job.label, seen)
        total, done = len(seen), len(seen) - len(self._tasks)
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
                done += self._fail(key, f"{named}{outcome}")
            elif outcome.done < outcome.total:
                self._folder.save(key, outcome.record, "checkpoint")
                self._report(label, outcome.done, outcome.total)
                self._submit(key, shared, outcome.record)
                continue
            else:
                save = self._folder.save if task.is_repeatable else self._passing.__setitem__
                save(key, outcome.record)
                self._solve_seconds[key] = outcome.solve_seconds
                self._release(key, shared, outcome.record)
                done += 1
                if isinstance(task, Design):
                    announce(json.loads(outcome.record["remarks"]), f"{label}: ")
            if isinstance(task, Design):
                self._report(label, 1, 1)
        self._report("study", total, total)


def _settings(value: Any) -> Any:
    """A study as JSON can hold it."""
    if isinstance(value, StudyTable):
        return {key: _settings(x) for key, x in value.given().items()}
    if isinstance(value, dict):
        return {key: _settings(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_settings(x) for x in value]
    if callable(value):
        return f"the function {name_of(value)}"
    return value if isinstance(value, str | int | float | None) else repr(value)[:500]


def _manifest(study: Study, name: str, jobs: list[Job], compute: Compute) -> dict[str, Any]:
    resolved = _settings(study)
    resolved["schemes"] = [x if len(x) > 1 else x["scheme"] for x in resolved["schemes"]]
    if isinstance(model := study.channels.model, str):
        resolved["channels"] = _settings(vars(MODELS[model]())) | resolved["channels"]
    keys = " ".join(f"{job.label} {key_of(job.task, compute)}" for job in jobs)
    repeatable = all(job.task.is_repeatable for job in jobs)
    libraries = ("numpy", "scipy", "pandas", "array-api-compat")
    return {
        "name": name,
        "status": "running",
        "fingerprint": hashlib.sha256(keys.encode()).hexdigest() if repeatable else None,
        "swept": next(iter(jobs[0].point)),
        "axes": list(jobs[0].point),
        "baseline": study.baseline,
        "compared": common_name([job.measure for job in jobs]),
        "study": resolved,
        "seeds": seeds_of(study),
        "backend": compute.backend,
        "kernels": compute.kernels,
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
    threads: int | None = None,
    kernels: str | None = None,
) -> pd.DataFrame:
    """Run a study, or what is missing of it, and return the table of its `results.csv`.

    Args:
        study: A TOML file, a preset's name, or a mapping with a study file's keys. In a mapping,
            a model, a pool, channels, a surface or a cell may stand for its table, and a
            scheme's `solver` may be a function that is called as `beamform` is.
        out: The result folder, `results/<name>` by default.
        backend: "auto", "numpy", "cupy" or "torch".
        workers: Start a local Dask cluster of this many processes.
        scheduler: Join the Dask cluster at this address.
        progress: Called with a label, the work done and its total. "study" labels the whole.
        threads: CPU threads of each task, in place of the study's own setting.
        kernels: As in `Compute`, in place of the study's own setting.

    Raises:
        SweepError: After all other points are done, if some failed.

    Example:
        >>> study = {"schemes": ["random"], "channels": {"model": "site", "test_samples": 4}}
        >>> table = rx.run_study(study, "results/first")
        >>> table["scheme"].unique().tolist()
        ['conventional', 'random']
    """
    check_choice("backend", backend, BACKENDS)
    check_engine(workers, scheduler)
    settings, name, base = read_study(study)
    if threads is not None:
        check_count("threads", threads)
        settings = replaced(settings, {"compute.threads": int(threads)})
    if kernels is not None:
        check_choice("kernels", kernels, KERNELS)
        settings = replaced(settings, {"compute.kernels": kernels})
    inputs, backend = Inputs(base), backend_for(backend, settings.compute.kernels)
    jobs = plan(settings, inputs)
    folder = Folder(default_folder(name) if out is None else Path(out))
    with locked(folder.path):
        with open_engine(workers, scheduler, backend) as engine:
            compute = settings.compute.build(engine.common_backend(), engine.threads)
            if engine.in_process:  # Refuses kernels that are demanded and cannot run.
                place_for(compute, Place.host())
            manifest = _manifest(settings, name, jobs, compute) | {"input_sha256": inputs.digests}
            folder.begin(manifest)
            seconds = settings.compute.checkpoint_seconds
            work = _Work(folder, engine, compute, seconds, progress or (lambda *_: None))
            work.run(jobs, inputs.held)
        causes = {job.label: work.failed.get(key_of(job.task, compute)) for job in reversed(jobs)}
        failures = [f"{where}: {cause}" for where, cause in reversed(causes.items()) if cause]
        manifest |= {"status": "incomplete" if failures else "complete", "failures": failures}
        table = write_outputs(folder.path, manifest, jobs, work.result)
        folder.write_manifest(manifest)
    if failures:
        raise SweepError(failures, table)
    return table
