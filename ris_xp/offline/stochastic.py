"""The default design method: stochastic gradients on samples beamformed from a cold start.

Phases carried over between steps would tune the design to optima that a cold start cannot find.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from ris_xp.arrays.place import to_host
from ris_xp.arrays.seeds import derive
from ris_xp.channels.independence import user_numbers
from ris_xp.channels.samples import Channels
from ris_xp.offline.batches import split_source
from ris_xp.offline.held_out import Entrant, lead, looks_at, proves_better, seems_better
from ris_xp.offline.narrowed import Coordinates, core, is_narrowed
from ris_xp.offline.subspace import Subspaces
from ris_xp.offline.training import DesignRequest, DesignResult, Training
from ris_xp.offline.trial import trial_of
from ris_xp.offline.update import State, Update

_TRAINING_ITERATIONS = 20
_VALIDATION_ITERATIONS = 48
_VALIDATIONS = 3  # From a closed form there is one, after the last step.
_RISK = 0.025  # That a useless design passes a validation: one tail of a 95% interval.
# Steps seldom spoil a design, so a later one is kept unless an earlier one is clearly better. This
# is the chance of discarding steps that did no harm.
_RISK_OF_GOING_BACK = 0.1
_STEPS_THAT_MEND = 10  # This many close modes themselves, so no narrower start is tried.
# Where a closed form gains less than this share of the rate, as with channels from all round or a
# lossy network, a full training from the plain start ends higher.
_HEAD_START = 0.04
# Narrowed steps cost less than drawing their samples does. So each sample serves about this many
# steps, and more once the most samples that are worth their memory have been drawn.
_USES_A_SAMPLE, _MOST_COORDINATES = 5, 8192
_COLUMNS = {
    "step": "int64",
    "mse": "float64",
    "sum_rate": "float64",
    "validation_gain": "float64",
    "validated": "bool",
}
_LOW_SHARE = 0.7
_USERS_A_PORT = 2  # Fewer independent ones than this leave the subspace to chance.


class StochasticTraining(Training):
    def __init__(self, update: Update, request: DesignRequest) -> None:
        super().__init__(update, request)
        self._asked_batch_size = request.batch_size
        self._tones = request.source.tones
        self._coordinates: Coordinates | None = None
        size = self._samples_a_step(update.batch_size)
        self._split = split_source(request.source, size, request.options.seed)
        self._fewer_ports = update.ports < update.elements
        self._asked_step_size = request.step_size
        validation = self._split.validation
        self._held = 0 if validation is None else len(validation)
        self._held_users = np.empty((0, 0)) if validation is None else user_numbers(validation)
        self.notes |= {
            "refining": False,  # Whether the steps begin from a closed form.
            "kept": "conventional",
            "selected_step": 0,
            "validation_gain": 0.0,  # The latest.
            "baseline_rates": [],
            "best_rates": [],
        }
        if request.steps == 0 and (request.batch_size or request.step_size):
            self.remarks.append(("steps is 0, so batch_size and step_size have no effect.", True))

    @property
    def steps(self) -> int:
        if self.notes["refining"] and self._asked_steps is None:
            return self.update.refining_steps
        return super().steps

    def _samples_a_step(self, default: int) -> int:
        """A step sees about the same number of channels, however many tones a sample has."""
        return self._asked_batch_size or max(4, round(default / math.sqrt(self._tones)))

    def _start(self) -> None:
        if self._held and self._start_from_closed_form():
            return

        @functools.cache
        def survey() -> Subspaces:
            return Subspaces(self._split.survey(), self.update.place, self._options.seed)

        state = self.arrays["current"] = self._narrowed_or_initial(survey)
        self.notes["refining"] = is_narrowed(state)
        if self._fewer_ports:  # There is no conventional surface to fall back on.
            start = self._entrant(state, [])
            self._keep(state, start, 0)
            if self._held:
                self.notes["validation_gain"] = lead(start, self._baseline(), self._held)[0]
        elif self._held and (
            is_narrowed(state) or (self.steps == 0 and self.update.is_fitted(state))
        ):
            self._validate(state, self._entrant(state, []), 0, _RISK)

    def _narrowed_or_initial(self, survey: Callable[[], Subspaces]) -> State:
        """The narrowed start, unless both its rivals beat it on the held-out samples."""
        narrowed = self.update.narrowed_start(survey, self._options.seed) if self._held else None
        if narrowed is None:
            return self.update.initial(survey)
        entrant = self._entrant(narrowed, [])
        looks = looks_at(self._held)
        if seems_better(entrant, self._baseline(), looks):
            return narrowed
        initial = self.update.initial(survey)
        return narrowed if seems_better(entrant, self._entrant(initial, []), looks) else initial

    def _start_from_closed_form(self) -> bool:
        """Take the best closed form, if it is worth starting from, and say whether it is."""
        update, looks = self.update, looks_at(self._held)
        several = self._asked_steps is not None and self._asked_steps < _STEPS_THAT_MEND
        states = update.closed_forms(self._split.survey(), self._options.seed, several)
        if not states:
            return False
        state, best = states[0], self._entrant(states[0], [])
        for other in states[1:]:
            entrant = self._entrant(other, [])
            if seems_better(entrant, best, looks):
                state, best = other, entrant
        has_time = self.steps >= update.steps
        if not seems_better(best, self._baseline(), looks, _HEAD_START if has_time else 0.0):
            return False
        self.arrays["current"] = state
        self.notes["refining"] = True
        # The same samples chose among the closed forms, so each of them takes a part of the risk.
        self._validate(state, best, 0, _RISK / len(states))
        return True

    def _entrant(self, state: State | None, rates: list[float]) -> Entrant:
        def beamform(samples: slice) -> list[float]:
            assert self._split.validation is not None
            channels, most = self._split.validation[samples], _VALIDATION_ITERATIONS
            problem = self._problem(state, channels, max_iterations=most)
            return [float(rate) for rate in to_host(trial_of(problem).objective_rate)]

        return Entrant(beamform, rates, self._held_users)

    def _baseline(self) -> Entrant:
        """The conventional surface, which has no network to lose in."""
        return self._entrant(None, self.notes["baseline_rates"])

    def _gain(self, entrant: Entrant) -> float:
        """Over the conventional surface, on the samples that it has been rated on."""
        return lead(entrant, self._baseline(), len(entrant.rates))[0]

    def _keep(self, state: State, entrant: Entrant, step: int) -> None:
        self.arrays["best"] = state
        self.notes["best_rates"] = entrant.rates
        self.notes["kept"] = "trained" if step else "start"
        # With every port, step 0 stands for the conventional surface.
        self.notes["selected_step"] = step if self._fewer_ports else max(step, 1)

    def _validate(self, state: State, entrant: Entrant, step: int, risk: float) -> None:
        """Keep the design if it beats the conventional one beyond doubt, and did not get worse."""
        # A long training has close rivals to tell apart, and all samples add little to its cost.
        is_short = self.notes["refining"] and not is_narrowed(state)
        looks = looks_at(self._held) if is_short else (self._held,)
        wins = self._fewer_ports or proves_better(entrant, self._baseline(), looks, risk)
        if wins and "best" in self.arrays:
            best = self._entrant(self.arrays["best"], self.notes["best_rates"])
            wins = not proves_better(best, entrant, looks[:1], _RISK_OF_GOING_BACK)
        if wins:
            self._keep(state, entrant, step)
        self.notes["validation_gain"] = self._gain(entrant)

    def _is_due(self, step: int) -> bool:
        """Whether the design is validated after this step."""
        count = 1 if self.notes["refining"] else _VALIDATIONS
        return self._held > 0 and step * count // self.steps > (step - 1) * count // self.steps

    def _size(self) -> float:
        """Of the next step. It falls evenly to zero."""
        first = self._step_size
        if self.notes["refining"] and self._asked_step_size is None:
            first = self.update.refining_step_size
        return first * (1 - self.done / self.steps)

    def _batch(self, state: State, step: int) -> tuple[State, Channels]:
        """The parameters and the samples of a step, in the coordinates that it is taken in."""
        if not is_narrowed(state):
            return state, self._split.batch(step)
        size = self._samples_a_step(self.update.narrowed_batch_size)
        if self._coordinates is None:
            count = min(self.steps * size // _USES_A_SAMPLE, _MOST_COORDINATES // self._tones)
            parts = self._split.several(max(count, size))
            self._coordinates = Coordinates(parts, state, self.update.place)
        return core(state), self._coordinates.batch(size, derive(self._options.seed, "batch", step))

    def advance(self) -> None:
        if "current" not in self.arrays:
            self._start()
        step, xp = self.done + 1, self.update.place.xp
        seed = derive(self._options.seed, "phases", step)
        state = self.arrays["current"]
        draft, batch = self._batch(state, step)
        roughly = {"max_iterations": _TRAINING_ITERATIONS, "hurried": True}
        trial = trial_of(self._problem(draft, batch, seed=seed, **roughly))
        state = self.update.step(state, trial.sensitivity, self._size(), step)
        self.arrays["current"] = state
        due = self._is_due(step)
        if due:
            self._validate(state, self._entrant(state, []), step, _RISK)
        self.notes["history"].append(
            {
                "step": step,
                "mse": float(xp.mean(trial.mse)),
                "sum_rate": float(xp.mean(trial.sum_rate)),
                "validation_gain": self.notes["validation_gain"],
                "validated": due or (step == 1 and self.notes["refining"]),
            }
        )

    def history(self) -> pd.DataFrame:
        return pd.DataFrame(self.notes["history"], columns=list(_COLUMNS)).astype(_COLUMNS)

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
        if "current" not in self.arrays:
            self._start()
        update, kept = self.update, self.notes["kept"]
        gain = 0.0 if self._held else None
        if kept == "conventional":
            remark = "No design beat the conventional surface on held-out samples, so none is used."
            if self.steps == 0:
                remark += " Training may find one: leave steps at its default."
            self.remarks.append((remark, False))
            surface = update.surface(update.conventional())
            return DesignResult(surface, self.history(), 0, kept=kept, validation_gain=gain)
        if self._held:
            gain = self._gain(self._entrant(self.arrays["best"], self.notes["best_rates"]))
        return DesignResult(
            update.surface(self.arrays["best"], update.network_loss_db),
            self.history(),
            self.notes["selected_step"],
            gathered_share=self._gathered_share() if self._fewer_ports else 1.0,
            kept=kept,
            validation_gain=gain,
        )
