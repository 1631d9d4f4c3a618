"""The default design method, which takes stochastic gradient steps.

Each step beamforms a batch of samples from random phases, and moves the design against the gradient
there. Phases carried over between steps would tune the design to optima that such a cold start
cannot find.

The steps begin from one of three starts: a closed form, which is a design that needs no training; a
narrowed start, which `narrowed` explains; or else the update's initial parameters. Steps from the
first two are called refining. A validation compares the design with the conventional surface on
held-out samples, and decides whether it is kept.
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
_USES_A_SAMPLE = 5
_MOST_COORDINATES = 8192
_SMALLEST_BATCH = 4  # samples
_COLUMNS = {
    "step": "int64",
    "mse": "float64",
    "sum_rate": "float64",
    "validation_gain": "float64",
    "validated": "bool",
}
_LOW_SHARE = 0.7  # The user is warned if the ports gather less of the energy than this.
_USERS_A_PORT = 2  # Fewer independent ones than this leave the subspace to chance.


class StochasticTraining(Training):
    """A design run. `arrays` holds the "current" state, and the "best" one once any is kept."""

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
        self._held_out_count = 0 if validation is None else len(validation)
        self._held_out_users = np.empty((0, 0)) if validation is None else user_numbers(validation)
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
        """Choose a batch size, which is smaller where a sample has many tones."""
        return self._asked_batch_size or max(
            _SMALLEST_BATCH, round(default / math.sqrt(self._tones))
        )

    def _start(self) -> None:
        """Choose the first state, and validate it if it is a design already."""
        if self._held_out_count and self._start_from_closed_form():
            return

        @functools.cache
        def survey() -> Subspaces:
            return Subspaces(self._split.survey(), self.update.place, self._options.seed)

        state = self._narrowed_or_initial(survey)
        self.arrays["current"] = state
        self.notes["refining"] = is_narrowed(state)
        if self._fewer_ports:  # There is no conventional surface to fall back on.
            start = self._entrant(state, [])
            self._keep(state, start, 0)
            if self._held_out_count:
                self.notes["validation_gain"] = lead(
                    start, self._baseline(), self._held_out_count
                ).mean
        elif self._held_out_count:
            is_design = is_narrowed(state) or (self.steps == 0 and self.update.is_fitted(state))
            if is_design:
                self._validate(state, self._entrant(state, []), 0, _RISK)

    def _narrowed_or_initial(self, survey: Callable[[], Subspaces]) -> State:
        """Take the narrowed start, unless the conventional and the initial one both beat it."""
        narrowed = None
        if self._held_out_count:
            narrowed = self.update.narrowed_start(survey, self._options.seed)
        if narrowed is None:
            return self.update.initial(survey)
        entrant = self._entrant(narrowed, [])
        looks = looks_at(self._held_out_count)
        if seems_better(entrant, self._baseline(), looks):
            return narrowed
        initial = self.update.initial(survey)
        return narrowed if seems_better(entrant, self._entrant(initial, []), looks) else initial

    def _start_from_closed_form(self) -> bool:
        """Take the best closed form, if it is worth starting from, and say whether it is."""
        update = self.update
        looks = looks_at(self._held_out_count)
        several = self._asked_steps is not None and self._asked_steps < _STEPS_THAT_MEND
        states = update.closed_forms(self._split.survey(), self._options.seed, several)
        if not states:
            return False
        state = states[0]
        best = self._entrant(state, [])
        for other in states[1:]:
            entrant = self._entrant(other, [])
            if seems_better(entrant, best, looks):
                state = other
                best = entrant
        has_time = self.steps >= update.steps
        margin = _HEAD_START if has_time else 0.0
        if not seems_better(best, self._baseline(), looks, margin):
            return False
        self.arrays["current"] = state
        self.notes["refining"] = True
        # The same samples chose among the closed forms, so each of them takes a part of the risk.
        self._validate(state, best, 0, _RISK / len(states))
        return True

    def _entrant(self, state: State | None, rates: list[float]) -> Entrant:
        """Enter a design in comparisons, with the held-out `rates` that are known of it so far."""

        def beamform(samples: slice) -> list[float]:
            assert self._split.validation is not None
            channels = self._split.validation[samples]
            problem = self._problem(state, channels, max_iterations=_VALIDATION_ITERATIONS)
            return [float(rate) for rate in to_host(trial_of(problem).objective_rate)]

        return Entrant(beamform, rates, self._held_out_users)

    def _baseline(self) -> Entrant:
        """Enter the conventional surface, which has no network to lose power in."""
        return self._entrant(None, self.notes["baseline_rates"])

    def _gain(self, entrant: Entrant) -> float:
        """Compute the mean gain over the conventional surface, on the samples rated so far."""
        return lead(entrant, self._baseline(), len(entrant.rates)).mean

    def _keep(self, state: State, entrant: Entrant, step: int) -> None:
        """Note this state as the best design so far."""
        self.arrays["best"] = state
        self.notes["best_rates"] = entrant.rates
        self.notes["kept"] = "trained" if step else "start"
        # With every port, step 0 stands for the conventional surface.
        self.notes["selected_step"] = step if self._fewer_ports else max(step, 1)

    def _validate(self, state: State, entrant: Entrant, step: int, risk: float) -> None:
        """Keep the design if it beats the conventional one beyond doubt, and did not get worse."""
        # A long training has close rivals to tell apart, and all samples add little to its cost.
        is_short = self.notes["refining"] and not is_narrowed(state)
        looks = looks_at(self._held_out_count) if is_short else (self._held_out_count,)
        wins = self._fewer_ports or proves_better(entrant, self._baseline(), looks, risk)
        if wins and "best" in self.arrays:
            best = self._entrant(self.arrays["best"], self.notes["best_rates"])
            wins = not proves_better(best, entrant, looks[:1], _RISK_OF_GOING_BACK)
        if wins:
            self._keep(state, entrant, step)
        self.notes["validation_gain"] = self._gain(entrant)

    def _is_due(self, step: int) -> bool:
        """Say whether the design is validated after this step. Validations are evenly spaced."""
        count = 1 if self.notes["refining"] else _VALIDATIONS
        if self._held_out_count == 0:
            return False
        due_before = (step - 1) * count // self.steps
        due_by_now = step * count // self.steps
        return due_by_now > due_before

    def _next_step_size(self) -> float:
        """Give the size of the next step, which falls evenly to zero over the run."""
        first = self._step_size
        if self.notes["refining"] and self._asked_step_size is None:
            first = self.update.refining_step_size
        return first * (1 - self.done / self.steps)

    def _batch(self, state: State, step: int) -> tuple[State, Channels]:
        """Give a step's parameters and samples, in the coordinates that the step is taken in."""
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
        xp = self.update.place.xp
        step = self.done + 1
        seed = derive(self._options.seed, "phases", step)
        state = self.arrays["current"]
        draft, batch = self._batch(state, step)
        problem = self._problem(
            draft, batch, seed=seed, max_iterations=_TRAINING_ITERATIONS, hurried=True
        )
        trial = trial_of(problem)
        state = self.update.step(state, trial.sensitivity, self._next_step_size(), step)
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
        """Find the share of the held-out energy that reaches the ports.

        It also leaves a warning for each reason to doubt the network.
        """
        update = self.update
        split = self._split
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
        if low:
            report += " That is low: the channels use more dimensions than that. Give more ports."
        self.remarks.append((report, low))
        return min(shares.values())

    def result(self) -> DesignResult:
        if "current" not in self.arrays:
            self._start()
        update = self.update
        kept = self.notes["kept"]
        gain = 0.0 if self._held_out_count else None
        if kept == "conventional":
            remark = "No design beat the conventional surface on held-out samples, so none is used."
            if self.steps == 0:
                remark += " Training may find one: leave steps at its default."
            self.remarks.append((remark, False))
            surface = update.surface(update.conventional())
            return DesignResult(surface, self.history(), 0, kept=kept, validation_gain=gain)
        if self._held_out_count:
            gain = self._gain(self._entrant(self.arrays["best"], self.notes["best_rates"]))
        return DesignResult(
            update.surface(self.arrays["best"], update.network_loss_db),
            self.history(),
            self.notes["selected_step"],
            gathered_share=self._gathered_share() if self._fewer_ports else 1.0,
            kept=kept,
            validation_gain=gain,
        )
