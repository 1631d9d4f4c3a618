"""Real files, from the folder that RIS_XP_DATA names."""

import numpy as np
import pytest
import scipy.io
from skrf.io.touchstone import Touchstone

import ris_xp as rx
from tests.truth import (
    LINK,
    assert_true_to_dense,
    assert_true_to_loads,
    coupled_phi,
    random_channels,
    random_surface,
)


@pytest.mark.parametrize("kind", ["reflective", "transmissive"])
def test_designs_gain_in_the_factory(cli, data, kind):
    link = "--power-dbm", 50, "--noise-dbm", -100
    train, test = (("--channels", data / "factory" / f"{name}.npz") for name in ("train", "test"))
    assert cli("design", *train, *link, "--kind", kind, "--out", "surface.npz")[0] == 0
    assert cli("beamform", *test, *link, "--surface", "surface.npz", "--out", "a.npz")[0] == 0
    assert cli("beamform", *test, *link, "--out", "b.npz")[0] == 0
    assert np.load("a.npz")["sum_rate"].mean() > 1.22 * np.load("b.npz")["sum_rate"].mean()


def test_the_matlab_files(data):
    names = {"bs_ris": "H_BI_ALL", "ris_user": "H_IU_ALL", "direct": "H_BU_ALL"}
    paths = {link: data / "matlab" / f"{name}.mat" for link, name in names.items()}
    truth = rx.Channels(
        *(scipy.io.loadmat(paths[k])[v].transpose(2, 0, 1) for k, v in names.items())
    )
    surface, phi = random_surface("coupled", (4, 4))
    channels, link = rx.load_channels(**paths), rx.Link(20, -60)
    assert_true_to_dense(rx.beamform(surface, channels, link), phi, truth, link)
    found = rx.beamform(rx.ConventionalSurface(16), channels[:20], link, "sum-rate", starts=8)
    baseline = rx.beamform(rx.ConventionalSurface(16), truth[:20], link, "sum-rate", method="wmmse")
    assert found.sum_rate.mean() > baseline.sum_rate.mean()


@pytest.mark.parametrize(
    ("name", "index"),
    [("S_forMultConn.s48p", 0), ("ntwk.s32p", 2), ("cst_example_6ports_V2.s6p", 1)],
)
def test_usable_touchstone_files(data, name, index):
    frequencies, matrices = Touchstone(data / "touchstone" / name).get_sparameter_arrays()
    with pytest.warns(rx.InputWarning, match="Repaired"):
        surface = rx.load_surface(data / "touchstone" / name, frequency_hz=frequencies[index])
    assert np.linalg.norm(surface.s_aa - matrices[index], 2) < 0.01
    channels = random_channels(elements=surface.elements)
    solution = rx.beamform(surface, channels, LINK, max_iterations=100)
    assert_true_to_dense(solution, coupled_phi(surface.s_aa), channels, tolerance=1e-6)


@pytest.mark.parametrize(
    ("name", "frequency_hz", "words"),
    [
        ("ntwk.s32p", None, "0 Hz to 40 MHz"),
        ("ntwk.s32p", 0, "nothing radiates"),
        ("cst_example_6ports_V2.s6p", 60e6, "not reciprocal"),
        ("test_multiport.s16p", 1e9, "carries no power"),
    ],
)
def test_unusable_touchstone_files(data, name, frequency_hz, words):
    with pytest.raises(rx.InputError, match=words):
        rx.load_surface(data / "touchstone" / name, frequency_hz=frequency_hz)


@pytest.mark.filterwarnings("error")
def test_the_bands_setting_beats_the_centre_tones_on_the_canyon(data):
    band = rx.load_pool(data / "canyon" / "band.npz").sample(24)
    surface, link = rx.ConventionalSurface(64), rx.Link(30, -87)
    centre = rx.Channels(band.bs_ris[:, 8], band.ris_user[:, 8], band.direct[:, 8])
    loads = rx.beamform(surface, centre, link, "sum-rate").loads
    reused = rx.evaluate(surface, band, link, loads, objective="sum-rate")
    whole = rx.beamform(surface, band, link, "sum-rate")
    assert_true_to_loads(whole, surface, band, link)
    assert whole.sum_rate.mean() > 1.02 * reused.sum_rate.mean()


def test_the_pin_cell_in_the_factory_from_design_to_beamform(cli, data):
    job = "--cell", data / "cells" / "pin", "--frequency", "3.5GHz", "--objective", "sum-rate"
    job += "--power-dbm", 50, "--noise-dbm", -100
    train, test = (("--channels", data / "factory" / f"{name}.npz") for name in ("train", "test"))
    assert cli("design", *train, *job, "--kind", "transmissive", "--out", "s.npz")[0] == 0
    assert cli("beamform", *test, *job, "--surface", "s.npz", "--out", "a.npz")[0] == 0
    assert cli("beamform", *test, *job, "--out", "b.npz")[0] == 0
    designed, plain = (np.load(name)["sum_rate"].mean() for name in ("a.npz", "b.npz"))
    assert plain > 13.1 and designed > 1.11 * plain
