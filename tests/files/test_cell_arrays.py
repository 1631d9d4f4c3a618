import h5py
import numpy as np
import pytest
import scipy.io

import ris_xp as rx

pytestmark = pytest.mark.filterwarnings("error")
GHZ = np.linspace(26, 30, 5)
STATES = np.array([0.8, 0.7j, -0.6])
TABLE = STATES * np.exp(-0.3j * (GHZ[:, None] - 28))


def saved(path, **arrays):
    if path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


def read(path, *names, hertz=28e9, **options):
    return rx.load_cell([f"{path}:{name}" for name in names], hertz, **options)


@pytest.mark.parametrize("suffix", ["mat", "npz", "h5"])
@pytest.mark.parametrize(
    ("axis", "scale"), [("f", 1e9), ("fGHz", 1), ("freq_list_MHz", 1e3), ("fvec", 1e9)]
)
def test_each_array_is_a_state_in_the_order_given(tmp_path, suffix, axis, scale):
    sweeps = dict(zip(["S11_open", "S11_off", "S11_on"], TABLE[::-1].T, strict=True))
    path = saved(tmp_path / f"a.{suffix}", **sweeps, **{axis: GHZ[::-1] * scale})
    cell = read(path, *sweeps, hertz=27e9)
    np.testing.assert_allclose(cell.states, TABLE[1])
    assert cell.labels == ("open", "off", "on")
    with pytest.raises(rx.InputError, match="sweep of one state"):
        read(path, "S11_on")
    with pytest.raises(rx.InputError, match="name them all"):
        rx.load_cell(path)


def test_a_file_for_each_state(tmp_path):
    for name, sweep in zip(["0V", "5V", "10V"], TABLE.T, strict=True):
        saved(tmp_path / f"bias_{name}.mat", freq=GHZ * 1e9, gamma=sweep)
    cell = rx.load_cell(tmp_path, 28e9)
    np.testing.assert_allclose(cell.states, STATES)
    assert cell.labels == ("0", "5", "10")


def test_a_struct_for_each_state(tmp_path):
    structs = {name: {"f": GHZ * 1e9, "s": TABLE[:, i]} for i, name in enumerate(["a", "b"])}
    cell = read(saved(tmp_path / "a.mat", **structs), "b.s", "a.s")
    np.testing.assert_allclose(cell.states, STATES[[1, 0]])
    assert cell.labels == ("b", "a")


@pytest.mark.parametrize("tones", [3, 5])
def test_a_struct_array_with_an_entry_for_each_state(tmp_path, tones):
    runs = np.empty(3, [("f", object), ("s", object)])
    for index in range(3):
        runs[index] = GHZ[:tones] * 1e9, TABLE[:tones, index]
    np.testing.assert_allclose(read(saved(tmp_path / "a.mat", runs=runs), "runs.s").states, STATES)


def test_sweeps_of_magnitudes_and_phases_are_paired_by_name(tmp_path):
    arrays = {"mag_on": abs(TABLE[:, 0]), "mag_off": abs(TABLE[:, 1])}
    arrays |= {"deg_off": np.angle(TABLE[:, 1], True), "deg_on": np.angle(TABLE[:, 0], True)}
    path = saved(tmp_path / "a.npz", f=GHZ, **arrays)
    cell = read(path, *arrays, columns="ghz")
    np.testing.assert_allclose(cell.states, STATES[:2], atol=1e-12)
    assert cell.labels == ("on", "off")
    with pytest.raises(rx.InputError, match="sweep of one state"):
        read(path, "mag_on", "deg_on", columns="ghz")


def test_words_that_are_joined_in_a_name_still_count(tmp_path):
    values = {"magOn": 0.9, "phaseDegOn": 0.5, "magOff": 0.5, "phaseDegOff": 90}
    arrays = {name: np.full(5, value) for name, value in values.items()}
    cell = read(saved(tmp_path / "a.npz", f_ghz=GHZ, **arrays), *arrays)
    np.testing.assert_allclose(cell.states, [0.9 * np.exp(0.5j * np.pi / 180), 0.5j], atol=1e-12)
    path = saved(tmp_path / "b.npz", f_ghz=GHZ, s11on=TABLE[:, 0], s21on=TABLE[:, 1])
    with pytest.raises(rx.InputError, match="several S parameters"):
        read(path, "s11on", "s21on")


