"""The search for phases on a grid of 2^bits levels, with the coupling accounted for."""

import math

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.linalg import phasor
from ris_xp.arrays.place import Array, Place
from ris_xp.online.lbfgs import Evaluation, Problem
from ris_xp.online.objective import Objective
from ris_xp.surfaces.cascade import Cascade

_MOST_SWEEPS = 30
_MOVES = (0, 1, -1, 2, -2, 3, -3, 4)  # in levels. Staying comes first, so that it wins ties.


class Pulled:
    """A problem plus a penalty that draws each phase to its nearest level.

    Raising the penalty in stages lets the phases that are still free make up for those that have
    settled, which rounding them all at once cannot.
    """

    def __init__(self, problem: Problem, levels: int, elements: int, strength: Array) -> None:
        self._problem, self._levels, self._elements = problem, levels, elements
        self._strength = strength  # (Q, 1): the penalty's curvature at a level

    def keep(self, samples: Array) -> None:
        self._problem.keep(samples)
        self._strength = Place.of(samples).xp.take(self._strength, samples, axis=0)

    def __call__(self, point: Array) -> Evaluation:
        place, levels = Place.of(point), self._levels
        xp, plain = place.xp, self._problem(point)
        strength = xp.where(place.arange(point.shape[1]) < self._elements, self._strength, 0.0)
        penalty = xp.sum(strength * (1 - xp.cos(levels * point)), axis=1) / levels**2
        gradient = plain.gradient + strength * xp.sin(levels * point) / levels
        return Evaluation(plain.value + penalty, gradient, plain.curvature + strength, plain.scale)


def _block(cascade: Cascade, phases: Array, first: int, stop: int) -> Array:
    """[[W, R], [L, H]] for the elements from `first` to `stop`."""
    place, (count, size) = Place.of(phases), phases.shape
    xp = place.xp
    picks = xp.astype(place.arange(size) == place.arange(size)[first:stop, None], cascade.a.dtype)
    rows = xp.concat([xp.broadcast_to(picks, (count, *picks.shape)), cascade.a], axis=1)
    solved = cascade.network.through_loads(phases, rows)
    right = solved @ cascade.b.mT
    right[:, stop - first :, :] += cascade.d
    return xp.concat([solved[:, :, first:stop], right], axis=2)


def descend(
    cascade: Cascade, objective: Objective, phases: Array, own: Array, levels: int
) -> tuple[Array, Array]:
    """Round, then give each element in turn its best level until none moves.

    Changing one load is a rank-one update of W, and so of L, R and H. Returns the phases, and
    for each sample whether its last sweep changed nothing.
    """
    place, (count, users, size) = Place.of(phases), cascade.a.shape
    xp, spacing, rank = place.xp, 2 * math.pi / levels, cascade.b.shape[1]
    moves = place.put(_MOVES[:levels], place.real)
    options = moves.shape[0]
    own_by_option = xp.repeat(own, options, axis=0)
    bias = 1e-11 * xp.abs(moves)
    level = xp.round(phases / spacing)
    block = 16 if cascade.network.coupling is None else 64  # A solve a block, against its updates.
    for _ in range(_MOST_SWEEPS):
        before = level * 1
        for first in range(0, size, block):
            stop_if_abandoned()
            stop = min(first + block, size)
            table = _block(cascade, level * spacing, first, stop)
            for element in range(first, stop):
                now = level[:, element : element + 1]
                change = phasor(-spacing * (now + moves)) - phasor(-spacing * now)  # of Υ⁻¹
                factor = -change / (1 + change * table[:, 0, :1])
                outer = table[:, 1:, :1] * table[:, :1, 1:]
                tried = (
                    table[:, None, -users:, -rank:]
                    + factor[..., None, None] * outer[:, None, -users:, -rank:]
                )
                values = objective.value(xp.reshape(tried, (-1, users, rank)), own_by_option)
                best = xp.argmin(xp.reshape(values, (count, options)) + bias, axis=1)
                chosen = xp.astype(place.arange(options) == best[:, None], place.real)
                table = table[:, 1:, 1:] + xp.sum(chosen * factor, axis=1)[:, None, None] * outer
                level[:, element] += xp.take(moves, best)
        settled = xp.all(level == before, axis=1)
        if bool(xp.all(settled)):
            break
    return (level % levels) * spacing, settled
