"""The list of commands, and how their failures end."""

import sys

import typer

from ris_xp.cli import doctor, jobs, sample, studies, tools
from ris_xp.cli.options import with_groups
from ris_xp.cli.terminal import complain, notices
from ris_xp.errors import InputError
from ris_xp.version import __version__

app = typer.Typer(
    help="Design and beamform reconfigurable intelligent surfaces.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    studies.run,
    studies.presets,
    studies.plot,
    sample.sample,
    jobs.design,
    jobs.beamform,
    jobs.evaluate,
    tools.pattern,
    tools.export,
    tools.inspect,
    doctor.doctor,
):
    app.command()(with_groups(command))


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
