"""What the host asks of a GPU, counted on the stand-in."""

import pickle

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.api.checks import checked_problem
from ris_xp.arrays import backends, fused, gram
from ris_xp.arrays.place import Place
from ris_xp.online.options import Options
from ris_xp.online.search import phases
from ris_xp.surfaces.base import network_of
from tests import cupy_stand_in
from tests.truth import (
    CELL,
    LINK,
    assert_true_to_loads,
    host,
    lossy_surface,
    normal,
    random_channels,
    random_surface,
)

pytestmark = pytest.mark.skipif(
    not cupy_stand_in.installed(), reason="RIS_XP_CUPY_STAND_IN is not set"
)
cupy = pytest.importorskip("cupy") if cupy_stand_in.installed() else None


def asked(work):
    before = cupy_stand_in.counts()
    work()
    return cupy_stand_in.counts() - before


@pytest.mark.parametrize(("objective", "most"), [("mse", 44), ("sum-rate", 57)])
def test_an_iteration_makes_few_calls(objective, most, monkeypatch):
    channels, totals = rx.SiteModel(grid=(32, 32), users=6).sample(2).to("cupy"), []
    evaluate = phases.Joint.__call__

    def counting(self, point):
        if (point.shape[1] > 1024) == (objective == "sum-rate"):
            totals.append(cupy_stand_in.counts().total())
        return evaluate(self, point)

    monkeypatch.setattr(phases.Joint, "__call__", counting)
    rx.beamform(rx.ConventionalSurface(1024), channels, rx.Link(), objective, max_iterations=17)
    each = np.diff(totals[:18])[1:].mean()  # With the checks of every fourth.
    assert each <= most


@pytest.mark.parametrize(("kind", "most"), [("reflective", 4), ("coupled", 2)])
def test_a_bounce_makes_few_calls(kind, most):
    rows = cupy.asarray(normal(np.random.default_rng(0), 2, 3, 256))
    coupling = network_of(random_surface(kind, (16, 16))[0], Place.of(rows), rows.dtype).coupling
    _, few, many = (
        asked(lambda n=n: coupling.bounce(rows[:, 0], rows, rows, n)).total() for n in (2, 2, 12)
    )
    assert (many - few) / 10 <= most


def test_strong_coupling_is_not_factorised_sample_by_sample():
    surface = random_surface("reflective", (18, 18), largest=0.99)[0]
    channels = rx.SiteModel(grid=(18, 18), antennas=4, users=2).sample(12).to("cupy")
    made = asked(lambda: rx.beamform(surface, channels, rx.Link(), max_iterations=24))
    assert made["single LUs"] == 0 and made["FFT plans"] <= 8


def test_arrays_on_another_gpu_work_and_stay_there(tmp_path):
    original, plain = random_channels(), lossy_surface("reflective")
    with cupy.cuda.Device(1):
        channels = original.to("cupy")
        surface = rx.ReflectiveSurface(
            *map(cupy.asarray, (plain.sigma_aa, plain.sigma_ab)), (3, 4), True, 0.5
        )
    solution = rx.beamform(surface, channels, LINK, cell=CELL, max_iterations=4)
    with pytest.warns(rx.InputWarning, match="ports"):  # These few samples serve no design.
        designed = rx.design(channels, LINK, steps=1, ports=4).surface
    arrays = [solution.sum_rate, solution[1].loads, solution.peak_gain, designed.matrices()["s_ab"]]
    arrays += [
        rx.passive_limit(channels[[2, 0]], LINK),
        rx.evaluate(surface, channels, LINK, solution.loads).mse,
    ]
    arrays += [rx.beyond_diagonal(channels, LINK, 2).scattering()]
    assert {x.device.id for x in arrays} == {1} and cupy.cuda.Device().id == 0
    assert "Device 1" in repr(channels) + repr(surface) and "3 samples" in repr(solution)
    assert rx.audit(surface).passive and len(pickle.loads(pickle.dumps(solution))) == 3
    rx.save_surface(surface, tmp_path / "a.s24p")
    rx.save_solution(solution, tmp_path / "a.npz")
    assert_true_to_loads(rx.load_solution(tmp_path / "a.npz"), plain, original)


