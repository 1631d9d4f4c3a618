"""The search for a better local optimum than the first one found.

An objective may offer jumps: large changes of its auxiliary variables, such as serving another set
of users. A short search from each jump shows whether it leads somewhere better. The same means fit
the auxiliary variables to channels that are fixed.
"""

import math
from typing import NamedTuple

from ris_xp.arrays.costs import batch_for
from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import at_least, choose_all, first_true, take_rows
from ris_xp.arrays.place import Array
from ris_xp.channels.samples import mean_over
from ris_xp.online.objectives.base import Objective
from ris_xp.online.search.contest import Contest
from ris_xp.online.search.lbfgs import Minimum, minimise
from ris_xp.online.search.phases import Fixed, Joint
from ris_xp.online.trace import UNTRACED, Trace

# A search stops this early while local optima are only compared.
_ROUGH_TOLERANCE = 3e-3
_ROUGH_ITERATIONS = 20
_FITTING_ITERATIONS = 100  # The most for the auxiliary variables on fixed channels.
# In nepers of transmit power. The settings do not win back more than this when they follow a jump.
_RECOVERABLE = 0.7
_CLEAR_GAIN = 1e-3  # of the value. A rough search does not resolve less.
_RISING_SNRS = (1.0, 10.0, 100.0)  # The mean energy of a row of H.
_WARMING_ITERATIONS = 8
_WARMING_TOLERANCE = 1e-4


class _Standing(NamedTuple):
    """The parts of a point, and the channels there."""

    settings: Array
    auxiliary: Array
    channel: Array

    @staticmethod
    def at(joint: Joint, point: Array) -> "_Standing":
        settings, auxiliary = joint.split(point)
        channel, _ = joint.tuned(settings)
        return _Standing(settings, auxiliary, channel)


def _jumps(joint: Joint, here: _Standing, moved: Array) -> tuple[Array, Array]:
    """List the points that the objective's jumps lead to, and say which are worth a search.

    Both results have a block of Q rows for each jump. Only samples that have `moved` jump again.
    """
    xp = joint.place.xp
    settings, auxiliary, channel = here
    escapes = joint.objective.escapes(channel, auxiliary)
    if not escapes:
        return joint.join(settings, auxiliary), xp.zeros_like(moved)
    jumps = xp.stack([jump for jump, _ in escapes])
    costs = xp.stack([cost for _, cost in escapes])
    within_reach = costs < _RECOVERABLE * joint.objective.slope(channel, auxiliary).scale
    jumps = xp.where(within_reach[..., None], jumps, auxiliary)
    jumps = xp.reshape(jumps, (-1, auxiliary.shape[1]))
    points = joint.join(xp.tile(settings, (len(escapes), 1)), jumps)
    by_setting = xp.reshape(within_reach, (len(escapes), moved.shape[0], -1))
    worth = moved & xp.any(by_setting, axis=2)
    return points, xp.reshape(worth, (-1,))


def _challenged(
    joint: Joint,
    best: Minimum,
    points: Array,
    worth: Array,
    max_iterations: int,
    tolerance: float,
    trace: Trace = UNTRACED,
) -> Minimum:
    """Search from the points that are worth it, and keep what is clearly better than `best`.

    The points have a block of Q rows for each challenger.
    """
    place = joint.place
    xp = place.xp
    count = best.value.shape[0]
    order, needed = first_true(worth)
    if needed == 0:
        return best
    rows = order[: batch_for(place, needed, worth.shape[0])]
    samples = rows % count
    trace = trace.take(samples, used=needed)
    found = minimise(joint.take(samples), take_rows(points, rows), max_iterations, tolerance, trace)
    # Back to a row for every point. One that was not searched gets any row, and cannot win.
    source = xp.where(worth, xp.argsort(order), 0)
    values = xp.reshape(xp.where(worth, take_rows(found.value, source), math.inf), (-1, count))
    winners = take_rows(source, xp.argmin(values, axis=0) * count + place.arange(count))
    wins = xp.min(values, axis=0) < best.value - _CLEAR_GAIN * xp.abs(best.value)
    challenger = [take_rows(field, winners) for field in found]
    return Minimum(*choose_all(wins, challenger, best))


