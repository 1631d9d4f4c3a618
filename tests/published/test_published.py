import numpy as np
import pytest

import ris_xp as rx
from ris_xp.api.offline import start_design
from ris_xp.channels.reduced import reduce
from ris_xp.offline.update import SurfaceSpec
from ris_xp.online.options import Options
from ris_xp.published.algorithms import mse_sensitivity
from ris_xp.published.updates import AlgorithmOne, AlgorithmTwo
from ris_xp.surfaces.base import network_of
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.operators import paired
from tests.truth import (
    LINK,
    assert_true_to_dense,
    dft,
    host,
    normal,
    random_channels,
    random_surface,
    reflective_phi,
)

CHANNELS = random_channels(count=2, elements=16, antennas=6, rank=4)
PHASES = np.random.default_rng(0).uniform(0, 7, (2, 16))
BOTH = pytest.mark.parametrize("kind", ["reflective", "transmissive"])


def sensitivity(xp, surface):
    reduced = reduce(xp(CHANNELS), LINK, xp.place.complex)
    cascade = Cascade.fold(network_of(surface, xp.place, xp.place.complex), reduced)
    return mse_sensitivity(cascade, reduced, xp(PHASES))


def samples(phi):
    """For each sample: ρ Hrᴴ, Hb F, Υ and the conjugated error that every gradient contains."""
    for hb, hr, theta in zip(CHANNELS.bs_ris, CHANNELS.ris_user, PHASES, strict=True):
        h = hr.conj().T @ phi(theta) @ hb
        f = np.linalg.solve(h.conj().T @ h + 3 / LINK.power_mw * np.eye(6), h.conj().T)
        rho = np.linalg.norm(f) / np.sqrt(LINK.power_mw)
        f = f / rho
        yield (
            rho * hr.conj().T,
            hb @ f,
            np.diag(np.exp(1j * theta)),
            (rho * h @ f - np.eye(3)).conj(),
        )


def test_equations_27_and_29_and_the_step_of_algorithm_1(xp):
    surface, phi = random_surface("reflective-bare", (4, 4))
    u = v = dft((4, 4))
    vh, aa, ab = v.conj().T, np.diag(surface.sigma_aa), np.diag(surface.sigma_ab)
    g_aa = g_ab = 0
    for hr, hbf, upsilon, error in samples(phi):
        w, s_ab = np.linalg.inv(np.linalg.inv(upsilon) - u @ aa @ vh), u @ ab @ vh
        g_aa += 2 * u.T @ w.T @ (hr @ s_ab.T).T @ error @ (s_ab @ hbf).T @ w.T @ v.conj()
        g_ab += 2 * (hr @ vh.T).T @ error @ (vh @ hbf).T @ ab.T @ (u.T @ w @ u).T
        g_ab += 2 * (u.T @ w @ u).T @ ab.T @ (hr @ vh.T).T @ error @ (vh @ hbf).T
    found = sensitivity(xp, surface)
    ours = [2 * host(g).conj() for g in found.modes((4, 4))]
    np.testing.assert_allclose(ours[0], g_aa.diagonal(), atol=1e-11)
    np.testing.assert_allclose(ours[1], g_ab.diagonal(), atol=1e-11)

    state = {"sigma_aa": xp(surface.sigma_aa), "sigma_ab": xp(surface.sigma_ab), "mu": 0.2}
    moved = AlgorithmOne(SurfaceSpec((4, 4), False, xp.place, 16)).step(state, found, 0, 2)
    tilde = np.array(
        [paired((s - 0.1 * g.conj()).diagonal(), (4, 4)) for s, g in ((aa, g_aa), (ab, g_ab))]
    )
    stepped = [host(moved["sigma_aa"]), host(moved["sigma_ab"])]
    np.testing.assert_allclose(stepped, tilde / np.linalg.norm(tilde, axis=0), atol=1e-11)


