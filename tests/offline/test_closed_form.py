import numpy as np
import pandas as pd
import pytest
import scipy.stats

import ris_xp as rx
from ris_xp.offline.held_out import Entrant, looks_at, proves_better, seems_better
from ris_xp.offline.open_modes import mode_energy, open_modes
from ris_xp.offline.trial import trial_of
from tests.truth import dft, host, random_channels

SITE, LINK = rx.SiteModel(), rx.Link(50, -100)
GOAL = {"objective": "sum-rate"}


def entrant(rates):
    return Entrant(lambda samples: list(rates[samples]), [], np.arange(len(rates))[:, None])


def gain(surface):
    test = SITE.sample(20, seed=77)
    ours, plain = (
        rx.beamform(s, test, LINK, **GOAL).sum_rate.mean()
        for s in (surface, rx.ConventionalSurface(64))
    )
    return ours / plain - 1


def test_mode_energy_matches_the_dense_transform(xp):
    channels, u = random_channels(5), dft((3, 4))
    station, users = (abs(u @ x) ** 2 for x in (channels.bs_ris, channels.ris_user))
    station = (station.sum(2) / station.sum((1, 2))[:, None]).mean(0)
    one_way = station + (users / users.sum(1, keepdims=True)).mean((0, 2))
    twins = [-p % 3 * 4 + -q % 4 for p in range(3) for q in range(4)]
    found = mode_energy([xp(channels[:2]), xp(channels[2:])], (3, 4), xp.place)
    np.testing.assert_allclose(host(found), (one_way + one_way[twins]) / 4, rtol=1e-9)


@pytest.mark.parametrize(
    ("share", "expected"), [(0.4, [0, 1, 0, 0, 0]), (0.6, [1, 1, 0, 1, 0]), (0.99, [1] * 5)]
)
def test_the_strongest_modes_open_and_equals_open_together(xp, share, expected):
    energy = xp(np.array([0.2, 0.5, 0.03, 0.2, 0.07]))
    assert host(open_modes(energy, share)).tolist() == list(map(bool, expected))


def test_the_start_alone_gains_on_unseen_channels_and_is_physical():
    result = rx.design(SITE, LINK, steps=0, **GOAL)
    assert result.kept == "start" and result.history.empty and result.validation_gain > 0
    assert gain(result.surface) > 0.06
    report = rx.audit(result.surface)
    assert max(report.lossless_error, report.reciprocity_error) < 1e-9


def test_the_start_is_the_same_on_every_backend(xp):
    channels = rx.SiteModel(grid=(6, 6), antennas=4, users=2).sample(40)
    here, there = (rx.design(c, LINK, steps=0, **GOAL) for c in (channels, xp(channels)))
    assert here.kept == there.kept == "start"
    np.testing.assert_allclose(host(there.surface.sigma_aa), here.surface.sigma_aa, atol=1e-9)


@pytest.mark.parametrize("options", [{"network_loss_db": 3}, {"kind": "transmissive"}])
def test_a_start_that_gains_nothing_gives_the_conventional_surface(options):
    result = rx.design(SITE, LINK, steps=0, **options)
    assert (result.kept, result.selected_step) == ("conventional", 0)
    assert result.surface.network_loss_db == 0


def test_no_steps_with_fewer_ports_give_the_untrained_network():
    result = rx.design(SITE, LINK, steps=0, ports=24)
    assert (result.kept, result.selected_step, result.surface.ports) == ("start", 0, 24)


def test_settings_of_steps_that_are_not_taken_draw_a_warning():
    with pytest.warns(rx.InputWarning, match="no effect"):
        rx.design(SITE, LINK, "transmissive", steps=0, step_size=0.1)


def test_a_clear_gain_needs_few_solves(monkeypatch):
    solved, calls = [], []

    def counted(problem):
        solved.append(len(problem.channels))
        return trial_of(problem)

    monkeypatch.setattr("ris_xp.offline.stochastic.trial_of", counted)
    result = rx.design(SITE, LINK, progress=lambda *call: calls.append(call), **GOAL)
    steps = len(result.history)
    assert calls == [(step, steps) for step in range(1, steps + 1)]
    assert sum(solved) < 600 and result.kept == "trained" and gain(result.surface) > 0.07


def test_steps_that_spoil_the_start_are_undone():
    result = rx.design(SITE, LINK, steps=10, batch_size=1, step_size=3, **GOAL)
    assert len(result.history) == 10 and result.kept == "start"
    assert gain(result.surface) > 0.05


@pytest.mark.slow
def test_a_study_and_the_command_take_no_steps(cli, tmp_path):
    study = {
        "channels": {"model": "site", "test_samples": 4},
        "schemes": ["reflective"],
        "beamform": GOAL,
        "design": {"steps": 0},
    }
    rx.run_study(study, tmp_path / "study")
    assert "untrained start" in pd.read_csv(tmp_path / "study" / "summary.csv")["notes"].tolist()
    rx.save_channels(SITE.sample(60), tmp_path / "train.npz")
    link = ("--power-dbm", 50, "--noise-dbm", -100, "--objective", "sum-rate")
    job = ("--channels", "train.npz", "--kind", "reflective", "--steps", 0, "--out", "start.npz")
    status, out, errors = cli("design", *job, *link)
    assert not status and "untrained start" in out + errors


def test_one_look_is_the_paired_t_test():
    for ours, theirs in np.random.default_rng(0).normal([[[0.8], [0]]], 1, (50, 2, 12)):
        truth = scipy.stats.ttest_rel(ours, theirs, alternative="greater").pvalue < 0.025
        assert proves_better(entrant(ours), entrant(theirs), (12,), 0.025) == truth


def test_early_looks_do_not_raise_the_risk():
    draws = np.random.default_rng(0).normal(size=(2000, 2, 64))
    passed = [proves_better(entrant(a), entrant(b), looks_at(64), 0.1) for a, b in draws]
    assert 0.05 < np.mean(passed) < 0.11


def test_a_comparison_stops_when_the_answer_is_clear():
    rates = np.random.default_rng(0).normal([[11], [10]], 0.1, (2, 64))
    ours, theirs = map(entrant, rates)
    assert proves_better(ours, theirs, looks_at(64), 0.025)
    assert seems_better(ours, theirs, looks_at(64), margin=0.05)
    assert not seems_better(ours, theirs, looks_at(64), margin=0.15)
    assert len(ours.rates) == len(theirs.rates) == 8


@pytest.mark.slow
def test_steps_with_rough_moves_rate_a_design_at_about_its_worth(monkeypatch):
    site, link = rx.SiteModel(), rx.Link()
    job = {"objective": "sum-rate", "cell": rx.Cell.uniform(0, 3)}
    exactly = rx.design(site, link, steps=0, **job)
    monkeypatch.setattr("ris_xp.online.problem._ROUGH_MOVES_FROM", 64)
    roughly = rx.design(site, link, steps=0, **job)
    assert roughly.kept == "start"
    assert 0.7 < roughly.validation_gain / exactly.validation_gain < 1.05
