import copy
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.arrays.place import Place
from ris_xp.channels.reduced import reduce
from ris_xp.channels.samples import each_tone
from ris_xp.online.controls import Controls
from ris_xp.online.groups import corner, groups_for, tilings
from ris_xp.online.objectives.mse import MeanSquaredError
from ris_xp.online.search.phases import Joint, Phases
from ris_xp.surfaces.base import network_of
from ris_xp.surfaces.cascade import Cascade
from tests.truth import (
    CELL,
    EVERY_KIND,
    LINK,
    assert_true_to_loads,
    dense_channel,
    dense_phi,
    host,
    lossy_surface,
    random_band,
    random_channels,
    random_surface,
    slope_along,
    total_mse,
)

CHANNELS = random_channels(direct=0.3)
VARYING = rx.Cell(CELL.states * np.exp([[-0.1 + 0.4j], [-0.4j]]), [3.3e9, 3.7e9])
PLAIN = rx.ConventionalSurface(12)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_rates_with_a_real_cell_are_the_dense_formulas(xp, kind):
    surface = lossy_surface(kind)
    objective = "sum-rate" if kind in ("reflective", "narrow") else "mse"
    solution = rx.beamform(xp(surface), xp(CHANNELS), LINK, objective, cell=CELL, max_iterations=8)
    assert xp.place.holds(solution.loads) and xp.place.holds(solution.states)
    np.testing.assert_allclose(host(solution.loads), CELL.states[host(solution.states)])
    assert_true_to_loads(solution, surface, CHANNELS)
    peaks = [np.linalg.norm(dense_phi(surface)(x), 2) for x in host(solution.loads)]
    if surface.ports == 12:
        np.testing.assert_allclose(host(solution.peak_gain), peaks)
    assert np.all(host(solution.peak_gain) >= np.array(peaks) - 1e-9)


@pytest.mark.parametrize(
    "cell", [rx.Cell([0, 1j, -0.8]), rx.Cell.uniform(2.0), rx.Cell.amplitude_phase()], ids=repr
)
@pytest.mark.parametrize("kind", ["conventional", "coupled"])
def test_other_cells(cell, kind):
    surface = lossy_surface(kind)
    solution = rx.beamform(surface, CHANNELS, LINK, "sum-rate", cell=cell)
    assert_true_to_loads(solution, surface, CHANNELS)
    assert (solution.states is None) == (cell.states is None)
    assert abs(solution.loads).max() <= cell.amplitude + 1e-12


def test_bits_are_the_ideal_table_and_a_uniform_loss_costs_its_power():
    table = rx.beamform(PLAIN, CHANNELS, LINK, cell=rx.Cell(np.exp(0.5j * np.pi * np.arange(4))))
    assert np.array_equal(table.states, rx.beamform(PLAIN, CHANNELS, LINK, bits=2).states)
    lossy = rx.beamform(PLAIN, random_channels(), LINK, cell=rx.Cell.uniform(3))
    np.testing.assert_allclose(
        lossy.mse, rx.beamform(PLAIN, random_channels(), rx.Link(7, 0)).mse, rtol=1e-3
    )


@pytest.mark.parametrize("kind", ["conventional", "reflective", "gathering"])
@pytest.mark.parametrize("grouped", [False, True])
def test_the_gradient_with_lossy_loads_over_a_band_matches_finite_differences(kind, grouped):
    surface, band, place = lossy_surface(kind), random_band(), Place.host()
    groups = np.arange(surface.ports) // 2 if grouped else None
    controls = Controls(VARYING, groups, surface.ports, band.frequencies_hz, 3, place)
    centre, radius = controls.circle(complex)
    point, direction = np.random.default_rng(0).normal(size=(2, 3, controls.size))

    def truth(point):
        loads = (centre + radius * np.exp(1j * point[:, None]))[
            ..., groups if grouped else slice(None)
        ]
        return np.log(total_mse(dense_channel(surface, band, loads))).mean(1)

    cascade = Cascade.fold(
        network_of(surface, place, complex), reduce(each_tone(band), LINK, complex)
    )
    problem = Joint(Phases(cascade, controls), MeanSquaredError(None, 1, controls.place))
    for _ in range(12):
        found = problem(point)
    np.testing.assert_allclose(found.value, truth(point), atol=1e-9)
    np.testing.assert_allclose(
        np.sum(found.gradient * direction, 1), slope_along(truth, point, direction), rtol=1e-5
    )


