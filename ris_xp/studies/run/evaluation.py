"""The task that runs one scheme on one set of channels.

It has four steps. The scheme observes the truth, and decides from what it then believes. The
hardware makes an outcome of that decision, and the outcome is scored on the true channels.
"""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ris_xp.arrays.compute import place_for
from ris_xp.arrays.place import HostArray, Place, to_host
from ris_xp.arrays.primitive import runs_kernels
from ris_xp.channels.samples import Link, has_path
from ris_xp.files.surfaces import surface_from_fields
from ris_xp.online.options import Options
from ris_xp.online.problem import Problem
from ris_xp.online.solution import Rates
from ris_xp.studies.measure import Measure
from ris_xp.studies.run.convergence import convergence_of
from ris_xp.studies.run.observation import Cost, Observation, Reality
from ris_xp.studies.run.observe import Observer
from ris_xp.studies.run.patterns import Geometry, pattern_of
from ris_xp.studies.run.tasks import (
    Context,
    Draw,
    NamedArrays,
    Task,
    TaskOutput,
    table_of,
    under_prefix,
    with_prefix,
)
from ris_xp.studies.schemes.base import Scheme
from ris_xp.studies.schemes.decision import Decision, Expectation, Loads, Outcome, scored
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.studies.summary import rates_at_less_power

_OF_EACH_SAMPLE = ("loads", "converged", "iterations")
"""The fields of `Loads` that have a row for each sample."""
_RATES = ("table.sum_rate", "table.weighted_rate", "table.mse_rate", "user_rates", "curve")
"""The entries of a result that are rates which the scheme achieves."""


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Runs a scheme on some channels, and scores it."""

    scheme: Scheme
    samples: Draw
    link: Link
    options: dict[str, Any]  # The arguments of `Options`, but for the cell.
    cell: str  # The true cell's digest among the inputs.
    observer: Observer
    errors: Errors
    measure: Measure
    geometry: Geometry | None  # None if no pattern can be drawn.
    needs: Task | None

    @property
    def is_repeatable(self) -> bool:
        """A user's solver may depend on anything, so its results are never reused."""
        return isinstance(self.scheme.solver, str)

    def _as_designed(self, context: Context) -> Problem:
        """Set up the problem with the true channels and cell, and a surface without errors."""
        channels = self.samples.channels(context.inputs)
        designed = under_prefix(context.earlier or {}, "surface")
        if designed:
            surface = surface_from_fields(designed)
        else:
            surface = self.scheme.surface(context.inputs, channels.elements)
        options = Options(**self.options, cell=context.inputs[self.cell])
        place = place_for(context.compute, Place.host())
        return Problem(surface, channels, self.link, options, context.compute, place)

    def observe(self, context: Context) -> tuple[Reality, Observation]:
        """Build the hardware. Return the truth, and what the solver learns of it."""
        designed = self._as_designed(context)
        errors = self.errors
        earlier = context.earlier or {}
        if str(earlier.get("kept")) == "conventional":  # It has no network to build wrongly.
            errors = replace(errors, fabrication_db=None)
        truth = replace(designed, surface=errors.built(designed.surface))
        reality = Reality(truth, errors, self.scheme, earlier)
        return reality, self.observer.observe(designed, reality)

    def _decide(self, observed: Observation, earlier: NamedArrays) -> tuple[Decision, float | None]:
        """Return the scheme's decision, and the seconds that it took if a solver ran."""
        if observed.decision is not None:
            return observed.decision, None
        belief = observed.belief
        shared = under_prefix(earlier, "shared")
        if shared:  # The one setting for all samples was chosen on the training channels.
            for name in _OF_EACH_SAMPLE:
                shared[name] = np.repeat(shared[name], len(belief.channels), axis=0)
            return Loads(belief, **shared), None
        if not self.scheme.searches:
            return self.scheme.decide(belief, {}), None
        runs_kernels(belief.place)  # Loads them, which no scheme is to pay for.
        began = time.perf_counter()
        decision = self.scheme.decide(belief, under_prefix(earlier, "fit"))
        if isinstance(decision, Loads) and decision.seconds is not None:
            return decision, decision.seconds
        return decision, time.perf_counter() - began

    def _result(
        self, truth: Problem, outcome: Outcome, columns: dict[str, HostArray]
    ) -> NamedArrays:
        """Gather what is stored. `columns` holds the rates, and the precoder that gave them."""
        result = table_of(columns, truth.channels, self.link)
        precoder = columns["precoder"]
        beams = precoder.reshape(outcome.channel.mT.shape) / self.link.noise_mw**0.5
        result["curve"] = rates_at_less_power(outcome.channel @ beams, truth.channels, self.measure)
        result["tunable_parts"] = np.array(outcome.tunable_parts)
        if self.geometry is not None and outcome.loads is not None:
            result |= pattern_of(truth, self.geometry, outcome.loads[0], precoder[0])
        return result

    def run(self, context: Context) -> TaskOutput:
        reality, observation = self.observe(context)
        decision, seconds = self._decide(observation, context.earlier or {})
        expected, outcome, rates = _carried_out(reality, observation, decision)

        columns = {name: to_host(column) for name, column in vars(rates).items()}
        columns["converged"] = to_host(expected.converged)
        columns["iterations"] = to_host(expected.iterations)
        columns["peak_gain"] = outcome.gain_bound
        result = _charged(self._result(reality.truth, outcome, columns), observation.cost)
        if self.scheme.traces:
            final = self.measure.of(result["user_rates"], result["has_path"])
            scorer = partial(self._measured, reality, observation)
            result |= with_prefix("convergence", convergence_of(decision, final, seconds, scorer))
        return TaskOutput(result, solve_seconds=seconds)

    def _measured(
        self, reality: Reality, observation: Observation, decision: Decision
    ) -> HostArray:
        """Give each sample's rate in the study's measure, net of any pilots."""
        _, _, rates = _carried_out(reality, observation, decision)
        net = to_host(rates.user_rates) * observation.cost.data_share
        return self.measure.of(net, has_path(reality.truth.channels))


