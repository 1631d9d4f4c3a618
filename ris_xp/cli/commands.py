"""The list of commands, and how their failures end."""

import inspect
import sys
from typing import Any

import typer

from ris_xp.cli import imported
from ris_xp.cli.flags import jobs, studies, tools
from ris_xp.cli.flags.nesting import command_class, filled, leaves
from ris_xp.cli.terminal import complain, notices
from ris_xp.errors import InputError
from ris_xp.version import __version__

# Each command's flags, and the module whose function of the same name does the work.
COMMANDS: dict[str, tuple[Any, str]] = {
    "run": (studies.Run, "studies"),
    "presets": (studies.Presets, "studies"),
    "plot": (studies.Plot, "studies"),
    "sample": (tools.Sample, "sample"),
    "design": (jobs.Design, "jobs"),
    "beamform": (jobs.Beamform, "jobs"),
    "evaluate": (jobs.Evaluate, "jobs"),
    "pattern": (tools.Pattern, "tools"),
    "export": (tools.Export, "tools"),
    "inspect": (tools.Inspect, "tools"),
    "doctor": (tools.Doctor, "doctor"),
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
    def command(**values: Any) -> None:
        getattr(imported(module), name)(filled(flags, values))

    parameters = [parameter for _, parameter in leaves(flags)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {x.name: x.annotation for x in parameters}
    summary = inspect.getdoc(flags)
    app.command(name, cls=command_class(flags), help=summary, short_help=summary)(command)


for _name, _command in COMMANDS.items():
    _register(_name, *_command)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(f"ris-xp {__version__}")
        raise typer.Exit


def dispatch(arguments: list[str] | None) -> None:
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
        sys.exit(130)
