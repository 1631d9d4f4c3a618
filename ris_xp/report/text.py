"""The summary as rows of text, for a terminal, for LaTeX and for the web page."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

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
"""The headings, and what those that need it mean."""
HEADERS = tuple(COLUMNS)
_LIMIT = "a bound on the sum rate of any surface that does not amplify"
_VERDICTS = {"baseline": "", "gain": "", "loss": "worse than the baseline"}


class Block(NamedTuple):
    """The schemes of one point."""

    heading: str
    rows: list[tuple[str, ...]]


def _number(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def _span(counts: Any) -> str:
    return " to ".join(dict.fromkeys(f"{x:.0f}" for x in (counts.min(), counts.max())))


def _notes(row: dict[Any, Any], usual_objective: str) -> str:
    notes = [_VERDICTS.get(row["verdict"], row["verdict"])]
    if not row["passive"]:
        notes.append("non-passive")
    notes.append(re.sub(r"gathers \d+%", r"\g<0> of the channel's energy", row["notes"]))
    if row["objective"] != usual_objective:
        notes.append(f"objective {row['objective']}")
    if row["converged_share"] < 1:
        notes.append(f"{math.floor(100 * row['converged_share'])}% converged")
    return ", ".join(filter(None, notes))


def _row(row: dict[Any, Any], rate: str, usual: str) -> tuple[str, ...]:
    compared = row["verdict"] != "baseline" and not math.isnan(row["gain_percent"])
    gain = "{gain_percent:+z.1f}% [{gain_low_percent:+z.1f}, {gain_high_percent:+z.1f}]".format(
        **row
    )
    return (
        printable(row["scheme"]),
        f"{row[rate]:#.4g}",
        gain * compared,
        _number(row["power_saved_db"], "+.1f") * compared,
        _number(row["user_rate_p5"], ".2f"),
        _number(row["tunable_parts"], ".0f"),
        f"{row['peak_gain']:.2f}",
        _number(
            row["solve_ms"],
            ".0f" if row["solve_ms"] >= 100 else ".2g" if row["solve_ms"] < 10 else ".1f",
        ),
        _notes(row, usual),
    )


def sections(results: Results) -> Iterator[tuple[str, list[Block]]]:
    """For the unseen channels and the in-sample ones: what is shown, and each point's rows."""
    if results.summary.empty:
        return
    what = f"{results.rate.replace('_', ' ')} in bit/s/Hz"
    if results.rate == "objective_rate":
        what = "of the rate that each point's objective maximises, in bit/s/Hz,"
    baseline = (
        "the conventional surface" if results.baseline == "conventional" else results.baseline
    )
    for channels, part in results.summary.groupby("channels", sort=False):
        lead = f"In-sample: mean {what} on the published method's own training channels."
        if channels == "unseen":
            tested = f"{_span(part['samples'])} unseen channels"
            if part["regrouped_users"].notna().any():
                tested += f" of {_span(part['regrouped_users'])} users"
            lead = f"Mean {what} on {tested}; gain over {printable(baseline)}."
        usual = str(part["objective"].mode()[0])
        if usual:
            lead += f" Objective: {usual}{', unless noted' * (part['objective'].nunique() > 1)}."
        blocks = []
        for _, point in part.groupby(results.axes, sort=False):
            grid, limit = point["grid"].iloc[0], point["passive_limit"].iloc[0]
            shape = f", grid {grid}" * (bool(grid) and "grid" not in results.axes)
            where = printable(results.point_text(point) + shape)
            heading = where + f": passive limit {limit:.4g} (sum rate)" * math.isfinite(limit)
            blocks.append(
                Block(heading, [_row(row, results.rate, usual) for row in point.to_dict("records")])
            )
        yield lead, blocks


def legend(results: Results) -> list[str]:
    """What the summary's terms mean."""
    if results.summary.empty:
        return []
    terms = {heading: meaning for heading, meaning in COLUMNS.items() if meaning}
    if results.summary["passive_limit"].notna().any():
        terms["passive limit"] = _LIMIT
    return [f"{term}: {meaning}." for term, meaning in terms.items()]


def failures(results: Results) -> list[str]:
    return [f"FAILED {printable(failure)}" for failure in results.manifest["failures"]]


def summary_text(results: Results) -> str:
    paragraphs = [results.title]
    for lead, blocks in sections(results):
        every = [HEADERS, *(row for block in blocks for row in block.rows)]
        widths = [max(map(len, column)) for column in zip(*every, strict=True)]
        paragraphs.append(lead)
        for heading, rows in blocks:
            lines = (
                "  ".join(
                    f"{x:{side}{n}}" for x, side, n in zip(row, "<><>>>>><", widths, strict=True)
                )
                for row in (HEADERS, *rows)
            )
            paragraphs.append("\n  ".join([heading, *map(str.rstrip, lines)]))
    paragraphs += ["\n".join(legend(results)), "\n".join(failures(results))]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def summary_latex(results: Results) -> str:
    """A tabular for each section. It needs no package."""
    from ris_xp.report.words import latex  # It loads Matplotlib, which is slow.

    lines = []
    for lead, blocks in sections(results):
        lines += [f"% {lead}", r"\begin{tabular}{lrlrrrrrl}", r"\hline"]
        lines.append(" & ".join(map(latex, HEADERS)) + r" \\")
        for heading, rows in blocks:
            lines += [r"\hline", rf"\multicolumn{{{len(HEADERS)}}}{{l}}{{{latex(heading)}}} \\"]
            lines += [" & ".join(map(latex, row)) + r" \\" for row in rows]
        lines += [r"\hline", r"\end{tabular}", ""]
    return "\n".join(lines)
