"""This module turns nested dataclasses into a command's flat list of flags, and back again.

A field whose type is a dataclass is a group of flags, and gets its own heading in the help.
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from typer.core import TyperCommand

_EXAMPLE_WIDTH = 74  # With its indent and its backslash, a line then fits into 80 columns.


def all_flags(flags: type, heading: str = "Options") -> Iterator[tuple[str, inspect.Parameter]]:
    """Yield every flag of the dataclass and of its groups, each with its heading in the help."""
    for parameter in inspect.signature(flags).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            group: Any = parameter.annotation
            yield from all_flags(group, group.HEADING)
        else:
            yield heading, parameter


def build_flags(flags: type, values: Mapping[str, Any]) -> Any:
    """Build the dataclass and its groups from the flat values of all their flags."""
    fields = {}
    for name, parameter in inspect.signature(flags).parameters.items():
        is_group = dataclasses.is_dataclass(parameter.annotation)
        fields[name] = build_flags(parameter.annotation, values) if is_group else values[name]
    return flags(**fields)


def _wrapped(command: str) -> Iterator[str]:
    """Break a command into lines that a shell joins again. A flag stays with its value."""
    glued = re.sub(r"(--\S+) (?!--)", "\\1\0", command)  # No line breaks at a null character.
    lines = textwrap.wrap(glued, _EXAMPLE_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    for number, line in enumerate(lines, 1):
        continuation = " \\" if number < len(lines) else ""
        yield line.replace("\0", " ") + continuation


def command_class(flags: Any) -> type[TyperCommand]:
    """Make a command whose help has a section for each group of flags, and ends with an example."""
    headings = {parameter.name: heading for heading, parameter in all_flags(flags)}

    class Grouped(TyperCommand):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            sections: dict[str, list[tuple[str, str]]] = {}
            for parameter in self.get_params(ctx):
                is_argument = parameter.param_type_name == "argument"
                heading = "Arguments" if is_argument else headings.get(str(parameter.name))
                entry = parameter.get_help_record(ctx)
                if entry:
                    sections.setdefault(heading or "Options", []).append(entry)
            for heading, entries in sections.items():
                with formatter.section(heading):
                    formatter.write_dl(entries, col_max=26)

        def format_epilog(self, ctx: Any, formatter: Any) -> None:
            with formatter.section("Example"):
                for command in flags.EXAMPLE.splitlines():
                    for line in _wrapped(command):
                        formatter.write(f"  {line}\n")

    return Grouped
