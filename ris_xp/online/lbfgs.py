"""Batched L-BFGS. Each sample has its own history, step length and stop.

Every iteration is one evaluation of all samples that are left. A sample whose trial point fails
stays where it is, learns from the trial all the same, and takes a shorter step next time. So no
sample waits for another's line search, and the host need not look at any value.
"""

from typing import Any, NamedTuple, Protocol, Self

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.fused import converted, dot, fused, largest_entry
from ris_xp.arrays.linalg import TINY, overwrite, take_rows
from ris_xp.arrays.place import Array, Place
from ris_xp.online.batch import Batch

_MEMORY = 8
_CHECK_EVERY = 4  # iterations; a check waits for the device
_LONGEST_STEP = 2.0  # in any one variable: radians, or nepers of power


class Evaluation(NamedTuple):
    value: Array  # (Q,)
    gradient: Array  # (Q, n)
    curvature: Array  # (Q, n), a positive guess at the Hessian's diagonal
    scale: Array  # (Q,), the change of value that the tolerance is a fraction of


class Problem(Protocol):
    def __call__(self, point: Array) -> Evaluation: ...

    def take(self, samples: Array) -> Self:
        """The problem of these samples alone."""


class Minimum(NamedTuple):
    point: Array  # (Q, n)
    value: Array  # (Q,)
    converged: Array  # (Q,)
    iterations: Array  # (Q,)


@fused
def _changes(xp: Any, gradient: Array, before: Array, curvature: Array) -> tuple[Array, Array]:
    change = gradient - before
    return change, change / curvature


@fused
def _pair(xp: Any, product: Array, weighted: Array, scaling: Array) -> tuple[Array, Array]:
    """1 / sᵀy, or 0 to disable a pair that is not convex; and the first guess's new scale."""
    convex, one = product > 1e-6 * weighted + TINY, product * 0 + 1
    reciprocal = converted(xp, convex, one) / xp.where(convex, product, one)
    return reciprocal, xp.where(convex, product / (weighted + TINY), scaling)


@fused
def _column(xp: Any, column: Array, own_slot: Array, reciprocal: Array) -> Array:
    return (own_slot - column) * reciprocal


@fused
def _first_guess(xp: Any, gradient: Array, known: Array, scaling: Array, curvature: Array) -> Array:
    return (gradient - known) * (scaling / curvature)


@fused
def _difference(xp: Any, products: Array, first: Array, second: Array) -> Array:
    return products * first - second


class _History:
    """The compact form of the inverse Hessian, so that applying it takes a few batched products.

    With steps S and gradient changes Y as rows, R is the upper triangle of S Yᵀ in order of age.
    R⁻¹ is kept: a new pair adds a column to it, and dropping the oldest removes a row.
    """

    def __init__(self, point: Array) -> None:
        place, (count, size) = Place.of(point), point.shape
        self._slot, self._slots = 0, place.eye(_MEMORY, point.dtype)
        self._steps = place.zeros((count, _MEMORY, size), point.dtype)
        self._changes = place.zeros((count, _MEMORY, size), point.dtype)
        self._inverse = place.zeros((count, _MEMORY, _MEMORY), point.dtype)
        self._products = place.zeros((count, _MEMORY, 1), point.dtype)
        self._scaling = place.zeros((count,), point.dtype) + 1

    def keep(self, samples: Array) -> None:
        for name in ("_steps", "_changes", "_inverse", "_products", "_scaling"):
            setattr(self, name, take_rows(getattr(self, name), samples))

    def add(self, step: Array, trial: Evaluation, here: Evaluation) -> None:
        change, scaled = _changes(trial.gradient, here.gradient, trial.curvature)
        slot, product = self._slot, dot(step, change)
        reciprocal, self._scaling = _pair(product, dot(scaled, change), self._scaling)
        self._steps[:, slot, :], self._changes[:, slot, :] = step, change
        self._products[:, slot, 0] = product
        self._inverse[:, slot, :] = 0.0  # The oldest pair's column holds nothing outside its row.
        column = (self._inverse @ (self._steps @ change[..., None]))[..., 0]
        self._inverse[:, :, slot] = _column(column, self._slots[slot, :], reciprocal[:, None])
        self._slot = (slot + 1) % _MEMORY

    def newton_step(self, gradient: Array, curvature: Array) -> Array:
        """The inverse Hessian times the gradient."""
        first = self._inverse @ (self._steps @ gradient[..., None])
        known = (first.mT @ self._changes)[:, 0, :]
        rest = _first_guess(gradient, known, self._scaling[:, None], curvature)
        second = _difference(self._products, first, self._changes @ rest[..., None])
        return rest + ((second.mT @ self._inverse) @ self._steps)[:, 0, :]


@fused
def _length(xp: Any, trust: Array, longest: Array) -> Array:
    return trust / xp.maximum(longest / _LONGEST_STEP, trust * 0 + 1)


@fused
def _move(xp: Any, point: Array, direction: Array, length: Array) -> tuple[Array, Array]:
    step = direction * -length
    return step, point + step


@fused
def _judge(
    xp: Any, trust: Array, length: Array, slack: Array, value: Array, scale: Array, *trial: Array
) -> tuple[Array, ...]:
    """Whether to move, and then the trust, the value and the scale."""
    better = trial[0] < value
    trust = xp.where(better, xp.minimum(4 * trust, trust * 0 + 1), length / 2)
    # Values are inexact, and the lowest so far tends to be too low. If even a short step
    # fails narrowly, take it: otherwise the sample would stall and seem to have converged.
    better = better | ((length < 0.3) & (trial[0] < value + slack * scale))
    return better, trust, xp.where(better, trial[0], value), xp.where(better, trial[1], scale)


@fused
def _settled(xp: Any, value: Array, earlier: Array, scale: Array, enough: Array) -> Array:
    return earlier - value <= enough * scale


def minimise(problem: Problem, point: Array, max_iterations: int, tolerance: float) -> Minimum:
    """Minimise from `point` (Q, n).

    A sample has converged when its value fell by less than `tolerance * scale` an iteration, over
    the last two checks.
    """
    place = Place.of(point)
    xp, history, here = place.xp, _History(point), problem(point)
    batch = Batch(point, _MEMORY * point.shape[1])
    trust = place.zeros((point.shape[0],), point.dtype) + 1
    earlier, last = here.value + float("inf"), here.value
    for iteration in range(1, max_iterations + 1):
        stop_if_abandoned()
        direction = history.newton_step(here.gradient, here.curvature)
        length = _length(trust, largest_entry(direction))
        step, moved = _move(point, direction, length[:, None])
        trial = problem(moved)
        history.add(step, trial, here)
        better, trust, value, scale = _judge(
            trust, length, 64 * tolerance, here.value, here.scale, trial.value, trial.scale
        )
        point, gradient, curvature = overwrite(better, (moved, *trial[1:3]), (point, *here[1:3]))
        here = Evaluation(value, gradient, curvature, scale)
        if iteration % _CHECK_EVERY and iteration < max_iterations:
            continue
        converged = _settled(value, earlier, scale, 2 * _CHECK_EVERY * tolerance)
        earlier, last = last, value
        counts = xp.full_like(converged, iteration, dtype=xp.int64)
        rows = batch.update(converged, (point, value, converged, counts))
        if batch.finished:
            break
        if rows is not None:
            problem = problem.take(rows)
            history.keep(rows)
            point, trust, earlier, last, *rest = (
                take_rows(x, rows) for x in (point, trust, earlier, last, *here)
            )
            here = Evaluation(*rest)
    return Minimum(*batch.results())
