"""The commands for studies."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from ris_xp.cli import options as o
from ris_xp.cli.terminal import complain, progress_bars, say
from ris_xp.studies.outputs import plot_results
from ris_xp.studies.run.runner import SweepError, default_folder, run_study
from ris_xp.studies.spec import reader


def run(
    study: Annotated[str, typer.Argument(help="A TOML file, or the name of a preset.")],
    out: Annotated[Path | None, o.option("results/<name> by default.", "DIR")] = None,
    backend: o.Backend = "auto",
    workers: Annotated[int | None, o.option("Start a local Dask cluster.", "N")] = None,
    scheduler: Annotated[str | None, o.option("Join a Dask cluster.", "ADDRESS")] = None,
    threads: o.Threads = None,
    kernels: Annotated[
        str | None, o.option("The study's own setting by default.", "auto|compiled|array-api")
    ] = None,
) -> None:
    """Run a study, or finish one that was cut short."""
    folder, failures = out or default_folder(reader.read_study(study)[1]), []
    try:
        with progress_bars() as report:
            run_study(
                study,
                folder,
                backend=backend,
                workers=workers,
                scheduler=scheduler,
                progress=report,
                threads=threads,
                kernels=kernels,
            )
    except SweepError as error:
        failures = error.failures
    except KeyboardInterrupt:
        complain("Finished work is stored. Run the same command to go on.", "interrupted")
        raise typer.Exit(130) from None
    for line in (folder / "summary.txt").read_text("utf-8").splitlines():
        say(line)
    print()
    if (folder / "sweep.png").exists():
        say(f"The tables, plots and report.html are in {folder}.")
    else:
        say(f"There is nothing to compare, so there are no plots. The record is in {folder}.")
    if failures:
        complain(f"{len(failures)} results failed. The first: {failures[0]}")
        raise typer.Exit(1)


def presets(
    name: Annotated[str | None, typer.Argument(help="The preset to print.")] = None,
) -> None:
    """List the preset studies, or print one as a start for your own."""
    if name is not None:
        print(reader.preset(name), end="")
        return
    for key, text in reader.presets().items():
        say(f"{key:30}{tomllib.loads(text)['title']}")


def plot(
    folder: Annotated[Path, typer.Argument(help="The result folder of a study.")],
    size: o.Size = "page",
) -> None:
    """Draw a study's plots and its report again, without computing."""
    for path in plot_results(folder, size=size):
        say(f"Wrote {path}.")
