"""Beamforming from end to end: chunk, shrink, fold, search, and score on the full channel."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from ris_xp.arrays.chunks import join, map_chunks
from ris_xp.arrays.compute import Compute, search_type
from ris_xp.arrays.linalg import choose_all
from ris_xp.arrays.place import Array, Place
from ris_xp.channels.reduced import Reduced, reduce, snr_amplitude
from ris_xp.channels.samples import Channels, Link, move
from ris_xp.errors import InputError
from ris_xp.online.search import Found, Search, find_candidates
from ris_xp.online.solution import Solution, score
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.physics import peak_gains

Result = TypeVar("Result")

Finder = Callable[[Search, Cascade, slice, Cascade | None], list[tuple[Search, Found]]]
"""Proposes phases for a chunk, as `find_candidates` does."""

_WEIGHTED_RATE = list(Solution.__annotations__).index("weighted_rate")
_SINGLE_UP_TO = 0.999  # ‖S_aa‖₂. Beyond it the ports are too ill-conditioned for single precision.


def prepare(network: Network, compute: Compute) -> Network:
    if network.coupling is None or compute.port_solver == "auto":
        return network
    return replace(network, coupling=replace(network.coupling, always_dense=True))


def over_chunks(
    work: Callable[[Channels, slice], Result],
    channels: Channels,
    network: Network,
    place: Place,
    compute: Compute,
) -> list[Result]:
    """Call `work` on chunks of the channels, each moved to `place` in its widest type."""
    size, users, antennas = channels.elements, channels.users, channels.antennas
    rows = users + min(antennas, size)
    sample_bytes = 16 * (size * (4 * rows + 40) + antennas**2)
    load = size * (users + 10)
    if network.coupling is not None:
        # The waves, and a dense system with its factors in case the series fails.
        sample_bytes += 16 * size * (8 * rows + 3 * min(size, 256))
        load *= 5
    return map_chunks(
        lambda samples: work(move(channels[samples], place), samples),
        len(channels),
        place,
        compute,
        sample_bytes=sample_bytes,
        load=load,
    )


def _scored(
    search: Search, found: Found, weights: Array, network: Network, channels: Channels, link: Link
) -> tuple[Array, ...]:
    """The fields of a `Solution`."""
    place = Place.of(found.phases)
    xp, phases = place.xp, found.phases % (2 * math.pi)
    channel = network.channel(phases, channels)
    objective = search.build_objective(channels.users, place)
    beams = objective.precoder(channel * snr_amplitude(link, channels.users), found.own)
    result = score(channel, beams, link.power_mw, link.noise_mw)
    rates = xp.sum(result.user_rates, axis=1), xp.sum(result.user_rates * weights, axis=1)
    return phases, *result, *rates, found.converged, found.iterations


def _peak_gain(surface: Surface, phases: Array) -> Array:
    if surface._unitary:
        return Place.of(phases).xp.ones_like(phases[:, 0])
    return peak_gains(surface, phases)


def solve(
    surface: Surface,
    channels: Channels,
    link: Link,
    search: Search,
    compute: Compute,
    place: Place,
    finder: Finder = find_candidates,
) -> Solution:
    """Beamform every sample. Of the finder's candidates, the highest weighted rate wins."""
    weights = place.put(search.user_weights(channels.users), place.real)
    network = exact = prepare(surface._network(place, place.complex), compute)
    dtype: Any = search_type(compute, place)
    if exact.coupling is not None and exact.coupling.norm > _SINGLE_UP_TO:
        dtype = place.complex
    if dtype != place.complex:
        network = prepare(surface._network(place, dtype), compute)

    def work(chunk: Channels, samples: slice) -> tuple[Array, ...]:
        reduced = reduce(chunk, link, dtype if search.bits is None else place.complex)
        wide = None if search.bits is None else Cascade.fold(exact, reduced)
        cascade = Cascade.fold(network, Reduced(*(place.put(x, dtype) for x in reduced)))
        best, *others = (
            _scored(used, found, weights, exact, chunk, link)
            for used, found in finder(search, cascade, samples, wide)
        )
        for other in others:
            best = choose_all(other[_WEIGHTED_RATE] >= best[_WEIGHTED_RATE], other, best)
        return best

    fields = join(over_chunks(work, channels, exact, place, compute))
    solution = Solution(*fields, partial(_peak_gain, surface, fields[0]))  # type: ignore[call-arg]
    if not bool(place.xp.all(place.xp.isfinite(solution.sum_rate))):
        raise InputError(
            "The rates are not finite: the SNR is beyond floating point. Expected channels as "
            "linear amplitude gains, and power and noise in dBm."
        )
    return solution
