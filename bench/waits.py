"""The jobs that users wait for. `python waits.py NAME` runs one, with any release."""

import json
import os
import statistics
import sys
import time
from functools import partial
from pathlib import Path

import ris_xp as rx

LINK = rx.Link(power_dbm=50, noise_dbm=-100)


def site(elements):
    return rx.SiteModel(grid=(round(elements**0.5),) * 2)


def designed(elements):
    """The first release's default design for the site model, if the public data is at hand."""
    if folder := os.environ.get("RIS_XP_DATA"):
        return rx.load_surface(Path(folder, "designed", f"reflective-{elements}.npz"))
    return rx.design(site(elements), LINK).surface


def beamform(build, elements, samples, objective="sum-rate", bits=None):
    surface, channels, times = build(elements), site(elements).sample(samples, seed=1), []
    while sum(times) < 4:
        began = time.perf_counter()
        rate = rx.beamform(surface, channels, LINK, objective, bits=bits).sum_rate.mean()
        times.append(time.perf_counter() - began)
    return statistics.median(times), rate


def design(elements, objective, samples):
    """The rate is the design's on unseen channels, beamformed by the same release."""
    began = time.perf_counter()
    surface = rx.design(site(elements), LINK, objective=objective).surface
    seconds, unseen = time.perf_counter() - began, site(elements).sample(samples, seed=77)
    return seconds, rx.beamform(surface, unseen, LINK, objective).sum_rate.mean()


JOBS = {
    "conventional, M=64, Q=200": partial(beamform, rx.ConventionalSurface, 64, 200),
    "conventional, M=1024, Q=40": partial(beamform, rx.ConventionalSurface, 1024, 40),
    "designed, M=64, Q=100": partial(beamform, designed, 64, 100),
    "designed, M=256, Q=24": partial(beamform, designed, 256, 24),
    "designed, M=1024, Q=8": partial(beamform, designed, 1024, 8),
    "two bits, conventional, M=64, Q=200": partial(
        beamform, rx.ConventionalSurface, 64, 200, bits=2
    ),
    "two bits, conventional, M=1024, Q=20": partial(
        beamform, rx.ConventionalSurface, 1024, 20, bits=2
    ),
    "two bits, designed, M=256, Q=12": partial(beamform, designed, 256, 12, bits=2),
    "design, M=64": partial(design, 64, "sum-rate", 200),
    "design for the MSE, M=1024": partial(design, 1024, "mse", 8),
}

if __name__ == "__main__":
    print(json.dumps(JOBS[sys.argv[1]]()))
