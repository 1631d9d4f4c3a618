"""Each kernel against its array API definition."""

import copy
import importlib
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.arrays.place import Place
from ris_xp.arrays.primitive import Primitive
from ris_xp.channels import reduced
from ris_xp.compiled import loader
from ris_xp.online import controls
from ris_xp.online.objectives import mse, uplink
from ris_xp.online.search import lbfgs, phases, states
from ris_xp.surfaces import cascade, moves, ports
from ris_xp.surfaces.operators import Circulant
from tests.truth import (
    CELL,
    EVERY_KIND,
    LINK,
    assert_true_to_loads,
    lossy_surface,
    normal,
    random_band,
    random_channels,
)

pytest.importorskip("numba")
COMPILED = Place(Place.host().xp, "cpu", compiled=True)


class Case:
    """Sizes on both sides of every register's width, and arrays of them."""

    def __init__(self, seed, count, users, rank, size, single, blank):
        self.rng, self.blank = np.random.default_rng(seed), blank
        self.count, self.users, self.rank, self.size = count, users, rank, size
        self.real, self.complex = ("f", "F") if single else ("d", "D")
        self.tolerance = 2e-4 if single else 1e-10

    def array(self, dtype, *shape):
        values = normal(self.rng, *shape)
        values = (values if dtype in "FD" else values.real).astype(dtype)
        values[:1] *= not self.blank  # A sample with no path at all.
        return values

    def channel(self):
        return self.array("D", self.count, self.users, self.rank)

    def auxiliary(self):
        own = 3 * self.array("d", self.count, self.users)
        own[-1, 1:] = -np.inf if self.blank else -60  # Users who are not served.
        return own


CASES = st.builds(
    Case,
    st.integers(0, 2**31),
    st.sampled_from([1, 2, 3, 9]),
    st.sampled_from([1, 2, 3, 5]),
    st.sampled_from([1, 2, 7]),
    st.sampled_from([1, 2, 7, 8, 16, 17, 37]),
    st.booleans(),
    st.booleans(),
)


def through(c):
    waves = c.array(c.complex, c.count, c.users + c.rank, c.size)
    return waves[:, : c.users], waves, c.array(c.complex, c.count, c.size), c.channel()


def pull_back(c):
    waves = c.array(c.complex, c.count, c.users + c.rank, c.size)
    return c.channel(), waves, waves[:, c.users :]


def series(c):
    grid = c.rng.choice([1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 25, 32], 2).tolist()
    size, times = grid[0] * grid[1], int(c.rng.integers(1, 5))
    s_aa = Circulant(0.5 * normal(c.rng, size).astype(c.complex), tuple(grid))
    waves, sources = (c.array(c.complex, c.count, c.users, size) for _ in range(2))
    return s_aa, c.array(c.complex, c.count, size), waves, sources, times


def uncoupled_after(c):
    waves = c.array("D", c.count, 2, c.users + c.rank, c.size)
    changes = c.array("D", c.count, 1 + c.users % 2, 2, 3, c.size)
    changes *= c.rng.random(changes.shape) < 0.6
    chosen = c.rng.integers(c.size, size=(c.count, 2, c.size))
    return c.array("D", c.count, 2, c.users, c.rank), waves, chosen, changes


def logs_after(c):
    channel, waves = c.channel(), c.array("D", c.count, c.users + c.rank, c.size)
    factors, error = c.array("D", c.count, 3, c.size), mse.error_matrix.definition(channel)
    return channel, error, waves, waves, factors, bool(c.rng.integers(2))


def slope_at_point(c):
    views, size, each = c.rng.integers(1, 4), c.size * (c.rank > 1), c.users * (c.rank < 7)
    slopes = [c.array(c.real, c.count, size) for _ in range(2)]
    slopes += [c.array("d", c.count * views, each) for _ in range(2)]
    value, scale = (abs(c.array("d", c.count * views)) for _ in range(2))
    value[0] = np.inf
    return slopes[0], abs(slopes[1]), slopes[2], abs(slopes[3]), value, scale


