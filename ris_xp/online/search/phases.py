"""The search for continuous settings: a surface's response joined to an objective."""

import copy
from collections.abc import Callable
from typing import Any, Protocol, Self

from ris_xp.arrays.fused import converted, fused
from ris_xp.arrays.linalg import TINY, at_least, phasor, side_by_side, take_rows, unit
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.channels.samples import mean_over
from ris_xp.online.controls import Circle, Controls, channel_rows
from ris_xp.online.objectives.base import Objective
from ris_xp.online.search.lbfgs import AtPoint
from ris_xp.surfaces.cascade import Cascade, Response

CURVATURE_FLOOR = 0.4  # of the settings' mean curvature
FLOOR_WITHOUT_SETTINGS = 1e-3  # of the scale
ALIGNMENT_MOMENTUM = 0.8

Back = Callable[[Array], tuple[Array, Array]]
"""Maps G = ∂f/∂H* to the gradient and the curvature (Q, n) of the mean of f over the views."""


class Tuned(Protocol):
    """The (Q T, K, r) channels as a function of Q real settings that serve T views each.

    They are in the widest type.
    """

    size: int
    channels_per_setting: int

    def __call__(self, settings: Array) -> tuple[Array, Back]: ...

    def take(self, samples: Array) -> Self: ...


@fused
def _along_circle(xp: Any, derivative: Array, swing: Array) -> tuple[Array, Array]:
    # With G fixed, f is a sum of sinusoids in the angles, whose curvature at the bottom is 2 |c|.
    pull = derivative * swing
    return -2 * pull.imag if hasattr(pull, "imag") else -2 * xp.imag(pull), 2 * xp.abs(pull)


@Primitive
def on_circle(angles: Array) -> Array:
    """exp(j angles), for (Q, G) angles."""
    return phasor(angles)


@Primitive
def along_circle(derivative: Array, swing: Array) -> tuple[Array, Array]:
    """The gradient and the curvature (Q, G) in the angles, from the factors of `Phases.at`."""
    return _along_circle(derivative, swing)  # type: ignore[no-any-return]


class Phases:
    """Loads that go round a circle. `shrink` scales them, as a loss in the cell would."""

    def __init__(
        self,
        cascade: Cascade,
        controls: Controls,
        shrink: float = 1.0,
        circle: Circle | None = None,
    ) -> None:
        self.size, self.channels_per_setting, self._controls = (
            controls.size,
            controls.channels_per_setting,
            controls,
        )
        self._amplitude = controls.amplitude * shrink
        self._response = Response(cascade, controls.place, self._amplitude)
        self._circle = None
        if not controls.plain:
            self._circle = Circle(*(x * shrink for x in circle or controls.circle(cascade.a.dtype)))

    def take(self, samples: Array) -> Self:
        part = copy.copy(self)
        part._response = self._response.take(channel_rows(samples, self.channels_per_setting))
        if self._circle is not None and self._circle.centre.ndim == 3:
            part._circle = Circle(*(take_rows(x, samples) for x in self._circle))
        return part

    def at(self, phasors: Array) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
        """H, and a map from G to two factors of c (Q, G), for which ∂f/∂θ = −2 Im c."""
        if self._circle is None or (
            self.channels_per_setting == 1 and self._controls.owner is None
        ):
            if self._circle is None:
                loads = swing = phasors if self._amplitude == 1 else phasors * self._amplitude
            else:
                swing = self._circle.radius[..., 0, :] * phasors
                loads = self._circle.centre[..., 0, :] + swing
            channel, pullback = self._response(loads)
            return channel, lambda gradient: (pullback(gradient), swing)
        controls, (centre, radius), xp = self._controls, self._circle, namespace(phasors)
        loads = controls.spread(centre + radius * phasors[:, None, :])
        channel, pullback = self._response(controls.for_each_channel(loads))

        def factors(gradient: Array) -> tuple[Array, Array]:
            derivative = xp.reshape(
                pullback(gradient), (phasors.shape[0], self.channels_per_setting, -1)
            )
            return xp.mean(controls.gather(derivative) * radius, axis=1), phasors

        return channel, factors

    def __call__(self, settings: Array) -> tuple[Array, Back]:
        place = self._controls.place
        channel, factors = self.at(on_circle(place, settings))
        return channel, lambda gradient: along_circle(place, *factors(gradient))


