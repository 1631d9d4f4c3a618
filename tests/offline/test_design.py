import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.channels.reduced import reduce
from ris_xp.offline.batches import split_source
from ris_xp.offline.patterns import TransmissiveUpdate
from ris_xp.offline.reflective import ReflectiveUpdate
from ris_xp.offline.unitary import project
from ris_xp.offline.update import SurfaceSpec
from ris_xp.online.objectives.mse import MeanSquaredError
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.operators import paired
from ris_xp.surfaces.sensitivity import Sensitivity
from tests.truth import (
    LINK,
    dft,
    effective,
    host,
    normal,
    random_channels,
    reflective_phi,
    slope_along,
    total_mse,
)

BOTH = pytest.mark.parametrize("kind", ["reflective", "transmissive"])
CHANNELS = random_channels(antennas=8, rank=3, direct=0.3)
SMALL_SITE = rx.SiteModel(grid=(3, 4), antennas=4, users=2, bs_paths=4, user_azimuth_deg=(0, 20))
PHASES = np.random.default_rng(0).uniform(0, 7, (3, 12))


def sensitivity(xp, update, state):
    reduced = reduce(xp(CHANNELS), LINK, xp.place.complex)
    cascade = Cascade.fold(update.network(state, xp.place.complex), reduced)
    slope = MeanSquaredError(None, 1, xp.place).slope(
        cascade.channel(xp(np.exp(1j * PHASES))), None
    )
    return Sensitivity.of(slope.channel, *cascade.solved(xp(np.exp(1j * PHASES))), reduced)


def loss(phi):
    return np.log(total_mse(effective(phi, CHANNELS, PHASES))).sum()


def gain(surface, test, link):
    rates = (
        rx.beamform(s, test, link).sum_rate.mean() for s in (surface, rx.ConventionalSurface(64))
    )
    return next(rates) / next(rates) - 1


@pytest.mark.parametrize("residual", [True, False])
def test_the_reflective_gradient_matches_finite_differences(xp, residual):
    draws = np.random.default_rng(1).random((2, 3, 12))
    angles, direction = (np.array([paired(row, (3, 4)) for row in x]) for x in draws)

    def truth(angles):
        (t, alpha, beta), u = angles, dft((3, 4))
        bb = -np.sin(t) * np.exp(1j * (2 * beta - alpha)) * residual
        modes = np.sin(t) * np.exp(1j * alpha), np.cos(t) * np.exp(1j * beta), bb
        return loss(reflective_phi(*(u * sigma @ u.conj().T for sigma in modes)))

    update = ReflectiveUpdate(SurfaceSpec((3, 4), residual, xp.place, 12))
    found = host(update.gradient(xp(angles), sensitivity(xp, update, {"angles": xp(angles)})))
    for row in np.eye(3)[..., None]:
        along = direction * row
        assert np.sum(found * along) == pytest.approx(slope_along(truth, angles, along), rel=1e-5)


@pytest.mark.parametrize("name", ["s_in", "s_out"])
def test_the_transmissive_gradient_matches_finite_differences(xp, name):
    s_in, s_out, direction = np.linalg.qr(normal(np.random.default_rng(1), 3, 12, 12))[0]
    state, update = (
        {"s_in": s_in, "s_out": s_out},
        TransmissiveUpdate(SurfaceSpec((3, 4), True, xp.place, 12)),
    )

    def truth(matrix):
        parts = state | {name: matrix}
        return loss(lambda theta: parts["s_out"] * np.exp(1j * theta) @ parts["s_in"])

    left, right = map(host, update.factors(sensitivity(xp, update, state))[name])
    slope = 2 * np.vdot(left.conj().T @ right, direction).real
    assert slope == pytest.approx(slope_along(truth, state[name], direction), rel=1e-5)


@given(st.integers(2, 20), st.integers(1, 12), st.booleans())
def test_the_thin_projection_equals_the_full_svd(size, rank, repeated):
    rng = np.random.default_rng(size)
    unitary, (left, right) = (
        np.linalg.qr(normal(rng, size, size))[0],
        normal(rng, 2, rank, size) / 4,
    )
    if repeated:
        left[:] = left[0]
    u, _, vh = np.linalg.svd(unitary + left.conj().T @ right)
    np.testing.assert_allclose(project(unitary, left, right), u @ vh, atol=1e-11)


