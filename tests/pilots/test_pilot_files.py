import h5py
import numpy as np
import pytest
import scipy.io

import ris_xp as rx
from tests.truth import CELL, normal

TONES = [3.4e9, 3.5e9, 3.6e9]
BAND_CELL = rx.Cell(CELL.states * np.exp(0.1j * np.arange(3))[:, None], TONES, CELL.labels)
STATES = np.random.default_rng(0).integers(4, size=(7, 12))
LOADS = CELL.states[STATES]
BAND_LOADS = BAND_CELL.states[:, STATES].swapaxes(0, 1)


def measured(*shape):
    return normal(np.random.default_rng(1), *shape)


def write(path, **arrays):
    if path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(
    "pilots",
    [
        rx.Pilots(LOADS, measured(5, 7, 2, 4), 0.25),
        rx.Pilots(LOADS[:, :7], measured(7, 7, 7, 7), 0),
        rx.Pilots(LOADS[:1], measured(1, 1, 1, 1), 1e-14),
        rx.Pilots(LOADS, measured(5, 1, 7, 4, 1), 0.25, TONES[:1]),
        rx.Pilots(BAND_LOADS, measured(5, 3, 7, 4, 1), 0.25, TONES, user_antennas=2),
    ],
    ids=repr,
)
def test_saved_pilots_load_equal(pilots, suffix, xp, tmp_path):
    path = tmp_path / f"pilots.{suffix}"
    rx.save_pilots(rx.Pilots(**vars(pilots) | {"received": xp(pilots.received)}), path)
    np.testing.assert_equal(vars(rx.load_pilots(path)), vars(pilots))
    np.testing.assert_array_equal(rx.load_loads(path), pilots.loads)


@pytest.mark.parametrize("suffix", ["npz", "mat", "h5"])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 2, 3, 0), (2, 3, 1, 0)])
@pytest.mark.parametrize("loads", [LOADS, LOADS.T], ids=["rows", "columns"])
def test_the_usual_layouts_need_no_word(suffix, order, loads, tmp_path):
    received = measured(5, 7, 2, 4)
    stored = received.transpose(order)
    path = write(tmp_path / f"lab.{suffix}", received=stored, loads=loads, noise=0.5)
    np.testing.assert_equal(vars(rx.load_pilots(path)), vars(rx.Pilots(LOADS, received, 0.5)))


def test_a_band_is_read_from_a_struct_with_the_states_of_a_cell(tmp_path):
    received = measured(5, 3, 7, 2, 4)
    fields = {"received": received.transpose(3, 4, 2, 1, 0), "loads": STATES, "noise": 0.5}
    path = write(tmp_path / "lab.mat", run=fields | {"frequencies_hz": TONES})
    pilots = rx.load_pilots(f"{path}:run", cell=BAND_CELL)
    np.testing.assert_array_equal(pilots.received, received)
    np.testing.assert_allclose(pilots.loads, BAND_LOADS)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((5, 7, 1, 4), "sample,setting,antenna"),
        ((5, 7, 2, 1), "sample,setting,user"),
        ((1, 7, 2, 4), "setting,user,antenna"),
        ((7, 7, 2, 4), "sample,setting,user,antenna"),
    ],
)
def test_an_ambiguous_shape_is_refused_until_its_axes_are_named(shape, axes, tmp_path):
    received = measured(*shape)
    path = write(tmp_path / "lab.mat", received=received.squeeze(), loads=LOADS, noise=0.5)
    with pytest.raises(rx.InputError, match=f"does not show.*{axes}"):
        rx.load_pilots(path)
    np.testing.assert_array_equal(rx.load_pilots(path, received_axes=axes).received, received)


def test_one_vector_of_measurements_needs_no_word(tmp_path):
    received = measured(7)
    path = write(tmp_path / "lab.mat", received=received, loads=LOADS, noise=0)
    np.testing.assert_array_equal(rx.load_pilots(path).received, received.reshape(1, 7, 1, 1))


def test_square_loads_are_refused_until_their_axes_are_named(tmp_path):
    loads = LOADS[:, :7]
    path = write(tmp_path / "lab.npz", received=measured(5, 7, 2, 4), loads=loads.T, noise=0)
    with pytest.raises(rx.InputError, match="element,setting"):
        rx.load_pilots(path)
    np.testing.assert_array_equal(rx.load_pilots(path, loads_axes="element,setting").loads, loads)


def test_an_uplink_with_a_controllers_table_is_read_by_its_axes(tmp_path):
    received = measured(5, 7, 4, 6)
    np.save(tmp_path / "y.npy", received.conj().reshape(5, 7, 2, 2, 6).transpose(4, 2, 3, 1, 0))
    np.savetxt(tmp_path / "book.csv", STATES, "%d", ",")
    pilots = rx.load_pilots(
        received=tmp_path / "y.npy",
        received_axes="antenna,user,user_antenna,setting,sample*",
        loads=tmp_path / "book.csv",
        cell=CELL,
        noise=0.5,
    )
    np.testing.assert_equal(vars(pilots), vars(rx.Pilots(LOADS, received, 0.5, user_antennas=2)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": None}, "--noise-variance"),
        ({"loads": None}, "--loads"),
        ({"noise": [1, 2]}, "one real number"),
        ({"received": measured(5, 6, 2, 4)}, "expected 7 settings"),
        ({"received": measured(5, 3, 7, 2, 4)}, "no frequencies"),
        ({"user_antennas": 1.5}, "user_antennas"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(changes, message, tmp_path):
    arrays = {"received": measured(5, 7, 2, 4), "loads": LOADS, "noise": 0.5} | changes
    path = write(tmp_path / "lab.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(rx.InputError, match=message):
        rx.load_pilots(path)


@pytest.mark.parametrize(
    ("received", "message"),
    [(measured(5, 7, 4, 2), "4 users and 2 antennas"), (abs(measured(5, 7, 2, 4)), "real only")],
)
def test_implausible_measurements_draw_a_warning(received, message, tmp_path):
    path = write(tmp_path / "lab.npz", received=received, loads=LOADS, noise=0.5)
    with pytest.warns(rx.InputWarning, match=message):
        rx.load_pilots(path)


@pytest.mark.parametrize(("cell", "loads"), [(CELL, LOADS), (BAND_CELL, BAND_LOADS)])
def test_a_codebook_reads_back_from_every_format(cell, loads, tmp_path):
    for name in ("book.npz", "book.mat"):
        rx.save_codebook(loads, tmp_path / name, cell=cell)
        np.testing.assert_array_equal(rx.load_loads(tmp_path / name), loads)
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "book.mat")["states"], STATES)
    table = tmp_path / "book.csv"
    for columns in ("labels", None):
        rx.save_codebook(loads, table, cell=cell, columns=columns)
        np.testing.assert_array_equal(rx.load_loads(table, cell), loads)
    np.testing.assert_array_equal(np.loadtxt(table, delimiter=",", skiprows=1), STATES)


def test_a_codebook_is_not_written_for_a_cell_that_cannot_take_it(tmp_path):
    table = tmp_path / "book.csv"
    with pytest.raises(rx.InputError, match="is no state of"):
        rx.save_codebook(LOADS, table, bits=2)
    with pytest.raises(rx.InputError, match="phases would not tell"):
        rx.save_codebook(LOADS, table)
    with pytest.raises(rx.InputError, match=r"cell\.at"):
        rx.save_codebook(LOADS, table, cell=BAND_CELL)
    assert not list(tmp_path.iterdir())
