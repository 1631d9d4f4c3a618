import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.cli.flags.groups import CellReadingFlags
from ris_xp.cli.sources import read_cell
from ris_xp.files.formats import workbook
from ris_xp.studies.spec.cell_table import CellTable

pytestmark = pytest.mark.filterwarnings("error")
S = "S(FloquetPort1:1,FloquetPort1:1)"
GHZ = (9.0, 10.0, 11.0)
STATES = np.array([0.9 + 0.1j, 0.8j, -0.7 - 0.2j])
TABLE = np.tile(STATES, (3, 1))


def db(x):
    return 20 * np.log10(abs(x))


def deg(x):
    return np.angle(x, deg=True)


def write(path, rows):
    path.write_text("".join(";".join(map(str, row)) + "\n" for row in rows))
    return path


def long_rows(table):
    head = ["turn [deg]", "patch_rad [mm]", "Freq [THz]", f"re({S}) []", f"im({S}) []"]
    return [head] + [[s, 2, GHZ[f] / 1e3, x.real, x.imag] for (f, s), x in np.ndenumerate(table)]


def long(folder, table):
    return {"source": write(folder / "a.csv", long_rows(table))}


def wide(folder, table):
    states = range(table.shape[1])
    head = [f"{q}({S}) [] - turn='{s}deg'" for q in ("dB", "ang_deg") for s in states]
    rows = [[f, *db(x), *deg(x)] for f, x in zip(GHZ, table, strict=True)]
    return {"source": write(folder / "a.csv", [["Freq [GHz]", *head], *rows])}


def bare(folder, table):
    rows = [[s, GHZ[f], db(x), deg(x)] for (f, s), x in np.ndenumerate(table)]
    return {"source": write(folder / "a.csv", rows), "columns": "label,ghz,db,deg"}


def cst(folder, table):
    for title, part in (("Magnitude", db), ("Phase in Degrees", deg)):
        lines = []
        for name, scale in (("SZmax(1),Zmax(1)", 1), ("SZmin(1),Zmax(1)", 0.5j)):
            for s, sweep in enumerate(table.T):
                lines += [f"#Parameters = {{h=0.8; size={s}}}"]
                lines += [f'#"Frequency / GHz"\t"{name} ({s + 1}) [{title}]"', "#" + "-" * 40]
                lines += [f"{f}\t{x}" for f, x in zip(GHZ, part(scale * sweep), strict=True)]
        (folder / f"{title}.txt").write_text("\n".join(lines))
    return {"source": folder, "parameter": "SZmax(1),Zmax(1)"}


def analyser(folder, table):
    head = [["BEGIN CH1_DATA"], ["Freq(Hz)", "S11(DB)", "S11(DEG)", "S21(DB)", "S21(DEG)"]]
    for s, sweep in enumerate(table.T):
        rows = [[f * 1e9, -9, 0, db(x), deg(x)] for f, x in zip(GHZ, sweep, strict=True)]
        write(folder / f"bias_{4 * s}V.csv", [*head, *rows, ["END"]])
    return {"source": folder, "parameter": "s21"}


def raw(folder, table):
    for name, sweep in [*enumerate(table.T), ("metal", -np.ones(3)), ("noDUT", np.zeros(3))]:
        rows = (f"{f} {x.real} {x.imag}\n" for f, x in zip(GHZ, 0.1 + 0.5j * sweep, strict=True))
        (folder / f"{name}.s1p").write_text("# GHz S RI R 50\n" + "".join(rows))
    return {"source": folder, "metal": "metal", "empty": "noDUT.s1p"}


def arrays(folder, table):
    np.savez(folder / "a.npz", freq_ghz=GHZ, mag=abs(table), phase_deg=deg(table))
    return {"source": [f"{folder}/a.npz:mag", f"{folder}/a.npz:phase_deg"]}


def excel(folder, table):
    book = openpyxl.Workbook()
    for row in [["Unit cell"], [], *long_rows(table)]:
        book.active.append(row)
    book.save(folder / "a.xlsx")
    return {"source": folder / "a.xlsx"}


LAYOUTS = [long, wide, bare, cst, analyser, raw, arrays, excel]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_cell_in_python_and_by_flags(tmp_path, layout):
    options = layout(tmp_path, TABLE)
    np.testing.assert_allclose(rx.load_cell(**options).states, TABLE)
    source = np.atleast_1d(options.pop("source"))
    flags = {f"cell_{name}": value for name, value in options.items()}
    cell = read_cell(list(map(str, source)), CellReadingFlags(frequency="0.01THz", **flags))
    np.testing.assert_allclose(cell.states, STATES)
    assert CellTable(file="cell", **options).is_table


@seed(20)
@settings(max_examples=30, deadline=None, database=None)
@given(st.sampled_from(LAYOUTS), st.integers(2, 12), st.integers(0, 2**32))
def test_a_random_cell_comes_back_equal(tmp_path_factory, layout, states, number):
    size, turns = np.random.default_rng(number).uniform(0.15, 1, (2, 3, states))
    table = size * np.exp(2j * np.pi * turns)
    cell = rx.load_cell(**layout(tmp_path_factory.mktemp("cell"), table))
    np.testing.assert_allclose(cell.states, table, atol=1e-9)