def ranked(c):
    values = c.rng.integers(8, size=(c.count, 3, c.size)).astype(float)  # With many ties.
    values[values > 6] = np.inf
    options, block = c.rng.integers(9, size=values.shape), min(c.size, 12)
    present, changes = 4 * c.rng.random(c.count), c.array("D", c.count, 2, 3, c.size)
    return values, present, options, changes, np.array([0, 1, block]), block


def nearby(c):
    neighbours = c.rng.integers(5, size=(5, c.rank))
    return c.array("D", c.users, 5), neighbours, c.rng.integers(5, size=(c.count, c.size))


def extended(c):
    probes = c.array("D", c.count, 4, c.rank) @ c.array("D", c.count, c.rank, c.size)
    known = reduced.extended.definition(probes[:, :0], probes[:, : c.users % 3 + 1])[0]
    return known[:, : c.users % 3], probes


def group_sums(c):
    members = c.rng.integers(c.size, size=(c.users, c.rank))
    return c.array(c.complex, c.count, c.size), members, (members % 3 > 0).astype("f")


def faint_pair(c):
    """A gradient at a low SNR is so small that its square underflows."""
    faint = c.array(c.complex, c.count, c.size) * (1e-24 if c.rank == 1 else 1)
    return c.array(c.complex, c.count, c.size), faint


ARGUMENTS = {
    reduced.extended: extended,
    cascade.through: through,
    cascade.pull_back: pull_back,
    ports.series: series,
    moves.uncoupled_after: uncoupled_after,
    mse.error_matrix: lambda c: [c.channel()],
    mse.error_slope: lambda c: [c.channel()],
    mse.logs_after: logs_after,
    uplink.uplink_rates: lambda c: [c.channel(), c.auxiliary()],
    uplink.rate_slope: lambda c: [
        c.channel(),
        c.auxiliary(),
        c.rng.random((c.count if c.rank > 1 else 1, c.users)).round(1),
    ],
    phases.on_circle: lambda c: [20 * c.array(c.real, c.count, c.size)],
    phases.along_circle: faint_pair,
    phases.steered: faint_pair,
    phases.split_point: lambda c: [c.array(c.real, c.count, c.size + 2 * c.users), c.size, 2],
    phases.slope_at_point: slope_at_point,
    states.ranked: ranked,
    controls.group_sums: group_sums,
    controls.nearby: nearby,
}


def assert_alike(found, wanted, tolerance, least=0):
    pairs = zip(found, wanted, strict=True) if isinstance(wanted, tuple) else [(found, wanted)]
    for ours, theirs in pairs:
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        size = np.max(abs(theirs), initial=least, where=np.isfinite(theirs))
        floor = 1e-14 if theirs.dtype.char in "dD" else 1e-20
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * size + floor)


def test_every_primitive_has_a_kernel_and_a_test():
    assert not loader.load().obstacle
    primitives = set()
    root = Path(rx.__file__).parent
    for path in root.rglob("*.py"):
        if "Primitive" in path.read_text("utf-8"):
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            members = vars(importlib.import_module(name)).values()
            primitives |= {x for x in members if isinstance(x, Primitive)}
    assert primitives == {*ARGUMENTS, lbfgs.advance}
    assert all(x.kernel is not x.definition for x in primitives)


def test_the_kernels_have_the_width_that_was_forced():
    loader.load()
    from ris_xp.compiled.jit import kernel
    from ris_xp.compiled.memory import width

    lane_bytes = 8 * kernel("D1")(lambda array: width(array))(np.zeros(1))
    forced = os.environ.get("RIS_XP_LANE_BYTES")
    assert lane_bytes in ([int(forced)] if forced else [32, 64])


@pytest.mark.parametrize("primitive", ARGUMENTS, ids=lambda x: x.definition.__name__)
@settings(max_examples=40)
@given(case=CASES)
def test_a_kernel_gives_what_its_definition_gives(primitive, case):
    arguments = ARGUMENTS[primitive](case)
    arrays = [x for x in arguments if isinstance(x, np.ndarray)]
    before = copy.deepcopy(arrays)
    assert_alike(primitive(COMPILED, *arguments), primitive.definition(*arguments), case.tolerance)
    np.testing.assert_equal(arrays, before)


