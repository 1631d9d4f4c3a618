"""How far the default search for the sum rate ends below eight starts, regime by regime."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from bench import regimes
from bench.tools import matching


def _measured(python, path, starts, names):
    """The seconds and the mean rate of each regime, from a process of its own."""
    command = [python, regimes.__file__, str(starts), *names]
    variables = os.environ | {"PYTHONPATH": path}
    run = subprocess.run(command, env=variables, stdout=subprocess.PIPE, text=True, check=True)
    found = json.loads(run.stdout).values()
    return np.array([[seconds, np.mean(rates)] for seconds, rates in found]).T


def search(out, only=()):
    """The worst regime comes first. With RIS_XP_RELEASE, another version is measured as well."""
    names = list(matching(regimes.REGIMES, only))
    checkout = str(Path(__file__).parents[1])
    seconds, rate = _measured(sys.executable, checkout, 1, names)
    eight = _measured(sys.executable, checkout, 8, names)[1]
    table = pd.DataFrame({"regime": names, "rate": rate, "seconds": seconds})
    table["to_eight_starts_percent"] = 100 * (rate / eight - 1)
    if other := os.environ.get("RIS_XP_RELEASE"):
        table["time_over_release"] = seconds / _measured(other, "", 1, names)[0]
        eight = _measured(other, "", 8, names)[1]
        table["to_release_eight_starts_percent"] = 100 * (rate / eight - 1)
    return table.sort_values("to_eight_starts_percent")
