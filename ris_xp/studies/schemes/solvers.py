"""A researcher's own algorithm in a study: how it is called, and how its answer is checked."""

import copy
import itertools
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.spatial

from ris_xp.api.checks import checked_precoder
from ris_xp.arrays.place import HostArray, as_complex, to_host
from ris_xp.errors import InputError
from ris_xp.online.problem import Problem
from ris_xp.online.solution import Solution
from ris_xp.online.trace import mark_from
from ris_xp.studies.schemes.course import Course, Stop
from ris_xp.studies.schemes.decision import Loads, owners_of
from ris_xp.studies.schemes.solver_settings import SolverSettings, keywords_for
from ris_xp.surfaces.cell import table_for

Solver = Callable[..., Any]

# A load this near to one that the cell can take counts as that one. It allows for single precision.
_CLOSE = 1e-4


def name_of(solver: Solver | str) -> str:
    """Name a solver for labels and messages."""
    inner = getattr(solver, "func", solver)  # A functools.partial keeps its function there.
    if isinstance(inner, str):
        return inner
    return getattr(inner, "__name__", type(inner).__name__)


class _Stopwatch:
    """Runs pieces of a user's code, adds up their time, and says where one of them failed."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def run(self, code: Callable[[], Any]) -> Any:
        began = time.perf_counter()
        try:
            answer = code()
        except (Exception, SystemExit) as error:
            # The first frame outside this file is the solver's own.
            trace = error.__traceback__
            while trace and trace.tb_next and trace.tb_frame.f_code.co_filename == __file__:
                trace = trace.tb_next
            line = f" in line {trace.tb_lineno}" if trace else ""
            raise InputError(f"it raised {type(error).__name__}{line}: {error}") from error
        self.seconds += time.perf_counter() - began
        return answer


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
    search: dict[str, Any] = {}
    if isinstance(answer, Solution):
        search = {
            name: to_host(getattr(answer, name)).copy() for name in ("converged", "iterations")
        }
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


class _Ended(NamedTuple):
    """The end of a generator."""

    returned: Any


def _next_answer(answers: Generator[Any, None, Any]) -> Any:
    try:
        return next(answers)
    except StopIteration as end:
        return _Ended(end.value)


def _followed(
    answers: Generator[Any, None, Any], problem: Problem, stopwatch: _Stopwatch, traces: bool
) -> Loads:
    """Run a generator to its end. Each answer is checked and copied before the next is made."""
    samples = len(problem.channels)
    decision = None
    stops = []
    for count in itertools.count(1):
        answer = stopwatch.run(partial(_next_answer, answers))
        if isinstance(answer, _Ended):
            break
        iterations = np.full(samples, count)
        try:
            decision = replace(_decision(answer, problem), iterations=iterations)
        except InputError as error:
            raise InputError(f"at its yield {count}, {error}") from None
        if traces and count == mark_from(count):
            seconds = np.full(samples, stopwatch.seconds / samples)
            stops.append(Stop(decision.loads, decision.precoder, iterations, seconds))
    if decision is None:
        raise InputError("it yielded nothing; expected loads, (loads, precoder) or a Solution.")
    if answer.returned is not None:
        raise InputError("it yields, and also returns a value. Yield its result last instead.")
    if not traces:
        return decision
    seconds = np.full(samples, stopwatch.seconds / samples)
    course = Course(lambda: stops, decision.iterations, seconds, keeps_best=False)
    return replace(decision, course=course)


def solved_by(solver: Solver, problem: Problem, settings: SolverSettings, traces: bool) -> Loads:
    """Run a user's function or generator on the problem, and check its answers.

    It gets copies, so that it cannot alter what other schemes see.
    """
    surface, channels, link, keywords = copy.deepcopy(
        (problem.surface, problem.channels, problem.link, keywords_for(solver, problem, settings))
    )
    stopwatch = _Stopwatch()
    try:
        answer = stopwatch.run(partial(solver, surface, channels, link, **keywords))
        if isinstance(answer, Generator):
            with closing(answer):
                decision = _followed(answer, problem, stopwatch, traces)
        else:
            decision = _decision(answer, problem)
    except InputError as error:
        raise InputError(f"The solver {name_of(solver)} failed: {error}") from None
    return replace(decision, seconds=stopwatch.seconds)
