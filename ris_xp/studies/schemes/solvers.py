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

# A load this near to one that the cell can take counts as that one. It allows for single precision.
_CLOSE = 1e-4
_SETTINGS = "objective weights cell groups shared starts max_iterations tolerance seed".split()  # noqa: SIM905


def name_of(solver: Solver | str) -> str:
    """Name a solver for labels and messages."""
    inner = getattr(solver, "func", solver)  # A functools.partial keeps its function there.
    if isinstance(inner, str):
        return inner
    return getattr(inner, "__name__", type(inner).__name__)


def _keywords_for(solver: Solver, problem: Problem) -> dict[str, Any]:
    """Collect those of the problem's settings that the solver's signature takes."""
    settings = {name: getattr(problem.options, name) for name in _SETTINGS}
    settings["compute"] = problem.compute
    try:
        parameters = dict(inspect.signature(solver).parameters)
    except ValueError:  # A compiled function may not say what it takes.
        parameters = {}
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
        return settings
    return {name: value for name, value in settings.items() if name in parameters}


def _call(solver: Solver, problem: Problem) -> Any:
    """Call the solver on copies, so that it cannot alter what other schemes see."""
    surface, channels, link, settings = copy.deepcopy(
        (problem.surface, problem.channels, problem.link, _keywords_for(solver, problem))
    )
    try:
        return solver(surface, channels, link, **settings)
    except (Exception, SystemExit) as error:
        # The first frame outside this file is the solver's own.
        trace = error.__traceback__
        while trace and trace.tb_next and trace.tb_frame.f_code.co_filename == __file__:
            trace = trace.tb_next
        line = f" in line {trace.tb_lineno}" if trace else ""
        raise InputError(f"it raised {type(error).__name__}{line}: {error}") from error


def _shaped(given: Any, problem: Problem) -> HostArray:
    """Check the shape of a solver's loads, and bring them to (Q, 1 or F, L)."""
    count = len(problem.channels)
    tones = problem.channels.tones
    ports = problem.surface.ports
    loads = to_host(as_complex("its array of loads", given))
    if loads.shape not in [(ports,), (1, ports), (count, ports), (count, tones, ports)]:
        raise InputError(
            f"its loads have the shape {loads.shape}; expected {count, ports}, a row for each "
            "sample and a column for each port."
        )
    loads = loads.reshape(-1, tones if loads.ndim == 3 else 1, ports)
    return np.broadcast_to(loads, (count, *loads.shape[1:]))


def _nearest_possible(loads: HostArray, problem: Problem) -> HostArray:
    """Find the nearest loads that the cell can take. A cell has one setting for all tones."""
    cell = problem.options.cell
    table = table_for(cell, problem.channels.frequencies_hz)
    if table is None:
        return np.asarray(cell.amplitude * np.exp(1j * np.angle(loads[:, :1])))
    # Each state is a point, whose coordinates are its real and imaginary parts at every tone.
    count, _, ports = loads.shape
    tones = len(table)
    asked = np.broadcast_to(loads[:, :tones], (count, tones, ports))
    tree = scipy.spatial.KDTree(np.hstack([table.T.real, table.T.imag]))
    _, states = tree.query(np.concatenate([asked.real, asked.imag], axis=1).mT)
    return np.moveaxis(table[:, states], 0, 1)


def _possible(loads: HostArray, problem: Problem) -> HostArray:
    """Refuse loads that the hardware cannot take, and rid the others of their rounding errors."""
    possible = _nearest_possible(loads, problem)
    miss = abs(loads - possible)
    if miss.max() > _CLOSE:
        sample, tone, port = np.argwhere(miss == miss.max())[0].tolist()
        load = np.broadcast_to(loads, miss.shape)[sample, tone, port]
        raise InputError(
            f"its load {load:.4g} at sample {sample}, port {port} is not one that "
            f"{problem.options.cell} can take. Expected complex loads: "
            "cell.amplitude * exp(1j * phases), or cell.states[states] for a cell with states."
        )
    owners = owners_of(problem)
    _, first_ports = np.unique(owners, return_index=True)
    leaders = first_ports[owners]  # For each port, the first port of its group.
    if abs(possible - possible[..., leaders]).max() > _CLOSE:
        raise InputError("its loads differ within a group; expected one load for each of groups.")
    if problem.options.shared and abs(possible - possible[:1]).max() > _CLOSE:
        raise InputError("its loads differ between samples; expected one row, as they are shared.")
    return possible[..., leaders]


def _decision(answer: Any, problem: Problem) -> Loads:
    """Read a solver's answer, which is loads, a pair of loads and a precoder, or a `Solution`."""
    precoder = None
    search = {}
    if isinstance(answer, Solution):
        search = {name: to_host(getattr(answer, name)) for name in ("converged", "iterations")}
        precoder = answer.precoder
        answer = answer.loads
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
    """Run a user's solver on the problem, and check its answer."""
    try:
        return _decision(_call(solver, problem), problem)
    except InputError as error:
        raise InputError(f"The solver {name_of(solver)} failed: {error}") from None
