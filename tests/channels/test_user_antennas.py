"""Users with several antennas in models, pools, files and studies."""

from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import ris_xp as rx
from ris_xp.cli.commands import app
from ris_xp.studies.run.sites import site_of
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.sweep import points_of, validated

RELEASED = {  # The last entry of each link, from the first release.
    rx.ParametricModel: [
        (1.970507862466348e-05 - 4.345649975987183e-05j),
        (3.259760208547895e-05 - 0.00021686209801085915j),
        (-3.7557115093528135e-07 + 4.213917200614806e-08j),
    ],
    rx.SiteModel: [
        (2.2145580971938024e-05 - 3.988544184589082e-05j),
        (-0.00010427275251701204 - 0.0002640200102610904j),
        (-1.586585809891029e-07 - 2.4503198431061107e-07j),
    ],
    rx.GeometricModel: [
        (1.501394598174244e-05 + 6.5324019213878666e-06j),
        (-6.349211311204053e-05 - 3.334393644776798e-06j),
        (-4.1210769431073833e-07 + 3.000046617720235e-07j),
    ],
    rx.RicianModel: [
        (4.9806621043158495e-06 + 4.5000508914436765e-05j),
        (-0.0004884583246409836 - 0.0002941175818442712j),
        (-9.327120916527137e-07 + 1.1899951303377562e-06j),
    ],
}
SMALL = {"direct": True, "grid": (3, 5), "antennas": 6}


def gains(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("model", RELEASED)
def test_one_antenna_draws_as_released(model):
    found = model(**SMALL).sample(4, seed=5)
    last = [x[-1, -1, -1] for x in (found.bs_ris, found.ris_user, found.direct)]
    np.testing.assert_allclose(last, RELEASED[model], rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "settings", "rank"),
    [
        (rx.SiteModel, {}, 2),
        (rx.GeometricModel, {}, 1),
        (rx.RicianModel, {"user_k_factor": 1e30}, 1),
    ],
)
def test_a_user_has_the_rank_of_its_paths_and_each_antenna_the_power_of_one(model, settings, rank):
    one, three = (model(**SMALL, **settings, users=2, user_antennas=r).sample(3000) for r in (1, 3))
    assert (three.users, three.user_antennas, three.direct.shape) == (2, 3, (3000, 6, 6))
    assert np.linalg.matrix_rank(three.ris_user[0, :, 3:], rtol=1e-9) == rank
    for name in ("ris_user", "direct"):
        first, second = (np.mean(abs(getattr(x, name)) ** 2) for x in (one, three))
        assert second / first == pytest.approx(1, abs=0.15)


def test_an_own_model_must_draw_the_antennas():
    class Own(rx.ChannelModel):
        def draw(self, rng, count):
            return rx.SiteModel(users=self.users).draw(rng, count)

    with pytest.raises(rx.InputError, match="user_antennas is 2"):
        Own(user_antennas=2).sample(1)


def test_a_pool_keeps_each_users_columns_together():
    columns = np.tile(np.arange(16.0), (4, 1))
    pool = rx.UserPool(gains(4, 3), columns, columns[:3], users=2, user_antennas=2)
    _, test = pool.split(0.5)
    drawn = test.sample(9)
    assert (pool.size, test.size, drawn.users, drawn.user_antennas) == (8, 4, 2, 2)
    assert set(drawn.direct[:, 0, ::2].real.flat) == set(2 * test.user_ids)
    np.testing.assert_array_equal(drawn.ris_user[..., 1::2], drawn.ris_user[..., ::2] + 1)
    with pytest.raises(rx.InputError, match="does not divide"):
        rx.UserPool(gains(4, 3), columns, user_antennas=3)


def test_paths_arrive_at_the_users_array():
    paths = {"link": ["bs_ris", "ris_user"], "user": 0, "gain": 1.0, "arrival_azimuth_deg": 30}
    for name in ("arrival_elevation", "departure_azimuth", "departure_elevation"):
        paths[f"{name}_deg"] = 0
    pool = rx.UserPool.from_paths(paths, (2, 2), 2, 1, user_antennas=3)
    np.testing.assert_allclose(pool.ris_user[0].conj(), [1, 1j, -1], atol=1e-12)


