"""What a scheme chose from its belief, and the one function that scores that on the truth.

The *belief* is the problem as the solver knows it, and the *truth* is the problem as it is.

In the shapes, Q counts the samples and F the tones of a band, which is 1 without a band. K counts
the antennas of all users together, N those of the base station, and L the surface's ports. Ports
that must take the same load form a *group*. Unless a study ties them, each port is its own group.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ris_xp.arrays.place import Array, HostArray, to_host
from ris_xp.channels.samples import move
from ris_xp.online.beyond_diagonal import NetworkSolution, channel_through
from ris_xp.online.problem import Problem
from ris_xp.online.scoring import better, rated, refitted, worst_tone
from ris_xp.online.solution import Rates, Solution, choose_rates
from ris_xp.online.solve import effective_channels, rate_loads
from ris_xp.studies.schemes.course import Course
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.surfaces.cell import table_for
from ris_xp.surfaces.physics import gain_bounds

_AS_BELIEVED = 1e-7  # The relative difference of two channels that their own accuracy explains.


class Outcome(NamedTuple):
    """What the hardware makes of a decision."""

    channel: HostArray  # (Q F, K, N)
    gain_bound: HostArray  # (Q,) an upper bound on the surface's amplitude gain
    tunable_parts: int
    loads: HostArray | None = None  # (Q, 1 or F, L) at the ports, if the surface has loads


class Expectation(NamedTuple):
    """What the solver thought would happen."""

    channel: HostArray  # (Q F, K, N)
    precoder: Array
    converged: Array  # (Q,)
    iterations: Array


class Decision(Protocol):
    """A setting of the surface for each sample."""

    def expectation(self) -> Expectation:
        """Say what the setting does according to the belief."""

    def outcome(self, truth: Problem, errors: Errors) -> Outcome:
        """Say what the setting does on the true hardware and channels."""


def owners_of(problem: Problem) -> HostArray:
    """Number the groups from 0, and return the number of each port's group, (L,)."""
    groups = problem.options.groups
    if groups is None:
        return np.arange(problem.surface.ports)
    return np.unique(groups, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Loads:
    """A decision that is a load for each cell. The loads at the ports are `loads * wiring`."""

    belief: Problem
    loads: HostArray  # (Q, 1 or F, L), of the believed cell
    owners: HostArray  # (L,) the number of each port's group
    wiring: HostArray  # (L,) a fixed factor on each load, which is 0 for a missing element
    precoder: Array | None = None  # None: the best for the believed channel.
    converged: Array = math.nan  # Both are NaN unless a solver reported them.
    iterations: Array = math.nan
    seconds: float | None = None  # The solver's time, if that is less than all of `decide`.
    course: Course | None = None  # The way here, if it was traced.

    @staticmethod
    def of(belief: Problem, solution: Solution) -> "Loads":
        ports = belief.surface.ports
        loads = to_host(solution.loads).reshape(len(solution), -1, ports)
        return Loads(
            belief,
            loads,
            owners=owners_of(belief),
            wiring=np.ones(ports),
            precoder=solution.precoder,
            converged=to_host(solution.converged),
            iterations=to_host(solution.iterations),
        )

    def expectation(self) -> Expectation:
        loads = self.loads * self.wiring
        precoder = self.precoder
        if precoder is None:
            precoder = rate_loads(self.belief, loads).precoder
        return Expectation(
            channel=to_host(effective_channels(self.belief, loads)),
            precoder=precoder,
            converged=np.broadcast_to(self.converged, len(loads)),
            iterations=np.broadcast_to(self.iterations, len(loads)),
        )

    def _in_true_cell(self, truth: Problem) -> HostArray:
        """Return the loads that the true cell gives when it is set to the believed ones.

        If the solver did not know that cell, it takes the states that are nearest in phase at the
        middle tone.
        """
        cell = truth.options.cell
        if cell is self.belief.options.cell:
            return self.loads
        table = table_for(cell, truth.channels.frequencies_hz)
        if table is None:
            return self.loads * cell.amplitude
        phasors = np.exp(-1j * np.angle(table[len(table) // 2]))
        nearest = [np.argmax((row[:, None] * phasors).real, axis=1) for row in self.loads[:, 0]]
        return np.moveaxis(table[:, nearest], 0, 1)

    def at_ports(self, truth: Problem, errors: Errors) -> HostArray:
        """Return the loads (Q, 1 or F, L) that the ports really have, with the cells' errors."""
        asked = self._in_true_cell(truth)
        taken = errors.applied(asked, self.owners, truth.options.cell, truth.channels)
        return np.asarray(taken * self.wiring)

    def outcome(self, truth: Problem, errors: Errors) -> Outcome:
        loads = self.at_ports(truth, errors)
        channel = to_host(effective_channels(truth, loads))
        parts = len(np.unique(self.owners[self.wiring != 0]))
        gain_bound = worst_tone(gain_bounds, truth.surface, loads)
        return Outcome(channel, gain_bound, parts, loads)


@dataclass(frozen=True, eq=False)
class TunedNetwork:
    """A decision that is a lossless network between the elements, in place of loads."""

    belief: Problem
    solution: NetworkSolution

    def _channel(self, problem: Problem) -> HostArray:
        return to_host(channel_through(self.solution, move(problem.channels, problem.place)))

    def expectation(self) -> Expectation:
        found = self.solution
        channel = self._channel(self.belief)
        return Expectation(channel, found.precoder, found.converged, found.iterations)

    def outcome(self, truth: Problem, errors: Errors) -> Outcome:
        gain_bound = np.ones(len(truth.channels))  # A lossless network has a gain of exactly 1.
        return Outcome(self._channel(truth), gain_bound, self.solution.tunable_parts)


def scored(truth: Problem, outcome: Outcome, expected: Expectation, refit: bool) -> Rates:
    """Rate a decision on the true channel.

    The solver's precoder is kept, unless `refit` asks for one that is fitted to the true channel.
    Even then it is kept for each sample whose channel is the one that the solver foresaw. If the
    objective maximises the rate that it is judged by, it is also kept wherever it does better.
    """
    place = truth.place
    count = len(truth.channels)
    channel = place.put(outcome.channel, place.complex)
    precoder = place.put(to_host(expected.precoder).reshape(channel.mT.shape), place.complex)
    kept = rated(truth, channel, precoder)
    miss = abs(outcome.channel - expected.channel).reshape(count, -1).max(axis=1)
    foreseen = miss <= _AS_BELIEVED * abs(outcome.channel).reshape(count, -1).max(axis=1)
    if not refit or foreseen.all():
        return kept
    fresh = refitted(truth, channel)
    if truth.options.traits.maximises_worth:
        fresh = better(fresh, kept)
    return choose_rates(place.put(foreseen, place.xp.bool), kept, fresh)
