"""What whole jobs ask of a GPU, counted on the stand-in for CuPy. It says nothing about speed.

A call is a kernel, a fill, a copy, a transfer or a routine of NVIDIA's libraries. Each job runs
whole, with default settings, for the sum rate on the site model at M=1024. The suite needs
tests/cupy_stand_in/requirements.txt, also in the Python that RIS_XP_RELEASE names, if it names one.
`python device.py NAME` counts one job, with any release.
"""

import json
import os
import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

import ris_xp as rx

CHECKOUT = Path(__file__).parents[1]
LINK = rx.Link(power_dbm=50, noise_dbm=-100)
SITE = rx.SiteModel(grid=(32, 32))


def conventional():
    return rx.ConventionalSurface(SITE.elements)


def designed():
    """The first release's design if the public data is at hand, and otherwise the closed form."""
    if folder := os.environ.get("RIS_XP_DATA"):
        return rx.load_surface(Path(folder, "designed", f"reflective-{SITE.elements}.npz"))
    return rx.design(SITE, LINK, steps=0).surface


def beamform(build, samples, compute, bits=None):
    channels = SITE.sample(samples, seed=1)
    rx.beamform(build(), channels, LINK, "sum-rate", bits=bits, compute=compute)


def transmissive_design(compute):
    rx.design(SITE, LINK, "transmissive", objective="sum-rate", compute=compute)


JOBS = {
    "conventional, Q=200": partial(beamform, conventional, 200),
    "designed, Q=20": partial(beamform, designed, 20),
    "designed, two bits, Q=4": partial(beamform, designed, 4, bits=2),
    "transmissive design": transmissive_design,
}


def count(job):
    """Run one job in this process, which must not have imported CuPy."""
    sys.path.append(str(CHECKOUT))  # For the stand-in. The package is imported already.
    from tests import cupy_stand_in

    cupy_stand_in.install()
    JOBS[job](rx.Compute(backend="cupy"))
    return {
        "calls": cupy_stand_in.counts().total(),
        "uploaded_mb": cupy_stand_in.uploaded_bytes() / 1e6,
    }


def _count_with(python, path, job):
    """Each side gets its own PYTHONPATH, or the release might import this checkout."""
    variables = os.environ | {"PYTHONPATH": path}
    command = [python, __file__, job]
    run = subprocess.run(command, env=variables, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(run.stdout)


def _row(job):
    ours = _count_with(sys.executable, str(CHECKOUT), job)
    row = {"job": job} | ours
    if other := os.environ.get("RIS_XP_RELEASE"):
        for name, theirs in _count_with(other, "", job).items():
            row[f"release_{name}"] = theirs
            row[f"{name}_ratio"] = ours[name] / theirs
    print(pd.Series(row).to_string(), end="\n\n", flush=True)
    return row


def device(out, only=()):
    """The calls and the uploads of each job, beside the release's if RIS_XP_RELEASE is set."""
    # A release runs this file as a script, and cannot import the other suites.
    from bench.tools import matching

    if find_spec("cupy") is None or find_spec("cuda") is None:
        return pd.DataFrame({"skipped": ["install tests/cupy_stand_in/requirements.txt"]})
    return pd.DataFrame([_row(job) for job in matching(JOBS, only)])


if __name__ == "__main__":
    print(json.dumps(count(sys.argv[1])))
