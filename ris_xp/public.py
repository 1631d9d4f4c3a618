"""These are the public names, which the package itself offers."""

from ris_xp.api.codebooks import codebook
from ris_xp.api.estimation import estimate
from ris_xp.api.offline import design
from ris_xp.api.online import beamform, beyond_diagonal, effective_channel, evaluate
from ris_xp.api.pattern import far_field
from ris_xp.api.sounding import sound
from ris_xp.arrays.compute import Compute
from ris_xp.channels import ChannelModel, GeometricModel, ParametricModel, RicianModel, SiteModel
from ris_xp.channels.limit import passive_limit
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import Channels, Link
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.cells import load_cell
from ris_xp.files.channels import load_channels, load_pool, save_channels
from ris_xp.files.codebooks import save_codebook
from ris_xp.files.loads import load_loads
from ris_xp.files.pilots import load_pilots, save_pilots
from ris_xp.files.solutions import load_solution, save_solution
from ris_xp.files.surfaces import load_surface, save_surface
from ris_xp.files.tracers import from_deepmimo, from_sionna
from ris_xp.offline.training import DesignResult
from ris_xp.online.beyond_diagonal import NetworkSolution
from ris_xp.online.solution import Solution
from ris_xp.pilots.measurements import Pilots
from ris_xp.report.plots import plot_pattern, plot_study
from ris_xp.studies.outputs import plot_results
from ris_xp.studies.run.runner import SweepError, run_study
from ris_xp.surfaces import (
    ConventionalSurface,
    CoupledSurface,
    GatheringSurface,
    ReflectiveSurface,
    Surface,
    TransmissiveSurface,
)
from ris_xp.surfaces.cell import Cell
from ris_xp.surfaces.coupled import isotropic_coupling
from ris_xp.surfaces.physics import Audit, audit
from ris_xp.version import __version__

__all__ = [
    "Audit",
    "Cell",
    "ChannelModel",
    "Channels",
    "Compute",
    "ConventionalSurface",
    "CoupledSurface",
    "DesignResult",
    "GatheringSurface",
    "GeometricModel",
    "InputError",
    "InputWarning",
    "Link",
    "NetworkSolution",
    "ParametricModel",
    "Pilots",
    "ReflectiveSurface",
    "RicianModel",
    "SiteModel",
    "Solution",
    "Surface",
    "SweepError",
    "TransmissiveSurface",
    "UserPool",
    "__version__",
    "audit",
    "beamform",
    "beyond_diagonal",
    "codebook",
    "design",
    "effective_channel",
    "estimate",
    "evaluate",
    "far_field",
    "from_deepmimo",
    "from_sionna",
    "isotropic_coupling",
    "load_cell",
    "load_channels",
    "load_loads",
    "load_pilots",
    "load_pool",
    "load_solution",
    "load_surface",
    "passive_limit",
    "plot_pattern",
    "plot_results",
    "plot_study",
    "run_study",
    "save_channels",
    "save_codebook",
    "save_pilots",
    "save_solution",
    "save_surface",
    "sound",
]
