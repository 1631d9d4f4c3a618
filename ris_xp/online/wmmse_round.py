"""One round of the weighted MMSE (WMMSE) alternation between the precoder and the phases.

User k scales what it receives by a gain u_k, and is left with the mean squared error e_k. For a
user of weight α_k, the least of `w_k e_k − α_k log w_k` over u_k and w_k is its weighted rate,
negated and up to a constant. It is reached at `w_k = α_k (1 + SINR_k)`. So whatever lowers
`Σ w_k e_k` at those u and w raises the weighted sum rate (Shi, Razaviyayn, Luo and He, IEEE
Transactions on Signal Processing, 2011).

There are Q settings of G angles. Each serves T channels, with K users, L ports and r dimensions at
the base station. The channels are scaled so that the power is K and the noise is 1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ris_xp.arrays.linalg import (
    TINY,
    abs2,
    adjoint,
    at_least,
    choose,
    diagonal,
    invert,
    phasor,
    plus_identity,
    take_rows,
)
from ris_xp.arrays.place import Array, namespace
from ris_xp.online.controls import Controls
from ris_xp.online.problem import Chunk

_CONJUGATE_STEPS = 4  # More barely save rounds, as the precoder changes the problem again.
_STEP_LENGTHS = (1.0, 0.25)
_FAINTEST = 1e-40  # The least |u|², relative to the largest. It keeps the logarithm finite.


class Point(NamedTuple):
    """The phases, and the receivers and weights from which the precoder follows."""

    angles: Array  # (Q, G)
    log_gains: Array  # (Q, T, K): log |u_k|², up to a constant that the users share
    log_weights: Array  # (Q, T, K): log (w_k / α_k)


class Reception(NamedTuple):
    """The best receivers for a channel and a precoder, and what they achieve, all as (Q, T, K)."""

    gains: Array  # u
    rates: Array  # in nats, which is also log (w_k / α_k)
    slopes: Array  # of the rates in the logarithm of the transmit power


class Rated(NamedTuple):
    """A point's precoder, and what it achieves."""

    mixing: Array  # (Q, T, K, K): the X of the precoder `Hᴴ X`
    rate: Array  # (Q,): the weighted sum in nats, averaged over the T channels
    slope: Array  # (Q,): of that rate in the logarithm of the transmit power


def _reception(received: Array) -> Reception:
    """Find the MMSE receivers. Entry [k, j] of `received` is the amplitude of beam j at user k."""
    xp = namespace(received)
    powers = abs2(received)
    signal = diagonal(powers)
    eye = plus_identity(xp.zeros_like(powers[:1, :1, ...]))
    disturbance = 1 + xp.sum(powers * (1 - eye), axis=-1)
    total = signal + disturbance
    return Reception(
        gains=xp.conj(diagonal(received)) / total,
        rates=xp.log1p(signal / disturbance),
        slopes=signal / total / disturbance,
    )


def _point_at(angles: Array, reception: Reception) -> Point:
    xp = namespace(angles)
    gains = abs2(reception.gains)
    relative = gains / at_least(xp.max(gains, axis=-1, keepdims=True), TINY)
    return Point(angles, xp.log(at_least(relative, _FAINTEST)), reception.rates)


def _relative(logarithms: Array) -> Array:
    """Take the exponential, scaled so that the largest along the last axis is 1."""
    xp = namespace(logarithms)
    return xp.exp(logarithms - xp.max(logarithms, axis=-1, keepdims=True))


def _total(errors: Array) -> Array:
    """Sum the squares of (Q, T, K, K) for each setting."""
    return namespace(errors).sum(abs2(errors), axis=(1, 2, 3))


@dataclass(frozen=True)
class _Errors:
    """The weighted errors, which are `miss − left diag(Δυ) rightᵀ` after a change Δυ of the loads.

    The sum of their squares is a quadratic in the loads. Its L×L matrix is never formed, as these
    two factors of K rows apply it at a cost that is linear in L.
    """

    miss: Array  # (Q, T, K, K)
    left: Array  # (Q, T, K, L)
    right: Array  # (Q, T, K, L)
    controls: Controls

    def change(self, of_loads: Array) -> Array:
        """Give the amount by which a change (Q, G) of the groups' loads lowers the errors."""
        return (self.left * self.controls.spread(of_loads)[:, None, None, :]) @ self.right.mT

    def pull(self, errors: Array) -> Array:
        """Apply the adjoint of `change`, and conjugate the result (Q, G)."""
        xp = self.controls.place.xp
        return self.controls.gather(xp.sum((xp.conj(errors) @ self.right) * self.left, axis=(1, 2)))

    def own_curvature(self) -> Array:
        """Give the diagonal (Q, G) of the quadratic, without the cross terms within a group."""
        xp = self.controls.place.xp
        of_ports = xp.sum(abs2(self.left), axis=2) * xp.sum(abs2(self.right), axis=2)
        summed = xp.astype(xp.sum(of_ports, axis=1), self.left.dtype)  # `gather` takes no reals.
        return xp.real(self.controls.gather(summed))


