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
from ris_xp.studies.run.tasks import DesignTask, NamedArrays, Task, TaskOutput, perform
from ris_xp.studies.schemes.solvers import name_of
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.reader import read_study
from ris_xp.studies.spec.schema import Study
from ris_xp.studies.spec.sweep import replaced
from ris_xp.studies.spec.table import StudyTable
from ris_xp.studies.spec.train_model import SIZES, TrainModelTable
from ris_xp.version import __version__

Reporter = Callable[[str, int, int], object]
_NOTHING = ""  # The key that a task waits for if it needs no other.
_LONGEST_REPR = 500  # Characters that the manifest keeps of an object in a study.
_log = logging.getLogger("ris_xp")


class SweepError(RuntimeError):
    """Some points of a study failed. The others are finished and stored.

    Attributes:
        failures: A line for each, with its cause.
        table: The results of the others.
    """

    def __init__(self, failures: list[str], table: pd.DataFrame) -> None:
        super().__init__(f"{len(failures)} of the study's results failed: " + " | ".join(failures))
        self.failures = failures
        self.table = table


class _Work:
    """Runs the tasks that a folder lacks. Each goes to the engine once the one it needs is done.

    Tasks are known by their keys, which `key_of` computes from their content.

    Attributes:
        failed: The cause of each task's failure, by its key.
    """

    def __init__(
        self, folder: Folder, engine: Engine, compute: Compute, seconds: float, report: Reporter
    ) -> None:
        self._folder = folder
        self._engine = engine
        self._compute = compute
        self._checkpoint_seconds = seconds
        self._report = report
        self._inputs: Any = None  # The study's inputs, as the engine shares them.
        self._missing: dict[str, tuple[Task, str]] = {}  # Each task to be done, and its label.
        self._waiting: dict[str, list[str]] = {}  # For each task, those that need its result.
        self._running = 0
        self._unstored: dict[str, NamedArrays] = {}  # The results that no later run may reuse.
        self._solve_seconds: dict[str, float | None] = {}
        self.failed: dict[str, str] = {}

    def result(self, task: Task) -> NamedArrays | None:
        """Return a task's result, if it has one. `solve_seconds` is None unless it ran just now."""
        key = key_of(task, self._compute)
        result = self._folder.load(key) if task.is_repeatable else self._unstored.get(key)
        if not result:
            return result
        return result | {"solve_seconds": self._solve_seconds.get(key)}

    def _submit(self, key: str, earlier: Any) -> None:
        """Start a task. `earlier` is the result that it needs, or its own checkpoint."""
        task, label = self._missing[key]
        report = partial(self._report, label) if self._engine.in_process else None
        compute = replace(self._compute, backend=self._engine.backend)
        self._engine.submit(
            key, perform, task, self._inputs, earlier, compute, self._checkpoint_seconds, report
        )
        self._running += 1

    def _collect(self, task: Task | None, label: str, seen: set[str]) -> str:
        """Note the task, and those that it needs, if they are missing. Return its key."""
        if task is None:
            return _NOTHING
        needed = self._collect(task.needs, label, seen)
        key = key_of(task, self._compute)
        if key not in seen and self.result(task) is None:
            self._missing[key] = (task, label)
            self._waiting.setdefault(needed, []).append(key)
        seen.add(key)
        return key

    def _release(self, needed: str, result: NamedArrays | None) -> None:
        """Start the tasks that were waiting for this result."""
        if needed not in self._waiting:
            return
        shared = self._engine.share(result)
        for key in self._waiting.pop(needed):
            self._submit(key, shared)

    def _start(self) -> None:
        """Start the tasks that need nothing, and those whose need an earlier run has stored."""
        for key in self._waiting.pop(_NOTHING, []):
            self._submit(key, self._folder.load(key, "checkpoint"))
        stored = [key for key in self._waiting if key not in self._missing]
        for key in stored:
            self._release(key, self._folder.load(key))

    def _fail(self, key: str, cause: str) -> int:
        """Mark a task and all that wait for it as failed. Return how many those are."""
        self.failed[key] = cause
        return 1 + sum(self._fail(other, cause) for other in self._waiting.pop(key, []))

    def _finish(self, key: str, output: TaskOutput) -> None:
        """Keep a finished task's result, and hand it on."""
        task, label = self._missing[key]
        if task.is_repeatable:
            self._folder.save(key, output.arrays)
        else:
            self._unstored[key] = output.arrays
        self._solve_seconds[key] = output.solve_seconds
        self._release(key, output.arrays)
        if isinstance(task, DesignTask):
            announce(json.loads(output.arrays["remarks"]), f"{label}: ")

    def _receive(self) -> int:
        """Wait for a task's next output, and act on it. Return how many tasks that ended."""
        key, output = self._engine.next_done()
        self._running -= 1
        task, label = self._missing[key]
        if isinstance(output, InputError):
            ended = self._fail(key, str(output))
        elif isinstance(output, Exception):
            ended = self._fail(key, f"{type(output).__name__}: {output}")
        elif output.done < output.total:
            self._folder.save(key, output.arrays, "checkpoint")
            self._report(label, output.done, output.total)
            self._submit(key, output.arrays)
            return 0
        else:
            self._finish(key, output)
            ended = 1
        if isinstance(task, DesignTask):
            self._report(label, 1, 1)
        return ended

    def run(self, jobs: list[Job], inputs: dict[str, Any]) -> None:
        """Do all that these jobs lack. A task that fails does not stop the others."""
        seen: set[str] = set()
        for job in jobs:
            self._collect(job.task, job.label, seen)
        total = len(seen)
        done = total - len(self._missing)
        if done:
            _log.info("Reusing %d of %d designs and evaluations.", done, total)
        self._inputs = self._engine.share(inputs)
        self._start()
        while self._running:
            self._report("study", done, total)
            done += self._receive()
        self._report("study", total, total)

    def failures(self, jobs: list[Job]) -> list[str]:
        """Return a line for each scheme and point that failed, with the cause."""
        # Where two jobs have one label, the first is on the test channels, and it is what counts.
        causes = {
            job.label: self.failed.get(key_of(job.task, self._compute)) for job in reversed(jobs)
        }
        return [f"{label}: {cause}" for label, cause in reversed(causes.items()) if cause]


