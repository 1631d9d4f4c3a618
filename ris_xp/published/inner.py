"""The two alternating solvers, as methods of `beamform`."""

import functools

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.linalg import choose
from ris_xp.arrays.place import Place
from ris_xp.errors import InputError
from ris_xp.online.continuous import power_sensitivity
from ris_xp.online.mse import MeanSquaredError
from ris_xp.online.search import Found, Search, better_of, random_start
from ris_xp.published.gradient import GradientSolver
from ris_xp.published.vamp import VampSolver
from ris_xp.surfaces.cascade import Cascade

InnerSolver = type[GradientSolver] | type[VampSolver]
INNER_SOLVERS: dict[str, InnerSolver] = {"gradient": GradientSolver, "vamp": VampSolver}
FIRST_STEP_RAD = 0.1
_CHECK_EVERY = 16  # rounds: enough for backtracking to find a step again


def _alternate(
    kind: InnerSolver, search: Search, cascade: Cascade, samples: slice, start: int
) -> Found:
    place, objective = Place.of(cascade.a), MeanSquaredError()
    xp, (phases, draws) = place.xp, random_start(search, cascade, samples, start)
    own = objective.start(draws, plain=True)
    solver = kind(cascade, phases, xp.full_like(phases[:, 0], FIRST_STEP_RAD))
    value = objective.value(solver.channel, own)
    converged = place.zeros(value.shape, xp.bool)
    iterations = xp.zeros_like(place.arange(value.shape[0]))
    for done in range(0, search.max_iterations, _CHECK_EVERY):
        rounds = min(_CHECK_EVERY, search.max_iterations - done)
        for _ in range(rounds):
            stop_if_abandoned()
            solver.advance()
        slope = objective.slope(solver.channel, own)
        enough = _CHECK_EVERY * search.tolerance * power_sensitivity(solver.channel, slope)
        flat = (value - slope.value <= enough) & (rounds == _CHECK_EVERY)
        phases, value = (
            choose(converged, phases, solver.phases),
            choose(converged, value, slope.value),
        )
        iterations = xp.where(converged, iterations, done + rounds)
        converged = converged | flat
        if bool(xp.all(converged)):
            break
    return Found(phases, own, value, converged, iterations)


def find_by_alternation(
    method: str, search: Search, cascade: Cascade, samples: slice, exact: Cascade | None
) -> list[tuple[Search, Found]]:
    if search.objective != "mse" or search.bits is not None:
        raise InputError(
            f"method {method!r} minimises the MSE over continuous phases only; expected the method "
            "'lbfgs' with another objective or with bits."
        )
    if method == "vamp" and cascade.network.coupling is not None:
        raise InputError(
            "method 'vamp' needs a channel that is linear in the loads, but this surface has "
            "mutual coupling; expected the method 'lbfgs' or 'gradient'."
        )
    kind = INNER_SOLVERS[method]
    starts = (_alternate(kind, search, cascade, samples, start) for start in range(search.starts))
    return [(search, functools.reduce(better_of, starts))]
