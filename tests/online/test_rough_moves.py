"""The search for states on large coupled surfaces, against dense formulas and exact moves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.api.checks import checked_problem
from ris_xp.online.objectives import OBJECTIVES
from ris_xp.online.options import Options
from ris_xp.online.problem import needs_rough_moves
from ris_xp.online.search import rough_moves
from ris_xp.online.solve import rate_loads
from ris_xp.surfaces.moves import Moves
from ris_xp.surfaces.operators import Circulant
from ris_xp.surfaces.settled import Settler
from tests.truth import (
    CELL,
    LINK,
    assert_true_to_loads,
    dense_channel,
    host,
    random_band,
    random_channels,
    random_surface,
    total_mse,
)

EXACT = rx.Compute(port_solver="dense")
TONES = (3.4e9, 3.5e9, 3.6e9)


def treat_all_as_large(patch):
    patch.setattr("ris_xp.online.problem._ROUGH_MOVES_FROM", 1)
    patch.setattr("ris_xp.online.problem._DENSE_ROUGH_MOVES_FROM", 1)
    patch.setattr("ris_xp.online.controls._MOST_TRIES", 1)
    patch.setattr("ris_xp.surfaces.ports.products_per_solve", lambda *_: 1000)
    patch.setattr(Moves, "at", None)


def chunk_of(surface, channels, compute=None, **options):
    problem = checked_problem(surface, channels, LINK, Options(cell=CELL, **options), compute)
    return problem.chunk(channels, slice(0, len(channels)))


def random_loads(*shape):
    return np.random.default_rng(1).choice(CELL.states, shape)


@pytest.mark.parametrize("kind", ["reflective", "coupled"])
def test_the_series_reaches_the_dense_channel_from_the_waves_of_other_loads(kind, monkeypatch):
    treat_all_as_large(monkeypatch)
    surface = random_surface(kind, (6, 6), largest=0.9)[0]
    channels = random_channels(2, 36, direct=0.3)
    chunk = chunk_of(surface, channels)
    settler = Settler(chunk.exact, chunk.controls.place)
    first, second = random_loads(2, 2, 36)
    settled = settler.at(second, 1e-4, settler.at(first, 1e-2).waves)
    expected = total_mse(dense_channel(surface, channels, second))
    gains = np.linalg.svd(settled.channel, compute_uv=False) ** 2
    np.testing.assert_allclose(np.sum(1 / (1 + gains), axis=1), expected, rtol=1e-7)
    np.testing.assert_allclose(settler.echoes(), np.diag(surface.matrices()["s_aa"]), atol=1e-12)


def test_rough_moves_are_exact_where_a_port_hears_only_its_own_echo():
    echoes = 0.7 * np.exp(1j * np.arange(6))
    surface = rx.CoupledSurface(np.diag(echoes))
    chunk = chunk_of(surface, random_channels(1, 6))
    place = chunk.controls.place
    loads = np.zeros((1, 1, 6), complex)
    moves = Moves.at(chunk.exact, loads)._replace(feedback=None, echoes=echoes)
    changes = random_loads(1, 1, 1, 1, 2)
    tried = moves.tried(place, np.array([[[4, 1]]]), changes)
    loads[0, 0, [4, 1]] = changes.ravel()
    np.testing.assert_allclose(tried[0, 0, 0], chunk.exact.channel(loads[0]), atol=1e-9)


@pytest.mark.parametrize("objective", ["mse", "sum-rate"])
def test_a_large_surface_comes_close_to_the_exact_search_without_its_matrix(objective, monkeypatch):
    surface = random_surface("reflective", (16, 16))[0]
    channels = random_channels(3, 256)
    exact = rx.beamform(surface, channels, LINK, objective, bits=1, compute=EXACT, tolerance=1e-3)
    with monkeypatch.context() as patch:
        patch.setattr(Circulant, "matrix", None)
        patch.setattr("ris_xp.surfaces.ports.products_per_solve", lambda *_: 1000)
        rough = rx.beamform(surface, channels, LINK, objective, bits=1, tolerance=1e-3)
    assert_true_to_loads(rough, surface, channels)
    assert rough.converged.all()
    assert rough.sum_rate.mean() > 0.99 * exact.sum_rate.mean()


def test_random_states_are_improved_almost_as_far_as_by_exact_moves(xp):
    surface = random_surface("reflective", (16, 16), largest=0.5)[0]
    channels = random_channels(2, 256)
    job = {"cell": CELL, "start": random_loads(2, 256)}
    before = total_mse(dense_channel(surface, channels, job["start"]))
    exact = rx.beamform(surface, channels, LINK, compute=EXACT, **job)
    rough = rx.beamform(xp(surface), xp(channels), LINK, cell=CELL, start=xp(job["start"]))
    assert_true_to_loads(rough, surface, channels)
    assert np.all(host(rough.mse) < before / 5)
    assert host(rough.mse).mean() < 1.15 * exact.mse.mean()


def test_states_that_no_move_improves_survive_checks_that_are_wrong(monkeypatch):
    surface = random_surface("reflective", (6, 6), largest=0.95)[0]
    channels = random_channels(8, 36)
    best = rx.beamform(surface, channels, LINK, cell=CELL)
    treat_all_as_large(monkeypatch)
    monkeypatch.setattr(rough_moves, "_ROUND_RESIDUAL", 10.0)
    again = rx.beamform(surface, channels, LINK, cell=CELL, start=best.loads)
    assert np.all(again.mse <= best.mse * (1 + 1e-9))


@settings(max_examples=20)
@given(
    kind=st.sampled_from(["reflective", "coupled"]),
    objective=st.sampled_from(sorted(OBJECTIVES)),
    band=st.booleans(),
    grouped=st.booleans(),
    shared=st.booleans(),
    antennas=st.sampled_from([1, 2]),
)
def test_features_in_combination_gain_on_their_start(
    kind, objective, band, grouped, shared, antennas
):
    surface = random_surface(kind, (4, 5))[0]
    sizes = {"count": 2, "elements": 20, "users": 4}
    channels = random_band(tones=TONES, **sizes) if band else random_channels(**sizes)
    channels = rx.Channels(
        channels.bs_ris,
        channels.ris_user,
        channels.direct,
        frequencies_hz=channels.frequencies_hz,
        user_antennas=antennas,
    )
    cell = CELL
    if band:
        cell = rx.Cell(CELL.states * np.exp(0.2j * np.arange(3))[:, None], TONES)
    start = np.broadcast_to(cell.states[..., 1:2], (2, *cell.states.shape[:-1], 20))
    groups = np.arange(20) // 3 if grouped else None
    job = {"cell": cell, "groups": groups, "shared": shared, "max_iterations": 20}
    with pytest.MonkeyPatch.context() as patch:
        treat_all_as_large(patch)
        found = rx.beamform(surface, channels, LINK, objective, start=start, **job)
    problem = checked_problem(surface, channels, LINK, Options(objective=objective), None)
    before = rate_loads(problem, np.reshape(start, (2, -1, 20)), shared=shared)
    if objective == "mse":
        assert found.mse.mean() < before.mse.mean()
    else:
        assert found.objective_rate.mean() > before.objective_rate.mean()
    if antennas == 1:
        assert_true_to_loads(found, surface, channels)
    if grouped:
        np.testing.assert_array_equal(found.states[:, 0], found.states[:, 2])


@pytest.mark.parametrize(
    ("kind", "grid", "groups", "compute", "expected"),
    [
        ("reflective", (16, 16), None, None, True),
        ("reflective", (15, 15), None, None, False),
        ("reflective", (16, 16), np.arange(256) % 16, None, False),
        ("reflective", (16, 16), None, EXACT, False),
        ("coupled", (16, 16), None, None, False),
        ("conventional", (16, 16), None, None, False),
    ],
)
def test_moves_stay_exact_where_rough_ones_do_not_pay(kind, grid, groups, compute, expected):
    surface = random_surface(kind, grid)[0]
    channels = random_channels(1, surface.elements)
    chunk = chunk_of(surface, channels, compute, groups=groups)
    assert needs_rough_moves(chunk.cascade.network, chunk.controls) is expected


def test_the_memory_that_a_sample_is_given_grows_only_with_the_ports():
    def needed(side):
        sigma = np.full(side**2, 0.5)
        surface = rx.ReflectiveSurface(sigma, np.sqrt(1 - sigma**2), (side, side))
        problem = checked_problem(
            surface, random_channels(1, side**2), LINK, Options(cell=CELL), None
        )
        return problem.sample_bytes(searching=True)

    assert needed(64) < 4.1 * needed(32)
