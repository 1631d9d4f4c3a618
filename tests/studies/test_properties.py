"""Whole studies, drawn at random, against dense formulas and against invariants."""

import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.channels.samples import transform
from ris_xp.studies import outputs
from tests.truth import (
    CELL,
    LINK,
    dense_channel,
    lossy_surface,
    normal,
    random_band,
    random_channels,
    user_rates,
)

SCHEMES = [
    {"scheme": "measured"},
    {"scheme": "measured-ignored"},
    {"scheme": "cell-ignored"},
    {"scheme": "random"},
    {"scheme": "fewer-elements", "ports": 2},
    {"scheme": "tiles", "ports": 2},
    {"scheme": "transmissive", "ports": 3, "steps": 2},
    {"scheme": "reflective", "steps": 2},
]
PARTS = {
    "scheme": st.sampled_from(SCHEMES),
    "kind": st.sampled_from(["reflective", "coupled", "transmissive"]),
    "cell": st.sampled_from([rx.Cell.uniform(), rx.Cell.uniform(1), CELL]),
    "objective": st.sampled_from(["mse", "sum-rate"]),
    "weighted": st.booleans(),
    "shared": st.booleans(),
    "band": st.booleans(),
    "errors": st.sampled_from([{}, {"estimation_db": -15}, {"phase_deg": 10, "precoder": "kept"}]),
    "seed": st.integers(0, 3),
}
DRAWS = st.fixed_dictionaries(PARTS)


def study_of(scheme, kind, cell, objective, weighted, shared, band, errors, seed):
    sizes = {"elements": 4, "antennas": 3, "users": 3}
    every = (
        random_band(10, (1e9, 2e9), **sizes) if band else random_channels(10, direct=0.4, **sizes)
    )
    every.direct[..., seed % 3] = 0  # One user is blocked.
    goal = {"objective": objective, "shared": shared}
    if weighted and objective != "mse":
        goal["weights"] = [3.0, 1.0, 2.0]
    study = {"schemes": [scheme | {"label": "it"}], "train": every[:6], "test": every[6:]}
    if scheme["scheme"].startswith("measured"):
        study["measured"] = lossy_surface(kind, grid=(2, 2))
    return study | {
        "link": vars(LINK),
        "cell": cell,
        "beamform": goal,
        "errors": errors,
        "seed": seed,
    }


def tables(*studies):
    """The results, the users' rates and the summary, after all these studies ran in one folder."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(outputs, "_draw"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rx.InputWarning)
            for study in studies:
                rx.run_study(study, folder, backend="numpy")
        names = "results", "user_rates", "summary"
        return [pd.read_csv(Path(folder, f"{name}.csv")) for name in names]


def fixed_answer(surface, channels, link, cell):
    """Loads, and a precoder that follows the users, with no search to hide a fault behind."""
    turns = np.arange(surface.ports)
    loads = cell.amplitude * 1j**turns if cell.states is None else cell.states[turns % 4]
    beams = dense_channel(surface, channels, np.tile(loads, (len(channels), 1))).conj().mT
    return loads, beams * np.sqrt(link.power_mw) / np.linalg.norm(
        beams, axis=(-2, -1), keepdims=True
    )


@settings(max_examples=12)
@given(DRAWS, st.sampled_from(SCHEMES[:2]))
def test_a_study_scores_by_the_dense_formulas(drawn, scheme):
    drawn |= {
        "scheme": scheme | {"solver": fixed_answer},
        "shared": False,
        "errors": {"precoder": "kept"},
    }
    study = study_of(**drawn)
    results, users, summary = tables(study)
    true, test = study["measured"], study["test"]
    believed = true if scheme["scheme"] == "measured" else rx.ConventionalSurface(4)
    loads, beams = fixed_answer(believed, test, LINK, study["cell"])
    rates = (
        user_rates(dense_channel(true, test, np.tile(loads, (4, 1))), beams)
        .reshape(4, -1, 3)
        .mean(1)
    )
    np.testing.assert_allclose(users["rate"][12:], rates.ravel(), rtol=1e-7)
    weights = study["beamform"].get("weights", np.ones(3))
    baseline, ours = users["rate"].to_numpy().reshape(2, 4, 3).mean(1) @ weights
    np.testing.assert_allclose(summary["gain_percent"][1], 100 * (ours / baseline - 1))
    assert (results["sum_rate"] <= results["passive_limit"]).all()


@pytest.mark.slow
@settings(max_examples=12)
@given(DRAWS)
def test_an_error_of_minus_300_db_changes_nothing(drawn):
    study = study_of(**drawn | {"errors": {}})
    faint = {"estimation_db": -300, "fabrication_db": -300, "phase_deg": 1e-13}
    exact, noisy = (tables(x)[1]["rate"] for x in (study, study | {"errors": faint}))
    np.testing.assert_allclose(noisy, exact, atol=1e-4)


@pytest.mark.slow
@settings(max_examples=12)
@given(DRAWS, st.sampled_from(SCHEMES[:5]))
def test_renumbering_the_users_changes_nothing(drawn, scheme):
    study, order = study_of(**drawn | {"scheme": scheme, "errors": {}}), [2, 0, 1]
    study["beamform"] |= {"starts": 2}
    other = study | {"beamform": dict(study["beamform"])}
    if "weights" in other["beamform"]:
        other["beamform"]["weights"] = np.take(other["beamform"]["weights"], order)
    for name in ("train", "test"):
        some = study[name]
        other[name] = rx.Channels(
            some.bs_ris, some.ris_user[..., order], some.direct[..., order], some.frequencies_hz
        )
    first, second = (tables(x)[0]["weighted_rate"] for x in (study, other))
    np.testing.assert_allclose(second, first, rtol=2e-3)


@pytest.mark.slow
@settings(max_examples=12)
@given(DRAWS, DRAWS, st.sampled_from([*PARTS, "train", "test"]))
def test_a_rerun_after_any_change_equals_a_fresh_folder(drawn, other, part):
    before = study_of(**drawn)
    if part in PARTS:
        after = study_of(**drawn | {part: other[part]})
    else:
        rng = np.random.default_rng(0)
        after = before | {part: transform(before[part], lambda x: x + 0.1 * normal(rng, *x.shape))}
    for again, fresh in zip(tables(before, after), tables(after), strict=True):
        pd.testing.assert_frame_equal(
            *(x.drop(columns="solve_ms", errors="ignore") for x in (again, fresh)), check_exact=True
        )
