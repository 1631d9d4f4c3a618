"""The passive limit is given only where it bounds the rate."""

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.cli.verdicts import tell_solution

MODEL = rx.SiteModel(grid=(2, 2), antennas=2, users=2)


@pytest.fixture
def array(tmp_path):
    np.save(tmp_path / "array.npy", rx.isotropic_coupling((2, 2), 0.25))
    return str(tmp_path / "array.npy")


def test_a_study_gives_no_limit_where_the_channels_end_at_the_ports(tmp_path, array, no_plots):
    study = {
        "schemes": ["measured"],
        "channels": {"model": MODEL, "test_samples": 3},
        "measured": {"file": array},
        "sweep": {"measured.channels_at": ["space", "ports"]},
    }
    table = rx.run_study(study, tmp_path / "out").set_index("measured.channels_at")
    assert table.loc["ports", "passive_limit"].isna().all()
    assert (table.loc["space", "sum_rate"] <= table.loc["space", "passive_limit"]).all()
    assert (tmp_path / "out" / "summary.txt").read_text("utf-8").count(": passive limit") == 1


@pytest.mark.parametrize("end", ["space", "ports"])
def test_the_commands_give_a_limit_only_for_channels_that_end_in_space(array, end, capsys):
    scene = rx.load_surface(array, channels_at=end), MODEL.sample(2), rx.Link()
    tell_solution(scene[0], rx.beamform(*scene), *scene[1:])
    assert ("passive limit" in capsys.readouterr().out) == (end == "space")