@pytest.mark.parametrize("kind", ["conventional", "reflective", "coupled"])
@pytest.mark.parametrize(
    "cell", [rx.Cell.uniform(bits=1), rx.Cell([0.95, 0.7j, -0.6 - 0.5j])], ids=repr
)
def test_the_default_ends_within_a_percent_of_exhaustive_search(kind, cell):
    surface, channels = random_surface(kind, (3, 3))[0], random_channels(12, 9, antennas=3, users=2)
    phis = np.array(
        [dense_phi(surface)(np.array(x)) for x in itertools.product(cell.states, repeat=9)]
    )
    best = [
        total_mse(h.conj().T @ phis @ g).min()
        for g, h in zip(channels.bs_ris, channels.ris_user, strict=True)
    ]
    excess = rx.beamform(surface, channels, LINK, cell=cell).mse / best - 1
    assert excess.min() > -1e-9 and excess.mean() < 0.01


@pytest.mark.parametrize("cell", [None, CELL], ids=repr)
def test_groups_share_a_setting(xp, cell):
    groups, surface = np.array([7, 7, 7, 2, 2, 9, 9, 9, 9, 2, -1, 7]), lossy_surface("coupled")
    solution = rx.beamform(xp(surface), xp(CHANNELS), LINK, cell=cell, groups=groups)
    assert all(len({*row[groups == g]}) == 1 for row in host(solution.loads) for g in groups)
    assert_true_to_loads(solution, surface, CHANNELS)
    if cell is not None:
        owners = np.unique(groups, return_inverse=True)[1]
        every = [
            np.tile(np.array(x)[owners], (3, 1)) for x in itertools.product(cell.states, repeat=4)
        ]
        best = np.min([total_mse(dense_channel(surface, CHANNELS, x)) for x in every], axis=0)
        np.testing.assert_allclose(host(solution.mse), best, rtol=0.02)


@given(st.integers(1, 6), st.integers(1, 6), st.data())
def test_tiles_and_corners_have_as_many_cells_as_asked(rows, cols, data):
    count = data.draw(st.integers(1, rows * cols))
    assert all(set(tiles) == set(range(count)) for tiles in tilings((rows, cols), count))
    assert len(set(corner((rows, cols), count))) == count
    assert groups_for("columns", lambda: (rows, cols)).tolist() == [*range(cols)] * rows


@pytest.mark.parametrize("cell", [None, CELL], ids=repr)
def test_a_start_is_never_left_for_a_worse_setting(xp, cell):
    best = rx.beamform(PLAIN, CHANNELS, LINK, cell=cell, starts=6)
    again = rx.beamform(
        PLAIN, xp(CHANNELS), LINK, cell=cell, start=xp(best.loads), max_iterations=2
    )
    assert np.all(host(again.mse) <= best.mse * 1.001)


@pytest.mark.parametrize("kind", ["conventional", "reflective", "narrow"])
@pytest.mark.parametrize("cell", [None, VARYING], ids=repr)
def test_a_band_shares_its_states_and_has_a_precoder_for_each_tone(xp, kind, cell):
    surface, band = lossy_surface(kind), random_band()
    objective = "sum-rate" if kind == "conventional" else "mse"
    solution = rx.beamform(xp(surface), xp(band), LINK, objective, cell=cell, max_iterations=6)
    assert tuple(solution.precoder.shape) == (3, 3, 4, 3)
    assert tuple(solution.loads.shape) == (
        (3, surface.ports) if cell is None else (3, 3, surface.ports)
    )
    if cell is not None:
        table = cell.at(band.frequencies_hz).states
        np.testing.assert_allclose(
            host(solution.loads), table[:, host(solution.states)].swapaxes(0, 1)
        )
    assert_true_to_loads(solution, surface, band)


