"""A scheme is scored on the truth with what it chose from its beliefs, and with nothing more."""

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.arrays.seeds import derive
from tests.truth import CELL, LINK, dense_channel, random_channels, user_rates

TRAIN, TEST = (random_channels(8, 4, 2, 2, seed=seed) for seed in (1, 2))
STUDY = {"train": TRAIN, "test": TEST, "link": vars(LINK)}
PLAIN, COUPLED = rx.ConventionalSurface(4), rx.CoupledSurface(rx.isotropic_coupling((2, 2), 0.2))
pytestmark = pytest.mark.usefixtures("no_plots")


def mmse(channel):
    beams = channel.conj().mT @ np.linalg.inv(np.eye(2) + 5 * channel @ channel.conj().mT)
    return np.sqrt(10) * beams / np.linalg.norm(beams, axis=(1, 2), keepdims=True)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("scheme", ["measured-ignored", "cell-ignored"])
def test_a_kept_precoder_knows_only_what_the_solver_believed(tmp_path, scheme, shared):
    seen, seed = TRAIN if shared else TEST, derive(0, "beamform")
    believed = rx.beamform(PLAIN, seen, LINK, shared=shared, seed=seed).loads
    if scheme == "cell-ignored":
        nearest = np.argmax((believed[..., None] * np.exp(-1j * np.angle(CELL.states))).real, -1)
        hardware, true = {"cell": CELL}, dense_channel(PLAIN, TEST, CELL.states[nearest])
    else:
        hardware, true = {"measured": COUPLED}, dense_channel(COUPLED, TEST, believed)
    study = STUDY | hardware | {"schemes": [scheme], "beamform": {"shared": shared}}
    table = rx.run_study(study | {"sweep": {"errors.precoder": ["kept", "refitted"]}}, tmp_path)
    beams = mmse(dense_channel(PLAIN, TEST, believed)), mmse(true)
    right = np.concatenate([user_rates(true, x).sum(axis=1) for x in beams])
    np.testing.assert_allclose(table.query("scheme == @scheme")["sum_rate"], right, rtol=1e-6)


@pytest.mark.parametrize("scheme", ["conventional", "fewer-elements", "tiles"])
def test_a_shared_setting_says_whether_its_search_converged(tmp_path, scheme):
    study = STUDY | {"schemes": [scheme], "baseline": scheme, "beamform": {"shared": True}}
    study |= {} if scheme == "conventional" else {"design": {"ports": 2}}
    table = rx.run_study(study | {"sweep": {"beamform.max_iterations": [1, 500]}}, tmp_path)
    assert table["converged"].tolist() == [False] * 8 + [True] * 8
    assert table["iterations"].min() == 1
