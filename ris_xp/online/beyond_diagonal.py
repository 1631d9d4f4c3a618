"""Beyond-diagonal surfaces: blocks of Φ that are symmetric and unitary, retuned for each sample.

The M elements form B blocks of g each. A block of Φ is `Υ^½ (I + V (C Cᵀ − I) Vᵀ) Υ^½`:

- Υ holds the loads of the conventional solution on its diagonal. Υ^½ is called the root.
- V, the basis, is real and orthonormal. It spans what the channels use of the block, which has d
  dimensions. For K streams and channels of rank r, d is at most 2 (K + r) a tone, whatever M is.
- C is unitary, and starts as I. `C Cᵀ − I` is called the core.

The search moves `C Cᵀ` to `C (2Z − I) Cᵀ`, with `Z = (I + jX)⁻¹`. Its variables are the reactances
X, a real and symmetric matrix. That map never reaches an eigenvalue of −1. So the search runs in
rounds, and after each it is centred again: C takes the move up, and X returns to 0.

Each of Q samples has T tones.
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
from ris_xp.online.search.escapes import explore, fitted_auxiliary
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
_EXPLORING_ROUND = 1  # This round also tries jumps to other choices of users.


@dataclass(frozen=True, eq=False, repr=False)
class NetworkSolution(Rates):
    """The networks and precoders that `beyond_diagonal` finds. The arrays are as in `Solution`.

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
        """Form the scattering matrix Φ of each sample, (Q, M, M). It is not kept between calls."""
        place = Place.of(self.mse)
        root, basis, core = self._factors
        count, block_count, _, width = root.shape
        blocks = root.mT * plus_identity(basis @ core @ basis.mT) * root
        on_diagonal = place.eye(block_count, blocks.dtype)[:, None, :, None]
        spread = blocks[:, :, :, None, :] * on_diagonal
        elements = block_count * width
        return place.xp.reshape(spread, (count, elements, elements))

    @on_device
    def __repr__(self) -> str:
        return described(self, self.objective)


