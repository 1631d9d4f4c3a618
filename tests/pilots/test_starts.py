"""Estimates without a site, whose first start may end in a poor optimum."""

import numpy as np
import pytest

import ris_xp as rx
from tests.truth import host, random_channels

SURFACE = rx.ConventionalSurface(4)
UPLINK = rx.Link(power_dbm=60, noise_dbm=0)


def test_every_sample_is_explained_when_the_pilots_are_strong(xp):
    truth = random_channels(24, 4, antennas=2, users=2, direct=1)
    pilots = rx.sound(SURFACE, xp(truth), UPLINK, rx.codebook(SURFACE, 8))
    unseen = np.exp(2j * np.pi * np.random.default_rng(0).random((24, 4)))
    predicted = rx.effective_channel(SURFACE, rx.estimate(SURFACE, pilots), unseen)
    assert abs(host(predicted) - rx.effective_channel(SURFACE, truth, unseen)).max() < 0.02


def test_pilots_that_no_channels_explain_draw_a_warning():
    received = np.random.default_rng(0).standard_normal((2, 24, 2, 2)) + 0j
    pilots = rx.Pilots(rx.codebook(SURFACE, 24), received, noise=1e-6)
    with pytest.warns(rx.InputWarning, match="explains the pilots of 2 of 2"):
        rx.estimate(SURFACE, pilots)


def test_an_estimate_is_no_site():
    pilots = rx.sound(SURFACE, random_channels(8, 4), UPLINK, rx.codebook(SURFACE, 8))
    belief = rx.estimate(SURFACE, pilots, method="least-squares")
    with pytest.raises(rx.InputError, match="A site needs the true channels"):
        rx.estimate(SURFACE, pilots, belief)
    with pytest.raises(rx.InputError, match="A site needs the true channels"):
        rx.codebook(SURFACE, 4, belief)
