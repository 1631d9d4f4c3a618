"""What a study reads or is handed, each under a digest of its content."""

import hashlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ris_xp.arrays.place import Place, to_host
from ris_xp.channels import MODELS, ChannelModel
from ris_xp.channels.idle import IdleFieldWarning
from ris_xp.channels.independence import user_links
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import AXES, Channels, links, move
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.cells import load_cell
from ris_xp.files.channels import load_channels, load_pool
from ris_xp.files.path_tables import read_paths
from ris_xp.files.paths import find_file, find_folder, find_variable
from ris_xp.files.surfaces import load_surface, surface_fields, surface_from_fields
from ris_xp.limits import MOST_NESTING
from ris_xp.online.options import cell_of
from ris_xp.studies.spec.schema import FilesTable, MeasuredTable, PoolTable, Study
from ris_xp.studies.spec.table import Source
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell

_OF_PATHS = ("carrier_hz", "row_axis", "column_axis", "bs_axis", "user_axis")
_OF_ANY_POOL = ("frequencies_hz", "user_antennas")


def _contents(value: Any) -> Any:
    """What an object holds, as far as that can be seen. None for a plain value."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_dict()
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return list(value) if np.iterable(value) else [value.item()]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, Surface):
        return surface_fields(value)
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if inspect.ismethod(value):
        return value.__func__, value.__self__
    if inspect.isfunction(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return _source(value), value.__defaults__, cells
    if inspect.ismodule(value) or inspect.isclass(value):
        return None
    slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
    return [vars(value), slots] if hasattr(value, "__dict__") else slots or None


def _source(code: Any) -> str:
    with suppress(OSError, TypeError):
        return inspect.getsource(code)
    return ""


def _digest(parts: Iterable[Any], above: tuple[int, ...] = ()) -> str:
    """`above` are the objects that hold these parts, to which one of them may refer back."""
    digest = hashlib.sha256()
    for part in parts:
        if hasattr(part, "device") and (array := to_host(part)).dtype != object:
            digest.update(f"{array.shape}{array.dtype}".encode())
            digest.update(np.ascontiguousarray(array).data)
        elif id(part) in above or len(above) > MOST_NESTING:
            continue
        elif (contents := _contents(part)) is not None:
            inner = contents if isinstance(contents, list | tuple) else [contents]
            digest.update(_digest(inner, (*above, id(part))).encode())
        elif " at 0x" not in (text := repr(part)):  # An address changes with every run.
            digest.update(f"{text},".encode())
    return digest.hexdigest()


def is_users_own(value: object) -> bool:
    return isinstance(value, ChannelModel) and type(value) not in (*MODELS.values(), UserPool)


def digest_of(
    value: Channels | ChannelModel | Surface | Cell, drawn: Channels | None = None
) -> str:
    """A user's own model may depend on anything, so its code and what was `drawn` count too."""
    parts: list[Any] = [type(value).__qualname__, value]
    if is_users_own(value):
        parts += [drawn, *map(_source, type(value).__mro__)]
    return _digest(parts)


