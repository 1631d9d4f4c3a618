"""This module writes a folder's plots, and a web page with them, the summary and the settings."""

import base64
import json
from collections.abc import Iterable
from html import escape
from pathlib import Path

from ris_xp.files.paths import write_text
from ris_xp.report.figures import folder_figures
from ris_xp.report.layout import add_title
from ris_xp.report.looks import remember_looks
from ris_xp.report.results import Results
from ris_xp.report.style import house_style, save
from ris_xp.report.text import HEADERS, failures, legend, pilots_remark, sections

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h1 { overflow-wrap: anywhere }
figure { margin: 2rem 0 }
figcaption { color: #444 }
img { display: block; max-width: 100%; margin: 0.5rem auto }
div, pre { overflow-x: auto }
pre { background: #f4f4f4; padding: 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { padding: 0.15rem 0.7rem; text-align: right; white-space: nowrap }
tr > :first-child, tr > :last-child { text-align: left }
td:last-child { white-space: normal; min-width: 9rem }
th[colspan] { border-top: 1px solid #bbb; background: #f4f4f4 }
strong { color: #b2182b }
</style>"""  # noqa: E501
_ABOVE_SUMMARY = ("published", "sweep")  # The other plots come after the summary.
_OF_RATES = ("sweep", "users")  # These plots show rates on the test channels.
_SHOWN_SETTINGS = ("study", "seeds", "backend", "versions", "input_sha256")
_CAPTIONS = {
    "published": "The rates as the paper reports them, on the channels that its algorithm was "
    "trained on. They are optimistic. The next plot checks the same surfaces on unseen channels.",
    "sweep": "Each scheme's mean rate on channels that no design has seen, and its gain over the "
    "baseline on the same channels. Vertical lines are 95% intervals.",
    "convergence": "Each scheme's mean rate as its solver proceeds, against the iteration and "
    "against the time, at the last point of the sweep. An iteration is not the same work in every "
    "solver, and the times hold only for the machine that ran the study.",
    "users": "How the single users' rates are spread at the last point of the sweep. A curve "
    "further to the right is better, and its foot shows how the weakest users fare.",
    "pattern": "Where the surface sends the power for the first test channel, at the last point of "
    "the sweep. Each azimuth shows its strongest elevation. Marks show the strongest path of the "
    "base station and of each user, where one stands out. If the channel model mirrors its users, "
    "the plot mirrors the beam back, so that they stand at the model's own angles.",
    "training": "Each design's progress. The held-out channels chose the step that was kept, so "
    "their gain is optimistic. Quote the summary instead.",
    "coupling": "The designed static networks. A mode is a plane wave in one direction: coupling "
    "near 0 lets it pass, and coupling near 1 returns its power to the cells. Matrices are shown "
    "up to 64 rows and columns. Where no design was kept, there is no coupling to show.",
}


def _table_row(tag: str, texts: Iterable[str]) -> str:
    cells = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
    return f"<tr>{cells}</tr>"


def _figure(results: Results, path: Path) -> str:
    """Embed a PNG file with its caption, so that the page needs no other file."""
    data = base64.b64encode(path.read_bytes()).decode()
    image = f'<img alt="The plot {path.stem}" src="data:image/png;base64,{data}">'
    caption = f"<b>{path.name}.</b> {escape(_CAPTIONS[path.stem])}"
    if path.stem in _OF_RATES:
        caption = f"{caption} {pilots_remark(results)}".rstrip()
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _summary_tables(results: Results) -> list[str]:
    """Return the summary and its legend as lines of HTML."""
    lines = []
    for introduction, blocks in sections(results):
        lines += [f"<p>{escape(introduction)}</p>", "<div><table>", _table_row("th", HEADERS)]
        for heading, rows in blocks:
            lines.append(f'<tr><th colspan="{len(HEADERS)}">{escape(heading)}</th></tr>')
            lines += [_table_row("td", row) for row in rows]
        lines.append("</table></div>")
    terms = "".join(f"<li>{escape(term)}</li>" for term in legend(results))
    lines.append(f"<ul>{terms}</ul>")
    return lines


def _settings(results: Results) -> str:
    """Return the settings of the run as HTML. A character that UTF-8 cannot hold is replaced."""
    settings = {key: results.manifest[key] for key in _SHOWN_SETTINGS}
    text = escape(json.dumps(settings, indent=1, ensure_ascii=False))
    encodable = text.encode(errors="replace").decode()
    return f"<pre>{encodable}</pre>"


def _page(results: Results, pictures: list[Path]) -> str:
    title = escape(results.title)
    lines = [_HEAD, f"<title>{title}</title>", f"<h1>{title}</h1>"]
    lines += [f"<p><strong>{escape(failure)}</strong></p>" for failure in failures(results)]
    lines += [_figure(results, path) for path in pictures if path.stem in _ABOVE_SUMMARY]
    lines.append("<h2>Summary</h2>")
    lines += _summary_tables(results)
    lines += [_figure(results, path) for path in pictures if path.stem not in _ABOVE_SUMMARY]
    lines += ["<h2>Settings</h2>", _settings(results), "</html>\n"]
    return "\n".join(lines)


def write_report(results: Results, size: str) -> list[Path]:
    """Write each plot as PNG and PDF, and then report.html. Return the paths of the plots."""
    remember_looks(results.schemes, results.folder)
    paths = []
    with house_style(size):
        for name, figure, subtitle in folder_figures(results, size):
            if size == "page":  # In a journal, the caption takes the title's place.
                add_title(figure, results.title, subtitle)
            for suffix in ("png", "pdf"):
                path = results.folder / f"{name}.{suffix}"
                save(figure, path)
                paths.append(path)
                figure.set_layout_engine("none")  # The layout is slow to find, and serves both.
    pictures = [path for path in paths if path.suffix == ".png"]
    write_text(results.folder / "report.html", _page(results, pictures))
    return paths
