"""This module writes a study's mean rates as a small LaTeX table for a paper.

The table has a row for each point of the sweep, and a column for each scheme.
"""

import pandas as pd

from ris_xp.files.formats.text import printable
from ris_xp.report.results import Results, value_text
from ris_xp.report.text import pilots_remark
from ris_xp.report.words import latex, setting_heading

_MISSING = "--"  # This stands for a scheme that failed at a point.


def _line(texts: list[str]) -> str:
    return " & ".join(latex(printable(text)) for text in texts) + r" \\"


def _scheme_heading(results: Results, rows: pd.DataFrame) -> str:
    """Name the scheme of these rows, with any advantage that it has over the others."""
    name = results.scheme_name(rows["scheme"].iloc[0], rows)
    return name if rows["passive"].all() else f"{name} (non-passive)"


def rates_latex(results: Results) -> str:
    """Write the mean rates on unseen channels as a tabular that needs no package."""
    if results.summary.empty:
        return ""
    summary = results.summary[results.summary["channels"] == "unseen"]
    schemes = list(summary["scheme"].unique())
    headings = [setting_heading(key) for key in results.axes]
    for _, rows in summary.groupby("scheme", sort=False):
        headings.append(_scheme_heading(results, rows))
    rate = results.rate.replace("_", " ")
    alignments = ["l" for _ in results.axes] + ["r" for _ in schemes]
    lines = [
        f"% Mean {rate} in bit/s/Hz on unseen channels. {pilots_remark(results)}".rstrip(),
        rf"\begin{{tabular}}{{{''.join(alignments)}}}",
        r"\hline",
        _line(headings),
        r"\hline",
    ]
    # All rates have the same decimals, which give the largest of them at least three digits.
    decimals = 2
    largest = summary[results.rate].max()
    while 0 < largest < 10 ** (2 - decimals):
        decimals += 1
    for point, rows in summary.groupby(results.axes, sort=False):
        rate_of = dict(zip(rows["scheme"], rows[results.rate], strict=True))
        texts = [value_text(value) for value in point]
        for scheme in schemes:
            texts.append(f"{rate_of[scheme]:.{decimals}f}" if scheme in rate_of else _MISSING)
        lines.append(_line(texts))
    lines += [r"\hline", r"\end{tabular}", ""]
    return "\n".join(lines)
