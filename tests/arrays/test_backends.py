import importlib.util
import logging
import re
from collections import Counter
from pathlib import Path

import array_api_strict
import numpy as np
import pytest

import ris_xp as rx
from ris_xp.arrays.backends import try_backend
from ris_xp.arrays.linalg import invert_positive
from ris_xp.online.search.phases import Joint
from tests.conftest import strict
from tests.truth import (
    KINDS,
    LINK,
    assert_true_to_dense,
    host,
    normal,
    random_channels,
    random_surface,
)

PROBLEM = rx.ConventionalSurface(12), random_channels(), LINK


@pytest.fixture
def no_gpu():
    if try_backend("cupy")[0] is not None:
        pytest.skip("there is a working GPU")


@pytest.fixture
def counts(monkeypatch):
    """Counts evaluations, and the reads of array-api-strict's values that make a GPU wait."""
    counts = Counter()

    def count(owner, method, name):
        original = getattr(owner, method)

        def counted(*arguments, **options):
            counts[name] += 1
            return original(*arguments, **options)

        monkeypatch.setattr(owner, method, counted)

    for method in ("bool", "float", "int", "index", "complex", "dlpack"):
        count(type(array_api_strict.asarray(0)), f"__{method}__", "waits")
    count(type(array_api_strict.asarray(0)), "to_device", "copies")
    count(Joint, "__call__", "evaluations")
    return counts


@pytest.mark.parametrize("kind", ["conventional", "transmissive", "reflective", "coupled"])
def test_host_waits_are_few_and_grow_with_neither_q_nor_m(counts, kind):
    waits = []
    for count, grid in ((2, (15, 15)), (8, (15, 15)), (2, (20, 20))):
        surface = strict()(random_surface(kind, grid, largest=0.5)[0])
        channels = strict()(random_channels(count, surface.elements, antennas=8, rank=4))
        counts.clear()
        rx.beamform(surface, channels, LINK, max_iterations=32, tolerance=1e-12)
        assert counts["evaluations"] == 33  # No case has stopped early, so the waits compare.
        assert counts["waits"] <= counts["evaluations"] and counts["copies"] == 0
        waits.append(counts["waits"])
    assert max(waits) <= waits[0] + 2  # The last solve may need one more look at its residual.


@pytest.mark.parametrize("kind", ["reflective", "transmissive"])
def test_design_stays_on_the_device_and_seldom_waits(counts, kind):
    channels = strict()(rx.SiteModel(grid=(15, 15), antennas=8, users=2).sample(8))
    counts.clear()
    rx.design(channels, rx.Link(), kind, steps=2)
    assert counts["waits"] <= counts["evaluations"]
    assert counts["copies"] <= 6  # Only the guard's: the held-out users once, and their rates.


@pytest.mark.parametrize("kind", KINDS)
def test_single_precision_keeps_the_rate(xp, kind):
    (surface, phi), channels = random_surface(kind), random_channels()
    single, double = (
        rx.beamform(
            surface,
            xp(channels),
            LINK,
            max_iterations=12,
            compute=rx.Compute(precision=p, port_solver="dense"),
        )
        for p in ("single", "double")
    )
    assert_true_to_dense(single, phi, channels)
    np.testing.assert_allclose(host(single.sum_rate), host(double.sum_rate), rtol=2e-3)


def test_a_device_without_double_precision_works():
    (surface, _), channels = random_surface("reflective"), random_channels()
    narrow = strict("no_float64")
    moved = rx.Channels(
        *(narrow(x.astype("complex64")) for x in (channels.bs_ris, channels.ris_user))
    )
    found, truth = (rx.beamform(surface, c, LINK, max_iterations=8) for c in (moved, channels))
    np.testing.assert_allclose(host(found.sum_rate), truth.sum_rate, rtol=1e-2)


def test_auto_falls_back_to_numpy_and_says_why(no_gpu, caplog):
    with caplog.at_level(logging.INFO, "ris_xp"):
        solution = rx.beamform(*PROBLEM, compute=rx.Compute(backend="auto"))
    assert isinstance(solution.phases, np.ndarray)
    why = "found no working GPU" if importlib.util.find_spec("cupy") else "is not installed"
    (line,) = caplog.messages
    assert line.startswith(f"Backend: numpy, because CuPy {why}") and "\n" not in line


def test_asking_for_cupy_without_a_gpu_is_an_error(no_gpu):
    with pytest.raises(rx.InputError, match=r"backend cupy .*cuda12 or cuda13"):
        rx.beamform(*PROBLEM, compute=rx.Compute(backend="cupy"))


def test_every_name_that_the_code_calls_exists_in_cupy():
    pytest.importorskip("cupy", reason="CuPy is not installed")
    cupy = importlib.import_module("array_api_compat.cupy")
    source = "".join(path.read_text("utf-8") for path in Path(rx.__file__).parent.rglob("*.py"))
    names = re.findall(
        r"(?:\bxp|namespace\(\w+(?:\.\w+)?\))\.((?:linalg\.|fft\.)?[a-z]\w*)", source
    )
    assert len(set(names)) > 40
    for name in {*names, "fft.fftn", "fft.ifftn"}:
        module, _, function = name.rpartition(".")
        assert hasattr(getattr(cupy, module) if module else cupy, function), name


def test_channels_and_jobs_move_to_pytorch():
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    assert isinstance(PROBLEM[1].to("torch").bs_ris, torch.Tensor)
    assert isinstance(
        rx.beamform(*PROBLEM, compute=rx.Compute(backend="torch")).phases, torch.Tensor
    )


@pytest.mark.parametrize(("count", "size"), [(2, 3), (40, 1), (40, 6)])
def test_positive_matrices_are_inverted(xp, count, size):
    factor = 100 * normal(np.random.default_rng(0), count, size, size)
    matrix = np.eye(size) + factor @ factor.conj().mT
    np.testing.assert_allclose(host(invert_positive(xp(matrix))), np.linalg.inv(matrix), atol=1e-12)
