"""The same jobs on each backend that works here, timed."""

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

SIZES = ((10, 20), (10, 200), (10, 2000), (32, 20), (32, 200))  # the grid's side, and Q


def _coupled(side: int) -> Surface:
    sigma = paired(
        0.8 * np.exp(2j * np.pi * np.random.default_rng(0).random(side**2)), (side, side)
    )
    return ReflectiveSurface(sigma, np.sqrt(1 - abs(sigma) ** 2))


_SURFACES: dict[str, Callable[[int], Surface]] = {
    "conventional": lambda side: ConventionalSurface(side**2),
    "coupled": _coupled,
}


def race(paths: dict[str, Compute]) -> Iterator[dict[str, Any]]:
    """The sum-rate search on the site model, with the channels already on each device.

    Each time is that of a second call, after the first has compiled kernels and planned FFTs.
    """
    for side, count in SIZES:
        channels = SiteModel(grid=(side, side)).sample(count)
        for name, build in _SURFACES.items():
            for path, compute in paths.items():
                there, surface = channels.to(str(compute.backend)), build(side)
                solve = partial(beamform, surface, there, Link(), "sum-rate", compute=compute)
                solve(max_iterations=4)
                began = time.perf_counter()
                rate = to_host(solve().sum_rate).mean()
                yield {
                    "surface": name,
                    "elements": side**2,
                    "samples": count,
                    "backend": path,
                    "ms_a_sample": 1e3 * (time.perf_counter() - began) / count,
                    "sum_rate": rate,
                }
