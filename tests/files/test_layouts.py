"""Files as people really have them: each is read rightly, or gets a message that settles it."""

import contextlib
import io
import re
import struct
import subprocess
import sys
import warnings
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from tests.truth import normal, random_channels

TRUTH = random_channels(6, 16, 4, 3, direct=1)
G, H, D = TRUTH.bs_ris, TRUTH.ris_user, TRUTH.direct
NAMES = {
    "bs_ris": ("element", "antenna"),
    "ris_user": ("element", "user"),
    "direct": ("antenna", "user"),
}
S = normal(np.random.default_rng(0), 3, 3)
S = 0.6 * (S + S.T) / np.linalg.norm(S + S.T, 2)
EYE = np.eye(3)
Z = 50 * (EYE + S) @ np.linalg.inv(EYE - S)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def store(path, **arrays):
    if str(path).endswith(".mat"):
        scipy.io.savemat(path, arrays)
    elif str(path).endswith(".npz"):
        np.savez(path, **arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


def cells(items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def same(found, truth):
    links = ((getattr(found, name), getattr(truth, name)) for name in NAMES)
    return all(a is b or np.array_equal(a, b) for a, b in links)


@settings(max_examples=250)
@given(st.integers(0, 10**6))
def test_any_layout_comes_back_equal_or_gets_a_message(tmp_path_factory, seed):
    """Shapes cannot show a conjugation or tell equal lengths apart, so those need their names."""
    rng = np.random.default_rng(seed)
    sizes = rng.permutation([2, 3, 4, 5, 7, 9])[:4]
    plain = rng.random() < 0.5
    truth = random_channels(*sizes, direct=int(rng.integers(2)), seed=seed)
    arrays, axes, order = {}, {}, rng.permutation(3)
    for link in [name for name in NAMES if getattr(truth, name) is not None]:
        order = rng.permutation(3) if rng.random() < 0.3 else order
        array, names = (
            getattr(truth, link).transpose(order),
            list(np.array(["sample", *NAMES[link]])[order]),
        )
        conjugate = not plain and rng.random() < 0.5
        array = array.conj() if conjugate else array
        for extra in rng.choice(["0", "1", "part"], rng.integers(3), replace=False):
            parts = {"0": [array], "1": [2 * array, array], "part": [array.real, array.imag]}[extra]
            array = np.stack(parts, position := rng.integers(array.ndim + 1))
            names.insert(position, extra)
        arrays[link], axes[f"{link}_axes"] = array, ",".join(names) + "*" * conjugate
    path = store(
        tmp_path_factory.mktemp("layout") / f"a.{rng.choice(['npz', 'mat', 'h5'])}", **arrays
    )
    assert same(rx.load_channels(path, **axes), truth)
    if plain:
        with warnings.catch_warnings(), contextlib.suppress(rx.InputError, rx.InputWarning):
            warnings.simplefilter("error")
            found = rx.load_channels(path)
            # One doubt cannot be seen: a file such as (M, Q, N) has the documented shapes exactly.
            stored = [(arrays[name], getattr(found, name)) for name in arrays]
            documented = (
                all(np.array_equal(a, np.moveaxis(b, 0, end)) for a, b in stored) for end in (0, 2)
            )
            assert same(found, truth) or any(documented)


def test_a_refusal_prints_the_flags_that_settle_it(cli):
    store("a.mat", bs_ris=G.mT, ris_user=H, direct=D)
    job = "beamform", "--channels", "a.mat", "--power-dbm", 10, "--noise-dbm", 0, "--out", "o.npz"
    status, _, errors = cli(*job)
    flags = re.findall(r"(--[a-z-]+-axes) '([^']*)'", errors)[:3]
    assert status == 2 and ("--bs-ris-axes", "sample,antenna,element") in flags
    assert "Q=6, M=16, N=4, K=3" in cli(*job, *(word for flag in flags for word in flag))[1]


@pytest.mark.parametrize(
    ("arrays", "other"),
    [
        ({"bs_ris": G[0].T, "ris_user": G[1]}, "Q=1, M=16, N=4, K=4"),
        (
            {"bs_ris": G[0], "ris_user": H[0].T, "direct": D[0].T},
            "Q=1, M=16, N=4, K=3.*--ris-user-layout",
        ),
    ],
)
def test_a_valid_but_doubtful_reading_is_kept_with_both_in_a_warning(arrays, other):
    with pytest.warns(rx.InputWarning, match=f"were read as Q=.*also fit.*{other}"):
        assert len(rx.load_channels(store("a.mat", **arrays))) > 1


def test_every_field_of_cells_of_structs_can_be_named():
    users = cells([{"estimate": 2 * h, "channel": h} for h in H])
    store("a.mat", G=G[0], user=users, site=cells([{"user": users}]))
    for name in ("user.channel", "site.user.channel"):
        with pytest.warns(rx.InputWarning, match="also fit Q=3.*K=6"):  # The cells may be users.
            found = rx.load_channels(bs_ris="a.mat:G", ris_user=f"a.mat:{name}")
        assert np.array_equal(found.ris_user, H)
    with pytest.raises(rx.InputError, match=r"several fields.*user\.estimate.*user\.channel"):
        rx.load_channels(bs_ris="a.mat:G", ris_user="a.mat:user")


def test_cells_that_are_users():
    store("a.mat", bs_ris=G.transpose(1, 2, 0), ris_user=cells(H.T))
    with pytest.raises(rx.InputError, match=r"3 cells of \(16, 6\).*user,element,sample"):
        rx.load_channels("a.mat")
    assert np.array_equal(
        rx.load_channels("a.mat", ris_user_axes="user,element,sample").ris_user, H
    )
    store("b.mat", bs_ris=G[0], ris_user=cells([h[:, None] for h in H[0].T]))
    assert np.array_equal(rx.load_channels("b.mat", sample_axis="none").ris_user, H[:1])


def test_extra_axes_are_named_indexed_or_sliced():
    store("a.npz", bs_ris=G[0], ris_user=np.stack([H, 2 * H], 1)[None])
    with pytest.raises(rx.InputError, match="too many axes"):
        rx.load_channels("a.npz")
    found = rx.load_channels("a.npz", ris_user_axes="sample=1:5:2,1,element,user")
    assert np.array_equal(found.ris_user, 2 * H[1:5:2])


def test_parts_that_are_stored_apart_are_joined_and_links_followed():
    store(
        "a.h5",
        **{
            "g/real": G.real,
            "g/imag": G.imag,
            "x": H.real,
            "y": H.imag,
            "bs_ris": h5py.SoftLink("/g"),
        },
    )
    assert same(rx.load_channels("a.h5", ris_user="a.h5:x+y"), rx.Channels(G, H))


def test_a_flag_is_obeyed_or_refused():
    store("a.npz", bs_ris=G, ris_user=H)
    for flags in (
        {"direct_axes": "antenna,user"},
        {"ris_user_axes": "sample,element,user", "ris_user_layout": "hermitian"},
        {"frequencies_hz": [1e9, 2e9, 3e9, 4e9, 5e9]},
    ):
        with pytest.raises(rx.InputError):
            rx.load_channels("a.npz", **flags)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def workspace():
    file = io.BytesIO()
    scipy.io.savemat(file, {"bs_ris": G, "ris_user": H})
    return file.getvalue()


def test_the_arrays_beside_a_matlab_object_are_read(cli, tmp_path):
    words = b"".join(element(1, word) for word in (b"label", b"MCOS", b"string"))
    (tmp_path / "a.mat").write_bytes(
        workspace() + element(14, element(6, struct.pack("<II", 17, 0)) + words)
    )
    assert same(rx.load_channels("a.mat"), rx.Channels(G, H))
    assert re.search(r"bs_ris +\(6, 16, 4\)\n.*\n +label +is a MATLAB", cli("inspect", "a.mat")[1])


def deep_struct(depth):
    def head(name):
        sizes = element(6, struct.pack("<II", 2, 0)) + element(5, struct.pack("<ii", 1, 1))
        return sizes + element(1, name) + struct.pack("<HHi", 5, 4, 2) + element(1, b"a\0")

    heads, size, parts = [head(b"")] * (depth - 1) + [head(b"deep")], 8, []
    for own in heads:
        parts.append(struct.pack("<II", 14, len(own) + size) + own)
        size += len(parts[-1])
    return b"".join(reversed(parts)) + element(14, b"")


@pytest.mark.skipif(sys.platform != "linux", reason="needs limits on a process")
@pytest.mark.parametrize(
    "job",
    [
        "run a.toml",
        "run b.toml",
        "beamform --bs-ris a.mat:deep --ris-user a.mat:ris_user --power-dbm 0 --noise-dbm 0 "
        "--out o.npz",
    ],
)
def test_deep_nesting_gets_one_line_under_a_cap_on_memory_and_time(tmp_path, job):
    (tmp_path / "a.mat").write_bytes(workspace() + deep_struct(20000))
    (tmp_path / "a.toml").write_text("a" + ".a" * 20000 + " = 1")
    (tmp_path / "b.toml").write_text("a = " + "[" * 20000 + "]" * 20000)
    capped = (
        f"ulimit -d 1000000 -t 15; OPENBLAS_NUM_THREADS=1 exec '{sys.executable}' -m ris_xp {job}"
    )
    run = subprocess.run(["bash", "-c", capped], capture_output=True, text=True)
    assert run.returncode == 2 and re.fullmatch(r"error: .* more than 32 levels.*\n", run.stderr)


def test_other_causes_are_named():
    with zipfile.ZipFile("g.pt", "w") as archive:
        archive.writestr("archive/data.pkl", b"")
    with pytest.raises(rx.InputError, match=r"PyTorch.*numpy\.save"):
        rx.load_channels("g.pt")
    store("a.h5", bs_ris=G, ris_user=H)
    holder = "import h5py; f = h5py.File('a.h5', 'a'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", holder], stdin=-1, stdout=-1) as process:
        process.stdout.readline()
        with pytest.raises(rx.InputError, match="another program"):
            rx.load_channels("a.h5")
        process.communicate(b"\n")


