"""Surfaces that are given, and solvers that ignore a part of the hardware."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError
from ris_xp.files.surfaces import surface_fields, surface_from_fields
from ris_xp.limits import check_dense
from ris_xp.studies.schemes.base import Scheme, Setup
from ris_xp.studies.schemes.settings import NETWORK, keys
from ris_xp.surfaces import ConventionalSurface, CoupledSurface, Surface
from ris_xp.surfaces.base import is_coupled
from ris_xp.surfaces.coupled import isotropic_coupling

NEED_EACH_OTHER = "A [measured] table and the scheme 'measured' need each other."


@dataclass(frozen=True, kw_only=True)
class FixedCoupling(Scheme):
    """A surface with the mutual coupling of isotropic radiators.

    Without the `residual` scattering it has S_ab = I, as in the paper.
    """

    settings = Scheme.settings | NETWORK
    own_settings = keys("design", "network_loss_db")
    needs_hops = True

    coupled: bool = True
    residual: bool = True
    grid: Grid = (1, 1)
    spacing: float = 0.5
    loss_db: float = 0.0

    def planned(self, setup: Setup) -> Self:
        check_dense("The fixed coupling", setup.elements)
        if setup.spacing is None:
            raise InputError(
                "the fixed coupling needs the files' spacing_wavelengths in [channels]."
            )
        loss_db = setup.overrides.get("network_loss_db", 0.0)
        return replace(
            super().planned(setup), grid=setup.grid, spacing=setup.spacing, loss_db=loss_db
        )

    def surface(self, inputs: dict[str, Any], elements: int) -> Surface:
        coupling = isotropic_coupling(self.grid, self.spacing)
        pattern = None if self.residual else np.eye(elements)
        return CoupledSurface(coupling, pattern, self.residual, self.loss_db)


@dataclass(frozen=True, kw_only=True)
class Measured(Scheme):
    """The surface of the study's `[measured]`. `digest` finds it among the inputs."""

    settings = Scheme.settings | NETWORK | {"measured"}
    own_settings = keys("design", "network_loss_db")
    needs_hops = True

    digest: str = ""

    def planned(self, setup: Setup) -> Self:
        if setup.study.measured is None:
            raise InputError(NEED_EACH_OTHER)
        surface = setup.inputs.surface(setup.study.measured)
        if surface.elements != setup.elements:
            raise InputError(
                f"The measured surface has {surface.elements} elements; expected "
                f"{setup.elements}, as the channels have."
            )
        loss_db = setup.overrides.get("network_loss_db")
        if loss_db is not None:
            if loss_db and isinstance(surface, ConventionalSurface):
                raise InputError("a conventional surface has no network to lose in.")
            if loss_db and "network_loss_db" not in surface._arguments():
                raise InputError(f"a {type(surface).__name__} takes no network_loss_db.")
            surface = surface_from_fields(surface_fields(surface) | {"network_loss_db": loss_db})
        digest = setup.inputs.add(surface, "measured")
        return replace(self, ports=surface.ports, coupled=is_coupled(surface), digest=digest)

    def surface(self, inputs: dict[str, Any], elements: int) -> Surface:
        return inputs[self.digest]  # type: ignore[no-any-return]


class CouplingIgnored(Measured):
    """The measured surface, with loads that are chosen as if it were a conventional one."""

    implies: ClassVar[dict[str, Any]] = {"coupling_known": False}


class CellIgnored(Scheme):
    """The conventional surface, with loads that are chosen as if its cell were ideal."""

    implies: ClassVar[dict[str, Any]] = {"cell_known": False}
