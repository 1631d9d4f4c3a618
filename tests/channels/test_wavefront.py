"""Spherical waves, against distances that are worked out here."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ris_xp as rx
from ris_xp.cli.commands import app

SPHERICAL = {"wavefront": "spherical", "carrier_hz": 3.5e9}
WAVELENGTH = 299_792_458 / 3.5e9


def rician(user, **settings):
    """One user in pure line of sight of a surface at the origin."""
    fixed = {"grid": (32, 32), "antennas": 1, "users": 1, "user_radius_m": 0, "user_k_factor": 1e30}
    place = {"surface_position_m": (0, 0, 0), "surface_facing_deg": 0, "bs_position_m": (900, 0, 0)}
    return rx.RicianModel(user_centre_m=user, **(fixed | place | settings))


def distances(point):
    z, y = (np.indices((32, 32)).reshape(2, -1) - 15.5) * WAVELENGTH / 2
    return np.sqrt(point[0] ** 2 + (y - point[1]) ** 2 + (z - point[2]) ** 2)


def wave(point):
    return np.exp(-2j * np.pi * (distances(point) - distances(point)[0]) / WAVELENGTH)


def test_each_element_has_the_phase_of_its_distance_on_both_hops():
    user, station = (3, 1, -2), (4, -2, 1)
    found = rician(user, bs_position_m=station, bs_k_factor=1e30, **SPHERICAL).sample(1)
    for link, point in ((found.ris_user.conj(), user), (found.bs_ris, station)):
        amplitude = 10**-1.5 * np.linalg.norm(point) ** -1.25
        np.testing.assert_allclose(link.ravel(), amplitude * wave(point), rtol=1e-9)


def test_the_geometric_models_waves_spread_from_the_mirror_image():
    settings = {"grid": (32, 32), "users": 1, "base_stations": 1, "antennas": 1, "bs_distance_m": 6}
    settings |= {"user_distance_m": (4, 4), "user_height_m": 9, "bs_height_m": 12}
    plane, found = (rx.GeometricModel(**settings, **x).sample(1) for x in ({}, SPHERICAL))
    y = np.angle(plane.ris_user[0, 1, 0] / plane.ris_user[0, 0, 0]) / np.pi * 17**0.5
    for link, point in (
        (found.ris_user.conj(), ((16 - y**2) ** 0.5, -y, 1)),
        (found.bs_ris, (6, 0, 2)),
    ):
        np.testing.assert_allclose(link.ravel() / link.flat[0], wave(point), rtol=1e-8)


@pytest.mark.parametrize(("distance", "loss_db"), [(5, 9.7), (10, 2.3), (30, 0.3)])
def test_what_plane_waves_miss(distance, loss_db):
    link = rician((distance, 0, 0), **SPHERICAL).sample(1).ris_user
    assert 20 * np.log10(abs(link).sum() / abs(link.sum())) == pytest.approx(loss_db, abs=0.06)


FAR = {
    rx.GeometricModel: {"bs_distance_m": 1e6, "user_distance_m": (1e6, 2e6), "user_height_m": 5e5},
    rx.RicianModel: {
        "bs_position_m": (-1e6, -2e6, 5e5),
        "user_centre_m": (1e6, -1e6, -4e5),
        "direct_k_factor": 5,
    },
}


@pytest.mark.parametrize("model", FAR)
@pytest.mark.parametrize("each", [1, 3])
def test_far_away_the_waves_are_plane(model, each):
    settings = FAR[model] | {"direct": True, "user_antennas": each, "grid": (4, 6), "antennas": 10}
    plane, found = (model(**settings, **x).sample(3) for x in ({}, SPHERICAL))
    for name in ("bs_ris", "ris_user", "direct"):
        np.testing.assert_allclose(getattr(found, name), getattr(plane, name), rtol=1e-3)


def test_plane_waves_warn_only_where_they_are_wrong():
    with pytest.warns(rx.InputWarning, match=r"10 m .* miss 2\.3 dB"):
        rician((14, 0, 0), user_radius_m=4, carrier_hz=3.5e9)
    with pytest.warns(rx.InputWarning, match="A user"):
        rx.GeometricModel(grid=(64, 64), carrier_hz=3.5e9)
    rician((30, 0, 0), carrier_hz=3.5e9)
    rx.GeometricModel(carrier_hz=3.5e9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rx.RicianModel(wavefront="spherical"), "carrier_hz is not given"),
        (lambda: rx.GeometricModel(wavefront="round"), "wavefront"),
        (lambda: rx.GeometricModel(carrier_hz=3.5), "expected hertz"),
        (lambda: rician((0, 0.3, 0.3), **SPHERICAL), "user can be on the surface"),
        (lambda: rician((5, 0, 0), user_radius_m=6, **SPHERICAL), "user can be on the surface"),
        (lambda: rician((5, 0, 0), bs_position_m=(0, 0.5, 0), **SPHERICAL), "station can be on"),
        (
            lambda: rx.GeometricModel(user_distance_m=(0.1, 5), user_height_m=10, **SPHERICAL),
            "user can be on the surface",
        ),
        (lambda: rx.far_field(rx.ConventionalSurface(4), np.ones(4), distance_m=3), "both"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(rx.InputError, match=message):
        build()


def test_the_pattern_peaks_at_the_focus(tmp_path):
    turn, rise = np.radians([20, -10])
    focus = 4 * np.array([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])
    loads, angles = wave(focus).conj(), np.arange(-30, 31, 2)
    near = {x: {"distance_m": x, "carrier_hz": 3.5e9} for x in (3, 4, 6, 1e7)}
    tables = {
        distance: rx.far_field(rx.ConventionalSurface(1024), loads, (0, 0), angles, angles, **x)
        for distance, x in (near | {None: {}}).items()
    }
    peak = tables[4].loc[tables[4].gain_db.idxmax()]
    np.testing.assert_allclose(peak, [20, -10, 0], atol=1e-6)
    assert max(tables[x].gain_db.max() for x in (3, 6, None)) < -1
    np.testing.assert_allclose(tables[1e7], tables[None], atol=0.01)
    np.save(tmp_path / "loads.npy", loads[None])
    words = ["pattern", "--loads", tmp_path / "loads.npy", "--out", tmp_path / "cut.csv"]
    words += ["--distance-m", 4, "--frequency", "3.5GHz", "--elevation-deg", -10]
    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    assert pd.read_csv(tmp_path / "cut.csv").gain_db.max() == pytest.approx(0, abs=1e-4)


def test_a_pattern_from_very_far_away_is_the_far_field():
    job = rx.ConventionalSurface(16), np.exp(1j * np.arange(16) ** 2), (20, 10), [-40, 5], [0, 30]
    far = rx.far_field(*job, distance_m=1e15, carrier_hz=28e9)
    np.testing.assert_allclose(far["gain_db"], rx.far_field(*job)["gain_db"], atol=1e-9)
