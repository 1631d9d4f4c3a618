import tracemalloc

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.arrays.place import Place
from ris_xp.channels.reduced import reduce
from ris_xp.offline.patterns import GatheringUpdate
from ris_xp.offline.update import SurfaceSpec
from ris_xp.online.objectives.mse import MeanSquaredError
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.sensitivity import Sensitivity
from tests.truth import (
    CELL,
    LINK,
    assert_true_to_loads,
    dense_phi,
    host,
    lossy_surface,
    normal,
    random_band,
    random_channels,
    slope_along,
    total_mse,
)

BOTH = pytest.mark.parametrize("kind", ["reflective", "transmissive"])
SITE = rx.SiteModel(grid=(8, 8), antennas=4, users=2, bs_paths=3, user_azimuth_deg=(0, 20))


def test_the_gradient_with_lossy_loads_and_a_lossy_network_matches_finite_differences():
    channels, place, rng = random_channels(direct=0.3), Place.host(), np.random.default_rng(1)
    s_ab, direction = lossy_surface("gathering").s_ab, normal(rng, 5, 12)
    loads, update = (
        rng.choice(CELL.states, (3, 5)),
        GatheringUpdate(SurfaceSpec((3, 4), True, place, 5)),
    )

    def truth(s_ab):
        phi = 0.64 * s_ab.T * loads[:, None] @ s_ab
        channel = channels.ris_user.conj().mT @ phi @ channels.bs_ris + channels.direct.conj().mT
        return np.log(total_mse(channel)).sum()

    reduced = reduce(channels, LINK, complex)
    cascade = Cascade.fold(update.network({"s_ab": s_ab}, complex).attenuated(0.8), reduced)
    slope = MeanSquaredError(None, 1, place).slope(cascade.channel(loads), None).channel
    gradient = sum(update.gradients(Sensitivity.of(slope, *cascade.solved(loads), reduced, 0.8)))
    assert 2 * np.vdot(gradient, direction).real == pytest.approx(
        slope_along(truth, s_ab, direction), rel=1e-5
    )


@BOTH
def test_a_quarter_of_the_cells_match_all(kind):
    goal, link, test = (
        {"objective": "sum-rate", "cell": CELL},
        rx.Link(60, -100),
        SITE.sample(200, 9),
    )
    result = rx.design(
        SITE, link, kind, steps=40, batch_size=16, ports=16, network_loss_db=0.5, **goal
    )
    few, every = (
        rx.beamform(x, test, link, **goal) for x in (result.surface, rx.ConventionalSurface(64))
    )
    assert few.sum_rate.mean() > 0.99 * every.sum_rate.mean() and 0.9 < result.gathered_share <= 1
    assert_true_to_loads(few, result.surface, test, link)
    shapes = {name: x.shape for name, x in result.surface.matrices().items()}
    assert shapes.get("s_in", shapes.get("s_ab")) == (16, 64) and shapes.get("s_out", (64, 16)) == (
        64,
        16,
    )
    report = rx.audit(result.surface, loads=few.loads)
    assert report.passive and report.absorbs and report.reciprocity_error < 1e-9
    assert report.network_gain == pytest.approx(10 ** (-0.5 / 20))


@BOTH
@pytest.mark.filterwarnings("ignore::ris_xp.InputWarning")
def test_fewer_ports_than_users_over_a_band_on_every_backend(xp, kind):
    band = random_band(6)
    surface = rx.design(xp(band), LINK, kind, steps=2, ports=2, bits=2).surface
    assert all(map(xp.place.holds, surface.matrices().values()))
    solution = rx.beamform(surface, xp(band), LINK, max_iterations=4)
    assert_true_to_loads(solution, surface, band)
    assert host(solution.sum_rate).min() > 0


@pytest.mark.parametrize("kind", ["reflective", "coupled", "transmissive"])
def test_a_network_loss_is_an_attenuator_at_every_load(kind):
    loads = np.resize(CELL.states, 12)
    lossy, lossless = (dense_phi(lossy_surface(kind, loss)) for loss in (1.5, 0))
    np.testing.assert_allclose(lossy(loads), lossless(loads * 10 ** (-3 / 20)), atol=1e-12)


def test_the_audit_tells_absorbing_from_amplifying():
    assert rx.audit(lossy_surface("reflective")).absorbs
    assert not rx.audit(lossy_surface("reflective", 0)).absorbs
    amplifying = rx.audit(lossy_surface("reflective-bare", 0))
    assert not amplifying.absorbs and not amplifying.passive and amplifying.network_gain > 1


@pytest.mark.slow
def test_a_design_for_the_cell_beats_one_that_ignores_it():
    model, link = (
        rx.SiteModel(grid=(4, 4), antennas=4, users=2, spacing_wavelengths=0.3),
        rx.Link(60, -100),
    )
    cell, test = rx.Cell(0.8 * np.exp(1j * np.array([0, 1.2, 2.4]))), model.sample(60, seed=9)
    knowing, ideal = (
        rx.beamform(rx.design(model, link, steps=40, cell=x).surface, test, link, cell=cell)
        for x in (cell, None)
    )
    assert knowing.sum_rate.mean() > 1.01 * ideal.sum_rate.mean()


def test_no_matrix_of_the_apertures_size_is_formed():
    model = rx.SiteModel(
        grid=(64, 64),
        antennas=2,
        users=1,
        bs_paths=2,
        user_azimuth_deg=(0, 1),
        user_polar_deg=(95, 96),
    )
    channels = model.sample(20)
    tracemalloc.start()
    surface = rx.design(channels, rx.Link(), ports=8, steps=1).surface
    rx.audit(surface, loads=rx.beamform(surface, channels, rx.Link()).loads)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096**2 * 4


def test_doubts_about_the_subspace_are_warned_of():
    with pytest.warns(rx.InputWarning, match=r"gather \d+%.*low"):
        assert rx.design(rx.ParametricModel(), rx.Link(), ports=8, steps=1).gathered_share < 0.5
    with pytest.warns(rx.InputWarning, match="too few samples"):
        rx.design(SITE.sample(12), rx.Link(), ports=32, steps=1)
    with pytest.raises(rx.InputError, match="ports is 65; expected at most the 64"):
        rx.design(SITE, rx.Link(), ports=65)
