"""An estimate holds only for the surface through which it was measured."""

import copy
import pickle

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.pilots.measurements import as_estimate
from tests.truth import (
    EVERY_KIND,
    LINK,
    lossy_surface,
    random_band,
    random_channels,
    random_surface,
)

SURFACE = lossy_surface("reflective")
ESTIMATE = as_estimate(random_channels(direct=0.3), SURFACE)


def saved_and_loaded(suffix, by_link=False):
    def change(channels, folder):
        path = folder / f"estimate.{suffix}"
        rx.save_channels(channels, path)
        if by_link:
            hops = {name: f"{path}:{name}" for name in ("bs_ris", "ris_user")}
            return rx.load_channels(**hops, sample_axis="first")
        return rx.load_channels(path)

    return change


JOURNEYS = {
    "as it is": lambda channels, _: channels,
    "sliced": lambda channels, _: channels[[2, 0]],
    "moved": lambda channels, _: channels.to("numpy"),
    "copied": lambda channels, _: copy.deepcopy(channels),
    "pickled": lambda channels, _: pickle.loads(pickle.dumps(channels)),
    "npz": saved_and_loaded("npz"),
    "mat": saved_and_loaded("mat"),
    "link by link": saved_and_loaded("mat", by_link=True),
}


@pytest.mark.parametrize("journey", JOURNEYS)
def test_an_estimate_serves_its_own_surface_and_nothing_else(journey, tmp_path):
    estimate = JOURNEYS[journey](ESTIMATE, tmp_path)
    assert estimate.is_estimate and "estimate" in repr(estimate)
    mirror = np.ones(12)
    assert rx.evaluate(SURFACE, estimate, LINK, mirror).sum_rate.min() > 0
    for job in (
        lambda: rx.design(estimate, LINK, grid=(3, 4)),
        lambda: rx.beyond_diagonal(estimate, LINK, 2),
        lambda: rx.passive_limit(estimate, LINK),
    ):
        with pytest.raises(rx.InputError, match="needs the true channels"):
            job()
    other = rx.ConventionalSurface(12)
    for job in (
        lambda: rx.beamform(other, estimate, LINK),
        lambda: rx.evaluate(other, estimate, LINK, mirror),
        lambda: rx.effective_channel(other, estimate, mirror),
        lambda: rx.sound(other, estimate, LINK, mirror),
    ):
        with pytest.raises(rx.InputError, match="this ConventionalSurface is another"):
            job()


def test_marking_leaves_the_original_alone():
    channels = random_band()
    assert as_estimate(channels, SURFACE).is_estimate
    assert not channels.is_estimate


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_surface_is_recognised_in_any_file_precision_and_backend(kind, xp, tmp_path):
    surface = lossy_surface(kind)
    estimate = as_estimate(random_channels(), surface)
    single = {
        name: value.astype(np.complex64) if isinstance(value, np.ndarray) else value
        for name, value in surface._arguments().items()
    }
    twins = [xp(surface), type(surface)(**single)]
    ports = 2 * (12 + surface.ports) if "s_in" in surface.matrices() else 12 + surface.ports
    for suffix in ("npz", "mat", f"s{ports}p"):
        rx.save_surface(surface, tmp_path / f"surface.{suffix}")
        twins.append(rx.load_surface(tmp_path / f"surface.{suffix}"))
    for twin in twins:
        assert rx.effective_channel(twin, xp(estimate), np.ones(surface.ports)).shape == (3, 3, 4)


def test_surfaces_that_differ_a_little_are_told_apart():
    surfaces = [lossy_surface(kind) for kind in EVERY_KIND]
    surfaces.append(lossy_surface("reflective", loss_db=0.51))
    surfaces += [random_surface(kind)[0] for kind in ("reflective", "reflective-bare")]
    surfaces.append(random_surface("reflective", largest=0.79)[0])
    for surface in surfaces:
        estimate = as_estimate(random_channels(), surface)
        for other in surfaces:
            if other is not surface:
                with pytest.raises(rx.InputError, match="is another"):
                    rx.effective_channel(other, estimate, np.ones(other.ports))


def test_a_saved_estimate_is_no_pool_and_mixes_with_no_other_file(tmp_path):
    estimate = tmp_path / "estimate.npz"
    truth = tmp_path / "truth.npz"
    rx.save_channels(ESTIMATE, estimate)
    rx.save_channels(random_channels(), truth)
    with pytest.raises(rx.InputError, match="A pool needs the true channels"):
        rx.load_pool(estimate, users=1)
    for link in ("bs_ris", "ris_user", "direct"):
        with pytest.raises(rx.InputError, match="holds an estimate"):
            rx.load_channels(truth, **{link: f"{estimate}:{link}"})
    with pytest.raises(rx.InputError, match="holds an estimate"):
        rx.load_channels(estimate, bs_ris=f"{truth}:bs_ris")


@pytest.mark.parametrize("role", ["train", "test"])
def test_a_study_refuses_an_estimate_as_its_channels(role, tmp_path):
    path = tmp_path / "estimate.npz"
    rx.save_channels(ESTIMATE, path)
    study = {
        "schemes": ["reflective"],
        "channels": {"grid": [3, 4]},
        "train": random_channels(direct=0.3, seed=1),
        "test": random_channels(direct=0.3, seed=2),
    }
    for source in (ESTIMATE, {"channels": str(path)}):
        with pytest.raises(rx.InputError, match="A study needs the true channels"):
            rx.run_study(study | {role: source}, tmp_path / "out")
