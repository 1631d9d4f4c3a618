"""A study's `[cell]` table, which says what loads the surface's cells can take."""

from typing import Any, Self

from pydantic import model_validator

from ris_xp.errors import InputError
from ris_xp.studies.spec.table import Loss, Positive, Source
from ris_xp.surfaces.cell import Cell


class CellTable(Source):
    """The arguments of `load_cell` or of `Cell.uniform`. Empty, it is the ideal cell."""

    holds = Cell
    file: Any = None
    frequency_hz: Positive | None = None
    parameter: str | None = None
    loss_db: Loss | None = None
    bits: int | None = None
    columns: str | None = None
    metal: str | None = None
    empty: str | None = None

    @property
    def is_table(self) -> bool:
        return self.file is not None or self.object is not None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        of_files = ("frequency_hz", "parameter", "columns", "metal", "empty")
        stray = ("bits",) if self.is_table else of_files
        if self.given(*stray):
            raise InputError("expected a file with its frequency_hz, or else loss_db and bits.")
        files = self.file if isinstance(self.file, list) else [self.file or ""]
        if not files or not all(isinstance(file, str) for file in files):
            raise InputError("file must be a path, or a list of paths.")
        return self
