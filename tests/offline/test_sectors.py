import json
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.api.offline import start_design
from ris_xp.arrays.place import Place
from ris_xp.offline.narrowed import Coordinates, core, is_narrowed
from ris_xp.offline.patterns import TransmissiveUpdate
from ris_xp.offline.sectors import sector_patterns
from ris_xp.offline.subspace import Subspaces
from ris_xp.offline.update import SurfaceSpec
from ris_xp.online.options import Options
from tests.truth import CELL, assert_true_to_loads, host, normal

LINK = rx.Link(50, -100)
SITE = rx.SiteModel(grid=(16, 16), antennas=8)


def gain(surface, test):
    ours, plain = (
        rx.beamform(x, test, LINK, "sum-rate").sum_rate.mean()
        for x in (surface, rx.ConventionalSurface(surface.elements))
    )
    return ours / plain - 1


def training_on(source, steps=4):
    options = Options(objective="sum-rate")
    how = {"kind": "transmissive", "method": "stochastic", "steps": steps, "batch_size": 8}
    return start_design(source, LINK, options, **how)


def as_band(channels):
    def on_two_tones(link):
        return None if link is None else np.stack([link, link * 0.9j], axis=1)

    hops = map(on_two_tones, (channels.bs_ris, channels.ris_user, channels.direct))
    return rx.Channels(*hops, [3.4e9, 3.6e9], channels.user_antennas)


@given(st.integers(1, 20), st.integers(1, 20), st.booleans())
def test_the_patterns_are_unitary_and_every_mode_lights_each_block_evenly(ports, sectors, silent):
    sectors = min(sectors, ports)
    users = normal(np.random.default_rng(ports), 30, ports) * (not silent)
    s_in, s_out = sector_patterns(users, sectors, seed=0)
    for pattern in (s_in, s_out):
        np.testing.assert_allclose(pattern @ pattern.conj().T, np.eye(ports), atol=1e-12)
    if ports % sectors == 0:
        np.testing.assert_allclose(abs(s_in[:, :sectors]) ** 2, 1 / ports)


def test_each_path_reaches_mostly_one_block_of_ports():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (1000, 1))
    users = np.exp(1j * angles * np.arange(32))
    energy = abs(users @ sector_patterns(users, 4, seed=0)[1]) ** 2
    by_block = energy.reshape(-1, 4, 8).sum(axis=2) / 32
    assert by_block.max(axis=1).mean() > 0.6  # On a conventional surface it is a quarter.


def test_the_small_surface_gives_the_coordinates_the_channel_of_the_whole_one(xp):
    channels = as_band(rx.SiteModel(grid=(16, 16), antennas=8, direct=True).sample(40))
    update = TransmissiveUpdate(SurfaceSpec((16, 16), True, xp.place, 256))
    state = update.narrowed_start(lambda: Subspaces([channels], xp.place, 0), seed=0)
    small = Coordinates([channels[:1]], state, xp.place).batch(1, seed=0)
    s_in, s_out = (host(x) for x in core(state).values())
    loads = np.zeros(256, complex)  # The spare ports are off.
    loads[: len(s_in)] = np.resize(CELL.states, len(s_in))
    surface = update.surface(state)
    whole = host(surface.s_out) * loads @ host(surface.s_in)
    truth = channels.ris_user[0].conj().mT @ whole @ channels.bs_ris[0]
    phi = s_out * loads[: len(s_in)] @ s_in
    found = host(small.ris_user)[0].conj().mT @ phi @ host(small.bs_ris)[0]
    np.testing.assert_allclose(found, truth, atol=1e-4 * abs(truth).max())
    np.testing.assert_array_equal(host(small.direct)[0], channels.direct[0])


def test_sectors_gain_without_training_whatever_the_order_of_the_elements():
    model = rx.SiteModel(grid=(24, 24), antennas=16)
    order = np.random.default_rng(0).permutation(576)
    train, test = (
        rx.Channels(x.bs_ris[:, order], x.ris_user[:, order])
        for x in (model.sample(200), model.sample(30, seed=77))
    )
    result = rx.design(train, LINK, "transmissive", steps=0, objective="sum-rate")
    assert result.kept == "start"
    assert gain(result.surface, test) > 0.02


