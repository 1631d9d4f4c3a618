"""This package holds the surfaces, the solvers for their ports, and the physics audit."""

from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.conventional import ConventionalSurface
from ris_xp.surfaces.coupled import CoupledSurface
from ris_xp.surfaces.gathering import GatheringSurface
from ris_xp.surfaces.reflective import ReflectiveSurface
from ris_xp.surfaces.transmissive import TransmissiveSurface

__all__ = [
    "SURFACES",
    "ConventionalSurface",
    "CoupledSurface",
    "GatheringSurface",
    "ReflectiveSurface",
    "Surface",
    "TransmissiveSurface",
]

SURFACES: dict[str, type[Surface]] = {
    "conventional": ConventionalSurface,
    "transmissive": TransmissiveSurface,
    "reflective": ReflectiveSurface,
    "coupled": CoupledSurface,
    "gathering": GatheringSurface,
}
"""Each surface under the name that its files carry."""
