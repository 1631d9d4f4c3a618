"""Good starting points for the search, found by aligning the cells.

A round of alignment points every load straight down a running mean of the gradient. Far from an
optimum that gains more than a quasi-Newton step, and the first bounce alone is guide enough.
"""

import copy
from typing import Any, Self

from ris_xp.arrays.fused import fused
from ris_xp.arrays.linalg import TINY, angle, take_rows
from ris_xp.arrays.place import Array
from ris_xp.channels.samples import mean_over
from ris_xp.online.controls import channel_rows
from ris_xp.online.objectives.base import Objective
from ris_xp.online.objectives.mse import error_matrix
from ris_xp.online.problem import Chunk
from ris_xp.online.search.phases import Joint, Phases, on_circle, steered
from ris_xp.online.trace import UNTRACED, Trace

_LIFTING_ROUNDS = 2
CLIMBING_ROUNDS = 10
_AUXILIARY_STEP = (
    0.6  # of a Newton step. A whole one drops users before the cells have served them.
)
_MOST_RETURNED = 0.99  # of the power, from one bounce to the next
_LEAST_CURVATURE = 1e-3  # of the scale. It keeps the step short where the objective is flat.
_FIRST_HEADING = 1e-3  # So faint that it decides only where an element has no gradient.


@fused
def _followed(xp: Any, auxiliary: Array, gradient: Array, curvature: Array, scale: Array) -> Array:
    """Take a short Newton step in each of the auxiliary variables."""
    bound = xp.maximum(curvature, xp.abs(gradient)) + _LEAST_CURVATURE * scale + TINY
    return auxiliary - _AUXILIARY_STEP * gradient / bound


class Alignment:
    """Settings that are being aligned, and the auxiliary variables that go with them."""

    def __init__(
        self,
        tuned: Phases,
        objective: Objective,
        angles: Array,
        auxiliary: Array,
        trace: Trace = UNTRACED,
    ) -> None:
        self._trace = trace
        self._tuned = tuned
        self._objective = objective
        self._place = objective.place
        self._phasors = on_circle(self._place, angles)
        self._heading = _FIRST_HEADING * self._phasors
        self.auxiliary = self._place.put(auxiliary, self._place.real)

    @property
    def angles(self) -> Array:
        return angle(self._phasors)

    @property
    def point(self) -> Array:
        """The angles and the auxiliary variables, as a `Joint` takes them."""
        return Joint(self._tuned, self._objective).join(self.angles, self.auxiliary)

    def channel(self) -> Array:
        channel, _ = self._tuned.at(self._phasors)
        return channel

    def take(self, samples: Array) -> Self:
        part = copy.copy(self)
        part._trace = self._trace.take(samples)
        part._tuned = self._tuned.take(samples)
        part._phasors = take_rows(self._phasors, samples)
        part._heading = take_rows(self._heading, samples)
        part.auxiliary = take_rows(
            self.auxiliary, channel_rows(samples, self._tuned.channels_per_setting)
        )
        return part

    def lift(self, served: Array | None = None) -> None:
        """Align the cells so that all streams get stronger, whatever the objective.

        This lowers log det E, where E is the error matrix of the MMSE receiver. If `served` (Q T,
        K) is given, only the streams that it marks with 1 count.
        """
        for _ in range(_LIFTING_ROUNDS):
            channel, factors = self._tuned.at(self._phasors)
            if served is not None:
                channel = channel * served[..., None]
            gradient = -error_matrix(self._place, channel) @ channel
            push, _ = factors(gradient)
            self._steer(push)
        self.auxiliary = self._objective.adapted(self.channel, self.auxiliary)

    def climb(self, rounds: int, follow: bool) -> Array:
        """Align for the objective, and return its value (Q,) before the last round.

        With `follow`, the auxiliary variables move as well.
        """
        for _ in range(rounds):
            channel, factors = self._tuned.at(self._phasors)
            slope = self._objective.slope(channel, self.auxiliary)
            push, _ = factors(slope.channel)
            self._steer(push)
            if follow:
                self.auxiliary = _followed(
                    self.auxiliary, slope.auxiliary, slope.auxiliary_curvature, slope.scale[:, None]
                )
        return mean_over(self._tuned.channels_per_setting, slope.value)

    def _steer(self, push: Array) -> None:
        self._heading, self._phasors = steered(self._place, self._heading, push)
        self._trace.step(self._phasors)


def first_bounce(chunk: Chunk, objective: Objective) -> Phases:
    """Give the chunk's channels as they would be without coupling.

    The later bounces add power. An objective that picks users is given a guess at that power,
    or it would drop users who can be served.
    """
    cascade = chunk.cascade
    coupling = cascade.network.coupling
    if coupling is not None and objective.picks_users:
        returned = min((coupling.rms * chunk.controls.amplitude) ** 2, _MOST_RETURNED)
        cascade = cascade._replace(a=cascade.a * (1 - returned) ** -0.25)
    return Phases(cascade.without_coupling(), chunk.controls)
