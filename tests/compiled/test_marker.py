"""Numba is required exactly where it has wheels, as the index of version 0.68.1 lists them."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
(NUMBA,) = (Requirement(x) for x in PROJECT["project"]["dependencies"] if x.startswith("numba"))


@pytest.mark.parametrize(
    ("system", "machine", "minor_versions"),
    [
        ("linux", "x86_64", [11, 12, 13, 14, 15]),
        ("linux", "aarch64", [11, 12, 13, 14, 15]),
        ("linux", "x86", []),
        ("linux", "ppc64le", []),
        ("darwin", "arm64", [11, 12, 13, 14, 15]),
        ("darwin", "x86_64", []),
        ("win32", "AMD64", [11, 12, 13, 14, 15]),
        ("win32", "ARM64", [12, 13, 14]),
    ],
)
def test_the_marker_matches_the_wheels(system, machine, minor_versions):
    def is_required(minor, implementation):
        environment = {
            "sys_platform": system,
            "platform_machine": machine,
            "python_version": f"3.{minor}",
            "platform_python_implementation": implementation,
        }
        return NUMBA.marker.evaluate(environment)

    assert [x for x in range(11, 18) if is_required(x, "CPython")] == minor_versions
    assert not is_required(11, "PyPy")
