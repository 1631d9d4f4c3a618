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
            "A folder of Touchstone files, a CSV or an array. Repeat it for a pair of CSVs.",
            "SOURCE",
        ),
    ] = None
    cell_parameter: Annotated[str | None, option("Of a cell's Touchstone files.", "s11|s21")] = None
    cell_loss_db: Annotated[float | None, option("A uniform loss, in place of --cell.")] = None
    bits: Annotated[int | None, option("Of each phase shifter; continuous by default.")] = None
    frequency: Frequency = None

    @property
    def hertz(self) -> float | None:
        return None if self.frequency is None else parse_frequency(self.frequency)

    def load(self, tones: HostArray | None = None) -> Cell | None:
        """Over a band, the cell follows the tones."""
        if not self.cell:
            if self.cell_parameter is not None:
                raise InputError("--cell-parameter needs a --cell.")
            ideal = self.bits is None and self.cell_loss_db is None
            return None if ideal else Cell.uniform(self.cell_loss_db or 0.0, self.bits)
        if self.cell_loss_db is not None:
            raise InputError(
                "Both --cell and --cell-loss-db are given; expected one, since a cell has its "
                "own loss."
            )
        cell = load_cell(
            self.cell, self.hertz if tones is None else tones, parameter=self.cell_parameter
        )
        return cell_of(cell, self.bits)
