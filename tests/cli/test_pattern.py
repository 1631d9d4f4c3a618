import numpy as np
import pandas as pd
import pytest

import ris_xp as rx

# One path to one user, at the azimuth 30° and the horizon, whom this model mirrors to −30°.
SITE = rx.SiteModel(users=1, user_paths=1, user_polar_deg=(90, 90), user_azimuth_deg=(30, 30))
JOB = ("pattern", "--channels", "c.npz", "--out", "p.csv", "--sample", 1)


@pytest.fixture
def solved(cli):
    rx.save_channels(channels := SITE.sample(2), "c.npz")
    solution = rx.beamform(rx.ConventionalSurface(64), channels, rx.Link())
    for name in ("s.npz", "s.csv"):
        rx.save_solution(solution, name)


@pytest.mark.parametrize(("loads", "words"), [("s.npz", "its precoder"), ("s.csv", "equally")])
def test_with_its_channels_a_solutions_beam_points_at_the_user(cli, solved, loads, words):
    status, out, _ = cli(*JOB, "--loads", loads)
    table = pd.read_csv("p.csv")
    peak = table.loc[table["gain_db"].idxmax(), ["azimuth_deg", "elevation_deg"]]
    assert status == 0 and words in out
    np.testing.assert_allclose(peak, [-30, 0], atol=2)


def test_without_channels_the_command_says_what_it_assumed(cli, solved):
    out = cli("pattern", "--loads", "s.npz", "--out", "p.csv")[1]
    assert "A conventional surface is lit by one plane wave from 0,0°" in out


def test_other_channels_and_a_second_source_are_refused(cli, solved):
    assert "expected one" in cli(*JOB, "--loads", "s.npz", "--incident-deg", "0,0")[2]
    for other in SITE.sample(3), rx.SiteModel(antennas=4).sample(2):
        rx.save_channels(other, "c.npz")
        status, _, error = cli(*JOB, "--loads", "s.npz")
        assert status == 2 and "found for" in error
