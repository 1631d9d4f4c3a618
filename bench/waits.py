"""The jobs that users wait for. `python waits.py NAME [KERNELS]` runs one, with any release.

Each warms up, and then gives its seconds, its mean sum rates and any further figures by name.
"""

import csv
import json
import os
import resource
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


def closed_form(elements):
    """A design without training, for sizes at which none is stored."""
    return rx.design(site(elements), LINK, steps=0).surface


def lossy_two_bits():
    return rx.Cell.uniform(loss_db=1, bits=2)


def pin():
    return rx.load_cell(Path(os.environ["RIS_XP_DATA"], "cells", "pin"), frequency_hz=3.5e9)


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
    return statistics.median(times) / calls, [statistics.fmean(rates)], {}


def with_cell(make_cell, **options):
    """The cell is made only when its job runs, since it may need the public data."""
    return beamform(designed, 1024, 8, cell=make_cell(), **options)


def beside_ideal_cells(elements, samples, bits):
    """The peak memory is that of the whole process, and so includes the design."""
    surface = closed_form(elements)
    ideal_seconds = beamform(lambda _: surface, elements, samples)[0]
    seconds, rates, _ = beamform(lambda _: surface, elements, samples, bits)
    unit = 1 if sys.platform == "darwin" else 2**10
    figures = {
        "times_ideal_cells": seconds / ideal_seconds,
        "peak_mib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20,
    }
    return seconds, rates, figures


def _warm_up(elements, kind="reflective", **options):
    """A design of one step loads, or compiles, what a long one uses."""
    rx.design(site(elements), LINK, kind, steps=1, objective="sum-rate", **options)


def design(elements, unseen, kind="reflective"):
    """The rate and the gain are those on unseen channels, beamformed by the same release."""
    _warm_up(min(elements, 256), kind)
    began = time.perf_counter()
    surface = rx.design(site(elements), LINK, kind, objective="sum-rate").surface
    seconds = time.perf_counter() - began
    channels = site(elements).sample(unseen, seed=77)
    rate, conventional = (
        rx.beamform(each, channels, LINK, "sum-rate").sum_rate.mean()
        for each in (surface, rx.ConventionalSurface(elements))
    )
    return seconds, [rate], {"gain_percent": 100 * (rate / conventional - 1)}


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
    return seconds, [float(row["sum_rate"]) for row in csv.DictReader(table.splitlines())], {}


BEAMFORMING = {
    "conventional, M=1024, Q=40": partial(beamform, rx.ConventionalSurface, 1024, 40),
    "conventional, M=64, Q=200": partial(beamform, rx.ConventionalSurface, 64, 200),
    "one sample, M=64": partial(beamform, rx.ConventionalSurface, 64, 1, calls=50),
    "two bits, M=64, Q=200": partial(beamform, rx.ConventionalSurface, 64, 200, bits=2),
    "designed, M=256, Q=24": partial(beamform, designed, 256, 24),
    "designed, M=1024, Q=8": partial(beamform, designed, 1024, 8),
    "designed, one bit, M=1024, Q=8": partial(beamform, designed, 1024, 8, bits=1),
    "designed, two bits, M=1024, Q=8": partial(beamform, designed, 1024, 8, bits=2),
    "designed, two lossy bits, M=1024, Q=8": partial(with_cell, lossy_two_bits),
}
if os.environ.get("RIS_XP_DATA"):
    BEAMFORMING["designed, PIN cell, M=1024, Q=8"] = partial(with_cell, pin)
# A release that values moves with a dense solve needs minutes and gigabytes for these.
WITHOUT_RELEASE = {"designed, two bits, M=4096, Q=4": partial(beside_ideal_cells, 4096, 4, bits=2)}
JOBS = BEAMFORMING | {
    "reflective design, M=64": partial(design, 64, 200),
    "reflective design, M=1024": partial(design, 1024, 24),
    "transmissive design, M=1024": partial(design, 1024, 40, "transmissive"),
    "ris-xp run ports": ports_study,
}
JOBS |= WITHOUT_RELEASE

if __name__ == "__main__":
    name, *kernels = sys.argv[1:]
    chosen = {"compute": rx.Compute(kernels=kernels[0])} if kernels else {}
    print(json.dumps(JOBS[name](**chosen)))
