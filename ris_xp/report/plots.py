"""These are the public plot functions. They import Matplotlib when called, since that is slow."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ris_xp.files.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_study(
    folder: PathLike,
    kind: str = "rates",
    ax: "Axes | None" = None,
    size: str = "page",
    *,
    at: Mapping[str, Any] | None = None,
    schemes: Sequence[str] | None = None,
) -> "Figure":
    """Draw one plot of a result folder, and return a figure that you can change and save.

    Your `rcParams` hold. A figure that is made here saves PDFs without Type 3 fonts.

    Args:
        folder: The result folder of a study.
        kind: "rates", "gains" or "power" (saved) over the sweep, on unseen channels;
            "published" for the rates of the paper's methods on their own training channels; or
            a plot of one point. Those are "cdf" for the distribution of the sum rate, "users" for
            that of the users' rates, "pattern", "training" and "convergence". The last has two
            panels, which "iterations" and "seconds" give alone.
        ax: An axis to draw on, in place of a new figure.
        size: The width of a new figure: "page", or "column" for a journal's column of 3.5 inches.
        at: Values of swept settings, such as `{"power_dbm": 30}`. A plot of one point shows the
            last point that has them, and a plot over the sweep shows all such points.
        schemes: The labels of the only curves to draw, in the order of the legend. The passive
            limit is then left out.

    Example:
        >>> study = {"schemes": ["random"], "channels": {"model": "site", "test_samples": 4}}
        >>> table = rx.run_study(study, "results/first")
        >>> rx.plot_study("results/first", "users", size="column").savefig("users.pdf")
    """
    from ris_xp.report.figures import study_figure

    return study_figure(folder, kind, ax, size, at, schemes)


def plot_pattern(pattern: pd.DataFrame, ax: "Axes | None" = None, size: str = "page") -> "Figure":
    """Draw what `far_field` returns: a cut if one angle varies, and a map if both do.

    `ax` and `size` are as in `plot_study`.

    Example:
        >>> mirror = rx.far_field(rx.ConventionalSurface(64), np.ones(64), incident=(30, 0))
        >>> rx.plot_pattern(mirror).savefig("pattern.pdf")
    """
    from ris_xp.report.figures import pattern_figure

    return pattern_figure(pattern, ax, size)
