"""The result of a search for each sample, and the loads and channels that follow from it."""

from typing import NamedTuple

from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import along, choose_all
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.controls import Controls
from ris_xp.online.problem import Chunk
from ris_xp.online.search.phases import on_circle
from ris_xp.surfaces.cascade import Cascade

POWERS_SLACK = 15
"""The factor on the tolerance where the last digits are worth under 0.1% of the rate.

That is so for the users' powers.
"""


class Found(NamedTuple):
    """The result of a search for each of Q settings, each of which serves T channels."""

    settings: Array  # (Q, G) angles, or indices of states
    auxiliary: Array  # (Q, T, n): the objective's auxiliary variables
    value: Array  # (Q,)
    converged: Array  # (Q,)
    iterations: Array  # (Q,)


class Precoded(NamedTuple):
    """The result of a search that brings its own precoders. The other fields are as in `Found`."""

    settings: Array
    mixing: Array  # (Q, T, K, K): a channel H has the precoder `Hᴴ mixing`, up to its power
    value: Array
    converged: Array
    iterations: Array


def found_from(
    controls: Controls,
    settings: Array,
    auxiliary: Array,
    value: Array,
    converged: Array,
    iterations: Array,
) -> Found:
    """Build a `Found` from auxiliary variables that have a row for each channel, (Q T, n)."""
    shape = (settings.shape[0], controls.channels_per_setting, auxiliary.shape[1])
    by_setting = controls.place.xp.reshape(auxiliary, shape)
    return Found(settings, by_setting, value, converged, iterations)


def better_of(first: Found, second: Found) -> Found:
    """Keep the result with the lower value for each sample."""
    return Found(*choose_all(second.value < first.value, second, first))


def loads_of(controls: Controls, settings: Array) -> Array:
    """Turn settings (Q, G) into the loads (Q, T′, L) of the ports."""
    if controls.discrete:
        return controls.spread(controls.values(settings))
    return controls.spread(controls.amplitude * on_circle(controls.place, settings))[:, None, :]


def channel_at(chunk: Chunk, settings: Array) -> Array:
    """Compute the chunk's channels (Q T, K, r) at these settings, with every bounce counted."""
    controls = chunk.controls
    place = controls.place
    loads = place.put(controls.for_each_channel(loads_of(controls, settings)), chunk.exact.a.dtype)
    return place.put(chunk.exact.channel(loads), place.complex)


def by_strength(draws: Array, cascade: Cascade) -> Array:
    """Deal draws (Q T, K) to the users by their strength, so that their order does not matter."""
    xp = namespace(draws)
    strength = energy(cascade.a) + energy(cascade.d)
    ranks = xp.argsort(xp.argsort(strength, axis=1), axis=1)
    return along(draws, ranks, 1)
