"""What the tunable networks ask of a GPU's factorisations, counted on the stand-in."""

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.arrays import spectral
from ris_xp.online import beyond_diagonal as networks
from tests.arrays.test_cupy import asked, cupy, pytestmark  # noqa: F401
from tests.truth import LINK, random_channels


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(networks, "_ROUNDS", (2,))


def retune(size, antennas, users):
    channels = random_channels(3, 80, antennas=antennas, users=users).to("cupy")
    return asked(lambda: rx.beyond_diagonal(channels, LINK, size))


def test_small_blocks_go_to_the_batched_solver_in_bounded_stacks(monkeypatch):
    monkeypatch.setattr(spectral, "_MOST_MATRICES", 25)
    assert retune(4, 3, 2)["Jacobi of size 4"] == 3  # For 60 matrices.


def test_large_blocks_avoid_the_batched_solver_and_qr():
    made = retune(40, 15, 2)  # The channels use 34 dimensions of each of the six blocks.
    assert (made["eigenproblems"], made["Jacobi of size 34"], made["QRs"]) == (6, 0, 0)


def test_a_basis_takes_the_same_calls_for_any_stack():
    few, many = (cupy.asarray(np.ones((count, 4, 9))) for count in (2, 50))
    first, second = (asked(lambda x=x: spectral.spanning_basis(x)) for x in (few, many))
    assert first == second
