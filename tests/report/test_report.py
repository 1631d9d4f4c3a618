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
from ris_xp.channels import MODELS
from ris_xp.report.figures import KINDS
from ris_xp.report.looks import looks
from ris_xp.report.words import axis_label, drawable, latex
from ris_xp.studies.spec.reader import read_study
from ris_xp.studies.spec.sweep import _sweepable
from tests.channels.test_sites import POOL
from tests.studies.conftest import SMALL

TEXT = r"<script>alert(1)</script> 5% & $\x_1{$"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    study = tomllib.loads(SMALL.replace("published_steps = 4", "")) | {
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


@pytest.mark.parametrize(
    "kind", sorted(set(KINDS) - {"published", "convergence", "iterations", "seconds"})
)
def test_plots_take_an_axis_or_make_a_column_and_follow_rcparams(folder, kind):
    before, own = dict(matplotlib.rcParams), Figure()
    assert rx.plot_study(folder, kind, own.subplots()) is own and own.axes[0].lines
    with matplotlib.rc_context(
        {"axes.labelsize": 17, "axes.prop_cycle": matplotlib.cycler(color=["red"])}
    ):
        figure = rx.plot_study(folder, kind, size="column")
    assert figure.get_figwidth() == 3.5 and figure.axes[0].xaxis.label.get_size() == 17
    assert figure.axes[0].lines[0].get_color() == "red" and dict(matplotlib.rcParams) == before


def test_the_curves_are_the_summarys(folder):
    summary = pd.read_csv(folder / "summary.csv").query(
        "scheme == 'random' and `cell.loss_db` == 2"
    )
    lines = {line.get_label(): line for line in rx.plot_study(folder).axes[0].lines}
    np.testing.assert_allclose(
        lines["random; Loss of a cell: 2 dB"].get_ydata(), summary["sum_rate"]
    )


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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ris_xp.InputWarning")
@pytest.mark.parametrize(("channels", "panel"), [({}, "s_ab"), ({"grid": [2, 3]}, "gathered_s_ab")])
def test_a_gathering_network_is_drawn_with_or_without_a_grid(tmp_path, channels, panel):
    study = {"schemes": ["reflective"], "pool": POOL, "design": {"ports": 2, "steps": 1}}
    rx.run_study(study | {"channels": channels | {"test_samples": 2}}, tmp_path, backend="numpy")
    assert set(pd.read_csv(tmp_path / "matrices.csv")["panel"]) == {panel}
    assert (tmp_path / "coupling.png").exists()


def test_each_plot_has_a_caption_and_each_column_a_heading(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert page.count("<img") == len(re.findall(r"<figcaption>.{80,}?</figcaption>", page))
    assert "<th>notes</th>" in page and "<th></th>" not in page


@pytest.mark.parametrize("model", MODELS)
def test_every_key_that_can_be_swept_has_words_on_its_axis(model):
    for key in _sweepable(read_study({"channels": {"model": model}})[0]):
        assert not re.search(r"[._]", axis_label(key)) and axis_label(key)[0].isupper()
    assert axis_label("channels.user_centre_m.0") == "User centre, x (m)"
    assert axis_label("channels.bs_facing_deg") == "Base station facing (degrees)"


def test_mathtext_is_kept_and_anything_else_stays_text():
    assert drawable(r"$\sigma_{aa}$ for 5 $") == r"$\sigma_{aa}$ for 5 \$"
    assert latex(r"a_b $\Phi$") == r"a\_b $\Phi$"
    assert latex(r"$\input{x}$") == r"\$\textbackslash{}input\{x\}\$"


def test_a_legend_lists_what_is_drawn_in_the_words_of_the_table(tmp_path):
    study = tomllib.loads(SMALL) | {"schemes": ["no-surface", "fixed-coupling"], "design": {}}
    rx.run_study(study, tmp_path, backend="numpy")
    for kind, baseline in (("rates", {"conventional"}), ("gains", set())):
        figure = rx.plot_study(tmp_path, kind)
        (ax,), (legend,) = figure.axes, figure.legends
        named = {text.get_text() for text in legend.get_texts()}
        assert named - {"passive limit"} == set(study["schemes"]) | baseline
        for line in ax.get_legend_handles_labels()[0]:
            assert all(ax.get_ylim()[0] <= y <= ax.get_ylim()[1] for y in line.get_ydata())
        assert ax.get_yscale() == "linear" and figure._repr_png_().startswith(b"\x89PNG")


def marks(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


@pytest.mark.filterwarnings("ignore::ris_xp.InputWarning")
def test_a_pattern_marks_the_user_at_its_beam_though_the_model_mirrors_it(tmp_path):
    station = {"bs_paths": 1, "bs_polar_deg": (90, 90), "bs_azimuth_deg": (-20, -20)}
    user = {"user_paths": 1, "user_polar_deg": (100, 100), "user_azimuth_deg": (30, 30)}
    site = rx.SiteModel(users=1, **station, **user)
    channels, surface, every = site.sample(1), rx.ConventionalSurface(64), np.arange(-90, 91)
    loads = rx.beamform(surface, channels, rx.Link()).loads[0]
    table = rx.far_field(
        surface, loads, channels.bs_ris[0], every, every, ris_user=channels.ris_user[0]
    )
    figure = rx.plot_pattern(table)
    peak = table.iloc[table["gain_db"].idxmax(), :2].to_numpy()
    np.testing.assert_allclose([marks(figure)["user"][0], peak], [(-30, 10)] * 2, atol=0.6)
    np.testing.assert_allclose(marks(figure)["base station"], [(-20, 0)], atol=0.6)
    assert "0 dB" in figure.axes[1].get_ylabel()

    # A study counts the angles as its model does.
    rx.run_study({"schemes": [], "channels": {"model": site, "test_samples": 2}}, tmp_path)
    drawn = marks(rx.plot_study(tmp_path, "pattern"))
    peak = drawn["conventional"][drawn["conventional"][:, 1].argmax(), 0]
    found = drawn["user"][0, 0], peak, drawn["base station"][0, 0]
    np.testing.assert_allclose(found, (30, 30, -20), atol=0.6)


def test_a_link_from_all_round_gets_no_mark():
    channels = rx.RicianModel(bs_k_factor=0, user_k_factor=0).sample(1)
    surface, links = rx.ConventionalSurface(64), {"ris_user": channels.ris_user[0]}
    assert not rx.far_field(surface, np.ones(64), channels.bs_ris[0], **links).attrs["directions"]
