"""A researcher's own algorithm beside ours."""

import functools

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.arrays.seeds import derive
from tests.truth import (
    CELL,
    LINK,
    dense_channel,
    lossy_surface,
    random_band,
    random_channels,
    user_rates,
)

TEST = random_channels(5, 4, 2, 2, direct=0.2)
STUDY = {"train": random_channels(6, 4, 2, 2, direct=0.2, seed=1), "test": TEST, "link": vars(LINK)}
pytestmark = pytest.mark.usefixtures("no_plots")


def run(folder, solver, own=None, **tables):
    schemes = [{"scheme": "conventional", "solver": solver, "label": "mine"} | (own or {})]
    return rx.run_study(STUDY | {"schemes": schemes} | tables, folder).set_index("scheme")


def ones(surface, channels, link):
    return np.ones(surface.ports)


@pytest.mark.parametrize(
    ("own", "tables"),
    [
        (
            {"scheme": "measured"},
            {"measured": lossy_surface("reflective", grid=(2, 2)), "cell": CELL},
        ),
        ({"scheme": "transmissive", "ports": 3, "steps": 1}, {"sweep": {"beamform.bits": [1, 2]}}),
        ({"scheme": "tiles", "ports": 2}, {"errors": {"estimation_db": -9, "precoder": "kept"}}),
        ({"scheme": "fewer-elements", "ports": 2}, {"beamform": {"shared": True}}),
        ({"scheme": "cell-ignored"}, {"cell": CELL, "beamform": {"groups": "rows"}}),
        (
            {"scheme": "conventional", "objective": "sum-rate"},
            {
                "train": None,
                "test": random_band(),
                "cell": rx.Cell([[0.9, 0.5j], [0.8j, -0.6]], [3e9, 4e9]),
            },
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The 3 ports")
def test_beamform_as_a_users_solver_gives_our_own_rates(tmp_path, own, tables):
    schemes = [own | {"label": "ours"}, own | {"label": "theirs", "solver": rx.beamform}]
    table = rx.run_study(STUDY | tables | {"schemes": schemes}, tmp_path).set_index("scheme")
    np.testing.assert_allclose(*(table.loc[x, "sum_rate"] for x in ("theirs", "ours")), rtol=1e-6)


def test_what_it_returns_is_what_is_scored(tmp_path):
    beams = np.eye(2) * 2  # Less than the whole power.
    table = run(tmp_path, lambda *job: (ones(*job), beams))
    channel = dense_channel(rx.ConventionalSurface(4), TEST, np.ones((5, 4)))
    np.testing.assert_allclose(table.loc["mine", "sum_rate"], user_rates(channel, beams).sum(1))
    fitted = rx.evaluate(rx.ConventionalSurface(4), TEST, LINK, np.ones(4)).sum_rate
    np.testing.assert_allclose(run(tmp_path, ones).loc["mine", "sum_rate"], fitted)


def stumble(*_):
    return 1 / 0


@pytest.mark.parametrize(
    ("solver", "own", "words"),
    [
        (lambda *_: np.full(4, 0.5), {}, "0.5.* is not one that Cell"),
        (lambda *_: np.exp(0.3j * np.ones(4)), {"bits": 2}, "is not one that Cell.4 states"),
        (ones, {"cell": {"loss_db": 1}}, "is not one that"),
        (lambda *_: 1j ** np.arange(4), {"groups": "rows"}, "within a group"),
        (
            lambda _, seen, __: 1j ** np.arange(len(seen))[:, None] * np.ones(4),
            {"shared": True},
            "between samples",
        ),
        (lambda *_: (np.ones(4), 3 * np.eye(2)), {}, "precoder sends 12.55 dBm"),
        (lambda *_: (np.ones(4), np.eye(3)), {}, "precoder has shape"),
        (lambda *_: np.ones((4, 5)), {}, r"the shape \(4, 5\)"),
        (lambda *_: np.full(4, np.nan), {}, "NaN"),
        (lambda *_: None, {}, "returned None"),
        (lambda *_: ([[1], [1, 1]], None), {}, "not a regular array"),
        (max, {}, "max failed: it raised TypeError"),  # It has no signature.
        (lambda *_: "done", {}, "expected an array of numbers"),
        (
            functools.partial(stumble),
            {},
            r"stumble failed: it raised ZeroDivisionError in line \d+",
        ),
    ],
)
def test_a_bad_answer_fails_that_scheme_alone(tmp_path, solver, own, words):
    with pytest.raises(rx.SweepError, match=f"mine at .*The solver .*{words}") as failure:
        run(tmp_path, solver, own)
    assert failure.value.table["scheme"].tolist() == ["conventional"] * 5


def test_it_cannot_alter_what_others_see(tmp_path):
    def vandal(surface, channels, link, **settings):
        channels.ris_user[:] = 0
        settings["cell"].amplitude, surface.elements = 0.1, 3
        return np.ones(4)

    before = TEST.ris_user.copy()
    assert run(tmp_path / "a", vandal).equals(run(tmp_path / "b", ones))
    assert np.array_equal(TEST.ris_user, before)


def test_its_results_are_never_reused_and_only_new_work_is_timed(tmp_path):
    turns = [0.0]

    def changing(surface, channels, link):
        return np.exp(1j * turns[0] * np.arange(4))

    first = run(tmp_path, changing)
    assert (pd.read_csv(tmp_path / "summary.csv")["solve_ms"] > 0).all()
    stored = (tmp_path / "results.csv").read_bytes()
    assert (
        run(tmp_path, changing).equals(first) and (tmp_path / "results.csv").read_bytes() == stored
    )
    assert pd.read_csv(tmp_path / "summary.csv")["solve_ms"].isna().tolist() == [True, False]
    turns[0] = 1.0
    assert not run(tmp_path, changing).loc["mine"].equals(first.loc["mine"])
    turns[0] = None
    with pytest.raises(rx.SweepError) as failure:
        run(tmp_path, changing)
    assert "mine" not in failure.value.table["scheme"].tolist()


@pytest.mark.parametrize("method", ["gradient", "vamp"])
def test_the_papers_solvers_can_be_named(tmp_path, method):
    table = run(tmp_path, method, beamform={"max_iterations": 32})
    options = {"method": method, "max_iterations": 32, "seed": derive(0, "beamform")}
    right = rx.beamform(rx.ConventionalSurface(4), TEST, LINK, **options).sum_rate
    np.testing.assert_allclose(table.loc["mine", "sum_rate"], right)


@pytest.mark.parametrize(
    ("solver", "own", "words"),
    [
        ("os.system", {}, "never runs code"),
        ("vamp", {"scheme": "reflective"}, "mutual coupling"),
        ("gradient", {"bits": 1}, "continuous phases only"),
        ("gradient", {"scheme": "tiles", "ports": 2}, "knows no tiles"),
        (ones, {"scheme": "beyond-diagonal"}, "no use for a solver"),
    ],
)
def test_a_solver_that_cannot_work_is_refused_before_any_work(tmp_path, solver, own, words):
    with pytest.raises(rx.InputError, match=words):
        run(tmp_path / "out", solver, own)
    assert not (tmp_path / "out").exists()
