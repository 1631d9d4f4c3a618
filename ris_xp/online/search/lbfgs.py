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
from ris_xp.online.trace import UNTRACED, Trace

_MEMORY = 8  # How many steps, each with its change of gradient, the history holds.
_CHECK_EVERY = 4  # iterations; a check waits for the device
_LONGEST_STEP = 2.0  # in any one variable: radians, or nepers of power
_NARROW_FAILURE = 64  # times the tolerance. A short step that loses less than this is taken.


class AtPoint(NamedTuple):
    """What a function reports at one point of n variables for each of Q samples."""

    value: Array  # (Q,)
    gradient: Array  # (Q, n)
    curvature: Array  # (Q, n), a positive guess at the Hessian's diagonal
    scale: Array  # (Q,), the change of value that the tolerance is a fraction of


class Function(Protocol):
    """A function to minimise, which evaluates all of its samples at once."""

    place: Place

    def __call__(self, point: Array) -> AtPoint: ...

    def take(self, samples: Array) -> Self:
        """Return the function of these samples alone."""


class Minimum(NamedTuple):
    """Where the search of each sample ended, and how."""

    point: Array  # (Q, n)
    value: Array  # (Q,)
    converged: Array  # (Q,)
    iterations: Array  # (Q,)


@fused
def _changes(xp: Any, gradient: Array, before: Array, curvature: Array) -> tuple[Array, Array]:
    """Return the change y of the gradient, and y divided by the curvature."""
    change = gradient - before
    return change, change / curvature


@fused
def pair_weights(xp: Any, product: Array, weighted: Array, scaling: Array) -> tuple[Array, Array]:
    """Weigh a new pair of a step s and its change of gradient y.

    `product` is sᵀy, and `weighted` is yᵀy with each term divided by its curvature. Returns 1 / sᵀy
    and the new scaling of the first guess at the inverse Hessian. A pair along which the function
    is not convex gets the weight 0, which disables it, and leaves the scaling alone.
    """
    convex, one = product > 1e-6 * weighted + TINY, product * 0 + 1
    reciprocal = xp.where(convex, one, one * 0) / xp.where(convex, product, one)
    return reciprocal, xp.where(convex, product / (weighted + TINY), scaling)


@fused
def _column(xp: Any, column: Array, unit_column: Array, reciprocal: Array) -> Array:
    """Compute the column of R⁻¹ that a new pair adds. `History` defines R."""
    return (unit_column - column) * reciprocal


@fused
def _first_guess(xp: Any, gradient: Array, known: Array, scaling: Array, curvature: Array) -> Array:
    """Apply the diagonal guess at the inverse Hessian to what the history leaves unexplained."""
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
        place = Place.of(point)
        count, size = point.shape
        return History(
            steps=place.zeros((count, _MEMORY, size), point.dtype),
            changes=place.zeros((count, _MEMORY, size), point.dtype),
            inverse=place.zeros((count, _MEMORY, _MEMORY), point.dtype),
            products=place.zeros((count, _MEMORY, 1), point.dtype),
            slots=place.eye(_MEMORY, point.dtype),
        )

    def take(self, samples: Array) -> "History":
        return History(
            steps=take_rows(self.steps, samples),
            changes=take_rows(self.changes, samples),
            inverse=take_rows(self.inverse, samples),
            products=take_rows(self.products, samples),
            slots=self.slots,
        )

    def add(self, slot: int, step: Array, change: Array, product: Array, reciprocal: Array) -> None:
        """Write a step and its change of gradient into `slot`, over the oldest pair."""
        write_all((self.steps, self.changes), (slice(None), slot, slice(None)), (step, change))
        self.products[:, slot, 0] = product
        self.inverse[:, slot, :] = 0.0  # The oldest pair's column holds nothing outside its row.
        column = (self.inverse @ (self.steps @ change[..., None]))[..., 0]
        self.inverse[:, :, slot] = _column(column, self.slots[slot, :], reciprocal[:, None])

    def newton_step(self, gradient: Array, curvature: Array, scaling: Array) -> Array:
        """Multiply the gradient by the estimate of the inverse Hessian."""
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
    """Give the share of a Newton step to take, whose largest entry is `longest`."""
    return trust / xp.maximum(longest / _LONGEST_STEP, trust * 0 + 1)


