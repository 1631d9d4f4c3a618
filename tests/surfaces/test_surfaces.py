import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from tests.conftest import strict
from tests.truth import (
    KINDS,
    LINK,
    assert_true_to_dense,
    host,
    random_channels,
    random_modes,
    random_surface,
    reflective_phi,
)

GRIDS = st.tuples(st.integers(1, 6), st.integers(1, 6))


@pytest.mark.parametrize("kind", KINDS)
def test_matrices_give_the_dense_formula(xp, kind):
    surface, phi = random_surface(kind, (3, 5))
    parts = {name: host(matrix) for name, matrix in xp(surface).matrices().items()}
    theta = np.arange(15.0)
    if kind == "transmissive":
        built = parts["s_out"] @ np.diag(np.exp(1j * theta)) @ parts["s_in"]
    else:
        built = reflective_phi(**parts)(theta)
    np.testing.assert_allclose(built, phi(theta), atol=1e-10)


@given(st.sampled_from([k for k in KINDS if "bare" not in k]), GRIDS, st.integers(0, 99))
def test_surfaces_are_lossless_reciprocal_and_passive(kind, grid, seed):
    report = rx.audit(random_surface(kind, grid, seed, largest=0.99)[0])
    assert report.lossless_error < 1e-9
    assert report.reciprocity_error < 1e-12
    assert report.peak_gain == pytest.approx(1) and report.passive


@pytest.mark.parametrize("kind", ["reflective-bare", "coupled-bare"])
def test_without_the_residual_a_surface_amplifies(xp, kind):
    surface, phi = random_surface(kind)
    solution = rx.beamform(xp(surface), xp(random_channels()), LINK, max_iterations=10)
    truth = [np.linalg.norm(phi(theta), 2) for theta in host(solution.phases)]
    np.testing.assert_allclose(host(solution.peak_gain), truth)
    report = rx.audit(xp(surface), solution.phases)
    assert 1 < report.peak_gain == pytest.approx(max(truth))
    assert not report.passive and report.lossless_error > 0.1


def test_a_given_lossless_pattern_gets_its_residual(xp):
    parts = random_surface("reflective")[0].matrices()
    surface = rx.CoupledSurface(xp(parts["s_aa"]), xp(parts["s_ab"]))
    np.testing.assert_allclose(host(surface.matrices()["s_bb"]), parts["s_bb"], atol=1e-10)


@pytest.mark.parametrize("bits", [None, 1])
def test_modes_that_radiate_nothing_do_no_harm(xp, bits):
    sigma = np.array([0, 1, 1, 1.0])
    surface, channels = rx.ReflectiveSurface(xp(sigma), xp(1 - sigma)), random_channels(elements=4)
    solution = rx.beamform(surface, xp(channels), LINK, bits=bits, max_iterations=20)
    assert np.all(host(solution.sum_rate) <= rx.passive_limit(channels, LINK))
    assert rx.audit(surface).lossless_error < 1e-12


def test_fixed_coupling_of_two_radiators():
    mutual = 1j * np.exp(-0.5j * np.pi) / (0.5 * np.pi)
    even, odd = mutual / (2 + mutual), -mutual / (2 - mutual)
    truth = np.array([[even + odd, even - odd], [even - odd, even + odd]]) / 2
    np.testing.assert_allclose(rx.isotropic_coupling((1, 2), 0.25), truth)


def test_the_published_fixed_coupling_amplifies_and_its_completion_does_not():
    s_aa, channels = rx.isotropic_coupling((4, 4), 0.25), random_channels(elements=16)
    published = rx.beamform(rx.CoupledSurface(s_aa, np.eye(16), residual=False), channels, LINK)
    assert_true_to_dense(published, reflective_phi(s_aa, np.eye(16), 0), channels)
    assert published.peak_gain.min() > 2
    assert rx.audit(rx.CoupledSurface(s_aa), published.phases).passive


AA, AB = random_modes((2, 3), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: rx.ConventionalSurface(0), "elements is 0"),
        (lambda: rx.TransmissiveSurface(np.eye(3), 2 * np.eye(3)), "s_out is not unitary.* 3"),
        (
            lambda: rx.TransmissiveSurface(np.eye(3), np.eye(4)),
            r"s_out has shape \(4, 4\).*\(3, 3\)",
        ),
        (lambda: rx.TransmissiveSurface(np.eye(3), strict()(np.eye(3))), "same device"),
        (lambda: rx.ReflectiveSurface(AA, AB), "do not form a square"),
        (lambda: rx.ReflectiveSurface(AA, AB, (2, 2)), "has 4 elements; expected 6"),
        (lambda: rx.ReflectiveSurface(AA, AB[:4]), r"sigma_ab \(4,\)"),
        (lambda: rx.ReflectiveSurface(AA, AB / 2, (2, 3)), "losslessness"),
        (lambda: rx.ReflectiveSurface(AA, AB, (3, 2)), "reciprocity"),
        (lambda: rx.ReflectiveSurface(AA * np.nan, AB, (2, 3)), "sigma_aa has 6 NaN"),
        (lambda: rx.CoupledSurface([[0, 0.5], [0, 0]]), "transpose by 0.5"),
        (lambda: rx.CoupledSurface(1.5 * np.eye(2)), "1.5; expected at most 1"),
        (lambda: rx.CoupledSurface(0.5 * np.eye(2), np.eye(2)), "residual=False"),
        (lambda: rx.audit(rx.ConventionalSurface(4), np.zeros(3)), r"expected \(Q, 4\)"),
    ],
)
def test_bad_surfaces_are_refused(build, words):
    with pytest.raises(rx.InputError, match=words):
        build()
