import numpy as np
import openpyxl
import pytest

import ris_xp as rx
from ris_xp.files.cell_labels import labels_of


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        ("-3V -4V -12V", "-3 -4 -12"),
        ("bias_-0.5V bias_-1.5V", "-0.5 -1.5"),
        ("V-1 V-2", "-1 -2"),
        ("V-1 V0 V1", "-1 0 1"),
        ("+1V +2V", "+1 +2"),
        ("bias-1V bias-2V", "bias-1 bias-2"),
        ("cell-0V cell-1V", "0 1"),
        ("state-1 state-2", "1 2"),
        ("c_m1V c_m2V", "m1 m2"),
        ("0p5V 1p5V", "0p5 1p5"),
        ("pin_ON_28GHz pin_OFF_28GHz", "ON OFF"),
        ("diodeOn diodeOff", "On Off"),
        ("open short", "open short"),
        ("forward backward", "forward backward"),
        ("500mV 1V", "500mV 1V"),
        ("V1 V1_5 V1a", "1 1_5 1a"),
        ("cell.0.5 cell.1.5", "0.5 1.5"),
        ("s00 s01 s10", "00 01 10"),
    ],
)
def test_a_label_keeps_its_sign_and_its_words(names, labels):
    assert labels_of(names.split()) == labels.split()


def folder_of(folder, names):
    """A cell whose states have phases of 0°, 50°, 100° and so on, in the order of the names."""
    for index, name in enumerate(names):
        (folder / f"{name}.s1p").write_text(f"# GHz S MA R 50\n5 1 {50 * index}\n")
    return rx.load_cell(folder, 5e9)


@pytest.mark.parametrize(
    ("names", "labels", "stored"),
    [(["-3V", "-4V", "-12V"], ("-3", "-4", "-12"), "4,3"), (["OFF", "ON"], ("OFF", "ON"), "N,FF")],
)
def test_stored_states_and_shortened_labels_keep_their_meaning(tmp_path, names, labels, stored):
    cell = folder_of(tmp_path, names)
    assert cell.labels == labels
    expected = np.exp(1j * np.radians([[50, 0]]))
    path = tmp_path / "board.csv"
    for text in ("state_0,state_1\n1,0\n", f"label_0,label_1\n{labels[1]},{labels[0]}\n"):
        path.write_text(text)
        np.testing.assert_allclose(rx.load_loads(path, cell), expected)
    path.write_text(f"label_0,label_1\n{stored}\n")
    with pytest.warns(rx.InputWarning, match="shortened"):
        np.testing.assert_allclose(rx.load_loads(path, cell), expected)


def test_headers_keep_their_signs(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Freq [GHz],-2V mag,2V mag,2V [deg],-2V [deg]\n5,0.9,0.5,180,0\n")
    cell = rx.load_cell(path, 5e9)
    assert cell.labels == ("-2v", "2v")
    np.testing.assert_allclose(cell.states, [0.9, -0.5], atol=1e-12)


def test_tables_of_phases_alone_keep_their_signs(tmp_path):
    for name, phase in (("-2V", 0), ("2V", 90)):
        (tmp_path / f"phase_{name}.csv").write_text(f"Freq [GHz],Phase [deg]\n5,{phase}\n")
    cell = rx.load_cell(tmp_path, 5e9, loss_db=0)
    assert cell.labels == ("-2", "2")
    np.testing.assert_allclose(cell.states, [1, 1j], atol=1e-12)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "head",
    [
        "Unit cell\n\nFreq [GHz],on mag,on [deg],off mag,off [deg]",
        "Phase at 5 GHz,run 2\nFreq [GHz],on mag,on [deg],off mag,off [deg]",
        ",ON,,OFF,\nFreq [GHz],mag,Phase [deg],mag,Phase [deg]",
        "Unit cell\nFreq,on,on,off,off\nGHz,lin,deg,lin,deg",
    ],
)
def test_rows_above_the_header_leave_or_give_the_labels(tmp_path, head, suffix):
    text = f"{head}\n5,0.9,0,0.5,180\n"
    (tmp_path / "a.csv").write_text(text)
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "a.xlsx")
    cell = rx.load_cell(tmp_path / f"a.{suffix}", 5e9)
    assert cell.labels == ("on", "off")
    np.testing.assert_allclose(cell.states, [0.9, -0.5], atol=1e-12)


def test_s_parameters_above_the_header_are_not_states(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(",S11,,S21,\nFreq [GHz],mag,deg,mag,deg\n5,0.6,0,0.5,180\n")
    with pytest.raises(rx.InputError, match="several S parameters"):
        rx.load_cell(path)


def test_a_title_between_a_runs_parameters_and_its_header(tmp_path):
    blocks = [
        f'#Parameters = {{bias={bias}}}\n#Unit cell\n#"Frequency / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"\n'
        f"#-----\n5\t{real}\t0\n"
        for bias, real in ((-1, 0.9), (2, -0.5))
    ]
    (tmp_path / "a.txt").write_text("".join(blocks))
    assert rx.load_cell(tmp_path / "a.txt").labels == ("-1", "2")