def test_the_flags_that_messages_offer_work_on_phases_alone(tmp_path):
    path = write(tmp_path / "a.csv", [["L [mm]", "phase"], ["-----"], *enumerate(deg(STATES))])
    with pytest.raises(rx.InputError, match="--cell-columns"):
        rx.load_cell(path)
    with pytest.warns(rx.InputWarning, match="lossless.*--cell-loss-db"):
        rx.load_cell(path, columns="label,deg")
    cell = read_cell([str(path)], CellReadingFlags(cell_columns="label,deg", cell_loss_db=2))
    np.testing.assert_allclose(cell.states, 10**-0.1 * STATES / abs(STATES))


@pytest.mark.parametrize("layout", [cst, analyser])
def test_s_parameters_are_never_states(tmp_path, layout):
    with pytest.raises(rx.InputError, match=r"several S parameters.*--cell-parameter"):
        rx.load_cell(layout(tmp_path, TABLE)["source"])


def test_references_are_never_states_in_silence(tmp_path):
    with pytest.warns(rx.InputWarning, match="metal, noDUT.*--cell-metal"):
        rx.load_cell(raw(tmp_path, TABLE)["source"])


@pytest.mark.parametrize(("table", "words"), [(abs(TABLE), "in phase"), (TABLE / 99, "20 dB")])
def test_an_implausible_cell_draws_a_warning(tmp_path, table, words):
    with pytest.warns(rx.InputWarning, match=words):
        rx.load_cell(**long(tmp_path, table))


def test_a_reflection_is_not_for_a_transmissive_surface(tmp_path):
    cell = rx.load_cell(**long(tmp_path, TABLE)).at(1e10)
    site, link = rx.SiteModel(grid=(2, 2), users=1), rx.Link()
    channels, through = site.sample(2), rx.TransmissiveSurface(np.eye(4), np.eye(4))
    rx.beamform(rx.ConventionalSurface(4), channels, link, cell=cell)
    study = {"schemes": ["transmissive"], "channels": site, "cell": cell}
    for job in (
        lambda: rx.beamform(through, channels, link, cell=cell),
        lambda: rx.design(site, link, "transmissive", cell=cell),
        lambda: rx.run_study(study, tmp_path / "out"),
    ):
        with pytest.raises(rx.InputWarning, match="transmissive"):  # Warnings are errors here.
            job()


def test_a_bad_row_is_named_without_advice_about_commas(tmp_path):
    with pytest.raises(rx.InputError, match=r"line 11, has 1 values, 'oops'.*header\.$"):
        rx.load_cell(write(tmp_path / "a.csv", [*long_rows(TABLE), ["oops"]]))


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", " " * 2**21)
    with pytest.raises(rx.InputError, match="unpacks to 2 MiB"):
        rx.load_cell(tmp_path / "a.xlsx")


def named_pair(folder, magnitudes, phases):
    heads = [f"mag {x}" for x in magnitudes], [f"{x} phase [deg]" for x in phases]
    return [
        write(folder / f"{index}.csv", [["Freq [GHz]", *head], [1, *row]])
        for index, (head, row) in enumerate(zip(heads, ([0.9, 0.5], [180, 0]), strict=True))
    ]


@pytest.mark.parametrize(
    ("magnitudes", "phases", "states"),
    [
        (["on", "off"], ["OFF state", "ON state"], [0.9, -0.5]),
        (["C=1", "C=2"], ["C=2.0pF", "C=1.0pF"], [0.9, -0.5]),
        (["a", "b"], ["x", "y"], [-0.9, 0.5]),
        (["run", "run_1"], ["trace0", "trace1"], [-0.9, 0.5]),
    ],
)
def test_parts_are_paired_by_their_names_or_else_in_order(tmp_path, magnitudes, phases, states):
    cell = rx.load_cell(named_pair(tmp_path, magnitudes, phases), 1e9)
    np.testing.assert_allclose(cell.states, states, atol=1e-12)


@pytest.mark.parametrize(
    ("magnitudes", "phases"),
    [
        (["C=1", "C=2"], ["C=3", "C=2"]),
        (["a=1 b=0", "a=2 b=0"], ["a=3 b=0", "a=4 b=0"]),
        (["low", "mid"], ["mid", "high"]),
    ],
)
def test_parts_of_different_states_are_refused(tmp_path, magnitudes, phases):
    with pytest.raises(rx.InputError, match="disagree"):
        rx.load_cell(named_pair(tmp_path, magnitudes, phases))


def test_a_row_of_formulas_that_were_never_computed_is_not_dropped_in_silence(tmp_path):
    book = openpyxl.Workbook()
    for row in ["state", "mag", "Phase [deg]"], [0, 1, 0], [1, 1, 120], ["=2", "=1", "=240"]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(rx.InputWarning, match="Row 4 .* no saved values"):
        assert len(rx.load_cell(tmp_path / "a.xlsx").states) == 2
