"""A study's `[pilots]`: what each scheme learns, what it pays, and what is refused."""

import json

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.studies.run import evaluation, learning, sounding
from tests.truth import dense_channel, random_channels

CHANNELS = {"model": "site", "grid": [2, 3], "antennas": 4, "users": 2, "test_samples": 4}
PILOTS = {"settings": 8, "power_dbm": 50}
EXACT = {"scheme": "conventional", "label": "twin", "pilots": {}}
BEST = {"scheme": "conventional", "label": "best", "pilots": {"method": "best-setting"}}
LEAST = {"scheme": "conventional", "label": "least", "pilots": {"method": "least-squares"}}


def study(*schemes, **tables):
    plain = {"channels": CHANNELS, "pilots": PILOTS, "beamform": {"max_iterations": 20}}
    return {"schemes": list(schemes)} | plain | tables


def from_files(train, test, *schemes, **tables):
    files = {"channels": {"grid": [2, 2]}, "test": test, "link": {"power_dbm": 10, "noise_dbm": 0}}
    if train is not None:
        files["train"] = train
    return study(*schemes, **(files | tables))


def some_channels(count=24):
    return random_channels(count, elements=4, antennas=3, users=2, direct=0.4)


def summary_of(folder):
    return pd.read_csv(folder / "summary.csv", keep_default_na=False).set_index("scheme")


def spy_on(monkeypatch, owner, name):
    """Record the arguments and the result of each call."""
    calls = []
    original = getattr(owner, name)

    def spy(*arguments, **keywords):
        result = original(*arguments, **keywords)
        calls.append((arguments, result))
        return result

    monkeypatch.setattr(owner, name, spy)
    return calls


def test_each_scheme_pays_for_the_symbols_that_it_uses(tmp_path, no_plots):
    shared = {"scheme": "conventional", "label": "shared", "shared": True}
    schemes = ("random", "no-surface", shared, BEST, LEAST, EXACT)
    channels = CHANNELS | {"user_antennas": 2, "train_samples": 16}
    pilots = PILOTS | {"repeats": 3}
    free = rx.run_study(study(*schemes, channels=channels, pilots=pilots), tmp_path / "free")
    pilots["coherence_symbols"] = 100
    net = rx.run_study(study(*schemes, channels=channels, pilots=pilots), tmp_path / "net")
    symbols = {"conventional": 44, "best": 44, "least": 44, "twin": 0}
    symbols |= {"random": 12, "no-surface": 12, "shared": 12}
    assert net["pilot_symbols"].tolist() == net["scheme"].map(symbols).tolist()
    for rate in ("sum_rate", "weighted_rate", "mse_rate"):
        np.testing.assert_allclose(net[rate], free[rate] * (1 - net["pilot_symbols"] / 100))
    np.testing.assert_array_equal(net["passive_limit"], free["passive_limit"])
    users = pd.read_csv(tmp_path / "net/user_rates.csv").groupby(["scheme", "sample"], sort=False)
    np.testing.assert_allclose(users["rate"].sum(), net["sum_rate"])
    saved = [float(summary_of(tmp_path / x).loc["twin", "power_saved_db"]) for x in ("free", "net")]
    assert saved[1] > saved[0] + 1
    assert "one setting for all" in summary_of(tmp_path / "net").loc["shared", "notes"]
    assert "44 pilot symbols (not charged)" in (tmp_path / "free/summary.txt").read_text()


def test_an_empty_table_gives_exact_channels(tmp_path, no_plots):
    exact = rx.run_study(study(pilots={}), tmp_path / "exact")
    sweep = {"case": {"learnt": {}, "known": {"pilots": {}}}}
    table = rx.run_study(study(EXACT, sweep=sweep), tmp_path / "cases")
    for (scheme, case), rows in table.groupby(["scheme", "case"]):
        is_exact = np.array_equal(rows["sum_rate"], exact["sum_rate"])
        assert is_exact == (scheme == "twin" or case == "known")
    assert "pilot" not in (tmp_path / "exact/summary.txt").read_text()
    assert json.loads((tmp_path / "exact/run.json").read_text())["study"]["pilots"] == {}


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("settings", [7, 9]),
        ("power_dbm", [20, 50]),
        ("method", ["mmse", "least-squares"]),
        ("repeats", [0, 2]),
        ("coherence_symbols", [50, 500]),
    ],
)
def test_every_key_can_be_swept_and_overridden(tmp_path, no_plots, key, values):
    own = {"scheme": "conventional", "label": "own", "pilots": {key: values[0]}}
    table = rx.run_study(study(own, sweep={f"pilots.{key}": values}), tmp_path)
    rates = table.groupby(["scheme", f"pilots.{key}"])["sum_rate"].mean()
    assert rates["own", values[0]] == rates["own", values[1]] == rates["conventional", values[0]]
    assert rates["conventional", values[1]] != rates["conventional", values[0]]