@given(case=CASES)
def test_each_step_of_lbfgs_is_that_of_the_definition(case):
    """On a quartic, past the history's length, with some trials infinite or not a number."""
    count, size, real = case.count, case.size, case.real
    weights = 0.1 + abs(case.array(real, count, size))

    def evaluate(point):
        value = np.sum(weights * (point**2 + point**4), axis=1, dtype=float)
        gradient = weights * (2 * point + 4 * point**3)
        return lbfgs.AtPoint(value, gradient, weights * 2, np.ones(count))

    point = case.array(real, count, size)
    step, ones = -0.1 * point, np.ones(count, real)
    walk = lbfgs.Walk(point, *evaluate(point), ones, ones.copy(), ones.copy(), step, point + step)
    history = lbfgs.History.empty(point)
    for done in range(11):
        trial = evaluate(walk.tried)
        trial.value[-1] += {2: np.inf, 4: np.nan}.get(done, 0)
        twins = copy.deepcopy((walk, trial, history))
        walk = lbfgs.advance.definition(walk, trial, history, done, 1e-3)
        assert_alike(lbfgs.advance(COMPILED, *twins, done, 1e-3), walk, 50 * case.tolerance, 1e-4)
        assert_alike(twins[2], history, 50 * case.tolerance, 1e-4)


@pytest.mark.slow
@settings(max_examples=20)
@given(
    kind=st.sampled_from(EVERY_KIND),
    objective=st.sampled_from(["mse", "sum-rate", "max-min"]),
    cell=st.sampled_from([None, CELL]),
    users=st.sampled_from([1, 3, 6]),
    band=st.booleans(),
    grouped=st.booleans(),
    precision=st.sampled_from(["single", "double"]),
)
def test_whole_jobs_agree_on_both_paths(kind, objective, cell, users, band, grouped, precision):
    surface = lossy_surface(kind)
    channels = random_band(7, users=users) if band else random_channels(7, users=users, direct=0.2)
    options = {"cell": cell, "groups": np.arange(surface.ports) // 2 if grouped else None}
    compiled, plain = (
        rx.beamform(surface, channels, LINK, objective, compute=compute, **options)
        for compute in (
            rx.Compute(kernels=x, precision=precision) for x in ("compiled", "array-api")
        )
    )
    assert_true_to_loads(compiled, surface, channels)
    assert_true_to_loads(plain, surface, channels)
    # One of so few samples may end in another local optimum, and move their mean by over 0.1%.
    differences = (compiled.objective_rate - plain.objective_rate) / plain.objective_rate.mean()
    assert np.median(abs(differences)) < 1e-3
    assert abs(differences.mean()) < 0.02


@pytest.mark.parametrize("objective", ["mse", "sum-rate", "max-min"])
@pytest.mark.parametrize(("kind", "cell"), [("conventional", CELL), ("reflective", None)])
def test_the_mean_rates_of_both_paths_agree_to_a_thousandth(kind, cell, objective):
    job = lossy_surface(kind), random_channels(200, direct=0.2), LINK, objective
    compiled, plain = (
        rx.beamform(*job, cell=cell, compute=rx.Compute(kernels=x)).objective_rate.mean()
        for x in ("compiled", "array-api")
    )
    assert compiled == pytest.approx(plain, rel=1e-3)


def test_the_array_api_path_runs_no_kernel(monkeypatch):
    monkeypatch.setattr(Primitive, "kernel", property(lambda _: pytest.fail("A kernel ran.")))
    compute, channels = rx.Compute(kernels="array-api"), random_channels(count=6)
    surface = rx.design(channels, LINK, steps=1, grid=(3, 4), compute=compute).surface
    assert rx.beamform(surface, channels, LINK, "sum-rate", bits=2, compute=compute).sum_rate.all()


@pytest.mark.parametrize(("kind", "bits"), [("conventional", 2), ("reflective", None)])
def test_the_number_of_threads_changes_no_bit(kind, bits):
    surface, channels = lossy_surface(kind, grid=(8, 8)), rx.SiteModel(antennas=8).sample(400)
    one, three = (
        rx.beamform(surface, channels, rx.Link(), "sum-rate", None, bits, 1, 4, compute=compute)
        for compute in (rx.Compute(threads=1), rx.Compute(threads=3))
    )
    np.testing.assert_array_equal(one.precoder, three.precoder)
    np.testing.assert_array_equal(one.loads, three.loads)
