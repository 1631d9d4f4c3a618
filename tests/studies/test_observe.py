"""A new way to observe the channels is one class, and an unknown surface is never rebuilt."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.studies.run import observe
from ris_xp.studies.run.observation import Cost, Limitation
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.surfaces import Surface

STUDY = {
    "schemes": ["random"],
    "channels": {"model": "site", "grid": [2, 3], "antennas": 4, "users": 2, "test_samples": 3},
    "beamform": {"max_iterations": 5},
}


@dataclass(frozen=True)
class Costly(Limitation):
    """Learns the channels exactly, in a quarter of the time for which they last."""

    hides_channels = True
    elements: int

    @classmethod
    def asked_for(cls, study, site):
        return cls(site.grid[0] * site.grid[1])

    def observe(self, so_far, reality):
        assert self.elements == reality.truth.surface.elements
        return so_far._replace(cost=Cost(symbols=25, coherence_symbols=100))


class FirstUserOnly(Costly):
    """Measures the chosen setting, and then sends all power to the first user."""

    def observe(self, so_far, reality):
        def precoder_for(outcome, expected):
            beams = outcome.channel.conj().mT * [1, 0]
            norms = np.linalg.norm(beams, axis=(1, 2), keepdims=True)
            return beams / norms * reality.truth.link.power_mw**0.5

        return so_far._replace(precoder_for=precoder_for)


def test_a_new_limitation_pays_for_its_symbols(tmp_path, no_plots, monkeypatch):
    free = rx.run_study(STUDY, tmp_path)
    monkeypatch.setattr(observe, "LIMITATIONS", [*observe.LIMITATIONS, Costly])
    paid = rx.run_study(STUDY, tmp_path)
    for rate in ("sum_rate", "weighted_rate", "mse_rate"):
        np.testing.assert_allclose(paid[rate], 0.75 * free[rate])
    np.testing.assert_array_equal(paid["mse"], free["mse"])


def test_a_new_limitation_may_choose_the_precoder(tmp_path, no_plots, monkeypatch):
    monkeypatch.setattr(observe, "LIMITATIONS", [FirstUserOnly])
    rx.run_study(STUDY, tmp_path)
    rates = pd.read_csv(tmp_path / "user_rates.csv").groupby("user")["rate"]
    assert rates.min()[0] > 0
    assert rates.max()[1] == 0


def test_fabrication_errors_are_refused_for_an_unknown_kind_of_surface():
    class Novel:
        ports = 2
        network_loss_db = 0.0
        _as_built_in = Surface._as_built_in

        def _matrices(self):
            return rx.ConventionalSurface(2)._matrices()

    with pytest.raises(rx.InputError, match="fabrication_db is not defined for a Novel"):
        Errors(fabrication_db=-20).built(Novel())