@pytest.mark.parametrize("objective", ["mse", "sum-rate"])
def test_one_tone_is_the_narrowband_problem_and_a_band_beats_its_centre(objective):
    band = random_band(6)
    centre = rx.Channels(band.bs_ris[:, 1], band.ris_user[:, 1], band.direct[:, 1])
    single = rx.Channels(band.bs_ris[:, 1:2], band.ris_user[:, 1:2], band.direct[:, 1:2], [3.5e9])
    narrow, one, wide = (rx.beamform(PLAIN, x, LINK, objective) for x in (centre, single, band))
    np.testing.assert_allclose(one.sum_rate, narrow.sum_rate, rtol=1e-9)
    reused = rx.evaluate(PLAIN, band, LINK, narrow.loads, objective=objective)
    assert wide.sum_rate.mean() > 1.02 * reused.sum_rate.mean()


@pytest.mark.parametrize("cell", [None, CELL], ids=repr)
def test_a_shared_setting_is_one_for_all_samples(xp, cell):
    surface = lossy_surface("reflective")
    solution = rx.beamform(
        xp(surface), xp(CHANNELS), LINK, "sum-rate", cell=cell, shared=True, max_iterations=8
    )
    assert (host(solution.loads) == host(solution.loads)[0]).all()
    assert_true_to_loads(solution, surface, CHANNELS)


def test_one_setting_for_the_site_serves_unseen_channels():
    model, link, surface = rx.SiteModel(), rx.Link(), rx.ConventionalSurface(64)
    fitted = rx.beamform(surface, model.sample(200), link, "sum-rate", shared=True)
    scored = rx.evaluate(
        surface, model.sample(200, seed=1), link, fitted.loads[0], objective="sum-rate"
    )
    assert scored.sum_rate.mean() > 29


@pytest.mark.parametrize("kind", ["coupled-bare", "gathering"])
def test_evaluate_and_the_effective_channel(xp, kind):
    surface = lossy_surface(kind)
    loads = np.array([0, *CELL.states])[
        np.random.default_rng(0).integers(5, size=(3, surface.ports))
    ]
    truth, given = dense_channel(surface, CHANNELS, loads), (xp(surface), xp(CHANNELS))
    np.testing.assert_allclose(host(rx.effective_channel(*given, xp(loads))), truth, atol=1e-9)
    fitted, best = (rx.evaluate(*given, LINK, xp(loads), objective=x) for x in ("mse", "sum-rate"))
    np.testing.assert_allclose(host(fitted.mse), total_mse(truth))
    assert np.all(host(best.sum_rate) >= host(fitted.sum_rate))
    matched = truth.conj().mT * np.sqrt(10) / np.linalg.norm(truth, axis=(1, 2), keepdims=True)
    kept = rx.evaluate(*given, LINK, loads, matched)
    np.testing.assert_allclose(host(kept.precoder), matched)
    for solution in (best, kept):
        assert_true_to_loads(solution, surface, CHANNELS)


def test_results_can_be_pickled_copied_and_indexed():
    result = rx.design(CHANNELS, LINK, steps=1, grid=(3, 4), method="published")
    surface = lossy_surface("coupled")
    solution = rx.beamform(surface, CHANNELS, LINK, cell=CELL)
    for clone in (copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))):
        assert np.array_equal(clone(solution).peak_gain, solution.peak_gain)
        assert_true_to_loads(clone(result).solution, clone(result).surface, clone(CHANNELS))
        assert all(
            repr(clone(lossy_surface(kind))) == repr(lossy_surface(kind)) for kind in EVERY_KIND
        )
    for index in (1, -1, slice(1, 3), [2, 0], np.array([True, False, True])):
        assert_true_to_loads(solution[index], surface, CHANNELS[index])
        np.testing.assert_allclose(
            solution[index].peak_gain, np.atleast_1d(solution.peak_gain[index])
        )


