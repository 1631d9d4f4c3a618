"""The channels of each point of a study, as recipes that any worker can follow."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ris_xp.arrays.backends import check_size
from ris_xp.arrays.seeds import derive
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import Channels
from ris_xp.channels.steering import Grid, grid_for
from ris_xp.defaults import TEST_SHARE
from ris_xp.errors import InputError, check_count
from ris_xp.studies.run.tasks import Draw
from ris_xp.studies.spec.digests import digest_of
from ris_xp.studies.spec.inputs import Inputs, check_unseen
from ris_xp.studies.spec.schema import FilesTable, Study
from ris_xp.studies.spec.sweep import SHORT, Point
from ris_xp.studies.spec.train_model import SPACINGS, TrainModelTable

TEST_SAMPLES = 200
_PROBES = 4  # samples that show whether a setting changes the channels


def seeds_of(study: Study) -> dict[str, int]:
    """Derive a seed for each use. A point's draws depend on neither other points nor workers."""
    uses = ("test", "train", "design", "beamform", "errors", "split", "pilots")
    return {use: derive(study.seed, use) for use in uses}


class Site(NamedTuple):
    """The channels of one point."""

    test: Draw
    train: Draw | None
    grid: Grid | None
    spacing: float | None  # In wavelengths.
    mirrored: bool  # Whether the model's angles of the users are mirrored.


def _check_enough(name: str, wanted: int | None, channels: Channels) -> None:
    """Refuse to take more samples than the files of [test] or [train] hold."""
    if (wanted or 0) > len(channels):
        raise InputError(
            f"{name}_samples is more than the {len(channels)} samples of [{name}]. Lower it, "
            "or leave it out to take them all."
        )


def _from_files(study: Study, inputs: Inputs) -> Site:
    table = study.channels
    changes = table.changes()
    stray = set(changes) - {"grid", "spacing_wavelengths", "users"}
    if stray:
        raise InputError(f"Files cannot change their {min(stray)}; expected a model or a pool.")
    assert study.test is not None
    test = inputs.channels(study.test)
    users = changes.get("users")
    if len(test) < 2:
        raise InputError("[test] holds one sample; expected at least two, for an interval.")
    if users is not None:
        check_count("users", users, most=test.users)
    train = None
    if isinstance(study.train, FilesTable):
        seen = inputs.channels(study.train)
        inputs.once((id(seen), id(test)), partial(check_unseen, seen, test))
        train = Draw(inputs.add(seen, "train"), count=table.train_samples, users=users)
    _check_enough("test", table.test_samples, test)
    if train is not None:
        _check_enough("train", table.train_samples, seen)
    grid = None if table.grid is None else grid_for(test.elements, table.grid)
    unseen = Draw(inputs.add(test, "test"), count=table.test_samples, users=users)
    return Site(unseen, train, grid, table.spacing_wavelengths, mirrored=False)


def _from_model(study: Study, inputs: Inputs) -> Site:
    table = study.channels
    seeds = seeds_of(study)
    model = inputs.model(study)
    count = table.test_samples or TEST_SAMPLES
    most = max(count, table.train_samples or 0) * model.tones
    check_size("[channels]", (most, model.elements, max(model.antennas, model._streams)))
    train = test = model
    if isinstance(model, UserPool):  # The two sets of channels must have no user in common.
        held_out = study.pool.held_out if study.pool else TEST_SHARE
        train, test = model.split(held_out, seeds["split"])
    drawn = (count, seeds["test"])
    unseen = Draw(inputs.add(test, "test", drawn), seeds["test"], count)
    seen = None
    if study.train is None:
        seen = Draw(inputs.add(train, "train", drawn), seeds["train"], table.train_samples)
    return Site(
        unseen,
        seen,
        model.grid,
        vars(model).get("spacing_wavelengths"),  # A pool may not know it.
        model._mirrored,
    )


def _sizes_of(site: Site, sample: Channels, inputs: Inputs) -> dict[str, Any]:
    """Collect the sizes of the test channels, with those of their spacings that are known."""
    try:
        grid = grid_for(sample.elements, site.grid)
    except InputError as error:
        raise InputError(f"{error} Give it in [channels], for the model in [train].") from None
    sizes: dict[str, Any] = {
        "grid": grid,
        "antennas": sample.antennas,
        "users": sample.users,
        "user_antennas": sample.user_antennas,
    }
    known = vars(inputs.held[site.test.source]) | {"spacing_wavelengths": site.spacing}
    return sizes | {name: known[name] for name in SPACINGS if known.get(name) is not None}


def _from_training_model(study: Study, table: TrainModelTable, site: Site, inputs: Inputs) -> Draw:
    """Make the training channels of a model in [train], to fit the site's test channels.

    They have a seed of their own, so they are other samples even if the two models are equal.
    """
    first = dataclasses.replace(site.test, count=1)
    tested = inputs.once(first, lambda: first.channels(inputs.held))
    model = inputs.training_model(table, _sizes_of(site, tested, inputs))
    count = study.channels.train_samples
    widest = max(model.antennas, model._streams)
    check_size("[train]", ((count or 1) * model.tones, model.elements, widest))
    seed = seeds_of(study)["train"]
    source = inputs.add(model, "train", (count or TEST_SAMPLES, seed))
    trained = inputs.once((source, "first"), lambda: model.sample(1, seed))
    if not np.array_equal(trained.frequencies_hz, tested.frequencies_hz):
        raise InputError(
            "The model in [train] does not have the tones of the test channels. Train on files "
            "or a pool with those tones, or on a model of your own that draws them."
        )
    return Draw(source, seed, count)


def site_of(study: Study, inputs: Inputs) -> Site:
    """Find the test and training channels of one point, from its model, pool or files."""
    site = _from_model(study, inputs) if study.test is None else _from_files(study, inputs)
    if isinstance(study.train, TrainModelTable):
        return site._replace(train=_from_training_model(study, study.train, site, inputs))
    return site


def check_channels_follow(points: list[Point], axis: str, inputs: Inputs) -> None:
    """Refuse to sweep a setting of the channels that leaves them as they are."""
    table, _, key = SHORT.get(axis, axis).partition(".")
    if table not in ("channels", "pool", "test") or key in ("test_samples", "train_samples"):
        return
    # A line is the set of points that differ in this key only. Each gathers its channels' digests.
    lines: dict[object, set[str]] = {}
    for values, study in points:
        test = site_of(study, inputs).test
        some = dataclasses.replace(test, count=min(test.count or _PROBES, _PROBES))
        others = tuple(value for name, value in values.items() if name != axis)
        lines.setdefault(others, set()).add(digest_of(some.channels(inputs.held)))
        if len(lines[others]) > 1:
            return
    if len(points) > len(lines):
        raise InputError(
            f"{axis} is swept, but these channels do not change with it. Sweep something else, or "
            "take channels that do, such as a model or a pool from paths."
        )
