"""Solvers for the waves at coupled ports.

With loads υ and a source row b, the wave y that arrives at the loads obeys `y = b + (υ y) S_aa`,
and `υ y = b W` with `W = (Υ⁻¹ − S_aa)⁻¹`. Iterating that equation sums the bounce series (6).
W is never formed.
"""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

from ris_xp.arrays.chunks import stop_if_abandoned
from ris_xp.arrays.costs import products_per_solve
from ris_xp.arrays.fused import dot, energy, fused
from ris_xp.arrays.gradients import as_solved, is_tracked, untracked
from ris_xp.arrays.linalg import TINY, at_least, at_most, contiguous, solve, take_rows
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import Primitive
from ris_xp.surfaces.operators import Operator

_DENSE_ENTRIES = 2**22  # of the matrices that are factorised in one call
_ROUGHEST = 1e-2  # relative residual that a search accepts
_FEWEST_BOUNCES = 2


@fused
def _reflect(xp: Any, returned: Array, sources: Array, loads: Array) -> Array:
    return (returned + sources) * loads


@Primitive
def series(
    s_aa: Operator, loads: Array, waves: Array, sources: Array, times: int
) -> tuple[Array, Array, Array]:
    """Bounce the waves (Q, rows, M) so many times off the loads (Q, M).

    Returns them, what the last bounce changed, and each row's energy of that residual.
    """
    loads = loads[:, None, :]
    if times > 1:
        leaving = loads * waves
        for _ in range(times - 2):
            leaving = _reflect(s_aa(leaving), sources, loads)
        waves = s_aa(leaving)
        waves += sources
    after = s_aa(loads * waves)
    after += sources
    residual = after - waves
    return after, residual, energy(residual)


