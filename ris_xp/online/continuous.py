"""The search for continuous settings: a surface's response joined to an objective."""

import copy
from collections.abc import Callable
from typing import Any, Protocol, Self

from ris_xp.arrays.fused import converted, fused, inner
from ris_xp.arrays.linalg import TINY, angle, at_least, phasor, side_by_side, take_rows, unit
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.samples import mean_over
from ris_xp.online.controls import Circle, Controls, view_rows
from ris_xp.online.lbfgs import Evaluation
from ris_xp.online.mse import error_matrix
from ris_xp.online.objective import Objective, Slope
from ris_xp.surfaces.cascade import Cascade, Response

_CURVATURE_FLOOR = 0.4  # of the mean curvature
_ALIGNMENTS = 12
_ALIGNMENT_MOMENTUM = 0.8

Back = Callable[[Array], tuple[Array, Array]]
"""Maps G = ∂f/∂H* to the gradient and the curvature (Q, n) of the mean of f over the views."""


class Tuned(Protocol):
    """The (Q T, K, r) channels as a function of Q real settings that serve T views each."""

    size: int
    views: int

    def __call__(self, settings: Array) -> tuple[Array, Back]: ...

    def take(self, samples: Array) -> Self: ...


@fused
def _along_circle(xp: Any, derivative: Array, swing: Array) -> tuple[Array, Array]:
    # With G fixed, f is a sum of sinusoids in the angles, whose curvature at the bottom is 2 |c|.
    pull = derivative * swing
    return -2 * pull.imag if hasattr(pull, "imag") else -2 * xp.imag(pull), 2 * xp.abs(pull)


class Phases:
    """Loads that go round a circle. `shrink` scales them, as a loss in the cell would."""

    def __init__(
        self,
        cascade: Cascade,
        controls: Controls,
        shrink: float = 1.0,
        circle: Circle | None = None,
    ) -> None:
        self.size, self.views, self._controls = controls.size, controls.views, controls
        self._amplitude = controls.amplitude * shrink
        self._response = Response(cascade, self._amplitude)
        self._circle = None
        if not controls.plain:
            self._circle = Circle(*(x * shrink for x in circle or controls.circle(cascade.a.dtype)))

    def take(self, samples: Array) -> Self:
        part = copy.copy(self)
        part._response = self._response.take(view_rows(samples, self.views))
        if self._circle is not None and self._circle.centre.ndim == 3:
            part._circle = Circle(*(take_rows(x, samples) for x in self._circle))
        return part

    def at(self, phasors: Array) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
        """H, and a map from G to two factors of c (Q, G), for which ∂f/∂θ = −2 Im c."""
        if self._circle is None:
            swing = phasors if self._amplitude == 1 else phasors * self._amplitude
            channel, pullback = self._response(swing)
            return channel, lambda gradient: (pullback(gradient), swing)
        controls, (centre, radius), xp = self._controls, self._circle, namespace(phasors)
        loads = controls.spread(centre + radius * phasors[:, None, :])
        channel, pullback = self._response(controls.each_view(loads))

        def factors(gradient: Array) -> tuple[Array, Array]:
            derivative = xp.reshape(pullback(gradient), (phasors.shape[0], self.views, -1))
            return xp.mean(controls.gather(derivative) * radius, axis=1), phasors

        return channel, factors

    def __call__(self, settings: Array) -> tuple[Array, Back]:
        channel, factors = self.at(phasor(settings))
        return channel, lambda gradient: _along_circle(*factors(gradient))


class Fixed:
    """Channels with nothing to set, on which only the objective's own variables are sought."""

    size, views = 0, 1

    def __init__(self, channel: Array) -> None:
        self._channel = channel

    def take(self, samples: Array) -> "Fixed":
        return Fixed(take_rows(self._channel, samples))

    def __call__(self, settings: Array) -> tuple[Array, Back]:
        return self._channel, lambda gradient: (settings, settings)