class Fixed:
    """Channels with nothing to set, on which only the objective's own variables are sought."""

    size = 0

    def __init__(self, channel: Array, channels_per_setting: int = 1) -> None:
        self._channel = channel
        self.channels_per_setting = channels_per_setting

    def take(self, samples: Array) -> "Fixed":
        return Fixed(
            take_rows(self._channel, channel_rows(samples, self.channels_per_setting)),
            self.channels_per_setting,
        )

    def __call__(self, settings: Array) -> tuple[Array, Back]:
        return self._channel, lambda gradient: (settings, settings)


@fused
def _floored(xp: Any, curvature: Array, level: Array, share: Array) -> Array:
    return curvature + converted(xp, share * level + TINY, curvature)


@Primitive
def split_point(point: Array, size: int, channels_per_setting: int) -> tuple[Array, Array]:
    """A point's settings (Q, size), and its own variables (Q T, any) in the widest type."""
    place, count, each = (
        Place.of(point),
        point.shape[0],
        (point.shape[1] - size) // channels_per_setting,
    )
    auxiliary = place.put(point[:, size:] if each else point[:, :0], place.real)
    return point[:, :size], place.xp.reshape(auxiliary, (count * channels_per_setting, each))


def _beside(settings: Array, auxiliary: Array) -> Array:
    count = settings.shape[0]
    each_row = namespace(auxiliary).reshape(
        auxiliary, (count, auxiliary.shape[0] // count * auxiliary.shape[1])
    )
    return side_by_side(settings, each_row)


@Primitive
def slope_at_point(
    gradient: Array,
    curvature: Array,
    auxiliary: Array,
    auxiliary_curvature: Array,
    value: Array,
    scale: Array,
) -> tuple[Array, Array, Array, Array]:
    """The fields of an `AtPoint`, from the slope in the settings and those of the views."""
    xp, (count, size) = namespace(gradient), gradient.shape
    channels_per_setting = value.shape[0] // count
    value, scale = mean_over(channels_per_setting, value), mean_over(channels_per_setting, scale)
    level, share = scale[:, None], FLOOR_WITHOUT_SETTINGS
    if size:
        level, share = xp.mean(curvature, axis=1, keepdims=True), CURVATURE_FLOOR
    if auxiliary.shape[1]:
        gradient, curvature = _beside(gradient, auxiliary), _beside(curvature, auxiliary_curvature)
    curvature = _floored(curvature, level, share)
    if (
        auxiliary.shape[1] and channels_per_setting > 1
    ):  # Each view's own variables see only its share of the mean.
        gradient[:, size:] /= channels_per_setting
        curvature[:, size:] /= channels_per_setting
    return value, gradient, curvature, scale


class Joint:
    """The objective at a point (Q, n): the settings, then each view's own variables."""

    def __init__(self, tuned: Tuned, objective: Objective) -> None:
        self.tuned, self.objective, self.place = tuned, objective, objective.place

    def take(self, samples: Array) -> "Joint":
        return Joint(self.tuned.take(samples), self.objective)

    def split(self, point: Array) -> tuple[Array, Array]:
        return split_point(self.place, point, self.tuned.size, self.tuned.channels_per_setting)

    def join(self, settings: Array, auxiliary: Array) -> Array:
        return _beside(settings, auxiliary)

    def __call__(self, point: Array) -> AtPoint:
        settings, auxiliary = self.split(point)
        channel, back = self.tuned(settings)
        value, by_channel, by_auxiliary, auxiliary_curvature, scale = self.objective.slope(
            channel, auxiliary
        )
        gradient, curvature = back(by_channel)
        fields = slope_at_point(
            self.place, gradient, curvature, by_auxiliary, auxiliary_curvature, value, scale
        )
        return AtPoint(*fields)


@Primitive
def steered(heading: Array, push: Array) -> tuple[Array, Array]:
    """A running mean (Q, G) with the conjugate of `push` taken off, and its directions."""
    xp = namespace(heading)
    size = at_least(xp.mean(xp.abs(push), axis=1, keepdims=True), TINY)
    heading = ALIGNMENT_MOMENTUM * heading - xp.conj(push) * (1 / size)
    return heading, unit(heading)
