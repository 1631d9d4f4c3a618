"""How nested dataclasses become a command's flat list of flags, and its grouped help."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from typer.core import TyperCommand


def leaves(flags: type, heading: str = "Options") -> Iterator[tuple[str, inspect.Parameter]]:
    """Every flag of the dataclass and of those within it, each with its heading in the help."""
    for parameter in inspect.signature(flags).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            group: Any = parameter.annotation
            yield from leaves(group, group.HEADING)
        else:
            yield heading, parameter


def filled(flags: type, values: Mapping[str, Any]) -> Any:
    """The dataclass, from the values of its leaves."""
    own = {}
    for name, parameter in inspect.signature(flags).parameters.items():
        is_group = dataclasses.is_dataclass(parameter.annotation)
        own[name] = filled(parameter.annotation, values) if is_group else values[name]
    return flags(**own)


def _wrapped(command: str) -> Iterator[str]:
    """Lines that a shell joins again. A flag stays with its value."""
    whole = re.sub(r"(--\S+) (?!--)", "\\1\0", command)
    lines = textwrap.wrap(whole, 74, subsequent_indent="    ", break_on_hyphens=False)
    for number, line in enumerate(lines, 1):
        yield line.replace("\0", " ") + " \\" * (number < len(lines))


def command_class(flags: Any) -> type[TyperCommand]:
    """A command whose help has a section for each group of flags, and ends with an example."""
    headings = {parameter.name: heading for heading, parameter in leaves(flags)}

    class Grouped(TyperCommand):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            sections: dict[str, list[tuple[str, str]]] = {}
            for parameter in self.get_params(ctx):
                is_argument = parameter.param_type_name == "argument"
                heading = "Arguments" if is_argument else headings.get(str(parameter.name))
                if record := parameter.get_help_record(ctx):
                    sections.setdefault(heading or "Options", []).append(record)
            for heading, records in sections.items():
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=26)

        def format_epilog(self, ctx: Any, formatter: Any) -> None:
            with formatter.section("Example"):
                for command in flags.EXAMPLE.splitlines():
                    for line in _wrapped(command):
                        formatter.write(f"  {line}\n")

    return Grouped
