"""The loop that Algorithms 1 and 2 share: a fixed sample, the plain MSE and a fixed step."""

from dataclasses import replace

from ris_xp.arrays.chunks import join
from ris_xp.arrays.linalg import phasor
from ris_xp.arrays.place import Array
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
    """The factors of (27), (29), (48) and (50), at the best precoder for these phases."""
    left, right = cascade.solved(phasor(phases))
    channel = left @ cascade.b.mT + cascade.d
    gradient = fixed_precoder_gradient(channel, mmse_precoder(channel))
    return Sensitivity.of(gradient, left, right, reduced)


class PublishedTraining(Training):
    def __init__(self, update: Update, request: DesignRequest) -> None:
        super().__init__(update, request)
        source, options = request.source, request.options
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
        """The conventional surface's optimum, so that the slow inner solvers cost no rate."""
        place, start = self.update.place, solve(self._problem(None, self._channels))
        return {"phases": start.phases, "memory": place.xp.full_like(start.mse, FIRST_STEP_RAD)}

    def _alternate(self) -> list[Array]:
        """Sub-problem 1 from the last phases. Returns phases, memory, MSE, rates, and factors."""
        inner = self.arrays.get("inner") or self._first_phases()
        problem = self._problem(self.arrays["current"], self._channels)

        def work(chunk: Channels, samples: slice) -> tuple[Array, ...]:
            reduced = Reduced(*(x[samples, ...] for x in self._reduced))
            cascade = Cascade.fold(problem.network, reduced)
            solver = self._inner(cascade, inner["phases"][samples, ...], inner["memory"][samples])
            for _ in range(solver.rounds_per_design_step):
                solver.advance()
            precoder = at_power(mmse_precoder(solver.channel), streams(chunk))
            result = score(solver.channel, precoder, 1.0, chunk.user_antennas)
            factors = mse_sensitivity(cascade, reduced, solver.phases)
            return solver.phases, solver.memory, result.mse, result.user_rates, *factors

        return join(problem.over_chunks(work))

    def advance(self) -> None:
        xp, step = self.update.place.xp, self.done + 1
        phases, memory, mse, rates, *factors = self._alternate()
        self.arrays["inner"] = {"phases": phases, "memory": memory}
        self.arrays["current"] = self.update.step(
            self.arrays["current"], Sensitivity(*factors), self._step_size, step
        )
        row = {"mse": float(xp.mean(mse)), "sum_rate": float(xp.mean(xp.sum(rates, axis=1)))}
        self.notes["history"].append({"step": step, **row})

    def result(self) -> DesignResult:
        """The last surface, with the inner solver's phases for it."""
        place, surface = self.update.place, self.update.surface(self.arrays["current"])
        phases, _, mse, *_ = self._alternate()
        before = self.notes["history"][-1]["mse"]
        steady = abs(float(place.xp.mean(mse)) - before) <= self._options.tolerance * before
        converged = place.zeros(mse.shape, place.xp.bool) | steady
        steps = place.xp.full_like(place.arange(mse.shape[0]), self.done)
        problem = replace(self._problem(None, self._channels), surface=surface)
        solution = rate_loads(problem, phasor(phases)[:, None, :])
        solution = replace(solution, converged=converged, iterations=steps)
        return DesignResult(surface, self.history(), self.done, solution)