def test_equations_48_and_50_and_the_step_of_algorithm_2(xp):
    surface, phi = random_surface("transmissive", (4, 4))
    literal = {"s_in": 0, "s_out": 0}
    for hr, hbf, upsilon, error in samples(phi):
        literal["s_in"] += 2 * (hr @ surface.s_out @ upsilon).T @ error @ hbf.T
        literal["s_out"] += 2 * hr.T @ error @ (upsilon @ surface.s_in @ hbf).T
    found = sensitivity(xp, surface)
    state = xp(surface).matrices() | {"mu": 0.2}
    moved = AlgorithmTwo(SurfaceSpec((4, 4), False, xp.place, 16)).step(state, found, 0, 2)
    for name, (left, right) in AlgorithmTwo.factors(found).items():
        np.testing.assert_allclose(2 * host(left).T @ host(right).conj(), literal[name], atol=1e-11)
        u, _, vh = np.linalg.svd(surface.matrices()[name] - 0.1 * literal[name].conj())
        np.testing.assert_allclose(host(moved[name]), u @ vh, atol=1e-11)


def test_the_one_dimensional_pairing_breaks_reciprocity():
    sigma, u = normal(np.random.default_rng(0), 64), dft((8, 8))

    def asymmetry(sigma):
        s = u * sigma @ u.conj().T
        return np.linalg.norm(s - s.T) / np.linalg.norm(s)

    assert asymmetry((sigma + sigma[-np.arange(64)]) / 2) > 1
    assert asymmetry(paired(sigma, (8, 8))) < 1e-14


@BOTH
def test_the_constraints_hold_after_every_step(xp, kind):
    training = start_design(xp(CHANNELS), LINK, Options(), kind=kind, method="published", steps=6)
    for _ in range(6):
        training.advance()
        parts = {
            k: host(v)
            for k, v in training.update.surface(training.arrays["current"]).matrices().items()
        }
        if kind == "reflective":
            aa, ab = parts["s_aa"], parts["s_ab"]
            errors = [
                aa @ aa.conj().T + ab @ ab.conj().T - np.eye(16),
                aa - aa.T,
                ab - ab.T,
                parts["s_bb"],
            ]
        else:
            errors = [s @ s.conj().T - np.eye(16) for s in parts.values()]
        assert np.max(np.abs(errors)) < 1e-9
    result = training.result()
    assert result.history["mse"].iloc[-1] < result.history["mse"].iloc[0]
    if kind == "reflective":
        assert_true_to_dense(result.solution, reflective_phi(**parts), CHANNELS)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "least"), [("reflective", 1.02), ("transmissive", 1.10)])
def test_the_algorithms_gain_on_their_own_ten_channels(kind, least):
    channels, link = rx.ParametricModel().sample(10), rx.Link(40, -100)
    baseline = rx.beamform(rx.ConventionalSurface(64), channels, link)
    result = rx.design(channels, link, kind, method="published")
    assert result.solution.sum_rate.mean() > least * baseline.sum_rate.mean()


@pytest.mark.parametrize(
    ("method", "kind"),
    [("gradient", "reflective"), ("gradient", "conventional"), ("vamp", "transmissive")],
)
def test_inner_solvers_are_true_and_improve_with_each_round(xp, method, kind):
    (surface, phi), channels = random_surface(kind), random_channels(direct=0.5)
    few, more = (
        rx.beamform(xp(surface), xp(channels), LINK, method=method, max_iterations=n)
        for n in (1, 6)
    )
    assert_true_to_dense(more, phi, channels)
    assert np.all(host(more.mse) < host(few.mse))


@pytest.mark.parametrize("method", ["gradient", "vamp"])
def test_inner_solvers_approach_lbfgs_at_low_snr(method):
    problem = rx.ConventionalSurface(12), random_channels(6), rx.Link(-5, 0)
    found = rx.beamform(*problem, method=method, max_iterations=400)
    assert found.mse.mean() < 1.02 * rx.beamform(*problem).mse.mean()


def test_vamp_is_finite_on_an_all_zero_channel():
    channels = rx.Channels(np.zeros((1, 4, 2)), np.zeros((1, 4, 2)))
    assert rx.beamform(rx.ConventionalSurface(4), channels, LINK, method="vamp").sum_rate == 0


def test_vamp_refuses_coupling():
    with pytest.raises(rx.InputError, match=r"vamp.*mutual coupling.*'gradient'"):
        rx.beamform(random_surface("reflective")[0], random_channels(), LINK, method="vamp")
