"""Pilots work together with each older feature, and with each two of them.

A case goes the whole way: a codebook, its pilots, an estimate, and loads from that estimate. The
pilots are many and strong, so the truth must bear out whatever the estimate promises.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx

GRID = (2, 4)
ELEMENTS = 8
SETTINGS = 24
TONES = np.array([2.35e9, 2.45e9])
DOWNLINK = rx.Link(40, -100)
UPLINK = rx.Link(100, -100)
VARACTOR = rx.Cell.varactor(np.linspace(0.47e-12, 2.35e-12, 6), TONES)
CELLS = [rx.Cell.uniform(loss_db=1), rx.Cell.uniform(bits=1), rx.Cell([0, 1]), VARACTOR.at(2.4e9)]
FEATURES = ["cell", "groups", "band", "antennas", "fair", "pool", "shared", "coupling", "direct"]
PAIRS = list(itertools.combinations(FEATURES, 2))


@dataclass
class Case:
    surface: rx.Surface
    site: object
    truth: rx.Channels
    hardware: dict = field(default_factory=dict)
    objective: str = "mse"
    shared: bool = False


def drawn(model, count, seed, over_band):
    if not over_band:
        return model.sample(count, seed)
    tones = [model.sample(count, seed + 1000 * tone) for tone in range(len(TONES))]
    bs_ris = np.stack([tone.bs_ris for tone in tones], axis=1)
    ris_user = np.stack([tone.ris_user for tone in tones], axis=1)
    direct = np.stack([tone.direct for tone in tones], axis=1) if model.direct else None
    return rx.Channels(bs_ris, ris_user, direct, TONES, model.user_antennas)


def site_and_truth(features, seed):
    is_pool = "pool" in features
    model = rx.SiteModel(
        grid=GRID,
        antennas=4,
        users=60 if is_pool else 2,
        user_antennas=2 if "antennas" in features else 1,
        direct="direct" in features,
        bs_distance_m=100,
        direct_path_loss_exponent=5 if "direct" in features else 3.7,
    )
    over_band = "band" in features
    if not is_pool:
        return drawn(model, 60, seed, over_band), drawn(model, 3, seed + 1, over_band)
    everyone = drawn(model, 1, seed, over_band)
    pool = rx.UserPool(
        everyone.bs_ris[0],
        everyone.ris_user[0],
        None if everyone.direct is None else everyone.direct[0],
        users=2,
        frequencies_hz=everyone.frequencies_hz,
        user_antennas=model.user_antennas,
    )
    return pool, pool.sample(3, seed + 1)


def case_with(features, seed):
    rng = np.random.default_rng(seed)
    case = Case(rx.ConventionalSurface(ELEMENTS), *site_and_truth(features, seed))
    if "coupling" in features:
        case.surface = rx.CoupledSurface(rx.isotropic_coupling(GRID, 0.4))
    if "cell" in features:
        case.hardware["cell"] = VARACTOR if "band" in features else CELLS[rng.integers(len(CELLS))]
    if "groups" in features:
        case.hardware["groups"] = rng.permutation(ELEMENTS) % 5
    if "fair" in features:
        case.objective = str(rng.choice(["max-min", "proportional-fair"]))
    case.shared = "shared" in features
    return case


def check_promise(case, belief, seed):
    """Require the loads and the precoder from an estimate to do on the truth what they promise."""
    goal = {"objective": case.objective, "shared": case.shared}
    chosen = rx.beamform(case.surface, belief, DOWNLINK, seed=seed, **goal, **case.hardware)
    predicted = rx.effective_channel(case.surface, belief, chosen.loads)
    true = rx.effective_channel(case.surface, case.truth, chosen.loads)
    assert np.linalg.norm(predicted - true) < 0.05 * np.linalg.norm(true)
    achieved = rx.evaluate(
        case.surface, case.truth, DOWNLINK, chosen.loads, chosen.precoder, **goal
    )
    assert achieved.objective_rate.mean() == pytest.approx(chosen.objective_rate.mean(), rel=0.1)
    if case.shared:
        assert (chosen.loads == chosen.loads[:1]).all()


@pytest.mark.parametrize("features", PAIRS, ids="+".join)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_an_estimate_for_a_site_keeps_its_promise(features, seed):
    case = case_with(features, seed)
    loads = rx.codebook(
        case.surface,
        SETTINGS,
        case.site,
        DOWNLINK,
        objective=case.objective,
        seed=seed,
        **case.hardware,
    )
    pilots = rx.sound(case.surface, case.truth, UPLINK, loads, seed)
    check_promise(case, rx.estimate(case.surface, pilots, case.site), seed)


@given(features=st.sets(st.sampled_from(FEATURES), max_size=3), seed=st.integers(0, 10**6))
def test_least_squares_keeps_its_promise_from_an_orthogonal_codebook(features, seed):
    case = case_with(features, seed)
    loads = rx.codebook(case.surface, SETTINGS, seed=seed, **case.hardware)
    pilots = rx.sound(case.surface, case.truth, UPLINK, loads, seed)
    if "groups" in features:
        with pytest.raises(rx.InputError, match="share a load"):
            rx.estimate(case.surface, pilots, method="least-squares")
    else:
        check_promise(case, rx.estimate(case.surface, pilots, method="least-squares"), seed)
