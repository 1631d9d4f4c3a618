"""The commands for studies."""

import tomllib

import typer

from ris_xp.cli.flags.studies import Plot, Presets, Run
from ris_xp.cli.terminal import complain, progress_bars, say
from ris_xp.studies.outputs import plot_results
from ris_xp.studies.run.runner import SweepError, default_folder, run_study
from ris_xp.studies.spec import reader


def run(given: Run) -> None:
    folder, failures = given.out or default_folder(reader.read_study(given.study)[1]), []
    try:
        with progress_bars() as report:
            run_study(
                given.study,
                folder,
                backend=given.backend,
                workers=given.workers,
                scheduler=given.scheduler,
                progress=report,
                threads=given.threads,
                kernels=given.kernels,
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


def presets(given: Presets) -> None:
    if given.name is not None:
        print(reader.preset(given.name), end="")
        return
    for key, text in reader.presets().items():
        say(f"{key:30}{tomllib.loads(text)['title']}")


def plot(given: Plot) -> None:
    for path in plot_results(given.folder, size=given.size):
        say(f"Wrote {path}.")
