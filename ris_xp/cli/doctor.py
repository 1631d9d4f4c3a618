"""The command that reports on the installation."""

import platform
from importlib import metadata

import typer

from ris_xp.arrays.backends import (
    BACKENDS,
    describe_blas,
    describe_device,
    resolve_backend,
    try_backend,
)
from ris_xp.cli.terminal import say
from ris_xp.studies.selfcheck import AGREEMENT, compare_with_numpy
from ris_xp.version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "array-api-compat",
    "cupy",
    "cupy-cuda12x",
    "cupy-cuda13x",
    "torch",
    "distributed",
)


def doctor() -> None:
    """List the backends, and check each that works against NumPy."""
    say(f"ris-xp {__version__}, Python {platform.python_version()}, {platform.platform()}")
    found = [d for name in _LIBRARIES for d in list(metadata.distributions(name=name))[:1]]
    say("Libraries: " + ", ".join(f"{d.name} {d.version}" for d in found))
    say("BLAS: " + ("; ".join(describe_blas()) or "not identified"))
    resolve_backend("auto")
    healthy = True
    for name in BACKENDS[1:]:
        place, reason = try_backend(name)
        if place is None:
            say(f"{name}: {reason}")
            continue
        say(f"{name}: {describe_device(place)}")
        for check, outcome in compare_with_numpy(name):
            passed = isinstance(outcome, float) and outcome <= AGREEMENT
            shown = f"differs by {outcome:.0e}" if isinstance(outcome, float) else outcome
            say(f"  {check:28}{'ok' if passed else 'FAILED'}, {shown}")
            healthy &= passed
    if not healthy:
        raise typer.Exit(1)
