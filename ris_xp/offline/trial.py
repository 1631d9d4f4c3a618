"""A design's rates on some samples and its gradient there, without a full scoring."""

from typing import NamedTuple

from ris_xp.arrays.chunks import join
from ris_xp.arrays.place import Array
from ris_xp.channels.samples import Channels, mean_over
from ris_xp.online.problem import Problem
from ris_xp.online.search.multistart import find, loads_of
from ris_xp.online.solution import at_power, score
from ris_xp.surfaces.base import amplitude_of
from ris_xp.surfaces.sensitivity import Sensitivity


class Trial(NamedTuple):
    mse: Array  # (Q,)
    sum_rate: Array
    weighted_rate: Array
    sensitivity: Sensitivity


def trial_of(problem: Problem) -> Trial:
    place, options, controls = problem.place, problem.options, problem.controls
    xp, users, tones = place.xp, problem.channels.users, problem.channels.tones
    objective = options.build_objective(users, place)
    weights = place.put(options.user_weights(users), place.real)
    amplitude = amplitude_of(problem.surface.network_loss_db)

    def work(some: Channels, samples: slice) -> tuple[Array, ...]:
        chunk = problem.chunk(some, samples)
        cascade, found = chunk.cascade, find(options, chunk)[0]
        loads, own = map(controls.each_view, (loads_of(controls, found.settings), found.own))
        left, right = cascade.solved(place.put(loads, cascade.a.dtype))
        channel = place.put(left @ cascade.b.mT + cascade.d, place.complex)
        # The reduced channel is scaled so that the power is K and the noise is 1.
        result = score(channel, at_power(objective.precoder(channel, own), users), 1.0)
        rates = (xp.sum(result.user_rates * w, axis=1) for w in (1.0, weights))
        gradient = objective.slope(channel, own).channel
        factors = Sensitivity.of(gradient, left, right, chunk.reduced, amplitude)
        return *(mean_over(tones, x) for x in (result.mse, *rates)), *factors

    mse, sum_rate, weighted_rate, *factors = join(problem.over_chunks(work, searching=True))
    return Trial(mse, sum_rate, weighted_rate, Sensitivity(*factors))
