"""Codebooks are held to known optima without a site, and to their purpose with one."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.api.checks import checked_problem
from ris_xp.online.options import Options
from ris_xp.pilots.codebook_choosing import choosing_codebook
from ris_xp.pilots.codebook_hadamard import hadamard

LINK = rx.Link(50, -100)
SITE = rx.SiteModel(grid=(4, 4), antennas=4, users=2)
SURFACE = rx.ConventionalSurface(16)
SWITCH = rx.Cell([0, 1])
UNEVEN = rx.Cell([1, 0.8 * np.exp(1j), 0.6 * np.exp(2.5j)])
TONES = np.array([2.3e9, 2.4e9, 2.5e9])
VARACTOR = rx.Cell.varactor(np.linspace(0.47e-12, 2.35e-12, 4), TONES)


def sounding_matrix(loads):
    return np.concatenate([np.ones((*loads.shape[:-1], 1)), loads], axis=-1)


def orthogonal(ports, size, **options):
    return sounding_matrix(rx.codebook(rx.ConventionalSurface(ports), size, **options))


def noise_gain(matrix):
    """Least squares' noise, over that of an orthogonal matrix whose entries have modulus 1."""
    return np.mean(max(matrix.shape) / np.linalg.svd(matrix, compute_uv=False) ** 2)


def are_states(loads, cell):
    """Whether each port has one of the cell's states, and the same one on every tone."""
    table = np.atleast_2d(cell.states)
    loads = loads.reshape(len(loads), len(table), -1)
    misses = abs(loads[..., None] - table[:, None, :]).max(axis=1)
    return misses.min(axis=-1).max() < 1e-12


def band(count):
    tones = [SITE.sample(count, seed) for seed in range(len(TONES))]
    bs_ris = np.stack([tone.bs_ris for tone in tones], axis=1)
    ris_user = np.stack([tone.ris_user for tone in tones], axis=1)
    return rx.Channels(bs_ris, ris_user, frequencies_hz=TONES)


@pytest.mark.parametrize("order", [1, 2, 4, 12, 20, 24, 28, 36, 44, 60, 76])
def test_hadamard_matrices_are_orthogonal_signs(order):
    matrix = hadamard(order).astype(int)
    assert set(np.unique(matrix)) <= {-1, 1}
    np.testing.assert_array_equal(matrix @ matrix.T, order * np.eye(order))


@given(st.integers(1, 40), st.integers(1, 50))
def test_any_phase_gives_an_orthogonal_codebook_of_any_size(ports, size):
    matrix = orthogonal(ports, size)
    np.testing.assert_allclose(abs(matrix), 1)
    values = np.linalg.svd(matrix, compute_uv=False)
    np.testing.assert_allclose(values**2, max(size, ports + 1))


@pytest.mark.parametrize(("ports", "size"), [(11, 12), (27, 28), (16, 20), (31, 8), (63, 64)])
@pytest.mark.parametrize("bits", [1, 2])
def test_few_bits_are_orthogonal_where_a_hadamard_matrix_exists(ports, size, bits):
    assert noise_gain(orthogonal(ports, size, bits=bits)) == pytest.approx(1)


@pytest.mark.parametrize(("order", "largest"), [(3, 4), (5, 48), (6, 160), (7, 576)])
def test_one_bit_reaches_the_largest_determinant_of_signs(order, largest):
    assert abs(np.linalg.det(orthogonal(order - 1, order, bits=1))) == pytest.approx(largest)


def test_switches_reach_the_largest_determinant_of_zeros_and_ones():
    # Hadamard's bound for order n is n^(n/2), and halving 11 columns takes 2^11 off it.
    assert abs(np.linalg.det(orthogonal(11, 12, cell=SWITCH))) == pytest.approx(12**6 / 2**11)


def test_three_even_states_reach_the_fourier_matrix():
    cell = rx.Cell(np.exp(2j * np.pi * np.arange(3) / 3))
    assert noise_gain(orthogonal(2, 3, cell=cell)) == pytest.approx(1)


def test_uneven_states_come_near_the_best_of_all_codebooks():
    every = np.array(list(itertools.product(UNEVEN.states, repeat=8))).reshape(-1, 4, 2)
    values = np.linalg.svd(sounding_matrix(every), compute_uv=False)
    best = np.mean(4 / np.maximum(values, 1e-9) ** 2, axis=1).min()
    assert noise_gain(orthogonal(2, 4, cell=UNEVEN)) <= 1.05 * best


def test_one_bit_is_nearly_orthogonal_where_no_hadamard_matrix_exists():
    assert noise_gain(orthogonal(64, 65, bits=1)) < 1.1