def test_progress_is_reported_up_to_the_last_sample():
    calls = []
    rx.beamform(
        PLAIN,
        CHANNELS,
        LINK,
        compute=rx.Compute(memory_mib=1e-3),
        progress=lambda *x: calls.append(x),
    )
    assert calls == [(1, 3), (2, 3), (3, 3)]


def test_the_cells_constructors():
    omega, farads = 2 * np.pi * 2.4e9, np.array([0.5e-12, 1.5e-12])
    z = 1 / (1 / (2.5e-9j * omega) + 1 / (2.5 + 0.7e-9j * omega + 1 / (1j * omega * farads)))
    np.testing.assert_allclose(rx.Cell.varactor(farads, 2.4e9).states, (z - 377) / (z + 377))
    np.testing.assert_allclose(
        abs(rx.Cell.varactor(farads, [2e9, 3e9], resistance_ohm=0).states), 1
    )
    law = abs(rx.Cell.amplitude_phase(0.2, offset_rad=np.pi / 2, steepness=2, bits=2).states)
    np.testing.assert_allclose(law, [0.2, 0.4, 1, 0.4])
    turning = rx.Cell([[1j, 1], [-0.5j * np.exp(-0.2j), 1]], [1e9, 2e9])
    np.testing.assert_allclose(turning.at(1.5e9).states, [-0.75 * np.exp(-0.1j), 1])
    assert repr(rx.Cell.uniform(1.5, 2)) == "Cell(4 states, phase span 270°, loss 1.5 to 1.5 dB)"
    with pytest.warns(rx.InputWarning, match="0.8% above passive"):
        assert rx.Cell([1.008, -1]).states[0] == 1


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (lambda: rx.Cell([1.02, -1]), "active.*1.02"),
        (lambda: rx.Cell([0.5, 0.5]), "two distinct"),
        (lambda: rx.Cell([[1, -1]] * 2), "with frequencies_hz"),
        (lambda: VARYING.at(4e9), "4 GHz is outside.*3.3 GHz to 3.7 GHz"),
        (lambda: rx.beamform(PLAIN, CHANNELS, LINK, cell=VARYING), "name no frequency"),
        (
            lambda: rx.beamform(PLAIN, random_band(tones=(3e9, 3.5e9)), LINK, cell=VARYING),
            "outside",
        ),
        (lambda: rx.beamform(PLAIN, CHANNELS, LINK, bits=2, cell=CELL), "Both bits and a cell"),
        (lambda: rx.beamform(PLAIN, CHANNELS, LINK, groups=[0, 1]), "expected 12"),
        (
            lambda: rx.beamform(PLAIN, CHANNELS, LINK, start=np.ones((2, 12))),
            r"start has shape \(2, 12\)",
        ),
        (
            lambda: rx.evaluate(PLAIN, CHANNELS, LINK, np.ones((12, 3))),
            r"loads has shape \(12, 3\)",
        ),
        (lambda: rx.evaluate(PLAIN, CHANNELS, LINK, np.arange(12)), "active.*exp"),
        (
            lambda: rx.evaluate(PLAIN, CHANNELS, LINK, np.ones(12), np.ones((4, 3))),
            "precoder sends",
        ),
        (
            lambda: rx.Channels(
                random_band().bs_ris, random_band().ris_user[:, :2], None, [1e9, 2e9, 3e9]
            ),
            "F = 3 tones",
        ),
    ],
)
def test_bad_input_is_refused(job, words):
    with pytest.raises(rx.InputError, match=words):
        job()
