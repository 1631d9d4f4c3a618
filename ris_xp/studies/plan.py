"""From a study to its tasks. A task's content names its result, so none is ever stale."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import HostArray
from ris_xp.arrays.seeds import derive
from ris_xp.channels.samples import AXES, Channels, Link, links, warn_if_implausible
from ris_xp.channels.steering import grid_for
from ris_xp.errors import InputError
from ris_xp.files.channels import load_channels
from ris_xp.files.paths import find_variable
from ris_xp.files.surfaces import load_surface, surface_fields
from ris_xp.files.variables import check_size
from ris_xp.studies.schema import Study
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.tasks import Design, Evaluation, Inputs, Samples, Task
from ris_xp.version import __version__

TEST_SAMPLES = 200


class Cell(NamedTuple):
    """One scheme at one sweep point, on the test channels or on a published method's own."""

    value: float
    scheme: str
    task: Task
    in_sample: bool = False


def _digest(arrays: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for array in map(np.ascontiguousarray, arrays):
        digest.update(f"{array.shape}{array.dtype}".encode())
        digest.update(array.data)
    return digest.hexdigest()


def _encode(value: Any) -> Any:
    return {"type": type(value).__name__, **vars(value)}


def key_of(task: Task, compute: Compute) -> str:
    """A name that changes with anything that could change the task's result."""
    content = [task, compute.backend, compute.precision, __version__]
    text = json.dumps(content, default=_encode, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def seeds_of(study: Study) -> dict[str, int]:
    """Every point draws from these. They depend on neither the other points nor the workers."""
    return {use: derive(study.seed, use) for use in ("test", "train", "design", "beamform")}


def _located(source: str, base: Path) -> str:
    path, name = find_variable(source, base)
    return f"{path}:{name}" if name else str(path)


def _check_unseen(train: Channels, test: Channels) -> None:
    sizes = [(c.elements, c.antennas, c.users, c.direct is not None) for c in (train, test)]
    if sizes[0] != sizes[1]:
        raise InputError(f"[train] holds {train} but [test] holds {test}; expected equal sizes.")

    def prints(channels: Channels) -> set[str]:
        arrays: list[HostArray] = list(links(channels).values())
        samples = (sample for sample in zip(*arrays, strict=True) if np.any(sample[1]))
        return {_digest(x.astype(np.complex64) for x in sample) for sample in samples}

    if shared := len(prints(train) & prints(test)):
        raise InputError(
            f"{shared} samples of [test] are also in [train]; expected unseen ones, or the gain "
            "would be overstated. Split the samples between the two."
        )


def load_inputs(study: Study, base: Path) -> Inputs:
    inputs: Inputs = {}
    for name, table in (("train", study.train), ("test", study.test)):
        if table is not None:
            given = table.model_dump(exclude_none=True)
            paths = {k: _located(v, base) for k, v in given.items() if k in ("channels", *AXES)}
            inputs[name] = load_channels(**given | paths)
    if "test" in inputs:
        warn_if_implausible(inputs["test"], Link(**study.link.model_dump()))
        if len(inputs["test"]) < 2:
            raise InputError("[test] holds one sample; expected at least two, for an interval.")
    if "train" in inputs:
        _check_unseen(inputs["train"], inputs["test"])
    if study.measured is not None:
        options = study.measured.model_dump(exclude={"file"})
        inputs["measured"] = load_surface(_located(study.measured.file, base), **options)
    return inputs


def digests_of(inputs: Inputs) -> dict[str, str]:
    return {
        name: _digest((links(x) if isinstance(x, Channels) else surface_fields(x)).values())
        for name, x in inputs.items()
    }


def _cells_at(study: Study, value: Any, inputs: Inputs, digests: dict[str, str]) -> Iterator[Cell]:
    axis, seeds, table = study.axis[0], seeds_of(study), study.channels
    link = Link(value if axis == "power_dbm" else study.link.power_dbm, study.link.noise_dbm)
    schemes = {name: SCHEMES[name] for name in study.compared}
    grid, spacing = None, table.spacing_wavelengths
    if study.test is None:
        model = study.model_at(value)
        grid, spacing = model.grid, model.spacing_wavelengths
        test = Samples(model, seeds["test"], count=table.test_samples or TEST_SAMPLES)
        train = Samples(model, seeds["train"], count=table.train_samples)
        most = max(test.count or 0, train.count or 0)
        check_size("[channels]", (most, model.elements, max(model.antennas, model.users)))
    else:
        users = value if axis == "users" else None
        test, train = (
            Samples(file=name, digest=digests.get(name, ""), count=count, users=users)
            for name, count in (("test", table.test_samples), ("train", table.train_samples))
        )
        if table.grid or any(s.surface in ("fixed", "reflective") for s in schemes.values()):
            grid = grid_for(inputs["test"].elements, table.grid)
    few = dataclasses.replace(train, count=study.design.published_samples)
    search = study.beamform.model_dump() | {"seed": seeds["beamform"]}
    power = link.power_dbm if study.design.power_dbm is None else study.design.power_dbm
    design_link = Link(power, link.noise_dbm)
    details: dict[str, dict[str, Any]] = {
        "fixed": {"grid": grid, "spacing_wavelengths": spacing},
        "measured": {"digest": digests.get("measured")},
    }
    # In-sample rates compare fairly only under the published method's own power and objective.
    in_sample = any(scheme.method == "published" for scheme in schemes.values()) and (
        design_link == link and search["objective"] == "mse" and search["bits"] is None
    )
    for name, scheme in schemes.items():
        design = None
        if scheme.method is not None:
            goal = {"seed": seeds["design"]}
            samples, options = few, {"steps": study.design.published_steps}
            if scheme.method == "stochastic":
                goal |= study.beamform.model_dump(include={"objective", "weights"})
                samples = train
                options = study.design.model_dump(include={"steps", "batch_size", "step_size"})
            design = Design(
                scheme.surface,
                scheme.method,
                scheme.residual,
                samples,
                design_link,
                grid,
                goal,
                options,
            )
        task = Evaluation(
            scheme.surface,
            scheme.residual,
            scheme.coupling_known,
            test,
            link,
            search,
            design,
            details.get(scheme.surface, {}),
        )
        yield Cell(value, name, task)
        if in_sample and scheme.method != "stochastic":
            yield Cell(value, name, design or dataclasses.replace(task, samples=few), True)


def plan(study: Study, inputs: Inputs, digests: dict[str, str]) -> list[Cell]:
    return [cell for value in study.axis[1] for cell in _cells_at(study, value, inputs, digests)]