def _by_block(rows: Array, count: int, width: int) -> Array:
    """Cut rows over the elements into blocks: (Q T, n, M) becomes (Q, T, B, n, g)."""
    xp = namespace(rows)
    blocks = xp.reshape(rows, (count, -1, rows.shape[1], rows.shape[2] // width, width))
    return xp.moveaxis(blocks, 3, 2)


def _through(channels: Channels, root: Array, basis: Array, core: Array) -> Array:
    """Give the effective channels (Q T, K, N) through the networks with these factors."""
    xp = namespace(root)
    flat = each_tone(channels)
    # All tones of a sample share its factors.
    root = root[:, None, ...]
    basis = basis[:, None, ...]
    core = core[:, None, ...]
    rows = _by_block(adjoint(flat.ris_user), len(channels), root.shape[-1]) * root
    rows = (rows + rows @ basis @ core @ basis.mT) * root
    rows = xp.reshape(xp.moveaxis(rows, 2, 3), (len(flat), streams(flat), -1))
    channel = rows @ flat.bs_ris
    return channel if flat.direct is None else channel + adjoint(flat.direct)


def channel_through(solution: NetworkSolution, channels: Channels) -> Array:
    """Give the effective channels (Q T, K, N) through these networks, for any links that fit."""
    return _through(channels, *solution._factors)


class Blocks:
    """The channel as a function of the blocks' reactances X, in the form that a search takes.

    It is `H = D + Σ a (2Z − I) bᵀ`, summed over the blocks. D is the direct link. In a block's
    basis, a leads to the users and b from the base station. A setting holds all X in one row.
    """

    def __init__(self, rows: Array, direct: Array) -> None:
        self._rows = rows  # (Q, T, B, K + r, d): a above b
        self._direct = direct  # (Q T, K, r)
        _, self.channels_per_setting, block_count, _, dimensions = rows.shape
        self.size = block_count * dimensions**2

    def take(self, samples: Array) -> Self:
        part = copy.copy(self)
        part._rows = take_rows(self._rows, samples)
        part._direct = take_rows(self._direct, channel_rows(samples, self.channels_per_setting))
        return part

    def reactances(self, settings: Array) -> Array:
        """Give the matrices X (Q, B, d, d) that the settings hold."""
        dimensions = self._rows.shape[-1]
        shape = (settings.shape[0], -1, dimensions, dimensions)
        return namespace(settings).reshape(settings, shape)

    def __call__(self, settings: Array) -> tuple[Array, Back]:
        """Give H, and a function that turns ∂f/∂H* into the gradient and curvature in X."""
        xp = namespace(settings)
        count = settings.shape[0]
        _, users, rank = self._direct.shape
        reactances = xp.astype(self.reactances(settings), self._rows.dtype)
        solved = self._rows @ invert(plus_identity(1j * reactances))[:, None, ...]
        left = solved[..., :users, :]  # a Z
        right = solved[..., users:, :]  # b Z
        a = self._rows[..., :users, :]
        b = self._rows[..., users:, :]
        through = (2 * left - a) @ b.mT
        channel = xp.reshape(xp.sum(through, axis=2), self._direct.shape) + self._direct

        def back(by_channel: Array) -> tuple[Array, Array]:
            shape = (count, self.channels_per_setting, 1, users, rank)
            weights = xp.reshape(xp.conj(by_channel), shape)
            pull = xp.mean(left.mT @ (weights @ right), axis=1)  # df = 4 Im Σ pull dX
            pull = 2 * (pull + pull.mT)  # X stays symmetric.
            size = xp.sqrt(energy(pull))
            curvature = size[..., None] + size[..., None, :]
            gradient = contiguous(xp.imag(pull))
            return xp.reshape(gradient, (count, -1)), xp.reshape(curvature, (count, -1))

        return channel, back


def _basis(rows: Array) -> Array:
    """Find a real basis V (Q, B, g, d) that spans each block's rows (Q, T, B, n, g)."""
    place = Place.of(rows)
    xp = place.xp
    count, _, block_count, _, width = rows.shape
    rows = xp.reshape(xp.moveaxis(rows, 1, 2), (count, block_count, -1, width))
    if 2 * rows.shape[2] >= width:  # Their real and imaginary parts may fill the whole block.
        return xp.broadcast_to(place.eye(width, rows.dtype), (count, block_count, width, width))
    parts = xp.concat([xp.real(rows), xp.imag(rows)], axis=2)
    return xp.astype(spanning_basis(parts), rows.dtype)


class _Tuned(NamedTuple):
    """The networks that a search found for some samples."""

    basis: Array  # V (Q, B, g, d)
    core: Array  # C Cᵀ − I (Q, B, d, d)
    auxiliary: Array  # of the objective
    converged: Array  # (Q,), of the last round
    iterations: Array  # likewise


def _first_auxiliary(problem: Problem, channel: Array) -> Array:
    """Fit the objective's auxiliary variables to the channels (Q T, K, r) of the start."""
    place = problem.place
    objective = problem.objective
    count, users, _ = channel.shape
    auxiliary = objective.start(place.zeros((count, users), place.real), plain=True)
    auxiliary = objective.among(problem.reached, auxiliary)
    auxiliary = objective.adapted(lambda: channel, auxiliary)
    return fitted_auxiliary(objective, channel, auxiliary, problem.options.tolerance)


def _half_move(reactances: Array, place: Place) -> Array:
    """Give (2Z − I)^½, the factor by which C takes up a move to these reactances."""
    values, vectors = eigh(reactances)
    vectors = place.xp.astype(vectors, place.complex)
    return (vectors * phasor(-place.xp.atan(values))[..., None, :]) @ vectors.mT


def _retune(problem: Problem, root: Array) -> _Tuned:
    """Search the networks of the problem's samples, from the conventional roots (Q, B, 1, g)."""
    place = problem.place
    options = problem.options
    count = len(problem.channels)
    reduced = reduce(each_tone(problem.channels), problem.link, place.complex, place)
    rows = place.xp.concat([reduced.users, reduced.station], axis=1)
    rows = _by_block(rows, count, root.shape[-1]) * root[:, None, ...]
    basis = _basis(rows)
    rows = contiguous(rows @ basis[:, None, ...])
    turn = place.eye(basis.shape[-1], place.complex)  # C
    blocks = Blocks(rows, reduced.direct)
    origin = place.zeros((count, blocks.size), place.real)  # X = 0
    first_channel, _ = blocks(origin)
    auxiliary = _first_auxiliary(problem, first_channel)
    for index, iterations in enumerate(_ROUNDS):
        joint = Joint(blocks, problem.objective)
        search = explore if index == _EXPLORING_ROUND else minimise
        limit = min(iterations, options.max_iterations)
        found = search(joint, joint.join(origin, auxiliary), limit, options.tolerance)
        settings, auxiliary = joint.split(found.point)
        half = _half_move(blocks.reactances(settings), place)
        turn = turn @ half
        rows = rows @ half[:, None, ...]
        blocks = Blocks(rows, reduced.direct)
    core = -plus_identity(-turn @ turn.mT)
    return _Tuned(basis, core, auxiliary, found.converged, found.iterations)


def check_group_size(size: int, elements: int) -> None:
    """Refuse blocks that do not divide the elements."""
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
    tuned = _retune(part, root)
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
