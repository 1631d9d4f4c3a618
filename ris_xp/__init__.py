"""Design and beamform reconfigurable intelligent surfaces under an S-parameter model."""

from ris_xp.api import beamform, design
from ris_xp.arrays.compute import Compute
from ris_xp.channels import ChannelModel, GeometricModel, ParametricModel, SiteModel
from ris_xp.channels.limit import passive_limit
from ris_xp.channels.samples import Channels, Link
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.channels import load_channels
from ris_xp.files.solutions import load_solution, save_solution
from ris_xp.files.surfaces import load_surface, save_surface
from ris_xp.offline.training import DesignResult
from ris_xp.online.solution import Solution
from ris_xp.studies.outputs import plot_results
from ris_xp.studies.runner import SweepError, run_study
from ris_xp.surfaces import (
    ConventionalSurface,
    CoupledSurface,
    ReflectiveSurface,
    Surface,
    TransmissiveSurface,
)
from ris_xp.surfaces.coupled import isotropic_coupling
from ris_xp.surfaces.physics import Audit, audit
from ris_xp.version import __version__

__all__ = [
    "Audit",
    "ChannelModel",
    "Channels",
    "Compute",
    "ConventionalSurface",
    "CoupledSurface",
    "DesignResult",
    "GeometricModel",
    "InputError",
    "InputWarning",
    "Link",
    "ParametricModel",
    "ReflectiveSurface",
    "SiteModel",
    "Solution",
    "Surface",
    "SweepError",
    "TransmissiveSurface",
    "__version__",
    "audit",
    "beamform",
    "design",
    "isotropic_coupling",
    "load_channels",
    "load_solution",
    "load_surface",
    "passive_limit",
    "plot_results",
    "run_study",
    "save_solution",
    "save_surface",
]
