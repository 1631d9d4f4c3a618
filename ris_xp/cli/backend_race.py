"""This module times the same jobs on each backend that works here, for `doctor --bench`."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ris_xp.api.online import beamform
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import to_host
from ris_xp.channels import SiteModel
from ris_xp.channels.samples import Link
from ris_xp.surfaces import ConventionalSurface, ReflectiveSurface, Surface
from ris_xp.surfaces.operators import paired

# Each job has a square grid with this many elements on a side, and this many channel samples.
SIZES = ((10, 20), (10, 200), (10, 2000), (32, 20), (32, 200))


def _coupled(side: int) -> Surface:
    """Make a lossless reflective surface whose modes couple strongly, with random phases."""
    turns = np.random.default_rng(0).random(side**2)
    sigma = paired(0.8 * np.exp(2j * np.pi * turns), (side, side))
    return ReflectiveSurface(sigma, np.sqrt(1 - abs(sigma) ** 2))


_SURFACES: dict[str, Callable[[int], Surface]] = {
    "conventional": lambda side: ConventionalSurface(side**2),
    "coupled": _coupled,
}


def race(paths: dict[str, Compute]) -> Iterator[dict[str, Any]]:
    """Time the sum-rate search on the site model, and yield a row of a table for each job.

    `paths` names each way of computing. The channels are already on its device. Each time is that
    of a second call, after the first has compiled kernels and planned FFTs.
    """
    for side, count in SIZES:
        channels = SiteModel(grid=(side, side)).sample(count)
        for name, build in _SURFACES.items():
            for path, compute in paths.items():
                on_device = channels.to(str(compute.backend))
                surface = build(side)
                solve = partial(beamform, surface, on_device, Link(), "sum-rate", compute=compute)
                solve(max_iterations=4)
                began = time.perf_counter()
                rate = to_host(solve().sum_rate).mean()
                seconds = time.perf_counter() - began
                yield {
                    "surface": name,
                    "elements": side**2,
                    "samples": count,
                    "backend": path,
                    "ms_a_sample": 1e3 * seconds / count,
                    "sum_rate": rate,
                }
