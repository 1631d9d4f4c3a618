"""This module turns a study's summary into text for a terminal, for LaTeX and for the web page.

The summary has a section for the unseen channels, and perhaps one for the training channels.
A section has a block for each point of the sweep, and a block has a row for each scheme.
"""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from ris_xp.files.formats.text import printable
from ris_xp.report.results import Results

COLUMNS = {
    "scheme": "",
    "rate": "",
    "gain [95% interval]": "",
    "saves dB": "how far the scheme can lower its transmit power and still match the baseline",
    "5% user": "the rate that 5% of the users fall below",
    "parts": "how many parts are tunable",
    "peak gain": "a bound on the surface's amplitude gain, which is at most 1 if it is passive",
    "solve ms": "the solver's time for each sample, where it was measured in this run",
    "notes": "",
}
"""Each column has a heading, and an explanation for the legend if it needs one."""
_ALIGNMENTS = "<><>>>>><"  # In a terminal, each column is aligned left (<) or right (>).
HEADERS = tuple(COLUMNS)
_LIMIT = "a bound on the sum rate of any surface that does not amplify"
_VERDICTS = {"baseline": "", "gain": "", "loss": "worse than the baseline"}


class Block(NamedTuple):
    """A block holds the rows of all schemes at one point of the sweep."""

    heading: str
    rows: list[tuple[str, ...]]


