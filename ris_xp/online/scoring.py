"""From loads to a `Solution`: the full channel in double precision, a precoder, and the rates."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ris_xp.arrays.linalg import angle, choose_all
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.reduced import snr_amplitude
from ris_xp.channels.samples import Channels, Link, mean_over
from ris_xp.errors import InputError
from ris_xp.online.options import Options
from ris_xp.online.search.escapes import best_own
from ris_xp.online.solution import Solution, at_power, score
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.physics import peak_gains


class Rated(NamedTuple):
    """A `Score` with a row for each sample."""

    precoder: Array
    receive_gain: Array
    mse: Array
    user_rates: Array
    mse_rate: Array
    sum_rate: Array
    weighted_rate: Array


def fitted_precoder(
    options: Options, channel: Array, link: Link, own: Array | None = None
) -> Array:
    """The objective's precoder for (Q, K, N) channels, from its own variables if they are known."""
    place, (count, users, _) = Place.of(channel), channel.shape
    objective, scaled = options.build_objective(users, place), channel * snr_amplitude(link, users)
    if own is None:
        own = objective.start(place.zeros((count, users), place.real), plain=True)
        own = best_own(objective, scaled, own, options.tolerance)
    return at_power(objective.precoder(scaled, own), link.power_mw)


def rated(channel: Array, precoder: Array, options: Options, like: Channels, link: Link) -> Rated:
    """For the channels (Q F, K, N) and precoders (Q F, N, K) of the tones of `like`."""
    place = Place.of(channel)
    xp, weights = place.xp, place.put(options.user_weights(like.users), place.real)
    _, gain, *means = score(channel, precoder, link.noise_mw)
    mse, rates, mse_rate = (mean_over(like.tones, x) for x in means)
    if like.frequencies_hz is not None:
        precoder, gain = (xp.reshape(x, (-1, like.tones, *x.shape[1:])) for x in (precoder, gain))
    return Rated(
        precoder, gain, mse, rates, mse_rate, xp.sum(rates, axis=1), xp.sum(rates * weights, axis=1)
    )


def better(first: Rated, second: Rated) -> Rated:
    """For each sample the higher weighted rate."""
    return Rated(*choose_all(second.weighted_rate > first.weighted_rate, second, first))


def refitted(channel: Array, options: Options, like: Channels, link: Link) -> Rated:
    """With the objective's best precoder, which never ends below the MSE's."""
    best = rated(channel, fitted_precoder(options, channel, link), options, like, link)
    if options.objective == "mse":
        return best
    return better(
        best, rated(channel, fitted_precoder(Options(), channel, link), options, like, link)
    )


def worst_tone(gains: Callable[[Surface, Array], Array], surface: Surface, loads: Array) -> Array:
    """(Q,) the largest of the `gains` over each sample's loads."""
    xp = namespace(loads)
    each = gains(surface, xp.reshape(loads, (-1, surface.ports)))
    return xp.max(xp.reshape(each, (loads.shape[0], -1)), axis=1)


def check_finite(rates: Array) -> None:
    if not bool(namespace(rates).all(namespace(rates).isfinite(rates))):
        raise InputError(
            "The rates are not finite: the SNR is beyond floating point. Expected channels as "
            "linear amplitude gains, and power and noise in dBm."
        )


def solution_of(
    surface: Surface,
    loads: Array,
    rates: Rated,
    converged: Array,
    iterations: Array,
    states: Array | None = None,
    labels: tuple[str, ...] | None = None,
) -> Solution:
    check_finite(rates.sum_rate)
    phases = angle(loads) % (2 * math.pi)
    phases = namespace(loads).where(phases < 2 * math.pi, phases, 0.0)
    peak = partial(worst_tone, peak_gains, surface, loads)
    return Solution(phases, *rates, converged, iterations, peak, loads, states, labels)
