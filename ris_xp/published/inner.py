"""The paper's two inner solvers, as methods of `beamform`.

Both alternate between the MSE's closed-form precoder and a step on the phases. One such pair of
steps is a round. This file runs the rounds until the error stops falling.
"""

import functools

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.linalg import choose
from ris_xp.online.method import Method
from ris_xp.online.objectives.mse import MeanSquaredError
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk
from ris_xp.online.search.found import Found, better_of
from ris_xp.online.search.multistart import random_start
from ris_xp.published.gradient import GradientSolver
from ris_xp.published.vamp import VampSolver

PUBLISHED_OBJECTIVE = MeanSquaredError
"""The paper's methods minimise this objective, and no other."""

InnerSolver = type[GradientSolver] | type[VampSolver]
FIRST_STEP_RAD = 0.1
_CHECK_EVERY = 16  # rounds: enough for backtracking to find a step again


def _alternate(kind: InnerSolver, options: Options, chunk: Chunk, start: int) -> Found:
    """Run the solver from the start of this number. A sample keeps the phases it converged at."""
    place = chunk.controls.place
    xp = place.xp
    objective = options.build_objective(chunk.users, place, chunk.user_antennas)
    phases, draws = random_start(options, chunk, start)
    if start == 0 and chunk.start is not None:
        phases = chunk.controls.nearest(chunk.start)
    chunk.trace.keep(phases)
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
            chunk.trace.step(solver.phases, done=converged)
        slope = objective.slope(solver.channel, auxiliary)
        least_gain = _CHECK_EVERY * options.tolerance * slope.scale
        is_flat = (value - slope.value <= least_gain) & (rounds == _CHECK_EVERY)
        phases = choose(converged, phases, solver.phases)
        value = choose(converged, value, slope.value)
        iterations = xp.where(converged, iterations, done + rounds)
        converged = converged | is_flat
        if bool(xp.all(converged)):
            break
    chunk.trace.keep(phases)
    return Found(phases, auxiliary[:, None, :], value, converged, iterations)


def _find(kind: InnerSolver, options: Options, chunk: Chunk) -> list[tuple[Options, Found]]:
    """Propose the best of the starts for each sample."""
    best = _alternate(kind, options, chunk, 0)
    for start in range(1, options.starts):
        best = better_of(best, _alternate(kind, options, chunk, start))
    return [(options, best)]


def _as_method(kind: InnerSolver, *, serves_coupling: bool) -> Method:
    return Method(
        find=functools.partial(_find, kind),
        purpose="minimises the MSE over continuous phases",
        objectives=(PUBLISHED_OBJECTIVE,),
        serves_antennas=True,
        serves_coupling=serves_coupling,
        needs_double=True,  # A round gains too little for single precision.
    )


GRADIENT = _as_method(GradientSolver, serves_coupling=True)
VAMP = _as_method(VampSolver, serves_coupling=False)