def test_arrays_of_different_s_parameters_are_not_states(tmp_path):
    path = saved(tmp_path / "a.npz", f_ghz=GHZ, s11=TABLE[:, 0], s21=TABLE[:, 1])
    with pytest.raises(rx.InputError, match="several S parameters"):
        read(path, "s11", "s21")


def test_sweeps_without_frequencies_are_refused(tmp_path):
    path = saved(tmp_path / "a.npz", a=TABLE[:, 0], b=TABLE[:, 1])
    with pytest.raises(rx.InputError, match="save a vector frequencies_hz"):
        read(path, "a", "b")


def test_frequencies_under_any_name_can_be_named_as_a_source(tmp_path):
    path = saved(tmp_path / "a.npz", x=GHZ * 1e9, a=TABLE[:, 0], b=TABLE[:, 1])
    with pytest.raises(rx.InputError, match="frequencies in x"):
        read(path, "a")
    np.testing.assert_allclose(read(path, "x", "a", "b", columns="hz").states, STATES[:2])


@pytest.mark.parametrize(("unit", "scale"), [("thz", 1e-3), ("ghz", 1), ("mhz", 1e3)])
def test_the_unit_of_frequencies_is_given_or_openly_guessed(tmp_path, unit, scale):
    path = saved(tmp_path / "a.mat", Frequency=GHZ * scale, table=TABLE.T)
    np.testing.assert_allclose(rx.load_cell(path, columns=unit).frequencies_hz, GHZ * 1e9)
    with pytest.warns(rx.InputWarning, match=f"--cell-columns {unit}"):
        np.testing.assert_allclose(rx.load_cell(path, 28e9).states, STATES)
    for hertz in (None, 5e9):
        with pytest.raises(rx.InputError, match="--cell-columns"):
            rx.load_cell(path, hertz)


def test_a_unit_that_is_ambiguous_contradicted_or_unused_is_refused(tmp_path):
    with pytest.raises(rx.InputError, match="does not settle"):
        rx.load_cell(saved(tmp_path / "a.npz", f=[1, 10, 100, 1e3, 1e4], g=TABLE), 5e9)
    with pytest.raises(rx.InputError, match="says ghz"):
        rx.load_cell(saved(tmp_path / "b.npz", f_ghz=GHZ, g=TABLE), columns="mhz")
    with pytest.raises(rx.InputError, match="no frequencies fit"):
        rx.load_cell(saved(tmp_path / "c.npz", g=STATES), columns="ghz")


def test_a_vector_beside_one_frequency_or_a_bias_holds_states(tmp_path):
    path = saved(tmp_path / "a.mat", f=28e9, fc=1.0, bias=[0, 1, 2], g=STATES)
    np.testing.assert_allclose(read(path, "g").states, STATES)


@pytest.mark.parametrize(
    "content",
    [
        b"# name: s\n# type: complex matrix\n# rows: 1\n# columns: 2\n (1,0) (0,1)\n",
        b"# name: f\r\n# type: scalar\r\n1\r\n\r\n# name: phase\r\n# type: scalar\r\n0\r\n",
        b"# name: s\n# type: matrix\n# ndims: 3\n 1 1 2\n 1\n 0\n",
        b"Octave-1-L\0\1\0\0\0s",
    ],
)
@pytest.mark.parametrize("name", ["a.mat", "a.mat:s"])
def test_octaves_own_formats_get_the_advice_to_save_as_v7(tmp_path, content, name):
    (tmp_path / "a.mat").write_bytes(content)
    for load in (rx.load_cell, rx.load_loads):
        with pytest.raises(rx.InputError, match="save -v7"):
            load(f"{tmp_path}/{name}")
