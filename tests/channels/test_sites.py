import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.offline.batches import split_source
from tests.truth import dense_phi, lossy_surface, normal

RNG = np.random.default_rng(0)
POOL = rx.UserPool(normal(RNG, 6, 3), normal(RNG, 6, 40), normal(RNG, 3, 40), users=3)
ANGLES = [f"{end}_{x}_deg" for end in ("departure", "arrival") for x in ("azimuth", "elevation")]
PATHS = pd.DataFrame(RNG.uniform(-80, 80, (42, 4)), columns=ANGLES).assign(
    link=["bs_ris"] * 2 + ["ris_user", "direct"] * 20,
    user=np.r_[0, 0, np.repeat(np.arange(10), 4)],
    gain_db=RNG.uniform(-70, -60, 42),
    phase_deg=RNG.uniform(0, 360, 42),
    delay_s=RNG.uniform(0, 1e-7, 42),
)


def users_in(channels):
    return set(channels.ris_user[..., 0, :].ravel())


@given(st.floats(0.1, 0.9), st.integers(0, 99))
def test_a_split_shares_no_user_and_a_sample_repeats_none(share, seed):
    train, test = POOL.split(share, seed)
    assert test.size == round(40 * share) and sorted([*train.user_ids, *test.user_ids]) == [
        *range(40)
    ]
    samples = test.sample(20, seed)
    assert users_in(samples).isdisjoint(train.ris_user[0]) and all(
        len(users_in(x)) == 3 for x in samples
    )
    user = list(POOL.ris_user[0]).index(samples.ris_user[4, 0, 1])
    assert np.array_equal(samples.direct[4, :, 1], POOL.direct[:, user])


def test_a_design_validates_on_users_that_it_does_not_train_on():
    split = split_source(POOL, 8, seed=0)
    seen = set().union(*map(users_in, [*map(split.batch, range(30)), *split.survey()]))
    assert len(seen) == 32 and seen.isdisjoint(users_in(split.validation))


def test_paths_give_the_sum_of_their_plane_waves_over_a_band():
    pool = rx.UserPool.from_paths(
        PATHS, (2, 3), 2, spacing_wavelengths=0.4, frequencies_hz=[2.9e9, 3.2e9], carrier_hz=3e9
    )
    elements = 0.04 * np.array([(0, col, row) for row in range(2) for col in range(3)])
    antennas = 0.05 * np.array([(0, n, 0) for n in range(2)])

    def wave(path, end, positions):
        turn, rise = np.radians([path[f"{end}_azimuth_deg"], path[f"{end}_elevation_deg"]])
        towards = np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)
        return np.exp(2j * np.pi * 3.2e9 / 3e8 * (positions @ towards))

    truth = {"bs_ris": 0, "ris_user": 0, "direct": 0}
    for path in PATHS.query("link == 'bs_ris' or user == 7").to_dict("records"):
        gain = 10 ** (path["gain_db"] / 20) * np.exp(
            1j * np.radians(path["phase_deg"]) - 4e8j * np.pi * path["delay_s"]
        )
        leaving = gain * wave(
            path, "departure", elements if path["link"] == "ris_user" else antennas
        )
        truth[path["link"]] += (
            np.outer(wave(path, "arrival", elements), leaving)
            if path["link"] == "bs_ris"
            else leaving.conj()
        )
    found = {
        "bs_ris": pool.bs_ris[1],
        "ris_user": pool.ris_user[1, :, 7],
        "direct": pool.direct[1, :, 7],
    }
    for name, link in found.items():
        np.testing.assert_allclose(link, truth[name], rtol=1e-9)


def test_the_factorys_users_are_rebuilt_from_its_paths(data):
    columns = ["phase_deg", "delay_s", "gain_db", *ANGLES[2:], *ANGLES[:2]]
    tables = [
        pd.DataFrame(np.array(text.split(), float).reshape(-1, 7), columns=columns).assign(
            link=link, user=user
        )
        for link, name in (("bs_ris", "BR"), ("ris_user", "RM"))
        for user, text in enumerate(
            (data / "factory" / f"Info_{name}.txt").read_text().split("<ue>")
        )
        if text.strip()
    ]
    paths = pd.concat(tables).eval("gain_db = gain_db - 30")
    pool = rx.UserPool.from_paths(paths, antennas=16, row_axis=(1, 0, 0), column_axis=(0, 0, 1))
    test = rx.load_channels(data / "factory" / "test.npz")
    np.testing.assert_allclose(test.bs_ris[0], pool.bs_ris, rtol=1e-5)
    users = test.ris_user.mT.reshape(-1, 64)
    misses = [abs(pool.ris_user.T - x).max(1).min() / abs(x).max() for x in users]
    assert pool.size == 280 and max(misses) < 1e-5


