"""The objectives that a search can optimise, and the table that gives them their names.

Other code asks an objective's class for its traits, which `Objective` lists, and not for its name.
"""

from ris_xp.errors import check_choice
from ris_xp.online.objectives.base import Objective
from ris_xp.online.objectives.fair import ProportionalFair
from ris_xp.online.objectives.max_min import MaxMin
from ris_xp.online.objectives.mse import MeanSquaredError
from ris_xp.online.objectives.sum_rate import SumRate

OBJECTIVES: dict[str, type[Objective]] = {
    "mse": MeanSquaredError,
    "sum-rate": SumRate,
    "max-min": MaxMin,
    "proportional-fair": ProportionalFair,
}


def traits_of(name: str) -> type[Objective]:
    """Give the class of the objective of this name, which declares its traits."""
    check_choice("objective", name, OBJECTIVES)
    return OBJECTIVES[name]


def leading_objective() -> str:
    """Give the name of the objective whose solution the others start from."""
    return next(name for name, traits in OBJECTIVES.items() if traits.leads_others)
