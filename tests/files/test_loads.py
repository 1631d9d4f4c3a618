"""The user's own settings, as they are saved."""

import re
import shlex
import warnings

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from tests.channels.test_sites import PATHS
from tests.truth import CELL, normal

BOOK = np.random.default_rng(0).integers(0, 4, (3, 2, 4))
LINK = "--power-dbm", 0, "--noise-dbm", 0


@given(order=st.permutations([0, 1, 2]), kind=st.sampled_from(["loads", "states", "rad", "deg"]))
def test_a_codebook_in_any_layout_and_unit(tmp_path_factory, order, kind):
    path, loads = tmp_path_factory.mktemp("book") / "a.mat", CELL.states[BOOK]
    stored = {
        "loads": loads,
        "states": 1.0 * BOOK,
        "rad": np.angle(loads),
        "deg": np.angle(loads, True),
    }
    scipy.io.savemat(path, {"book": stored[kind].transpose(order)})
    axes = ",".join(["sample", "element", "element"][axis] for axis in order)
    found = rx.load_loads(path, None if kind == "loads" else CELL, axes=axes, kind=kind)
    board = loads if order.index(1) < order.index(2) else loads.mT
    np.testing.assert_allclose(found, board.reshape(3, 8))


def test_whole_numbers_are_states_with_a_cell_and_suspect_without(tmp_path):
    np.save(path := tmp_path / "a.npy", BOOK % 2)
    np.testing.assert_equal(rx.load_loads(path, rx.Cell([1, -1])), 1 - 2 * (BOOK % 2).reshape(3, 8))
    with pytest.warns(rx.InputWarning, match="only zeros and ones"):
        np.testing.assert_equal(rx.load_loads(path), (BOOK % 2).reshape(3, 8))
    np.save(path, BOOK + 1)
    with pytest.raises(rx.InputError, match=r"has 4 at sample 0, port \d.*count from 0"):
        rx.load_loads(path, CELL)


@pytest.mark.parametrize(
    "form", [{"delimiter": ","}, {"delimiter": ";", "newline": ";\r\n"}, {"header": "beam 1"}]
)
def test_one_board_as_bare_text(tmp_path, form):
    np.savetxt(path := tmp_path / "a.csv", BOOK[0], fmt="%d", **form)
    with pytest.warns(rx.InputWarning, match="one board of 2×4"):
        np.testing.assert_equal(rx.load_loads(path, CELL), CELL.states[BOOK[:1].reshape(1, 8)])
    path.write_text("0,1\n2,x")
    with pytest.raises(rx.InputError, match="line 2, has 'x'"):
        rx.load_loads(path, CELL)


@pytest.fixture
def job(tmp_path):
    """Channels with the samples last and M = Q, and the best phases of each sample."""
    bs_ris, ris_user = normal(np.random.default_rng(0), 2, 4, 1, 4)
    phases = -np.angle(ris_user.conj() * bs_ris)
    stored = {"bs_ris": bs_ris, "ris_user": ris_user, "theta": np.exp(1j * phases)}
    stored |= {"rad": phases[:, 0] + 7, "deg": np.degrees(phases[:, 0])}
    scipy.io.savemat(tmp_path / "a.mat", stored)
    rate = np.log2(1 + abs(ris_user * bs_ris).sum(axis=(0, 1)) ** 2).mean()
    return ("--channels", "a.mat", "--sample-axis", "last", *LINK), f"Mean sum rate {rate:.4g}"


@pytest.mark.parametrize("name", ["theta", "rad", "deg"])
def test_loads_follow_the_channels_and_the_flag_that_is_offered_works(cli, job, name):
    flags, right = job
    status, out, error = cli("evaluate", *flags, "--loads", f"a.mat:{name}")
    if name != "theta":
        assert status == 2
        flags += tuple(shlex.split(re.search(r"--loads-as \w+", error)[0]))
        out = cli("evaluate", *flags, "--loads", f"a.mat:{name}")[1]
    assert right in out
    quick = "--max-iterations", 1, "--out", "s.npz"
    assert right in cli("beamform", *flags, "--start", f"a.mat:{name}", *quick)[1]


def test_a_square_array_draws_a_warning_whose_flag_works(cli, job, tmp_path):
    (_, _, _, _, *link), right = job
    with warnings.catch_warnings(action="ignore"):
        rx.save_channels(
            rx.load_channels(tmp_path / "a.mat", sample_axis="last"), tmp_path / "b.npz"
        )
    flags = "evaluate", "--channels", "b.npz", *link, "--loads", "a.mat:theta"
    offered = re.search(r"give (--loads-axes) (\S+)\.", cli(*flags)[2]).groups()
    assert right in cli(*flags, *offered)[1]


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("link", "ris-usr", "'ris-usr' in line 4. Did you mean 'ris_user'"),
        ("gain_db", None, "no gain_db in line 4"),
    ],
)
def test_one_bad_value_in_a_table_of_paths_is_named_with_its_line(tmp_path, column, value, words):
    paths = PATHS.reset_index(drop=True)
    paths.loc[2, column] = value
    paths.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(rx.InputError, match=words):
        rx.run_study({"pool": {"paths": tmp_path / "a.csv"}}, tmp_path / "out")


def test_complex_loads_that_happen_to_be_real_are_not_states(tmp_path):
    np.save(path := tmp_path / "a.npy", np.ones((2, 3), complex))
    with pytest.raises(rx.InputError, match="the loads themselves"):
        rx.load_loads(path, rx.Cell([1, -1]))
    np.testing.assert_equal(rx.load_loads(path), 1)
    np.testing.assert_equal(rx.load_loads(path, rx.Cell([1, -1]), kind="states"), -1)


def test_words_that_cannot_apply_to_the_numbers_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", [[0, 90]])
    with pytest.raises(rx.InputError, match="conjugates loads"):
        rx.load_loads(tmp_path / "a.npy", axes="sample,element*", kind="deg")
    (tmp_path / "a.csv").write_text("state_0,state_1\n1,0\n")
    with pytest.raises(rx.InputError, match="holds states"):
        rx.load_loads(tmp_path / "a.csv", CELL, kind="loads")


def test_a_codebook_of_booleans_is_two_states(tmp_path):
    np.save(tmp_path / "a.npy", [[True, False, True]])
    assert np.array_equal(rx.load_loads(tmp_path / "a.npy", rx.Cell([1j, -1])), [[-1, 1j, -1]])


@pytest.mark.parametrize("entry", ["(30.5)", "#DIV/0!", "#N/A", "#NAME?", "####"])
def test_a_spreadsheets_marks_are_neither_numbers_nor_comments(tmp_path, entry):
    (tmp_path / "a.csv").write_text(f"# Degrees\n{entry},10\n20,30\n")
    with pytest.raises(rx.InputError, match="line 2"):
        rx.load_loads(tmp_path / "a.csv", axes="sample,element", kind="deg")
