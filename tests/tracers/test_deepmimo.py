"""Against DeepMIMO's own channel generator, on paths that are made here."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from tests.test_examples import run_example

dm = pytest.importorskip("deepmimo")
SHAPES = {
    "bs_ris": ([4, 1], [3, 2], 1),
    "ris_user": ([3, 2], [1, 1], 5),
    "direct": ([4, 1], [1, 1], 5),
}


def made(link, **settings):
    """A dataset with three paths to each receiver, and the same paths as our table."""
    sending, receiving, count = SHAPES[link]
    spans = {"power": (-90, -70), "phase": (-180, 180), "delay": (0, 2e-7)}
    spans |= {
        "aod_az": (-180, 180),
        "aoa_az": (-180, 180),
        "aod_el": (20, 160),
        "aoa_el": (20, 160),
    }
    rng = np.random.default_rng(len(link))
    paths = {key: rng.uniform(*span, (count, 3)) for key, span in spans.items()}
    places = {
        "rx_pos": np.zeros((count, 3)),
        "tx_pos": np.zeros((1, 3)),
        "inter": np.zeros((count, 3)),
    }
    dataset = dm.Dataset(
        paths | places | {"rt_params": {"frequency": 28e9}, "scene": SimpleNamespace(objects=[])}
    )
    dataset.set_channel_params(
        dm.ChannelParameters(
            bs_antenna={"shape": sending}, ue_antenna={"shape": receiving}, **settings
        )
    )
    columns = {"gain_db": paths["power"], "phase_deg": paths["phase"], "delay_s": paths["delay"]}
    for ours, theirs in (("departure", "aod"), ("arrival", "aoa")):
        columns |= {
            f"{ours}_azimuth_deg": paths[f"{theirs}_az"],
            f"{ours}_elevation_deg": 90 - paths[f"{theirs}_el"],
        }
    table = pd.DataFrame({key: x.ravel() for key, x in columns.items()})
    return dataset, table.assign(link=link, user=table.index // 3)


@pytest.mark.parametrize("subcarriers", [[0], [0, 20, 63]])
def test_the_import_equals_the_sum_of_the_paths(subcarriers):
    ofdm = {"subcarriers": 64, "bandwidth": 2e6, "selected_subcarriers": subcarriers}
    datasets, tables = zip(*(made(link, ofdm=ofdm) for link in SHAPES), strict=True)
    pool = rx.from_deepmimo(*datasets)
    tones = 28e9 + np.array(subcarriers) * 2e6 / 64 if len(subcarriers) > 1 else None
    truth = rx.UserPool.from_paths(
        pd.concat(tables), (2, 3), 4, frequencies_hz=tones, carrier_hz=28e9
    )
    for link in SHAPES:
        expected = getattr(truth, link)
        np.testing.assert_allclose(getattr(pool, link), expected, atol=2e-3 * abs(expected).max())
    assert pool.grid == (2, 3) and np.array_equal(pool.frequencies_hz, tones)


def test_traps_and_bad_input():
    bs_ris, ris_user = made("bs_ris")[0], made("ris_user")[0]
    with pytest.warns(rx.InputWarning, match="num_paths"):
        rx.from_deepmimo(bs_ris, made("ris_user", num_paths=2)[0])
    with pytest.warns(rx.InputWarning, match="longer than a symbol"):
        rx.from_deepmimo(bs_ris, made("ris_user", ofdm={"subcarriers": 1})[0])
    with pytest.raises(rx.InputError, match=r"tones.*disagree"):
        rx.from_deepmimo(bs_ris, made("ris_user", ofdm={"selected_subcarriers": [3]})[0])
    with pytest.raises(rx.InputError, match="expected one array"):
        rx.from_deepmimo(bs_ris, made("direct")[0])
    several = dm.MacroDataset([made("direct")[0], bs_ris])
    with pytest.raises(rx.InputError, match="2 transmitters"):
        rx.from_deepmimo(several, ris_user)
    assert rx.from_deepmimo(several, ris_user, transmitter=1).elements == 6


def test_several_transmitters_and_moments():
    bs_ris, ris_user, elsewhere = (made(link)[0] for link in ("bs_ris", "ris_user", "direct"))
    elsewhere["tx_pos"] = np.ones((1, 3))
    found = rx.from_deepmimo(bs_ris, dm.MacroDataset([elsewhere, ris_user]))
    np.testing.assert_equal(found.ris_user, rx.from_deepmimo(bs_ris, ris_user).ris_user)
    with pytest.raises(rx.InputError, match="transmitter is 1"):
        rx.from_deepmimo(dm.MacroDataset([bs_ris]), ris_user, transmitter=1)
    with pytest.raises(rx.InputError, match="0 of the transmitters of ris_user"):
        rx.from_deepmimo(bs_ris, dm.MacroDataset([elsewhere, elsewhere]))
    bs_ris["name"] = "street"
    with pytest.raises(rx.InputError, match=r"DynamicDataset of 2 moments.*bs_ris\[0\]"):
        rx.from_deepmimo(dm.DynamicDataset([bs_ris, bs_ris], "street"), ris_user)


def test_links_that_disagree_are_warned_of():
    bs_ris, ris_user, direct = (made(link)[0] for link in SHAPES)
    direct["tx_pos"] = np.ones((1, 3))
    with pytest.warns(rx.InputWarning, match="base station at different positions"):
        rx.from_deepmimo(bs_ris, ris_user, direct)
    turned = made("direct")[0]
    turned.ch_params["bs_antenna"]["rotation"] = np.array([0, 0, 90])
    with pytest.warns(rx.InputWarning, match="rotation of bs_antenna differs"):
        rx.from_deepmimo(bs_ris, ris_user, turned)


def test_the_docstrings_example_runs():
    to_surface, to_users = made("bs_ris")[0], made("ris_user")[0]
    run_example("from_deepmimo", dataset_to_surface=to_surface, dataset_to_users=to_users)
