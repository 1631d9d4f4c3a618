"""The training loop that the paper's Algorithms 1 and 2 share.

It keeps one fixed set of samples. Each step first improves their phases with an inner solver, which
is the paper's sub-problem 1. It then moves the static part down the gradient of the plain MSE, with
a fixed step size.
"""

from dataclasses import replace
from typing import NamedTuple

from ris_xp.arrays.chunks import join
from ris_xp.arrays.linalg import phasor
from ris_xp.arrays.place import Array, namespace
from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.reduced import Reduced, reduce
from ris_xp.channels.samples import Channels, move, streams
from ris_xp.errors import InputError
from ris_xp.offline.training import DesignRequest, DesignResult, Training
from ris_xp.offline.update import Update
from ris_xp.online.objectives.mse import mmse_precoder
from ris_xp.online.solution import at_power, score
from ris_xp.online.solve import rate_loads, solve
from ris_xp.published.gradient import GradientSolver, fixed_precoder_gradient
from ris_xp.published.inner import FIRST_STEP_RAD, PUBLISHED_OBJECTIVE, InnerSolver
from ris_xp.published.updates import AlgorithmOne, AlgorithmTwo
from ris_xp.published.vamp import VampSolver
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.sensitivity import Sensitivity

ALGORITHMS: dict[str, type[Update]] = {"reflective": AlgorithmOne, "transmissive": AlgorithmTwo}


def mse_sensitivity(cascade: Cascade, reduced: Reduced, phases: Array) -> Sensitivity:
    """Give the factors of (27), (29), (48) and (50), at the best precoder for these phases."""
    left, right = cascade.solved(phasor(phases))
    channel = left @ cascade.b.mT + cascade.d
    gradient = fixed_precoder_gradient(channel, mmse_precoder(channel))
    return Sensitivity.of(gradient, left, right, reduced)


class _InnerResult(NamedTuple):
    """This holds what the inner solver reached on the current surface, for each sample."""

    phases: Array  # (Q, L)
    memory: Array  # (Q,): what the solver carries over to the next step
    mse: Array  # (Q,)
    user_rates: Array  # (Q, users)
    sensitivity: Sensitivity


def _joined(parts: list[_InnerResult]) -> _InnerResult:
    """Concatenate the results of consecutive chunks of samples."""
    xp = namespace(parts[0].phases)
    return _InnerResult(
        phases=xp.concat([part.phases for part in parts], axis=0),
        memory=xp.concat([part.memory for part in parts], axis=0),
        mse=xp.concat([part.mse for part in parts], axis=0),
        user_rates=xp.concat([part.user_rates for part in parts], axis=0),
        sensitivity=Sensitivity(*join([part.sensitivity for part in parts])),
    )


class PublishedTraining(Training):
    """Runs Algorithm 1 or 2. It holds no samples out, and keeps its last surface."""

    def __init__(self, update: Update, request: DesignRequest) -> None:
        super().__init__(update, request)
        source = request.source
        options = request.options
        if options.traits is not PUBLISHED_OBJECTIVE:
            raise InputError(
                f"objective is {options.objective!r}, but the published method minimises the MSE; "
                "expected the objective 'mse' or the method 'stochastic'."
            )
        if isinstance(source, ChannelModel):
            source = source.sample(self._batch_size, derive(options.seed, "batch"))
        elif request.batch_size is not None:
            raise InputError(
                "batch_size is given, but the published method trains on every sample of a fixed "
                "set; expected no batch_size. Slice the channels to use fewer."
            )
        if source.frequencies_hz is not None:
            raise InputError("The published method is narrowband; expected channels at one tone.")
        self._channels = move(source, update.place)
        self._compute = replace(request.compute, precision="double")
        self._inner: InnerSolver = (
            GradientSolver if isinstance(update, AlgorithmOne) else VampSolver
        )
        self._reduced = reduce(self._channels, request.link, update.place.complex)
        self.arrays = {"current": update.conventional()}

    def _first_phases(self) -> dict[str, Array]:
        """Start from the conventional optimum, so that the slow inner solvers cost no rate."""
        start = solve(self._problem(None, self._channels))
        memory = self.update.place.xp.full_like(start.mse, FIRST_STEP_RAD)
        return {"phases": start.phases, "memory": memory}

    def _alternate(self) -> _InnerResult:
        """Work on sub-problem 1 for the current surface, from the last phases."""
        inner = self.arrays.get("inner") or self._first_phases()
        problem = self._problem(self.arrays["current"], self._channels)

        def work(chunk: Channels, samples: slice) -> _InnerResult:
            reduced = Reduced(*(links[samples, ...] for links in self._reduced))
            cascade = Cascade.fold(problem.network, reduced)
            solver = self._inner(cascade, inner["phases"][samples, ...], inner["memory"][samples])
            for _ in range(solver.rounds_per_design_step):
                solver.advance()
            precoder = at_power(mmse_precoder(solver.channel), streams(chunk))
            result = score(solver.channel, precoder, 1.0, chunk.user_antennas)
            sensitivity = mse_sensitivity(cascade, reduced, solver.phases)
            return _InnerResult(
                solver.phases, solver.memory, result.mse, result.user_rates, sensitivity
            )

        return _joined(problem.over_chunks(work))

    def advance(self) -> None:
        xp = self.update.place.xp
        step = self.done + 1
        inner = self._alternate()
        self.arrays["inner"] = {"phases": inner.phases, "memory": inner.memory}
        self.arrays["current"] = self.update.step(
            self.arrays["current"], inner.sensitivity, self._step_size, step
        )
        mse = float(xp.mean(inner.mse))
        sum_rate = float(xp.mean(xp.sum(inner.user_rates, axis=1)))
        self.notes["history"].append({"step": step, "mse": mse, "sum_rate": sum_rate})

    def result(self) -> DesignResult:
        """Give the last surface, with the inner solver's phases for it."""
        place = self.update.place
        surface = self.update.surface(self.arrays["current"])
        inner = self._alternate()
        before = self.notes["history"][-1]["mse"]
        change = abs(float(place.xp.mean(inner.mse)) - before)
        is_steady = change <= self._options.tolerance * before
        converged = place.zeros(inner.mse.shape, place.xp.bool) | is_steady
        steps = place.xp.full_like(place.arange(inner.mse.shape[0]), self.done)
        problem = replace(self._problem(None, self._channels), surface=surface)
        solution = rate_loads(problem, phasor(inner.phases)[:, None, :])
        solution = replace(solution, converged=converged, iterations=steps)
        return DesignResult(surface, self.history(), self.done, solution)