@BOTH
def test_a_design_gains_and_stays_physical_on_every_backend(xp, kind):
    channels, calls = xp(SMALL_SITE.sample(100)), []
    result = rx.design(
        channels,
        rx.Link(60, -100),
        kind,
        steps=3,
        grid=(3, 4),
        progress=lambda *call: calls.append(call),
    )
    assert result.selected_step > 0 and result.solution is None
    assert result.history["step"].tolist() == [1, 2, 3] and calls[-1] == (3, 3)
    assert np.isfinite(result.history.to_numpy(float)).all()
    assert all(map(xp.place.holds, result.surface.matrices().values()))
    report = rx.audit(result.surface)
    assert max(report.lossless_error, report.reciprocity_error) < 1e-9


@BOTH
def test_a_sum_rate_design_takes_the_same_steps_on_every_backend(xp, kind):
    options = {"steps": 2, "grid": (3, 4), "objective": "sum-rate", "weights": [2, 1, 1]}
    here, there = (rx.design(c, LINK, kind, **options).history for c in (CHANNELS, xp(CHANNELS)))
    np.testing.assert_allclose(there["sum_rate"], here["sum_rate"], rtol=1e-2)


@BOTH
def test_a_sum_rate_design_gains_weighted_rate_on_unseen_channels(kind):
    goal, link = {"objective": "sum-rate", "weights": [1.5, 1]}, rx.Link(60, -100)
    designed = rx.design(SMALL_SITE, link, kind, steps=30, **goal).surface
    test = SMALL_SITE.sample(60, seed=77)
    ours, plain = (
        rx.beamform(s, test, link, **goal) for s in (designed, rx.ConventionalSurface(12))
    )
    assert ours.weighted_rate.mean() > 1.02 * plain.weighted_rate.mean()


@pytest.mark.parametrize(
    ("model", "kind", "least"),
    [
        (rx.ParametricModel(spacing_wavelengths=0.25), "reflective", 0.12),
        (rx.SiteModel(), "reflective", 0.05),
        (rx.SiteModel(), "transmissive", 0.05),
    ],
)
def test_default_designs_gain_on_unseen_channels(model, kind, least):
    link = rx.Link(50, -100)
    assert gain(rx.design(model, link, kind).surface, model.sample(40, seed=77), link) > least


@BOTH
def test_ten_samples_do_not_yield_a_worse_surface(kind):
    model, link = rx.ParametricModel(), rx.Link(50, -100)
    surface = rx.design(model.sample(10, seed=1), link, kind).surface
    assert gain(surface, model.sample(30, seed=77), link) > -0.02


@BOTH
@pytest.mark.parametrize(("count", "scale"), [(1, 1), (2, 1), (6, 0)])
def test_too_little_evidence_gives_the_conventional_surface(kind, count, scale):
    channels = random_channels(count, elements=4)
    result = rx.design(rx.Channels(channels.bs_ris * scale, channels.ris_user), LINK, kind, steps=3)
    assert result.selected_step == 0
    for name, matrix in result.surface.matrices().items():
        np.testing.assert_allclose(matrix, np.eye(4) * (name not in ("s_aa", "s_bb")), atol=1e-15)


def test_training_never_sees_the_held_out_samples():
    batch, held, *_ = split_source(random_channels(20), 6, seed=0)
    seen = {x for step in range(40) for x in batch(step).bs_ris[:, 0, 0]}
    assert len(seen) == 16 and seen.isdisjoint(held.bs_ris[:, 0, 0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kind": "coupled"}, "reflective, transmissive"),
        ({"grid": None}, "12 elements do not form a square"),
        ({"channels": rx.SiteModel(grid=(4, 3))}, r"the model's \(4, 3\)"),
        ({"steps": -1}, "steps is -1"),
        ({"steps": 0, "method": "published"}, "steps is 0"),
        ({"method": "published", "residual": True}, "omits it"),
        ({"method": "published", "objective": "sum-rate"}, "minimises the MSE"),
    ],
)
def test_bad_arguments_are_refused(change, words):
    with pytest.raises(rx.InputError, match=words):
        rx.design(**{"channels": CHANNELS, "link": LINK, "grid": (3, 4)} | change)