def check_unseen(train: Channels, test: Channels) -> None:
    sizes = [
        (c.elements, c.antennas, c.users, c.user_antennas, c.direct is not None)
        for c in (train, test)
    ]
    if sizes[0] != sizes[1] or not np.array_equal(train.frequencies_hz, test.frequencies_hz):  # type: ignore[arg-type]
        raise InputError(
            f"[train] holds {train} but [test] holds {test}; expected equal sizes and tones."
        )
    if train.is_cascade != test.is_cascade:
        raise InputError(
            "Only one of [train] and [test] is a cascade, so samples that are in both could not be "
            "found. Give both as cascades, or both as two hops."
        )

    def prints(channels: Channels) -> set[str]:
        samples = (x for x in zip(*links(channels).values(), strict=True) if np.any(x[1]))
        return {_digest(x.astype(np.complex64) for x in sample) for sample in samples}

    if shared := len(prints(train) & prints(test)):
        raise InputError(
            f"{shared} samples of [test] are also in [train]; expected unseen ones, or the gain "
            "would be overstated. Split the samples between the two."
        )
    seen, unseen = ({x.tobytes() for x in user_links(c) if x.any()} for c in (train, test))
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
        held: By digest, all that the tasks need.
        digests: Of what the study's own tables name, for the record of the run.
    """

    def __init__(self, base: Path) -> None:
        self._base = base
        self._made: dict[object, Any] = {}
        self.held: dict[str, Any] = {}
        self.digests: dict[str, str] = {}

    def scratch(self) -> "Inputs":
        """A copy for trial plans, whose inputs are neither recorded nor sent to the workers."""
        copy = Inputs(self._base)
        copy._made = dict(self._made)
        copy.held = dict(self.held)
        return copy

    def once(self, key: object, make: Callable[[], Any]) -> Any:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def add(self, value: Any, name: str | None = None, test: tuple[int, int] | None = None) -> str:
        """`test` is the number and the seed of a model's test samples."""

        def digested() -> tuple[Any, str]:
            return value, digest_of(value, value.sample(*test) if test else None)

        test = test if is_users_own(value) else None
        _, digest = self.once((id(value), test), digested)
        self.held.setdefault(digest, value)
        if name is not None:
            self.digests.setdefault(name, digest)
        return str(digest)

    def _located(self, source: str) -> str:
        if folder := find_folder(source, self._base):
            return str(folder)
        path, name = find_variable(source, self._base)
        return f"{path}:{name}" if name else str(path)

    def _options(self, table: Source) -> dict[str, Any]:
        named = ("file", "channels", "frequencies_hz", "cascade", *AXES)
        given = {k: x for k, x in table.given().items() if k != "held_out"}
        return given | {
            k: self._located(x) for k, x in given.items() if k in named and isinstance(x, str)
        }

    def _read(self, table: Source, read: Callable[..., Any]) -> Any:
        options = self._options(table)
        return self.once((type(table), id(table.object), repr(options)), lambda: read(**options))

    def channels(self, table: FilesTable) -> Channels:
        def read(object: Channels | None = None, **options: Any) -> Channels:
            return load_channels(**options) if object is None else move(object, Place.host())

        return self._read(table, read)  # type: ignore[no-any-return]

    def surface(self, table: MeasuredTable) -> Surface:
        def read(object: Surface | None = None, file: str | None = None, **options: Any) -> Surface:
            if object is not None:
                return surface_from_fields(
                    {k: to_host(x) for k, x in surface_fields(object).items()}
                )
            if file is None:
                raise InputError("measured.file is missing.")
            return load_surface(file, **options)

        return self._read(table, read)  # type: ignore[no-any-return]

    def cell(self, study: Study) -> Cell:
        table, bits = study.cell, study.beamform.bits
        if not table.is_table and (bits is None or table.bits is None):
            return Cell.uniform(table.loss_db or 0.0, table.bits if bits is None else bits)
        if not table.is_table:
            raise InputError("bits is in both [cell] and [beamform]; expected it in one of them.")

        def read(object: Cell | None = None, file: Any = None, **options: Any) -> Cell:
            return object or load_cell(
                list(map(self._located, file)) if isinstance(file, list) else file, **options
            )

        return cell_of(self._read(table, read), bits)

    def _pool(self, table: PoolTable) -> UserPool:
        def read(
            object: UserPool | None = None, paths: str | None = None, **options: Any
        ) -> UserPool:
            if object is not None:
                return object
            if stray := [
                k for k in options if k not in _OF_ANY_POOL and (k in _OF_PATHS) == (paths is None)
            ]:
                raise InputError(
                    f"pool.{stray[0]} is given, which "
                    f"{'needs' if paths is None else 'does not go with'} paths."
                )
            if paths is None:
                return load_pool(users=1, **options)
            return UserPool.from_paths(read_paths(find_file(paths, self._base)), users=1, **options)

        return self._read(table, read)  # type: ignore[no-any-return]

    def model(self, study: Study) -> ChannelModel:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IdleFieldWarning)
            return self._model(study)

    def _model(self, study: Study) -> ChannelModel:
        changes, model = study.channels.changes(), study.channels.model
        if isinstance(model, str):
            return self.once((model, repr(changes)), lambda: MODELS[model](**changes))  # type: ignore[no-any-return]
        if study.pool is not None:
            model = self._pool(study.pool)
            changes = changes if study.pool.object else {"users": 4} | changes
        return self.once((id(model), repr(changes)), lambda: model._changed(**changes))  # type: ignore[no-any-return]
