"""The options that say how a file of the user's own settings is laid out."""

from dataclasses import dataclass
from typing import Annotated

from ris_xp.arrays.place import HostArray
from ris_xp.channels.samples import Channels
from ris_xp.cli.options import option
from ris_xp.errors import InputError
from ris_xp.files.loads import KINDS, Expected, read_loads
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell


@dataclass
class SettingsOptions:
    loads_axes: Annotated[
        str | None, option("What each axis of the loads is: sample,element,element.", "AXES")
    ] = None
    loads_as: Annotated[
        str | None, option("What their numbers are, if they do not show it.", "|".join(KINDS))
    ] = None

    def read(self, source: str, cell: Cell | None, expected: Expected) -> HostArray:
        return read_loads(source, cell, self.loads_axes, self.loads_as, expected)

    def start(self, source: str | None, cell: Cell | None, expected: Expected) -> HostArray | None:
        if source is not None:
            layout = self.loads_axes, self.loads_as
            return read_loads(source, cell, *layout, expected, cell_is_optional=True)
        if self.loads_axes or self.loads_as:
            raise InputError("--loads-axes and --loads-as describe a --start, which is not given.")
        return None


def expected_for(surface: Surface, channels: Channels, sample_axis: str | None) -> Expected:
    return Expected(surface.ports, len(channels), channels.tones, sample_axis == "last")
