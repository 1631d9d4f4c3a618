"""This module solves for the waves at coupled ports.

A source is a row b of waves that reach the ports from outside. With Υ the diagonal matrix of the
loads, the row y of waves that arrive at the loads obeys `y = b + y Υ S_aa`. So `y Υ = b W`, with
`W = (Υ⁻¹ − S_aa)⁻¹`. W is never formed.

A bounce applies the right side of that equation once, and repeated bounces sum the series that is
equation (6) of the paper. The residual is what a bounce changes, and the decay is the factor by
which a bounce shrinks the residual. Where the series would take longer than a dense solve, the
dense solve is used.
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
_ROUGHEST = 1e-2  # The largest relative residual that a tracker plans for.
_FEWEST_BOUNCES = 2
_SINGLE_TOLERANCE = 1e-5  # relative residual of a full solve in single precision
_DOUBLE_TOLERANCE = 1e-11  # and in double precision
# A full solve plans a few more bounces than it predicts, so that one round is usually enough.
_SAFETY_FACTOR = 1.1
_SPARE_BOUNCES = 2
# A decay is kept within these bounds, so that its logarithm is finite and not 0.
_FASTEST_DECAY = 0.01
_SLOWEST_DECAY = 0.9999
# At each call, a tracker plans to multiply the residual by at most a factor in this range.
_DEEPEST_CUT = 0.03
_SHALLOWEST_CUT = 0.3


@fused
def _reflect(xp: Any, returned: Array, sources: Array, loads: Array) -> Array:
    """Return the waves that leave the loads, given those that the coupling returns to them."""
    return (returned + sources) * loads


@Primitive
def series(
    s_aa: Operator, loads: Array, waves: Array, sources: Array, times: int
) -> tuple[Array, Array, Array]:
    """Bounce the waves (Q, rows, L) so many times off the loads (Q, L).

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
    """The coupling holds S_aa, and two numbers that predict how fast its series converges."""

    s_aa: Operator
    norm: float  # ‖S_aa‖₂. It bounds the decay from above.
    rms: float  # The root mean square of the singular values, which is about the usual decay.
    place: Place  # Where the series runs. It asks for a kernel only if S_aa is a circulant.
    always_dense: bool = False

    def for_loads_of(self, amplitude: float) -> "Coupling":
        """Keep the matrix, but predict its series for loads of this modulus."""
        return replace(self, norm=self.norm * amplitude, rms=self.rms * amplitude)

    def scaled(self, factor: float) -> "Coupling":
        """Multiply the matrix, and so its predictions, by a factor."""
        return replace(self.for_loads_of(factor), s_aa=self.s_aa.scaled(factor))

    def affordable_bounces(self, sources: Array) -> int:
        """Count the bounces that take as long as one dense solve."""
        if self.always_dense:
            return 0
        return products_per_solve(sources, self.s_aa.bounce_cost(self.place))

    def bounce(
        self, loads: Array, waves: Array, sources: Array, times: int
    ) -> tuple[Array, Array, Array]:
        return series(self.place, self.s_aa, loads, waves, sources, times)

    def solve_dense(self, loads: Array, sources: Array) -> Array:
        """Find the waves (Q, rows, L) by factorising each sample's L×L system."""
        place = Place.of(sources)
        xp = place.xp
        count, _, size = sources.shape
        matrix = self.s_aa.matrix()
        eye = place.eye(size, sources.dtype)
        # A lossless mode that no wave can reach makes the system singular at some phases.
        # A loss at the level of rounding removes that and changes nothing else.
        eye = eye * (1 + 8 * float(xp.finfo(sources.dtype).eps))
        at_once = max(1, _DENSE_ENTRIES // size**2)
        parts = []
        for first in range(0, count, at_once):
            stop_if_abandoned()
            part = slice(first, min(first + at_once, count))
            system = matrix * -loads[part, None, :]
            system += eye
            parts.append(solve(system, sources[part, ...].mT).mT)
        return contiguous(xp.concat(parts, axis=0))

    def solve(self, loads: Array, sources: Array) -> Array:
        """Find the waves (Q, rows, L) for loads (Q, L), to the tolerance of their precision."""
        if is_tracked(loads, sources):  # By PyTorch's autograd.
            return self._differentiably(loads, sources)
        xp = namespace(sources)
        tolerance = _SINGLE_TOLERANCE if sources.dtype == xp.complex64 else _DOUBLE_TOLERANCE
        budget = self.affordable_bounces(sources)
        waves = sources
        residual = 1.0
        decay = self.rms
        while residual > tolerance:
            log_decay = math.log(_bounded_decay(decay))
            predicted = _SAFETY_FACTOR * math.log(tolerance / residual) / log_decay
            bounces = math.ceil(predicted) + _SPARE_BOUNCES
            budget -= bounces
            if budget < 0:
                return self.solve_dense(loads, sources)
            waves, _, energies = self.bounce(loads, waves, sources, bounces)
            reached = float(xp.max(_relative_residual(energies, _row_weights(sources))))
            decay = (reached / residual) ** (1 / bounces)
            residual = reached
        return waves

    def settle(
        self, loads: Array, sources: Array, waves: Array, tolerance: float, decay: float
    ) -> tuple[Array, Array | None, float]:
        """Bounce the waves until their relative residual is under the tolerance.

        `decay` is a first guess. Returns the waves, the residual of the waves one bounce before
        them (None after a dense solve), and the decay that was seen.
        """
        xp = namespace(sources)
        weights = _row_weights(sources)
        budget = self.affordable_bounces(sources)
        bounces = _FEWEST_BOUNCES
        before = None
        while bounces <= budget:
            budget -= bounces
            waves, residual, energies = self.bounce(loads, waves, sources, bounces)
            reached = float(xp.max(_relative_residual(energies, weights)))
            if before is not None:
                decay = (reached / before) ** (1 / bounces)
            if not reached > tolerance:  # NaN ends the loop too.
                return waves, residual, decay
            before = reached
            bounces = math.ceil(math.log(tolerance / reached) / math.log(_bounded_decay(decay))) + 1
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


def _bounded_decay(decay: float) -> float:
    return min(max(decay, _FASTEST_DECAY), _SLOWEST_DECAY)


def _row_weights(sources: Array) -> Array:
    """Weigh each row (Q, rows) by the inverse of its source's energy and of the number of rows."""
    energies = at_least(energy(sources), 1e10 * TINY)  # A row of zeros must get a finite weight.
    return 1 / (sources.shape[1] * energies)


def _relative_residual(energies: Array, weights: Array) -> Array:
    """Return (Q,) the root mean square over the rows of each residual, relative to its source."""
    return namespace(energies).sqrt(dot(energies, weights))


class Tracker:
    """Follows the waves roughly and cheaply while a search moves the loads.

    Each solve starts from the last. The number of bounces is planned from the first residual and
    the last decay, so there is no test, and no wait for a device, inside the series.
    """

    def __init__(self, coupling: Coupling, sources: Array) -> None:
        self._coupling = coupling
        self.sources = sources
        self._waves = sources
        self._row_weights = _row_weights(sources)
        self._affordable = coupling.affordable_bounces(sources)
        place = Place.of(sources)
        zeros = place.zeros((sources.shape[0],), place.real_of(sources.dtype))
        self._log_decay = zeros + math.log(_bounded_decay(coupling.rms))
        self._calls = 0
        self._bounces = 0  # The plan, which serves two calls.
        # A residual of r is an error of up to r / (1 − ‖S_aa‖₂), and a search that exploits the
        # resonances meets that bound. So the stronger the coupling, the more each solve must cut.
        self._cut = min(max(2 * (1 - coupling.norm), _DEEPEST_CUT), _SHALLOWEST_CUT)
        # A relative residual below this is mere rounding.
        self._noise = 100 * float(place.xp.finfo(sources.dtype).eps)

    def take(self, samples: Array) -> "Tracker":
        """Keep only these samples, which go on from their present waves."""
        part = copy.copy(self)
        part.sources = take_rows(self.sources, samples)
        part._waves = take_rows(self._waves, samples)
        part._log_decay = take_rows(self._log_decay, samples)
        part._row_weights = take_rows(self._row_weights, samples)
        part._affordable = self._coupling.affordable_bounces(part.sources)
        part._calls = 0
        return part

    def follow(self, loads: Array) -> tuple[Array, Array | None]:
        """Find the waves, and the residual of the waves one bounce before them (None if exact)."""
        coupling = self._coupling
        if self._affordable <= _FEWEST_BOUNCES:
            return coupling.solve_dense(loads, self.sources), None
        # Only every second call makes a plan. The number of bounces that are needed changes
        # slowly, and reading it waits for the device.
        replan = self._calls % 2 == 0
        self._calls += 1
        if replan:
            return self._follow_anew(loads)
        if self._bounces > self._affordable:
            return self._follow_densely(loads)
        bounces = self._bounces + 1  # The plan does not count the bounce that it was made from.
        self._waves, residual, _ = coupling.bounce(loads, self._waves, self.sources, bounces)
        return self._waves, residual

    def _follow_anew(self, loads: Array) -> tuple[Array, Array | None]:
        """Plan the bounces from the residual of the first one, and note how fast they converge."""
        xp = namespace(loads)
        coupling = self._coupling
        waves, _, energies = coupling.bounce(loads, self._waves, self.sources, 1)
        first = at_least(_relative_residual(energies, self._row_weights), self._noise)
        target = at_least(at_most(self._cut * first, _ROUGHEST), self._noise)
        needed = xp.log(target / first) / self._log_decay
        self._bounces = max(_FEWEST_BOUNCES, math.ceil(float(xp.max(needed))))
        if self._bounces > self._affordable:
            return self._follow_densely(loads)
        self._waves, residual, energies = coupling.bounce(loads, waves, self.sources, self._bounces)
        last = at_least(_relative_residual(energies, self._row_weights), TINY)
        slowest = math.log(_bounded_decay(coupling.norm))
        log_decay = at_most(xp.log(last / first) / self._bounces, slowest)
        measurable = first > 3 * self._noise  # A residual near the rounding shows no decay.
        self._log_decay = xp.where(measurable, log_decay, self._log_decay)
        return self._waves, residual

    def _follow_densely(self, loads: Array) -> tuple[Array, None]:
        self._waves = self._coupling.solve_dense(loads, self.sources)
        return self._waves, None
