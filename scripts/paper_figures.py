"""Run the presets of the paper's figures, and gather their panels and gains."""

import argparse
import tomllib
from pathlib import Path

import pandas as pd

import ris_xp as rx
from ris_xp.cli.terminal import progress_bars
from ris_xp.report.curves import draw_sweep
from ris_xp.report.figures import add_legend
from ris_xp.report.results import Results, read_manifest
from ris_xp.report.style import PrintFigure, house_style, save
from ris_xp.studies.spec.reader import preset

FIGURES = {
    "reflective-power": ["k6-m64", "k8-m64", "k8-m100"],
    "reflective-elements": ["elements", "aperture"],
    "reflective-bs4": ["bs4-k1", "bs4-k2", "bs4-k3"],
    "reflective-bs8": ["bs8-k1", "bs8-k3", "bs8-k4"],
    "transmissive-power": ["k1-m64", "k4-m64", "k8-m64"],
    "transmissive-sizes": ["elements", "users"],
    "transmissive-bs4": ["bs4-k1", "bs4-k2", "bs4-k3"],
}


def shrink(study):
    """Every scheme at the first sweep point, with so little effort that the rates mean nothing."""
    axis, values = next(iter(study["sweep"].items()))
    study["sweep"][axis] = values[:1]
    study["channels"] |= {"test_samples": 2, "train_samples": 4}
    study["design"] = {"steps": 1, "batch_size": 2, "published_steps": 2, "published_samples": 2}
    study["beamform"] = {"max_iterations": 2}
    study["title"] += " (quick)"


def draw(studies, path):
    with house_style():
        figure = PrintFigure(figsize=(4.2 * len(studies), 6.4), layout="constrained")
        for (rates, gains), results in zip(
            figure.subplots(2, len(studies)).T, studies, strict=True
        ):
            draw_sweep(rates, results, "sum_rate")
            draw_sweep(gains, results, "gain_percent")
            rates.set_title(results.title.replace(": ", "\n"))
        add_legend(figure, figure.axes)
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
    for name, members in FIGURES.items():
        panels = []
        for key in (f"paper-{name.partition('-')[0]}-{member}" for member in members):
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
        draw(panels, out / f"{name}.png")
    pd.concat(summaries).set_index(["preset", "swept"]).to_csv(out / "summary.csv")
    print(f"The figures and summary.csv are in {out}.")


if __name__ == "__main__":
    try:
        main()
    except (rx.InputError, rx.SweepError) as error:
        raise SystemExit(f"error: {error}") from None
