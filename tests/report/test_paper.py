"""A paper's table and its choice of curves need neither pandas nor Matplotlib."""

import re

import pytest

import ris_xp as rx
from ris_xp.report.results import Results, read_manifest
from ris_xp.report.table import rates_latex
from ris_xp.report.text import summary_text
from tests.report.test_journal import run

STUDY = {
    "schemes": ["random", {"scheme": "conventional", "bits": 1, "label": "$b = 1$ & more"}],
    "channels": {"model": "site", "grid": [2, 2], "antennas": 2, "users": 2, "test_samples": 4},
    "sweep": {"power_dbm": [30, 40]},
}
LABELS = ["conventional", "random", "$b = 1$ & more"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    return folder, run(STUDY, folder)


@pytest.fixture
def results(study):
    return Results(study[0], read_manifest(study[0]))


def cells(text):
    return [line[:-3].split(" & ") for line in text.splitlines() if line.endswith(r" \\")]


def test_the_table_holds_the_mean_of_each_scheme_at_each_point(study):
    folder, table = study
    text = (folder / "rates.tex").read_text("utf-8")
    headings, *rows = cells(text)
    assert r"\begin{tabular}{lrrr}" in text
    assert headings == ["Transmit power (dBm)", "conventional", "random", r"$b = 1$ \& more"]
    assert [row[0] for row in rows] == ["30", "40"]
    means = table.pivot_table("sum_rate", "power_dbm", "scheme")[LABELS].to_numpy()
    for row, expected in zip(rows, means, strict=True):
        assert [float(cell) for cell in row[1:]] == pytest.approx(expected, abs=0.005)


def test_the_table_marks_a_missing_result_and_an_unfair_advantage(results):
    summary = results.summary.drop(index=1)
    summary.loc[summary["scheme"] == "random", ["pilot_symbols", "exact_channels"]] = [4, False]
    summary.loc[summary["scheme"] == "random", "passive"] = False
    results.summary = summary
    headings, first, _ = cells(rates_latex(results))
    assert headings[1] == "conventional (exact channels)"
    assert first[headings.index("random (non-passive)")] == "--"


def test_small_rates_keep_their_digits(results):
    results.summary["sum_rate"] = 0.001234
    assert cells(rates_latex(results))[1] == ["30", "0.00123", "0.00123", "0.00123"]


def test_a_tiny_loss_of_power_is_not_written_as_minus_zero(results):
    results.summary["power_saved_db"] = -1e-4
    assert re.findall(r" ([+-]0\.0) ", summary_text(results)) == ["+0.0"] * 4


@pytest.mark.parametrize("kind", ["rates", "cdf"])
def test_a_plot_shows_the_chosen_schemes_in_their_order_and_usual_looks(study, kind):
    chosen = ["random", "conventional"]
    usual = {line.get_label(): line for line in rx.plot_study(study[0], kind).axes[0].lines}
    lines = rx.plot_study(study[0], kind, schemes=chosen).axes[0].lines
    assert [line.get_label() for line in lines] == chosen
    for line in lines:
        assert line.get_color() == usual[line.get_label()].get_color()
        assert (line.get_xydata() == usual[line.get_label()].get_xydata()).all()


@pytest.mark.parametrize("schemes", [["randm"], [], "random", [3]])
def test_a_wrong_choice_of_schemes_names_the_labels(study, schemes):
    with pytest.raises(rx.InputError, match=r"conventional.*random"):
        rx.plot_study(study[0], schemes=schemes)
