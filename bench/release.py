"""This checkout beside an earlier release, whose Python is named by RIS_XP_RELEASE."""

import json
import os
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bench import waits
from bench.tools import matching

TURNS = 3
TURN_SECONDS = 45  # A job that has taken this long gets no further turn.


def _run(python, path, *arguments):
    """Each side gets its own PYTHONPATH, or the release might import this checkout."""
    command, variables = [python, waits.__file__, *arguments], os.environ | {"PYTHONPATH": path}
    run = subprocess.run(command, env=variables, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(run.stdout)


def _in_turns(runners):
    """Each one's median seconds, its rates and its further figures.

    They take turns, so that a machine that drifts treats them alike.
    """
    times = {name: [] for name in runners}
    rates = {}
    figures = {}
    began = time.perf_counter()
    for _ in range(TURNS):
        for name, run in runners.items():
            seconds, rates[name], figures[name] = run()
            times[name].append(seconds)
        if time.perf_counter() - began > TURN_SECONDS:
            break
    return {name: statistics.median(taken) for name, taken in times.items()}, rates, figures


def _shown(row):
    print(pd.Series(row).to_string(), end="\n\n", flush=True)
    return row


def _compare(job, other):
    ours = partial(_run, sys.executable, str(Path(__file__).parents[1]), job)
    if job in waits.WITHOUT_RELEASE:
        seconds, rates, figures = ours()
        return _shown({"job": job, "seconds": seconds, "rate": np.mean(rates)} | figures)
    runners = {"release": partial(_run, other, "", job), "now": ours}
    if job in waits.BEAMFORMING:
        runners["array API"] = partial(ours, "array-api")
    seconds, rates, figures = _in_turns(runners)

    def change_percent(name):
        return 100 * (np.mean(rates[name]) / np.mean(rates["release"]) - 1)

    row = {
        "job": job,
        "release_seconds": seconds["release"],
        "seconds": seconds["now"],
        "times_faster": seconds["release"] / seconds["now"],
        "rate": np.mean(rates["now"]),
        "rate_change_percent": change_percent("now"),
    }
    row |= figures["now"]
    row |= {f"release_{name}": figure for name, figure in figures["release"].items()}
    if len(rates["now"]) > 1:
        row["worst_row_change_percent"] = 100 * (min(np.divide(rates["now"], rates["release"])) - 1)
    if "array API" in runners:
        row["array_api_seconds"] = seconds["array API"]
        row["array_api_times_faster"] = seconds["release"] / seconds["array API"]
        row["array_api_rate_change_percent"] = change_percent("array API")
    return _shown(row)


def release(out, only=()):
    """Warm, with default settings, for the sum rate on the site model."""
    if not (other := os.environ.get("RIS_XP_RELEASE")):
        return pd.DataFrame({"skipped": ["RIS_XP_RELEASE names no Python"]})
    return pd.DataFrame([_compare(job, other) for job in matching(waits.JOBS, only)])