@pytest.fixture
def pool():
    cupy.get_default_memory_pool().free_all_blocks()
    yield cupy.get_default_memory_pool()
    cupy.get_default_memory_pool().set_limit(0)


def test_the_pools_limit_is_respected_and_the_estimate_is_close(pool):
    surface = random_surface("reflective", (16, 16), largest=0.5)[0]
    channels = rx.SiteModel(grid=(16, 16)).sample(16)
    problem = checked_problem(surface, channels, rx.Link(), Options(), None)
    there, estimate = channels.to("cupy"), 16 * problem.sample_bytes()
    before = pool.total_bytes()
    whole = rx.beamform(surface, there, rx.Link(), max_iterations=4)
    assert 0.33 < estimate / (pool.total_bytes() - before) < 3
    pool.free_all_blocks()
    pool.set_limit(pool.total_bytes() + estimate // 2)
    assert backends.free_bytes(Place.of(there.bs_ris)) <= pool.get_limit()
    parts = rx.beamform(surface, there, rx.Link(), max_iterations=4)
    np.testing.assert_allclose(host(parts.sum_rate), host(whole.sum_rate), rtol=1e-3)


def test_failed_allocations_of_the_libraries_are_out_of_memory():
    from cupy_backends.cuda.libs import cublas, cusolver

    assert all(map(backends.is_out_of_memory, (cublas.CUBLASError(3), cusolver.CUSOLVERError(2))))
    assert not backends.is_out_of_memory(cublas.CUBLASError(7))


def test_large_matrices_avoid_the_batched_jacobi_solver():
    surface = random_surface("coupled-bare", (7, 7))[0]
    solution = rx.beamform(surface, random_channels(elements=49).to("cupy"), LINK, max_iterations=4)
    made = asked(lambda: solution.peak_gain)
    assert made["eigenproblems"] == 3 and not any("Jacobi" in name for name in made)


@pytest.mark.parametrize(
    ("worker", "workers", "device", "gib"), [(1, 2, 1, 0), (2, 3, 0, 2), (1, 3, 1, 0)]
)
def test_each_worker_gets_a_gpu_or_its_share(pool, worker, workers, device, gib):
    with cupy.cuda.Device(0):
        backends.claim_gpu("auto", worker, workers)
        assert (cupy.cuda.Device().id, pool.get_limit()) == (device, gib * 2**30)
    cupy.cuda.Device(0).use()


@pytest.mark.parametrize("dtype", ["F", "D"])
def test_the_fused_primitives_equal_their_definitions(dtype):
    left, right = normal(np.random.default_rng(0), 2, 3, 5, 7).astype(dtype)
    cases = [
        (fused.energy, left),
        (fused.largest_entry, left),
        (fused.sum_of_reals, left),
        (gram.inverse_gram, left),
        (fused.inner, left, right),
        (fused.dot, left.real, right.real),
    ]
    for function, *arrays in cases:
        found, expected = host(function(*map(cupy.asarray, arrays))), function(*arrays)
        assert found.dtype == expected.dtype
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_study_gives_numpys_rates(tmp_path, monkeypatch):
    monkeypatch.setattr("ris_xp.studies.outputs._draw", lambda *_: [])
    study = {
        "schemes": [
            "transmissive",
            "tiles",
            "fewer-elements",
            "random",
            "beyond-diagonal",
            "cell-ignored",
        ],
        "channels": {
            "model": "site",
            "grid": [2, 4],
            "antennas": 4,
            "users": 2,
            "test_samples": 4,
            "train_samples": 8,
        },
        "design": {"ports": 4, "steps": 2},
        "cell": CELL,
        "errors": {"estimation_db": -30, "precoder": "kept"},
    }
    there, here = (
        rx.run_study(study, tmp_path / x, backend=x)["sum_rate"] for x in ("auto", "numpy")
    )
    assert '"backend": "cupy"' in (tmp_path / "auto" / "run.json").read_text()
    assert there.mean() == pytest.approx(here.mean(), rel=0.02)
