"""The public plot functions. Matplotlib is slow to import, so it is loaded on the first call."""

from typing import TYPE_CHECKING

import pandas as pd

from ris_xp.files.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_study(
    folder: PathLike, kind: str = "rates", ax: "Axes | None" = None, size: str = "page"
) -> "Figure":
    """One plot of a result folder, as a figure that you can change and save.

    Your `rcParams` hold. A figure that is made here saves PDFs without Type 3 fonts.

    Args:
        folder: Of a study.
        kind: "rates", "gains" or "power" (saved) over the sweep, on unseen channels;
            "published" for the rates of the paper's methods on their own training channels; or
            "users", "pattern" or "training" at the sweep's last point.
        ax: To draw on, in place of a new figure.
        size: Of a new figure: "page", or "column" for one column of a journal, 3.5 inches wide.

    Example:
        >>> study = {"schemes": ["random"], "channels": {"model": "site", "test_samples": 4}}
        >>> table = rx.run_study(study, "results/first")
        >>> rx.plot_study("results/first", "users", size="column").savefig("users.pdf")
    """
    from ris_xp.report.figures import study_figure

    return study_figure(folder, kind, ax, size)


def plot_pattern(pattern: pd.DataFrame, ax: "Axes | None" = None, size: str = "page") -> "Figure":
    """What `far_field` returns, as a cut or as a map. `ax` and `size` are as in `plot_study`.

    Example:
        >>> mirror = rx.far_field(rx.ConventionalSurface(64), np.ones(64), incident=(30, 0))
        >>> rx.plot_pattern(mirror).savefig("pattern.pdf")
    """
    from ris_xp.report.figures import pattern_figure

    return pattern_figure(pattern, ax, size)
