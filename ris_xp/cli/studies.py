"""The commands `run`, `presets` and `plot` work on studies."""

import tomllib

import typer

from ris_xp.cli import EXIT_INTERRUPTED
from ris_xp.cli.flags.studies import PlotFlags, PresetsFlags, RunFlags
from ris_xp.cli.terminal import complain, progress_bars, say
from ris_xp.studies.outputs import plot_results
from ris_xp.studies.run.runner import SweepError, default_folder, run_study
from ris_xp.studies.spec import reader


def run(given: RunFlags) -> None:
    folder = given.out
    if folder is None:
        _, name, _ = reader.read_study(given.study)
        folder = default_folder(name)
    failures = []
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
        raise typer.Exit(EXIT_INTERRUPTED) from None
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


def presets(given: PresetsFlags) -> None:
    if given.name is not None:
        print(reader.preset(given.name), end="")
        return
    for key, text in reader.presets().items():
        say(f"{key:30}{tomllib.loads(text)['title']}")


def plot(given: PlotFlags) -> None:
    for path in plot_results(given.folder, size=given.size):
        say(f"Wrote {path}.")
