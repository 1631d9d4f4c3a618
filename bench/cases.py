"""The benchmark's problems: parametric channels, N=32, K=6, 50 dBm."""

import math

import numpy as np

import ris_xp as rx
from ris_xp.surfaces.operators import mirrored

LINK = rx.Link(power_dbm=50, noise_dbm=-100)


def channels(elements, samples):
    side = math.isqrt(elements)
    return rx.ParametricModel(grid=(side, side)).sample(samples, seed=1)


def surface(elements, coupling):
    """ "none"; "coupled": |σ_aa| uniform in [0, 0.8]; "strong": 80% of those raised to 0.99."""
    if coupling == "none":
        return rx.ConventionalSurface(elements)
    rng = np.random.default_rng(2)
    size = rng.uniform(0, 0.8, elements)
    if coupling == "strong":
        size[rng.random(elements) < 0.8] = 0.99
    sigma = size * np.exp(2j * np.pi * rng.random(elements))
    index, side = np.arange(elements), math.isqrt(elements)
    sigma = sigma[np.minimum(index, mirrored(index, (side, side)))]
    return rx.ReflectiveSurface(sigma, np.sqrt(1 - abs(sigma) ** 2))