def _newton_turn(errors: _Errors, loads: Array) -> Array:
    """Find the turn (Q, G) of all phases that minimises a quadratic model of the errors.

    The model adds the bend of each load's circle to the errors' own curvature. The bend is taken
    as the modulus of the load's gradient, so that no turn goes far beyond a radian. The model is
    minimised by preconditioned conjugate gradients.
    """
    xp = namespace(loads)
    tangents = 1j * loads
    pull = errors.pull(errors.miss) * tangents
    bend = xp.abs(pull)
    scaling = 1 / at_least(bend + errors.own_curvature() * abs2(loads), TINY)

    def dot(first: Array, second: Array) -> Array:
        return xp.sum(first * second, axis=1, keepdims=True)

    residual = xp.real(pull)
    turn = xp.zeros_like(residual)
    direction = scaling * residual
    size = dot(residual, direction)
    for _ in range(_CONJUGATE_STEPS):
        curved = xp.real(errors.pull(errors.change(tangents * direction)) * tangents)
        curved = curved + bend * direction
        step = size / at_least(dot(direction, curved), TINY)
        turn = turn + step * direction
        residual = residual - step * curved
        last_size = size
        size = dot(residual, scaling * residual)
        direction = scaling * residual + size / at_least(last_size, TINY) * direction
    return turn


@dataclass(frozen=True)
class Alternation:
    """The channels `H = a diag(υ) bᵀ + d` at the loads υ, and the steps of WMMSE on them."""

    a: Array  # (Q, T, K, L)
    b: Array  # (Q, T, r, L)
    d: Array  # (Q, T, K, r)
    weights: Array  # (K,): α
    controls: Controls

    @staticmethod
    def of(chunk: Chunk, weights: Array) -> "Alternation":
        """Arrange the channels of an uncoupled surface by the setting that serves them."""
        controls = chunk.controls

        def by_setting(links: Array) -> Array:
            shape = (-1, controls.channels_per_setting, *links.shape[1:])
            return controls.place.xp.reshape(links, shape)

        a, b, d, _ = chunk.cascade
        return Alternation(by_setting(a), by_setting(b), by_setting(d), weights, controls)

    def take(self, rows: Array) -> "Alternation":
        return replace(
            self, a=take_rows(self.a, rows), b=take_rows(self.b, rows), d=take_rows(self.d, rows)
        )

    def _loads(self, angles: Array) -> Array:
        return self.controls.amplitude * phasor(angles)

    def channel(self, angles: Array) -> Array:
        loads = self.controls.spread(self._loads(angles))
        return (self.a * loads[:, None, None, :]) @ self.b.mT + self.d

    def mixing(self, channel: Array, point: Point) -> Array:
        """Find the X (Q, T, K, K) for which `Hᴴ X` is the precoder of least weighted error.

        The receivers may all be scaled by one factor along with the precoder. That gives the
        multiplier of the power limit in closed form, with no bisection (Christensen, Agarwal, de
        Carvalho and Cioffi, IEEE Transactions on Wireless Communications, 2008).
        """
        xp = namespace(channel)
        weights = self.weights * _relative(point.log_weights)
        costs = weights * _relative(point.log_gains)
        roots = xp.sqrt(costs / at_least(xp.mean(costs, axis=-1, keepdims=True), TINY))[..., None]
        scaled = roots * channel
        error = invert(plus_identity(scaled @ adjoint(scaled)))
        mixing = roots * error * xp.sqrt(weights)[..., None, :]
        power = xp.sum(abs2(adjoint(channel) @ mixing), axis=(2, 3), keepdims=True)
        return mixing * xp.sqrt(channel.shape[2] / xp.where(power > 0, power, 1.0))

    def first_point(self, angles: Array) -> Point:
        """Start from regularised zero forcing, with the users' powers near their weights."""
        xp = namespace(angles)
        channel = self.channel(angles)
        scaled = xp.sqrt(self.weights / xp.mean(self.weights))[:, None] * channel
        errors = xp.real(diagonal(invert(plus_identity(scaled @ adjoint(scaled)))))
        log_errors = xp.log(at_least(errors, TINY))
        return Point(angles, log_errors, -log_errors)

    def refitted(self, point: Point, rounds: int) -> Point:
        """Alternate between the precoder and the receivers, and leave the phases as they are."""
        channel = self.channel(point.angles)
        for _ in range(rounds):
            precoder = adjoint(channel) @ self.mixing(channel, point)
            point = _point_at(point.angles, _reception(channel @ precoder))
        return point

    def rated(self, point: Point) -> Rated:
        xp = namespace(point.angles)
        channel = self.channel(point.angles)
        mixing = self.mixing(channel, point)
        reception = _reception(channel @ (adjoint(channel) @ mixing))
        rate = xp.mean(reception.rates @ self.weights, axis=1)
        slope = xp.mean(reception.slopes @ self.weights, axis=1)
        return Rated(mixing, rate, slope)

    def advanced(self, point: Point) -> Point:
        """Run one round: the precoder, the receivers, the phases, and the receivers again."""
        xp = namespace(point.angles)
        channel = self.channel(point.angles)
        precoder = adjoint(channel) @ self.mixing(channel, point)
        received = channel @ precoder
        reception = _reception(received)
        roots = xp.sqrt(self.weights * xp.exp(reception.rates))[..., None]
        gains = reception.gains[..., None]
        errors = _Errors(
            miss=roots * plus_identity(-gains * received),
            left=roots * gains * self.a,
            right=precoder.mT @ self.b,
            controls=self.controls,
        )
        angles = self._turned(errors, point.angles)
        return _point_at(angles, _reception(self.channel(angles) @ precoder))

    def _turned(self, errors: _Errors, angles: Array) -> Array:
        """Turn the phases by the step length that lowers the true errors most, if any does."""
        loads = self._loads(angles)
        turn = _newton_turn(errors, loads)
        best = angles
        least = _total(errors.miss)
        for length in _STEP_LENGTHS:
            tried = angles + length * turn
            total = _total(errors.miss - errors.change(self._loads(tried) - loads))
            is_lower = total < least
            best = choose(is_lower, tried, best)
            least = choose(is_lower, total, least)
        return best
