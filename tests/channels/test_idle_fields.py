"""A field of a model that changes no channel draws a warning."""

import pytest

import ris_xp as rx

MODELS = [rx.SiteModel, rx.ParametricModel, rx.GeometricModel, rx.RicianModel]


@pytest.mark.parametrize("model", MODELS)
def test_the_direct_links_exponent_needs_a_direct_link(model):
    with pytest.warns(rx.InputWarning, match="direct_path_loss_exponent. Set direct to true"):
        model(direct_path_loss_exponent=2)
    assert model(direct=True, direct_path_loss_exponent=2).sample(1).direct is not None


@pytest.mark.parametrize(
    ("model", "others", "idle"),
    [
        (rx.RicianModel, {}, {"direct_k_factor": 10.0}),
        (rx.RicianModel, {"bs_k_factor": 0, "user_k_factor": 0}, {"surface_facing_deg": 10}),
        (rx.RicianModel, {"antennas": 1}, {"bs_facing_deg": 30}),
        (rx.SiteModel, {"antennas": 1}, {"bs_spacing_wavelengths": 2}),
        (rx.SiteModel, {"grid": (1, 1)}, {"user_azimuth_deg": (5, 9)}),
    ],
)
def test_only_the_idle_field_is_named(model, others, idle):
    with pytest.warns(rx.InputWarning, match=f"do not change with {next(iter(idle))}\\."):
        model(**others, **idle)


def test_a_value_that_happens_to_give_the_default_channels_is_not_idle(recwarn):
    rx.RicianModel(user_path_loss_exponent=2.5, surface_facing_deg=270, carrier_hz=100e9)
    rx.SiteModel(direct_path_loss_exponent=3.7)
    assert not recwarn.list
