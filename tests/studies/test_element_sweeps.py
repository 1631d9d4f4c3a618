import pytest

import ris_xp as rx
from ris_xp.studies.spec.reader import read_study
from ris_xp.studies.spec.sweep import points_of


def grids(grid, **sweep):
    study, *_ = read_study({"channels": {"model": "site", "grid": grid}, "sweep": sweep})
    return [tuple(point.study.channels.grid) for point in points_of(study)]


@pytest.mark.parametrize("grid", [(8, 8), (4, 8)])
def test_elements_may_run_through_the_powers_of_two(grid):
    assert grids(grid, elements=[16, 32, 64, 128]) == [(4, 4), (4, 8), (8, 8), (8, 16)]


def test_other_sizes_are_refused_with_the_shapes_that_would_do():
    with pytest.raises(rx.InputError, match="proportions 8×8 or 8×16"):
        grids((8, 8), elements=[16, 20])


def test_a_fixed_aperture_keeps_its_outline():
    with pytest.raises(rx.InputError, match="proportions 8×8,"):
        grids((8, 8), elements=[16, 32], aperture_wavelengths=4)