def _settings(value: Any) -> Any:
    """Turn a study, or a part of one, into values that JSON can hold."""
    if isinstance(value, StudyTable):
        return {key: _settings(x) for key, x in value.given().items()}
    if isinstance(value, dict):
        return {key: _settings(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_settings(x) for x in value]
    if callable(value):
        return f"the function {name_of(value)}"
    if isinstance(value, str | int | float | None):
        return value
    return repr(value)[:_LONGEST_REPR]


def _manifest(study: Study, name: str, jobs: list[Job], compute: Compute) -> dict[str, Any]:
    """Describe the run: the study with its defaults filled in, its seeds and the versions."""
    resolved = _settings(study)
    resolved["schemes"] = [  # A scheme without overrides is written as its name.
        entry if len(entry) > 1 else entry["scheme"] for entry in resolved["schemes"]
    ]
    model = study.channels.model
    if isinstance(model, str):
        resolved["channels"] = _settings(vars(MODELS[model]())) | resolved["channels"]
    if isinstance(study.train, TrainModelTable) and isinstance(study.train.model, str):
        defaults = vars(MODELS[study.train.model]())
        own = {key: value for key, value in defaults.items() if key not in SIZES}
        resolved["train"] = _settings(own) | resolved["train"]
    keys = " ".join(f"{job.label} {key_of(job.task, compute)}" for job in jobs)
    repeatable = all(job.task.is_repeatable for job in jobs)
    versions = {"ris-xp": __version__, "python": platform.python_version()}
    for library in ("numpy", "scipy", "pandas", "array-api-compat"):
        versions[library] = metadata.version(library)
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
        "versions": versions,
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
    inputs = Inputs(base)
    backend = backend_for(backend, settings.compute.kernels)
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
        failures = work.failures(jobs)
        manifest |= {"status": "incomplete" if failures else "complete", "failures": failures}
        table = write_outputs(folder.path, manifest, jobs, work.result)
        folder.write_manifest(manifest)
    if failures:
        raise SweepError(failures, table)
    return table
