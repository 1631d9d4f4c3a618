"""The command `doctor` describes the installation, and checks that each backend computes right."""

import platform
from importlib import metadata
from pathlib import Path

import pandas as pd
import typer

from ris_xp.arrays.backends import (
    BACKENDS,
    describe_blas,
    describe_device,
    resolve_backend,
    try_backend,
)
from ris_xp.arrays.compute import Compute
from ris_xp.cli import backend_race
from ris_xp.cli.flags.tools import DoctorFlags
from ris_xp.cli.selfcheck import AGREEMENT, compare_with_numpy
from ris_xp.cli.terminal import say
from ris_xp.compiled import loader
from ris_xp.errors import InputError
from ris_xp.files.formats.tables import write_table
from ris_xp.files.paths import check_writable
from ris_xp.version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "array-api-compat",
    "cupy",
    "cupy-cuda12x",
    "cupy-cuda13x",
    "torch",
    "distributed",
)


def _bench(paths: dict[str, Compute], folder: Path) -> None:
    """Time each way of computing, and write the table and its plot into the folder."""
    from ris_xp.report.figures import race_figure
    from ris_xp.report.style import save

    rows = []
    say("Beamforming on the site model, for the objective sum-rate:")
    for row in backend_race.race(paths):
        rows.append(row)
        job = "{surface:13} M={elements:<5} Q={samples:<5} {backend:24}".format(**row)
        say(f"{job} {row['ms_a_sample']:8.2f} ms a sample, {row['sum_rate']:.2f} bit/s/Hz")
    table = pd.DataFrame(rows)
    write_table(folder / "backends.csv", table, keep_others=True)
    save(race_figure(table), folder / "backends.png", keep_others=True)
    say(f"backends.csv and backends.png are in {folder}.")


def _working_paths() -> dict[str, Compute]:
    """Describe each backend and the kernels, and return the ways in which a job can run."""
    paths = {}
    for name in BACKENDS:
        if name == "auto":
            continue
        place, reason = try_backend(name)
        say(f"{name}: {reason if place is None else describe_device(place)}")
        if place is not None:
            paths[str(place)] = Compute(backend=name, kernels="array-api")
    obstacle = loader.load().obstacle
    if obstacle:
        say(f"kernels: not available, because {obstacle}")
        return paths
    folder = loader.cache_folder()
    kept = f"kept in {folder}" if folder else "not kept"
    say(f"kernels: compiled, and {kept}")
    return {"numpy with kernels": Compute(backend="numpy", kernels="compiled")} | paths


def _installed_libraries() -> list[str]:
    """Give the name and version of each library of interest that is installed."""
    libraries = []
    for name in _LIBRARIES:
        first = next(iter(metadata.distributions(name=name)), None)
        if first is not None:
            libraries.append(f"{first.name} {first.version}")
    return libraries


def _check(compute: Compute) -> bool:
    """Print how each small job compares with NumPy, and tell whether all of them agree."""
    all_passed = True
    for job, outcome in compare_with_numpy(compute):
        if isinstance(outcome, float):
            passed = outcome <= AGREEMENT
            detail = f"differs by {outcome:.0e}"
        else:
            passed = False
            detail = outcome
        say(f"  {job:28}{'ok' if passed else 'FAILED'}, {detail}")
        all_passed &= passed
    return all_passed


def doctor(given: DoctorFlags) -> None:
    if given.out is not None and not given.bench:
        raise InputError("--out needs --bench.")
    folder = given.out or Path("results/backends")
    if given.bench:
        check_writable(folder / "backends.csv")
    say(f"ris-xp {__version__}, Python {platform.python_version()}, {platform.platform()}")
    say("Libraries: " + ", ".join(_installed_libraries()))
    say("BLAS: " + ("; ".join(describe_blas()) or "not identified"))
    resolve_backend("auto")  # This logs which backend is chosen.
    paths = _working_paths()
    healthy = True
    for name, compute in paths.items():
        say(f"Checking {name}:")
        healthy &= _check(compute)
    if not healthy:
        raise typer.Exit(1)
    if given.bench:
        _bench(paths, folder)
