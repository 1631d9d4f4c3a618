"""The gradient solver of (23): the closed-form precoder and backtracking steps on θ, in turn."""

from ris_xp.arrays.linalg import (
    TINY,
    abs2,
    adjoint,
    at_least,
    at_most,
    choose_all,
    phasor,
    plus_identity,
)
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.objectives.mse import mmse_precoder
from ris_xp.surfaces.cascade import Cascade


def fixed_precoder_error(channel: Array, precoder: Array) -> Array:
    """(25) and (46) for `precoder` = ρ F, on a channel scaled so that γ = 1."""
    xp = namespace(channel)
    miss = plus_identity(-channel @ precoder)
    return xp.sum(abs2(miss), axis=(1, 2)) + xp.sum(abs2(precoder), axis=(1, 2))


def fixed_precoder_gradient(channel: Array, precoder: Array) -> Array:
    """∂f/∂H* of that error."""
    return -plus_identity(-channel @ precoder) @ adjoint(precoder)


class GradientSolver:
    """Each round tries one step for every sample. A failed step is halved for the next round,
    while the precoder stays as it is: backtracking, with no sample waiting for another.

    `memory` is each sample's step length, in radians of the phase that moves most.
    """

    rounds_per_design_step = 5

    def __init__(self, cascade: Cascade, phases: Array, memory: Array) -> None:
        self._cascade, self.phases, self.memory = cascade, phases, memory
        self._left, self._right, self.channel = self._evaluate(phases)

    def _evaluate(self, phases: Array) -> tuple[Array, Array, Array]:
        left, right = self._cascade.solved(phasor(phases))
        return left, right, left @ self._cascade.b.mT + self._cascade.d

    def advance(self) -> None:
        xp, precoder = namespace(self.phases), mmse_precoder(self.channel)
        back = xp.conj(fixed_precoder_gradient(self.channel, precoder)) @ self._right
        slope = -2 * xp.imag(phasor(-self.phases) * xp.sum(back * self._left, axis=1))
        rate = self.memory / at_least(xp.max(xp.abs(slope), axis=1), TINY)
        phases = self.phases - rate[:, None] * slope
        left, right, channel = self._evaluate(phases)
        fall = fixed_precoder_error(self.channel, precoder) - fixed_precoder_error(
            channel, precoder
        )
        armijo = fall > 1e-4 * rate * xp.sum(slope**2, axis=1)
        self.memory = at_most(
            at_least(self.memory * xp.where(armijo, xp.full_like(fall, 1.3), 0.5), 1e-9), 1.0
        )
        new, old = (
            (phases, left, right, channel),
            (self.phases, self._left, self._right, self.channel),
        )
        self.phases, self._left, self._right, self.channel = choose_all(armijo, new, old)