def power_sensitivity(channel: Array, slope: Slope) -> Array:
    """|∂f/∂log P|. On this scale a tolerance means the same at every SNR, for every objective."""
    xp = namespace(channel)
    return xp.abs(inner(*(xp.reshape(x, (x.shape[0], -1)) for x in (slope.channel, channel))))


@fused
def _floored(xp: Any, curvature: Array, level: Array, share: Array) -> Array:
    return curvature + converted(xp, share * level + TINY, curvature)


class Joint:
    """The objective at a point (Q, n): the settings, then each view's own variables."""

    def __init__(self, tuned: Tuned, objective: Objective) -> None:
        self.tuned, self.objective = tuned, objective

    def take(self, samples: Array) -> "Joint":
        return Joint(self.tuned.take(samples), self.objective)

    def split(self, point: Array) -> tuple[Array, Array]:
        """The settings (Q, G), and the own variables (Q T, any) in the widest type."""
        place, size, views = Place.of(point), self.tuned.size, self.tuned.views
        count, each = point.shape[0], (point.shape[1] - size) // views
        own = place.put(point[:, size:] if each else point[:, :0], place.real)
        return point[:, :size], place.xp.reshape(own, (count * views, each))

    def join(self, settings: Array, own: Array) -> Array:
        own = namespace(own).reshape(own, (settings.shape[0], own.shape[1] * self.tuned.views))
        return side_by_side(settings, own)

    def channel(self, settings: Array) -> tuple[Array, Back]:
        """H Hᴴ squares the condition number, and is small: always take the widest type for it."""
        place, (channel, back) = Place.of(settings), self.tuned(settings)
        return place.xp.astype(channel, place.complex, copy=False), back

    def __call__(self, point: Array) -> Evaluation:
        xp, views, (settings, own) = namespace(point), self.tuned.views, self.split(point)
        channel, back = self.channel(settings)
        slope = self.objective.slope(channel, own)
        scale = mean_over(views, power_sensitivity(channel, slope))
        gradient, curvature = back(slope.channel)
        level, share = scale[:, None], 1e-3
        if self.tuned.size:
            level, share = xp.mean(curvature, axis=1, keepdims=True), _CURVATURE_FLOOR
        if own.shape[1] and views > 1:  # Each view's own variables see only its share of the mean.
            own_curvature = (slope.own_curvature + xp.repeat(share * level, views, axis=0)) / views
            gradient = self.join(gradient, slope.own / views)
            curvature = self.join(curvature + share * level, own_curvature)
            share = 0.0
        elif own.shape[1]:
            gradient = self.join(gradient, slope.own)
            curvature = self.join(curvature, slope.own_curvature)
        curvature = _floored(curvature, level, share)
        return Evaluation(mean_over(views, slope.value), gradient, curvature, scale)


def aligned(
    cascade: Cascade, controls: Controls, objective: Objective, settings: Array, own: Array
) -> Array:
    """Turn random settings into a good start, at the price of a few uncoupled evaluations.

    Each round points every load straight down a running mean of the gradient. Far from a minimum
    that gains more than a quasi-Newton step, and the first bounce alone is guide enough.
    """
    place, tuned = Place.of(settings), Phases(cascade.without_coupling(), controls)
    xp, own = place.xp, place.put(own, place.real)
    phasors = phasor(settings)
    heading = 1e-3 * phasors  # Decides where an element has no gradient.
    for index in range(_ALIGNMENTS):
        channel, factors = tuned.at(phasors)
        channel = xp.astype(channel, place.complex, copy=False)
        if index < 2:  # The gradient of log det E lifts all streams, not only the weakest.
            pull = factors(error_matrix(channel) @ channel)[0]
        else:
            pull = factors(-objective.slope(channel, own).channel)[0]
        pull *= 1 / at_least(xp.mean(xp.abs(pull), axis=1, keepdims=True), TINY)
        heading = _ALIGNMENT_MOMENTUM * heading + xp.conj(pull)
        phasors = unit(heading)
    return angle(phasors)