@fused
def _move(xp: Any, point: Array, direction: Array, length: Array) -> tuple[Array, Array]:
    step = direction * -length
    return step, point + step


@fused
def judge(
    xp: Any, trust: Array, length: Array, slack: Array, value: Array, scale: Array, *trial: Array
) -> tuple[Array, ...]:
    """Decide whether to move to the trial point, whose value and scale are in `trial`.

    Returns that decision, and the trust, the value and the scale that hold after it.
    """
    better = trial[0] < value
    trust = xp.where(better, xp.minimum(4 * trust, trust * 0 + 1), length / 2)
    # Values are inexact, and the lowest so far tends to be too low. If even a short step
    # fails narrowly, take it: otherwise the sample would stall and seem to have converged.
    better = better | ((length < 0.3) & (trial[0] < value + slack * scale))
    return better, trust, xp.where(better, trial[0], value), xp.where(better, trial[1], scale)


def _proposal(point: Array, direction: Array, trust: Array) -> tuple[Array, Array, Array]:
    """Propose a step against `direction`. Returns its length, the step and the point to try."""
    length = step_length(trust, largest_entry(direction))
    step, tried = _move(point, direction, length[:, None])
    return length, step, tried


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
    direction = history.newton_step(gradient, curvature, scaling)
    length, step, tried = _proposal(point, direction, trust)
    return Walk(point, value, gradient, curvature, scale, scaling, trust, length, step, tried)


@fused
def _settled(xp: Any, value: Array, earlier: Array, scale: Array, enough: Array) -> Array:
    return earlier - value <= enough * scale


def _first_walk(place: Place, point: Array, here: AtPoint) -> Walk:
    """Begin at `point`, with a step that the diagonal curvature alone suggests."""
    scaling = place.xp.ones_like(point[:, 0])
    trust = place.xp.ones_like(point[:, 0])
    length, step, tried = _proposal(point, here.gradient / here.curvature, trust)
    value, gradient, curvature, scale = here
    return Walk(point, value, gradient, curvature, scale, scaling, trust, length, step, tried)


def minimise(
    function: Function, point: Array, max_iterations: int, tolerance: float, trace: Trace = UNTRACED
) -> Minimum:
    """Minimise from `point` (Q, n).

    A sample has converged when its value fell by less than `tolerance * scale` an iteration, over
    the last two checks.
    """
    place = function.place
    xp = place.xp
    point = contiguous(point)
    history = History.empty(point)
    here = function(point)
    batch = Batch(point, _MEMORY * point.shape[1], trace)
    walk = _first_walk(place, point, here)
    slack = _NARROW_FAILURE * tolerance
    earlier = here.value + float("inf")  # The value two checks ago.
    last = here.value  # The value at the last check.
    for iteration in range(1, max_iterations + 1):
        stop_if_abandoned()
        trial = function(walk.tried)
        walk = advance(place, walk, trial, history, iteration - 1, slack)
        batch.report(walk.point, walk.value)
        if iteration % _CHECK_EVERY != 0 and iteration < max_iterations:
            continue
        converged = _settled(walk.value, earlier, walk.scale, 2 * _CHECK_EVERY * tolerance)
        earlier = last
        last = walk.value
        counts = xp.full_like(converged, iteration, dtype=xp.int64)
        rows = batch.update(converged, (walk.point, walk.value, converged, counts))
        if batch.finished:
            break
        if rows is not None:
            function = function.take(rows)
            history = history.take(rows)
            walk = Walk(*(take_rows(x, rows) for x in walk))
            earlier = take_rows(earlier, rows)
            last = take_rows(last, rows)
    return Minimum(*batch.results())
