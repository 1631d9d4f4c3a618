"""Studies with `[pilots]`, drawn at random together with the other features of a study."""

import itertools
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.studies import outputs
from tests.truth import CELL, lossy_surface, random_band, random_channels

SIZES = {"elements": 4, "antennas": 4, "users": 2}
METHODS = ("mmse", "least-squares", "best-setting")
FEATURES = {
    "cells": {"cell": CELL},
    "groups": {"beamform": {"groups": [0, 0, 1, 2]}},
    "band": {},
    "antennas": {},
    "pool": {},
    "fair": {"beamform": {"objective": "max-min"}},
    "errors": {"errors": {"phase_deg": 5, "stuck_share": 0.1}},
    "shared": {"beamform": {"shared": True}},
    "coupling": {"scheme": {"scheme": "measured"}},
    "tiles": {"scheme": {"scheme": "tiles", "ports": 2}},
    "fewer": {"scheme": {"scheme": "fewer-elements", "ports": 2}},
    "design": {"scheme": {"scheme": "transmissive", "ports": 3, "steps": 2}},
}
TIED = {"groups", "tiles", "fewer"}  # Least squares cannot tell their ports apart.
_CLASHES = [
    {"coupling", "tiles", "fewer", "design"},
    {"groups", "tiles", "fewer", "design"},
    {"band", "antennas", "pool"},
]
PAIRS = [
    pair
    for pair in itertools.combinations(FEATURES, 2)
    if not any(set(pair) <= clash for clash in _CLASHES)
]


def sources(features):
    """Make the tables that give a study its channels."""
    if "pool" in features:
        every = random_channels(1, direct=0.4, **(SIZES | {"users": 40}))
        pool = rx.UserPool(every.bs_ris[0], every.ris_user[0], every.direct[0])
        sizes = {"grid": [2, 2], "users": 2, "test_samples": 4, "train_samples": 24}
        return {"pool": pool, "channels": sizes}
    if "band" in features:
        every = random_band(28, (1e9, 2e9), **SIZES)
    elif "antennas" in features:
        wide = random_channels(28, direct=0.4, **(SIZES | {"users": 4}))
        every = rx.Channels(wide.bs_ris, wide.ris_user, wide.direct, user_antennas=2)
    else:
        every = random_channels(28, direct=0.4, **SIZES)
    return {"train": every[:24], "test": every[24:], "channels": {"grid": [2, 2]}}


def rates_of(features, pilots, variants, seed=0):
    """Run a scheme with these features, once for each label's own table of pilots."""
    study = sources(features) | {"seed": seed, "link": {"power_dbm": 10, "noise_dbm": 0}}
    study["beamform"] = {"max_iterations": 30}
    for name in features:
        for table, values in FEATURES[name].items():
            study[table] = study[table] | values if table in study else values
    scheme = study.pop("scheme", {"scheme": "conventional"})
    if "coupling" in features:
        study["measured"] = lossy_surface("coupled", grid=(2, 2))
    study["schemes"] = [scheme | {"label": x, "pilots": own} for x, own in variants.items()]
    study["baseline"] = next(iter(variants))
    study["pilots"] = pilots
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(outputs, "_draw"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "pilots.* changes no result")  # With a shared setting.
        warnings.filterwarnings("ignore", "The pilots of .* do not fit the site")
        table = rx.run_study(study, Path(folder))
    rate = "least_rate" if "fair" in features else "sum_rate"
    return {label: rows[rate].to_numpy() for label, rows in table.groupby("scheme")}


@pytest.mark.parametrize("feature", FEATURES)
def test_strong_pilots_come_near_to_exact_channels(feature):
    variants = {"exact": {}, "mmse": {"repeats": 2}}
    if feature not in TIED:
        variants["least-squares"] = {"method": "least-squares"}
    rates = rates_of([feature], {"settings": 24, "power_dbm": 60}, variants)
    for method in variants:
        assert rates[method].mean() == pytest.approx(rates["exact"].mean(), rel=0.03), method


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(PAIRS), st.sampled_from(METHODS), st.integers(0, 2), st.integers(0, 3))
def test_the_net_rate_is_the_share_of_the_gross(features, method, repeats, seed):
    if method == "least-squares" and TIED & set(features):
        method = "mmse"
    sounded = 6
    if "shared" in features:
        sounded = 0
        repeats += 1
    pilots = {"settings": 6, "power_dbm": 20, "method": method, "repeats": repeats}
    variants = {"gross": {"power_dbm": 20}, "net": {"coherence_symbols": 80}}
    rates = rates_of(features, pilots, variants, seed)
    symbols = (sounded + repeats) * (4 if "antennas" in features else 2)
    assert np.all(rates["gross"] > 0)
    np.testing.assert_allclose(rates["net"], rates["gross"] * (1 - symbols / 80), rtol=1e-12)
