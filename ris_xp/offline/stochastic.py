"""The default design method: stochastic gradients on samples beamformed from a cold start.

Phases carried over between steps would tune the design to optima that a cold start cannot find.
"""

import math
from dataclasses import replace

import scipy.special

from ris_xp.arrays.chunks import join
from ris_xp.arrays.compute import search_type
from ris_xp.arrays.place import Array, Place
from ris_xp.arrays.seeds import derive
from ris_xp.channels.samples import Channels, mean_over
from ris_xp.offline.batches import split_source
from ris_xp.offline.subspace import Subspaces
from ris_xp.offline.training import Brief, DesignResult, Training
from ris_xp.offline.update import State, Update
from ris_xp.online.controls import Controls
from ris_xp.online.find import Chunk, find, loads_of
from ris_xp.online.search import Search
from ris_xp.online.solution import at_power, score
from ris_xp.online.solver import fold, over_chunks, prepare
from ris_xp.surfaces.base import amplitude_of
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.sensitivity import Sensitivity

_TRAINING_ITERATIONS = 20
_VALIDATION_ITERATIONS = 48
_VALIDATIONS = 5
_LOW_SHARE = 0.7
_USERS_A_PORT = 2  # Fewer independent ones than this leave the subspace to chance.


class StochasticTraining(Training):
    def __init__(self, update: Update, brief: Brief) -> None:
        super().__init__(update, brief)
        # A step sees about the same number of channels, however many tones a sample has.
        size = brief.batch_size or max(4, round(update.batch_size / math.sqrt(brief.source.tones)))
        self._split = split_source(brief.source, size, brief.search.seed)
        self._amplitude = amplitude_of(update.network_loss_db)
        self._fewer_ports = update.ports < update.elements
        self.notes |= {"selected_step": 0, "best_gain": 0.0, "validation_gain": 0.0}

    def _start(self) -> None:
        def survey() -> Subspaces:
            return Subspaces(self._split.survey(), self.update.place, self._search.seed)

        self.arrays["current"] = self.update.initial(survey)
        if self._fewer_ports:  # There is no conventional surface to fall back on.
            self.arrays["best"] = self.arrays["current"]
            if self._split.validation is not None:
                gain = float(self.update.place.xp.mean(self._gains(self._split.validation)))
                self.notes |= {"best_gain": gain, "validation_gain": gain}

    def _beamform(self, state: State | None, channels: Channels, search: Search) -> list[Array]:
        """Each sample's MSE, sum rate and weighted rate, then the factors of the gradient.

        Without a state the surface is the conventional one.
        """
        place, users, tones = self.update.place, channels.users, channels.tones
        xp, dtype = place.xp, search_type(self._compute, place)
        network, exact = (
            Network()
            if state is None
            else prepare(self.update.network(state, x).attenuated(self._amplitude), self._compute)
            for x in (dtype, dtype if search.cell.states is None else place.complex)
        )
        ports = channels.elements if network.s_in is None else network.s_in.ports
        controls = Controls(search.cell, None, ports, channels.frequencies_hz, tones, place)
        objective = search.build_objective(users, place)
        weights = place.put(search.user_weights(users), place.real)

        def work(some: Channels, samples: slice) -> tuple[Array, ...]:
            reduced, cascade, wide = fold(
                some, self._link, network, exact, dtype, controls.discrete
            )
            found = find(search, Chunk(cascade, wide, controls, samples))[0]
            loads, own = map(controls.each_view, (loads_of(controls, found.settings), found.own))
            left, right = cascade.solved(place.put(loads, dtype))
            channel = place.put(left @ cascade.b.mT + cascade.d, place.complex)
            # The reduced channel is scaled so that the power is K and the noise is 1.
            result = score(channel, at_power(objective.precoder(channel, own), users), 1.0)
            rates = (xp.sum(result.user_rates * w, axis=1) for w in (1.0, weights))
            gradient = objective.slope(channel, own).channel
            factors = Sensitivity.of(gradient, left, right, reduced, self._amplitude)
            return *(mean_over(tones, x) for x in (result.mse, *rates)), *factors

        return join(over_chunks(work, channels, network, place, self._compute, controls))

    def _gains(self, validation: Channels) -> Array:
        """Of the current design over the conventional surface, which has no network to lose in."""
        search = replace(self._search, max_iterations=_VALIDATION_ITERATIONS, hurried=True)
        if "baseline" not in self.arrays:
            self.arrays["baseline"] = {"rates": self._beamform(None, validation, search)[2]}
        rates = self._beamform(self.arrays["current"], validation, search)[2]
        return rates - self.arrays["baseline"]["rates"]

    def _validate(self, validation: Channels, step: int) -> None:
        """Keep the design if it is the best yet, and beats the conventional one beyond doubt."""
        gains, count = self._gains(validation), len(validation)
        xp = Place.of(gains).xp
        gain = self.notes["validation_gain"] = float(xp.mean(gains))
        doubt = -math.inf if self._fewer_ports else math.inf
        if count > 1 and not self._fewer_ports:
            spread = float(xp.std(gains)) / math.sqrt(count - 1)
            doubt = scipy.special.stdtrit(count - 1, 0.975) * spread
        if gain > max(doubt, self.notes["best_gain"]):
            self.arrays["best"] = self.arrays["current"]
            self.notes |= {"selected_step": step, "best_gain": gain}

    def advance(self) -> None:
        if "current" not in self.arrays:
            self._start()
        step, xp, validation = self.done + 1, self.update.place.xp, self._split.validation
        seed = derive(self._search.seed, "phases", step)
        search = replace(self._search, max_iterations=_TRAINING_ITERATIONS, seed=seed, hurried=True)
        state = self.arrays["current"]
        mse, sum_rate, _, *factors = self._beamform(state, self._split.batch(step), search)
        size = self._step_size * (1 - self.done / self.steps)
        self.arrays["current"] = self.update.step(state, Sensitivity(*factors), size, step)
        due = step * _VALIDATIONS // self.steps > self.done * _VALIDATIONS // self.steps
        if due and validation is not None:
            self._validate(validation, step)
        self.notes["history"].append(
            {
                "step": step,
                "mse": float(xp.mean(mse)),
                "sum_rate": float(xp.mean(sum_rate)),
                "validation_gain": self.notes["validation_gain"],
                "validated": due and validation is not None,
            }
        )

    def _gathered_share(self) -> float:
        """On the held-out samples, with a warning for each reason to doubt the network."""
        update, split = self.update, self._split
        if split.independent_users < _USERS_A_PORT * update.ports:
            doubt = (
                f"Training saw only {split.independent_users:.0f} users' channels, too few samples "
                f"to find the subspace of {update.ports} ports; expected at least "
                f"{_USERS_A_PORT * update.ports}. Give more training samples, or fewer ports."
            )
            self.remarks.append((doubt, True))
        network = update.network(self.arrays["best"], update.place.complex)
        assert network.s_in is not None and network.s_out is not None
        held_out = Subspaces([split.validation or split.batch(0)], update.place, 0)
        shares = held_out.shares(network.s_in.matrix(), network.s_out.matrix())
        report = (
            f"The {update.ports} ports gather {shares['station']:.0%} of the base station's "
            f"held-out energy and {shares['users']:.0%} of the users'."
        )
        low = min(shares.values()) < _LOW_SHARE
        advice = " That is low: the channels use more dimensions than that. Give more ports."
        self.remarks.append((report + advice * low, low))
        return min(shares.values())

    def result(self) -> DesignResult:
        update, step = self.update, self.notes["selected_step"]
        if "best" not in self.arrays:
            remark = "No design beat the conventional surface on held-out samples, so it is kept."
            self.remarks.append((remark, False))
            return DesignResult(update.surface(update.conventional()), self.history(), 0)
        share = self._gathered_share() if self._fewer_ports else 1.0
        surface = update.surface(self.arrays["best"], update.network_loss_db)
        return DesignResult(surface, self.history(), step, gathered_share=share)
