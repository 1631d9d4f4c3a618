"""The command `doctor` runs these small jobs, which every backend must do as NumPy does."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ris_xp.api.offline import start_design
from ris_xp.api.online import beamform
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import HostArray, to_host
from ris_xp.channels import SiteModel
from ris_xp.channels.samples import Link
from ris_xp.offline import UPDATES
from ris_xp.online.options import Options
from ris_xp.surfaces import (
    ConventionalSurface,
    CoupledSurface,
    ReflectiveSurface,
    Surface,
    TransmissiveSurface,
)
from ris_xp.surfaces.coupled import isotropic_coupling
from ris_xp.surfaces.operators import paired

AGREEMENT = 1e-3  # A rate may differ by this share, which leaves room for single precision.
_MODEL = SiteModel(grid=(14, 15), antennas=8, users=2)  # Large enough to take the FFT path.


def _surfaces() -> dict[str, Surface]:
    """Make one surface of each kind, from a fixed seed."""
    size = _MODEL.elements
    rng = np.random.default_rng(0)
    gaussian = rng.standard_normal((size, size)) + 1j * rng.standard_normal((size, size))
    unitary, _ = np.linalg.qr(gaussian)
    sigma = paired(0.5 * np.exp(2j * np.pi * rng.random(size)), _MODEL.grid)
    return {
        "conventional": ConventionalSurface(size),
        "transmissive": TransmissiveSurface(unitary, unitary.T),
        "reflective": ReflectiveSurface(sigma, np.sqrt(1 - abs(sigma) ** 2), _MODEL.grid),
        "coupled": CoupledSurface(isotropic_coupling(_MODEL.grid)),
    }


def _solve(surface: Surface, compute: Compute) -> HostArray:
    """Return the sum rates after a few iterations of beamforming."""
    solution = beamform(surface, _MODEL.sample(3), Link(), max_iterations=4, compute=compute)
    return to_host(solution.sum_rate)


def _step(kind: str, compute: Compute) -> HostArray:
    """Return the training rate before and after one step of a design."""
    training = start_design(
        _MODEL, Link(), Options(), kind=kind, method="stochastic", batch_size=3, compute=compute
    )
    training.advance()
    training.advance()
    return training.history()["sum_rate"].to_numpy()


def compare_with_numpy(compute: Compute) -> Iterator[tuple[str, float | str]]:
    """Yield each job's name, and its relative difference from NumPy in double precision.

    If a job fails, the text of its error takes the place of the difference.
    """
    jobs: dict[str, Callable[[Compute], HostArray]] = {
        f"beamform {name}": partial(_solve, surface) for name, surface in _surfaces().items()
    }
    jobs |= {f"design step {kind}": partial(_step, kind) for kind in UPDATES}
    for name, job in jobs.items():
        try:
            truth = job(Compute(backend="numpy", precision="double", kernels="array-api"))
            yield name, float(np.max(abs(job(compute) / truth - 1)))
        except Exception as error:  # A broken backend may raise anything, and is to be reported.
            yield name, f"{type(error).__name__}: {error}"
