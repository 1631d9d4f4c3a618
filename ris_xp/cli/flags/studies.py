"""These are the flags of the commands that work on studies."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import typer

from ris_xp.cli.flags import groups as common
from ris_xp.cli.flags.groups import Text, option


@dataclass(kw_only=True)
class RunFlags:
    """Run a study, or finish one that was cut short."""

    EXAMPLE: ClassVar = "ris-xp run demo"

    study: Annotated[str, typer.Argument(help="A study's TOML file, or the name of a preset.")]
    out: Annotated[Path | None, option("The result folder; results/<name> by default.", "DIR")] = (
        None
    )
    backend: common.Backend = "auto"
    kernels: Annotated[
        Text, option("Overrides the study's own setting.", "auto|compiled|array-api")
    ] = None
    threads: common.Threads = None
    workers: Annotated[int | None, option("Start a local Dask cluster of N workers.", "N")] = None
    scheduler: Annotated[Text, option("Join a Dask cluster.", "ADDRESS")] = None


@dataclass(kw_only=True)
class PresetsFlags:
    """List the preset studies, or print one as a start for your own."""

    EXAMPLE: ClassVar = "ris-xp presets demo > mine.toml"

    name: Annotated[Text, typer.Argument(help="The preset to print.")] = None


@dataclass(kw_only=True)
class PlotFlags:
    """Draw a study's plots and its report again, without computing."""

    EXAMPLE: ClassVar = "ris-xp plot results/demo --size column"

    folder: Annotated[Path, typer.Argument(help="The result folder of a study.")]
    size: common.Size = "page"
    out: Annotated[
        list[Path] | None, option("Draw only one plot, to .pdf or .png. May be repeated.", "FILE")
    ] = None
    kind: Annotated[
        Text, option("That plot: rates (the default), gains, cdf, users, convergence, ...", "KIND")
    ] = None
    at: Annotated[
        list[str] | None, option("Its point, as in power_dbm=30. May be repeated.", "KEY=VALUE")
    ] = None
