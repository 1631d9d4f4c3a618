"""A researcher's own algorithm in a study: how it is called, and how its answer is checked."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.spatial

from ris_xp.api.checks import checked_precoder
from ris_xp.arrays.place import HostArray, as_complex, to_host
from ris_xp.errors import InputError
from ris_xp.online.problem import Problem
from ris_xp.online.solution import Solution
from ris_xp.studies.schemes.decision import Loads, owners_of
from ris_xp.surfaces.cell import table_for

Solver = Callable[..., Any]

_CLOSE = 1e-4  # A load this near to one that the cell can take is that one. Single precision is.
_SETTINGS = "objective weights cell groups shared starts max_iterations tolerance seed".split()  # noqa: SIM905


def name_of(solver: Solver | str) -> str:
    inner = getattr(solver, "func", solver)  # Of a functools.partial.
    return inner if isinstance(inner, str) else getattr(inner, "__name__", type(inner).__name__)


def _call(solver: Solver, problem: Problem) -> Any:
    """On copies, so that it cannot alter what other schemes see. It gets the keywords it takes."""
    settings = {name: getattr(problem.options, name) for name in _SETTINGS}
    settings["compute"] = problem.compute
    try:
        parameters = dict(inspect.signature(solver).parameters)
    except ValueError:  # A compiled function may not say what it takes.
        parameters = {}
    if all(x.kind != x.VAR_KEYWORD for x in parameters.values()):
        settings = {name: x for name, x in settings.items() if name in parameters}
    *arguments, settings = copy.deepcopy(
        (problem.surface, problem.channels, problem.link, settings)
    )
    try:
        return solver(*arguments, **settings)
    except (Exception, SystemExit) as error:
        trace = error.__traceback__
        while trace and trace.tb_next and trace.tb_frame.f_code.co_filename == __file__:
            trace = trace.tb_next
        line = f" in line {trace.tb_lineno}" if trace else ""
        raise InputError(f"it raised {type(error).__name__}{line}: {error}") from error


def _shaped(given: Any, problem: Problem) -> HostArray:
    """As (Q, 1 or F, L)."""
    count, tones, ports = len(problem.channels), problem.channels.tones, problem.surface.ports
    loads = to_host(as_complex("its array of loads", given))
    if loads.shape not in [(ports,), (1, ports), (count, ports), (count, tones, ports)]:
        raise InputError(
            f"its loads have the shape {loads.shape}; expected {count, ports}, a row for each "
            "sample and a column for each port."
        )
    loads = loads.reshape(-1, tones if loads.ndim == 3 else 1, ports)
    return np.broadcast_to(loads, (count, *loads.shape[1:]))


def _nearest_possible(loads: HostArray, problem: Problem) -> HostArray:
    """Each cell has one setting, for all tones."""
    cell = problem.options.cell
    if (table := table_for(cell, problem.channels.frequencies_hz)) is None:
        return np.asarray(cell.amplitude * np.exp(1j * np.angle(loads[:, :1])))
    points = np.broadcast_to(loads[:, : len(table)], (len(loads), len(table), loads.shape[2]))
    tree = scipy.spatial.KDTree(np.hstack([table.T.real, table.T.imag]))
    states = tree.query(np.concatenate([points.real, points.imag], axis=1).mT)[1]
    return np.moveaxis(table[:, states], 0, 1)


def _possible(loads: HostArray, problem: Problem) -> HostArray:
    """The loads without their rounding, if the hardware can take them."""
    possible, owners = _nearest_possible(loads, problem), owners_of(problem)
    if (miss := abs(loads - possible)).max() > _CLOSE:
        sample, tone, port = np.argwhere(miss == miss.max())[0].tolist()
        load = np.broadcast_to(loads, miss.shape)[sample, tone, port]
        raise InputError(
            f"its load {load:.4g} at sample {sample}, port {port} is not one that "
            f"{problem.options.cell} can take. Expected complex loads: "
            "cell.amplitude * exp(1j * phases), or cell.states[states] for a cell with states."
        )
    leaders = np.unique(owners, return_index=True)[1][owners]
    if abs(possible - possible[..., leaders]).max() > _CLOSE:
        raise InputError("its loads differ within a group; expected one load for each of groups.")
    if problem.options.shared and abs(possible - possible[:1]).max() > _CLOSE:
        raise InputError("its loads differ between samples; expected one row, as they are shared.")
    return possible[..., leaders]


def _decision(answer: Any, problem: Problem) -> Loads:
    precoder, search = None, {}
    if isinstance(answer, Solution):
        search = {name: to_host(getattr(answer, name)) for name in ("converged", "iterations")}
        answer, precoder = answer.loads, answer.precoder
    elif isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[0]):
        answer, precoder = answer
    if answer is None:
        raise InputError("it returned None; expected loads, (loads, precoder) or a Solution.")
    loads = _possible(_shaped(answer, problem), problem)
    decision = Loads(problem, loads, owners_of(problem), np.ones(loads.shape[2]), **search)
    if precoder is None:
        return decision
    beams = checked_precoder(precoder, problem.channels, problem.link)
    power = np.sum(abs(beams) ** 2, axis=(-2, -1), keepdims=True) / problem.link.power_mw
    return replace(decision, precoder=beams / np.sqrt(np.maximum(power, 1)))


def solved_by(solver: Solver, problem: Problem) -> Loads:
    try:
        return _decision(_call(solver, problem), problem)
    except InputError as error:
        raise InputError(f"The solver {name_of(solver)} failed: {error}") from None
