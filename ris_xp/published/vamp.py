"""The VAMP solver of (44): the closed-form precoder and message passing on υ, in turn."""

from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import (
    TINY,
    adjoint,
    angle,
    at_least,
    at_most,
    choose,
    phasor,
    plus_identity,
    unit,
)
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.objectives.mse import mmse_precoder
from ris_xp.surfaces.cascade import Cascade

_ROUNDS = 20
_DAMPING = 0.3


def _unit_modulus_least_squares(matrix: Array, target: Array, loads: Array) -> Array:
    """Lower ‖z − C υ‖² over |υ_m| = 1, for C (Q, K², M), z (Q, K², 1) and a start υ (Q, M)."""
    xp, size = namespace(matrix), matrix.shape[2]
    # The solution does not depend on the scale, so make the mean eigenvalue of Cᴴ C equal 1.
    scale = xp.sqrt(at_least(xp.sum(energy(matrix), axis=1) / size, TINY))[:, None, None]
    matrix, target = matrix / scale, target / scale
    values, vectors = xp.linalg.eigh(matrix @ adjoint(matrix))
    values = at_least(values, 0.0)
    matrix, target = adjoint(vectors) @ matrix, (adjoint(vectors) @ target)[..., 0]
    back = adjoint(matrix)

    def miss(point: Array) -> Array:
        return target - (matrix @ point[..., None])[..., 0]

    best, lowest = loads, energy(miss(loads))
    mean, precision = loads, xp.ones_like(values[:, :1])
    for _ in range(_ROUNDS):
        # The linear estimate x = (Cᴴ C + g I)⁻¹ (Cᴴ z + g r) is r + shift, and g / ḡ = 1 − share.
        shift = (back @ (miss(mean) / (values + precision))[..., None])[..., 0]
        share = xp.sum(values / (values + precision), axis=1, keepdims=True) / size
        share = at_most(at_least(share, 1e-9), 1 - 1e-9)
        extrinsic, extrinsic_precision = mean + shift / share, precision * share / (1 - share)
        loads = unit(extrinsic)
        slope = xp.mean(0.5 / at_least(xp.abs(extrinsic), 1e-9), axis=1, keepdims=True)
        slope = at_most(slope, 0.99)
        new_precision = extrinsic_precision * (1 / slope - 1)
        new_mean = (loads - slope * extrinsic) / (1 - slope)
        precision = _DAMPING * new_precision + (1 - _DAMPING) * precision
        mean = _DAMPING * new_mean + (1 - _DAMPING) * mean
        error = energy(miss(loads))
        best, lowest = choose(error < lowest, loads, best), choose(error < lowest, error, lowest)
    return best


class VampSolver:
    """For surfaces without coupling, where H is linear in υ. It keeps nothing in `memory`."""

    rounds_per_design_step = 1

    def __init__(self, cascade: Cascade, phases: Array, memory: Array) -> None:
        self._cascade, self.phases, self.memory = cascade, phases, memory
        self.channel = cascade.channel(phasor(phases))

    def advance(self) -> None:
        xp, (a, b, d, _) = namespace(self.phases), self._cascade
        (count, users, size), precoder = a.shape, mmse_precoder(self.channel)
        matrix = xp.reshape(a[:, :, None, :] * (precoder.mT @ b)[:, None, :, :], (count, -1, size))
        target = xp.reshape(plus_identity(-d @ precoder), (count, users**2, 1))
        self.phases = angle(_unit_modulus_least_squares(matrix, target, phasor(self.phases)))
        self.channel = self._cascade.channel(phasor(self.phases))