def mine(surface, channels, link):
    return np.ones(surface.ports, complex)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (study("beyond-diagonal"), r"surface that has loads.*pilots = \{\}"),
        (study(LEAST, pilots=PILOTS | {"settings": 5}), "needs at least 6 settings"),
        (study(LEAST | {"groups": "rows"}), "a cell of its own at every port"),
        (study(LEAST | {"scheme": "tiles", "ports": 2}), "a cell of its own at every port"),
        (study("random", pilots=PILOTS | {"repeats": 0}), "For random .* repeats = 1"),
        (study(beamform={"shared": True}, pilots=PILOTS | {"repeats": 0}), "repeats = 1"),
        (study(BEST | {"solver": mine}), "runs no solver"),
        (study(errors={"estimation_db": -10}), "Leave estimation_db out"),
        (study(pilots=PILOTS | {"coherence_symbols": 18}), "take 18 symbols.*Use fewer"),
        (study(pilots={"settings": 4}), "power_dbm is missing"),
        (study(pilots={"repeats": 1}), "power_dbm is missing"),
        (study(pilots={"power_dbm": 30}), "settings is missing"),
        (study(pilots=PILOTS | {"method": "best"}), "expected 'mmse'"),
        (study({"scheme": "random", "pilots": {"settings": 3}}), "no use for pilots.settings"),
        (study(BEST | {"pilots": {"setings": 3}}), "Did you mean 'settings'"),
        (study(EXACT, baseline="twin", sweep={"pilots.repeats": [1, 2]}), "none of the schemes"),
    ],
)
def test_what_cannot_run_is_refused_before_any_work(tmp_path, performed, asked, message):
    with pytest.raises(rx.InputError, match=message):
        rx.run_study(asked, tmp_path)
    assert not performed


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"errors": {"precoder": "kept", "phase_deg": 5}}, "errors.precoder"),
        ({"beamform": {"shared": True, "max_iterations": 2}}, "pilots.settings"),
    ],
)
def test_a_setting_that_pilots_leave_idle_draws_a_warning(tmp_path, no_plots, tables, key):
    with pytest.warns(rx.InputWarning, match=f"{key} changes no result"):
        rx.run_study(study(**tables), tmp_path)


def test_the_prior_and_the_codebook_never_see_the_test_channels(tmp_path, no_plots, monkeypatch):
    every = some_channels()
    calls = spy_on(monkeypatch, sounding.FromPilots, "observe")
    for name, train, test in [("a", 0, 16), ("b", 0, 20), ("c", 8, 16)]:
        asked = from_files(every[train : train + 8], every[test : test + 4], BEST)
        rx.run_study(asked, tmp_path / name)
    learnt = [reality.learnt for (_, _, reality), _ in calls]
    for first, other_test, other_train in (learnt[0::2], learnt[1::2]):
        np.testing.assert_equal(first, other_test)
        assert not np.array_equal(first["codebook"], other_train["codebook"])


@pytest.mark.filterwarnings("ignore:.*no path at all")
@pytest.mark.parametrize("repeats", [0, 1])
@pytest.mark.filterwarnings("ignore:Some users have no path")
def test_pilots_that_hold_only_noise_teach_nothing(tmp_path, no_plots, monkeypatch, repeats):
    """If the truth leaked past the pilots, other test channels would change the decision."""
    every = some_channels()
    every.ris_user[20, :, 0] = 0  # Not even a user without a path may show.
    every.direct[20, :, 0] = 0
    calls = spy_on(monkeypatch, sounding.FromPilots, "_noisy")
    noisy = sounding.FromPilots._noisy
    monkeypatch.setattr(
        sounding.FromPilots, "_noisy", lambda self, x, *rest: noisy(self, 0 * x, *rest)
    )
    scored = spy_on(monkeypatch, evaluation, "scored")
    pilots = {"settings": 8, "power_dbm": 0, "repeats": repeats}
    random = {"scheme": "random", "pilots": {"repeats": 1}}
    tables = {"pilots": pilots, "beamform": {"objective": "max-min", "max_iterations": 5}}
    for test in (16, 20):
        asked = from_files(every[:16], every[test : test + 4], BEST, LEAST, random, **tables)
        rx.run_study(asked, tmp_path / str(test))
    assert calls
    decisions = [(outcome.loads, expected.precoder) for (_, outcome, expected, _), _ in scored]
    np.testing.assert_equal(decisions[:4], decisions[4:])