def explore(
    joint: Joint,
    point: Array,
    max_iterations: int,
    tolerance: float,
    contest: Contest | None = None,
    trace: Trace = UNTRACED,
) -> Minimum:
    """Run L-BFGS from the point, from a contest's finalists, and from jumps while they gain.

    Every run stops roughly. Most iterations go into the last digits, which only the winner needs.
    """
    place = joint.place
    count = point.shape[0]
    max_iterations = min(max_iterations, _ROUGH_ITERATIONS)
    tolerance = max(tolerance, _ROUGH_TOLERANCE)
    best = minimise(joint, point, max_iterations, tolerance, trace)
    here = _Standing.at(joint, best.point)
    finalists = None
    if contest is not None:
        finalists = contest.finalists(contest.doubtful(here.channel, here.auxiliary))
    if finalists is not None:
        competed = finalists.values < math.inf
        best = _challenged(
            joint, best, finalists.points, competed, max_iterations, tolerance, trace
        )
        here = _Standing.at(joint, best.point)
    moved = ~place.zeros((count,), place.xp.bool)
    for _ in range(here.auxiliary.shape[1] - 1):
        before = best.value
        points, worth = _jumps(joint, here, moved)
        best = _challenged(joint, best, points, worth, max_iterations, tolerance, trace)
        moved = best.value < before
        if not bool(place.xp.any(moved)):
            break
        here = _Standing.at(joint, best.point)
    return best


def best_auxiliary(
    objective: Objective, channel: Array, auxiliary: Array, tolerance: float, jump: bool = True
) -> Array:
    """Improve the auxiliary variables (Q T, n) for fixed channels, and with them the precoder.

    With `jump`, the objective's jumps are tried as well.
    """
    if auxiliary.shape[1] == 0:
        return auxiliary
    xp = objective.place.xp
    joint = Joint(Fixed(channel, objective.channels_per_setting), objective)
    channels_per_setting = objective.channels_per_setting
    point = auxiliary
    if channels_per_setting > 1:
        point = xp.reshape(auxiliary, (-1, channels_per_setting * auxiliary.shape[1]))
    if jump:
        point = explore(joint, point, _FITTING_ITERATIONS, tolerance).point
    point = minimise(joint, point, _FITTING_ITERATIONS, tolerance).point
    return point if channels_per_setting == 1 else xp.reshape(point, auxiliary.shape)


def _warmed(objective: Objective, channel: Array, auxiliary: Array) -> Array:
    """Fit the auxiliary variables at SNRs that rise towards the true one.

    At a high SNR, interference settles within a few steps which of a setting's channels serves
    whom, and for good. At a low one, each channel goes to the users whom it suits.
    """
    xp = objective.place.xp
    strength = mean_over(objective.channels_per_setting, xp.mean(energy(channel), axis=1))
    strength = xp.repeat(strength, objective.channels_per_setting)[:, None, None]
    point = xp.reshape(auxiliary, (-1, objective.channels_per_setting * auxiliary.shape[1]))
    for snr in _RISING_SNRS:
        weakened = channel / xp.sqrt(at_least(strength / snr, 1.0))
        joint = Joint(Fixed(weakened, objective.channels_per_setting), objective)
        point = minimise(joint, point, _WARMING_ITERATIONS, _WARMING_TOLERANCE).point
    return xp.reshape(point, auxiliary.shape)


def fitted_auxiliary(
    objective: Objective, channel: Array, auxiliary: Array, tolerance: float
) -> Array:
    """Fit the auxiliary variables to fixed channels, from the best of the objective's starts."""
    others = objective.other_starts(auxiliary)
    if objective.channels_per_setting > 1:
        others.append(_warmed(objective, channel, auxiliary))
    if others:
        xp = objective.place.xp
        count = auxiliary.shape[0] // objective.channels_per_setting
        joint = Joint(Fixed(channel, objective.channels_per_setting), objective)
        rough_tolerance = max(tolerance, _ROUGH_TOLERANCE)
        best = minimise(
            joint, xp.reshape(auxiliary, (count, -1)), _ROUGH_ITERATIONS, rough_tolerance
        )
        points = xp.reshape(xp.concat(others, axis=0), (len(others) * count, -1))
        every = ~objective.place.zeros((points.shape[0],), xp.bool)
        best = _challenged(joint, best, points, every, _ROUGH_ITERATIONS, rough_tolerance)
        auxiliary = xp.reshape(best.point, auxiliary.shape)
    return best_auxiliary(objective, channel, auxiliary, tolerance)
