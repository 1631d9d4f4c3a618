"""Run the presets of the paper's figures, and gather their panels and gains."""

import argparse
import tomllib
from pathlib import Path

import pandas as pd

import ris_xp as rx
from ris_xp.cli.terminal import progress_bars
from ris_xp.report import curves
from ris_xp.report.layout import add_legend, add_title
from ris_xp.report.results import Results, read_manifest
from ris_xp.report.style import PrintFigure, house_style, save
from ris_xp.studies.spec.reader import preset

# The presets of each figure's panels, by the paper's number for it.
FIGURES = {
    5: ["reflective-k6-m64", "reflective-k8-m64", "reflective-k8-m100"],
    6: ["reflective-aperture", "reflective-elements"],
    8: ["reflective-bs4-k1", "reflective-bs4-k2", "reflective-bs4-k3"],
    9: ["reflective-bs8-k1", "reflective-bs8-k3", "reflective-bs8-k4"],
    10: ["transmissive-k1-m64", "transmissive-k4-m64", "transmissive-k8-m64"],
    11: ["transmissive-elements"],
    12: ["transmissive-users"],
    13: ["transmissive-bs4-k1", "transmissive-bs4-k2", "transmissive-bs4-k3"],
}


def on_unseen_channels(summary):
    """Without the fixed coupling that amplifies, whose gain would flatten the other curves."""
    return curves.unseen(summary).query("scheme != 'fixed-coupling-published'")


VIEWS = {
    "published": ("As published, on the training channels", "sum_rate", curves.as_published),
    "unseen": ("On unseen channels, with 95% intervals", "gain_percent", on_unseen_channels),
}


def shrink(study):
    """Every scheme at the first sweep point, with so little effort that the rates mean nothing."""
    axis, values = next(iter(study["sweep"].items()))
    study["sweep"][axis] = values[:1]
    study["channels"] |= {"test_samples": 2, "train_samples": 4}
    study["design"] = {"steps": 1, "batch_size": 2, "published_steps": 2, "published_samples": 2}
    study["beamform"] = {"max_iterations": 2}
    study["title"] += " (quick)"


def draw(studies, view, path):
    heading, column, rows_of = VIEWS[view]
    with house_style():
        figure = PrintFigure(figsize=(max(5.5, 3.7 * len(studies)), 3.3), layout="constrained")
        (axes,) = figure.subplots(1, len(studies), squeeze=False)
        for ax, results in zip(axes, studies, strict=True):
            curves.draw_sweep(ax, results, column, rows_of(results.summary))
            ax.set_title(results.title.replace(": ", "\n"))
        add_legend(figure, axes)
        add_title(figure, heading)
        save(figure, path)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="scripts/paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only check that everything runs")
    parser.add_argument("--out", type=Path, help="results/paper, or results/paper-quick")
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args(arguments)
    out = options.out or Path("results/paper-quick" if options.quick else "results/paper")
    summaries = []
    for number, members in FIGURES.items():
        panels = []
        for key in (f"paper-{member}" for member in members):
            print(key, flush=True)
            study = tomllib.loads(preset(key))
            if options.quick:
                shrink(study)
            with progress_bars() as report:
                rx.run_study(
                    study,
                    out / key,
                    backend=options.backend,
                    workers=options.workers,
                    progress=report,
                )
            panels.append(Results(out / key, read_manifest(out / key)))
            summary, axis = panels[-1].summary, panels[-1].axes[0]
            summaries.append(summary.rename(columns={axis: "value"}).assign(preset=key, swept=axis))
        for view in VIEWS:
            draw(panels, view, out / f"fig{number}-{view}.png")
    pd.concat(summaries).set_index(["preset", "swept"]).to_csv(out / "summary.csv")
    print(f"The figures and summary.csv are in {out}.")


if __name__ == "__main__":
    try:
        main()
    except (rx.InputError, rx.SweepError) as error:
        raise SystemExit(f"error: {error}") from None
