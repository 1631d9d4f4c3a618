"""From one local optimum to better ones, by the objective's own jumps."""

import math

from ris_xp.arrays.costs import batch_for
from ris_xp.arrays.linalg import choose_all, first_true, take_rows
from ris_xp.arrays.place import Array, namespace
from ris_xp.channels.samples import mean_over
from ris_xp.online.objectives.base import Objective
from ris_xp.online.search.contest import Contest
from ris_xp.online.search.lbfgs import Minimum, minimise
from ris_xp.online.search.phases import Fixed, Joint

_ROUGH_TOLERANCE, _ROUGH_ITERATIONS = 3e-3, 20  # While local optima are compared.
# In nepers of transmit power. The settings do not win back more than this when they follow a jump.
_RECOVERABLE = 0.7
_CLEAR_GAIN = 1e-3  # of the value. A rough search does not resolve less.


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


def _improved(best: Minimum, found: Minimum) -> Minimum:
    """Replace each sample's result by any of its rows in `found` that is clearly better."""
    xp = namespace(best.value)
    count = best.value.shape[0]
    for first in range(0, found.value.shape[0], count):
        other = Minimum(*(x[first : first + count, ...] for x in found))
        wins = other.value < best.value - _CLEAR_GAIN * xp.abs(best.value)
        best = Minimum(*choose_all(wins, other, best))
    return best


def _searched(
    joint: Joint, points: Array, worth: Array, count: int, max_iterations: int, tolerance: float
) -> Minimum | None:
    """Search from the points that are worth it. The others get an infinite value.

    The points have a block of `count` rows for each jump. Returns None if none is worth it.
    """
    place = joint.place
    xp = place.xp
    order, needed = first_true(worth)
    if needed == 0:
        return None
    rows = order[: batch_for(place, needed, worth.shape[0])]
    found = minimise(joint.take(rows % count), take_rows(points, rows), max_iterations, tolerance)
    # Back to a row for every point. One that was not searched gets any row.
    source = xp.where(worth, xp.argsort(order), 0)
    found = Minimum(*(take_rows(x, source) for x in found))
    return found._replace(value=xp.where(worth, found.value, math.inf))


def explore(
    joint: Joint,
    point: Array,
    max_iterations: int,
    tolerance: float,
    contest: Contest | None = None,
) -> Minimum:
    """Run L-BFGS from the point, from a contest's finalists, and from jumps while they gain.

    Every run stops roughly. Most iterations go into the last digits, which only the winner needs.
    """
    place = joint.place
    count = point.shape[0]
    limits = min(max_iterations, _ROUGH_ITERATIONS), max(tolerance, _ROUGH_TOLERANCE)
    best = minimise(joint, point, *limits)
    finalists = None if contest is None else contest.finalists(joint, best.point)
    if finalists is not None:
        found = _searched(joint, finalists.points, finalists.values < math.inf, count, *limits)
        best = best if found is None else _improved(best, found)
    moved = ~place.zeros((count,), place.xp.bool)
    for _ in range(joint.split(point)[1].shape[1] - 1):
        found = _searched(joint, *_jumps(joint, best.point, moved), count, *limits)
        if found is None:
            break
        before = best.value
        best = _improved(best, found)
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
