"""Batched L-BFGS. Each sample has its own history, step length and stop.

Every iteration is one evaluation of all samples that are left. A sample whose trial point fails
stays where it is, learns from the trial all the same, and takes a shorter step next time. So no
sample waits for another's line search, and the host need not look at any value.
"""

from typing import Any, NamedTuple, Protocol, Self

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.fused import dot, fused, largest_entry, write_all
from ris_xp.arrays.linalg import TINY, contiguous, overwrite, take_rows
from ris_xp.arrays.place import Array, Place
from ris_xp.arrays.primitive import Primitive
from ris_xp.online.search.batch import Batch

_MEMORY = 8
_CHECK_EVERY = 4  # iterations; a check waits for the device
_LONGEST_STEP = 2.0  # in any one variable: radians, or nepers of power


class AtPoint(NamedTuple):
    value: Array  # (Q,)
    gradient: Array  # (Q, n)
    curvature: Array  # (Q, n), a positive guess at the Hessian's diagonal
    scale: Array  # (Q,), the change of value that the tolerance is a fraction of


class Function(Protocol):
    place: Place

    def __call__(self, point: Array) -> AtPoint: ...

    def take(self, samples: Array) -> Self:
        """The function of these samples alone."""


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
def pair_weights(xp: Any, product: Array, weighted: Array, scaling: Array) -> tuple[Array, Array]:
    """1 / sᵀy, or 0 to disable a pair that is not convex; and the first guess's new scale."""
    convex, one = product > 1e-6 * weighted + TINY, product * 0 + 1
    reciprocal = xp.where(convex, one, one * 0) / xp.where(convex, product, one)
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


class History(NamedTuple):
    """The compact form of the inverse Hessian, so that applying it takes a few batched products.

    With steps S and gradient changes Y as rows, R is the upper triangle of S Yᵀ in order of age.
    R⁻¹ is kept: a new pair adds a column to it, and dropping the oldest removes a row.
    """

    steps: Array  # (Q, memory, n)
    changes: Array  # (Q, memory, n)
    inverse: Array  # (Q, memory, memory)
    products: Array  # (Q, memory, 1), the diagonal of R
    slots: Array  # (memory, memory), the identity

    @staticmethod
    def empty(point: Array) -> "History":
        place, (count, size) = Place.of(point), point.shape
        arrays = [place.zeros((count, _MEMORY, n), point.dtype) for n in (size, size, _MEMORY, 1)]
        return History(*arrays, place.eye(_MEMORY, point.dtype))  # type: ignore[call-arg]

    def take(self, samples: Array) -> "History":
        return History(*(take_rows(x, samples) for x in self[:-1]), self.slots)  # type: ignore[call-arg]

    def add(self, slot: int, step: Array, change: Array, product: Array, reciprocal: Array) -> None:
        write_all((self.steps, self.changes), (slice(None), slot, slice(None)), (step, change))
        self.products[:, slot, 0] = product
        self.inverse[:, slot, :] = 0.0  # The oldest pair's column holds nothing outside its row.
        column = (self.inverse @ (self.steps @ change[..., None]))[..., 0]
        self.inverse[:, :, slot] = _column(column, self.slots[slot, :], reciprocal[:, None])

    def newton_step(self, gradient: Array, curvature: Array, scaling: Array) -> Array:
        """The inverse Hessian times the gradient."""
        first = self.inverse @ (self.steps @ gradient[..., None])
        known = (first.mT @ self.changes)[:, 0, :]
        rest = _first_guess(gradient, known, scaling[:, None], curvature)
        second = _difference(self.products, first, self.changes @ rest[..., None])
        return rest + ((second.mT @ self.inverse) @ self.steps)[:, 0, :]


class Walk(NamedTuple):
    """Where each sample stands, and the step that it tries next."""

    point: Array  # (Q, n)
    value: Array  # The fields of its `AtPoint` there.
    gradient: Array
    curvature: Array
    scale: Array
    scaling: Array  # (Q,) of the first guess at the inverse Hessian
    trust: Array  # (Q,) the share of a Newton step that may be taken
    length: Array  # (Q,) the share that is taken
    step: Array  # (Q, n)
    tried: Array  # (Q, n), the point after that step


