"""The tasks that learn from a site's training channels what its pilots need.

None of them sees the test channels or the hardware's errors. Each hands on the result of the task
that it needs, since a task receives the result of only one other.
"""

from dataclasses import dataclass, replace

import numpy as np

from ris_xp.arrays.place import to_host
from ris_xp.offline.tiles import behind
from ris_xp.pilots.codebook_choosing import choosing_codebook
from ris_xp.pilots.codebook_site import estimating_codebook
from ris_xp.pilots.precoder import antenna_covariance
from ris_xp.pilots.prior import learn_prior
from ris_xp.studies.run.evaluation import Evaluation
from ris_xp.studies.run.tasks import Context, Draw, Task, TaskOutput, under_prefix, with_prefix


@dataclass(frozen=True)
class LearnPrior:
    """Learns the statistics of the site's channels, which the method "mmse" estimates with."""

    samples: Draw
    needs: Task | None
    is_repeatable: bool = True

    def run(self, context: Context) -> TaskOutput:
        prior = learn_prior(self.samples.site(context.inputs), self.samples.seed).to_arrays()
        return TaskOutput((context.earlier or {}) | with_prefix("prior", prior))


@dataclass(frozen=True)
class LearnAntennas:
    """Learns in which directions the base station reaches the site's users.

    With that, a scheme that has no estimate can still clean its measurement for the precoder.
    """

    samples: Draw
    needs: Task | None

    @property
    def is_repeatable(self) -> bool:
        return self.needs is None or self.needs.is_repeatable

    def run(self, context: Context) -> TaskOutput:
        covariances = to_host(antenna_covariance(self.samples.channels(context.inputs)))
        learnt = {"antenna_covariance": np.mean(covariances, axis=0)}
        return TaskOutput((context.earlier or {}) | learnt)


@dataclass(frozen=True)
class MakeCodebook:
    """Makes the settings that a scheme sounds, for the surface and cell that it believes in."""

    training: Evaluation
    size: int
    is_chosen_from: bool  # Whether the best setting is kept, instead of making an estimate.
    is_repeatable: bool = True

    @property
    def needs(self) -> Task | None:
        return self.training.needs

    def run(self, context: Context) -> TaskOutput:
        earlier = context.earlier or {}
        _, observation = self.training.observe(context)
        belief = observation.belief
        wiring = self.training.scheme.wiring(belief, under_prefix(earlier, "fit"))
        wired = belief
        if np.any(wiring.factors != 1):
            wired = replace(belief, channels=behind(belief.channels, wiring.factors[None]))
        if len(np.unique(wiring.owners)) < len(wiring.owners):
            wired = wired.with_options(groups=wiring.owners)
        if self.is_chosen_from:
            return TaskOutput(earlier | {"codebook": choosing_codebook(wired, self.size)})
        # The MSE's solutions reach all users, so their pilots say more than those that pick some.
        for_all_users = replace(wired, options=wired.options.for_leader())
        return TaskOutput(earlier | {"codebook": estimating_codebook(for_all_users, self.size)})
