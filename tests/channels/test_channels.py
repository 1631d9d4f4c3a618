import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.channels.reduced import reduce
from ris_xp.channels.steering import surface_steering
from tests.conftest import strict
from tests.truth import LINK, host, normal, random_channels

MODELS = [rx.ParametricModel, rx.SiteModel, rx.GeometricModel]


@pytest.mark.parametrize("model", MODELS)
def test_samples_have_their_shapes_and_follow_the_seed(model):
    built = model(grid=(3, 5), antennas=7, users=2, direct=True)
    first, again, other = built.sample(4, 1), built.sample(4, 1), built.sample(4, 2)
    shapes = first.bs_ris.shape, first.ris_user.shape, first.direct.shape
    assert shapes == ((4, 15, 7), (4, 15, 2), (4, 7, 2))
    assert np.array_equal(first.bs_ris, again.bs_ris)
    assert not np.array_equal(first.ris_user, other.ris_user)


def test_mean_gains_follow_table_one():
    channels = rx.ParametricModel(grid=(2, 2), direct=True).sample(4000)
    users = 1e-3 * (10**-1.5 - 50**-1.5) / (1.5 * 40)
    assert np.mean(abs(channels.bs_ris) ** 2) == pytest.approx(8e-3 * 500**-2.5, rel=0.03)
    assert np.mean(abs(channels.ris_user) ** 2) == pytest.approx(2 * users, rel=0.05)
    assert np.mean(abs(channels.direct) ** 2) == pytest.approx(1e-3 * 500**-3.7, rel=0.03)


def test_steering_runs_along_a_row_first():
    vector = surface_steering((2, 3), 0.25, np.array(1.0), np.array(0.4))
    row, col = 1, 2
    path = 0.25 * (col * np.sin(1) * np.sin(0.4) + row * np.cos(1))
    assert vector[row * 3 + col] == pytest.approx(np.exp(2j * np.pi * path))


@pytest.mark.parametrize(
    ("model", "each", "together"),
    [
        (rx.ParametricModel(), 8, 64),
        (rx.SiteModel(), 8, 8),
        (rx.GeometricModel(base_stations=5), 5, 5),
    ],
)
def test_only_the_site_and_geometric_models_keep_their_paths(model, each, together):
    bs_ris = model.sample(20).bs_ris
    assert np.linalg.matrix_rank(bs_ris[0]) == each
    assert np.linalg.matrix_rank(np.hstack(list(bs_ris))) == together


@pytest.mark.parametrize(
    ("rank", "direct", "kept"), [(3, 0, 3), (3, 1e-9, 5), (13, 1, 15), (19, 1, 20)]
)
def test_shrinking_keeps_the_gram_matrix(xp, rank, direct, kept):
    channels = random_channels(elements=30, antennas=20, users=2, rank=rank, direct=direct)
    channels.bs_ris[1] = 0
    users, station, link = map(host, reduce(xp(channels), LINK, xp.place.complex))
    phi = normal(np.random.default_rng(1), 30, 30)
    small = users @ phi @ station.mT + link
    full = channels.ris_user.conj().mT @ phi @ channels.bs_ris
    full = full + channels.direct.conj().mT if direct else full
    assert station.shape[1] == kept
    np.testing.assert_allclose(small @ small.conj().mT, 5 * full @ full.conj().mT, rtol=1e-9)


def test_the_passive_limit_is_the_water_filled_capacity(xp):
    channels, link = random_channels(), rx.Link(-5, 0)
    values = (np.linalg.svdvals(x)[:, :3] for x in (channels.bs_ris, channels.ris_user))
    for gains, limit in zip(
        np.prod(list(values), 0) ** 2, host(rx.passive_limit(xp(channels), link)), strict=True
    ):
        level = scipy.optimize.brentq(
            lambda x, g=gains: np.maximum(x - 1 / g, 0).sum() - link.power_mw, 0, 99
        )
        assert limit == pytest.approx(np.log2(np.maximum(level * gains, 1)).sum())


@given(st.integers(1, 6), st.integers(1, 4), st.integers(1, 4), st.sampled_from([0, 0.1, 5]))
def test_no_unitary_surface_has_a_capacity_above_the_limit(elements, antennas, users, direct):
    channels = random_channels(8, elements, antennas, users, direct)
    phi = np.linalg.qr(normal(np.random.default_rng(0), 8, elements, elements))[0]
    channel = channels.ris_user.conj().mT @ phi @ channels.bs_ris
    channel = channel + channels.direct.conj().mT if direct else channel
    gains = np.linalg.svdvals(channel) ** 2
    capacity = np.log2(1 + gains * LINK.power_mw / gains.shape[1]).sum(1)
    assert np.all(capacity <= rx.passive_limit(channels, LINK) + 1e-9)


B, R = np.ones((2, 4, 3)), np.ones((2, 4, 2))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: rx.Channels(B, R[:, :3]), r"ris_user has shape \(2, 3, 2\).*M = 4"),
        (lambda: rx.Channels(B, R[:1]), "Q = 2 samples"),
        (lambda: rx.Channels(B, R, R), "direct has shape.*N = 3"),
        (lambda: rx.Channels(B[0], R[0]), r"bs_ris has shape \(4, 3\); expected \(Q, M, N\)"),
        (lambda: rx.Channels(B[:0], R[:0]), "no empty axis"),
        (lambda: rx.Channels(B, R * np.inf), r"ris_user has 16 NaN or infinite.*\(0, 0, 0\)"),
        (lambda: rx.Channels("text", R), "bs_ris has type"),
        (lambda: rx.Channels(strict()(B), strict("device2")(R)), "device2.*device1"),
        (lambda: rx.Channels(B, R)[2], "none of the 2 samples.*slice"),
        (lambda: rx.Link(float("nan"), 0), "power_dbm is nan"),
        (lambda: rx.ParametricModel(grid=64), r"expected \(rows, cols\)"),
        (lambda: rx.SiteModel(user_azimuth_deg=(9, 0)), "lower bound first"),
        (lambda: rx.GeometricModel(base_stations=33), "32 antennas"),
    ],
)
def test_bad_channels_are_refused(build, words):
    with pytest.raises(rx.InputError, match=words):
        build()


def test_the_passive_limit_names_a_wrong_argument():
    with pytest.raises(rx.InputError, match="expected Channels"):
        rx.passive_limit(rx.SiteModel(), LINK)
    with pytest.raises(rx.InputError, match="expected Link"):
        rx.passive_limit(random_channels(), 50)
