"""The default design method: stochastic gradients on samples beamformed from a cold start.

Phases carried over between steps would tune the design to optima that a cold start cannot find.
"""

import logging
import math
from dataclasses import replace

import scipy.special

from ris_xp.arrays.chunks import join
from ris_xp.arrays.compute import search_type
from ris_xp.arrays.place import Array, Place
from ris_xp.arrays.seeds import derive
from ris_xp.channels.reduced import reduce
from ris_xp.channels.samples import Channels
from ris_xp.offline.batches import split_source
from ris_xp.offline.training import Brief, DesignResult, Training
from ris_xp.offline.update import State, Update
from ris_xp.online.search import Search, find
from ris_xp.online.solution import score
from ris_xp.online.solver import over_chunks, prepare
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.sensitivity import Sensitivity

_TRAINING_ITERATIONS = 20
_VALIDATION_ITERATIONS = 48
_VALIDATIONS = 5
_log = logging.getLogger("ris_xp")


class StochasticTraining(Training):
    def __init__(self, update: Update, brief: Brief) -> None:
        super().__init__(update, brief)
        self._batch, self._validation = split_source(
            brief.source, self._batch_size, brief.search.seed
        )
        self.arrays = {"current": update.initial(), "best": update.conventional()}
        self.notes |= {"selected_step": 0, "best_gain": 0.0, "validation_gain": 0.0}

    def _beamform(self, state: State, channels: Channels, search: Search) -> list[Array]:
        """Each sample's MSE, sum rate and weighted rate, then the factors of the gradient."""
        place, users = self.update.place, channels.users
        xp, dtype = place.xp, search_type(self._compute, place)
        network = prepare(self.update.network(state, dtype), self._compute)
        objective = search.build_objective(users, place)
        weights = place.put(search.user_weights(users), place.real)

        def work(chunk: Channels, samples: slice) -> tuple[Array, ...]:
            reduced = reduce(chunk, self._link, dtype)
            cascade = Cascade.fold(network, reduced)
            phases, own, *_ = find(search, cascade, samples)
            left, right = cascade.solved(place.put(phases, place.real_of(dtype)))
            channel = place.put(left @ cascade.b.mT + cascade.d, place.complex)
            # The reduced channel is scaled so that the power is K and the noise is 1.
            result = score(channel, objective.precoder(channel, own), users, 1.0)
            rates = (xp.sum(result.user_rates * w, axis=1) for w in (1.0, weights))
            gradient = objective.slope(channel, own).channel
            return result.mse, *rates, *Sensitivity.of(gradient, left, right, reduced)

        return join(over_chunks(work, channels, network, place, self._compute))

    def _validate(self, validation: Channels, step: int) -> None:
        """Keep the design if it is the best yet, and beats the conventional one beyond doubt."""
        search = replace(self._search, max_iterations=_VALIDATION_ITERATIONS)
        if "baseline" not in self.arrays:
            rates = self._beamform(self.update.conventional(), validation, search)[2]
            self.arrays["baseline"] = {"rates": rates}
        state, count = self.arrays["current"], len(validation)
        gains = self._beamform(state, validation, search)[2] - self.arrays["baseline"]["rates"]
        xp = Place.of(gains).xp
        gain = self.notes["validation_gain"] = float(xp.mean(gains))
        if count < 2:
            return
        doubt = (
            scipy.special.stdtrit(count - 1, 0.975) * float(xp.std(gains)) / math.sqrt(count - 1)
        )
        if gain > max(doubt, self.notes["best_gain"]):
            self.arrays["best"] = state
            self.notes |= {"selected_step": step, "best_gain": gain}

    def advance(self) -> None:
        step, xp = self.done + 1, self.update.place.xp
        seed = derive(self._search.seed, "phases", step)
        search = replace(self._search, max_iterations=_TRAINING_ITERATIONS, seed=seed)
        state = self.arrays["current"]
        mse, sum_rate, _, *factors = self._beamform(state, self._batch(step), search)
        size = self._step_size * (1 - self.done / self.steps)
        self.arrays["current"] = self.update.step(state, Sensitivity(*factors), size, step)
        due = step * _VALIDATIONS // self.steps > self.done * _VALIDATIONS // self.steps
        if due and self._validation is not None:
            self._validate(self._validation, step)
        self.notes["history"].append(
            {
                "step": step,
                "mse": float(xp.mean(mse)),
                "sum_rate": float(xp.mean(sum_rate)),
                "validation_gain": self.notes["validation_gain"],
                "validated": due and self._validation is not None,
            }
        )

    def result(self) -> DesignResult:
        if self.notes["selected_step"] == 0:
            _log.info("No design beat the conventional surface on held-out samples, so it is kept.")
        surface = self.update.surface(self.arrays["best"])
        return DesignResult(surface, self.history(), self.notes["selected_step"])
