"""The keyword arguments of a researcher's own solver: the study's options, and its own settings."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ris_xp.errors import InputError, nearest
from ris_xp.online.problem import Problem

_OPTIONS = "objective weights cell groups shared starts max_iterations tolerance seed".split()  # noqa: SIM905
_FROM_THE_STUDY = (*_OPTIONS, "compute")
_POSITIONAL = 3  # The surface, the channels and the link.


@dataclass(frozen=True, eq=False)
class SolverSettings:
    """A study's `solver_settings`, whose values may be any objects."""

    values: dict[str, Any] = field(default_factory=dict)

    def identity(self) -> dict[str, Any]:
        """Describe the settings for JSON, well enough to tell them apart within one run."""
        return {
            name: value if isinstance(value, str | int | float) else {"object": id(value)}
            for name, value in self.values.items()
        }


def _parameters(solver: Callable[..., Any]) -> list[inspect.Parameter] | None:
    """List a solver's parameters, or give None for a compiled function that does not say."""
    try:
        return list(inspect.signature(solver).parameters.values())
    except ValueError:
        return None


def _takes_any_keyword(parameters: list[inspect.Parameter]) -> bool:
    return any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)


def check_settings(solver: Callable[..., Any], settings: SolverSettings) -> None:
    """Refuse a setting that the solver does not take, or that the study gives it already."""
    parameters = _parameters(solver)
    in_order = [x.name for x in parameters or [] if x.kind <= x.POSITIONAL_OR_KEYWORD]
    given = (*in_order[:_POSITIONAL], *_FROM_THE_STUDY)
    for name in settings.values:
        if name in given:
            raise InputError(
                f"solver_settings has {name!r}, which the study itself gives to a solver. Set it "
                "there, or give your setting another name."
            )
    if parameters is None or _takes_any_keyword(parameters):
        return
    by_name = [x.name for x in parameters if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
    own = [name for name in by_name if name not in given]
    for name in settings.values:
        if name not in own:
            hint = nearest(name, own) if own else "It has no settings of its own."
            raise InputError(
                f"solver_settings has {name!r}, which its solver does not take. {hint}"
            )


def keywords_for(
    solver: Callable[..., Any], problem: Problem, settings: SolverSettings
) -> dict[str, Any]:
    """Collect the solver's own settings, and those of the problem that its signature takes."""
    options = {name: getattr(problem.options, name) for name in _OPTIONS}
    options["compute"] = problem.compute
    parameters = _parameters(solver) or []
    if not _takes_any_keyword(parameters):
        taken = [parameter.name for parameter in parameters]
        options = {name: value for name, value in options.items() if name in taken}
    return options | settings.values
