"""Tasks, the units of a study's work, and the task that designs a surface.

A task touches no file, so any worker can run it. It holds large inputs by their digests, which are
hashes of their content. It may need the result of one other task.
"""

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
from ris_xp.offline.training import DesignResult
from ris_xp.online.options import Options
from ris_xp.studies.schemes.base import Recipe

NamedArrays = dict[str, Any]
"""A result or a checkpoint: host arrays and strings under names such as `table.sum_rate`."""

COLUMNS = ("sum_rate", "weighted_rate", "mse_rate", "mse", "peak_gain", "converged", "iterations")


def with_prefix(prefix: str, fields: dict[str, Any]) -> NamedArrays:
    """Move the fields to the host, and put the prefix and a dot before each name."""
    return {
        f"{prefix}.{name}": value if isinstance(value, str) else to_host(value)
        for name, value in fields.items()
    }


def under_prefix(arrays: NamedArrays, prefix: str) -> NamedArrays:
    """Take out the fields that `with_prefix` put under this prefix."""
    start = f"{prefix}."
    return {name.removeprefix(start): x for name, x in arrays.items() if name.startswith(start)}


def table_of(columns: dict[str, HostArray], channels: Channels, link: Link) -> NamedArrays:
    """Gather each sample's row of the results, and what the statistics need beside it."""
    table = {name: columns[name] for name in COLUMNS}
    if channels.is_cascade:  # The limit needs the two hops apart.
        table["passive_limit"] = np.full(len(channels), np.nan)
    else:
        table["passive_limit"] = passive_limit(channels, link)
    return with_prefix("table", table) | {
        "users": user_numbers(channels),
        "has_path": has_path(channels),
        "user_rates": to_host(columns["user_rates"]),
    }


class Context(NamedTuple):
    """What a task is given."""

    inputs: dict[str, Any]  # Channels, models, surfaces and cells by digest.
    earlier: NamedArrays | None  # The result of the task that it needs, or its own checkpoint.
    compute: Compute
    seconds: float  # Until a checkpoint is due.
    report: Callable[[int, int], object] | None


class TaskOutput(NamedTuple):
    """What a task hands back, when it is finished or when a checkpoint is due."""

    arrays: NamedArrays  # The result if `done == total`, and otherwise a checkpoint.
    done: int = 1
    total: int = 1
    solve_seconds: float | None = None  # For all its samples. It is not stored.


class Task(Protocol):
    """A unit of work. Its fields are hashed into the name of its stored result."""

    @property
    def needs(self) -> "Task | None": ...

    @property
    def is_repeatable(self) -> bool:
        """Whether its content decides its result, so that a later run may reuse it."""

    def run(self, context: Context) -> TaskOutput: ...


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
        columns = self.users * some.user_antennas
        of_users = {name: x[..., :columns] for name, x in links(some).items() if name != "bs_ris"}
        return with_links(some, **of_users)

    def site(self, inputs: dict[str, Any]) -> Channels | ChannelModel:
        """Return what to learn from: the model itself if no count is set, or else the channels."""
        source = inputs[self.source]
        if self.count is None and isinstance(source, ChannelModel):
            return source
        return self.channels(inputs)


@dataclass(frozen=True)
class DesignTask:
    """Designs a surface on the training channels."""

    recipe: Recipe
    samples: Draw
    link: Link
    options: dict[str, Any]
    cell: str
    needs: None = None
    is_repeatable: bool = True

    def run(self, context: Context) -> TaskOutput:
        """Train from the checkpoint, if there is one, until the end or the next checkpoint."""
        deadline = time.monotonic() + context.seconds
        source = self.samples.site(context.inputs)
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
        if context.earlier is not None:
            notes = json.loads(str(context.earlier["notes"]))
            training.restore(under_prefix(context.earlier, "arrays"), notes)
        while training.done < training.steps:
            training.advance()
            if context.report is not None:
                context.report(training.done, training.steps)
            if training.done < training.steps and time.monotonic() >= deadline:
                arrays, notes = training.checkpoint()
                checkpoint = with_prefix("arrays", arrays) | {"notes": json.dumps(notes)}
                return TaskOutput(checkpoint, training.done, training.steps)
        result = self._stored(training.result(), source)
        result["remarks"] = json.dumps(training.remarks)
        return TaskOutput(result)

    def _stored(self, design: DesignResult, source: Any) -> NamedArrays:
        """Turn a finished design into the arrays that are stored."""
        history = {str(name): column.to_numpy() for name, column in design.history.items()}
        result = with_prefix("surface", surface_fields(design.surface))
        result |= with_prefix("history", history)
        if design.solution is not None:  # A published method's rates on its own samples.
            columns = {name: getattr(design.solution, name) for name in (*COLUMNS, "user_rates")}
            result |= table_of(columns, source, self.link)
        result["selected_step"] = np.array(design.selected_step)
        result["gathered_share"] = np.array(design.gathered_share)
        result["kept"] = design.kept
        return result


def perform(task: Task, *arguments: Any) -> TaskOutput:
    """Run a task on the backend that this process has. The `arguments` are those of `Context`.

    BLAS is held to one thread, because its rounding may vary with their number.
    """
    context = Context(*arguments)
    backend = resolve_backend(str(context.compute.backend))
    compute = replace(context.compute, backend=backend)
    with blas_threads(1):
        output = task.run(context._replace(compute=compute))
    return output._replace(arrays=output.arrays | {"backend": backend})
