"""Channels that are known only as the cascade of both hops."""

import pickle

import numpy as np
import pytest
import scipy.io

import ris_xp as rx
from ris_xp.channels.independence import user_numbers
from tests.truth import normal, random_channels

pytestmark = pytest.mark.filterwarnings("error::ris_xp.errors.InputWarning")

HOPS = random_channels(6, 9, 3, 4, direct=1)
LOADS = np.exp(1j * np.arange(9))
PLAIN, LINK = rx.ConventionalSurface(9), rx.Link(10, 0)


def cascade_of(channels):
    return channels.ris_user.conj()[..., None] * channels.bs_ris[..., None, :]


V = cascade_of(HOPS)
H = np.einsum("m,qmkn->qkn", LOADS, V)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(channels, truth):
    assert channels.is_cascade
    np.testing.assert_allclose(rx.effective_channel(PLAIN, channels, LOADS), truth, atol=1e-10)


def test_the_channel_is_the_sum_over_the_elements(xp):
    channels = rx.Channels.from_cascade(xp(V), xp(HOPS.direct))
    check(channels.to("numpy"), H + HOPS.direct.conj().mT)


def test_a_band_of_users_with_two_antennas_and_no_path():
    band = np.stack([V, 2 * V], 1)
    band[..., :2, :], band[:, :, 0] = 0, 0
    channels = rx.Channels.from_cascade(band, None, [1e9, 2e9], 2)
    check(channels, np.einsum("m,qfmkn->qfkn", LOADS, band))
    assert channels.users == 2 and not channels.ris_user[..., :2].any()
    with pytest.raises(rx.InputError, match=r"cascade has shape.*frequencies_hz"):
        rx.Channels.from_cascade(band)


def test_the_loss_of_a_noisy_estimate_is_reported():
    noisy = V + 0.1 * normal(np.random.default_rng(0), *V.shape)
    with pytest.warns(rx.InputWarning, match="% of its power"):
        channels = rx.Channels.from_cascade(noisy)
    kept = np.sum(np.linalg.norm(noisy, 2, axis=(2, 3)) ** 2) / np.sum(abs(noisy) ** 2)
    assert channels.factoring_loss == pytest.approx(1 - kept)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_what_needs_the_hops_is_refused_also_after_saving(name):
    rx.save_channels(pickle.loads(pickle.dumps(rx.Channels.from_cascade(V)[1:].to("numpy"))), name)
    apart = rx.load_channels(bs_ris=name, ris_user=name, sample_axis="first")
    for channels in (rx.load_channels(name), apart):
        check(channels, H[1:])
    coupled = rx.CoupledSurface(rx.isotropic_coupling((3, 3)))
    for job in (
        lambda: rx.beamform(coupled, channels, LINK),
        lambda: rx.effective_channel(coupled, channels, LOADS),
        lambda: rx.design(channels, LINK),
        lambda: rx.beyond_diagonal(channels, LINK, 3),
        lambda: rx.passive_limit(channels, LINK),
        lambda: rx.load_pool(name),
    ):
        with pytest.raises(rx.InputError, match="two hops apart"):
            job()


def test_regrouped_users_are_recognised_in_spite_of_noise():
    each = V[0] + 0.1 * normal(np.random.default_rng(0), *V[0].shape)
    who = np.array([[0, 1], [1, 2], [3, 0], [2, 3]])
    with pytest.warns(rx.InputWarning, match="lost"):
        rx.save_channels(rx.Channels.from_cascade(each[:, who].swapaxes(0, 1)), "a.mat")
    assert np.array_equal(user_numbers(rx.load_channels("a.mat")[:3]), who[:3])


def test_files_hold_it_under_its_name_or_with_named_axes():
    np.savez("a.npz", cascade=V, direct=HOPS.direct)
    check(rx.load_channels("a.npz"), H + HOPS.direct.conj().mT)
    np.save("v.npy", V)
    check(rx.load_channels(cascade="v.npy"), H)
    scipy.io.savemat("a.mat", {"V": V[:, :, 0].transpose(1, 2, 0)})
    check(rx.load_channels(cascade="a.mat:V", cascade_axes="element,antenna,sample"), H[:, :1])
    with pytest.raises(rx.InputError, match="--cascade"):
        rx.load_channels(bs_ris="v.npy")
    with pytest.raises(rx.InputError, match="Both a cascade and bs_ris"):
        rx.load_channels(bs_ris="a.mat:V", cascade="v.npy")


def test_commands_leave_the_limit_out(cli):
    np.save("v.npy", V[:, :, :1])
    np.save("loads.npy", LOADS)
    job = "evaluate --cascade v.npy --loads loads.npy --power-dbm 0 --noise-dbm 0"
    status, *said = cli(*job.split())
    rate = np.log2(1 + np.sum(abs(H[:, 0]) ** 2, axis=1)).mean()
    assert status == 0 and f"Mean sum rate {rate:.4g}" in "".join(said)
    assert "limit" not in "".join(said)


def test_a_study_runs_without_limit_or_pattern_and_refuses_the_rest(tmp_path):
    np.save("v.npy", V)
    study = {
        "test": {"cascade": "v.npy"},
        "channels": {"grid": [3, 3], "spacing_wavelengths": 0.5},
        "link": {"noise_dbm": 0.0},
        "sweep": {"power_dbm": [0.0, 10.0]},
        "schemes": ["random"],
    }
    for change in (
        {"schemes": ["fixed-coupling"]},
        {"schemes": ["transmissive"]},
        {"schemes": ["beyond-diagonal"]},
        {"errors": {"estimation_db": -10.0}},
    ):
        with pytest.raises(rx.InputError, match="two hops apart"):
            rx.run_study(study | change, "refused")
    rx.run_study(study, "out")
    text = (tmp_path / "out" / "summary.txt").read_text()
    assert "random" in text and "nan" not in text.lower() and "passive limit" not in text
    assert not list((tmp_path / "out").rglob("pattern*"))