def test_the_site_is_learnt_once_for_a_sweep(tmp_path, no_plots, monkeypatch):
    priors = spy_on(monkeypatch, learning.LearnPrior, "run")
    codebooks = spy_on(monkeypatch, learning.MakeCodebook, "run")
    sweep = {"pilots.settings": [4, 8], "pilots.power_dbm": [30, 40]}
    own = {"scheme": "conventional", "solver": mine}
    rx.run_study(study(own, sweep=sweep), tmp_path)
    assert (len(priors), len(codebooks)) == (1, 2)


def test_without_training_channels_the_summary_says_what_is_missing(tmp_path, no_plots):
    rx.run_study(from_files(None, some_channels(4), BEST), tmp_path)
    notes = summary_of(tmp_path)["notes"]
    assert notes["conventional"].startswith("white prior and orthogonal codebook")
    assert notes["best"].startswith("orthogonal codebook")


def test_a_cascade_is_learnt_with_the_white_prior(tmp_path, no_plots):
    every = some_channels()
    paths = np.einsum("qmk,qmn->qmkn", every.ris_user.conj(), every.bs_ris)
    cascade = rx.Channels.from_cascade(paths, every.direct)
    table = rx.run_study(from_files(cascade[:20], cascade[20:], EXACT, LEAST, "random"), tmp_path)
    rates = table.groupby("scheme")["sum_rate"].mean()
    assert rates["least"] == pytest.approx(rates["twin"], rel=0.01)
    assert rates["conventional"] == pytest.approx(rates["twin"], rel=0.02)
    assert "[train] is a cascade" in summary_of(tmp_path).loc["conventional", "notes"]


@pytest.mark.parametrize(
    ("beamform", "warns"),
    [
        ({"objective": "max-min"}, True),
        ({"objective": "max-min", "weights": [0, 1]}, False),
        ({"objective": "sum-rate"}, False),
    ],
)
def test_a_fair_objective_warns_of_users_without_a_path(
    tmp_path, no_plots, recwarn, beamform, warns
):
    every = random_channels(3, elements=4, antennas=3, users=2)
    ris_user = every.ris_user.copy()
    ris_user[2, :, 0] = 0
    test = rx.Channels(every.bs_ris, ris_user)
    rx.run_study(from_files(None, test, beamform=beamform | {"max_iterations": 5}), tmp_path)
    assert any("Pilots cannot tell them" in str(x.message) for x in recwarn) == warns


def test_a_users_solver_gets_the_estimate(tmp_path, no_plots):
    seen = []

    def solver(surface, channels, link):
        seen.append(channels)
        return rx.beamform(surface, channels, link, max_iterations=20)

    every = some_channels()
    own = {"scheme": "conventional", "solver": solver}
    rx.run_study(from_files(every[:20], every[20:], own), tmp_path)
    assert seen[0].is_estimate
    assert not np.allclose(seen[0].bs_ris, every[20:].bs_ris)


def test_sounding_meets_the_errors_of_use_and_the_stated_noise(tmp_path, no_plots, monkeypatch):
    calls = spy_on(monkeypatch, sounding.FromPilots, "sounded")
    scored = spy_on(monkeypatch, evaluation, "scored")
    every = some_channels(40)
    pilots = {"settings": 20, "power_dbm": 20, "method": "least-squares"}
    errors = {"stuck_share": 1.0, "phase_deg": 20}  # Every setting then has the same channel.
    rx.run_study(from_files(None, every, pilots=pilots, errors=errors), tmp_path)
    ((_, received),) = calls
    (((_, outcome, _, _), _),) = scored
    exact = dense_channel(rx.ConventionalSurface(4), every, outcome.loads[:, 0])
    assert np.mean(abs(received - exact) ** 2) == pytest.approx(1 / (100 * 2), rel=0.05)


@pytest.mark.slow
def test_the_summary_and_the_plots_say_who_paid(tmp_path):
    pilots = PILOTS | {"coherence_symbols": 100}
    rx.run_study(study(EXACT, pilots=pilots, sweep={"pilots.settings": [4, 8]}), tmp_path)
    for name in ("summary.txt", "report.html"):
        text = (tmp_path / name).read_text()
        assert "Rates are net of pilots. Exact channels and the passive limit are not" in text
        assert "net of 18 pilot symbols (18%)" in text
    for kind in ("rates", "users"):
        (ax,) = rx.plot_study(tmp_path, kind).axes
        assert "net of pilots" in ax.get_xlabel() + ax.get_ylabel()
        assert {"conventional", "twin (exact channels)"} <= {x.get_label() for x in ax.lines}
