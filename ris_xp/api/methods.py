"""The table of the solvers that `beamform` and studies offer, and the check of what each serves."""

from dataclasses import replace
from typing import NamedTuple

from ris_xp.arrays.place import Array
from ris_xp.channels.samples import Channels
from ris_xp.errors import InputError
from ris_xp.online.method import Method
from ris_xp.online.objectives import OBJECTIVES
from ris_xp.online.options import Options
from ris_xp.online.problem import Problem, ProgressCallback
from ris_xp.online.solution import Solution
from ris_xp.online.solve import LBFGS, solve
from ris_xp.online.wmmse import WMMSE
from ris_xp.published.inner import GRADIENT, VAMP

METHODS: dict[str, Method] = {
    "lbfgs": LBFGS,
    "wmmse": WMMSE,
    "gradient": GRADIENT,
    "vamp": VAMP,
}
DEFAULT_METHOD = "lbfgs"
"""This method serves every problem."""


class _Limit(NamedTuple):
    """Something that a method does not serve, and whether the problem asks for it."""

    words: str
    is_asked_for: bool


def _limits(method: Method, options: Options, channels: Channels) -> list[_Limit]:
    limits = []
    if not method.serves_cells:
        has_states = options.cell.states is not None
        limits.append(_Limit("bits", has_states))
        if method.serves_loss:
            limits.append(_Limit("a cell that has states", has_states))
        else:
            limits.append(_Limit("a cell", has_states or options.cell.amplitude != 1))
    if not method.serves_antennas:
        limits.append(_Limit("users that have several antennas", channels.user_antennas > 1))
    if not method.serves_groups:
        limits.append(_Limit("groups", options.groups is not None))
    if not method.serves_bands:
        limits.append(_Limit("a band", channels.tones > 1))
    if not method.serves_shared:
        limits.append(_Limit("one shared setting", options.shared))
    return limits


def _any_of(words: list[str]) -> str:
    """Join words as in "a, b or c"."""
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} or {words[-1]}"


def _serves_objective(method: Method, options: Options) -> bool:
    return method.objectives is None or options.traits in method.objectives


def _check_objective(name: str, options: Options) -> None:
    method = METHODS[name]
    if _serves_objective(method, options):
        return
    served = [
        repr(key) for key, traits in OBJECTIVES.items() if traits in (method.objectives or ())
    ]
    raise InputError(
        f"method {name!r} {method.purpose} only, but the objective is {options.objective!r}; "
        f"expected the objective {_any_of(served)}, or the method {DEFAULT_METHOD!r} with another "
        "objective."
    )


def check_method(name: str, options: Options, channels: Channels, coupled: bool) -> None:
    """Refuse a problem that the method does not serve.

    Only the shape of the channels counts. `coupled` says whether the surface has mutual coupling.
    """
    _check_objective(name, options)
    method = METHODS[name]
    limits = _limits(method, options, channels)
    if any(limit.is_asked_for for limit in limits):
        unserved = _any_of([limit.words for limit in limits])
        raise InputError(
            f"method {name!r} {method.purpose} only; expected the method {DEFAULT_METHOD!r} with "
            f"{unserved}."
        )
    if coupled and not method.serves_coupling:
        able = [
            repr(other)
            for other, entry in METHODS.items()
            if entry.serves_coupling and _serves_objective(entry, options)
        ]
        raise InputError(
            f"method {name!r} needs a channel that is linear in the loads, but this surface has "
            f"mutual coupling; expected the method {_any_of(able)}."
        )


def solve_by(
    name: str,
    problem: Problem,
    start: Array | None = None,
    progress: ProgressCallback | None = None,
) -> Solution:
    """Beamform every sample with the method of this name, if it serves the problem."""
    method = METHODS[name]
    options = replace(problem.options, shared=problem.together > 1)
    coupled = problem.network.coupling is not None
    check_method(name, options, problem.channels, coupled)
    if method.needs_double:
        problem = replace(problem, compute=replace(problem.compute, precision="double"))
    return solve(problem, method.find, start, progress)
