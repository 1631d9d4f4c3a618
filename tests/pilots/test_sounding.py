import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.arrays.place import to_host
from ris_xp.pilots import sounding
from tests.truth import (
    EVERY_KIND,
    dense_channel,
    lossy_surface,
    normal,
    random_band,
    random_channels,
)

QUIET = rx.Link(power_dbm=0, noise_dbm=-80)
UPLINK = rx.Link(power_dbm=3, noise_dbm=-7)


def some_loads(*shape):
    rng = np.random.default_rng(1)
    return rng.uniform(0.5, 1, shape) * np.exp(2j * np.pi * rng.random(shape))


def dense_pilots(surface, channels, loads):
    each = [np.broadcast_to(row, (len(channels), *row.shape)) for row in loads]
    return np.stack([dense_channel(surface, channels, row) for row in each], axis=-3)


@given(
    kind=st.sampled_from(EVERY_KIND),
    band=st.sampled_from(["none", "flat cell", "varying cell"]),
    direct=st.booleans(),
    user_antennas=st.sampled_from([1, 2]),
    settings=st.integers(1, 5),
)
def test_the_mean_is_the_dense_formula(kind, band, direct, user_antennas, settings):
    surface = lossy_surface(kind)
    drawn = random_channels(users=4, direct=0.3) if band == "none" else random_band(users=4)
    direct_link = drawn.direct if direct else None
    channels = rx.Channels(
        drawn.bs_ris, drawn.ris_user, direct_link, drawn.frequencies_hz, user_antennas
    )
    tones = (3,) if band == "varying cell" else ()
    loads = some_loads(settings, *tones, surface.ports)
    pilots = rx.sound(surface, channels, QUIET, loads)
    np.testing.assert_allclose(pilots.received, dense_pilots(surface, channels, loads), atol=3e-4)
    np.testing.assert_array_equal(pilots.loads, loads)
    assert (pilots.users, pilots.tones) == (channels.users, channels.tones)


def test_the_noise_is_white_and_gaussian_with_the_stated_variance():
    drawn = random_channels(count=200, users=4)
    channels = rx.Channels(drawn.bs_ris, drawn.ris_user, user_antennas=2)
    surface = rx.ConventionalSurface(12)
    loads = some_loads(10, 12)
    pilots = rx.sound(surface, channels, UPLINK, loads)
    assert pilots.noise == pytest.approx(0.1 / 4)
    errors = (pilots.received - dense_pilots(surface, channels, loads)) / np.sqrt(0.1 / 4)
    assert np.mean(abs(errors) ** 2) == pytest.approx(1, abs=0.02)
    assert np.mean(abs(errors) ** 4) == pytest.approx(2, abs=0.1)
    assert abs(np.mean(errors)) < 0.02
    assert abs(np.mean(errors**2)) < 0.03
    for axis in range(errors.ndim):
        assert abs(np.mean(errors * np.roll(errors, 1, axis).conj())) < 0.02


@pytest.mark.parametrize("kind", ["conventional", "reflective", "coupled-bare"])
def test_the_pilots_depend_on_neither_the_backend_nor_the_chunks(xp, kind, monkeypatch):
    surface = lossy_surface(kind)
    channels = random_band()
    loads = some_loads(5, 12)
    whole = rx.sound(surface, channels, UPLINK, loads, seed=3)
    monkeypatch.setattr(sounding, "_BLOCK_ENTRIES", 250)  # This gives blocks of two settings.
    small = rx.Compute(memory_mib=0.01)
    pieces = rx.sound(xp(surface), xp(channels), UPLINK, xp(loads), seed=3, compute=small)
    assert xp.place.holds(pieces.received)
    np.testing.assert_allclose(to_host(pieces.received), whole.received, atol=1e-9)
    other = rx.sound(surface, channels, UPLINK, loads, seed=4)
    assert abs(other.received - whole.received).min() > 0


def test_a_cascade_is_sounded_on_the_conventional_surface_alone():
    cascade = normal(np.random.default_rng(0), 3, 12, 1, 4)
    channels = rx.Channels.from_cascade(cascade)
    loads = some_loads(5, 12)
    pilots = rx.sound(rx.ConventionalSurface(12), channels, QUIET, loads)
    expected = np.einsum("tm,qmkn->qtkn", loads, cascade)
    np.testing.assert_allclose(pilots.received, expected, atol=4e-4)
    with pytest.raises(rx.InputError, match="two hops"):
        rx.sound(lossy_surface("reflective"), channels, QUIET, loads)


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        (some_loads(12, 5), "each of the surface's 12 ports"),
        (some_loads(5, 3, 12), r"expected \(T, L\)"),
        (np.empty((0, 12)), r"expected \(T, L\)"),
        (3 * some_loads(5, 12), "active"),
    ],
)
def test_sound_refuses_loads_that_do_not_fit(loads, message):
    with pytest.raises(rx.InputError, match=message):
        rx.sound(rx.ConventionalSurface(12), random_channels(), UPLINK, loads)


def test_pilots_are_indexed_by_sample_and_pickled(xp):
    received = normal(np.random.default_rng(0), 3, 2, 5, 4, 6)
    pilots = rx.Pilots(xp(some_loads(5, 12)), xp(received), 0, [1e9, 2e9], user_antennas=2)
    assert repr(pilots).startswith("Pilots(Q=3, F=2, T=5, L=12, N=6, K=2, R=2, noise=0, ")
    assert [len(one) for one in pilots] == [1, 1, 1]
    some = pickle.loads(pickle.dumps(pilots[[2, 0]].to("numpy")))
    np.testing.assert_array_equal(some.received, received[[2, 0]])
    assert (some.settings, some.tones, some.users) == (5, 2, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": -100}, "not in dB"),
        ({"noise": float("nan")}, "noise"),
        ({"noise": np.ones(3)}, "noise"),
        ({"received": np.ones((3, 4, 2, 6))}, "T = 5 settings"),
        ({"received": np.ones((5, 2, 6))}, "Q = 1"),
        ({"received": np.ones((3, 2, 5, 2, 6))}, "give frequencies_hz"),
        ({"received": np.full((3, 5, 2, 6), np.nan)}, "NaN"),
        ({"user_antennas": 3}, "received has 2 rows"),
    ],
)
def test_pilots_refuse_what_does_not_fit(changes, message):
    arguments = {"loads": some_loads(5, 12), "received": np.ones((3, 5, 2, 6)), "noise": 0.1}
    with pytest.raises(rx.InputError, match=message):
        rx.Pilots(**arguments | changes)
