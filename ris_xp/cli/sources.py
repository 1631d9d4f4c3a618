"""The groups of options that name a command's channels, its hardware and its device."""

import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from ris_xp.arrays.backends import resolve_backend
from ris_xp.arrays.compute import Compute, backend_for
from ris_xp.arrays.place import HostArray
from ris_xp.channels.pool import TEST_SHARE, UserPool
from ris_xp.channels.samples import Channels
from ris_xp.cli.cell_options import CellOptions
from ris_xp.cli.options import Backend, Kernels, Threads, option, parse_numbers
from ris_xp.cli.terminal import say
from ris_xp.errors import InputError
from ris_xp.files.channels import load_channels, load_pool
from ris_xp.files.paths import find_folder, find_variable
from ris_xp.files.surfaces import load_surface
from ris_xp.surfaces import ConventionalSurface, Surface

_LAYOUT = "columns|hermitian|transposed"
_SAMPLES = 200
_Axes = Annotated[str | None, option("Likewise.", "AXES")]


def protect(outputs: list[Path], *sources: str | None) -> None:
    for path, _ in (find_variable(x) for x in sources if x and not find_folder(x)):
        if any(out.exists() and out.samefile(path) for out in outputs):
            raise InputError(f"--out is {path}, which is also an input; expected another file.")


@dataclass
class ChannelOptions:
    channels: Annotated[
        str | None, option("Holds bs_ris, ris_user and perhaps direct.", "FILE")
    ] = None
    bs_ris: Annotated[str | None, option("M×N for each sample, or one for all.", "FILE[:VAR]")] = (
        None
    )
    ris_user: Annotated[str | None, option("M×K for each sample.", "FILE[:VAR]")] = None
    direct: Annotated[str | None, option("N×K for each sample.", "FILE[:VAR]")] = None
    bs_ris_axes: Annotated[
        str | None,
        option(
            "What each stored axis is: sample,element,antenna. Also tone, user, user_antenna, "
            "part, an index or name=0:10. A final * conjugates.",
            "AXES",
        ),
    ] = None
    ris_user_axes: _Axes = None
    direct_axes: _Axes = None
    sample_axis: Annotated[str | None, option("A shorthand for the axes.", "first|last|none")] = (
        None
    )
    ris_user_layout: Annotated[
        str | None, option("For K×M rows: hermitian if they multiply Φ as they are.", _LAYOUT)
    ] = None
    direct_layout: Annotated[str | None, option("Likewise for K×N rows.", _LAYOUT)] = None
    frequencies: Annotated[
        str | None, option("Of a band's tones, in hertz.", "F1,F2,...|FILE[:VAR]")
    ] = None
    users: Annotated[int | None, option("The file is a pool of users. Draw samples of K.", "K")] = (
        None
    )
    held_out: Annotated[
        float | None,
        option(
            f"The share of a pool's users that is scored and never designed for: {TEST_SHARE}. "
            "With 0, all serve both."
        ),
    ] = None
    user_antennas: Annotated[
        int | None, option("Of each user, whose columns are side by side.", "R")
    ] = None
    cascade: Annotated[
        str | None, option("M×K×N for each sample, in place of the two hops.", "FILE[:VAR]")
    ] = None
    cascade_axes: Annotated[
        str | None, option("Of that array: sample,element,user,antenna.", "AXES")
    ] = None

    @property
    def _tones_listed(self) -> bool:
        return bool(re.fullmatch(r"[\d.eE+, ]+", self.frequencies or ""))

    @property
    def files(self) -> list[str | None]:
        return [
            self.channels,
            self.bs_ris,
            self.ris_user,
            self.direct,
            self.cascade,
            None if self._tones_listed else self.frequencies,
        ]

    def _load(self, part: int) -> Channels | UserPool:
        options: dict[str, Any] = asdict(self)
        tones, users, share = (options.pop(key) for key in ("frequencies", "users", "held_out"))
        options["frequencies_hz"] = (
            parse_numbers("--frequencies", tones, "3.4e9,3.5e9") if self._tones_listed else tones
        )
        if users is None:
            if share is not None:
                raise InputError(
                    "--held-out is given, but only a pool has users to hold out. Give --users."
                )
            return load_channels(**options)
        pool = load_pool(users=users, **options)
        if share == 0:
            return pool
        # No flag moves this split, so that a design and its score always agree on it.
        chosen = pool.split(TEST_SHARE if share is None else share)[part]
        say(f"Using the {chosen.size} {('training', 'held-out')[part]} users of {pool.size}.")
        return chosen

    def to_train_on(self) -> Channels | UserPool:
        return self._load(0)

    def to_score_on(self, samples: int | None, seed: int) -> Channels:
        source = self._load(1)
        if isinstance(source, UserPool):
            return source.sample(_SAMPLES if samples is None else samples, seed)
        if samples is not None:
            raise InputError(
                "--samples draws from a pool. Give --users, or slice an axis, as in sample=0:10."
            )
        return source


SampleCount = Annotated[int | None, option(f"To draw from a pool; {_SAMPLES} by default.")]


@dataclass
class SurfaceOptions:
    surface: Annotated[
        str | None, option("A design or a coupling matrix; conventional by default.", "FILE[:VAR]")
    ] = None
    matrix: Annotated[str | None, option("What an array given as --surface holds.", "s|z|y")] = None
    reference_ohm: Annotated[float | None, option("The impedance that phases refer to.")] = None
    surface_axes: Annotated[str | None, option("Of that array: row,column,tone.", "AXES")] = None
    waves: Annotated[
        str | None, option("Of S at complex port impedances.", "power|pseudo|traveling")
    ] = None
    channels_at: Annotated[
        str | None,
        option("Where the channels end. ports: s_ab = I, as in multiport papers.", "space|ports"),
    ] = None

    def load(self, elements: int, cell: CellOptions, tones: HostArray | None = None) -> Surface:
        if self.surface is not None:
            return load_surface(
                self.surface,
                frequency_hz=cell.hertz,
                matrix=self.matrix,
                reference_ohm=self.reference_ohm,
                axes=self.surface_axes,
                waves=self.waves,
                channels_at=self.channels_at,
            )
        if given := [name for name, value in asdict(self).items() if value is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} needs a --surface.")
        if cell.frequency is not None and (not cell.cell or tones is not None):
            raise InputError(
                "--frequency needs a --surface, or a --cell on channels without a band."
            )
        return ConventionalSurface(elements)


@dataclass
class ComputeOptions:
    backend: Backend = "auto"
    precision: Annotated[str, option("Of the search. Scores are in double.", "single|double")] = (
        "single"
    )
    memory_mib: Annotated[
        float | None, option("Working memory; half of what is free by default.")
    ] = None
    threads: Threads = None
    kernels: Kernels = "auto"

    def build(self) -> Compute:
        backend = resolve_backend(backend_for(self.backend, self.kernels))
        return Compute(**asdict(replace(self, backend=backend)))
