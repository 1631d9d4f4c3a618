"""Surfaces that are designed on the training channels."""

from dataclasses import dataclass, replace
from typing import Self

from ris_xp.errors import InputError
from ris_xp.limits import check_dense
from ris_xp.offline import UPDATES, update_for
from ris_xp.studies.schemes.base import Recipe, Scheme, Setup
from ris_xp.studies.schemes.settings import NETWORK, keys
from ris_xp.surfaces.base import check_ports

_OF_ANY_DESIGN = Scheme.settings | NETWORK | keys("design", "power_dbm")


@dataclass(frozen=True, kw_only=True)
class Designed(Scheme):
    """A surface that the default method designs, for the study's cell and objective."""

    settings = _OF_ANY_DESIGN | keys("design", "steps batch_size step_size ports network_loss_db")
    needs_hops = True

    kind: str
    residual: bool = True

    def planned(self, setup: Setup) -> Self:
        ports = setup.study.design.ports or setup.elements
        check_ports(ports, setup.elements)
        update = update_for(self.kind, has_fewer_ports=ports < setup.elements)
        if update.transmits:
            check_dense(f"A {self.kind} design", ports)
        return replace(self, ports=ports, coupled=update.couples)

    @property
    def transmits(self) -> bool:
        return UPDATES[self.kind].transmits

    def recipe(self, setup: Setup) -> Recipe:
        arguments = setup.study.design.given("steps", "batch_size", "step_size", "network_loss_db")
        if self.ports < setup.elements:
            arguments["ports"] = self.ports
        grid = setup.grid if self.coupled else setup.known_grid
        return Recipe(self.kind, "stochastic", self.residual, grid, arguments)


@dataclass(frozen=True, kw_only=True)
class Published(Designed):
    """A surface that the paper's Algorithm 1 or 2 designs, for ideal parts and the MSE."""

    settings = _OF_ANY_DESIGN | keys("design", "published_steps published_samples")

    residual: bool = False

    def recipe(self, setup: Setup) -> Recipe:
        table = setup.study.design
        if self.ports < setup.elements or table.network_loss_db:
            raise InputError(
                "the published method knows no ports or network loss. Give those to the other "
                "schemes alone."
            )
        arguments = {"steps": table.published_steps}
        return super().recipe(setup)._replace(method="published", arguments=arguments)
