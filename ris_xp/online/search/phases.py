"""The function that the continuous search minimises.

`Phases` maps the cells' angles to the channels H, and maps a gradient in H back to the angles.
`Joint` joins that to an objective f, which gives a function that L-BFGS can minimise.
"""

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
"""Maps G = ∂f/∂H* to the gradient and the curvature (Q, n) of f's mean over the T channels."""


_Factors = Callable[[Array], tuple[Array, Array]]


class Tuned(Protocol):
    """The channels (Q T, K, r) as a function of Q real settings that serve T channels each.

    A setting has `size` entries. A call returns the channels, in the job's widest type, and the map
    that takes a gradient in them back to the settings.
    """

    size: int
    channels_per_setting: int

    def __call__(self, settings: Array) -> tuple[Array, Back]: ...

    def take(self, samples: Array) -> Self: ...


@fused
def _along_circle(xp: Any, derivative: Array, swing: Array) -> tuple[Array, Array]:
    # With G fixed, f is a sum of sinusoids in the angles, whose curvature at the bottom is 2 |c|.
    pull = derivative * swing
    imaginary = pull.imag if hasattr(pull, "imag") else xp.imag(pull)
    return -2 * imaginary, 2 * xp.abs(pull)


@Primitive
def on_circle(angles: Array) -> Array:
    """Compute exp(jθ) for the angles θ (Q, G)."""
    return phasor(angles)


@Primitive
def along_circle(derivative: Array, swing: Array) -> tuple[Array, Array]:
    """Turn the factors of `Phases.at` into the gradient and curvature (Q, G) in the angles."""
    return _along_circle(derivative, swing)  # type: ignore[no-any-return]


class Phases:
    """The channels as a function of the angles of loads that each go round a circle.

    `shrink` scales the loads, as a loss in the cell would. `circle` replaces the cell's circle,
    which lets a caller hold some cells still by a radius of zero.
    """

    def __init__(
        self,
        cascade: Cascade,
        controls: Controls,
        shrink: float = 1.0,
        circle: Circle | None = None,
    ) -> None:
        self.size = controls.size
        self.channels_per_setting = controls.channels_per_setting
        self._controls = controls
        self._amplitude = controls.amplitude * shrink
        self._response = Response(cascade, controls.place, self._amplitude)
        self._circle = None
        if not controls.plain:
            centre, radius = circle or controls.circle(cascade.a.dtype)
            self._circle = Circle(centre * shrink, radius * shrink)

    def take(self, samples: Array) -> Self:
        part = copy.copy(self)
        part._response = self._response.take(channel_rows(samples, self.channels_per_setting))
        if self._circle is not None and self._circle.centre.ndim == 3:
            centre, radius = self._circle
            part._circle = Circle(take_rows(centre, samples), take_rows(radius, samples))
        return part

    def at(self, phasors: Array) -> tuple[Array, _Factors]:
        """Compute the channels H at the phasors exp(jθ) (Q, G).

        Also returns a map from ∂f/∂H* to two factors (Q, G). Their product c gives
        ∂f/∂θ = −2 Im c.
        """
        if self._circle is None:
            loads = phasors if self._amplitude == 1 else phasors * self._amplitude
            swing = loads
        elif self.channels_per_setting == 1 and self._controls.owner is None:
            swing = self._circle.radius[..., 0, :] * phasors
            loads = self._circle.centre[..., 0, :] + swing
        else:
            return self._at_shared(phasors, self._circle)
        channel, pullback = self._response(loads)
        return channel, lambda gradient: (pullback(gradient), swing)

    def _at_shared(self, phasors: Array, circle: Circle) -> tuple[Array, _Factors]:
        """Do the work of `at` where one angle sets several ports or serves several channels."""
        xp = namespace(phasors)
        controls = self._controls
        centre, radius = circle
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
    """Channels with nothing to set, on which only the auxiliary variables are sought."""

    size = 0

    def __init__(self, channel: Array, channels_per_setting: int = 1) -> None:
        self._channel = channel
        self.channels_per_setting = channels_per_setting

    def take(self, samples: Array) -> "Fixed":
        rows = channel_rows(samples, self.channels_per_setting)
        return Fixed(take_rows(self._channel, rows), self.channels_per_setting)

    def __call__(self, settings: Array) -> tuple[Array, Back]:
        # The settings have no entries, so they can stand for their gradient and curvature.
        return self._channel, lambda gradient: (settings, settings)


