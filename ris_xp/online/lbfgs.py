"""Batched L-BFGS. Each sample has its own history, step length and stop.

Every iteration is one evaluation of all samples that are left. A sample whose trial point fails
stays where it is, learns from the trial all the same, and takes a shorter step next time. So no
sample waits for another's line search, and the host need not look at any value.
"""

from typing import NamedTuple, Protocol

from ris_xp.arrays.chunks import join, stop_if_abandoned
from ris_xp.arrays.linalg import TINY, at_least, at_most, choose, choose_all, dot
from ris_xp.arrays.place import Array, Place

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

    def keep(self, samples: Array) -> None:
        """Drop all but these samples."""


class Minimum(NamedTuple):
    point: Array  # (Q, n)
    value: Array  # (Q,)
    converged: Array  # (Q,)
    iterations: Array  # (Q,)


class _History:
    """The compact form of the inverse Hessian, so that applying it takes a few batched products.

    With steps S and gradient changes Y as rows, R is the upper triangle of S Yᵀ in order of age.
    R⁻¹ is kept: a new pair adds a column to it, and dropping the oldest removes a row.
    """

    def __init__(self, point: Array) -> None:
        place, (count, size) = Place.of(point), point.shape
        self._xp, self._slot = place.xp, 0
        self._steps = place.zeros((count, _MEMORY, size), point.dtype)
        self._changes = place.zeros((count, _MEMORY, size), point.dtype)
        self._inverse = place.zeros((count, _MEMORY, _MEMORY), point.dtype)
        self._products = place.zeros((count, _MEMORY, 1), point.dtype)
        self._scaling = place.zeros((count,), point.dtype) + 1

    def keep(self, samples: Array) -> None:
        for name in ("_steps", "_changes", "_inverse", "_products", "_scaling"):
            setattr(self, name, self._xp.take(getattr(self, name), samples, axis=0))

    def add(self, step: Array, change: Array, curvature: Array) -> None:
        xp, slot = self._xp, self._slot
        product, weighted = dot(step, change), dot(change / curvature, change)
        convex = product > 1e-6 * weighted + TINY
        reciprocal = xp.where(convex, 1 / at_least(product, TINY), 0.0)  # 0 disables the pair.
        self._steps[:, slot, :], self._changes[:, slot, :] = step, change
        self._products[:, slot, 0] = product
        self._inverse[:, slot, :] = 0.0
        self._inverse[:, :, slot] = 0.0
        column = self._inverse @ (self._steps @ change[..., None])
        self._inverse[:, :, slot] = column[..., 0] * -reciprocal[:, None]
        self._inverse[:, slot, slot] = reciprocal
        self._scaling = xp.where(convex, product / at_least(weighted, TINY), self._scaling)
        self._slot = (slot + 1) % _MEMORY

    def newton_step(self, gradient: Array, curvature: Array) -> Array:
        """The inverse Hessian times the gradient."""
        first = self._inverse @ (self._steps @ gradient[..., None])
        rest = gradient - (first.mT @ self._changes)[:, 0, :]
        rest *= self._scaling[:, None] / curvature
        second = (self._products * first - self._changes @ rest[..., None]).mT @ self._inverse
        return rest + (second @ self._steps)[:, 0, :]


def minimise(problem: Problem, point: Array, max_iterations: int, tolerance: float) -> Minimum:
    """Minimise from `point` (Q, n).

    A sample has converged when its value fell by less than `tolerance * scale` an iteration, over
    the last two checks.
    """
    place = Place.of(point)
    xp, history, here = place.xp, _History(point), problem(point)
    samples = place.arange(point.shape[0])
    trust = place.zeros((point.shape[0],), point.dtype) + 1
    earlier, last = here.value + float("inf"), here.value
    finished = []
    for iteration in range(1, max_iterations + 1):
        stop_if_abandoned()
        step = history.newton_step(here.gradient, here.curvature)
        length = trust / at_least(xp.max(xp.abs(step), axis=1) / _LONGEST_STEP, 1.0)
        step *= -length[:, None]
        moved = point + step
        trial = problem(moved)
        history.add(step, trial.gradient - here.gradient, trial.curvature)
        better = trial.value < here.value
        trust = xp.where(better, at_most(4 * trust, 1.0), length / 2)
        # Values are inexact, and the lowest so far tends to be too low. If even a short step
        # fails narrowly, take it: otherwise the sample would stall and seem to have converged.
        better |= (length < 0.3) & (trial.value < here.value + 64 * tolerance * here.scale)
        point = choose(better, moved, point)
        here = Evaluation(*choose_all(better, trial, here))
        if iteration % _CHECK_EVERY and iteration < max_iterations:
            continue
        converged = earlier - here.value <= 2 * _CHECK_EVERY * tolerance * here.scale
        earlier, last = last, here.value
        state = (point, here.value, converged, xp.full_like(samples, iteration), samples)
        going = xp.astype(~converged, samples.dtype)
        left = 0 if iteration == max_iterations else int(xp.sum(going))
        if left == 0:
            finished.append(state)
            break
        if left < samples.shape[0]:
            order = xp.argsort(-going, stable=True)
            finished.append(tuple(xp.take(x, order[left:], axis=0) for x in state))
            problem.keep(order[:left])
            history.keep(order[:left])
            point, samples, trust, earlier, last, *rest = (
                xp.take(x, order[:left], axis=0)
                for x in (point, samples, trust, earlier, last, *here)
            )
            here = Evaluation(*rest)
    *fields, samples = join(finished)
    order = xp.argsort(samples)
    return Minimum(*(xp.take(x, order, axis=0) for x in fields))
