"""The units of a study's work. They touch no file, so any worker can run them."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ris_xp.api import start_design
from ris_xp.arrays.chunks import blas_threads
from ris_xp.arrays.compute import Compute, place_for
from ris_xp.arrays.place import HostArray, Place, to_host
from ris_xp.channels.limit import passive_limit
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels, Link
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError
from ris_xp.files.surfaces import surface_fields, surface_from_fields
from ris_xp.online.search import Found, Search, keep_phases
from ris_xp.online.solution import Solution
from ris_xp.online.solver import solve
from ris_xp.surfaces import ConventionalSurface, CoupledSurface, Surface
from ris_xp.surfaces.coupled import isotropic_coupling

Record = dict[str, Any]
"""Host arrays and strings by name. A prefix that ends in a dot groups them."""

Inputs = dict[str, Any]
"""What the study's files hold: channels under "train" and "test", a surface under "measured"."""

COLUMNS = ("sum_rate", "weighted_rate", "mse_rate", "mse", "peak_gain", "converged", "iterations")


def grouped(prefix: str, fields: dict[str, Any]) -> Record:
    return {f"{prefix}.{k}": v if isinstance(v, str) else to_host(v) for k, v in fields.items()}


def group(record: Record, prefix: str) -> Record:
    return {k.partition(".")[2]: v for k, v in record.items() if k.startswith(f"{prefix}.")}


@dataclass(frozen=True)
class Samples:
    """A recipe for channels: `count` draws of a model, or the first `count` of a file's."""

    model: ChannelModel | None = None
    seed: int = 0
    file: str = ""  # The name among the inputs.
    digest: str = ""  # Of the file's arrays, so that other contents make another task.
    count: int | None = None  # None: a model itself, or all of a file.
    users: int | None = None

    def source(self, inputs: Inputs) -> Channels | ChannelModel:
        if self.model is not None:
            return self.model if self.count is None else self.model.sample(self.count, self.seed)
        channels: Channels = inputs[self.file][: self.count]
        if self.users is None:
            return channels
        if self.users > channels.users:
            raise InputError(
                f"users is {self.users}; expected at most the file's {channels.users}."
            )
        direct = None if channels.direct is None else channels.direct[..., : self.users]
        return Channels(channels.bs_ris, channels.ris_user[..., : self.users], direct)


class Progress(NamedTuple):
    record: Record  # The result if `done == total`, and otherwise a checkpoint.
    done: int = 1
    total: int = 1


def _table(solution: Solution, channels: Channels, link: Link) -> Record:
    columns: dict[str, HostArray] = {name: getattr(solution, name) for name in COLUMNS}
    return grouped("table", columns | {"passive_limit": passive_limit(channels, link)})


@dataclass(frozen=True)
class Design:
    kind: str
    method: str
    residual: bool
    samples: Samples
    link: Link
    grid: Grid | None
    search: dict[str, Any]
    options: dict[str, Any]

    def run(
        self,
        inputs: Inputs,
        checkpoint: Record | None,
        compute: Compute,
        seconds: float,
        report: Callable[[int, int], None] | None = None,
    ) -> Progress:
        """Go on from the checkpoint for about `seconds`."""
        source, deadline = self.samples.source(inputs), time.monotonic() + seconds
        training = start_design(
            source,
            self.link,
            Search(**self.search),
            kind=self.kind,
            method=self.method,
            grid=self.grid,
            residual=self.residual,
            compute=compute,
            **self.options,
        )
        if checkpoint is not None:
            training.restore(group(checkpoint, "arrays"), json.loads(str(checkpoint["notes"])))
        while training.done < training.steps:
            training.advance()
            if report is not None:
                report(training.done, training.steps)
            if training.done < training.steps and time.monotonic() >= deadline:
                arrays, notes = training.checkpoint()
                record = grouped("arrays", arrays) | {"notes": json.dumps(notes)}
                return Progress(record, training.done, training.steps)
        result = training.result()
        record = grouped("surface", surface_fields(result.surface))
        record |= grouped("history", {str(k): v.to_numpy() for k, v in result.history.items()})
        if result.solution is not None and isinstance(source, Channels):
            record |= _table(result.solution, source, self.link)
        return Progress(record | {"selected_step": result.selected_step})


@dataclass(frozen=True)
class Evaluation:
    surface: str  # As in `Scheme`.
    residual: bool
    coupling_known: bool
    samples: Samples
    link: Link
    search: dict[str, Any]
    design: Design | None = None
    details: dict[str, Any] = field(default_factory=dict)  # What else defines the surface.

    def _surface(self, inputs: Inputs, designed: Record | None, elements: int) -> Surface:
        if designed is not None:
            return surface_from_fields(group(designed, "surface"))
        if self.surface == "fixed":
            pattern = None if self.residual else np.eye(elements)
            return CoupledSurface(isotropic_coupling(**self.details), pattern, self.residual)
        if self.surface == "measured":
            surface: Surface = inputs["measured"]
            if surface.elements != elements:
                raise InputError(
                    f"The measured surface has {surface.elements} elements; expected {elements}, "
                    "as the channels have."
                )
            return surface
        return ConventionalSurface(elements)

    def run(
        self, inputs: Inputs, designed: Record | None, compute: Compute, *_: object
    ) -> Progress:
        channels, search = self.samples.source(inputs), Search(**self.search)
        assert isinstance(channels, Channels)
        surface = self._surface(inputs, designed, channels.elements)
        problem = channels, self.link, search, compute, place_for(compute, Place.host())
        if self.coupling_known:
            solution = solve(surface, *problem)
        else:
            naive = solve(ConventionalSurface(channels.elements), *problem)
            found = Found(
                naive.phases, naive.phases[:, :0], naive.mse, naive.converged, naive.iterations
            )
            solution = solve(surface, *problem, partial(keep_phases, found))
        return Progress(_table(solution, channels, self.link))


Task = Design | Evaluation


def perform(task: Task, *arguments: Any) -> Progress:
    """Run a task with BLAS on one thread, since its rounding may depend on their number."""
    with blas_threads(1):
        return task.run(*arguments)
