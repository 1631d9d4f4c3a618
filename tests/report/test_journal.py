"""The figures can go into a journal's column as they are."""

import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import ris_xp as rx
from ris_xp.cli.flags.studies import PlotFlags
from ris_xp.cli.studies import plot
from ris_xp.report import page
from ris_xp.report.looks import looks, remember_looks
from ris_xp.studies.summary import paired_gain

LABELS = [
    "Proposed alternating optimisation with $b = 2$ bits and a warm start (ours)",
    "Weighted MMSE with alternating phases",
    "Semidefinite relaxation, 100 randomisations",
    "Successive refinement (one bit)",
    "Random phases with an optimal precoder",
]
SCHEMES = [
    *({"scheme": "conventional", "bits": 1 + i, "label": x} for i, x in enumerate(LABELS[:4])),
    {"scheme": "random", "label": LABELS[4]},
]
CHANNELS = {"model": "site", "grid": [3, 3], "antennas": 2, "users": 2, "test_samples": 16}
STUDY = {"schemes": SCHEMES, "channels": CHANNELS, "sweep": {"power_dbm": [30, 40, 50]}}
KINDS = ("rates", "gains", "power", "cdf", "users", "pattern", "convergence", "seconds")


def run(study, path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "folder_figures", lambda *_: [])
        return rx.run_study(study, path, backend="numpy")


def made_up_convergence():
    frames = []
    for power in (30, 40, 50):
        for scheme, count in zip(["conventional", *LABELS], (40, 8, 900, 25, 3, 1), strict=True):
            steps = np.arange(count)
            rates = power / 10 + len(scheme) / 50 - np.exp(-5 * steps / count)
            columns = {"iteration": steps, "seconds": steps * len(scheme) / 1e4, "sum_rate": rates}
            frames.append(pd.DataFrame({"power_dbm": power, "scheme": scheme} | columns))
    return pd.concat(frames)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "study"
    run(STUDY, path)
    made_up_convergence().to_csv(path / "convergence.csv", index=False)
    return path


def curves(figure):
    return {line.get_label(): line for line in figure.axes[0].lines if line.get_label() in LABELS}


def drawn_looks(figure):
    return {
        label: (line.get_color(), line.get_marker(), str(line._unscaled_dash_pattern))
        for label, line in curves(figure).items()
    }


def check_layout(figure):
    FigureCanvasAgg(figure).draw()
    assert figure.get_figwidth() == 3.5
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= 3.5
    assert drawn.y0 >= 0 and drawn.y1 <= figure.get_figheight()
    for ax in figure.axes:
        for label in (ax.xaxis.label, ax.yaxis.label):
            corners = label.get_window_extent().corners()
            assert not label.get_text() or figure.bbox.count_contains(corners) == 4
        assert ax.bbox.width > 1.6 * figure.dpi and ax.bbox.height > 1.4 * figure.dpi
        for legend in figure.legends:
            assert not legend.get_window_extent().overlaps(ax.get_tightbbox())
            assert legend.get_window_extent().height < 0.38 * figure.bbox.height


@pytest.mark.parametrize("kind", KINDS)
def test_six_long_labels_fit_a_column_and_each_scheme_has_one_look(folder, kind):
    figure = rx.plot_study(folder, kind, size="column")
    check_layout(figure)
    found = drawn_looks(figure)
    assert found == drawn_looks(rx.plot_study(folder))
    assert [len(set(part)) for part in zip(*found.values(), strict=True)] == [5, 5, 5]


def test_the_names_of_bars_fit_a_column(folder):
    figure = rx.plot_study(folder, "gains", size="column", at={"power_dbm": 40})
    check_layout(figure)
    names = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert [name.count_overlaps(names) for name in names] == [1] * 6


def test_gains_and_their_intervals_lie_at_their_true_x(folder):
    figure = rx.plot_study(folder, "gains", size="column")
    (ax,) = figure.axes
    for line in curves(figure).values():
        assert line.get_transform() == ax.transData and list(line.get_xdata()) == [30, 40, 50]
    bars = [part for part in ax.collections if hasattr(part, "get_segments")]
    assert len(bars) == 5
    for part in bars:
        assert part.get_transform() == ax.transData
        assert [segment[0, 0] for segment in part.get_segments()] == [30, 40, 50]


@pytest.mark.parametrize("name", ["first", "second"])
def test_looks_outlast_an_added_scheme_in_the_same_folder_or_beside_it(tmp_path, name):
    study = STUDY | {"schemes": SCHEMES[1:], "sweep": {"power_dbm": [30]}}
    run(study, tmp_path / "first")
    before = drawn_looks(rx.plot_study(tmp_path / "first", "cdf"))
    added = [{"scheme": "random", "label": f"A{number}"} for number in range(5)]
    run(study | {"schemes": [*added, *SCHEMES[:0:-1]]}, tmp_path / name)
    assert drawn_looks(rx.plot_study(tmp_path / name, "cdf")) == before


