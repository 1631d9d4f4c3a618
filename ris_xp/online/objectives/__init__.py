"""What a search can optimise, a file for each."""

from ris_xp.online.objectives.base import Objective
from ris_xp.online.objectives.fair import MaxMin, ProportionalFair
from ris_xp.online.objectives.mse import MeanSquaredError
from ris_xp.online.objectives.sum_rate import SumRate

OBJECTIVES: dict[str, type[Objective]] = {
    "mse": MeanSquaredError,
    "sum-rate": SumRate,
    "max-min": MaxMin,
    "proportional-fair": ProportionalFair,
}

QUANTITIES = {
    "max-min": ("least_rate", "least_weighted_rate"),
    "proportional-fair": ("geometric_mean_rate", "weighted_geometric_mean_rate"),
}
"""The names of the fair objectives' `worth`, without weights and with them."""
