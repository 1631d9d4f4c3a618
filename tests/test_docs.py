import re
import tomllib
from pathlib import Path

import pytest

from ris_xp.studies.spec.reader import read_study
from ris_xp.studies.spec.sweep import points_of

ROOT = Path(__file__).parent.parent
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
DECIMAL = re.compile(r"\d+\.\d+")


def blocks(name, language):
    """The page's examples. One that cannot run here is fenced as `py`, and left out."""
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[name].read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("name", [x for x in PAGES if blocks(x, "python") and x != "tutorial.md"])
def test_python_examples_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(name, "python")), {})
    printed = capsys.readouterr().out
    assert printed and not re.search(r"\bnan\b", printed, re.I)


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("tutorial.md", "python")), {})
    printed, shown = capsys.readouterr().out, "".join(blocks("tutorial.md", "text"))
    assert DECIMAL.sub("", printed).split() == DECIMAL.sub("", shown).split()
    found, expected = (list(map(float, DECIMAL.findall(text))) for text in (printed, shown))
    assert found == pytest.approx(expected, rel=0.015)
    assert (tmp_path / "gain.pdf").exists() and (tmp_path / "results/loss/report.html").exists()


def test_the_readmes_example_prints_what_its_comment_says(capsys):
    example = blocks("README.md", "python")[0]
    exec(example, {})
    printed = [float(x) for x in DECIMAL.findall(capsys.readouterr().out)]
    comments = " ".join(re.findall(r"print\(.*\)  # (.*)", example))
    shown = [float(x) for x in DECIMAL.findall(comments)]
    assert shown and printed == pytest.approx(shown, abs=0.11)  # The last digit may round apart.


def test_the_readmes_commands_run_in_an_empty_folder(cli):
    lines = "".join(blocks("README.md", "sh")).replace("\\\n", "").splitlines()
    outcomes = [cli(*line.split()[1:]) for line in lines if line.startswith("ris-xp")]
    assert outcomes and all(status == 0 and "warning" not in said for status, _, said in outcomes)


@pytest.mark.parametrize("text", [text for name in PAGES for text in blocks(name, "toml")])
def test_study_examples_are_valid(text):
    assert points_of(read_study(tomllib.loads(text))[0])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
