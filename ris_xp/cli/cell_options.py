"""The options that name a command's cell."""

from dataclasses import dataclass
from typing import Annotated

from ris_xp.arrays.place import HostArray
from ris_xp.cli.options import Frequency, option
from ris_xp.errors import InputError
from ris_xp.files.cells import load_cell
from ris_xp.files.formats.touchstone import parse_frequency
from ris_xp.online.options import cell_of
from ris_xp.surfaces.cell import Cell


@dataclass
class CellOptions:
    cell: Annotated[
        list[str] | None,
        option(
            "A folder of Touchstone files, a table or an array. Repeat it for a pair.",
            "SOURCE",
        ),
    ] = None
    cell_parameter: Annotated[
        str | None, option("The cell's S parameter, such as s11.", "NAME")
    ] = None
    cell_loss_db: Annotated[
        float | None, option("A uniform loss, without --cell or for phases alone.")
    ] = None
    bits: Annotated[int | None, option("Of each phase shifter; continuous by default.")] = None
    frequency: Frequency = None
    cell_columns: Annotated[str | None, option("Of its table, as label,ghz,db,deg.", "LIST")] = None
    cell_metal: Annotated[str | None, option("Its sweep of a metal plate.", "NAME")] = None
    cell_empty: Annotated[str | None, option("Its sweep of the empty fixture.", "NAME")] = None

    @property
    def hertz(self) -> float | None:
        return None if self.frequency is None else parse_frequency(self.frequency)

    def load(self, tones: HostArray | None = None) -> Cell | None:
        """Over a band, the cell follows the tones."""
        if not self.cell:
            for name in ("parameter", "columns", "metal", "empty"):
                if getattr(self, f"cell_{name}") is not None:
                    raise InputError(f"--cell-{name} needs a --cell.")
            ideal = self.bits is None and self.cell_loss_db is None
            return None if ideal else Cell.uniform(self.cell_loss_db or 0.0, self.bits)
        cell = load_cell(
            self.cell,
            self.hertz if tones is None else tones,
            parameter=self.cell_parameter,
            columns=self.cell_columns,
            loss_db=self.cell_loss_db,
            metal=self.cell_metal,
            empty=self.cell_empty,
        )
        return cell_of(cell, self.bits)
