"""The two alternating solvers, as methods of `beamform`."""

import functools
from dataclasses import replace

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.linalg import choose
from ris_xp.arrays.place import Array
from ris_xp.errors import InputError
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk, Problem, Progress
from ris_xp.online.search.found import Found, better_of
from ris_xp.online.search.multistart import random_start
from ris_xp.online.solution import Solution
from ris_xp.online.solve import solve
from ris_xp.published.gradient import GradientSolver
from ris_xp.published.vamp import VampSolver

InnerSolver = type[GradientSolver] | type[VampSolver]
INNER_SOLVERS: dict[str, InnerSolver] = {"gradient": GradientSolver, "vamp": VampSolver}
METHODS = ("lbfgs", *INNER_SOLVERS)
FIRST_STEP_RAD = 0.1
_CHECK_EVERY = 16  # rounds: enough for backtracking to find a step again


def _alternate(kind: InnerSolver, options: Options, chunk: Chunk, start: int) -> Found:
    place = chunk.controls.place
    objective = options.build_objective(chunk.users, place, chunk.user_antennas)
    xp, (phases, draws) = place.xp, random_start(options, chunk, start)
    if start == 0 and chunk.start is not None:
        phases = chunk.controls.nearest(chunk.start)
    auxiliary = objective.start(draws, plain=True)
    solver = kind(chunk.cascade, phases, xp.full_like(phases[:, 0], FIRST_STEP_RAD))
    value = objective.value(solver.channel, auxiliary)
    converged = place.zeros(value.shape, xp.bool)
    iterations = xp.zeros_like(place.arange(value.shape[0]))
    for done in range(0, options.max_iterations, _CHECK_EVERY):
        rounds = min(_CHECK_EVERY, options.max_iterations - done)
        for _ in range(rounds):
            stop_if_abandoned()
            solver.advance()
        slope = objective.slope(solver.channel, auxiliary)
        enough = _CHECK_EVERY * options.tolerance * slope.scale
        flat = (value - slope.value <= enough) & (rounds == _CHECK_EVERY)
        phases, value = (
            choose(converged, phases, solver.phases),
            choose(converged, value, slope.value),
        )
        iterations = xp.where(converged, iterations, done + rounds)
        converged = converged | flat
        if bool(xp.all(converged)):
            break
    return Found(phases, auxiliary[:, None, :], value, converged, iterations)


def _find(kind: InnerSolver, options: Options, chunk: Chunk) -> list[tuple[Options, Found]]:
    starts = (_alternate(kind, options, chunk, start) for start in range(options.starts))
    return [(options, functools.reduce(better_of, starts))]


def check_method(method: str, options: Options, band: bool, coupled: bool) -> None:
    """The paper's solvers take only the paper's problem."""
    if method == "lbfgs":
        return
    ideal = options.cell.states is None and options.cell.amplitude == 1 and options.groups is None
    if options.objective != "mse" or not ideal or band or options.shared:
        raise InputError(
            f"method {method!r} minimises the MSE over continuous phases only; expected the method "
            "'lbfgs' with another objective, bits, a cell, groups, a band or one shared setting."
        )
    if method == "vamp" and coupled:
        raise InputError(
            "method 'vamp' needs a channel that is linear in the loads, but this surface has "
            "mutual coupling; expected the method 'lbfgs' or 'gradient'."
        )


def solve_by(
    method: str, problem: Problem, start: Array | None = None, progress: Progress | None = None
) -> Solution:
    """`solve`, with any of the `METHODS`."""
    if method == "lbfgs":
        return solve(problem, start=start, progress=progress)
    options = replace(problem.options, shared=problem.together > 1)
    check_method(method, options, problem.channels.tones > 1, problem.network.coupling is not None)
    # An alternation gains too little in a round for single precision.
    problem = replace(problem, compute=replace(problem.compute, precision="double"))
    return solve(problem, functools.partial(_find, INNER_SOLVERS[method]), start, progress)