def _carried_out(
    reality: Reality, observation: Observation, decision: Decision
) -> tuple[Expectation, Outcome, Rates]:
    """Set the hardware as decided, choose the precoder, and rate both on the truth."""
    expected = decision.expectation()
    outcome = decision.outcome(reality.truth, reality.errors)
    refit = reality.errors.precoder == "refitted"
    if observation.precoder_for is not None:
        expected = expected._replace(precoder=observation.precoder_for(outcome, expected))
        refit = False
    return expected, outcome, scored(reality.truth, outcome, expected, refit)


def _charged(result: NamedArrays, cost: Cost) -> NamedArrays:
    """Take the symbols that observing used off every rate. Nothing else charges for them."""
    net = {name: result[name] * cost.data_share for name in _RATES}
    net["table.pilot_symbols"] = np.full(len(result["user_rates"]), cost.symbols)
    net["data_share"] = np.array(cost.data_share)
    return result | net


@dataclass(frozen=True)
class Fit:
    """The task that fixes something for a whole site, from its training channels.

    That is the scheme's own `fit`. If `shared`, it is also the one setting that serves all samples.
    """

    training: Evaluation
    shared: bool

    @property
    def needs(self) -> Task | None:
        return self.training.needs

    @property
    def is_repeatable(self) -> bool:
        return self.training.is_repeatable

    def run(self, context: Context) -> TaskOutput:
        scheme = self.training.scheme
        _, observation = self.training.observe(context)
        fitted = scheme.fit(observation.belief)
        # The design is handed on, since a task receives the result of only one other.
        result = (context.earlier or {}) | with_prefix("fit", fitted)
        if self.shared:
            decision = scheme.decide(observation.belief.with_options(shared=True), fitted)
            assert isinstance(decision, Loads)
            setting = {name: np.atleast_1d(getattr(decision, name))[:1] for name in _OF_EACH_SAMPLE}
            setting["owners"] = decision.owners
            setting["wiring"] = decision.wiring
            result |= with_prefix("shared", setting)
        return TaskOutput(result)
