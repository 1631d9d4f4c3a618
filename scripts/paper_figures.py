"""Run the presets of the paper's figures, and gather their panels and gains."""

import argparse
import tomllib
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import ris_xp as rx
from ris_xp.cli.terminal import progress_bars
from ris_xp.studies.outputs import read_table
from ris_xp.studies.plots import draw_sweep, house_style, save
from ris_xp.studies.reader import preset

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


def draw(panels, path):
    with house_style():
        figure = Figure(figsize=(4.2 * len(panels), 7), layout="constrained")
        legend = {}
        for (rates, gains), (title, summary) in zip(
            figure.subplots(2, len(panels)).T, panels.items(), strict=True
        ):
            draw_sweep(rates, gains, summary, summary.columns[0], "sum_rate")
            rates.set_title(title.replace(": ", "\n"))
            handles, labels = rates.get_legend_handles_labels()
            legend |= zip(labels, handles, strict=True)
        figure.legend(
            legend.values(), legend, loc="outside lower center", ncols=len(panels), frameon=False
        )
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
        panels = {}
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
            summary = panels[study["title"]] = read_table(out / key, "summary")
            axis = summary.columns[0]
            summaries.append(summary.rename(columns={axis: "value"}).assign(preset=key, swept=axis))
        draw(panels, out / f"{name}.png")
    pd.concat(summaries).set_index(["preset", "swept"]).to_csv(out / "summary.csv")
    print(f"The figures and summary.csv are in {out}.")


if __name__ == "__main__":
    try:
        main()
    except (rx.InputError, rx.SweepError) as error:
        raise SystemExit(f"error: {error}") from None
