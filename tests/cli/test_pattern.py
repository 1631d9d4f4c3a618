from pathlib import Path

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


@pytest.mark.parametrize("known", [("--channels", "c.npz"), ("--surface", "surface.npz")])
def test_the_other_inputs_tell_a_list_of_settings_from_a_board(cli, known):
    rx.save_channels(SITE.sample(8), "c.npz")
    rx.save_surface(rx.ConventionalSurface(64), "surface.npz")
    states = np.random.default_rng(0).integers(0, 2, (8, 64))
    np.save("list.npy", states)
    np.save("board.npy", states[0].reshape(8, 8))
    np.save("wide.npy", states[0].reshape(4, 16))
    job = "pattern", "--bits", 1, "--elevation-deg", 0, *known
    for name in ("list", "board"):
        status, _, error = cli(*job, "--loads", f"{name}.npy", "--out", f"{name}.csv")
        assert (status, error) == (0, "")
    pd.testing.assert_frame_equal(pd.read_csv("list.csv"), pd.read_csv("board.csv"))
    assert "--grid 4x16" in cli(*job, "--loads", "wide.npy", "--out", "wide.csv")[2]


@pytest.mark.parametrize("loads", ["board.npy", "board.txt"])
def test_a_grid_that_is_not_the_boards_shape_draws_a_warning(cli, loads):
    np.save("board.npy", np.eye(8, 32, dtype=int))
    Path("board.txt").write_text("0xFF00FF0A\n" * 8)
    job = "pattern", "--bits", 1, "--elevation-deg", 0, "--loads", loads, "--out", "p.csv"
    assert "Give --grid 8x32" in cli(*job, "--grid", "32x8")[2]
    status, _, error = cli(*job, "--grid", "8x32")
    assert (status, error) == (0, "")
