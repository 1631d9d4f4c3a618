"""The paper's solver of (44), by vector approximate message passing (VAMP).

It takes the closed-form precoder and message passing on the loads υ in turn. With the precoder
fixed, the error is a linear least-squares problem in loads of modulus 1. VAMP solves that by
passing a mean r and a precision g between a linear estimate and a projection onto the unit circle.
"""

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
_DAMPING = 0.3  # A new message has this weight, and the old one the rest.
_MARGIN = 1e-9  # Keeps a divisor away from 0.
_STEEPEST = 0.99  # A projection with a slope of 1 or more would give no positive precision.


def _unit_modulus_least_squares(matrix: Array, target: Array, loads: Array) -> Array:
    """Lower ‖z − C υ‖² over |υ_m| = 1, for C (Q, K², M), z (Q, K², 1) and a start υ (Q, M)."""
    xp = namespace(matrix)
    size = matrix.shape[2]
    # The solution does not depend on the scale, so make the mean eigenvalue of Cᴴ C equal 1.
    scale = xp.sqrt(at_least(xp.sum(energy(matrix), axis=1) / size, TINY))[:, None, None]
    matrix = matrix / scale
    target = target / scale
    # In the eigenvectors of C Cᴴ, each linear estimate needs only a division.
    values, vectors = xp.linalg.eigh(matrix @ adjoint(matrix))
    values = at_least(values, 0.0)
    matrix = adjoint(vectors) @ matrix
    target = (adjoint(vectors) @ target)[..., 0]
    back = adjoint(matrix)

    def miss(point: Array) -> Array:
        return target - (matrix @ point[..., None])[..., 0]

    best = loads
    lowest = energy(miss(loads))
    mean = loads
    precision = xp.ones_like(values[:, :1])
    for _ in range(_ROUNDS):
        # The linear estimate x = (Cᴴ C + g I)⁻¹ (Cᴴ z + g r) is r + shift, and g / ḡ = 1 − share.
        shift = (back @ (miss(mean) / (values + precision))[..., None])[..., 0]
        share = xp.sum(values / (values + precision), axis=1, keepdims=True) / size
        share = at_most(at_least(share, _MARGIN), 1 - _MARGIN)
        # The extrinsic message is what that estimate adds to the message that it was given.
        extrinsic = mean + shift / share
        extrinsic_precision = precision * share / (1 - share)
        # The projection onto the circle answers likewise, by way of its mean slope.
        loads = unit(extrinsic)
        slope = xp.mean(0.5 / at_least(xp.abs(extrinsic), _MARGIN), axis=1, keepdims=True)
        slope = at_most(slope, _STEEPEST)
        new_precision = extrinsic_precision * (1 / slope - 1)
        new_mean = (loads - slope * extrinsic) / (1 - slope)
        precision = _DAMPING * new_precision + (1 - _DAMPING) * precision
        mean = _DAMPING * new_mean + (1 - _DAMPING) * mean
        error = energy(miss(loads))
        is_better = error < lowest
        best = choose(is_better, loads, best)
        lowest = choose(is_better, error, lowest)
    return best


class VampSolver:
    """Serves surfaces without coupling, where H is linear in υ. It keeps nothing in `memory`."""

    rounds_per_design_step = 1

    def __init__(self, cascade: Cascade, phases: Array, memory: Array) -> None:
        self._cascade = cascade
        self.phases = phases
        self.memory = memory
        self.channel = cascade.channel(phasor(phases))

    def advance(self) -> None:
        """Run one round: write I − H F as z − C υ for the present precoder F, and lower it."""
        xp = namespace(self.phases)
        cascade = self._cascade
        count, users, size = cascade.a.shape
        precoder = mmse_precoder(self.channel)
        at_ports = precoder.mT @ cascade.b  # (Q, K, M): each stream's wave at each port
        matrix = xp.reshape(cascade.a[:, :, None, :] * at_ports[:, None, :, :], (count, -1, size))
        target = xp.reshape(plus_identity(-cascade.d @ precoder), (count, users**2, 1))
        self.phases = angle(_unit_modulus_least_squares(matrix, target, phasor(self.phases)))
        self.channel = self._cascade.channel(phasor(self.phases))
