"""The quantity in which a study compares its schemes, such as the sum rate or the least rate."""

from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.online.objectives import OBJECTIVES


class Measure(NamedTuple):
    """An objective's rate, with the users' weights.

    All schemes of a point have the same measure, also one that optimises another objective.
    """

    objective: str
    weights: list[float] | None

    @property
    def name(self) -> str:
        """The name of its column in the tables."""
        return OBJECTIVES[self.objective].rate_name(is_weighted=bool(self.weights))

    def of(self, user_rates: HostArray, has_path: HostArray) -> HostArray:
        """Turn the users' rates (Q, K) into a figure for each sample (Q,).

        Users that no scheme could reach are left out.
        """
        weights = has_path * np.array(self.weights or 1.0)
        return np.asarray(OBJECTIVES[self.objective].worth(user_rates, weights))


def common_name(measures: list[Measure]) -> str:
    """Name the one column that holds the measures of all points."""
    names = {measure.name for measure in measures}
    return names.pop() if len(names) == 1 else "objective_rate"
