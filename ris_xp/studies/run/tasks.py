"""The units of a study's work. They touch no file, so any worker can run them."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ris_xp.api.offline import start_design
from ris_xp.arrays.backends import resolve_backend
from ris_xp.arrays.chunks import blas_threads
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import HostArray, Place, to_host
from ris_xp.channels.independence import user_numbers
from ris_xp.channels.limit import passive_limit
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels, Link, has_path, links, move, with_links
from ris_xp.files.surfaces import surface_fields
from ris_xp.online.options import Options
from ris_xp.studies.schemes.base import Recipe

Record = dict[str, Any]
"""Host arrays and strings by name. A prefix that ends in a dot groups them."""

COLUMNS = ("sum_rate", "weighted_rate", "mse_rate", "mse", "peak_gain", "converged", "iterations")


def grouped(prefix: str, fields: dict[str, Any]) -> Record:
    return {f"{prefix}.{k}": v if isinstance(v, str) else to_host(v) for k, v in fields.items()}


def group(record: Record, prefix: str) -> Record:
    return {k.partition(".")[2]: v for k, v in record.items() if k.startswith(f"{prefix}.")}


def table_of(columns: dict[str, HostArray], channels: Channels, link: Link) -> Record:
    unknown = np.full(len(channels), np.nan)
    limit = {"passive_limit": unknown if channels.is_cascade else passive_limit(channels, link)}
    table = grouped("table", {name: columns[name] for name in COLUMNS} | limit)
    return table | {
        "users": user_numbers(channels),
        "has_path": has_path(channels),
        "user_rates": to_host(columns["user_rates"]),
    }


class Context(NamedTuple):
    """What a task is given."""

    inputs: dict[str, Any]  # Channels, models, surfaces and cells by digest.
    earlier: Record | None  # The result of the task that it needs, or its own checkpoint.
    compute: Compute
    seconds: float  # Until a checkpoint is due.
    report: Callable[[int, int], object] | None


class Progress(NamedTuple):
    record: Record  # The result if `done == total`, and otherwise a checkpoint.
    done: int = 1
    total: int = 1
    solve_seconds: float | None = None  # For all its samples. It is not stored.


class Task(Protocol):
    @property
    def needs(self) -> "Task | None": ...

    @property
    def is_repeatable(self) -> bool:
        """Whether its content decides its result, so that a later run may reuse it."""

    def run(self, context: Context) -> Progress: ...


@dataclass(frozen=True)
class Draw:
    """A recipe for channels: `count` draws of a model, or the first `count` of a file's."""

    source: str  # Its digest among the inputs.
    seed: int = 0
    count: int | None = None  # None: a model itself, or all of a file.
    users: int | None = None

    def channels(self, inputs: dict[str, Any]) -> Channels:
        source = inputs[self.source]
        if isinstance(source, ChannelModel):
            return move(source.sample(self.count or 1, self.seed), Place.host())
        some: Channels = source[: self.count]
        if self.users is None:
            return some
        own = {name: x for name, x in links(some).items() if name != "bs_ris"}
        columns = self.users * some.user_antennas
        return with_links(some, **{name: x[..., :columns] for name, x in own.items()})


@dataclass(frozen=True)
class Design:
    recipe: Recipe
    samples: Draw
    link: Link
    options: dict[str, Any]
    cell: str
    needs: None = None
    is_repeatable: bool = True

    def run(self, context: Context) -> Progress:
        """Go on from the checkpoint until the next is due."""
        source, deadline = context.inputs[self.samples.source], time.monotonic() + context.seconds
        if self.samples.count is not None or isinstance(source, Channels):
            source = self.samples.channels(context.inputs)
        training = start_design(
            source,
            self.link,
            Options(**self.options, cell=context.inputs[self.cell]),
            kind=self.recipe.kind,
            method=self.recipe.method,
            grid=self.recipe.grid,
            residual=self.recipe.residual,
            compute=context.compute,
            **self.recipe.arguments,
        )
        if (checkpoint := context.earlier) is not None:
            training.restore(group(checkpoint, "arrays"), json.loads(str(checkpoint["notes"])))
        while training.done < training.steps:
            training.advance()
            if context.report is not None:
                context.report(training.done, training.steps)
            if training.done < training.steps and time.monotonic() >= deadline:
                arrays, notes = training.checkpoint()
                record = grouped("arrays", arrays) | {"notes": json.dumps(notes)}
                return Progress(record, training.done, training.steps)
        result = training.result()
        record = grouped("surface", surface_fields(result.surface))
        record |= grouped("history", {str(k): v.to_numpy() for k, v in result.history.items()})
        if (solution := result.solution) is not None:
            columns = {name: getattr(solution, name) for name in (*COLUMNS, "user_rates")}
            record |= table_of(columns, source, self.link)
        record["selected_step"] = np.array(result.selected_step)
        record["gathered_share"] = np.array(result.gathered_share)
        return Progress(record | {"kept": result.kept, "remarks": json.dumps(training.remarks)})


def perform(task: Task, *arguments: Any) -> Progress:
    """Run a task where this process can, with BLAS on one thread, as its rounding may vary."""
    context = Context(*arguments)
    backend = resolve_backend(str(context.compute.backend))
    with blas_threads(1):
        outcome = task.run(context._replace(compute=replace(context.compute, backend=backend)))
    return outcome._replace(record=outcome.record | {"backend": backend})