@pytest.mark.parametrize("k", [0, 1, 10])
def test_one_rician_users_mean_gain_is_the_closed_form(k):
    places = {
        "bs_position_m": (0, 0, 5),
        "surface_position_m": (30, 40, 5),
        "user_centre_m": (36, 32, 5),
    }
    model = rx.RicianModel(
        grid=(2, 4),
        antennas=1,
        users=1,
        user_radius_m=0,
        bs_k_factor=k,
        user_k_factor=3 * k,
        user_path_loss_exponent=2,
        direct=True,
        **places,
    )
    channels = model.sample(20000)
    cosines = -30 / 50 + 6 / 10  # Along the columns, towards the base station and the user.
    loads = np.tile(np.exp(-1j * np.pi * cosines * np.arange(4)), 2)
    through = np.sum(channels.ris_user.conj()[..., 0] * loads * channels.bs_ris[..., 0], axis=1)
    coherent = k / (1 + k) * 3 * k / (1 + 3 * k)
    expected = 1e-6 * 50**-2.5 * 10**-2 * (64 * coherent + 8 * (1 - coherent))
    assert np.mean(abs(through) ** 2) / expected == pytest.approx(1, abs=0.03)
    assert np.mean(abs(channels.direct) ** 2) / (1e-3 * np.hypot(36, 32) ** -3.7) == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.parametrize(("incident", "steered"), [(0, 0), (25, 0), (-10, 40)])
def test_a_uniform_arrays_pattern_is_the_closed_form(incident, steered):
    loads = np.tile(np.exp(-0.8j * np.pi * np.sin(np.radians(steered)) * np.arange(8)), 3)
    table = rx.far_field(
        rx.ConventionalSurface(24),
        loads,
        (incident, 0),
        elevation_deg=[0, 20],
        grid=(3, 8),
        spacing_wavelengths=0.4,
    )
    turn, rise = np.radians(table[["azimuth_deg", "elevation_deg"]].to_numpy().T)
    across = 0.4 * (
        np.cos(rise) * np.sin(turn) + np.sin(np.radians(incident)) - np.sin(np.radians(steered))
    )
    truth = (
        np.sinc(8 * across)
        / np.sinc(across)
        * np.sinc(1.2 * np.sin(rise))
        / np.sinc(0.4 * np.sin(rise))
    )
    np.testing.assert_allclose(10 ** (table["gain_db"] / 10), truth**2, atol=1e-9)


@pytest.mark.parametrize("kind", ["reflective", "narrow", "gathering"])
def test_the_pattern_is_that_of_the_dense_matrix(kind):
    surface, waves = lossy_surface(kind), normal(RNG, 12, 2)
    loads = 0.9 * np.exp(1j * np.arange(surface.ports))
    steering = np.tile(np.exp(0.5j * np.pi * np.arange(4)), 3)
    truth = np.sum(abs(steering @ dense_phi(surface)(loads) @ waves) ** 2) / (
        12 * np.sum(abs(waves) ** 2)
    )
    assert rx.far_field(surface, loads, waves, 30, grid=(3, 4))["gain_db"].item() == pytest.approx(
        10 * np.log10(truth)
    )


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (lambda: rx.UserPool(POOL.bs_ris, POOL.ris_user, users=41), "at most the pool's 40"),
        (lambda: rx.UserPool(POOL.bs_ris, POOL.ris_user, POOL.direct[:, 1:]), "U = 40 users"),
        (lambda: POOL.split(0.05), "too few users"),
        (lambda: rx.design(POOL.split(0.1)[1], rx.Link(10, 0), "transmissive"), "too few users"),
        (lambda: rx.UserPool.from_paths(PATHS.drop(columns="phase_deg")), "no column 'phase_deg'"),
        (lambda: rx.UserPool.from_paths(PATHS.assign(arrival_elevation_deg=120)), "zenith"),
        (lambda: rx.UserPool.from_paths(PATHS, frequencies_hz=[3e9]), "carrier_hz"),
        (lambda: rx.RicianModel(bs_k_factor=-3), "not decibels"),
        (lambda: rx.RicianModel(bs_distance_m=30), "positions"),
        (lambda: rx.SiteModel(grid=(1000, 1000)), "too large"),
        (lambda: rx.SiteModel(users=2000), "too large"),
        (lambda: rx.SiteModel(bs_paths=10**9), "bs_paths"),
        (lambda: rx.design(rx.SiteModel(), rx.Link(), steps=10**9), "steps"),
        (lambda: rx.isotropic_coupling((200, 200)), "too large"),
    ],
)
def test_bad_sites_are_refused(job, words):
    with pytest.raises(rx.InputError, match=words):
        job()
