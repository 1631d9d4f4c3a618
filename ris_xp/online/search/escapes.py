"""From one local optimum to better ones, by the objective's own jumps."""

import math

from ris_xp.arrays.costs import batch_for
from ris_xp.arrays.linalg import choose_all, first_true, take_rows
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.samples import mean_over
from ris_xp.online.objectives.base import Objective
from ris_xp.online.search.lbfgs import Minimum, minimise
from ris_xp.online.search.phases import Fixed, Joint

_ROUGH_TOLERANCE, _ROUGH_ITERATIONS = 3e-3, 20  # While local optima are compared.
# In nepers of transmit power. The settings do not win back more than this when they follow a jump.
_RECOVERABLE = 0.7


def _jumps(joint: Joint, point: Array, moved: Array) -> tuple[Array, Array]:
    """The points that each jump leads to, one after the other, and which are worth a search."""
    xp, views, (settings, own) = namespace(point), joint.tuned.views, joint.split(point)
    channel, objective = joint.tuned(settings)[0], joint.objective
    reach = _RECOVERABLE * objective.slope(channel, own).scale
    points, worth = [], []
    for jump, cost in objective.escapes(channel, own):
        points.append(joint.join(settings, xp.where((cost < reach)[:, None], jump, own)))
        worth.append(moved & (mean_over(views, xp.astype(cost < reach, own.dtype)) > 0))
    if not points:
        return point, xp.zeros_like(moved)
    return xp.concat(points, axis=0), xp.concat(worth)


def explore(joint: Joint, point: Array, max_iterations: int, tolerance: float) -> Minimum:
    """L-BFGS, and again from each sample's jumps for as long as they gain, all to a rough stop.

    Most iterations go into the last digits, which only the winner needs.
    """
    place, count = Place.of(point), point.shape[0]
    xp, rough = place.xp, max(tolerance, _ROUGH_TOLERANCE)
    max_iterations = min(max_iterations, _ROUGH_ITERATIONS)
    best = minimise(joint, point, max_iterations, rough)
    moved = ~place.zeros((count,), xp.bool)
    for _ in range(joint.split(point)[1].shape[1] - 1):
        points, worth = _jumps(joint, best.point, moved)
        order, needed = first_true(worth)
        if needed == 0:
            break
        rows = order[: batch_for(place, needed, worth.shape[0])]
        found = minimise(joint.take(rows % count), take_rows(points, rows), max_iterations, rough)
        # Back to a row for every jump. One that was not searched gets any row, and cannot win.
        source = xp.where(worth, xp.argsort(order), 0)
        before = best.value
        for first in range(0, worth.shape[0], count):
            other = Minimum(*(take_rows(x, source[first : first + count]) for x in found))
            value = xp.where(worth[first : first + count], other.value, math.inf)
            wins = value < best.value - 1e-3 * xp.abs(best.value)
            best = Minimum(*choose_all(wins, other, best))
        moved = best.value < before
    return best


def best_own(
    objective: Objective, channel: Array, own: Array, tolerance: float, jump: bool = True
) -> Array:
    """The objective's own variables for fixed channels, and so their precoder."""
    if own.shape[1] == 0:
        return own
    joint = Joint(Fixed(channel), objective)
    if jump:
        own = explore(joint, own, 100, tolerance).point
    return minimise(joint, own, 100, tolerance).point
