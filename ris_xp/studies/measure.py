"""What a study compares its schemes in: the quantity that it optimises."""

from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.online.objectives import OBJECTIVES


class Measure(NamedTuple):
    """It is the same for all schemes of a point, also for one with an objective of its own."""

    objective: str
    weights: list[float] | None

    @property
    def name(self) -> str:
        """Of its column in the tables."""
        return OBJECTIVES[self.objective].rate_name(is_weighted=bool(self.weights))

    def of(self, user_rates: HostArray, has_path: HostArray) -> HostArray:
        """(Q,) from (Q, K). Users that no scheme could reach are left out."""
        weights = has_path * np.array(self.weights or 1.0)
        return np.asarray(OBJECTIVES[self.objective].worth(user_rates, weights))


def common_name(measures: list[Measure]) -> str:
    """Of the column that holds each point's measure."""
    names = {measure.name for measure in measures}
    return names.pop() if len(names) == 1 else "objective_rate"
