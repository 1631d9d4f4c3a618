"""What a study file may say. From Python, an object may stand for a table that names a file."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from ris_xp.api.methods import METHODS
from ris_xp.arrays.compute import Compute
from ris_xp.channels import ChannelModel
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import Channels, Link
from ris_xp.defaults import MAX_ITERATIONS, TEST_SHARE, TOLERANCE
from ris_xp.errors import InputError, nearest
from ris_xp.files.formats.records import FORMAT_VERSION
from ris_xp.files.formats.text import is_formula
from ris_xp.limits import MOST_REPEATS
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.schemes.settings import OF_OWN_SOLVER
from ris_xp.studies.schemes.solvers import name_of
from ris_xp.studies.spec.cell_table import CellTable
from ris_xp.studies.spec.table import Count, Loss, Pair, Positive, Source, StudyTable
from ris_xp.studies.spec.train_model import TrainModelTable, fields_of
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell

_OF_FILES = ("users", "antennas", "bs_spacing_wavelengths", "user_antennas")


class ChannelsTable(StudyTable):
    """A study's `[channels]`. With a `model`, any field of that model's class is a key too."""

    model_config = ConfigDict(extra="allow")
    model: Any = None
    grid: Pair | None = None
    spacing_wavelengths: Positive | None = None
    test_samples: Annotated[int, Field(ge=2, le=MOST_REPEATS)] | None = None
    train_samples: Count | None = None

    @classmethod
    def known_keys(cls, values: dict[str, Any]) -> list[str]:
        model = values.get("model")
        if model is None:
            return [*cls.model_fields, *_OF_FILES]
        return [*cls.model_fields, *fields_of(model)]

    def changes(self) -> dict[str, Any]:
        """Return what this table sets in the model or the pool."""
        return {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in self.given().items()
            if key not in ("model", "test_samples", "train_samples")
        }


class FilesTable(Source):
    """The arguments of `load_channels`."""

    holds = Channels
    channels: str | None = None
    bs_ris: str | None = None
    ris_user: str | None = None
    direct: str | None = None
    sample_axis: str | None = None
    ris_user_layout: str | None = None
    direct_layout: str | None = None
    bs_ris_axes: str | None = None
    ris_user_axes: str | None = None
    direct_axes: str | None = None
    frequencies_hz: Any = None
    user_antennas: Count | None = None
    cascade: str | None = None
    cascade_axes: str | None = None


class PoolTable(FilesTable):
    """The arguments of `load_pool`, or a file of `paths` and those of `UserPool.from_paths`."""

    holds: ClassVar[type] = UserPool  # type: ignore[assignment]
    held_out: Annotated[float, Field(gt=0, lt=1)] = TEST_SHARE
    paths: str | None = None
    carrier_hz: Positive | None = None
    row_axis: list[float] | None = None
    column_axis: list[float] | None = None
    bs_axis: list[float] | None = None
    user_axis: list[float] | None = None


class MeasuredTable(Source):
    """The arguments of `load_surface`."""

    holds = Surface
    file: str | None = None
    frequency_hz: float | None = None
    matrix: str | None = None
    reference_ohm: float | None = None
    axes: str | None = None
    waves: str | None = None
    channels_at: str | None = None


class LinkTable(StudyTable):
    """The base station's power and the users' noise."""

    power_dbm: float = Link.power_dbm
    noise_dbm: float = Link.noise_dbm


class DesignTable(StudyTable):
    """How the designed surfaces are trained."""

    power_dbm: float | None = None
    steps: Annotated[int, Field(ge=0, le=MOST_REPEATS)] | None = None
    batch_size: Count | None = None
    step_size: Positive | None = None
    published_steps: Count | None = None
    published_samples: Count = 10
    ports: Count | None = None
    network_loss_db: Loss = 0.0


class BeamformTable(StudyTable):
    """How the loads are chosen for each sample, and what the solver knows of the hardware."""

    objective: str = "mse"
    weights: list[float] | None = None
    bits: int | None = None
    starts: int = 1
    max_iterations: int = MAX_ITERATIONS
    tolerance: float = TOLERANCE
    groups: Any = None
    shared: bool = False
    cell_known: bool = True
    coupling_known: bool = True
    group_size: Count | None = None
    trace: bool = False
    solver_settings: dict[str, Any] | None = None


class ErrorsTable(StudyTable):
    """The errors of the channel estimate and of the hardware."""

    estimation_db: Annotated[float, Field(ge=-300, le=60)] | None = None
    phase_deg: Annotated[float, Field(ge=0, le=360)] = 0.0
    stuck_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    fabrication_db: Annotated[float, Field(ge=-300, le=0)] | None = None
    precoder: Literal["refitted", "kept"] = "refitted"


class PilotsTable(StudyTable):
    """How the base station learns the channels. While the table is empty, it knows them exactly."""

    settings: Count | None = None
    power_dbm: Annotated[float, Field(ge=-300, le=300)] | None = None
    method: Literal["mmse", "least-squares", "best-setting"] = "mmse"
    repeats: Annotated[int, Field(ge=0, le=MOST_REPEATS)] = 1
    coherence_symbols: Positive | None = None

    def given(self, *names: str) -> dict[str, Any]:
        """An empty table gives no values, so that a copy of it is empty too."""
        return super().given(*names) if self.model_fields_set else {}


class ComputeTable(StudyTable):
    """How the tasks use the machine."""

    precision: Literal["single", "double"] = "single"
    memory_mib: Positive | None = None
    threads: Count | None = None
    kernels: Literal["auto", "compiled", "array-api"] = "auto"
    checkpoint_seconds: Annotated[float, Field(ge=0)] = 30.0

    def build(self, backend: str, threads: int | None) -> Compute:
        settings = self.given("precision", "memory_mib", "kernels")
        return Compute(backend=backend, threads=self.threads or threads, **settings)


HOMES = dict.fromkeys(DesignTable.model_fields, "design") | {
    key: "beamform" for key in BeamformTable.model_fields if key != "weights"
}
"""For each key that a scheme may override, the table that the key belongs to."""
WHOLE = ("cell", "errors", "measured", "pilots")
"""The tables that a scheme may have of its own. `Entry.overrides` says what they replace."""


def _setting_text(name: str, value: Any) -> str:
    return f"{name} = {value}" if isinstance(value, int | float | str) else f"own {name}"


class Entry(StudyTable):
    """A scheme as the study lists it. Its further keys override the study's."""

    model_config = ConfigDict(extra="allow")
    scheme: str
    label: Annotated[str, Field(min_length=1, max_length=80)] | None = None
    solver: Any = None

    @classmethod
    def known_keys(cls, values: dict[str, Any]) -> list[str]:
        return [*cls.model_fields, *HOMES, *WHOLE]

    @property
    def name(self) -> str:
        """What the tables call it: its label, or else its scheme and its overrides."""
        if self.label:
            return self.label
        parts = [self.scheme]
        if self.solver is not None:
            parts.append(f"solver = {name_of(self.solver)}")
        for key, value in (self.model_extra or {}).items():
            if isinstance(value, int | float | str):
                parts.append(f"{key} = {value}")
            elif key == "pilots" and isinstance(value, dict) and not value:
                parts.append("exact channels")
            elif key == "solver_settings" and isinstance(value, dict):
                parts += [_setting_text(name, x) for name, x in value.items()]
            else:
                parts.append(f"own {key}")
        return ", ".join(parts)

    @property
    def overrides(self) -> dict[str, Any]:
        """The study's values that the scheme replaces, by dotted keys or the names of tables.

        A table replaces the study's as a whole. The exceptions are `pilots` and `solver_settings`,
        unless empty. They replace only the keys that they name, so that others can follow a sweep.
        """
        found: dict[str, Any] = {}
        for name, value in (SCHEMES[self.scheme].implies | (self.model_extra or {})).items():
            if name == "pilots" and isinstance(value, dict) and value:
                found |= {f"pilots.{key}": x for key, x in value.items()}
            elif name == "solver_settings" and isinstance(value, dict) and value:
                found |= {f"{OF_OWN_SOLVER}.{key}": x for key, x in value.items()}
            else:
                found[f"{HOMES[name]}.{name}" if name in HOMES else name] = value
        return found

    @model_validator(mode="after")
    def _valid(self) -> Self:
        if self.scheme not in SCHEMES:
            raise InputError(
                f"the scheme {self.scheme!r} is unknown. {nearest(self.scheme, SCHEMES)}"
            )
        named = isinstance(self.solver, str) and self.solver in METHODS
        if not (self.solver is None or named or callable(self.solver)):
            raise InputError(
                f"solver is {self.solver!r}; expected one of: {', '.join(METHODS)}. A study file "
                "never runs code: give a function of your own to run_study in Python."
            )
        if is_formula(self.name) or not self.name.strip():
            raise InputError(
                f"a spreadsheet would not show the label {self.name!r} as text. Rename it."
            )
        return self


