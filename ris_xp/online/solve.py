"""Beamforming from end to end: chunk, shrink, fold, search, and score on the full channel."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from ris_xp.arrays.chunks import join, map_chunks
from ris_xp.arrays.compute import Compute, search_type
from ris_xp.arrays.linalg import choose_all
from ris_xp.arrays.place import Array, Place
from ris_xp.channels.reduced import Reduced, reduce
from ris_xp.channels.samples import Channels, Link, each_tone, mean_over, move
from ris_xp.online.controls import Controls
from ris_xp.online.options import Options
from ris_xp.online.scoring import Rated, fitted_precoder, rated, refitted, solution_of
from ris_xp.online.search.multistart import Chunk, Found, find_candidates, loads_of, tries_for
from ris_xp.online.solution import Solution
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.network import Network

Result = TypeVar("Result")

Finder = Callable[[Options, Chunk], list[tuple[Options, Found]]]
"""Proposes settings for a chunk, as `find_candidates` does."""

Progress = Callable[[int, int], object]

_SINGLE_UP_TO = 0.999  # ‖S_aa‖₂. Beyond it the ports are too ill-conditioned for single precision.


def prepare(network: Network, compute: Compute) -> Network:
    if network.coupling is None or compute.port_solver == "auto":
        return network
    return replace(network, coupling=replace(network.coupling, always_dense=True))


def sample_bytes(channels: Channels, network: Network, controls: Controls | None = None) -> int:
    """About the most working memory that one sample takes.

    A dense solve is not counted, since it works on a bounded number of samples at a time.
    """
    size, users, antennas = channels.elements, channels.users, channels.antennas
    rows = users + min(antennas, size)
    entries = size * (2 * rows + 12) + antennas**2  # The chunk itself, folded, and L-BFGS.
    if network.coupling is not None:
        entries += 2 * size * rows
    if controls is not None and controls.discrete:
        ports, options = controls.ports, controls.option_count
        moves = ports * (rows + 2 * options * (users + 2))
        if controls.owner is not None:
            moves += options * controls.members.shape[0] * (controls.members.shape[1] + rows) ** 2
        entries += tries_for(controls) * (moves + 3 * ports**2 * (network.coupling is not None))
    return 16 * entries * channels.tones


def over_chunks(
    work: Callable[[Channels, slice], Result],
    channels: Channels,
    network: Network,
    place: Place,
    compute: Compute,
    controls: Controls | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """Call `work` on chunks of the channels, each moved to `place` in its widest type."""
    needed = sample_bytes(channels, network, controls)
    load = channels.tones * channels.elements * (channels.users + 10)
    if network.coupling is not None:
        load *= 5
    if controls is not None and controls.discrete:
        load = max(load, needed // 128)
    return map_chunks(
        lambda samples: work(move(channels[samples], place), samples),
        len(channels),
        place,
        compute,
        sample_bytes=needed,
        load=load,
        progress=progress,
    )


def fold(
    channels: Channels, link: Link, network: Network, exact: Network, dtype: Any, controls: Controls
) -> tuple[Reduced, Cascade, Cascade]:
    """Reduced channels, their cascade in `dtype`, and in the widest type if there are states."""
    place, wide = controls.place, controls.discrete
    reduced = reduce(each_tone(channels), link, place.complex if wide else dtype, place)
    narrow = Reduced(*(place.put(x, dtype) for x in reduced))
    cascade = Cascade.fold(network, narrow)
    return narrow, cascade, Cascade.fold(exact, reduced) if wide else cascade


def solve(
    surface: Surface,
    channels: Channels,
    link: Link,
    options: Options,
    compute: Compute,
    place: Place,
    finder: Finder = find_candidates,
    start: Array | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Beamform every sample. Of the finder's candidates, the highest weighted rate wins.

    `start` holds loads (Q, 1 or F, L).
    """
    options.user_weights(channels.users)
    options.check_ports(surface.ports)
    xp, together = place.xp, len(channels) if options.shared else 1
    views = together * channels.tones
    controls = Controls(
        options.cell, options.groups, surface.ports, channels.frequencies_hz, views, place
    )
    network = exact = prepare(surface._network(place, place.complex), compute)
    dtype: Any = search_type(compute, place)
    if exact.coupling is not None and exact.coupling.norm > _SINGLE_UP_TO:
        dtype = place.complex
    if dtype != place.complex:
        network = prepare(surface._network(place, dtype), compute)

    def scored(used: Options, found: Found, some: Channels) -> tuple[Array, ...]:
        loads = loads_of(controls, found.settings)
        channel = exact.channel(controls.each_view(loads), each_tone(some))
        precoder = fitted_precoder(used, channel, link, controls.each_view(found.own))
        rates = rated(channel, precoder, options, some, link)
        if views > 1 and found.own.shape[2]:  # Each view may do better with users of its own.
            other = rated(channel, fitted_precoder(used, channel, link), options, some, link)
            rates = Rated(*choose_all(other.weighted_rate > rates.weighted_rate, other, rates))
        loads = loads[:, : channels.tones, :] if controls.varies else loads[:, 0, :]
        shared = loads, controls.spread(found.settings), found.converged, found.iterations
        return *(x if together == 1 else xp.repeat(x, together, axis=0) for x in shared), *rates

    def work(some: Channels, samples: slice) -> tuple[Array, ...]:
        _, cascade, wide = fold(some, link, network, exact, dtype, controls)
        first = None if start is None else place.put(start[samples, ...], place.complex)
        best, *others = (
            scored(used, found, some)
            for used, found in finder(options, Chunk(cascade, wide, controls, samples, first))
        )
        for other in others:
            wins = mean_over(together, other[-1] - best[-1]) >= 0
            best = choose_all(wins if together == 1 else xp.repeat(wins, together), other, best)
        return best

    if options.shared:  # Every evaluation needs every sample.
        parts = [work(move(channels, place), slice(0, 1))]
    else:
        parts = over_chunks(work, channels, exact, place, compute, controls, progress)
    loads, settings, converged, iterations, *rates = join(parts)
    states = settings if controls.discrete else None
    return solution_of(
        surface, loads, Rated(*rates), converged, iterations, states, options.cell.labels
    )


