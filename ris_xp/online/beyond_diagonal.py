"""Beyond-diagonal surfaces: blocks of Φ that are symmetric and unitary, retuned for each sample.

A block is `Υ^½ (I + V (C Cᵀ − I) Vᵀ) Υ^½`. Υ is the conventional solution. V is a real orthonormal
basis of what the channels use of the block, which has at most 2 (K + r) dimensions whatever M is.
C is unitary, and starts as I. The search moves `C Cᵀ` to `C (2Z − I) Cᵀ`, with `Z = (I + jB)⁻¹`
and B real and symmetric. That map never reaches an eigenvalue of −1, so it is centred again
between rounds.
"""

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import (
    adjoint,
    choose,
    contiguous,
    invert,
    phasor,
    plus_identity,
    take_rows,
)
from ris_xp.arrays.place import Array, Place, namespace, on_device
from ris_xp.arrays.spectral import eigh, spanning_basis
from ris_xp.channels.reduced import reduce
from ris_xp.channels.samples import Channels, each_tone, streams
from ris_xp.errors import InputError
from ris_xp.online.controls import channel_rows
from ris_xp.online.problem import Problem
from ris_xp.online.scoring import check_finite, fitted_precoder, rated
from ris_xp.online.search.escapes import explore, fitted_own
from ris_xp.online.search.lbfgs import minimise
from ris_xp.online.search.phases import Back, Joint
from ris_xp.online.solution import (
    Rates,
    choose_rates,
    described,
    join_rates,
    rate_fields,
    slice_rates,
)
from ris_xp.online.solve import solve

_ROUNDS = (12, 20, 40, 300)  # iterations between centrings


@dataclass(frozen=True, eq=False, repr=False)
class NetworkSolution(Rates):
    """What `beyond_diagonal` returns. The arrays are as in `Solution`.

    Attributes:
        tunable_parts: M (g + 1) / 2, the reactances that such a surface needs.
    """

    converged: Array
    iterations: Array
    tunable_parts: int
    _factors: tuple[Array, Array, Array]  # Υ^½ (Q, B, 1, g), V (Q, B, g, d), C Cᵀ − I (Q, B, d, d)
    objective: str | None = None

    @on_device
    def scattering(self) -> Array:
        """(Q, M, M) Φ, formed on each call."""
        (root, basis, core), place = self._factors, Place.of(self.mse)
        count, number, _, width = root.shape
        blocks = root.mT * plus_identity(basis @ core @ basis.mT) * root
        spread = blocks[:, :, :, None, :] * place.eye(number, blocks.dtype)[:, None, :, None]
        return place.xp.reshape(spread, (count, number * width, number * width))

    @on_device
    def __repr__(self) -> str:
        return described(self, self.objective)


