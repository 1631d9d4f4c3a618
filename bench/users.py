"""Several antennas and fair objectives: what they cost in time, and what designs gain with them."""

from functools import partial

import pandas as pd

import ris_xp as rx
from bench import gains
from bench.tools import timed
from bench.waits import LINK


def user_times(out):
    """Beside the sum rate of as many single-antenna users, on the same channels."""
    rows = []
    for side, samples in ((8, 200), (32, 20)):
        surface = rx.ConventionalSurface(side**2)
        for streams, antennas in ((4, 1), (6, 2)):
            some = rx.SiteModel(grid=(side, side), users=streams).sample(samples, seed=5)
            channels = rx.Channels(some.bs_ris, some.ris_user, user_antennas=antennas)
            plain = timed(partial(rx.beamform, surface, some, LINK, "sum-rate"), 1)[0]
            for objective in ["sum-rate"] * (antennas > 1) + ["max-min", "proportional-fair"]:
                seconds = timed(partial(rx.beamform, surface, channels, LINK, objective), 1)[0]
                row = {"elements": side**2, "antennas": antennas, "objective": objective}
                rows.append(row | {"seconds": seconds, "times_as_long": seconds / plain})
    return pd.DataFrame(rows)


def user_gains(out):
    """Each case is designed for and compared in its own objective. The parts are ideal."""
    site, low = {"model": "site"}, {"link": {"power_dbm": 30}}
    near = {
        "model": "rician",
        "grid": [16, 16],
        "wavefront": "spherical",
        "carrier_hz": 3.5e9,
        "user_centre_m": [200, 15, 9],
        "user_radius_m": 2,
        "test_samples": 100,
    }
    cases = {
        "three users with two antennas": {"channels": site | {"users": 3, "user_antennas": 2}},
        "one user with four antennas": {"channels": site | {"users": 1, "user_antennas": 4}},
        "max-min": low | {"channels": site, "beamform": {"objective": "max-min"}},
        "proportional-fair": low
        | {"channels": site, "beamform": {"objective": "proportional-fair"}},
        "near field": low | {"channels": near},
    }
    return gains.run(out, {name: case | {"schemes": gains.KINDS} for name, case in cases.items()})