def channels_at(
    work: Callable[[Array, Channels, slice], Result],
    surface: Surface,
    channels: Channels,
    loads: Array,
    compute: Compute,
    place: Place,
) -> list[Result]:
    """Call `work` on each chunk's effective channels (Q F, K, N), at the loads (Q, 1 or F, L)."""
    network = prepare(surface._network(place, place.complex), compute)

    def one(some: Channels, samples: slice) -> Result:
        shape = (len(some), some.tones, surface.ports)
        each = place.xp.broadcast_to(place.put(loads[samples, ...], place.complex), shape)
        channel = network.channel(place.xp.reshape(each, (-1, surface.ports)), each_tone(some))
        return work(channel, some, samples)

    return over_chunks(one, channels, network, place, compute)


def rate_loads(
    surface: Surface,
    channels: Channels,
    link: Link,
    loads: Array,
    precoder: Array | None,
    options: Options,
    compute: Compute,
    place: Place,
) -> Solution:
    """Score the loads (Q, 1 or F, L) with the given precoder, or with the objective's best."""
    xp = place.xp

    def work(channel: Array, some: Channels, samples: slice) -> Rated:
        if precoder is not None:
            given = place.put(precoder[samples, ...], place.complex)
            return rated(channel, xp.reshape(given, channel.mT.shape), options, some, link)
        return refitted(channel, options, some, link)

    rates = Rated(*join(channels_at(work, surface, channels, loads, compute, place)))
    loads = place.put(loads if loads.shape[1] > 1 else loads[:, 0, :], place.complex)
    none = place.zeros((len(channels),), xp.int64)
    return solution_of(surface, xp.asarray(loads, copy=True), rates, none == 0, none)
