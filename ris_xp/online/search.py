"""The default search: starts, L-BFGS, and the discrete stage, on one chunk of samples."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.linalg import choose_all
from ris_xp.arrays.place import Array, HostArray, Place, as_complex, to_host
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.errors import InputError, check_choice, check_count, check_number
from ris_xp.online.continuous import Joint, OwnVariables, aligned, split
from ris_xp.online.discrete import Pulled, descend
from ris_xp.online.lbfgs import Minimum, minimise
from ris_xp.online.mse import MeanSquaredError
from ris_xp.online.objective import Objective
from ris_xp.online.sum_rate import SumRate
from ris_xp.surfaces.cascade import Cascade

OBJECTIVES: dict[str, Callable[[Array], Objective]] = {
    "mse": lambda weights: MeanSquaredError(),
    "sum-rate": SumRate,
}
"""Each objective, built from the users' weights."""

MAX_ITERATIONS = 1000
TOLERANCE = 3e-5
_ROUGH_TOLERANCE = 3e-3  # While local optima are compared.
_PULLS = (0.25, 0.5, 1.0, 2.0, 4.0)  # Penalties towards the levels, in mean curvatures.


@dataclass(frozen=True, kw_only=True)
class Search:
    """What to optimise and how hard. `beamform` documents the fields."""

    objective: str = "mse"
    weights: Array | None = None
    bits: int | None = None
    starts: int = 1
    max_iterations: int = MAX_ITERATIONS
    tolerance: float = TOLERANCE
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, OBJECTIVES)
        if self.bits is not None:
            check_count("bits", self.bits, most=16)
        check_count("starts", self.starts)
        check_count("max_iterations", self.max_iterations)
        check_number("tolerance", self.tolerance, low=0)
        check_count("seed", self.seed, least=0)
        if self.weights is not None:
            if self.objective == "mse":
                raise InputError(
                    "weights are given, but the objective is 'mse', which has none; expected the "
                    "objective 'sum-rate'."
                )
            weights = to_host(as_complex("weights", self.weights))
            if np.any(weights.imag) or np.any(weights.real < 0) or not np.any(weights):
                raise InputError(
                    f"weights are {np.real_if_close(weights)}; expected real numbers, none "
                    "negative and not all zero."
                )
            object.__setattr__(self, "weights", weights.real.astype(float))

    def user_weights(self, users: int) -> HostArray:
        weights = np.ones(users) if self.weights is None else self.weights
        if weights.shape != (users,):
            raise InputError(f"weights has shape {weights.shape}; expected ({users},), one a user.")
        return weights

    def build_objective(self, users: int, place: Place) -> Objective:
        return OBJECTIVES[self.objective](place.put(self.user_weights(users), place.real))


class Found(NamedTuple):
    phases: Array  # (Q, M)
    own: Array  # (Q, n): the objective's own variables
    value: Array  # (Q,)
    converged: Array  # (Q,)
    iterations: Array  # (Q,)


def better_of(first: Found, second: Found) -> Found:
    return Found(*choose_all(second.value < first.value, second, first))


def random_start(
    search: Search, cascade: Cascade, samples: slice, start: int
) -> tuple[Array, Array]:
    """Phases (Q, M) and further draws (Q, K). A sample's depend on its index, not on its chunk."""
    place, (_, users, size) = Place.of(cascade.a), cascade.a.shape
    draws = uniform_rows(derive(search.seed, "start", start), samples, size + users)
    draws = place.put(draws, place.real_of(cascade.a.dtype))
    return 2 * math.pi * draws[:, :size], draws[:, size:]


def _continuous(
    search: Search, objective: Objective, cascade: Cascade, phases: Array, own: Array
) -> Minimum:
    """L-BFGS, and again from the objective's escapes for as long as they gain."""
    place, size, rounds = Place.of(phases), phases.shape[1], own.shape[1] - 1
    xp, rough = place.xp, max(search.tolerance, _ROUGH_TOLERANCE)

    def run(phases: Array, own: Array, tolerance: float) -> Minimum:
        point = xp.concat([phases, place.put(own, phases.dtype)], axis=1)
        return minimise(Joint(cascade, objective), point, search.max_iterations, tolerance)

    if rounds < 1:
        return run(phases, own, search.tolerance)
    # Most iterations go into the last digits, which only the winner needs.
    best = run(phases, own, rough)
    for _ in range(rounds):
        phases, own = split(best.point, size)
        channel = place.put(cascade.channel(phases), place.complex)
        before = best.value
        for escape in objective.escapes(channel, place.put(own, place.real)):
            other = run(phases, escape, rough)
            wins = other.value < best.value - 1e-3 * xp.abs(best.value)
            best = Minimum(*choose_all(wins, other, best))
        if not bool(xp.any(best.value < before)):
            break
    return run(*split(best.point, size), search.tolerance)


