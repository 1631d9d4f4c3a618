import re
import shutil
import tomllib
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ris_xp as rx
from ris_xp.report.figures import KINDS
from ris_xp.report.style import looks
from tests.channels.test_sites import POOL
from tests.studies.conftest import SMALL

TEXT = r"<script>alert(1)</script> 5% & $\x_1{$"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    study = tomllib.loads(SMALL) | {
        "title": TEXT,
        "schemes": [{"scheme": "reflective", "label": TEXT}, "random"],
    }
    study["sweep"]["cell.loss_db"] = [0, 2]
    rx.run_study(study, path := tmp_path_factory.mktemp("report"), backend="numpy")
    return path


def test_a_users_text_stays_text_in_a_page_that_needs_no_other_file(folder):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed((folder / "report.html").read_text("utf-8"))
    sources = [dict(attributes)["src"] for name, attributes in tags if name == "img"]
    assert len(sources) == 5 and all(x.startswith("data:image/png") for x in sources)
    assert texts.count(TEXT) == 6 and not {"script", "link", "a"} & {name for name, _ in tags}
    escaped = r"\textless{}/script\textgreater{} 5\% \& \$\textbackslash{}x\_1\{\$ & "
    assert (folder / "summary.tex").read_text("utf-8").count(escaped) == 4


def test_pdfs_embed_no_type_3_fonts(folder, tmp_path):
    rx.plot_study(folder).savefig(tmp_path / "own.pdf")
    for path in (tmp_path / "own.pdf", *folder.glob("*.pdf")):
        assert b"/Type3" not in path.read_bytes() and b"/FontFile2" in path.read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_plots_take_an_axis_or_make_a_column_and_follow_rcparams(folder, kind):
    before, own = dict(matplotlib.rcParams), Figure()
    assert rx.plot_study(folder, kind, own.subplots()) is own and own.axes[0].lines
    with matplotlib.rc_context(
        {"axes.labelsize": 17, "axes.prop_cycle": matplotlib.cycler(color=["red"])}
    ):
        figure = rx.plot_study(folder, kind, size="column")
    assert figure.get_figwidth() == 3.5 and figure.axes[0].xaxis.label.get_size() == 17
    assert figure.axes[0].lines[0].get_color() == "red" and dict(matplotlib.rcParams) == before


def test_the_curves_are_the_summarys_and_no_two_intervals_overlap(folder):
    summary = pd.read_csv(folder / "summary.csv").query(
        "scheme == 'random' and `cell.loss_db` == 2"
    )
    lines = {line.get_label(): line for line in rx.plot_study(folder).axes[0].lines}
    np.testing.assert_allclose(lines["random phases, loss_db = 2"].get_ydata(), summary["sum_rate"])
    bars = rx.plot_study(folder, "gains").axes[0].collections
    assert len({x.get_transform().transform((50, 0))[0].round(1) for x in bars}) == len(bars) == 4


def test_where_nothing_is_swept_each_scheme_has_its_row(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    pd.read_csv(copy / "summary.csv")[:3].to_csv(copy / "summary.csv", index=False)
    assert len({bar.get_y() for bar in rx.plot_study(copy).axes[0].patches}) == 3


def test_every_scheme_has_its_own_look():
    styles = looks(["reflective-published", "transmissive-published", *map(str, range(22))])
    assert len({tuple(style.values()) for style in styles.values()}) == 24


def test_a_pattern_is_drawn_as_a_cut_or_a_map():
    cut, whole = (
        rx.far_field(rx.ConventionalSurface(16), np.ones(16), elevation_deg=x)
        for x in (0, [0, 9, 18])
    )
    assert np.array_equal(rx.plot_pattern(cut).axes[0].lines[0].get_ydata(), cut["gain_db"])
    assert re.match("Elevation", rx.plot_pattern(whole).axes[0].get_ylabel())


@pytest.mark.filterwarnings("ignore::ris_xp.InputWarning")
@pytest.mark.parametrize(("channels", "panel"), [({}, "s_ab"), ({"grid": [2, 3]}, "gathered_s_ab")])
def test_a_gathering_network_is_drawn_with_or_without_a_grid(tmp_path, channels, panel):
    study = {"schemes": ["reflective"], "pool": POOL, "design": {"ports": 2, "steps": 1}}
    rx.run_study(study | {"channels": channels | {"test_samples": 2}}, tmp_path, backend="numpy")
    assert set(pd.read_csv(tmp_path / "matrices.csv")["panel"]) == {panel}
    assert (tmp_path / "coupling.png").exists()
