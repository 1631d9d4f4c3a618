import numpy as np
import pytest
import scipy.io

import ris_xp as rx
from tests.truth import (
    CELL,
    EVERY_KIND,
    LINK,
    assert_true_to_loads,
    lossy_surface,
    random_band,
    random_channels,
)

GHZ = np.array([3.0, 3.5, 4.0])
TABLE = CELL.states * np.exp((3.5 - GHZ[:, None]) * 0.6j) * 0.9


def table_text(*parts, mark=","):
    header, columns = ["Freq [GHz]"], [GHZ]
    for name, values in parts:
        header += [f"{name} - state='{state}'" for state in range(4)]
        columns += list(values.T)
    rows = [
        [f'"{x}"' for x in header],
        *([f"{x:.12g}" for x in row] for row in zip(*columns, strict=True)),
    ]
    return "".join(mark.join(row) + "\n" for row in rows)


DB, LINEAR = ("dB(S(1,1)) []", 20 * np.log10(abs(TABLE))), ("mag(S(1,1)) []", abs(TABLE))
DEGREES, RADIANS = (
    ("ang_deg(S(1,1)) [deg]", np.angle(TABLE, deg=True)),
    ("ang_rad(S(1,1)) [rad]", np.angle(TABLE)),
)


@pytest.mark.parametrize(
    "text",
    [
        table_text(DB, DEGREES),
        table_text(RADIANS, LINEAR),
        table_text(DB, DEGREES, mark=";").replace(".", ","),
        "\ufeffUnit cell, run 3\r\n\r\n" + table_text(DB, RADIANS, mark="\t").replace("\n", "\r\n"),
    ],
)
def test_a_solvers_table_as_people_save_it(tmp_path, text):
    (tmp_path / "cell.csv").write_bytes(text.encode())
    cell = rx.load_cell(tmp_path / "cell.csv")
    np.testing.assert_allclose(cell.states, TABLE, atol=1e-10)
    np.testing.assert_allclose(cell.frequencies_hz, GHZ * 1e9)


def test_a_pair_of_tables_is_interpolated_and_reported(tmp_path, caplog):
    caplog.set_level("INFO")
    for name, part in (("a", DEGREES), ("b", DB)):
        (tmp_path / f"{name}.csv").write_text(table_text(part))
    for source in (tmp_path, sorted(tmp_path.iterdir())):
        np.testing.assert_allclose(
            rx.load_cell(source, 3.25e9).states, 0.9 * CELL.states * np.exp(0.15j)
        )
    assert "4 states, phase span 252°, loss 1.4 to 4.0 dB" in caplog.text


@pytest.mark.parametrize("ports", [1, 2])
def test_a_folder_of_touchstone_files_is_taken_in_numeric_order(tmp_path, ports):
    for name, column in zip(["V0.5", "V2", "V10", "V10.5"], TABLE.T, strict=True):
        form = "{} {x.real} {x.imag}\n" if ports == 1 else "{} 0.1 0 {x.real} {x.imag} 0 0 0 0\n"
        rows = "".join(form.format(f, x=x) for f, x in zip(GHZ, column, strict=True))
        (tmp_path / f"{name}.s{ports}p").write_text("# GHz S RI R 50\n" + rows)
    cell = rx.load_cell(tmp_path, 3.5e9)
    np.testing.assert_allclose(cell.states, TABLE[1])
    assert cell.labels == ("0.5", "2", "10", "10.5")


def test_arrays(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"gamma": TABLE.T, "freq_ghz": GHZ})
    np.save(tmp_path / "a.npy", TABLE[1])
    for cell in (
        rx.load_cell(tmp_path / "a.mat", 3.5e9),
        rx.load_cell(tmp_path / "a.npy"),
        rx.load_cell(TABLE[1]),
    ):
        np.testing.assert_allclose(cell.states, TABLE[1])


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ([table_text(DB)], "one of phases"),
        ([table_text(DB, ("phase", DEGREES[1]))], "unit"),
        ([table_text(DB, DEGREES).replace(" [GHz]", "")], "unit"),
        ([table_text(DB), table_text(DEGREES).replace("\n3.5,", "\n3.6,")], "disagree"),
        ([table_text((DB[0], DB[1] + 3), DEGREES)], "active"),
    ],
)
def test_bad_tables_are_refused(tmp_path, texts, words):
    for index, text in enumerate(texts):
        (tmp_path / f"{index}.csv").write_text(text)
    with pytest.raises(rx.InputError, match=words):
        rx.load_cell(tmp_path)


def test_the_public_cells(data):
    assert "4 states, phase span 258°, loss 0.3 to 3.1" in repr(
        rx.load_cell(data / "cells" / "pin", 3.5e9)
    )
    shifter = rx.load_cell(data / "cells" / "shifter", 5.3e9)
    assert "44 states, phase span 254°" in repr(shifter) and shifter.labels[:3] == ("0", "0.5", "1")


@pytest.mark.parametrize("columns", ["phases", "states", "labels", None])
def test_a_controllers_table_gives_the_loads_again(tmp_path, columns):
    solution = rx.beamform(rx.ConventionalSurface(12), random_channels(), LINK, cell=CELL)
    rx.save_solution(solution, tmp_path / "a.csv", columns=columns)
    np.testing.assert_allclose(rx.load_loads(tmp_path / "a.csv", CELL), solution.loads)
    with pytest.raises(rx.InputError, match="load_loads"):
        rx.load_solution(tmp_path / "a.csv")


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("users", [1, 3])
def test_a_band_its_pool_and_its_solution_come_back_whole(tmp_path, suffix, users):
    band, surface = random_band(users=users), lossy_surface("gathering")
    pool = rx.UserPool(band.bs_ris[0], band.ris_user[0], None, 1, (3, 4), band.frequencies_hz)
    solution = rx.beamform(surface, band, LINK, cell=rx.Cell(TABLE, GHZ * 1e9, CELL.labels))
    names = [tmp_path / f"{name}.{suffix}" for name in "abc"]
    (
        rx.save_channels(band, names[0]),
        rx.save_channels(pool, names[1]),
        rx.save_solution(solution, names[2]),
    )
    loaded, again = rx.load_solution(names[2]), rx.load_pool(names[1], 1)
    assert_true_to_loads(loaded, surface, rx.load_channels(names[0]))
    assert np.array_equal(loaded.states, solution.states) and loaded.labels == CELL.labels
    assert np.array_equal(again.ris_user, pool.ris_user) and (again.grid, again.tones) == (
        (3, 4),
        3,
    )


@pytest.mark.parametrize("suffix", ["npz", "mat", "ts"])
@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_surface_keeps_its_ports_and_its_loss(tmp_path, kind, suffix):
    surface = lossy_surface(kind)
    rx.save_surface(surface, tmp_path / f"a.{suffix}")
    loaded = rx.load_surface(tmp_path / f"a.{suffix}")
    assert repr(loaded) == repr(surface)
    for name, matrix in surface.matrices().items():
        np.testing.assert_allclose(loaded.matrices()[name], matrix, atol=1e-9)


@pytest.mark.parametrize("head", ["Nominal phase (deg),Phase (deg)", "Phase (rad),Phase (deg)"])
def test_a_second_column_of_phases_does_not_double_the_states(tmp_path, head):
    (path := tmp_path / "a.csv").write_text(f"state,{head}\na,0,0\nb,1,90\n")
    with pytest.raises(rx.InputError, match="2 phase columns"):
        rx.load_cell(path, loss_db=0)
    cell = rx.load_cell(path, columns="label,skip,deg", loss_db=0)
    np.testing.assert_allclose(cell.states, [1, 1j], atol=1e-12)