@fused
def _floored(xp: Any, curvature: Array, level: Array, share: Array) -> Array:
    """Add a share of `level` to the curvature, so that no flat variable takes a huge step."""
    return curvature + converted(xp, share * level + TINY, curvature)


@Primitive
def split_point(point: Array, size: int, channels_per_setting: int) -> tuple[Array, Array]:
    """Split a point into its settings (Q, size) and its auxiliary variables (Q T, any).

    The auxiliary variables come in the job's widest type.
    """
    place = Place.of(point)
    count = point.shape[0]
    each = (point.shape[1] - size) // channels_per_setting
    auxiliary = place.put(point[:, size:] if each else point[:, :0], place.real)
    return point[:, :size], place.xp.reshape(auxiliary, (count * channels_per_setting, each))


def _beside(settings: Array, auxiliary: Array) -> Array:
    """Put the auxiliary variables (Q T, any) of all T channels behind their setting's row."""
    count = settings.shape[0]
    width = auxiliary.shape[0] // count * auxiliary.shape[1]
    return side_by_side(settings, namespace(auxiliary).reshape(auxiliary, (count, width)))


@Primitive
def slope_at_point(
    gradient: Array,
    curvature: Array,
    auxiliary: Array,
    auxiliary_curvature: Array,
    value: Array,
    scale: Array,
) -> tuple[Array, Array, Array, Array]:
    """Assemble the fields of an `AtPoint`, for the mean of f over each setting's T channels.

    `gradient` and `curvature` are those in the settings, and have Q rows. The other arguments have
    a row for each channel. Here `auxiliary` is the gradient in the auxiliary variables.
    """
    xp = namespace(gradient)
    count, size = gradient.shape
    channels_per_setting = value.shape[0] // count
    has_auxiliary = auxiliary.shape[1] > 0
    value = mean_over(channels_per_setting, value)
    scale = mean_over(channels_per_setting, scale)
    if size:
        level = xp.mean(curvature, axis=1, keepdims=True)
        share = CURVATURE_FLOOR
    else:
        level = scale[:, None]
        share = FLOOR_WITHOUT_SETTINGS
    if has_auxiliary:
        gradient = _beside(gradient, auxiliary)
        curvature = _beside(curvature, auxiliary_curvature)
    curvature = _floored(curvature, level, share)
    if has_auxiliary and channels_per_setting > 1:
        # A channel's auxiliary variables affect only that channel's share of the mean.
        gradient[:, size:] /= channels_per_setting
        curvature[:, size:] /= channels_per_setting
    return value, gradient, curvature, scale


class Joint:
    """The objective as a function of the settings and the auxiliary variables together.

    A point (Q, n) holds the settings, and then the auxiliary variables of each of the T channels.
    """

    def __init__(self, tuned: Tuned, objective: Objective) -> None:
        self.tuned = tuned
        self.objective = objective
        self.place = objective.place

    def take(self, samples: Array) -> "Joint":
        return Joint(self.tuned.take(samples), self.objective)

    def split(self, point: Array) -> tuple[Array, Array]:
        return split_point(self.place, point, self.tuned.size, self.tuned.channels_per_setting)

    def join(self, settings: Array, auxiliary: Array) -> Array:
        return _beside(settings, auxiliary)

    def __call__(self, point: Array) -> AtPoint:
        settings, auxiliary = self.split(point)
        channel, back = self.tuned(settings)
        slope = self.objective.slope(channel, auxiliary)
        gradient, curvature = back(slope.channel)
        value, gradient, curvature, scale = slope_at_point(
            self.place,
            gradient,
            curvature,
            slope.auxiliary,
            slope.auxiliary_curvature,
            slope.value,
            slope.scale,
        )
        return AtPoint(value, gradient, curvature, scale)


@Primitive
def steered(heading: Array, push: Array) -> tuple[Array, Array]:
    """Turn the cells for one round of alignment.

    `push` (Q, G) is the derivative of f in the loads, so −conj(push) points downhill. `heading` is
    a running mean of that direction. Returns the new heading, and its entries at unit modulus.
    """
    xp = namespace(heading)
    size = at_least(xp.mean(xp.abs(push), axis=1, keepdims=True), TINY)
    heading = ALIGNMENT_MOMENTUM * heading - xp.conj(push) * (1 / size)
    return heading, unit(heading)
