import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.channels.reduced import reduce
from ris_xp.online.controls import Controls
from ris_xp.online.options import Options
from ris_xp.online.search.lbfgs import AtPoint, minimise
from ris_xp.online.search.phases import Joint, Phases
from ris_xp.surfaces.base import network_of
from ris_xp.surfaces.cascade import Cascade
from tests.conftest import strict
from tests.truth import (
    KINDS,
    LINK,
    assert_true_to_dense,
    effective,
    host,
    random_channels,
    random_surface,
    slope_along,
    total_mse,
)


@pytest.mark.parametrize(("grid", "direct"), [((3, 3), 0), ((2, 5), 0.5)])
@pytest.mark.parametrize("kind", KINDS)
def test_every_figure_equals_the_dense_formula(xp, kind, grid, direct):
    surface, phi = random_surface(kind, grid)
    channels = random_channels(elements=grid[0] * grid[1], antennas=8, rank=3, direct=direct)
    solution = rx.beamform(xp(surface), xp(channels), LINK, max_iterations=12)
    assert xp.place.holds(solution.phases) and xp.place.holds(solution.sum_rate)
    assert_true_to_dense(solution, phi, channels)
    channel, gain = effective(phi, channels, solution.phases), host(solution.receive_gain)
    miss = gain[:, None, None] * channel @ host(solution.precoder) - np.eye(3)
    errors = np.sum(abs(miss) ** 2, axis=2) + gain[:, None] ** 2
    np.testing.assert_allclose(host(solution.mse), errors.sum(1))
    np.testing.assert_allclose(host(solution.mse), total_mse(channel))
    np.testing.assert_allclose(host(solution.mse_rate), -np.log2(errors).sum(1))
    assert np.all(host(solution.mse_rate) <= host(solution.sum_rate))


@pytest.mark.parametrize(("objective", "users"), [("mse", 3), ("mse", 6), ("sum-rate", 3)])
@pytest.mark.parametrize("kind", ["conventional", "transmissive", "reflective", "coupled-bare"])
def test_the_search_gradient_matches_finite_differences(xp, kind, objective, users):
    surface, phi = random_surface(kind)
    channels, place = random_channels(users=users, direct=0.5), xp.place
    weights = np.arange(1.0, 4) / 6 if objective == "sum-rate" else None
    point, direction = np.random.default_rng(0).normal(size=(2, 3, 12 if weights is None else 15))

    def truth(point):
        channel = effective(phi, channels, point[:, :12])
        if weights is None:
            return np.log(total_mse(channel) - max(users - 4, 0))
        powers = 10 * np.exp(point[:, 12:]) / np.exp(point[:, 12:]).sum(1, keepdims=True)
        uplink = np.sqrt(powers)[..., None] * channel
        errors = np.linalg.inv(np.eye(3) + uplink @ uplink.conj().mT).diagonal(0, 1, 2).real
        return np.log(errors) @ weights

    cascade = Cascade.fold(
        network_of(surface, place, place.complex), reduce(xp(channels), LINK, place.complex)
    )
    tuned = Phases(cascade, Controls(rx.Cell.uniform(), None, 12, None, 1, place))
    problem = Joint(
        tuned, Options(objective=objective, weights=weights).build_objective(users, place)
    )
    for _ in range(12):  # A series is cut short, and goes on from where it was.
        found = problem(xp(point))
    np.testing.assert_allclose(host(found.value), truth(point), atol=1e-9)
    slope = np.sum(host(found.gradient) * direction, axis=1)
    np.testing.assert_allclose(slope, slope_along(truth, point, direction), rtol=1e-5)


@pytest.mark.parametrize("direct", [0, 2])
@pytest.mark.parametrize("objective", ["mse", "sum-rate"])
def test_one_user_and_one_antenna_reach_the_known_optimum(xp, objective, direct):
    channels = random_channels(4, 20, antennas=1, users=1, direct=direct)
    amplitude = np.sum(abs(channels.bs_ris * channels.ris_user), axis=(1, 2))
    amplitude += abs(channels.direct[:, 0, 0]) if direct else 0
    solution = rx.beamform(rx.ConventionalSurface(20), xp(channels), LINK, objective)
    np.testing.assert_allclose(host(solution.sum_rate), np.log2(1 + 10 * amplitude**2), rtol=1e-6)
    assert host(solution.converged).all()


@pytest.mark.parametrize("power_dbm", [-20, 10, 50])
@pytest.mark.parametrize("kind", ["conventional", "reflective"])
def test_scipy_cannot_improve_a_converged_solution(kind, power_dbm):
    (surface, phi), link = random_surface(kind), rx.Link(power_dbm, 0)
    channels = random_channels(count=1)
    solution = rx.beamform(surface, channels, link)

    def logit(theta):
        error = total_mse(effective(phi, channels, theta[None]), link)[0]
        return np.log(error / (3 - error))

    polished = scipy.optimize.minimize(logit, solution.phases[0], method="BFGS")
    assert solution.converged[0] and logit(solution.phases[0]) - polished.fun < 2e-3