def _number(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def _span(counts: Any) -> str:
    """Write the range of some counts as "4 to 8", or as "4" if they are all the same."""
    least = f"{counts.min():.0f}"
    most = f"{counts.max():.0f}"
    return least if least == most else f"{least} to {most}"


def _milliseconds(value: float) -> str:
    """Write a time with two or three significant digits."""
    if value >= 100:
        return _number(value, ".0f")
    if value < 10:
        return _number(value, ".2g")
    return _number(value, ".1f")


def _knowledge(row: dict[Any, Any]) -> str:
    """Say what a scheme paid for its channels, in a study in which some scheme uses pilots."""
    if row["exact_channels"]:
        return "exact channels"
    if not row["pilot_symbols"]:
        return "no pilots"
    if row["data_share"] == 1:
        return f"{row['pilot_symbols']} pilot symbols (not charged)"
    return f"net of {row['pilot_symbols']} pilot symbols ({100 * (1 - row['data_share']):.3g}%)"


def _notes(results: Results, row: dict[Any, Any], usual_objective: str) -> str:
    """List what a reader must know to judge this row, such as that its surface amplifies."""
    notes = [_VERDICTS.get(row["verdict"], row["verdict"])]
    if results.has_pilots:
        notes.append(_knowledge(row))
    if not row["passive"]:
        notes.append("non-passive")
    notes.append(re.sub(r"gathers \d+%", r"\g<0> of the channel's energy", row["notes"]))
    if row["objective"] != usual_objective:
        notes.append(f"objective {row['objective']}")
    if row["converged_share"] < 1:
        notes.append(f"{math.floor(100 * row['converged_share'])}% converged")
    return ", ".join(filter(None, notes))


def _row(results: Results, row: dict[Any, Any], usual_objective: str) -> tuple[str, ...]:
    """Write one row of the summary as a text for each of the `COLUMNS`."""
    gain = ""
    power_saved = ""
    if row["verdict"] != "baseline" and not math.isnan(row["gain_percent"]):
        interval = f"[{row['gain_low_percent']:+z.1f}, {row['gain_high_percent']:+z.1f}]"
        gain = f"{row['gain_percent']:+z.1f}% {interval}"
        power_saved = _number(row["power_saved_db"], "+z.1f")
    return (
        printable(row["scheme"]),
        f"{row[results.rate]:#.4g}",
        gain,
        power_saved,
        _number(row["user_rate_p5"], ".2f"),
        _number(row["tunable_parts"], ".0f"),
        f"{row['peak_gain']:.2f}",
        _milliseconds(row["solve_ms"]),
        _notes(results, row, usual_objective),
    )


def _what_is_shown(results: Results, rows: pd.DataFrame, is_unseen: bool) -> str:
    """Say which rate a section shows, and on which channels."""
    rate = f"{results.rate.replace('_', ' ')} in bit/s/Hz"
    if results.rate == "objective_rate":
        rate = "of the rate that each point's objective maximises, in bit/s/Hz,"
    if not is_unseen:
        return f"In-sample: mean {rate} on the published method's own training channels."
    channels = f"{_span(rows['samples'])} unseen channels"
    if rows["regrouped_users"].notna().any():
        channels += f" of {_span(rows['regrouped_users'])} users"
    baseline = results.baseline
    if baseline == "conventional":
        baseline = "the conventional surface"
    return f"Mean {rate} on {channels}; gain over {printable(baseline)}."


def _block(results: Results, point: pd.DataFrame, usual_objective: str) -> Block:
    """Write the rows of one point, under a heading with its settings and its passive limit."""
    settings = results.point_text(point)
    grid = point["grid"].iloc[0]
    if grid and "grid" not in results.axes:
        settings += f", grid {grid}"
    heading = printable(settings)
    limit = point["passive_limit"].iloc[0]
    if math.isfinite(limit):
        heading += f": passive limit {limit:.4g} (sum rate)"
    rows = [_row(results, row, usual_objective) for row in point.to_dict("records")]
    return Block(heading, rows)


def pilots_remark(results: Results) -> str:
    """Say whether the rates pay for their pilots. A study without pilots needs no remark."""
    if not results.has_pilots:
        return ""
    if results.is_net:
        return "Rates are net of pilots. Exact channels and the passive limit are not charged."
    return "Rates do not pay for their pilots, since no coherence time is given."


def sections(results: Results) -> Iterator[tuple[str, list[Block]]]:
    """Yield the introduction and the blocks of each section of the summary."""
    if results.summary.empty:
        return
    for channels, rows in results.summary.groupby("channels", sort=False):
        introduction = _what_is_shown(results, rows, is_unseen=channels == "unseen")
        usual_objective = str(rows["objective"].mode()[0])
        if usual_objective:
            exceptions = ", unless noted" if rows["objective"].nunique() > 1 else ""
            introduction += f" Objective: {usual_objective}{exceptions}."
        if results.has_pilots and channels == "unseen":
            introduction += f" {pilots_remark(results)}"
        points = rows.groupby(results.axes, sort=False)
        yield introduction, [_block(results, point, usual_objective) for _, point in points]


def legend(results: Results) -> list[str]:
    """Explain the summary's terms, with a line for each."""
    if results.summary.empty:
        return []
    terms = {heading: meaning for heading, meaning in COLUMNS.items() if meaning}
    if results.summary["passive_limit"].notna().any():
        terms["passive limit"] = _LIMIT
    return [f"{term}: {meaning}." for term, meaning in terms.items()]


def failures(results: Results) -> list[str]:
    return [f"FAILED {printable(failure)}" for failure in results.manifest["failures"]]


def _aligned(row: tuple[str, ...], widths: list[int]) -> str:
    """Join a row's texts into a line, each padded to the width of its column."""
    columns = zip(row, _ALIGNMENTS, widths, strict=True)
    padded = [f"{text:{alignment}{width}}" for text, alignment, width in columns]
    return "  ".join(padded).rstrip()


def summary_text(results: Results) -> str:
    """Write the summary for a terminal, with its legend and the study's failures."""
    paragraphs = [results.title]
    for introduction, blocks in sections(results):
        all_rows = [HEADERS]
        for block in blocks:
            all_rows += block.rows
        columns = zip(*all_rows, strict=True)
        widths = [max(len(text) for text in column) for column in columns]
        paragraphs.append(introduction)
        for heading, rows in blocks:
            lines = [_aligned(row, widths) for row in (HEADERS, *rows)]
            paragraphs.append("\n  ".join([heading, *lines]))
    paragraphs.append("\n".join(legend(results)))
    paragraphs.append("\n".join(failures(results)))
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph) + "\n"


def summary_latex(results: Results) -> str:
    """Write each section of the summary as a LaTeX tabular that needs no package."""
    from ris_xp.report.words import latex  # It loads Matplotlib, which is slow.

    def table_row(texts: tuple[str, ...]) -> str:
        return " & ".join(latex(text) for text in texts) + r" \\"

    lines = []
    for introduction, blocks in sections(results):
        lines += [f"% {introduction}", r"\begin{tabular}{lrlrrrrrl}", r"\hline", table_row(HEADERS)]
        for heading, rows in blocks:
            lines += [r"\hline", rf"\multicolumn{{{len(HEADERS)}}}{{l}}{{{latex(heading)}}} \\"]
            lines += [table_row(row) for row in rows]
        lines += [r"\hline", r"\end{tabular}", ""]
    return "\n".join(lines)
