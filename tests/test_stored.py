"""Files written by format version 1. They must open in every later release: never rewrite them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.studies.folder import Folder
from tests.truth import assert_true_to_dense, reflective_phi

STORED = Path(__file__).parent / "stored" / "v1"
REFLECTIVE = rx.ReflectiveSurface([0.6, 0.8j, 0.8j], [0.8, -0.6, -0.6], grid=(1, 3))
SURFACES = {
    "conventional.npz": rx.ConventionalSurface(3),
    "coupled.npz": rx.CoupledSurface([[0.1, 0.2j], [0.2j, 0.3]], np.eye(2), residual=False),
    "transmissive.npz": rx.TransmissiveSurface([[0, 1j], [1, 0]], [[0.6, 0.8], [-0.8, 0.6]]),
    **{f"reflective.{suffix}": REFLECTIVE for suffix in ("npz", "mat", "s6p", "ts")},
}
CHANNELS = rx.Channels(
    np.exp(1j * np.arange(12).reshape(2, 3, 2) ** 2),
    np.exp(1j * np.arange(12).reshape(2, 3, 2) ** 3),
)


@pytest.mark.parametrize("name", SURFACES)
def test_surfaces_open(name):
    loaded = rx.load_surface(STORED / name)
    assert type(loaded) is type(SURFACES[name])
    for key, matrix in SURFACES[name].matrices().items():
        np.testing.assert_allclose(loaded.matrices()[key], matrix, atol=1e-14)


@pytest.mark.parametrize("name", ["solution.npz", "solution.mat"])
def test_solutions_open(name):
    solution = rx.load_solution(STORED / name)
    assert_true_to_dense(solution, reflective_phi(**REFLECTIVE.matrices()), CHANNELS)
    assert np.array_equal(
        np.loadtxt(STORED / "solution.csv", delimiter=",", skiprows=1), solution.phases
    )


def test_a_result_folder_opens_and_its_study_runs(tmp_path):
    folder = Path(shutil.copytree(STORED / "folder", tmp_path / "folder"))
    stored = pd.read_csv(folder / "results.csv")
    assert len(rx.plot_results(folder)) == 6
    for path in (folder / "store").iterdir():
        assert Folder(folder).load(*path.name.split(".")[:2])
    table = rx.run_study(STORED / "study.toml", folder, backend="numpy")
    assert set(stored) <= set(table)
    np.testing.assert_allclose(table["sum_rate"], stored["sum_rate"], rtol=0.05)