def _by_block(rows: Array, count: int, width: int) -> Array:
    """Rows (Q T, n, M) as (Q, T, B, n, g)."""
    xp = namespace(rows)
    blocks = xp.reshape(rows, (count, -1, rows.shape[1], rows.shape[2] // width, width))
    return xp.moveaxis(blocks, 3, 2)


def _through(channels: Channels, root: Array, basis: Array, core: Array) -> Array:
    xp, flat = namespace(root), each_tone(channels)
    root, basis, core = (x[:, None, ...] for x in (root, basis, core))
    rows = _by_block(adjoint(flat.ris_user), len(channels), root.shape[-1]) * root
    rows = xp.moveaxis((rows + rows @ basis @ core @ basis.mT) * root, 2, 3)
    channel = xp.reshape(rows, (len(flat), streams(flat), -1)) @ flat.bs_ris
    return channel if flat.direct is None else channel + adjoint(flat.direct)


def channel_through(solution: NetworkSolution, channels: Channels) -> Array:
    """(Q F, K, N) through this surface, on any channels of its sizes."""
    return _through(channels, *solution._factors)


class Blocks:
    """`H = d + Σ a (2Z − I) bᵀ` over the blocks, as a function of their matrices B."""

    def __init__(self, rows: Array, direct: Array) -> None:
        self._rows, self._direct = rows, direct  # a above b (Q, T, B, K + r, d), and (Q T, K, r)
        _, self.channels_per_setting, number, _, width = rows.shape
        self.size = number * width**2

    def take(self, samples: Array) -> Self:
        part = copy.copy(self)
        part._rows = take_rows(self._rows, samples)
        part._direct = take_rows(self._direct, channel_rows(samples, self.channels_per_setting))
        return part

    def reactances(self, settings: Array) -> Array:
        width = self._rows.shape[-1]
        return namespace(settings).reshape(settings, (settings.shape[0], -1, width, width))

    def __call__(self, settings: Array) -> tuple[Array, Back]:
        xp, (_, users, rank), count = namespace(settings), self._direct.shape, settings.shape[0]
        reactances = xp.astype(self.reactances(settings), self._rows.dtype)
        solved = self._rows @ invert(plus_identity(1j * reactances))[:, None, ...]
        left, right = solved[..., :users, :], solved[..., users:, :]
        through = (2 * left - self._rows[..., :users, :]) @ self._rows[..., users:, :].mT
        channel = xp.reshape(xp.sum(through, axis=2), self._direct.shape) + self._direct

        def back(gradient: Array) -> tuple[Array, Array]:
            weights = xp.reshape(
                xp.conj(gradient), (count, self.channels_per_setting, 1, users, rank)
            )
            pull = xp.mean(left.mT @ (weights @ right), axis=1)  # df = 4 Im Σ pull dB
            pull = 2 * (pull + pull.mT)
            size = xp.sqrt(energy(pull))
            curvature = size[..., None] + size[..., None, :]
            gradient = contiguous(xp.imag(pull))
            return xp.reshape(gradient, (count, -1)), xp.reshape(curvature, (count, -1))

        return channel, back


def _basis(rows: Array) -> Array:
    """V (Q, B, g, d) for rows (Q, T, B, n, g)."""
    place, (count, _, number, _, width) = Place.of(rows), rows.shape
    xp = place.xp
    rows = xp.reshape(xp.moveaxis(rows, 1, 2), (count, number, -1, width))
    if 2 * rows.shape[2] >= width:
        return xp.broadcast_to(place.eye(width, rows.dtype), (count, number, width, width))
    parts = xp.concat([xp.real(rows), xp.imag(rows)], axis=2)
    return xp.astype(spanning_basis(parts), rows.dtype)


class _Tuned(NamedTuple):
    """The networks that a search found for some samples."""

    basis: Array  # V (Q, B, g, d)
    core: Array  # C Cᵀ − I (Q, B, d, d)
    auxiliary: Array  # the objective's auxiliary variables
    converged: Array  # (Q,), of the last round
    iterations: Array  # likewise


def _retune(problem: Problem, channels: Channels, root: Array) -> _Tuned:
    """V, C Cᵀ − I, the objective's own variables, and the last round's outcome."""
    place, options, count, users = problem.place, problem.options, len(channels), streams(channels)
    xp, objective = place.xp, problem.objective
    reduced = reduce(each_tone(channels), problem.link, place.complex, place)
    rows = xp.concat([reduced.users, reduced.station], axis=1)
    rows = _by_block(rows, count, root.shape[-1]) * root[:, None, ...]
    basis = _basis(rows)
    rows = contiguous(rows @ basis[:, None, ...])
    turn = place.eye(basis.shape[-1], place.complex)
    auxiliary = objective.start(
        place.zeros((count * channels.tones, users), place.real), plain=True
    )
    auxiliary = objective.among(problem.reached, auxiliary)
    for index, iterations in enumerate(_ROUNDS):
        blocks = Blocks(rows, reduced.direct)
        joint, origin = Joint(blocks, objective), place.zeros((count, blocks.size), place.real)
        if index == 0:
            channel = blocks(origin)[0]
            auxiliary = objective.adapted(lambda: channel, auxiliary)  # noqa: B023
            auxiliary = fitted_own(objective, channel, auxiliary, options.tolerance)
        run = explore if index == 1 else minimise
        found = run(
            joint,
            joint.join(origin, auxiliary),
            min(iterations, options.max_iterations),
            options.tolerance,
        )
        settings, auxiliary = joint.split(found.point)
        values, vectors = eigh(blocks.reactances(settings))
        vectors = xp.astype(vectors, place.complex)
        half = (vectors * phasor(-xp.atan(values))[..., None, :]) @ vectors.mT  # (2Z − I)^½
        rows, turn = rows @ half[:, None, ...], turn @ half
    core = -plus_identity(-turn @ turn.mT)
    return _Tuned(basis, core, auxiliary, found.converged, found.iterations)


def check_group_size(size: int, elements: int) -> None:
    if elements % size:
        raise InputError(f"group_size is {size}; expected a divisor of the {elements} elements.")


def _padded(tuned: _Tuned, dimensions: int, place: Place) -> _Tuned:
    """Widen the basis and the core with zeros to so many dimensions. Φ stays as it is."""
    pad = place.eye(dimensions, place.complex)[: tuned.core.shape[-1], :]
    return tuned._replace(basis=tuned.basis @ pad, core=pad.mT @ tuned.core @ pad)


def _solve_chunk(
    part: Problem, root: Array, conventional: Rates, dimensions: int
) -> tuple[_Tuned, Rates]:
    """Tune and rate the networks of one chunk, whose samples `part` holds.

    A sample that gains nothing keeps its conventional solution, which is a core of 0.
    """
    tuned = _retune(part, part.channels, root)
    channel = _through(part.channels, root, tuned.basis, tuned.core)
    rates = rated(part, channel, fitted_precoder(part, channel, tuned.auxiliary))
    tuned = _padded(tuned, dimensions, part.place)
    gains = rates.objective_rate > conventional.objective_rate
    core = choose(gains, tuned.core, 0 * tuned.core)
    return tuned._replace(core=core), choose_rates(gains, rates, conventional)


def solve_networks(problem: Problem, width: int) -> NetworkSolution:
    """Find each sample's best network with blocks of `width` elements.

    The problem's surface is the conventional one. It is solved first, and its loads are the start.
    """
    xp = problem.place.xp
    channels = problem.channels
    conventional = solve(problem)
    roots = xp.reshape(phasor(conventional.phases / 2), (len(channels), -1, 1, width))  # Υ^½
    # The size d of a basis depends on its chunk. Padding all to the largest lets the chunks join.
    dimensions = min(width, 2 * channels.tones * (streams(channels) + channels.antennas))

    def work(some: Channels, samples: slice) -> tuple[_Tuned, Rates]:
        part = replace(problem, channels=some)
        start = slice_rates(conventional, samples)
        return _solve_chunk(part, roots[samples, ...], start, dimensions)

    parts = problem.over_chunks(work)
    networks = [tuned for tuned, _ in parts]
    rates = join_rates([rates for _, rates in parts])
    check_finite(rates.sum_rate)
    basis = xp.concat([tuned.basis for tuned in networks], axis=0)
    core = xp.concat([tuned.core for tuned in networks], axis=0)
    return NetworkSolution(
        converged=xp.concat([tuned.converged for tuned in networks], axis=0),
        iterations=xp.concat([tuned.iterations for tuned in networks], axis=0),
        tunable_parts=channels.elements * (width + 1) // 2,
        objective=problem.options.objective,
        _factors=(roots, basis, core),
        **rate_fields(rates),
    )
