import numpy as np
import pytest

import ris_xp as rx
from tests.truth import LINK, host, random_band, random_channels, user_rates


@pytest.mark.parametrize("size", [1, 2, 4, 12])
def test_one_antenna_and_one_user_reach_the_closed_form(size):
    channels = random_channels(6, antennas=1, users=1)
    norms = (
        np.linalg.norm(x.reshape(6, -1, size), axis=2) for x in (channels.bs_ris, channels.ris_user)
    )
    best = np.log2(1 + LINK.power_mw * np.sum(next(norms) * next(norms), axis=1) ** 2)
    found = rx.beyond_diagonal(channels, LINK, size, "sum-rate")
    np.testing.assert_allclose(found.sum_rate, best, atol=0.01)
    assert found.tunable_parts == 12 * (size + 1) // 2


@pytest.mark.parametrize(("size", "objective"), [(3, "sum-rate"), (24, "mse")])
def test_the_blocks_are_physical_and_give_the_rates(xp, size, objective):
    channels = random_channels(2, 24, antennas=3, users=2, direct=0.3)
    found = rx.beyond_diagonal(xp(channels), LINK, size, objective)
    phi, rates = host(found.scattering()), host(found.sum_rate)
    np.testing.assert_allclose(phi, phi.mT, atol=1e-9)
    np.testing.assert_allclose(phi @ phi.conj().mT, np.tile(np.eye(24), (2, 1, 1)), atol=1e-9)
    assert not phi[:, np.kron(np.eye(24 // size), np.ones((size, size))) == 0].any()
    channel = channels.ris_user.conj().mT @ phi @ channels.bs_ris + channels.direct.conj().mT
    np.testing.assert_allclose(rates, user_rates(channel, host(found.precoder)).sum(1))
    plain = rx.beamform(rx.ConventionalSurface(24), channels, LINK, objective).sum_rate
    assert np.all((plain < rates) & (rates <= rx.passive_limit(channels, LINK)))


def test_blocks_stay_unitary_where_the_channels_lack_rank(xp):
    some = random_channels(2, 48, antennas=3, users=2)
    ris_user = some.ris_user.copy()
    ris_user[:, :, 1] = ris_user[:, :, 0]
    ris_user[:, :24] = 0
    channels = rx.Channels(some.bs_ris, ris_user)
    found = rx.beyond_diagonal(xp(channels), LINK, 24)
    phi = host(found.scattering())
    np.testing.assert_allclose(phi @ phi.conj().mT, np.tile(np.eye(48), (2, 1, 1)), atol=1e-9)
    plain = rx.beamform(rx.ConventionalSurface(48), channels, LINK)
    assert np.all(host(found.mse) < plain.mse)


def test_a_band_shares_one_network():
    band = random_band()
    found = rx.beyond_diagonal(band, LINK, 4, "sum-rate")
    channel = (
        band.ris_user.conj().mT @ found.scattering()[:, None] @ band.bs_ris + band.direct.conj().mT
    )
    np.testing.assert_allclose(
        found.user_rates, user_rates(channel, found.precoder).mean(1), atol=1e-9
    )


@pytest.mark.parametrize(("size", "least"), [(4, 38.2), (64, 41.6)])
def test_the_site_models_rates(size, least):
    channels = rx.SiteModel().sample(40, seed=5)[:10]
    assert rx.beyond_diagonal(channels, rx.Link(), size, "sum-rate").sum_rate.mean() >= least


def test_a_size_that_does_not_divide_is_refused():
    with pytest.raises(rx.InputError, match="divisor of the 12"):
        rx.beyond_diagonal(random_channels(), LINK, 5)