@given(
    st.sampled_from([SWITCH, UNEVEN, rx.Cell.uniform(1, 1), rx.Cell.amplitude_phase(bits=4)]),
    st.lists(st.integers(-2, 9), min_size=1, max_size=14),
    st.integers(1, 16),
    st.integers(0, 99),
)
def test_any_cell_and_groups_are_obeyed_at_full_rank(cell, groups, size, seed):
    surface = rx.ConventionalSurface(len(groups))
    loads = rx.codebook(surface, size, cell=cell, groups=groups, seed=seed)
    _, firsts, owners = np.unique(groups, return_index=True, return_inverse=True)
    assert are_states(loads, cell)
    np.testing.assert_array_equal(loads, loads[:, firsts][:, owners])
    assert np.linalg.matrix_rank(sounding_matrix(loads)) == min(size, len(firsts) + 1)


@pytest.mark.parametrize("site", [None, band(3)], ids=["no site", "few samples"])
def test_a_cell_that_varies_gives_loads_for_each_tone(site):
    loads = rx.codebook(SURFACE, 5, site, cell=VARACTOR)
    assert loads.shape == (5, 3, 16)
    assert are_states(loads, VARACTOR)


def test_a_flat_cell_gives_one_row_over_a_band():
    assert rx.codebook(SURFACE, 5, band(3), bits=2).shape == (5, 16)


def test_more_settings_than_samples_still_have_full_rank():
    loads = rx.codebook(SURFACE, 17, SITE.sample(3))
    assert np.linalg.matrix_rank(sounding_matrix(loads)) == 17


def test_samples_that_are_all_alike_do_not_repeat_a_setting():
    alike = rx.SiteModel(grid=(4, 4), antennas=1, users=1).sample(1)[[0] * 40]
    loads = rx.codebook(SURFACE, 8, alike, bits=1)
    assert np.linalg.matrix_rank(loads) == 8


def test_settings_for_a_site_bring_it_more_power():
    site = rx.SiteModel(antennas=4, users=2)
    surface = rx.ConventionalSurface(64)
    unseen = site.sample(50, seed=7)

    def power(loads):
        return np.mean([abs(rx.effective_channel(surface, unseen, row)) ** 2 for row in loads])

    assert power(rx.codebook(surface, 8, site)) > 2 * power(rx.codebook(surface, 8))


@pytest.mark.parametrize("site", [None, SITE])
def test_the_seed_decides_the_codebook(site):
    first, again, other = (rx.codebook(SURFACE, 4, site, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_every_backend_gives_the_same_kind_of_codebook(xp):
    loads = rx.codebook(xp(SURFACE), 4, xp(SITE.sample(6)), bits=2)
    assert isinstance(loads, np.ndarray)
    assert loads.shape == (4, 16)
    assert are_states(loads, rx.Cell.uniform(bits=2))


@pytest.mark.parametrize("objective", ["mse", "sum-rate", "max-min"])
def test_a_codebook_for_choosing_beats_one_for_estimating_at_that_job(objective):
    training = checked_problem(SURFACE, SITE.sample(200), LINK, Options(objective=objective), None)
    unseen = SITE.sample(200, seed=1)

    def best_rate(loads):
        solutions = [rx.evaluate(SURFACE, unseen, LINK, row, objective=objective) for row in loads]
        return np.max([solution.objective_rate for solution in solutions], axis=0).mean()

    for_estimating = rx.codebook(SURFACE, 4, training.channels, objective=objective)
    assert best_rate(choosing_codebook(training, 4)) > 1.02 * best_rate(for_estimating)


@pytest.mark.parametrize("samples", [2, 12])
def test_a_codebook_for_choosing_obeys_the_cell_and_the_groups_over_a_band(samples):
    options = Options(cell=VARACTOR, groups=np.arange(16) // 2)
    loads = choosing_codebook(checked_problem(SURFACE, band(samples), LINK, options, None), 3)
    assert loads.shape == (3, 3, 16)
    assert are_states(loads, VARACTOR)
    np.testing.assert_array_equal(loads[..., ::2], loads[..., 1::2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": 0}, "size"),
        ({"size": 2.5}, "size"),
        ({"site": np.ones(3)}, "site"),
        ({"site": rx.SiteModel()}, "16 elements"),
        ({"link": LINK}, "no site"),
        ({"objective": "sum-rate"}, "no site"),
        ({"groups": [0, 1]}, "groups has 2 entries"),
        ({"bits": 1, "cell": SWITCH}, "Both bits and a cell"),
        ({"site": SITE, "cell": VARACTOR}, "name no frequency"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(rx.InputError, match=message):
        rx.codebook(SURFACE, **{"size": 4, **arguments})
