"""This module lists the commands, and turns their failures into a message and an exit status."""

import inspect
import sys
from typing import Any

import typer

from ris_xp.cli import EXIT_INTERRUPTED, imported
from ris_xp.cli.flags import jobs, pilots, studies, tools
from ris_xp.cli.flags.nesting import all_flags, build_flags, command_class
from ris_xp.cli.terminal import complain, notices
from ris_xp.errors import InputError
from ris_xp.version import __version__

# Each command has a dataclass of flags, and a module whose function of that name does the work.
COMMANDS: dict[str, tuple[Any, str]] = {
    "run": (studies.RunFlags, "studies"),
    "presets": (studies.PresetsFlags, "studies"),
    "plot": (studies.PlotFlags, "studies"),
    "sample": (tools.SampleFlags, "sample"),
    "design": (jobs.DesignFlags, "jobs"),
    "beamform": (jobs.BeamformFlags, "jobs"),
    "evaluate": (jobs.EvaluateFlags, "jobs"),
    "codebook": (pilots.CodebookFlags, "pilots"),
    "sound": (pilots.SoundFlags, "pilots"),
    "estimate": (pilots.EstimateFlags, "pilots"),
    "pattern": (tools.PatternFlags, "tools"),
    "export": (tools.ExportFlags, "tools"),
    "inspect": (tools.InspectFlags, "tools"),
    "doctor": (tools.DoctorFlags, "doctor"),
}

app = typer.Typer(
    help="Design and beamform reconfigurable intelligent surfaces.",
    epilog="Each command's help ends with an example, as in: ris-xp design -h",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _register(name: str, flags: Any, module: str) -> None:
    """Add a command to the app. Its module is imported only when it runs, so help is quick."""

    def command(**values: Any) -> None:
        work = getattr(imported(module), name)
        work(build_flags(flags, values))

    # Typer reads a command's flags from the signature of its function.
    parameters = [parameter for _, parameter in all_flags(flags)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    summary = inspect.getdoc(flags)
    app.command(name, cls=command_class(flags), help=summary, short_help=summary)(command)


for _name, (_flags, _module) in COMMANDS.items():
    _register(_name, _flags, _module)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(f"ris-xp {__version__}")
        raise typer.Exit


def dispatch(arguments: list[str] | None) -> None:
    """Run the command that the arguments name. A foreseen failure ends without a traceback."""
    try:
        with notices():
            app(arguments, prog_name="ris-xp")
    except InputError as error:
        complain(str(error))
        sys.exit(2)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(1)
    except MemoryError as error:
        complain(f"Out of memory. {error}")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
