"""The search for continuous phases: a surface's response joined to an objective."""

from ris_xp.arrays.linalg import TINY, angle, at_least, phasor, unit
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.online.lbfgs import Evaluation
from ris_xp.online.mse import error_matrix
from ris_xp.online.objective import Objective, Slope
from ris_xp.surfaces.cascade import Cascade, Response

_CURVATURE_FLOOR = 0.4  # of the mean curvature
_ALIGNMENTS = 12
_ALIGNMENT_MOMENTUM = 0.8


def power_sensitivity(channel: Array, slope: Slope) -> Array:
    """|∂f/∂log P|. On this scale a tolerance means the same at every SNR, for every objective."""
    xp = namespace(channel)
    return xp.abs(xp.real(xp.sum(xp.conj(slope.channel) * channel, axis=(1, 2))))


def split(point: Array, elements: int) -> tuple[Array, Array]:
    """The phases, and the objective's own variables, of which there may be none."""
    own = point[:, elements:] if point.shape[1] > elements else point[:, :0]
    return point[:, :elements], own


class Joint:
    """The objective as a function of the point (Q, M + n): the phases, then its own variables."""

    def __init__(self, cascade: Cascade, objective: Objective) -> None:
        self._place, self._elements = Place.of(cascade.a), cascade.a.shape[2]
        self._response, self._objective = Response(cascade), objective
        self.keep = self._response.keep

    def __call__(self, point: Array) -> Evaluation:
        place, xp = self._place, self._place.xp
        phases, own = split(point, self._elements)
        channel, pullback = self._response(phasor(phases))
        # H Hᴴ squares the condition number, and is small: always take the widest type for it.
        channel = xp.astype(channel, place.complex, copy=False)
        slope = self._objective.slope(channel, xp.astype(own, place.real))
        pull = pullback(2 * slope.channel)
        # With G fixed, f is a sum of sinusoids in the phases, whose curvature at the bottom is |c|.
        gradient, curvature = -xp.imag(pull), xp.abs(pull)
        floor = _CURVATURE_FLOOR * xp.mean(curvature, axis=1, keepdims=True) + TINY
        if own.shape[1]:
            gradient = xp.concat([gradient, xp.astype(slope.own, point.dtype)], axis=1)
            curvature = xp.concat([curvature, xp.astype(slope.own_curvature, point.dtype)], axis=1)
        return Evaluation(
            slope.value, gradient, curvature + floor, power_sensitivity(channel, slope)
        )


def aligned(cascade: Cascade, objective: Objective, phases: Array, own: Array) -> Array:
    """Turn random phases into a good start, at the price of a few uncoupled evaluations.

    Each round points every load straight down a running mean of the gradient. Far from a minimum
    that gains more than a quasi-Newton step, and the first bounce alone is guide enough.
    """
    place, response = Place.of(phases), Response(cascade.without_coupling())
    xp, own = place.xp, place.put(own, place.real)
    loads = phasor(phases)
    heading = 1e-3 * loads  # Decides where an element has no gradient.
    for index in range(_ALIGNMENTS):
        channel, pullback = response(loads)
        channel = xp.astype(channel, place.complex, copy=False)
        if index < 2:  # The gradient of log det E lifts all streams, not only the weakest.
            pull = pullback(error_matrix(channel) @ channel)
        else:
            pull = pullback(-objective.slope(channel, own).channel)
        pull *= 1 / at_least(xp.mean(xp.abs(pull), axis=1, keepdims=True), TINY)
        heading = _ALIGNMENT_MOMENTUM * heading + loads * xp.conj(pull)
        loads = unit(heading)
    return angle(loads)


class OwnVariables:
    """The objective as a function of its own variables, on a fixed channel."""

    def __init__(self, channel: Array, objective: Objective) -> None:
        self._channel, self._objective = channel, objective

    def keep(self, samples: Array) -> None:
        self._channel = namespace(samples).take(self._channel, samples, axis=0)

    def __call__(self, point: Array) -> Evaluation:
        slope = self._objective.slope(self._channel, point)
        scale = power_sensitivity(self._channel, slope)
        return Evaluation(
            slope.value, slope.own, slope.own_curvature + 1e-3 * scale[:, None] + TINY, scale
        )