def test_users_without_a_path_are_counted():
    silent = H.copy()
    silent[:2], silent[2, :, 0] = 0, 0
    with pytest.warns(rx.InputWarning, match="2 of 6 samples and 7 of 18 users have no path"):
        rx.load_channels(store("a.npz", bs_ris=G, ris_user=silent))


def pairs(matrix, lead):
    return (
        f"\n{lead}".join(" ".join(f"{x.real:.14g} {x.imag:.14g}" for x in row) for row in matrix)
        + "\n"
    )


def test_mutual_port_impedances_are_used(tmp_path):
    ohms = 50 * EYE + 8 * (np.eye(3, k=1) + np.eye(3, k=-1))
    values, vectors = np.linalg.eigh(ohms)
    scaled = (root := vectors / np.sqrt(values) @ vectors.T) @ Z @ root
    text = "# GHz S RI\n3.5 " + pairs((scaled - EYE) @ np.linalg.inv(scaled + EYE), " ")
    (tmp_path / "a.s3p").write_text(text + "! Port Impedance " + pairs(ohms, "!   "))
    with pytest.warns(rx.InputWarning, match="mutual"):
        np.testing.assert_allclose(rx.load_surface("a.s3p").s_aa, S, atol=1e-9)


def test_the_wave_definition_is_stated_and_can_be_chosen(tmp_path):
    power = (Z - (40 - 15j) * EYE) @ np.linalg.inv(Z + (40 + 15j) * EYE)
    (tmp_path / "a.s3p").write_text(
        "# GHz S RI\n3.5 " + pairs(power, " ") + "! Port Impedance " + "40 15 " * 3 + "\n"
    )
    with pytest.warns(rx.InputWarning, match="as traveling waves.*--waves"):
        rx.load_surface("a.s3p")
    np.testing.assert_allclose(rx.load_surface("a.s3p", waves="power").s_aa, S, atol=1e-9)