@fused
def step_length(xp: Any, trust: Array, longest: Array) -> Array:
    return trust / xp.maximum(longest / _LONGEST_STEP, trust * 0 + 1)


@fused
def _move(xp: Any, point: Array, direction: Array, length: Array) -> tuple[Array, Array]:
    step = direction * -length
    return step, point + step


@fused
def judge(
    xp: Any, trust: Array, length: Array, slack: Array, value: Array, scale: Array, *trial: Array
) -> tuple[Array, ...]:
    """Whether to move, and then the trust, the value and the scale."""
    better = trial[0] < value
    trust = xp.where(better, xp.minimum(4 * trust, trust * 0 + 1), length / 2)
    # Values are inexact, and the lowest so far tends to be too low. If even a short step
    # fails narrowly, take it: otherwise the sample would stall and seem to have converged.
    better = better | ((length < 0.3) & (trial[0] < value + slack * scale))
    return better, trust, xp.where(better, trial[0], value), xp.where(better, trial[1], scale)


def _proposal(point: Array, direction: Array, trust: Array) -> tuple[Array, Array, Array]:
    """The length, the step and the point to try."""
    length = step_length(trust, largest_entry(direction))
    return length, *_move(point, direction, length[:, None])


@Primitive
def advance(walk: Walk, trial: AtPoint, history: History, done: int, slack: float) -> Walk:
    """Learn from the trial, move there if it is better, and propose the next step.

    `done` trials came before. It writes into `history`, and may write into `trial` and into the
    fields of `walk` from `scaling` on.
    """
    change, scaled = _changes(trial.gradient, walk.gradient, trial.curvature)
    product = dot(walk.step, change)
    reciprocal, scaling = pair_weights(product, dot(scaled, change), walk.scaling)
    history.add(done % _MEMORY, walk.step, change, product, reciprocal)
    better, trust, value, scale = judge(
        walk.trust, walk.length, slack, walk.value, walk.scale, trial.value, trial.scale
    )
    point, gradient, curvature = overwrite(
        better,
        (walk.tried, trial.gradient, trial.curvature),
        (walk.point, walk.gradient, walk.curvature),
    )
    proposal = _proposal(point, history.newton_step(gradient, curvature, scaling), trust)
    return Walk(point, value, gradient, curvature, scale, scaling, trust, *proposal)


@fused
def _settled(xp: Any, value: Array, earlier: Array, scale: Array, enough: Array) -> Array:
    return earlier - value <= enough * scale


def minimise(function: Function, point: Array, max_iterations: int, tolerance: float) -> Minimum:
    """Minimise from `point` (Q, n).

    A sample has converged when its value fell by less than `tolerance * scale` an iteration, over
    the last two checks.
    """
    place, point = function.place, contiguous(point)
    history, here = History.empty(point), function(point)
    xp, batch = place.xp, Batch(point, _MEMORY * point.shape[1])
    scaling, trust = xp.ones_like(point[:, 0]), xp.ones_like(point[:, 0])
    first_step = _proposal(point, here.gradient / here.curvature, trust)
    walk = Walk(point, *here, scaling, trust, *first_step)
    earlier, last = here.value + float("inf"), here.value
    for iteration in range(1, max_iterations + 1):
        stop_if_abandoned()
        walk = advance(place, walk, function(walk.tried), history, iteration - 1, 64 * tolerance)
        if iteration % _CHECK_EVERY and iteration < max_iterations:
            continue
        converged = _settled(walk.value, earlier, walk.scale, 2 * _CHECK_EVERY * tolerance)
        earlier, last = last, walk.value
        counts = xp.full_like(converged, iteration, dtype=xp.int64)
        rows = batch.update(converged, (walk.point, walk.value, converged, counts))
        if batch.finished:
            break
        if rows is not None:
            function, history = function.take(rows), history.take(rows)
            walk = Walk(*(take_rows(x, rows) for x in walk))
            earlier, last = take_rows(earlier, rows), take_rows(last, rows)
    return Minimum(*batch.results())
