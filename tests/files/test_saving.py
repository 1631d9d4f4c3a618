import errno
import os

import numpy as np
import pandas as pd
import pytest
import scipy.io
from skrf.io.touchstone import Touchstone

import ris_xp as rx
from tests.truth import KINDS, LINK, host, random_channels, random_surface

FIELDS = [name.lstrip("_") for name in rx.Solution.__annotations__]


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".s{}p", ".ts"])
@pytest.mark.parametrize("grid", [(2, 3), (1, 1)])
@pytest.mark.parametrize("kind", KINDS)
def test_surfaces_read_back_equal(tmp_path, kind, grid, suffix):
    surface = random_surface(kind, grid)[0]
    path = tmp_path / f"a{suffix.format(surface.elements * (4 if kind == 'transmissive' else 2))}"
    rx.save_surface(surface, path)
    loaded = rx.load_surface(path)
    assert type(loaded) is type(surface)
    for name, matrix in surface.matrices().items():
        np.testing.assert_allclose(loaded.matrices()[name], matrix, atol=1e-14)


def test_loading_the_documented_ports_gives_phi(tmp_path):
    surface, phi = random_surface("reflective", (2, 3))
    rx.save_surface(surface, tmp_path / "a.s12p", frequency_hz=28e9)
    (frequency,), (s,) = Touchstone(tmp_path / "a.s12p").get_sparameter_arrays()
    loads = np.diag(np.exp(1j * np.arange(6.0)))
    terminated = s[:6, :6] + s[:6, 6:] @ loads @ np.linalg.solve(
        np.eye(6) - s[6:, 6:] @ loads, s[6:, :6]
    )
    np.testing.assert_allclose(terminated, phi(np.arange(6.0)), atol=1e-12)
    assert frequency == 28e9
    with pytest.raises(rx.InputError, match=r"\.s12p"):
        rx.save_surface(surface, tmp_path / "a.s6p")


@pytest.mark.parametrize("users", [1, 3])
def test_solutions_read_back_equal(xp, tmp_path, users):
    channels = xp(random_channels(users, users=users))
    solution = rx.beamform(random_surface("coupled-bare")[0], channels, LINK, max_iterations=2)
    for name in ("a.npz", "a.mat"):
        rx.save_solution(solution, tmp_path / name)
        loaded = rx.load_solution(tmp_path / name)
        for field in FIELDS:
            np.testing.assert_array_equal(
                getattr(loaded, field), host(getattr(solution, field)), strict=True
            )
    assert np.array_equal(scipy.io.loadmat(tmp_path / "a.mat")["precoder"], host(solution.precoder))
    rx.save_solution(solution, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert table.columns[1] == "phase_1_rad"
    np.testing.assert_allclose(table, host(solution.phases), rtol=1e-13)


def test_a_newer_or_different_file_is_named_as_such(tmp_path):
    np.savez(tmp_path / "a.npz", format="ris-xp surface", format_version=5)
    with pytest.raises(rx.InputError, match=r"version 5.*Upgrade"):
        rx.load_surface(tmp_path / "a.npz")
    with pytest.raises(rx.InputError, match="holds a ris-xp surface; expected a solution"):
        rx.load_solution(tmp_path / "a.npz")


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    rx.save_surface(rx.ConventionalSurface(4), tmp_path / "a.npz")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*a\.npz"):
        rx.save_surface(rx.ConventionalSurface(9), tmp_path / "a.npz")
    assert rx.load_surface(tmp_path / "a.npz").elements == 4
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]
