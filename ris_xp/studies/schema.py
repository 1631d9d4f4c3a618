"""What a study file may say."""

import dataclasses
import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ris_xp.arrays.compute import Compute
from ris_xp.channels import MODELS, ChannelModel
from ris_xp.channels.samples import Link
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, nearest
from ris_xp.files.records import FORMAT_VERSION
from ris_xp.online.search import MAX_ITERATIONS, TOLERANCE, Search
from ris_xp.studies.schemes import SCHEMES

Count = Annotated[int, Field(ge=1, le=10**6)]
Positive = Annotated[float, Field(gt=0)]
Pair = Annotated[list[Count], Field(min_length=2, max_length=2)]
MOST_POINTS = 1000


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @classmethod
    def keys(cls, values: dict[str, Any]) -> list[str]:
        return list(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            known = cls.keys(values)
            for key in values:
                if key not in known:
                    raise InputError(f"unknown key {key!r}. {nearest(str(key), known)}")
        return values


class ChannelsTable(Table):
    """With a `model`, any field of that model's class is a key too."""

    model_config = ConfigDict(extra="allow")
    model: str | None = None
    grid: Pair | None = None
    spacing_wavelengths: Positive | None = None
    test_samples: Annotated[int, Field(ge=2, le=10**6)] | None = None
    train_samples: Count | None = None

    @classmethod
    def keys(cls, values: dict[str, Any]) -> list[str]:
        name = values.get("model")
        if name is None:
            return list(cls.model_fields)
        if not isinstance(name, str) or name not in MODELS:
            raise InputError(f"unknown model {name!r}. {nearest(str(name), MODELS)}")
        return [*cls.model_fields, *(field.name for field in dataclasses.fields(MODELS[name]))]

    def build(self, **changes: Any) -> ChannelModel:
        given = self.model_dump(
            exclude={"model", "test_samples", "train_samples"}, exclude_none=True
        )
        fields: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in (given | changes).items()
        }
        return MODELS[str(self.model)](**fields)


class FilesTable(Table):
    """The arguments of `load_channels`."""

    channels: str | None = None
    bs_ris: str | None = None
    ris_user: str | None = None
    direct: str | None = None
    sample_axis: str | None = None
    ris_user_layout: str = "columns"
    direct_layout: str | None = None


class MeasuredTable(Table):
    """The arguments of `load_surface`."""

    file: str
    frequency_hz: float | None = None
    matrix: str | None = None
    reference_ohm: float | None = None


class LinkTable(Table):
    power_dbm: float = Link.power_dbm
    noise_dbm: float = Link.noise_dbm


class SweepTable(Table):
    power_dbm: list[float] | None = None
    elements: list[Count] | None = None
    users: list[Count] | None = None
    spacing_wavelengths: list[Positive] | None = None
    aperture_wavelengths: Positive | None = None

    def axes(self) -> dict[str, list[Any]]:
        return self.model_dump(exclude={"aperture_wavelengths"}, exclude_none=True)

    @model_validator(mode="after")
    def _one_axis(self) -> Self:
        if len(self.axes()) > 1:
            raise InputError(f"{' and '.join(self.axes())} are both swept; expected one of them.")
        for name, values in self.axes().items():
            if not 0 < len(set(values)) == len(values) <= MOST_POINTS:
                raise InputError(f"{name} must list from 1 to {MOST_POINTS} different values.")
        if self.aperture_wavelengths and not self.elements:
            raise InputError("aperture_wavelengths is given; expected a sweep of elements with it.")
        return self


class DesignTable(Table):
    power_dbm: float | None = None
    steps: Count | None = None
    batch_size: Count | None = None
    step_size: Positive | None = None
    published_steps: Count | None = None
    published_samples: Count = 10


class BeamformTable(Table):
    objective: str = "mse"
    weights: list[float] | None = None
    bits: int | None = None
    starts: int = 1
    max_iterations: int = MAX_ITERATIONS
    tolerance: float = TOLERANCE

    @model_validator(mode="after")
    def _valid(self) -> Self:
        Search(**self.model_dump())
        return self


class ComputeTable(Table):
    precision: Literal["single", "double"] = "single"
    memory_mib: Positive | None = None
    threads: Count | None = None
    checkpoint_seconds: Annotated[float, Field(ge=0)] = 30.0

    def build(self, backend: str, threads: int | None) -> Compute:
        settings = self.model_dump(include={"precision", "memory_mib"})
        return Compute(backend=backend, threads=self.threads or threads, **settings)


class Study(Table):
    format_version: int = FORMAT_VERSION
    title: Annotated[str, Field(max_length=200)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    schemes: list[str] = ["conventional", "fixed-coupling", "reflective", "transmissive"]
    channels: ChannelsTable = ChannelsTable()
    train: FilesTable | None = None
    test: FilesTable | None = None
    measured: MeasuredTable | None = None
    link: LinkTable = LinkTable()
    sweep: SweepTable = SweepTable()
    design: DesignTable = DesignTable()
    beamform: BeamformTable = BeamformTable()
    compute: ComputeTable = ComputeTable()

    @property
    def compared(self) -> list[str]:
        """The schemes, led by the conventional surface, which every gain is measured against."""
        return list(dict.fromkeys(["conventional", *self.schemes]))

    @property
    def axis(self) -> tuple[str, list[Any]]:
        """What is swept, and its values. Without a sweep there is one point."""
        name, values = next(iter(self.sweep.axes().items()), ("power_dbm", [self.link.power_dbm]))
        return name, sorted(values)

    def model_at(self, value: Any) -> ChannelModel:
        name = self.axis[0]
        if name != "elements":
            return self.channels.build(**({} if name == "power_dbm" else {name: value}))
        rows, cols = self.channels.build().grid
        scaled_rows = max(1, round(math.sqrt(value * rows / cols)))
        grid: Grid = (scaled_rows, value // scaled_rows)
        if grid[0] * grid[1] != value or grid[0] * cols != grid[1] * rows:
            raise InputError(
                f"sweep.elements has {value}; expected the size of a grid with the proportions "
                f"{rows}×{cols} of channels.grid."
            )
        aperture = self.sweep.aperture_wavelengths
        spacing = {"spacing_wavelengths": aperture / grid[1]} if aperture else {}
        return self.channels.build(grid=grid, **spacing)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in self.schemes:
            if name not in SCHEMES:
                raise InputError(f"schemes has the unknown {name!r}. {nearest(name, SCHEMES)}")
        used = [SCHEMES[name] for name in self.schemes]
        surfaces = {scheme.surface for scheme in used}
        if ("measured" in surfaces) != (self.measured is not None):
            raise InputError("A [measured] table and the scheme 'measured' need each other.")
        if (self.channels.model is None) == (self.test is None) or (self.train and not self.test):
            raise InputError(
                "The channels must come either from a model in [channels], or from files in "
                "[test] and [train]."
            )
        if self.test is None:
            for value in self.axis[1]:
                self.model_at(value)
        elif self.axis[0] in ("elements", "spacing_wavelengths"):
            raise InputError(f"Files cannot sweep {self.axis[0]}; expected a model in [channels].")
        elif self.train is None and any(scheme.method for scheme in used):
            raise InputError("A designed scheme needs a [train] table; or leave it out of schemes.")
        elif "fixed" in surfaces and self.channels.spacing_wavelengths is None:
            raise InputError(
                "The fixed coupling needs the files' spacing_wavelengths in [channels]; or leave "
                "it out of schemes."
            )
        return self
