import contextlib
import io
import logging
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.files.paths import find_variable
from tests.truth import random_channels

pytestmark = pytest.mark.filterwarnings("error::ris_xp.errors.InputWarning")

TRUTH = random_channels(count=5, elements=6, antennas=4, users=2, direct=1)
FIRST = {name: getattr(TRUTH, name) for name in ("bs_ris", "ris_user", "direct")}
LAST = {name: np.moveaxis(array, 0, -1) for name, array in FIRST.items()}


def save_v73(path, variables):
    """As MATLAB lays it out: a user block, reversed axes, compound numbers, cells by reference."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(node, field, inner)
        elif value.dtype == object:
            store = group.file.require_group("#refs#")
            refs = [[put(store, f"{name}{i}", cell).ref] for i, cell in enumerate(value.flat)]
            node, kind = group.create_dataset(name, data=np.array(refs, h5py.ref_dtype)), "cell"
        else:
            pairs = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
            node, kind = group.create_dataset(name, data=pairs), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_octave_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            group = file.create_group(name)
            group.attrs["OCTAVE_NEW_FORMAT"] = 1
            group["type"] = np.bytes_("complex matrix")
            group["value"] = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")


MATLAB = {
    "v5.mat": scipy.io.savemat,
    "v7.MAT": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": save_v73,
}
WRITERS = MATLAB | {
    "with space.npz": lambda path, x: np.savez(path, **x),
    "plain.h5": save_hdf5,
    "octave.h5": save_octave_hdf5,
}


def cells(array):
    result = np.empty((1, len(array)), object)
    result[0] = list(array)
    return result


def assert_same(channels, truth=FIRST):
    for name, array in truth.items():
        np.testing.assert_array_equal(getattr(channels, name), array)


@pytest.mark.parametrize(("axis", "arrays"), [("first", FIRST), ("last", LAST)])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_and_sample_axis_reads_alike(tmp_path, caplog, name, axis, arrays):
    WRITERS[name](tmp_path / name, arrays)
    with caplog.at_level(logging.INFO, "ris_xp"):
        assert_same(rx.load_channels(tmp_path / name))
    assert f"Q=5, M=6, N=4, K=2 (sample axis {axis})" in caplog.text


@pytest.mark.parametrize("name", MATLAB)
def test_struct_fields_and_cell_arrays(tmp_path, name):
    path = tmp_path / name
    MATLAB[name](
        path,
        {"s": {"G": cells(TRUTH.bs_ris), "in": {"h": LAST["ris_user"]}}, "d": cells(TRUTH.direct)},
    )
    assert_same(
        rx.load_channels(bs_ris=f"{path}:s.G", ris_user=f"{path}:s.in.h", direct=f"{path}:d")
    )


def test_a_struct_array_holds_a_sample_in_each_element(tmp_path):
    samples = np.empty((1, 5), [(name, object) for name in FIRST])
    for name, array in FIRST.items():
        samples[name] = cells(array)
    scipy.io.savemat(tmp_path / "a.mat", {"run": samples})
    assert_same(rx.load_channels(tmp_path / "a.mat"))


def test_one_file_for_each_link_with_one_bs_ris_for_all(tmp_path):
    np.save(tmp_path / "g.npy", TRUTH.bs_ris[0])
    scipy.io.savemat(tmp_path / "h.mat", {"H": LAST["ris_user"], "fc": 28e9, "note": "text"})
    channels = rx.load_channels(bs_ris=tmp_path / "g.npy", ris_user=tmp_path / "h.mat")
    assert_same(channels, {"bs_ris": TRUTH.bs_ris[[0] * 5], "ris_user": TRUTH.ris_user})


def test_axes_that_matlab_dropped(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"bs_ris": TRUTH.bs_ris, "ris_user": TRUTH.ris_user[..., 0]})
    assert_same(rx.load_channels(path), {"ris_user": TRUTH.ris_user[..., :1]})
    scipy.io.savemat(path, {name: array[0] for name, array in FIRST.items()})
    assert_same(rx.load_channels(path), {name: array[:1] for name, array in FIRST.items()})


@given(st.tuples(*[st.integers(1, 3)] * 4), st.sampled_from(["first", "last"]))
def test_a_layout_is_read_rightly_or_called_ambiguous(tmp_path_factory, sizes, axis):
    truth, path = random_channels(*sizes), tmp_path_factory.mktemp("layout") / "a.mat"
    expected = {"bs_ris": truth.bs_ris, "ris_user": truth.ris_user}
    stored = {k: v if axis == "first" else np.moveaxis(v, 0, -1) for k, v in expected.items()}
    scipy.io.savemat(path, {k: v[..., 0] if v.shape[2] == 1 else v for k, v in stored.items()})
    # One M×K matrix with the samples last may as well hold K samples of one user.
    doubtful = axis == "last" and sizes[0] == 1 < sizes[3]
    with pytest.warns(rx.InputWarning, match="also fit") if doubtful else contextlib.nullcontext():
        assert_same(rx.load_channels(path, sample_axis=axis), expected)
    try:
        assert_same(rx.load_channels(path), expected)
    except rx.InputError as error:
        assert "ambiguous" in str(error) and "--sample-axis" in str(error)


def test_rows_need_an_option_that_settles_the_conjugation(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, bs_ris=TRUTH.bs_ris, ris_user=TRUTH.ris_user.conj().mT, direct=TRUTH.direct.mT)
    with pytest.raises(rx.InputError, match="--ris-user-layout"):
        rx.load_channels(path)
    with pytest.raises(rx.InputError, match="--direct-layout"):
        rx.load_channels(path, ris_user_layout="hermitian")
    assert_same(rx.load_channels(path, ris_user_layout="hermitian", direct_layout="transposed"))


def test_a_workspace_lists_its_candidates(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"G": LAST["bs_ris"], "Hr": LAST["ris_user"], "P": 1.0})
    for arguments in ({"channels": path}, {"bs_ris": path, "ris_user": path}):
        with pytest.raises(rx.InputError, match=r"G \(6, 4, 5\), Hr \(6, 2, 5\).*FILE:VAR"):
            rx.load_channels(**arguments)
    with pytest.raises(rx.InputError, match="Did you mean 'Hr'"):
        rx.load_channels(bs_ris=f"{path}:G", ris_user=f"{path}:hr")


def test_windows_paths(tmp_path):
    (tmp_path / "my data").mkdir()
    (tmp_path / "my data" / "a.mat").write_text("x")
    assert find_variable("my data\\a.mat:s.G", tmp_path) == (tmp_path / "my data" / "a.mat", "s.G")
    for source in (r"C:\data\a.mat", r"C:\data\a.mat:G"):
        with pytest.raises(rx.InputError, match=r"^C:\\data\\a.mat does not exist"):
            find_variable(source)


def test_real_only_data_is_warned_of(tmp_path):
    np.savez(tmp_path / "a.npz", bs_ris=abs(TRUTH.bs_ris), ris_user=TRUTH.ris_user)
    with pytest.warns(rx.InputWarning, match="bs_ris is real only"):
        rx.load_channels(tmp_path / "a.npz")


@pytest.mark.parametrize("share", [0, 0.05, 0.6, 0.97])
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_gets_one_line(tmp_path, name, share):
    path = tmp_path / name
    WRITERS[name](path, FIRST)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(rx.InputError, match=name) as error:
        rx.load_channels(path)
    assert "\n" not in str(error.value)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "a.npz", bs_ris=np.array([Trap()]), ris_user=TRUTH.ris_user)
    for name in ("b.npy", "b.s2p"):
        (tmp_path / name).write_bytes(pickle.dumps(Trap()))
        with pytest.raises(rx.InputError):
            rx.load_surface(tmp_path / name)
    with pytest.raises(rx.InputError, match="pickled"):
        rx.load_channels(tmp_path / "a.npz")
    assert not (tmp_path / "sprung").exists()


def test_oversized_files_are_refused_before_allocating(tmp_path):
    shape, header = (10**5, 10**4, 10**3), io.BytesIO()
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in ("bs_ris", "ris_user"):
            file.create_dataset(name, shape, complex, chunks=(1, 10, 10))
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("bs_ris.npy", header.getvalue())
    for name in ("a.h5", "a.npz"):
        with pytest.raises(rx.InputError, match="too large"):
            rx.load_channels(tmp_path / name)


def test_4096_elements_are_within_the_limits(tmp_path):
    truth = random_channels(2, 4096)
    np.savez(tmp_path / "a.npz", bs_ris=truth.bs_ris, ris_user=truth.ris_user)
    assert rx.load_channels(tmp_path / "a.npz").elements == 4096
