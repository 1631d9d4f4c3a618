"""These functions print what the commands have to say of a design or a solution."""

import warnings

from ris_xp.api import online
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import to_host
from ris_xp.channels.limit import passive_limit
from ris_xp.channels.samples import Channels, Link, has_hops
from ris_xp.cli.terminal import say
from ris_xp.offline.training import DesignResult
from ris_xp.online.objectives import traits_of
from ris_xp.online.scoring import worst_tone
from ris_xp.online.solution import Solution
from ris_xp.surfaces import Surface
from ris_xp.surfaces.base import is_coupled
from ris_xp.surfaces.physics import PASSIVE_UP_TO, gain_bounds

_OFFER_SAMPLES = 200  # The offer of a higher sum rate is judged on this many, to keep it quick.
_CLEARLY_MORE = 1.03  # The offer is made if the sum rate would rise by more than this factor.
_SHOWN_AS_ONE = 0.9995  # From here on, a peak gain is printed as 1.000.


def _peak_gain_text(surface: Surface, solution: Solution) -> str:
    """Word the surface's largest amplitude gain over all samples and tones."""
    peak = to_host(worst_tone(gain_bounds, surface, solution.loads)).max()
    is_upper_bound = is_coupled(surface) and surface._passive and peak < _SHOWN_AS_ONE
    bound = "at most " if is_upper_bound else ""
    warning = " (non-passive)" if peak > PASSIVE_UP_TO else ""
    return f"peak gain {bound}{peak:.3f}{warning}"


def _quantity(objective: str, is_weighted: bool) -> str:
    """Name the rate that an objective is compared by, in words."""
    traits = traits_of(objective)
    if is_weighted and traits.is_compared_by_sum_rate():
        return "weighted sum rate"
    return traits.rate_name(is_weighted).replace("_", " ")


def tell_design(result: DesignResult, objective: str, is_weighted: bool) -> None:
    """Say which surface a design kept, with its gain and what that gain is measured over."""
    say("To score it on channels that it has not seen, use ris-xp beamform --surface.")
    if result.solution is not None:
        rate = to_host(result.solution.sum_rate).mean()
        peak = _peak_gain_text(result.surface, result.solution)
        say(f"In-sample sum rate {rate:.4g} bit/s/Hz; {peak}; objective mse.")
    elif result.kept == "conventional":
        say(
            "Kept the conventional surface: no design gained over it, with the same cell, on "
            f"held-out samples; objective {objective}."
        )
    elif result.validation_gain is not None:
        kept = "the untrained start" if result.kept == "start" else f"step {result.selected_step}"
        say(
            f"Kept {kept}: {result.validation_gain:+.3g} bit/s/Hz of "
            f"{_quantity(objective, is_weighted)} over the conventional surface with the same "
            f"cell, on held-out samples; objective {objective}."
        )


def tell_solution(surface: Surface, solution: Solution, channels: Channels, link: Link) -> None:
    """Print the mean sum rate with its limits, and the objective's own rate if that is another."""
    rate = to_host(solution.sum_rate).mean()
    weighted_rate = to_host(solution.weighted_rate).mean()
    is_weighted = bool(weighted_rate != rate)
    weighted = f", weighted {weighted_rate:.4g}" if is_weighted else ""
    clauses = [f"Mean sum rate {rate:.4g} bit/s/Hz{weighted} over {len(channels)} samples"]
    # Without residual scattering, as for channels that end at the ports, the limit is no bound.
    if surface._passive and has_hops(channels):
        clauses.append(f"passive limit {passive_limit(channels, link).mean():.4g}")
    clauses.append(_peak_gain_text(surface, solution))
    clauses.append(f"objective {solution.objective}" if solution.objective else "no objective")
    say("; ".join(clauses) + ".")
    if solution.objective and not traits_of(solution.objective).is_compared_by_sum_rate():
        name = _quantity(solution.objective, is_weighted)
        say(f"Mean {name} {to_host(solution.objective_rate).mean():.4g} bit/s/Hz.")
    if channels.is_estimate:
        say("The channels are an estimate, so this is a prediction, and the true rate may be less.")


def offer_sum_rate(surface: Surface, solution: Solution, channels: Channels, link: Link) -> None:
    """Suggest the sum rate as the objective, if its precoder gives clearly more with these loads.

    The default objective serves every user, which can cost much of the sum rate.
    """
    first_samples = solution[:_OFFER_SAMPLES]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # What there is to say of these channels has been said.
        refitted = online.evaluate(
            surface,
            channels[:_OFFER_SAMPLES],
            link,
            to_host(first_samples.loads),
            objective="sum-rate",
            compute=Compute(kernels="array-api"),
        )
        possible = refitted.sum_rate.mean()
    rate = to_host(first_samples.sum_rate).mean()
    if rate > 0 and possible > _CLEARLY_MORE * rate:
        say(
            f"The sum rate's own precoder would give about {possible / rate - 1:.0%} more with "
            "these loads. For that, give --objective sum-rate."
        )
