"""This checkout beside an earlier release, whose Python is named by RIS_XP_RELEASE."""

import json
import os
import subprocess
import sys

import pandas as pd

from bench import waits


def _run(python, job):
    run = subprocess.run([python, waits.__file__, job], capture_output=True, text=True, check=True)
    return json.loads(run.stdout)


def release(out):
    """The two take turns, so that a machine whose speed drifts treats them alike."""
    if not (other := os.environ.get("RIS_XP_RELEASE")):
        return pd.DataFrame({"skipped": ["RIS_XP_RELEASE names no Python"]})
    rows = []
    for job in waits.JOBS:
        (before, old), (after, new) = (_run(python, job) for python in (other, sys.executable))
        rows.append(
            {
                "job": job,
                "release_seconds": before,
                "seconds": after,
                "times_faster": before / after,
                "rate": new,
                "rate_change_percent": 100 * (new / old - 1),
            }
        )
        print(rows[-1], flush=True)
    return pd.DataFrame(rows)