def _best_own(search: Search, objective: Objective, channel: Array, own: Array) -> Array:
    if own.shape[1] == 0:
        return own
    return minimise(OwnVariables(channel, objective), own, 100, search.tolerance).point


def _quantised(
    search: Search,
    objective: Objective,
    cascade: Cascade,
    exact: Cascade,
    point: Array,
    dither: Array,
) -> tuple[Array, Array, Array, Array]:
    """Phases on the grid, own variables, value and convergence, from a continuous optimum."""
    place, size, levels = Place.of(point), cascade.a.shape[2], 2 ** (search.bits or 0)
    xp = place.xp
    curvature = xp.mean(Joint(cascade, objective)(point).curvature[:, :size], axis=1, keepdims=True)
    for pull in _PULLS:
        problem = Pulled(Joint(cascade, objective), levels, size, pull * curvature)
        point = minimise(problem, point, 20, search.tolerance).point
    phases, own = split(place.put(point, place.real), size)
    phases, settled = descend(exact, objective, phases + dither / levels, own, levels)
    channel = exact.channel(phases)
    own = _best_own(search, objective, channel, own)
    return phases, own, objective.value(channel, own), settled


def find(
    search: Search,
    cascade: Cascade,
    samples: slice,
    exact: Cascade | None = None,
    first_phases: Array | None = None,
) -> Found:
    """The best of the starts, for each sample.

    Args:
        search: The settings.
        cascade: In the search's precision.
        samples: Which of all the samples these are.
        exact: The same cascade in the widest precision. Discrete phases need it.
        first_phases: Replace the first start.
    """
    place, (_, users, size) = Place.of(cascade.a), cascade.a.shape
    objective = search.build_objective(users, place)

    def from_start(start: int) -> Found:
        drawn, draws = random_start(search, cascade, samples, start)
        own = objective.start(draws, plain=start == 0)
        if start == 0 and first_phases is not None:
            phases = place.put(first_phases, drawn.dtype)
        else:
            phases = aligned(cascade, objective, drawn, own)
        point, *outcome = _continuous(search, objective, cascade, phases, own)
        if exact is None:
            return Found(*split(place.put(point, place.real), size), *outcome)
        # Many starts end in one continuous optimum. Dither sends them to different levels.
        dither = (drawn - math.pi) * (start % 4)
        return Found(*_quantised(search, objective, cascade, exact, point, dither), outcome[-1])

    return functools.reduce(better_of, map(from_start, range(search.starts)))


def find_candidates(
    search: Search, cascade: Cascade, samples: slice, exact: Cascade | None
) -> list[tuple[Search, Found]]:
    """The MSE solution and, for another objective, its own solution, which starts from that."""
    by_error = replace(search, objective="mse", weights=None)
    first = find(by_error, cascade, samples, exact)
    if search.objective == "mse":
        return [(search, first)]
    return [(by_error, first), (search, find(search, cascade, samples, exact, first.phases))]


def keep_phases(
    given: Found, search: Search, cascade: Cascade, samples: slice, exact: Cascade | None
) -> list[tuple[Search, Found]]:
    """Stands in for `find_candidates` to score given phases with their best precoder."""
    place, users = Place.of(cascade.a), cascade.a.shape[1]
    found, objective = (
        Found(*(x[samples, ...] for x in given)),
        search.build_objective(users, place),
    )
    own = objective.start(place.zeros((cascade.a.shape[0], users), place.real), plain=True)
    phases = place.put(found.phases, place.real_of(cascade.a.dtype))
    own = _best_own(search, objective, place.put(cascade.channel(phases), place.complex), own)
    return [(search, found._replace(own=own))]