@given(
    st.sampled_from([k for k in KINDS if "bare" not in k]),
    st.tuples(st.integers(1, 4), st.integers(1, 4)),
    st.integers(1, 4),
    st.integers(1, 5),
    st.sampled_from([0, 1]),
    st.floats(-30, 60),
    st.sampled_from(["mse", "sum-rate"]),
)
def test_no_passive_surface_exceeds_the_passive_limit(
    kind, grid, antennas, users, direct, dbm, objective
):
    (surface, phi), link = random_surface(kind, grid), rx.Link(dbm, 0)
    channels = random_channels(2, surface.elements, antennas, users, direct)
    solution = rx.beamform(surface, channels, link, objective, max_iterations=20)
    assert_true_to_dense(solution, phi, channels, link)
    assert np.all(solution.sum_rate <= rx.passive_limit(channels, link) + 1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"objective": "sum-rate"}, {"bits": 1}, {"method": "gradient"}]
)
@pytest.mark.parametrize("kind", ["conventional", "reflective"])
def test_degenerate_channels_give_finite_true_results(xp, kind, options):
    surface, phi = random_surface(kind, (2, 3))
    channels = random_channels(4, 6, rank=2)  # K is above the rank.
    channels.bs_ris[0] = channels.ris_user[1] = channels.ris_user[2, :, 1] = 0
    solution = rx.beamform(surface, xp(channels), LINK, max_iterations=16, **options)
    assert_true_to_dense(solution, phi, channels)
    assert np.all(host(solution.sum_rate)[:2] == 0) and np.all(host(solution.sum_rate)[2:] > 1)
    assert host(solution.user_rates)[2, 1] == 0 and np.all(host(solution.mse)[:2] == 3)
    assert np.isfinite(host(solution.mse_rate)).all()


@pytest.mark.filterwarnings("ignore::ris_xp.InputWarning")
@pytest.mark.parametrize("objective", ["mse", "sum-rate"])
@pytest.mark.parametrize("snr_db", [-150, 120, 200])
def test_twin_users_at_absurd_snrs_give_finite_results(objective, snr_db):
    channels, link = random_channels(30), rx.Link(snr_db / 2, -snr_db / 2)
    channels.ris_user[..., 1] = channels.ris_user[..., 0]
    solution = rx.beamform(rx.ConventionalSurface(12), channels, link, objective)
    assert np.all((solution.sum_rate > 0) & (solution.sum_rate < rx.passive_limit(channels, link)))


def test_a_user_with_no_path_does_not_stop_the_search_for_the_others():
    channels, surface = random_channels(8), rx.ConventionalSurface(12)
    channels.ris_user[..., 2] = 0
    three = rx.beamform(surface, channels, rx.Link(50, 0), starts=3)
    two = rx.beamform(
        surface, rx.Channels(channels.bs_ris, channels.ris_user[..., :2]), rx.Link(50, 0), starts=3
    )
    assert three.sum_rate.mean() == pytest.approx(two.sum_rate.mean(), rel=2e-3)


def test_seeds_repeat_and_more_starts_never_hurt():
    problem = rx.ConventionalSurface(12), random_channels(10), LINK
    first, again, other = (rx.beamform(*problem, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.phases, again.phases)
    assert not np.allclose(first.phases, other.phases)
    assert np.all(rx.beamform(*problem, seed=1, starts=4).mse <= first.mse * (1 + 1e-6))
    assert not rx.beamform(*problem, max_iterations=3).converged.any()


def test_lbfgs_solves_quadratics_of_different_difficulty_and_keeps_their_order(xp):
    class Quadratics:
        place = xp.place
        weights = xp(np.array([np.geomspace(1, top, 10) for top in (300, 1, 30)]))
        centres = xp(np.arange(30.0).reshape(3, 10) / 10)

        def take(self, samples):
            part = Quadratics()
            part.weights, part.centres = (
                xp.place.xp.take(x, samples, axis=0) for x in (self.weights, self.centres)
            )
            return part

        def __call__(self, point):
            gradient, ones = self.weights * (point - self.centres), point * 0 + 1
            value = xp.place.xp.sum(gradient * (point - self.centres), axis=1) / 2
            return AtPoint(value, gradient, ones, ones[:, 0])

    found = minimise(Quadratics(), xp(np.zeros((3, 10))), 300, 1e-14)
    np.testing.assert_allclose(host(found.point), host(Quadratics.centres), atol=1e-5)
    assert host(found.converged).all() and np.argsort(host(found.iterations)).tolist() == [1, 2, 0]


def test_an_implausible_snr_is_warned_of():
    with pytest.warns(rx.InputWarning, match="SNR is about 15\\d dB"):
        rx.beamform(rx.ConventionalSurface(12), random_channels(), rx.Link(50, -100))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"surface": rx.ConventionalSurface(9)}, "surface has 9 elements; expected 12"),
        ({"surface": strict()(random_surface("coupled")[0])}, "device1.*numpy"),
        ({"channels": rx.SiteModel()}, "channels is a SiteModel"),
        ({"link": 50}, "link is a int"),
        ({"objective": "rate"}, "mse, sum-rate"),
        ({"weights": [1, 1, 1]}, "objective is 'mse'"),
        ({"objective": "sum-rate", "weights": [1, 1]}, r"expected \(3,\)"),
        ({"objective": "sum-rate", "weights": [1, -1, 1]}, "none negative"),
        ({"bits": 0}, "bits is 0"),
        ({"starts": 1.5}, "starts is 1.5"),
        ({"seed": -1}, "seed is -1"),
        ({"method": "gradient", "bits": 1}, "continuous phases only"),
    ],
)
def test_bad_arguments_are_refused(change, words):
    good = {"surface": rx.ConventionalSurface(12), "channels": random_channels(), "link": LINK}
    with pytest.raises(rx.InputError, match=words):
        rx.beamform(**good | change)
