"""The commands `run`, `presets` and `plot` work on studies."""

import tomllib
from pathlib import Path

import typer

from ris_xp.cli import EXIT_INTERRUPTED
from ris_xp.cli.flags.studies import PlotFlags, PresetsFlags, RunFlags
from ris_xp.cli.terminal import complain, progress_bars, say
from ris_xp.errors import InputError
from ris_xp.report.plots import plot_study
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


def _point(settings: list[str]) -> dict[str, str]:
    """Read the values of `--at`."""
    point = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        key = key.strip()
        if not equals:
            raise InputError(f"--at is {setting!r}; expected KEY=VALUE, such as power_dbm=30.")
        if key in point:
            raise InputError(f"--at gives {key} twice. A plot takes one value of each setting.")
        point[key] = value.strip()
    return point


def _plot_one(given: PlotFlags, paths: list[Path]) -> None:
    from ris_xp.report.style import save  # It loads Matplotlib, which is slow.

    for path in paths:
        if path.suffix.lower() not in (".pdf", ".png"):
            raise InputError(f"--out is {path}; expected a .pdf or .png file.")
    point = _point(given.at or [])
    figure = plot_study(given.folder, given.kind or "rates", size=given.size, at=point)
    for path in paths:
        save(figure, path, keep_others=True)
        say(f"Wrote {path}.")


def plot(given: PlotFlags) -> None:
    if given.out:
        _plot_one(given, given.out)
        return
    if given.kind or given.at:
        raise InputError("--kind and --at choose one plot. Name its file, as in --out plot.pdf.")
    for path in plot_results(given.folder, size=given.size):
        say(f"Wrote {path}.")
