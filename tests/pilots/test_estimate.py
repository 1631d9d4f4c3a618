"""Estimates against dense formulas, on every surface and backend."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.arrays.place import Place
from ris_xp.arrays.place import to_host as host
from ris_xp.pilots.alternation import Clusters, _clustered_users
from ris_xp.pilots.estimation import estimate_with
from ris_xp.pilots.prior import Prior, learn_prior
from tests.truth import (
    dense_channel,
    dense_phi,
    lossy_surface,
    normal,
    random_band,
    random_channels,
)

KINDS = ["conventional", "transmissive", "reflective", "coupled", "gathering", "narrow"]
SITE = rx.SiteModel(grid=(8, 8), antennas=8, bs_paths=3)
PLAIN = rx.ConventionalSurface(64)


def phases(count, ports, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random((count, ports)))


def measured(surface, channels, loads, noise=0.0):
    """Pilots by the dense formula, without `sound`."""
    rows = [dense_channel(surface, channels, np.tile(row, (len(channels), 1))) for row in loads]
    clean = np.stack(rows, axis=-3)
    received = clean + np.sqrt(noise) * normal(np.random.default_rng(5), *clean.shape)
    return rx.Pilots(loads, received, noise, channels.frequencies_hz, channels.user_antennas)


def error(surface, belief, channels):
    """The relative squared error of the effective channel at loads that were never sounded."""
    unseen = phases(len(channels), surface.ports, seed=99)
    truth = dense_channel(surface, channels, unseen)
    found = host(rx.effective_channel(surface, belief, unseen))
    return np.sum(abs(found - truth) ** 2) / np.sum(abs(truth) ** 2)


@pytest.mark.parametrize("method", ["mmse", "least-squares"])
@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_without_noise_it_predicts_unseen_loads(kind, direct, method):
    surface = lossy_surface(kind)
    channels = random_channels(direct=0.5 * direct)
    pilots = measured(surface, channels, phases(30, surface.ports))
    belief = rx.estimate(surface, pilots, method=method, direct=direct)
    assert (belief.direct is not None) == direct
    assert error(surface, belief, channels) < 1e-6


@pytest.mark.parametrize("kind", ["conventional", "reflective", "transmissive"])
def test_a_site_needs_fewer_settings_than_ports(kind):
    surface = lossy_surface(kind, grid=(8, 8))
    channels = SITE.sample(3, seed=1)
    pilots = measured(surface, channels, phases(20, 64))
    assert error(surface, rx.estimate(surface, pilots, SITE.sample(100)), channels) < 1e-5
    assert error(surface, rx.estimate(surface, pilots, direct=False), channels) > 0.01


@pytest.mark.parametrize("kind", ["conventional", "coupled"])
def test_with_the_station_known_it_is_the_linear_mmse_estimate(kind):
    rng = np.random.default_rng(0)
    surface = lossy_surface(kind)
    bs_ris = normal(rng, 12, 4)
    users = normal(rng, 12, 12) @ normal(rng, 12, 2000) + 3 * normal(rng, 12, 1)
    channels = rx.Channels(bs_ris, 3 * normal(rng, 2, 12, 3))
    loads = phases(2, 12)
    noise = 30.0
    pilots = measured(surface, channels, loads, noise)
    belief = rx.estimate(surface, pilots, rx.UserPool(bs_ris, users))

    sensing = np.hstack([dense_phi(surface)(row) @ bs_ris for row in loads]).conj().T
    seen = pilots.received.conj().transpose(0, 1, 3, 2).reshape(2, 8, 3)
    mean = users.mean(axis=1, keepdims=True)
    covariance = np.cov(users, bias=True)
    total = sensing @ covariance @ sensing.conj().T + noise * np.eye(8)
    truth = mean + covariance @ sensing.conj().T @ np.linalg.solve(total, seen - sensing @ mean)
    np.testing.assert_allclose(belief.bs_ris[0], bs_ris, atol=1e-10)
    np.testing.assert_allclose(belief.ris_user, truth, atol=1e-8)


def test_with_the_users_known_it_is_the_linear_mmse_estimate():
    rng = np.random.default_rng(0)
    surface = lossy_surface("coupled")
    user = normal(rng, 12, 1)
    stations = normal(rng, 12, 5) @ normal(rng, 4000, 5, 1) + normal(rng, 12, 1)
    site = rx.Channels(stations[2:], np.tile(user, (3998, 1, 1)))
    channels = rx.Channels(stations[:2], np.tile(user, (2, 1, 1)))
    loads = phases(3, 12)
    noise = 20.0
    pilots = measured(surface, channels, loads, noise)
    belief = rx.estimate(surface, pilots, site)

    sensing = np.vstack([user.conj().T @ dense_phi(surface)(row) for row in loads])
    mean = site.bs_ris.mean(axis=0)
    covariance = np.cov(site.bs_ris[..., 0].T, bias=True)
    total = sensing @ covariance @ sensing.conj().T + noise * np.eye(3)
    seen = pilots.received[:, :, 0] - sensing @ mean
    truth = mean + covariance @ sensing.conj().T @ np.linalg.solve(total, seen)
    np.testing.assert_allclose(belief.bs_ris, truth, atol=1e-6)


def test_fixed_paths_that_fade_get_the_linear_mmse_estimate_of_their_gains():
    rng = np.random.default_rng(0)
    surface = lossy_surface("reflective")
    user = normal(rng, 12, 1)
    paths = normal(rng, 3, 12, 1) * normal(rng, 3, 1, 4)
    stations = np.tensordot(normal(rng, 200, 3), paths, 1) + normal(rng, 12, 4)
    site = rx.Channels(stations[1:], np.tile(user, (199, 1, 1)))
    loads = phases(2, 12)
    noise = 10.0
    pilots = measured(surface, rx.Channels(stations[:1], user[None]), loads, noise)
    belief = rx.estimate(surface, pilots, site)

    rows = np.vstack([user.conj().T @ dense_phi(surface)(row) for row in loads])
    sensing = np.kron(rows, np.eye(4))
    mean = site.bs_ris.mean(axis=0).ravel()
    covariance = np.cov(site.bs_ris.reshape(199, -1).T, bias=True)
    total = sensing @ covariance @ sensing.conj().T + noise * np.eye(8)
    seen = pilots.received.ravel() - sensing @ mean
    truth = mean + covariance @ sensing.conj().T @ np.linalg.solve(total, seen)
    np.testing.assert_allclose(belief.bs_ris.ravel(), truth, atol=1e-6)


def test_the_mixture_gives_the_posterior_mean_of_the_dense_formula():
    rng = np.random.default_rng(1)
    shares = np.array([0.5, 0.3, 0.2])
    centres = normal(rng, 3, 6)
    factors = normal(rng, 3, 6, 2)
    variances = rng.random(6)
    sensing = 0.5 * normal(rng, 4, 6)
    seen = normal(rng, 4)
    odds = []
    means = []
    for share, centre, factor in zip(shares, centres, factors, strict=True):
        covariance = factor @ factor.conj().T + np.diag(variances)
        total = sensing @ covariance @ sensing.conj().T + np.eye(4)
        surprise = seen - sensing @ centre
        solved = np.linalg.solve(total, surprise)
        odds.append(share * np.exp(-np.vdot(surprise, solved).real) / np.linalg.det(total).real)
        means.append(centre + covariance @ sensing.conj().T @ solved)
    gram = sensing.conj().T @ sensing
    matched = sensing.conj().T @ seen
    clusters = Clusters(np.log(shares), centres, factors.mT)
    found = _clustered_users(gram[None], matched[None, :, None], clusters, variances[None])
    np.testing.assert_allclose(found.mean[0, :, 0], np.average(means, axis=0, weights=odds))


def clustered_pool(count, seed):
    """Users along one of 12 directions each, with any phase."""
    site = np.random.default_rng(0)
    bs_ris = normal(site, 16, 2)
    directions = normal(site, 16, 12)
    rng = np.random.default_rng(seed)
    users = directions[:, rng.integers(12, size=count)] * normal(rng, count)
    return rx.UserPool(bs_ris, users + 0.02 * normal(rng, 16, count), users=2)


def test_clusters_are_found_where_there_are_some_and_save_settings():
    surface = rx.ConventionalSurface(16)
    channels = clustered_pool(40, seed=2).sample(10)
    pilots = measured(surface, channels, phases(2, 16), noise=0.01)
    # Four numbers for each user could not fix a Gaussian's 12 directions.
    assert error(surface, rx.estimate(surface, pilots, clustered_pool(400, 1)), channels) < 0.05
    assert not len(learn_prior(random_channels(200)).tones[0].shares)


@pytest.mark.parametrize(
    "case", ["site", "paths", "clusters", "wrong site", "no site", "least-squares"]
)
def test_every_backend_agrees(xp, case):
    surface = lossy_surface("reflective" if "site" in case else "transmissive", grid=(4, 4))
    channels = random_channels(2, 16, 2, direct=0.3)
    model = rx.SiteModel(grid=(4, 4), antennas=2, bs_paths=2, reference_gain_db=50)
    sites = {
        "paths": model.sample(20),
        "site": random_channels(40, 16, 2, direct=0.3, seed=1),
        "clusters": clustered_pool(200, 1),
        "wrong site": rx.Channels(channels.bs_ris[0], channels.ris_user[:1, :, :2]),
    }
    if case == "clusters":
        channels = clustered_pool(40, 2).sample(2)
    if case == "paths":
        channels = model.sample(2, seed=1)
    method = "least-squares" if case == "least-squares" else "mmse"
    pilots = measured(surface, channels, phases(24, 16), noise=0.01)
    moved = rx.Pilots(pilots.loads, xp(pilots.received), pilots.noise)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*do not fit")
        expected = rx.estimate(surface, pilots, sites.get(case), method)
        found = rx.estimate(xp(surface), moved, sites.get(case), method)
    assert Place.of(found.bs_ris) == xp.place
    assert error(surface, found, expected) < 1e-10


def test_a_sample_is_estimated_from_its_own_pilots_alone():
    """Neither the other samples nor the chunks may leak into it, and the site must not change."""
    site = SITE.sample(100)
    before = site.ris_user.copy()
    pilots = measured(PLAIN, SITE.sample(4, seed=1), phases(10, 64), noise=1e-15)
    together = rx.estimate(PLAIN, pilots, site)
    alone = rx.estimate(PLAIN, pilots[2], site)
    chunked = rx.estimate(PLAIN, pilots, site, compute=rx.Compute(memory_mib=0.1))
    assert error(PLAIN, alone, together[2]) < 1e-14
    assert error(PLAIN, chunked, together) < 1e-14
    np.testing.assert_array_equal(site.ris_user, before)


def test_pilots_of_pure_noise_reveal_nothing_of_the_channels():
    channels = SITE.sample(20, seed=0)
    pilots = rx.sound(PLAIN, channels, rx.Link(-40, -100), phases(16, 64))
    assert error(PLAIN, rx.estimate(PLAIN, pilots, channels), channels) > 0.95


@pytest.mark.parametrize("power_dbm", [-10, 20, 40, 90])
def test_the_right_site_never_warns(power_dbm):
    pilots = rx.sound(PLAIN, SITE.sample(8, seed=1), rx.Link(power_dbm), phases(16, 64))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rx.estimate(PLAIN, pilots, SITE.sample(100))


def test_a_wrong_site_warns_and_fails_softly():
    elsewhere = SITE._changed(user_polar_deg=(50, 70), user_azimuth_deg=(-60, -20))
    channels = elsewhere.sample(4, seed=1)
    pilots = rx.sound(PLAIN, channels, rx.Link(65), phases(40, 64))
    with pytest.warns(rx.InputWarning, match="do not fit the site"):
        belief = rx.estimate(PLAIN, pilots, SITE.sample(100))
    assert error(PLAIN, belief, channels) < 0.02


@given(
    kind=st.sampled_from(KINDS),
    method=st.sampled_from(["mmse", "least-squares"]),
    has_site=st.booleans(),
    user_antennas=st.sampled_from([1, 2]),
    scale=st.sampled_from([1e-7, 1.0]),
)
def test_bands_antennas_and_units_combine(kind, method, has_site, user_antennas, scale):
    surface = lossy_surface(kind, grid=(2, 3))
    band = random_band(32, (3.4e9, 3.5e9), elements=6, users=4)
    links = (band.bs_ris, scale * band.ris_user, scale * band.direct)
    band = rx.Channels(*links, band.frequencies_hz, user_antennas)
    pilots = measured(surface, band[:2], phases(20, surface.ports), noise=1e-4 * scale**2)
    belief = rx.estimate(surface, pilots, band[2:] if has_site else None, method)
    assert (belief.tones, belief.user_antennas) == (2, user_antennas)
    assert error(surface, belief, band[:2]) < 1e-3


def test_a_direct_link_can_be_added_to_a_site_that_has_none():
    channels = SITE._changed(direct=True).sample(3, seed=1)
    pilots = measured(PLAIN, channels, phases(24, 64), noise=1e-18)
    belief = rx.estimate(PLAIN, pilots, SITE.sample(100), direct=True)
    assert error(PLAIN, belief, channels) < 1e-3


def test_silence_gives_an_estimate_of_nothing():
    pilots = rx.Pilots(phases(4, 64), np.zeros((1, 4, 2, 8), complex), 0.0)
    for site in (None, SITE.sample(30)):
        belief = rx.estimate(PLAIN, pilots, site)
        assert not rx.effective_channel(PLAIN, belief, np.ones(64)).any()


def test_a_prior_survives_as_arrays():
    band = random_band(30)
    surface = rx.ConventionalSurface(12)
    pilots = measured(surface, band[:2], phases(6, 12), noise=0.1)
    prior = Prior.from_arrays(learn_prior(band).to_arrays())
    assert (
        error(surface, estimate_with(surface, pilots, prior), rx.estimate(surface, pilots, band))
        < 1e-20
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "least-squares"}, "at least 13 settings"),
        ({"method": "least-squares", "direct": False}, "12 independent settings"),
        ({"method": "best"}, "expected one of"),
        ({"direct": "yes"}, "direct is"),
        ({"site": "site"}, "site is a str"),
        ({"site": random_channels(elements=9)}, "site has 9 elements"),
        ({"site": random_band()}, "expected the same tones"),
        ({"site": rx.Channels.from_cascade(np.ones((3, 12, 1, 4)))}, "only a cascade"),
        ({"surface": rx.ConventionalSurface(9)}, "have 12 ports"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    surface = rx.ConventionalSurface(12)
    pilots = measured(surface, random_channels(), np.repeat(phases(12, 6), 2, axis=1))
    with pytest.raises(rx.InputError, match=message):
        rx.estimate(**{"surface": surface, "pilots": pilots} | arguments)