def sionna(response):
    def array(count):
        positions = np.outer([0, 0.5, 0], np.arange(count))
        return SimpleNamespace(normalized_positions=positions, num_ant=count)

    return SimpleNamespace(
        cfr=lambda *_, **__: response[:, :, None, :, None, None],
        rx_array=array(response.shape[1]),
        tx_array=array(response.shape[2]),
        _frequency=3.5e9,
        num_tx=1,
        interactions=0,
        targets=np.zeros(3),
        sources=np.zeros(3),
    )


def deepmimo(response):
    ofdm = {"subcarriers": 1, "bandwidth": 1, "rx_filter": 0, "selected_subcarriers": [0]}
    settings = {"ofdm": ofdm, "freq_domain": True, "num_paths": 1}
    for end, count in zip(("ue_antenna", "bs_antenna"), response.shape[1:], strict=True):
        settings[end] = {"shape": [count, 1], "spacing": 0.5, "rotation": [0, 0, 0]}
    return SimpleNamespace(
        compute_channels=lambda _: response[..., None],
        ch_params=settings,
        rt_params={"frequency": 3.5e9},
        delay=np.zeros((1, 1)),
        rx_pos=np.zeros((len(response), 3)),
        tx_pos=np.zeros((1, 3)),
    )


@pytest.mark.parametrize(("read", "mock"), [(rx.from_sionna, sionna), (rx.from_deepmimo, deepmimo)])
def test_tracers_carry_the_antennas(read, mock):
    links = gains(1, 4, 3), gains(5, 2, 4), gains(5, 2, 3)
    pool = read(*map(mock, links))
    assert (pool.size, pool.user_antennas) == (5, 2)
    np.testing.assert_array_equal(pool.ris_user[:, 6:8].conj().T, links[1][3])
    np.testing.assert_array_equal(pool.direct[:, 6:8].conj().T, links[2][3])
    with pytest.raises(rx.InputError, match="one array at the users"):
        read(*map(mock, (*links[:2], gains(5, 1, 3))))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_saved_files_keep_the_antennas(tmp_path, suffix):
    path = tmp_path / f"saved{suffix}"
    words = ["sample", "--samples", "3", "--user-antennas", "2", "--out", str(path)]
    assert CliRunner().invoke(app, words).exit_code == 0
    for found in (rx.load_channels(path), rx.load_channels(bs_ris=path, ris_user=path)):
        assert (found.users, found.user_antennas) == (4, 2)
    with pytest.raises(rx.InputError, match=r"says 4, but .* says 2"):
        rx.load_channels(path, user_antennas=4)
    path.unlink()
    rx.save_channels(rx.UserPool(gains(4, 3), gains(4, 10), user_antennas=2), path)
    assert rx.load_pool(path).size == 5


def test_an_axis_names_the_antennas(tmp_path):
    path, rows = tmp_path / "links.npz", gains(7, 2, 3, 4)
    np.savez(path, bs_ris=gains(4, 5), ris_user=rows, direct=gains(7, 5, 6))
    found = rx.load_channels(path, ris_user_axes="sample,user_antenna,user,element*")
    assert (found.users, found.user_antennas) == (3, 2)
    np.testing.assert_array_equal(found.ris_user[1, :, 4:], rows[1, :, 2].conj().T)
    with pytest.raises(rx.InputError, match="does not divide"):
        rx.load_channels(path, ris_user_axes="sample,user,user,element", user_antennas=4)


@pytest.mark.parametrize("source", ["model", "test", "pool"])
def test_a_study_sets_the_antennas(tmp_path, source):
    rx.save_channels(rx.SiteModel().sample(3), tmp_path / "test.npz")
    rx.save_channels(rx.UserPool(gains(4, 3), gains(4, 32)), tmp_path / "pool.npz")
    study = {"channels": {"user_antennas": 2}}
    if source == "model":
        study["channels"]["model"] = "site"
    else:
        study[source] = {"channels": f"{source}.npz"}
    inputs, (point,) = Inputs(tmp_path), points_of(validated(study))
    assert site_of(point.study, inputs).test.channels(inputs.held).user_antennas == 2