def test_a_placeholder_is_not_trusted_and_each_ports_reference_is(tmp_path):
    (tmp_path / "a.s3p").write_text(
        "! S-Parameters are not renormalized.\n# GHz S RI R 50\n3.5 " + pairs(S, " ")
    )
    with pytest.warns(rx.InputWarning, match="placeholder"):
        np.testing.assert_allclose(rx.load_surface("a.s3p", reference_ohm=377).s_aa, S, atol=1e-9)
    scaled = Z[:2, :2] / np.sqrt(np.outer([50, 75], [50, 75]))
    own = (scaled - np.eye(2)) @ np.linalg.inv(scaled + np.eye(2))
    (tmp_path / "b.s2p").write_text("# GHz S RI R 50 75\n3.5 " + pairs([own.ravel()], ""))
    truth = (Z[:2, :2] - 50 * np.eye(2)) @ np.linalg.inv(Z[:2, :2] + 50 * np.eye(2))
    np.testing.assert_allclose(rx.load_surface("b.s2p", reference_ohm=50).s_aa, truth, atol=1e-9)


def test_a_matrix_over_frequency_and_one_without_phases():
    store("z.mat", Z=np.stack([2 * Z, Z, 3 * Z, Z.conj()], -1), freq=[3.4e9, 3.5e9, 3.6e9, 3.7e9])
    for choice in ({"frequency_hz": 3.5e9}, {"axes": "row,column,1"}):
        np.testing.assert_allclose(
            rx.load_surface("z.mat:Z", matrix="z", **choice).s_aa, S, atol=1e-9
        )
    with pytest.warns(rx.InputWarning, match="without phases"):
        rx.load_surface(store("a.npz", s=abs(S) / 2))
    with pytest.raises(rx.InputError, match="in dB"):
        rx.load_surface(store("a.npz", s=20 * np.log10(abs(S))))


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.csv"])
def test_a_file_that_is_not_our_output_of_that_kind_is_kept(tmp_path, name):
    solution = rx.beamform(rx.ConventionalSurface(16), TRUTH, rx.Link(10, 0), max_iterations=1)
    (tmp_path / name).write_text("1,2") if "csv" in name else rx.save_channels(TRUTH, name)
    before = (tmp_path / name).read_bytes()
    with pytest.warns(rx.InputWarning, match="kept as"):
        rx.save_solution(solution, name)
    rx.save_solution(solution, name)
    assert [path.read_bytes() for path in tmp_path.glob("*kept*")] == [before]


@pytest.mark.filterwarnings("error")
def test_the_documented_shapes_need_no_word_unless_matlab_wrote_them_under_other_names():
    assert len(rx.load_channels(store("a.npz", bs_ris=G[0], ris_user=H))) == 6
    assert len(rx.load_channels(store("a.mat", bs_ris=G[0], ris_user=H))) == 6
    store("a.mat", G=G[0], H=H)
    with pytest.warns(rx.InputWarning, match="Q=6.*K=3.*also fit Q=3.*K=6"):
        rx.load_channels(bs_ris="a.mat:G", ris_user="a.mat:H")
