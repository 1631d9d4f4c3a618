"""The jobs that users wait for. `python waits.py NAME [KERNELS]` runs one, with any release.

Each warms up, and then gives its seconds and its mean sum rates.
"""

import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import ris_xp as rx

LINK = rx.Link(power_dbm=50, noise_dbm=-100)
SECONDS = 2  # Of repeats, for a beamforming job.


def site(elements):
    return rx.SiteModel(grid=(round(elements**0.5),) * 2)


def designed(elements):
    """The first release's default design for the site model, if the public data is at hand."""
    if folder := os.environ.get("RIS_XP_DATA"):
        return rx.load_surface(Path(folder, "designed", f"reflective-{elements}.npz"))
    return rx.design(site(elements), LINK).surface


def beamform(build, elements, samples, bits=None, calls=1, **options):
    """The time of a call. Several calls, on different samples, steady the figures of small ones."""
    surface, channels = build(elements), site(elements).sample(calls * samples, seed=1)
    batches = [channels[call * samples : (call + 1) * samples] for call in range(calls)]

    def solve(batch):
        return rx.beamform(surface, batch, LINK, "sum-rate", bits=bits, **options).sum_rate.mean()

    solve(batches[0])
    times = []
    while sum(times) < SECONDS:
        began = time.perf_counter()
        rates = [solve(batch) for batch in batches]
        times.append(time.perf_counter() - began)
    return statistics.median(times) / calls, [statistics.fmean(rates)]


def _warm_up(elements, kind="reflective", **options):
    """A design of one step loads, or compiles, what a long one uses."""
    rx.design(site(elements), LINK, kind, steps=1, objective="sum-rate", **options)


def design(elements, unseen):
    """The rate is the design's on unseen channels, beamformed by the same release."""
    _warm_up(min(elements, 256))
    began = time.perf_counter()
    surface = rx.design(site(elements), LINK, objective="sum-rate").surface
    seconds, channels = time.perf_counter() - began, site(elements).sample(unseen, seed=77)
    return seconds, [rx.beamform(surface, channels, LINK, "sum-rate").sum_rate.mean()]


def ports_study():
    """The whole command, from its start to its plots. There is a rate for each row of its table."""
    for kind in ("reflective", "transmissive"):
        _warm_up(256, kind, bits=2, ports=16)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ris_xp", "run", "ports", "--out", "out"]
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        seconds = time.perf_counter() - began
        table = Path(folder, "out", "results.csv").read_text("utf-8")
    return seconds, [float(row["sum_rate"]) for row in csv.DictReader(table.splitlines())]


BEAMFORMING = {
    "conventional, M=1024, Q=40": partial(beamform, rx.ConventionalSurface, 1024, 40),
    "conventional, M=64, Q=200": partial(beamform, rx.ConventionalSurface, 64, 200),
    "one sample, M=64": partial(beamform, rx.ConventionalSurface, 64, 1, calls=50),
    "two bits, M=64, Q=200": partial(beamform, rx.ConventionalSurface, 64, 200, bits=2),
    "designed, M=256, Q=24": partial(beamform, designed, 256, 24),
    "designed, M=1024, Q=8": partial(beamform, designed, 1024, 8),
}
JOBS = BEAMFORMING | {
    "reflective design, M=64": partial(design, 64, 200),
    "reflective design, M=1024": partial(design, 1024, 24),
    "ris-xp run ports": ports_study,
}

if __name__ == "__main__":
    name, *kernels = sys.argv[1:]
    chosen = {"compute": rx.Compute(kernels=kernels[0])} if kernels else {}
    print(json.dumps(JOBS[name](**chosen)))