def test_steps_within_the_subspace_improve_on_the_sectors():
    test = SITE.sample(100, seed=77)
    start, trained = (
        rx.design(SITE, LINK, "transmissive", steps=steps, objective="sum-rate").surface
        for steps in (0, 40)
    )
    assert gain(trained, test) > gain(start, test) + 0.003


def test_a_design_from_sectors_is_lossless_on_every_backend(xp):
    training = training_on(xp(SITE.sample(60)), steps=2)
    training.advance()
    training.advance()
    result = training.result()
    assert is_narrowed(training.arrays["best"])
    assert result.surface.ports == 256
    assert all(map(xp.place.holds, result.surface.matrices().values()))
    assert rx.audit(result.surface).lossless_error < 1e-9


@pytest.mark.slow
@settings(max_examples=6)
@given(
    cell=st.sampled_from([None, CELL, rx.Cell.uniform(bits=2)]),
    loss_db=st.sampled_from([0.0, 0.1]),
    ports=st.sampled_from([96, 256]),
    user_antennas=st.integers(1, 2),
    source=st.sampled_from(["samples", "band", "pool"]),
)
@pytest.mark.filterwarnings("ignore::ris_xp.InputWarning")
def test_sectors_combine_with_other_features(cell, loss_db, ports, user_antennas, source):
    users = 4 // user_antennas
    grid = (16, 16) if ports == 256 else (32, 32)
    model = rx.SiteModel(grid=grid, antennas=8, users=users, user_antennas=user_antennas)
    train = model.sample(60)
    test = model.sample(2, seed=77)
    if source == "band":
        train, test = as_band(train), as_band(test)
    if source == "pool":
        columns = np.concatenate(list(train.ris_user), axis=1)
        train = rx.UserPool(train.bs_ris[0], columns, users=users, user_antennas=user_antennas)
    options = Options(objective="sum-rate", **({"cell": cell} if cell else {}))
    how = {"kind": "transmissive", "method": "stochastic", "steps": 1, "batch_size": 4}
    training = start_design(train, LINK, options, ports=ports, network_loss_db=loss_db, **how)
    with mock.patch("ris_xp.offline.stochastic.seems_better", return_value=True):
        training.advance()
    assert is_narrowed(training.arrays["current"])
    surface = training.result().surface
    assert surface.ports == ports
    solution = rx.beamform(surface, test, LINK, cell=cell, max_iterations=5)
    assert rx.audit(surface).passive
    assert solution.sum_rate.min() > 0
    if user_antennas == 1:
        assert_true_to_loads(solution, surface, test, LINK)


def test_the_held_out_samples_can_turn_sectors_down(monkeypatch):
    def poor(users, sectors, seed):
        """Each mode lights one port, which gathers one direction of the users."""
        return np.eye(users.shape[1]), np.eye(users.shape[1])

    monkeypatch.setattr("ris_xp.offline.patterns.sector_patterns", poor)
    training = training_on(SITE.sample(60))
    training.advance()
    assert not is_narrowed(training.arrays["current"])


def test_channels_from_all_round_get_no_sectors():
    update = TransmissiveUpdate(SurfaceSpec((16, 16), True, Place.host(), 256))
    site = Subspaces([rx.ParametricModel(grid=(16, 16)).sample(100)], Place.host(), 0)
    assert update.narrowed_start(lambda: site, seed=0) is None


@pytest.mark.parametrize("narrowed", [True, False])
def test_a_checkpoint_goes_on_to_the_same_bits_in_the_form_that_it_has(monkeypatch, narrowed):
    channels = SITE.sample(60)
    with monkeypatch.context() as patch:
        if not narrowed:
            patch.setattr(TransmissiveUpdate, "narrowed_start", lambda *_: None)
        whole = training_on(channels)
        whole.advance()
    arrays, notes = whole.checkpoint()
    resumed = training_on(channels)
    resumed.restore(arrays, json.loads(json.dumps(notes)))
    for training in (whole, resumed):
        while training.done < training.steps:
            training.advance()
    assert is_narrowed(resumed.arrays["current"]) == narrowed
    np.testing.assert_array_equal(resumed.result().surface.s_out, whole.result().surface.s_out)
