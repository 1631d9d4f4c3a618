"""One cell, one user, one antenna and channels at the ports; and flags that messages offer."""

import itertools
import logging
import re
import warnings

import numpy as np
import pytest

import ris_xp as rx
from tests.files.test_channels import MATLAB
from tests.files.test_layouts import D, G, H, S, Z, cells, same, store
from tests.truth import normal, random_channels

pytestmark = pytest.mark.filterwarnings("error::ris_xp.errors.InputWarning")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", MATLAB)
def test_one_cell_of_a_ragged_array(tmp_path, name):
    links = {"G": cells([G[:, :4], G]), "H": cells([H[:, :4], H])}
    MATLAB[name](tmp_path / name, {"Z": cells([Z[:2, :2], Z]), **links})
    for cell in ("{2}", "{1,2}"):
        np.testing.assert_allclose(rx.load_surface(f"{name}:Z{cell}", matrix="z").s_aa, S)
    found = rx.load_channels(bs_ris=name + ":G{2}", ris_user=name + ":H{2}")
    assert same(found, rx.Channels(G, H))
    for cell, words in {
        "": r"Z\{1\}",
        "{0}": "1 to 2",
        "{3}": "1 to 2",
        "{1}{1}": "no cell",
    }.items():
        with pytest.raises(rx.InputError, match=words):
            rx.load_surface(f"{name}:Z{cell}", matrix="z")


def test_one_cell_of_structs_or_of_parts():
    runs = cells([{"bs_ris": G[:2], "ris_user": H[:2]}, {"bs_ris": G, "ris_user": H}])
    store("a.mat", run=runs, s_re=cells([S.real] * 2), s_im=cells([0 * S.imag, S.imag]))
    assert same(rx.load_channels("a.mat:run{2}"), rx.Channels(G, H))
    np.testing.assert_allclose(rx.load_surface("a.mat:s{2}").s_aa, S)


@pytest.mark.parametrize("dropped", [False, True])
@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (1, 3), (3, 1)])
@pytest.mark.parametrize(("name", "axis"), [("a.npz", "first"), ("a.mat", "last")])
def test_one_user_or_antenna(name, axis, antennas, users, dropped):
    truth = random_channels(5, 9, antennas, users, direct=1)
    arrays = {k: getattr(truth, k) for k in ("bs_ris", "ris_user", "direct")}
    arrays = {k: np.moveaxis(x, 0, 0 if axis == "first" else -1) for k, x in arrays.items()}
    store(name, **{k: x.squeeze() if dropped else x for k, x in arrays.items()})
    assert same(rx.load_channels(name, sample_axis=axis), truth)
    assert same(rx.load_channels(name), truth)


def test_ordinary_files_need_no_word():
    store("a.mat", G=G.transpose(1, 2, 0), Hr=H.transpose(1, 2, 0))
    assert same(rx.load_channels(bs_ris="a.mat:G", ris_user="a.mat:Hr"), rx.Channels(G, H))
    for sizes in ((20, 16, 1, 1), (20, 16, 4, 4)):
        truth = random_channels(*sizes)
        store("a.npz", bs_ris=truth.bs_ris, ris_user=truth.ris_user)
        assert same(rx.load_channels("a.npz"), truth)


@pytest.mark.parametrize("given", [{}, {"sample_axis": "last"}, {"ris_user_layout": "hermitian"}])
@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_every_offered_flag_reads_the_file(name, given):
    stations = G, G.mT, G.T, G[0], G[..., 0].T, np.stack([G, G], -1)
    users = H, H.mT, H.T, H[0].T, H[..., 0].T, G.T
    files = [{"bs_ris": g, "ris_user": h} for g, h in itertools.product(stations, users)]
    offered = 0
    for arrays in [*files, {"bs_ris": G, "ris_user": H.mT, "direct": D.mT}]:
        try:
            rx.load_channels(store(name, **arrays), **given)
            continue
        except (rx.InputError, rx.InputWarning) as error:
            said = str(error)
        if "Without it" in said or "--direct-layout (" in said:
            continue
        for offer in re.findall(
            r"(?: --[a-z-]+ (?:'[^']*'|herm\w+|trans\w+|col\w+|first|last|none))+", said
        ):
            flags = {
                k[2:].replace("-", "_"): x.strip("'") for k, x in re.findall(r"(\S+) (\S+)", offer)
            }
            with warnings.catch_warnings():
                warnings.simplefilter("error" if "'" in offer else "ignore")
                rx.load_channels(name, **given | flags)
            offered += 1
    assert offered


def test_channels_at_the_ports_give_the_impedance_model(cli, caplog):
    rng, loads = np.random.default_rng(0), np.exp(1j * np.arange(1, 4))
    z_ri, z_it = 100 * normal(rng, 2, 3)
    truth = -z_ri @ np.linalg.solve(Z + np.diag(50 * (1 + loads) / (1 - loads)), z_it) / 100
    A = np.linalg.inv(Z + 50 * np.eye(3))
    links = A @ z_it, (z_ri @ A).conj(), np.conj(-z_ri @ A @ z_it / 100)
    channels = rx.Channels(*(np.reshape(x, (1, -1, 1)) for x in links))
    store("z.npz", z=Z, loads=loads)
    with caplog.at_level(logging.INFO, "ris_xp"):
        rx.load_surface("z.npz", matrix="z")
    assert "s_ab" in caplog.text and "--channels-at ports" in caplog.text
    surface = rx.load_surface("z.npz", matrix="z", channels_at="ports")
    assert rx.effective_channel(surface, channels, loads).item() == pytest.approx(truth)
    rx.save_channels(channels, "c.npz")
    job = "evaluate --channels c.npz --surface z.npz --matrix z --loads z.npz:loads --power-dbm 0"
    said = "".join(cli(*job.split(), "--noise-dbm", 0, "--channels-at", "ports")[1:])
    assert f"Mean sum rate {np.log2(1 + abs(truth) ** 2):.4g}" in said


def test_a_study_takes_channels_at_the_ports():
    channels, link = random_channels(4, 3, 1, 1), {"power_dbm": 0.0, "noise_dbm": 0.0}
    store("s.npz", s=S)
    rates = []
    for measured in (
        {"file": "s.npz", "channels_at": "ports"},
        rx.CoupledSurface(S, np.eye(3), residual=False),
    ):
        study = {"test": channels, "measured": measured, "schemes": ["measured"], "link": link}
        rates.append(rx.run_study(study, f"out{len(rates)}")["sum_rate"].to_numpy())
    np.testing.assert_allclose(*rates)


def test_small_integers_are_read_as_the_numbers_that_they_are(tmp_path):
    np.savez(path := tmp_path / "a.npz", loss_db=np.uint8([0, 20]), phase_deg=np.uint8([0, 90]))
    np.testing.assert_allclose(rx.load_cell(path).states, [1, 0.1j], atol=1e-12)
    loads = rx.load_loads(f"{path}:phase_deg", kind="deg")
    np.testing.assert_allclose(loads, [[1, 1j]], atol=1e-12)