@dataclass(frozen=True)
class Coupling:
    """S_aa, with the two numbers that predict its series."""

    s_aa: Operator
    norm: float  # ‖S_aa‖₂. No bounce shrinks the residual by less.
    rms: float  # Of its singular values: about what a bounce shrinks it by.
    place: Place  # It is compiled only for a circulant.
    always_dense: bool = False

    def behind(self, amplitude: float) -> "Coupling":
        """The same matrix, with the predictions for loads of this modulus."""
        return replace(self, norm=self.norm * amplitude, rms=self.rms * amplitude)

    def scaled(self, factor: float) -> "Coupling":
        return replace(self.behind(factor), s_aa=self.s_aa.scaled(factor))

    def affordable_bounces(self, sources: Array) -> int:
        """How many terms of the series take as long as one dense solve."""
        if self.always_dense:
            return 0
        return products_per_solve(sources, self.s_aa.bounce_cost(self.place))

    def bounce(
        self, loads: Array, waves: Array, sources: Array, times: int
    ) -> tuple[Array, Array, Array]:
        return series(self.place, self.s_aa, loads, waves, sources, times)

    def solve_dense(self, loads: Array, sources: Array) -> Array:
        place = Place.of(sources)
        xp, (count, _, size) = place.xp, sources.shape
        matrix, eye = self.s_aa.matrix(), place.eye(size, sources.dtype)
        # A lossless mode that no wave can reach makes the system singular at some phases.
        # A loss at the level of rounding removes that and changes nothing else.
        eye = eye * (1 + 8 * float(xp.finfo(sources.dtype).eps))
        group, parts = max(1, _DENSE_ENTRIES // size**2), []
        for first in range(0, count, group):
            stop_if_abandoned()
            part = slice(first, min(first + group, count))
            system = matrix * -loads[part, None, :]
            system += eye
            parts.append(solve(system, sources[part, ...].mT).mT)
        return contiguous(xp.concat(parts, axis=0))

    def solve(self, loads: Array, sources: Array) -> Array:
        """The waves (Q, rows, M) for loads (Q, M), as accurately as their type allows."""
        if is_tracked(loads, sources):
            return self._differentiably(loads, sources)
        xp = namespace(sources)
        tolerance = 1e-5 if sources.dtype == xp.complex64 else 1e-11
        left = self.affordable_bounces(sources)
        waves, residual, rate = sources, 1.0, self.rms
        while residual > tolerance:
            terms = math.ceil(1.1 * math.log(tolerance / residual) / math.log(_bounded(rate))) + 2
            left -= terms
            if left < 0:
                return self.solve_dense(loads, sources)
            waves, _, energies = self.bounce(loads, waves, sources, terms)
            reached = float(xp.max(_relative(energies, _weights(sources))))
            residual, rate = reached, (reached / residual) ** (1 / terms)
        return waves

    def settle(
        self, loads: Array, sources: Array, waves: Array, tolerance: float, rate: float
    ) -> tuple[Array, Array | None, float]:
        """Bounce the waves until their relative residual is under the tolerance.

        `rate` is a guess at what a bounce shrinks the residual by. Returns the waves, the residual
        of the waves one bounce before them (None after a dense solve), and the rate that was seen.
        """
        xp = namespace(sources)
        weights = _weights(sources)
        left = self.affordable_bounces(sources)
        terms = _FEWEST_BOUNCES
        before = None
        while terms <= left:
            left -= terms
            waves, residual, energies = self.bounce(loads, waves, sources, terms)
            reached = float(xp.max(_relative(energies, weights)))
            if before is not None:
                rate = (reached / before) ** (1 / terms)
            if not reached > tolerance:
                return waves, residual, rate
            before = reached
            terms = math.ceil(math.log(tolerance / reached) / math.log(_bounded(rate))) + 1
        return self.solve_dense(loads, sources), None, self.rms

    def _differentiably(self, loads: Array, sources: Array) -> Array:
        """Solve outside the graph, and solve the adjoint system on the way back.

        A graph of the whole series would hold the waves of hundreds of bounces.
        """
        waves = self.solve(untracked(loads), untracked(sources))
        return as_solved(loads, sources, waves, self._gradients)

    def _gradients(self, loads: Array, waves: Array, gradient: Array) -> tuple[Array, Array]:
        """Turn the gradient in the waves into those in the loads and in the sources."""
        xp = namespace(waves)
        returning = self.solve(loads, self.s_aa(contiguous(xp.conj(gradient))))
        by_loads = xp.conj(xp.sum(waves * returning, axis=1))
        return by_loads, gradient + xp.conj(loads[:, None, :] * returning)


def _bounded(rate: float) -> float:
    return min(max(rate, 0.01), 0.9999)


def _weights(sources: Array) -> Array:
    return 1 / (sources.shape[1] * at_least(energy(sources), 1e10 * TINY))


def _relative(energies: Array, weights: Array) -> Array:
    """(Q,) the root mean square over the rows of each row's relative residual."""
    return namespace(energies).sqrt(dot(energies, weights))


class Tracker:
    """Follows the waves roughly and cheaply while a search moves the loads.

    Each solve starts from the last. The number of bounces is planned from the first residual and
    the last rate of decay, so there is no test, and no wait for a device, inside the series.
    """

    def __init__(self, coupling: Coupling, sources: Array) -> None:
        self._coupling, self.sources, self._waves = coupling, sources, sources
        self._weights = _weights(sources)
        self._affordable = coupling.affordable_bounces(sources)
        place = Place.of(sources)
        zeros = place.zeros((sources.shape[0],), place.real_of(sources.dtype))
        self._log_rate = zeros + math.log(_bounded(coupling.rms))
        self._calls = self._terms = 0
        # A residual of r is an error of up to r / (1 − ‖S_aa‖₂), and a search that exploits the
        # resonances meets that bound. So the stronger the coupling, the more each solve must cut.
        self._cut = min(max(2 * (1 - coupling.norm), 0.03), 0.3)
        self._noise = 100 * float(place.xp.finfo(sources.dtype).eps)

    def take(self, samples: Array) -> "Tracker":
        """These samples, from where their waves are now."""
        part = copy.copy(self)
        for name in ("sources", "_waves", "_log_rate", "_weights"):
            setattr(part, name, take_rows(getattr(self, name), samples))
        part._affordable, part._calls = self._coupling.affordable_bounces(part.sources), 0
        return part

    def follow(self, loads: Array) -> tuple[Array, Array | None]:
        """Find the waves, and the residual of the waves one bounce before them (None if exact)."""
        coupling = self._coupling
        if self._affordable <= _FEWEST_BOUNCES:
            return coupling.solve_dense(loads, self.sources), None
        replan = self._calls % 2 == 0  # Needs change slowly, and reading them waits for the device.
        self._calls += 1
        if replan:
            return self._follow_anew(loads)
        if self._terms > self._affordable:
            return self._follow_densely(loads)
        self._waves, residual, _ = coupling.bounce(
            loads, self._waves, self.sources, self._terms + 1
        )
        return self._waves, residual

    def _follow_anew(self, loads: Array) -> tuple[Array, Array | None]:
        """Plan the bounces from the residual of the first one, and note how fast they converge."""
        xp = namespace(loads)
        coupling = self._coupling
        waves, _, energies = coupling.bounce(loads, self._waves, self.sources, 1)
        first = at_least(_relative(energies, self._weights), self._noise)
        target = at_least(at_most(self._cut * first, _ROUGHEST), self._noise)
        needed = xp.log(target / first) / self._log_rate
        self._terms = max(_FEWEST_BOUNCES, math.ceil(float(xp.max(needed))))
        if self._terms > self._affordable:
            return self._follow_densely(loads)
        self._waves, residual, energies = coupling.bounce(loads, waves, self.sources, self._terms)
        last = at_least(_relative(energies, self._weights), TINY)
        rate = at_most(xp.log(last / first) / self._terms, math.log(_bounded(coupling.norm)))
        self._log_rate = xp.where(first > 3 * self._noise, rate, self._log_rate)
        return self._waves, residual

    def _follow_densely(self, loads: Array) -> tuple[Array, None]:
        self._waves = self._coupling.solve_dense(loads, self.sources)
        return self._waves, None