def test_labels_that_first_meet_in_a_third_study_keep_their_looks(tmp_path):
    alone = {}
    for label in "abcdefghi":
        (tmp_path / label).mkdir()
        remember_looks([label], tmp_path / label)
        alone |= looks([label], tmp_path / label)
    assert looks("abcdefghi", tmp_path / "all") == alone


@pytest.mark.parametrize(
    ("kind", "table", "column"), [("cdf", "results", "sum_rate"), ("users", "user_rates", "rate")]
)
@pytest.mark.parametrize(("at", "power"), [(None, 50), ({"power_dbm": 30}, 30)])
def test_a_distribution_is_that_of_its_point(folder, kind, table, column, at, power):
    rows = pd.read_csv(folder / f"{table}.csv")
    rates = rows[(rows["power_dbm"] == power) & (rows["scheme"] == LABELS[4])][column].to_numpy()
    x, y = curves(rx.plot_study(folder, kind, at=at))[LABELS[4]].get_data()
    np.testing.assert_allclose(x[1:], np.sort(rates))
    np.testing.assert_allclose(y[1:], [np.mean(rates <= rate) for rate in x[1:]])


@pytest.mark.parametrize("at", [{"power_dbm": 35}, {"power": 30}])
def test_a_missing_point_is_refused_with_those_that_exist(folder, at):
    with pytest.raises(rx.InputError, match="power_dbm = 30; power_dbm = 40; power_dbm = 50"):
        rx.plot_study(folder, "cdf", at=at)


def test_convergence_shows_every_point_against_iterations_and_seconds(folder):
    rows = made_up_convergence().query("power_dbm == 40")
    figure = rx.plot_study(folder, "convergence", at={"power_dbm": 40})
    for ax, along in zip(figure.axes, ("iteration", "seconds"), strict=True):
        lines = {line.get_label(): line for line in ax.lines}
        for scheme, part in rows.groupby("scheme"):
            np.testing.assert_allclose(lines[scheme].get_xydata(), part[[along, "sum_rate"]])
        assert ax.get_xlim()[0] <= 0 and ax.get_xlim()[1] >= rows[along].max()


@pytest.mark.slow
def test_the_report_shows_the_convergence(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    assert copy / "convergence.pdf" in rx.plot_results(copy, size="column")
    assert "convergence.png" in (copy / "report.html").read_text("utf-8")


def test_a_traced_study_is_drawn_up_to_the_rates_of_its_summary(tmp_path):
    run(STUDY | {"schemes": SCHEMES[3:], "beamform": {"trace": True}}, tmp_path)
    summary = pd.read_csv(tmp_path / "summary.csv").query("power_dbm == 40").set_index("scheme")
    lines = curves(rx.plot_study(tmp_path, "iterations", at={"power_dbm": 40}))
    ends = [lines[label].get_ydata()[-1] for label in LABELS[3:]]
    np.testing.assert_allclose(ends, summary.loc[LABELS[3:], "sum_rate"])


def test_the_command_draws_one_plot_at_a_point(folder, tmp_path):
    path = tmp_path / "cdf.pdf"
    plot(PlotFlags(folder=folder, kind="cdf", at=["power_dbm=40"], out=[path]))
    assert path.read_bytes().startswith(b"%PDF")
    with pytest.raises(rx.InputError, match="no point power_dbm = 41"):
        plot(PlotFlags(folder=folder, kind="cdf", at=["power_dbm=41"], out=[path]))
    with pytest.raises(rx.InputError, match="--out"):
        plot(PlotFlags(folder=folder, kind="cdf"))


def test_a_user_of_weight_zero_is_no_weak_user(tmp_path):
    beamform = {"objective": "max-min", "weights": [1, 0]}
    run({"schemes": [], "channels": CHANNELS, "beamform": beamform}, tmp_path)
    served = pd.read_csv(tmp_path / "user_rates.csv").query("user == 0")["rate"]
    summary = pd.read_csv(tmp_path / "summary.csv")
    np.testing.assert_allclose(summary["user_rate_p5"], np.percentile(served, 5))
    line = rx.plot_study(tmp_path, "users").axes[0].lines[0]
    np.testing.assert_allclose(line.get_xdata()[1:], np.sort(served))


def test_a_clear_loss_is_one_though_the_baselines_mean_is_uncertain():
    baseline = np.array([1.0, 1.1, 0.9, 30.0])
    gain = paired_gain(baseline - np.array([0.8, 0.9, 0.8, 0.85]), baseline)
    assert gain.verdict == "loss" and -100 <= gain.low < gain.mean < gain.high < 0
