"""The paper's gradient solver of (23).

It takes the closed-form precoder and a backtracking step on the phases θ in turn.
"""

from ris_xp.arrays.linalg import (
    TINY,
    abs2,
    adjoint,
    at_least,
    at_most,
    choose,
    phasor,
    plus_identity,
)
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.objectives.mse import mmse_precoder
from ris_xp.surfaces.cascade import Cascade

_ARMIJO = 1e-4  # A step is taken if the error falls by this share of what the slope promises.
_GROWTH = 1.3  # of the step's length, after a success
_SHRINKAGE = 0.5  # likewise, after a failure
_SHORTEST_STEP_RAD = 1e-9
_LONGEST_STEP_RAD = 1.0


def fixed_precoder_error(channel: Array, precoder: Array) -> Array:
    """Give the error (25) and (46) for `precoder` = ρ F, on a channel scaled so that γ = 1."""
    xp = namespace(channel)
    miss = plus_identity(-channel @ precoder)
    return xp.sum(abs2(miss), axis=(1, 2)) + xp.sum(abs2(precoder), axis=(1, 2))


def fixed_precoder_gradient(channel: Array, precoder: Array) -> Array:
    """Give the gradient ∂f/∂H* of `fixed_precoder_error`."""
    return -plus_identity(-channel @ precoder) @ adjoint(precoder)


class GradientSolver:
    """Tries one step for every sample in each round.

    A failed step is halved for the next round, while the precoder stays as it is. That is
    backtracking, with no sample waiting for another.

    `memory` is each sample's step length, in radians of the phase that moves most.
    """

    rounds_per_design_step = 5

    def __init__(self, cascade: Cascade, phases: Array, memory: Array) -> None:
        self._cascade = cascade
        self.phases = phases
        self.memory = memory
        self._left, self._right, self.channel = self._evaluate(phases)

    def _evaluate(self, phases: Array) -> tuple[Array, Array, Array]:
        """Give the waves at the loads from the users and from the base station, and then H."""
        left, right = self._cascade.solved(phasor(phases))
        return left, right, left @ self._cascade.b.mT + self._cascade.d

    def advance(self) -> None:
        """Run one round."""
        xp = namespace(self.phases)
        precoder = mmse_precoder(self.channel)
        back = xp.conj(fixed_precoder_gradient(self.channel, precoder)) @ self._right
        slope = -2 * xp.imag(phasor(-self.phases) * xp.sum(back * self._left, axis=1))  # ∂f/∂θ
        step_size = self.memory / at_least(xp.max(xp.abs(slope), axis=1), TINY)
        phases = self.phases - step_size[:, None] * slope
        left, right, channel = self._evaluate(phases)
        error_before = fixed_precoder_error(self.channel, precoder)
        fall = error_before - fixed_precoder_error(channel, precoder)
        succeeds = fall > _ARMIJO * step_size * xp.sum(slope**2, axis=1)
        length = self.memory * xp.where(succeeds, xp.full_like(fall, _GROWTH), _SHRINKAGE)
        self.memory = at_most(at_least(length, _SHORTEST_STEP_RAD), _LONGEST_STEP_RAD)
        self.phases = choose(succeeds, phases, self.phases)
        self._left = choose(succeeds, left, self._left)
        self._right = choose(succeeds, right, self._right)
        self.channel = choose(succeeds, channel, self.channel)
