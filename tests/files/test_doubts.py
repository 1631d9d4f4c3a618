"""Inputs that could be misread draw a warning, and the remedy in it gives the right values."""

import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io

import ris_xp as rx
from ris_xp.api.checks import checked_problem
from ris_xp.files.formats.workbook import read_sheets
from ris_xp.online.options import Options
from ris_xp.studies.schemes.solver_settings import SolverSettings
from ris_xp.studies.schemes.solvers import solved_by
from tests.truth import normal

SURFACE = rx.ConventionalSurface(4)
LINK = rx.Link(0, 0)
CHANNELS = rx.Channels(*normal(np.random.default_rng(0), 2, 3, 4, 1))
PHASES = [0.1, 0.7, 0.3, 0.9]


@pytest.mark.parametrize(
    "call",
    [
        lambda x: rx.evaluate(SURFACE, CHANNELS, LINK, x),
        lambda x: rx.beamform(SURFACE, CHANNELS, LINK, start=x, max_iterations=1),
        lambda x: rx.effective_channel(SURFACE, CHANNELS, x),
        lambda x: rx.far_field(SURFACE, x, (0, 0)),
    ],
)
def test_real_loads_that_may_be_phases(call):
    for doubtful in PHASES, np.float32(PHASES) - 0.5:
        with pytest.warns(rx.InputWarning, match="taken as amplitudes") as caught:
            call(doubtful)
        assert caught[0].filename == __file__
    for plain in [0, 1, 1, 0], [1.0, -1, 1, 1], np.full(4, 0.5), np.add(PHASES, 0j):
        call(plain)


def test_a_solver_that_returns_phases_is_refused():
    problem = checked_problem(SURFACE, CHANNELS, LINK, Options(), None)
    with pytest.raises(rx.InputError, match="Expected complex loads"):
        solved_by(lambda *_: PHASES, problem, SolverSettings(), traces=False)


def test_a_file_of_real_loads_that_may_be_phases(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", PHASES)
    with pytest.warns(rx.InputWarning, match="--loads-as rad"):
        np.testing.assert_allclose(rx.load_loads(path), [PHASES])
    np.testing.assert_allclose(rx.load_loads(path, kind="loads"), [PHASES])
    np.testing.assert_allclose(np.angle(rx.load_loads(path, kind="rad")), [PHASES])


def test_a_title_is_passed_over_and_numbered_columns_draw_a_warning(tmp_path):
    (path := tmp_path / "a.csv").write_text("Beam 3, measured\n\n0;90;180\n")
    np.testing.assert_allclose(rx.load_loads(path, kind="deg"), [[1, 1j, -1]], atol=1e-12)
    path.write_text("0,1,2,3,4\n0,90,180,0,0\n")
    with pytest.warns(rx.InputWarning, match="first row .* counts up"):
        rx.load_loads(path, kind="deg", axes="sample,element")


@pytest.mark.parametrize("shape", [(4, 4), (2, 8), (4, 16), (1, 4, 4), (3, 2, 8)])
def test_a_board_is_not_drawn_in_another_shape_in_silence(cli, tmp_path, shape):
    board = np.zeros(shape, int)
    board[..., 0, :] = 1
    np.save(tmp_path / "a.npy", board)
    job = "pattern", "--bits", 1, "--loads", "a.npy", "--out", "a.csv"
    flag = re.search(r"(--grid) (\d+x\d+)", cli(*job)[2]).groups()
    assert flag[1] == "{}x{}".format(*shape[-2:])
    status, _, error = cli(*job, *flag)
    assert (status, error) == (0, "")
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", skip_header=1)
    (ahead,) = table[(table[:, 0] == 0) & (table[:, 1] == 0), 2]
    assert 10 ** (ahead / 20) == pytest.approx(1 - 2 / shape[-2], abs=1e-3)


@pytest.mark.parametrize(
    ("order", "layout", "each"),
    [
        ("rmk", "hermitian", 2),
        ("krm", "hermitian", 2),
        ("mrk", "columns", 2),
        ("kmr", "columns", 2),
        ("mkr", "columns", 2),
        ("rmk", "hermitian", 1),
    ],
)
def test_users_are_not_taken_for_samples_in_silence(tmp_path, order, layout, each):
    rng = np.random.default_rng(0)
    truth = normal(rng, 9, 4, each)
    stored = np.einsum(f"mkr->{order}", truth if layout == "columns" else truth.conj())
    scipy.io.savemat(path := tmp_path / "a.mat", {"G": normal(rng, 9, 5), "H": stored})
    options = {"bs_ris": f"{path}:G", "ris_user": f"{path}:H"}
    options |= {"ris_user_layout": layout, "user_antennas": each}
    with pytest.warns(rx.InputWarning) as caught:
        rx.load_channels(**options)
    axes = re.search(r"If that axis holds .* '(.*)'", str(caught[-1].message))[1]
    channels = rx.load_channels(**options, ris_user_axes=axes)
    assert channels.users == 4
    np.testing.assert_equal(channels.ris_user, truth.reshape(1, 9, -1))


def workbook_with(path, results, asks_to_compute):
    """A column of two formulas, with these saved results."""
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = asks_to_compute
    for row in ["dB(S11)", "Phase [deg]"], ["=1-1", 0], ["=1-7", 180]:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    left = iter(results)
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            text = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(left)}</v>", text)
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize("results", [(0, 0), ("", "")])
def test_formulas_that_nothing_computed_are_not_zeros(tmp_path, results):
    with pytest.warns(rx.InputWarning, match="Row 2 .* formulas but no saved values"):
        (rows,) = read_sheets(workbook_with(tmp_path / "a.xlsx", results, True), None).values()
    assert rows[1:] == [(2, ["", "0"]), (3, ["", "180"])]


@pytest.mark.parametrize(("results", "asks"), [((0, -6), True), ((0, -6), False), ((0, 0), False)])
def test_computed_zeros_are_read(tmp_path, results, asks):
    cell = rx.load_cell(workbook_with(tmp_path / "a.xlsx", results, asks))
    np.testing.assert_allclose(20 * np.log10(abs(cell.states)), results, atol=1e-9)


@pytest.mark.parametrize(("users", "antennas"), [(90, 1), (90, 3), (3, 90)])
def test_a_cascade_is_factored_in_memory_like_its_own(users, antennas):
    rng = np.random.default_rng(0)
    cascade = normal(rng, 4, 30, users, 1) * normal(rng, 4, 30, 1, antennas)
    cascade[:, 0] = 0
    rx.Channels.from_cascade(cascade[:1])
    tracemalloc.start()
    channels = rx.Channels.from_cascade(cascade)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * cascade.nbytes
    product = channels.ris_user.conj()[..., None] * channels.bs_ris[..., None, :]
    np.testing.assert_allclose(product, cascade, atol=1e-12)
