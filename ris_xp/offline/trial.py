"""The trial of a design on some samples, which gives its rates and its gradient there.

A trial beamforms the samples, but skips the exact scoring that a solution gets.
"""

from dataclasses import replace
from typing import NamedTuple

from ris_xp.arrays.chunks import join
from ris_xp.arrays.place import Array
from ris_xp.channels.samples import Channels
from ris_xp.online.problem import Problem
from ris_xp.online.scoring import rough_rates
from ris_xp.online.search.found import loads_of
from ris_xp.online.search.multistart import find
from ris_xp.surfaces.base import amplitude_of
from ris_xp.surfaces.sensitivity import Sensitivity


class Trial(NamedTuple):
    """The rates (Q,) that a design reached, and the factors of the objective's gradient in it."""

    mse: Array  # (Q,)
    sum_rate: Array
    objective_rate: Array
    sensitivity: Sensitivity


def trial_of(problem: Problem) -> Trial:
    """Beamform the problem's samples, and find how the objective depends on the static part."""
    place = problem.place
    controls = problem.controls
    objective = problem.objective
    amplitude = amplitude_of(problem.surface.network_loss_db)

    def work(some: Channels, samples: slice) -> tuple[Array, ...]:
        chunk = problem.chunk(some, samples)
        cascade = chunk.cascade
        found, _ = find(problem.options, chunk)
        loads = controls.for_each_channel(loads_of(controls, found.settings))
        auxiliary = controls.for_each_channel(found.auxiliary)
        left, right = cascade.solved(place.put(loads, cascade.a.dtype))
        channel = place.put(left @ cascade.b.mT + cascade.d, place.complex)
        rates = rough_rates(replace(problem, channels=some), objective, channel, auxiliary)
        gradient = objective.slope(channel, auxiliary).channel
        factors = Sensitivity.of(gradient, left, right, chunk.reduced, amplitude)
        return rates.mse, rates.sum_rate, rates.objective_rate, *factors

    mse, sum_rate, objective_rate, *factors = join(problem.over_chunks(work, searching=True))
    return Trial(mse, sum_rate, objective_rate, Sensitivity(*factors))
