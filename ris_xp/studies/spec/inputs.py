"""The channels, models, surfaces and cells that a study reads or is handed.

Each is held under its digest, a hash of its content, and tasks name it by that.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ris_xp.arrays.place import Place, to_host
from ris_xp.channels import MODELS, ChannelModel
from ris_xp.channels.idle import IdleFieldWarning
from ris_xp.channels.independence import user_links
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import AXES, Channels, links, move, refuse_estimate
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.cells import load_cell
from ris_xp.files.channels import load_channels, load_pool
from ris_xp.files.path_tables import read_paths
from ris_xp.files.paths import find_file, find_folder, find_variable
from ris_xp.files.surfaces import load_surface, surface_fields, surface_from_fields
from ris_xp.online.options import cell_of
from ris_xp.studies.spec.digests import digest_of, digest_of_parts, is_users_own
from ris_xp.studies.spec.schema import FilesTable, MeasuredTable, PoolTable, Study
from ris_xp.studies.spec.table import Source
from ris_xp.studies.spec.train_model import TrainModelTable
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell

_OF_PATHS = ("carrier_hz", "row_axis", "column_axis", "bs_axis", "user_axis")
"""The keys of `[pool]` that only a pool from paths has."""
_OF_ANY_POOL = ("frequencies_hz", "user_antennas")
_NAME_FILES = ("file", "channels", "frequencies_hz", "cascade", *AXES)
"""The keys whose text is a path."""
_POOL_USERS = 4  # The users in a sample of a pool from files, unless [channels] says otherwise.


def _sizes(channels: Channels) -> tuple[int, int, int, int, bool]:
    has_direct = channels.direct is not None
    return channels.elements, channels.antennas, channels.users, channels.user_antennas, has_direct


def _sample_digests(channels: Channels) -> set[str]:
    """Hash each sample in single precision, so that a copy in either precision is recognised."""
    digests = set()
    for sample in zip(*links(channels).values(), strict=True):
        _, ris_user, *_ = sample
        if np.any(ris_user):  # Samples without any path are alike, but are no copies.
            digests.add(digest_of_parts(link.astype(np.complex64) for link in sample))
    return digests


def _distinct_users(channels: Channels) -> set[bytes]:
    return {link.tobytes() for link in user_links(channels) if link.any()}


def check_unseen(train: Channels, test: Channels) -> None:
    """Refuse test channels that do not fit the training ones, or repeat them.

    Users that are in both only earn a warning.
    """
    same_tones = np.array_equal(train.frequencies_hz, test.frequencies_hz)  # type: ignore[arg-type]
    if _sizes(train) != _sizes(test) or not same_tones:
        raise InputError(
            f"[train] holds {train} but [test] holds {test}; expected equal sizes and tones."
        )
    if train.is_cascade != test.is_cascade:
        raise InputError(
            "Only one of [train] and [test] is a cascade, so samples that are in both could not be "
            "found. Give both as cascades, or both as two hops."
        )
    shared = len(_sample_digests(train) & _sample_digests(test))
    if shared:
        raise InputError(
            f"{shared} samples of [test] are also in [train]; expected unseen ones, or the gain "
            "would be overstated. Split the samples between the two."
        )
    seen = _distinct_users(train)
    unseen = _distinct_users(test)
    if seen & unseen and len(seen | unseen) > test.users:
        warnings.warn(
            f"{len(seen & unseen)} of the {len(unseen)} users in [test] are also in [train], so a "
            "design's gain holds for these users and may be less for others. Split the users "
            "between the two.",
            InputWarning,
            stacklevel=2,
        )


class Inputs:
    """Reads each file once, however many points and schemes name it.

    Attributes:
        held: All that the tasks need, by its digest.
        digests: The digests of what the study's own tables name, for the record of the run.
    """

    def __init__(self, base: Path) -> None:
        self._base = base
        self._made: dict[object, Any] = {}
        self.held: dict[str, Any] = {}
        self.digests: dict[str, str] = {}

    def scratch(self) -> "Inputs":
        """Make a copy for trial plans, whose inputs are neither recorded nor sent to workers."""
        copy = Inputs(self._base)
        copy._made = dict(self._made)
        copy.held = dict(self.held)
        return copy

    def once(self, key: object, make: Callable[[], Any]) -> Any:
        """Call `make` the first time that this key is given, and return its value every time."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def add(self, value: Any, name: str | None = None, test: tuple[int, int] | None = None) -> str:
        """Hold a value for the tasks, and return its digest.

        With a `name` it enters the record of the run. `test` is the number and seed of a model's
        test samples, which count in the digest of a user's own model.
        """

        def digested() -> tuple[Any, str]:
            drawn = value.sample(*test) if test else None
            return value, digest_of(value, drawn)  # Keeping the value keeps its id from reuse.

        test = test if is_users_own(value) else None
        _, digest = self.once((id(value), test), digested)
        self.held.setdefault(digest, value)
        if name is not None:
            self.digests.setdefault(name, digest)
        return str(digest)

    def _located(self, source: str) -> str:
        """Resolve a folder, a file or `file:variable` against the study's own folder."""
        folder = find_folder(source, self._base)
        if folder:
            return str(folder)
        path, name = find_variable(source, self._base)
        return f"{path}:{name}" if name else str(path)

    def _options(self, table: Source) -> dict[str, Any]:
        """Turn a table into the arguments of its reader, with the paths resolved."""
        options = table.given()
        options.pop("held_out", None)
        for key, value in options.items():
            if key in _NAME_FILES and isinstance(value, str):
                options[key] = self._located(value)
        return options

    def _read(self, table: Source, read: Callable[..., Any]) -> Any:
        """Call `read` with the table's settings, unless an equal table has been read."""
        options = self._options(table)
        return self.once((type(table), id(table.object), repr(options)), lambda: read(**options))

    def channels(self, table: FilesTable) -> Channels:
        def read(object: Channels | None = None, **options: Any) -> Channels:
            channels = load_channels(**options) if object is None else move(object, Place.host())
            refuse_estimate(channels, "A study")
            return channels

        return self._read(table, read)  # type: ignore[no-any-return]

    def surface(self, table: MeasuredTable) -> Surface:
        def read(object: Surface | None = None, file: str | None = None, **options: Any) -> Surface:
            if object is not None:
                on_host = {name: to_host(x) for name, x in surface_fields(object).items()}
                return surface_from_fields(on_host)
            if file is None:
                raise InputError("measured.file is missing.")
            return load_surface(file, **options)

        return self._read(table, read)  # type: ignore[no-any-return]

    def cell(self, study: Study) -> Cell:
        """Return the cell that `[cell]` and `beamform.bits` describe together."""
        table = study.cell
        bits = study.beamform.bits
        if not table.is_table:
            if bits is not None and table.bits is not None:
                raise InputError(
                    "bits is in both [cell] and [beamform]; expected it in one of them."
                )
            return Cell.uniform(table.loss_db or 0.0, table.bits if bits is None else bits)

        def read(object: Cell | None = None, file: Any = None, **options: Any) -> Cell:
            if object:
                return object
            if isinstance(file, list):
                file = [self._located(name) for name in file]
            return load_cell(file, **options)

        return cell_of(self._read(table, read), bits)

    def _pool(self, table: PoolTable) -> UserPool:
        def read(
            object: UserPool | None = None, paths: str | None = None, **options: Any
        ) -> UserPool:
            if object is not None:
                return object
            specific = [key for key in options if key not in _OF_ANY_POOL]
            if paths is None:
                for key in specific:
                    if key in _OF_PATHS:
                        raise InputError(f"pool.{key} is given, which needs paths.")
                return load_pool(users=1, **options)
            for key in specific:
                if key not in _OF_PATHS:
                    raise InputError(f"pool.{key} is given, which does not go with paths.")
            return UserPool.from_paths(read_paths(find_file(paths, self._base)), users=1, **options)

        return self._read(table, read)  # type: ignore[no-any-return]

    def model(self, study: Study) -> ChannelModel:
        """Return the study's model or pool, with the settings of `[channels]`."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IdleFieldWarning)
            return self._model(study)

    def training_model(self, table: TrainModelTable, sizes: dict[str, Any]) -> ChannelModel:
        """Return the model of `[train]`, with these sizes of the test channels."""
        settings = table.given()
        model = settings.pop("model")
        identity = model if isinstance(model, str) else id(model)
        key = ("train", identity, repr(settings), repr(sizes))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IdleFieldWarning)
            return self.once(key, lambda: table.build(sizes))  # type: ignore[no-any-return]

    def _model(self, study: Study) -> ChannelModel:
        changes = study.channels.changes()
        model = study.channels.model
        if isinstance(model, str):
            return self.once((model, repr(changes)), lambda: MODELS[model](**changes))  # type: ignore[no-any-return]
        if study.pool is not None:
            model = self._pool(study.pool)
            if not study.pool.object:
                changes = {"users": _POOL_USERS} | changes
        return self.once((id(model), repr(changes)), lambda: model._changed(**changes))  # type: ignore[no-any-return]