class Study(StudyTable):
    format_version: int = FORMAT_VERSION
    title: Annotated[str, Field(max_length=200)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    schemes: list[Entry] = Field(
        [Entry(scheme=x) for x in ("fixed-coupling", "reflective", "transmissive")]
    )
    channels: ChannelsTable = ChannelsTable()
    train: FilesTable | TrainModelTable | None = None
    test: FilesTable | None = None
    measured: MeasuredTable | None = None
    link: LinkTable = LinkTable()
    sweep: dict[str, Any] = Field({})
    design: DesignTable = DesignTable()
    beamform: BeamformTable = BeamformTable()
    compute: ComputeTable = ComputeTable()
    baseline: str = "conventional"
    pool: PoolTable | None = None
    cell: CellTable = CellTable()
    errors: ErrorsTable = ErrorsTable()
    pilots: PilotsTable = PilotsTable()

    @field_validator("schemes", mode="before")
    @classmethod
    def _entries(cls, schemes: Any) -> Any:
        """Let a scheme's name stand for its entry."""
        if not isinstance(schemes, list):
            return schemes
        return [{"scheme": x} if isinstance(x, str) else x for x in schemes]

    @field_validator("train", mode="plain")
    @classmethod
    def _files_or_model(cls, value: Any) -> FilesTable | TrainModelTable | None:
        """Read `[train]` as a model if it is or names one, and otherwise as files."""
        if value is None or isinstance(value, TrainModelTable):
            return value
        if isinstance(value, ChannelModel):
            value = {"model": value}
        elif isinstance(value, Channels | Surface | Cell):
            value = {"object": value}
        if isinstance(value, dict) and "model" in value:
            return TrainModelTable.model_validate(value)
        return FilesTable.model_validate(value)

    @field_validator("test", "measured", "pool", "cell", "channels", mode="before")
    @classmethod
    def _objects(cls, value: Any, field: Any) -> Any:
        """Let an object stand for the table that would name its file."""
        if isinstance(value, ChannelModel | Channels | Surface | Cell):
            return {"model" if field.field_name == "channels" else "object": value}
        return value

    @property
    def compared(self) -> dict[str, Entry]:
        """The schemes by name, led by the baseline, which every gain is measured against."""
        listed = {entry.name: entry for entry in self.schemes}
        baseline = listed.get(self.baseline) or Entry(scheme=self.baseline)
        return {self.baseline: baseline} | listed

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [entry.name for entry in self.schemes]
        if self.baseline not in (*names, *SCHEMES):
            raise InputError(
                f"baseline is {self.baseline!r}, which is no scheme. "
                f"{nearest(self.baseline, names)}"
            )
        for entry in self.schemes:
            if entry is not self.compared[entry.name] and entry != self.compared[entry.name]:
                raise InputError(f"Two schemes are called {entry.name!r}. Give each its own label.")
        sources = sum(x is not None for x in (self.channels.model, self.test, self.pool))
        if sources != 1 or (isinstance(self.train, FilesTable) and not self.test):
            raise InputError(
                "The channels must come either from a model in [channels], from a [pool], or from "
                "files in [test] and [train]. A model in [train] goes with any of these."
            )
        return self
