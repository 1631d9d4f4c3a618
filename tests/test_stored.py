"""Files of each format version. They must open in every later release: never rewrite them."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.studies.run.folder import Folder
from tests.truth import assert_true_to_dense, assert_true_to_loads, reflective_phi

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
    assert len(rx.plot_results(folder)) == 8
    for path in (folder / "store").iterdir():
        assert Folder(folder).load(*path.name.split(".")[:2])
    table = rx.run_study(STORED / "study.toml", folder, backend="numpy")
    assert set(stored) <= set(table)
    np.testing.assert_allclose(table["sum_rate"], stored["sum_rate"], rtol=0.05)


SECOND = STORED.with_name("v2")
CELL = rx.Cell([[0.9, 0.5j], [0.8j, -0.6]], [1e9, 2e9], ["off", "on"])
BAND = rx.Channels(CHANNELS.bs_ris[None], CHANNELS.ris_user[None], frequencies_hz=[1e9, 2e9])
GATHERING = rx.GatheringSurface([[0.6, 0.8j, 0], [0, 0, 1]], network_loss_db=1)
LOSSY = {
    **{f"gathering.{suffix}": GATHERING for suffix in ("npz", "mat", "s5p")},
    "narrow.ts": rx.TransmissiveSurface([[0.6, 0.8j]], [[0], [1j]], network_loss_db=2),
    "reflective.npz": rx.ReflectiveSurface(
        REFLECTIVE.sigma_aa, REFLECTIVE.sigma_ab, (1, 3), True, 3
    ),
}


@pytest.mark.parametrize("name", LOSSY)
def test_surfaces_with_ports_and_loss_open(name):
    loaded = rx.load_surface(SECOND / name)
    assert repr(loaded) == repr(LOSSY[name])
    for key, matrix in LOSSY[name].matrices().items():
        np.testing.assert_allclose(loaded.matrices()[key], matrix, atol=1e-14)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_band_a_pool_and_a_solution_with_states_open(suffix):
    solution, pool = (
        rx.load_solution(SECOND / f"solution.{suffix}"),
        rx.load_pool(SECOND / f"pool.{suffix}", 1),
    )
    assert_true_to_loads(solution, GATHERING, rx.load_channels(SECOND / f"band.{suffix}"))
    assert np.array_equal(pool.ris_user, BAND.ris_user[0]) and (pool.grid, solution.labels) == (
        (1, 3),
        CELL.labels,
    )
    for table in ("states.csv", "labels.csv"):
        np.testing.assert_allclose(rx.load_loads(SECOND / table, CELL), solution.loads)


def test_a_result_folder_with_two_axes_opens_and_its_study_runs(tmp_path):
    folder = Path(shutil.copytree(SECOND / "folder", tmp_path / "folder"))
    stored = pd.read_csv(folder / "results.csv")
    assert len(rx.plot_results(folder)) == 10
    table = rx.run_study(SECOND / "study.toml", folder, backend="numpy")
    assert set(stored) <= set(table)
    assert table["sum_rate"].mean() == pytest.approx(stored["sum_rate"].mean(), rel=0.05)


THIRD = STORED.with_name("v3")
ONE_USER = rx.Channels(CHANNELS.bs_ris, CHANNELS.ris_user, user_antennas=2)
AT_PORTS = SURFACES["coupled.npz"]


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_users_with_antennas_and_a_fair_solution_open(suffix):
    channels = rx.load_channels(THIRD / f"antennas.{suffix}")
    assert channels.user_antennas == 2 and np.array_equal(channels.ris_user, ONE_USER.ris_user)
    pool = rx.load_pool(THIRD / f"pool.{suffix}", 1)
    assert (pool.size, pool.user_antennas) == (1, 2)
    solution = rx.load_solution(THIRD / f"solution.{suffix}")
    assert solution.objective == "max-min"
    h = channels.ris_user.conj().mT @ (solution.loads[..., None] * channels.bs_ris)
    received = h @ solution.precoder
    rate = np.log2(np.linalg.det(np.eye(2) + received @ received.conj().mT).real)  # 0 dBm of noise
    np.testing.assert_allclose(solution.user_rates[:, 0], rate)
    np.testing.assert_allclose(solution.objective_rate, rate / 2)  # The user's weight is 2.


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_cascade_opens_as_a_cascade(suffix):
    channels, board = rx.load_channels(THIRD / f"cascade.{suffix}"), rx.ConventionalSurface(3)
    assert channels.is_cascade
    found, true = (rx.effective_channel(board, x, [1, 1j, -1]) for x in (channels, CHANNELS))
    np.testing.assert_allclose(found, true, atol=1e-12)


@pytest.mark.parametrize("suffix", ["npz", "mat", "s4p"])
def test_a_surface_whose_channels_end_at_the_ports_opens(suffix):
    for key, matrix in rx.load_surface(THIRD / f"ports.{suffix}").matrices().items():
        np.testing.assert_allclose(matrix, AT_PORTS.matrices()[key], atol=1e-14)


def test_a_result_folder_with_cases_and_a_fair_objective_opens_and_its_study_runs(tmp_path):
    folder = Path(shutil.copytree(THIRD / "folder", tmp_path / "folder"))
    stored = pd.read_csv(folder / "results.csv")
    assert {"sweep.png", "pattern.png"} < {path.name for path in rx.plot_results(folder)}
    table = rx.run_study(THIRD / "study.toml", folder, backend="numpy")
    assert set(stored) <= set(table)
    assert table["least_rate"].mean() == pytest.approx(stored["least_rate"].mean(), rel=0.05)


def test_a_pickle_of_version_0_2_finds_the_class_of_a_network_solution():
    assert pickle.loads(b"cris_xp.online.networks\nNetworkSolution\n.") is rx.NetworkSolution


FOURTH = STORED.with_name("v4")


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_pilots_and_their_codebook_open(suffix):
    pilots = rx.load_pilots(FOURTH / f"pilots.{suffix}")
    assert pilots.noise == pytest.approx(0.5e-10)
    for name in ("codebook.csv", "codebook.npz"):
        np.testing.assert_allclose(rx.load_loads(FOURTH / name), pilots.loads, atol=1e-12)
    for setting, loads in enumerate(pilots.loads):
        true = rx.effective_channel(REFLECTIVE, CHANNELS, loads)
        np.testing.assert_allclose(pilots.received[:, setting], true, atol=1e-4)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_an_estimate_opens_and_knows_its_surface(suffix):
    belief = rx.load_channels(FOURTH / f"estimate.{suffix}")
    found, true = (rx.effective_channel(REFLECTIVE, x, [1, 1j, -1]) for x in (belief, CHANNELS))
    np.testing.assert_allclose(found, true, atol=1e-2)
    with pytest.raises(rx.InputError, match="estimate"):
        rx.effective_channel(rx.ConventionalSurface(3), belief, [1, 1j, -1])


def test_a_result_folder_with_pilots_and_a_trace_opens_and_its_study_runs(tmp_path):
    folder = Path(shutil.copytree(FOURTH / "folder", tmp_path / "folder"))
    stored = pd.read_csv(folder / "results.csv")
    assert rx.plot_study(folder, "convergence").axes[0].lines
    table = rx.run_study(FOURTH / "study.toml", folder, backend="numpy")
    assert list(table["pilot_symbols"]) == list(stored["pilot_symbols"])
    assert table["sum_rate"].mean() == pytest.approx(stored["sum_rate"].mean(), rel=0.05)
