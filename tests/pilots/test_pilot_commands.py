import numpy as np
import pytest
import scipy.io

import ris_xp as rx
from tests.truth import CELL, lossy_surface, random_band

SIZES = ("--grid", "4x4", "--antennas", 4, "--users", 2)
DOWNLINK = ("--power-dbm", 50, "--noise-dbm", -100)
UPLINK = ("--power-dbm", 50, "--noise-dbm", -100)


@pytest.fixture
def run(cli):
    """Runs a command that must succeed without a warning, and returns what it printed."""

    def succeed(*words):
        status, output, error = cli(*words)
        assert (status, error) == (0, ""), words
        return output

    succeed("sample", *SIZES, "--samples", 60, "--seed", 0, "--out", "train.npz")
    succeed("sample", *SIZES, "--samples", 3, "--seed", 1, "--out", "test.npz")
    return succeed


def test_loads_that_are_chosen_from_pilots_come_near_those_of_exact_channels(run, cli):
    site = ("--channels", "train.npz")
    truth = ("--channels", "test.npz")
    run("codebook", *site, *DOWNLINK, "--settings", 20, "--bits", 2, "--out", "book.csv")
    run("sound", *truth, *UPLINK, "--loads", "book.csv", "--bits", 2, "--out", "pilots.mat")
    assert "saved by ris-xp: pilots" in run("inspect", "pilots.mat")
    run("estimate", "--pilots", "pilots.mat", *site, "--out", "estimate.mat")
    output = run("beamform", "--channels", "estimate.mat", *DOWNLINK, "--out", "chosen.npz")
    assert "passive limit" not in output and "prediction" in output
    output = run("evaluate", *truth, *DOWNLINK, "--loads", "chosen.npz", "--out", "true.npz")
    assert "passive limit" in output and "prediction" not in output
    run("beamform", *truth, *DOWNLINK, "--out", "exact.npz")
    rates = {name: rx.load_solution(f"{name}.npz").sum_rate.mean() for name in ("true", "exact")}
    assert rates["true"] > 0.95 * rates["exact"]

    estimate = ("--channels", "estimate.mat", "--out", "refused.npz")
    for words in (
        ("design", *estimate, *DOWNLINK, "--kind", "reflective"),
        ("codebook", *estimate, *DOWNLINK, "--settings", 4),
        ("estimate", *estimate, "--pilots", "pilots.mat"),
        ("pattern", "--channels", "estimate.mat", "--loads", "chosen.npz", "--out", "beam.png"),
    ):
        status, _, error = cli(*words)
        assert status == 2 and "these are an estimate" in error, words


def test_a_boards_own_measurements_give_the_channel_at_unseen_loads(run):
    run("codebook", "--elements", 16, "--settings", 20, "--bits", 1, "--out", "book.csv")
    surface = rx.ConventionalSurface(16)
    truth = rx.load_channels("test.npz")
    each = [rx.effective_channel(surface, truth, row) for row in rx.load_loads("book.csv")]
    scipy.io.savemat("lab.mat", {"Y": np.transpose(each, (3, 2, 0, 1))})
    measured = ("--received", "lab.mat:Y", "--received-axes", "antenna,user,setting,sample")
    method = ("--method", "least-squares", "--noise-variance", 0, "--no-direct-link")
    run("estimate", *measured, "--loads", "book.csv", *method, "--out", "estimate.npz")
    estimate = rx.load_channels("estimate.npz")
    assert estimate.direct is None
    unseen = np.exp(1j * np.arange(16) ** 2)
    expected = rx.effective_channel(surface, truth, unseen)
    predicted = rx.effective_channel(surface, estimate, unseen)
    np.testing.assert_allclose(predicted, expected, atol=1e-4 * abs(expected).max())


def test_a_band_is_sounded_with_the_states_of_a_cell_that_varies(run):
    channels = random_band()
    tones = channels.frequencies_hz
    cell = rx.Cell(CELL.states * np.exp(0.1j * np.arange(3))[:, None], tones)
    surface = lossy_surface("reflective")
    rx.save_channels(channels, "band.npz")
    rx.save_surface(surface, "surface.npz")
    np.savez("cell.npz", states=cell.states, frequencies_hz=tones)
    hardware = ("--surface", "surface.npz", "--cell", "cell.npz")
    band = ("--frequencies", "3.4e9,3.5e9,3.6e9")
    run("codebook", *hardware, *band, "--settings", 5, "--groups", "rows", "--out", "book.csv")
    loads = rx.load_loads("book.csv", cell)
    np.testing.assert_array_equal(loads[..., 0], loads[..., 3])
    uplink = ("--power-dbm", 10, "--noise-dbm", 0, "--seed", 2, "--loads", "book.csv")
    run("sound", "--channels", "band.npz", *hardware, *uplink, "--out", "pilots.npz")
    expected = rx.sound(surface, channels, rx.Link(10, 0), loads, seed=2)
    np.testing.assert_allclose(rx.load_pilots("pilots.npz").received, expected.received)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("codebook --settings 4", "Give --elements"),
        ("codebook --settings 4 --elements 16 --power-dbm 30", "--power-dbm needs a site"),
        ("codebook --settings 4 --elements 16 --users 3", "--users needs a site"),
        ("codebook --settings 4 --elements 16 --csv states", "no --out ends in .csv"),
        ("codebook --settings 4 --channels train.npz", "--power-dbm and --noise-dbm"),
        ("estimate", "No pilots are named"),
        ("estimate --pilots train.npz", "holds a ris-xp channels; expected pilots"),
    ],
)
def test_flags_that_cannot_apply_are_refused(run, cli, words, message):
    status, _, error = cli(*words.split(), "--out", "refused.npz")
    assert status == 2 and message in error
