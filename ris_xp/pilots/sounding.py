"""Sounding simulates what the base station measures while the surface tries T settings.

At each setting the users' K R antennas send orthogonal pilots of K R symbols, each with the power
p. By reciprocity the base station then knows the effective channel, up to a noise whose entries
are independent and have the variance σ² / (p K R).
"""

import math

import numpy as np

from ris_xp.arrays.chunks import map_chunks, stop_if_abandoned
from ris_xp.arrays.linalg import adjoint, contiguous
from ris_xp.arrays.place import Array, HostArray, Place
from ris_xp.arrays.seeds import derive, uniform_rows
from ris_xp.channels.reduced import Reduced
from ris_xp.channels.samples import Channels, Link, each_tone, move, streams
from ris_xp.online.problem import Problem
from ris_xp.pilots.measurements import Pilots
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.network import Network

_BLOCK_ENTRIES = 2**15  # A sample's settings are taken in blocks whose waves have so many entries.
_COPIES = 6  # About so many arrays of each size are alive at once.
_BYTES_PER_ENTRY = 16  # complex, in double precision


def pilot_noise(link: Link, user_streams: int) -> float:
    """Give the variance of one measured entry, if the users have so many antennas in all."""
    return link.noise_mw / (link.power_mw * user_streams)


def unit_noise(seed: int, samples: slice, shape: tuple[int, ...]) -> HostArray:
    """Draw complex Gaussian noise of variance 1, in this shape for each of the samples.

    A sample's noise does not depend on which other samples are drawn.
    """
    uniform = uniform_rows(derive(seed, "pilot noise"), samples, 2 * math.prod(shape))
    # The power of such noise is exponential, and its phase is uniform.
    power = -np.log1p(-uniform[:, 0::2])
    phase = 2 * np.pi * uniform[:, 1::2]
    return np.asarray(np.sqrt(power) * np.exp(1j * phase)).reshape(-1, *shape)


def _folded(network: Network, channels: Channels, place: Place) -> Cascade:
    """Multiply the static part into each tone of each sample, once for all the settings."""
    links = each_tone(channels)
    if links.direct is None:
        direct = place.zeros((len(links), streams(links), links.antennas), place.complex)
    else:
        direct = adjoint(links.direct)
    users = contiguous(adjoint(links.ris_user))
    station = contiguous(links.bs_ris.mT)
    return Cascade.fold(network, Reduced(users, station, direct))


def _at_settings(cascade: Cascade, loads: Array, place: Place) -> Array:
    """Give the channels (Q F, T, K, N) of a cascade of Q F rows, at the loads (F, T, L)."""
    xp = place.xp
    rows, users, ports = cascade.a.shape
    tones, settings, _ = loads.shape
    each_loads = xp.broadcast_to(loads, (rows // tones, tones, settings, ports))
    each_users = xp.broadcast_to(cascade.a[:, None, ...], (rows, settings, users, ports))
    waves = cascade.network.through_loads(
        contiguous(xp.reshape(each_loads, (-1, ports))),
        contiguous(xp.reshape(each_users, (-1, users, ports))),
    )
    through = xp.reshape(waves, (rows, settings * users, ports)) @ cascade.b.mT
    return xp.reshape(through, (rows, settings, users, -1)) + cascade.d[:, None, ...]


def sound_with(problem: Problem, loads: HostArray, seed: int) -> Pilots:
    """Measure each of the problem's samples at the loads (T, L) or (T, F, L).

    The problem's link is the uplink: each user antenna's power, and the base station's noise.
    """
    channels = problem.channels
    network = problem.network
    place = problem.place
    xp = place.xp
    settings = len(loads)
    tones = channels.tones
    users = streams(channels)
    noise = pilot_noise(problem.link, users)
    shape = (*channels.bs_ris.shape[1:-2], settings, users, channels.antennas)
    by_tone = loads.reshape(settings, -1, loads.shape[-1]).swapaxes(0, 1)
    tried = place.put(by_tone, place.complex)
    setting_entries = tones * users * channels.elements
    block = min(settings, max(1, _BLOCK_ENTRIES // setting_entries))

    def measure(samples: slice) -> Array:
        cascade = _folded(network, move(channels[samples], place), place)
        blocks = []
        for first in range(0, settings, block):
            stop_if_abandoned()
            some = tried[:, first : min(first + block, settings), :]
            blocks.append(_at_settings(cascade, some, place))
        exact = xp.reshape(xp.concat(blocks, axis=1), (-1, *shape))
        errors = math.sqrt(noise) * unit_noise(seed, samples, shape)
        return exact + place.put(errors, place.complex)

    link_entries = tones * channels.elements * (users + channels.antennas)
    entries = link_entries + block * setting_entries + math.prod(shape)
    parts = map_chunks(
        measure,
        len(channels),
        place,
        problem.compute,
        sample_bytes=_COPIES * _BYTES_PER_ENTRY * entries,
        load=entries,
    )
    received = xp.concat(parts, axis=0)
    return Pilots(loads, received, noise, channels.frequencies_hz, channels.user_antennas)
