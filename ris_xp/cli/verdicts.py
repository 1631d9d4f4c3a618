"""What the commands say of a design or a solution."""

import warnings

from ris_xp.api import online
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import to_host
from ris_xp.channels.limit import passive_limit
from ris_xp.channels.samples import Channels, Link
from ris_xp.cli.terminal import say
from ris_xp.offline.training import DesignResult
from ris_xp.online.objectives import traits_of
from ris_xp.online.scoring import worst_tone
from ris_xp.online.solution import Solution
from ris_xp.surfaces import Surface
from ris_xp.surfaces.base import is_coupled
from ris_xp.surfaces.physics import PASSIVE_UP_TO, gain_bounds

_OFFER_SAMPLES, _CLEARLY_MORE = 200, 1.03


def _peak(surface: Surface, solution: Solution) -> str:
    peak = to_host(worst_tone(gain_bounds, surface, solution.loads)).max()
    bound = "at most " * (is_coupled(surface) and surface._passive and bool(peak < 0.9995))
    return f"peak gain {bound}{peak:.3f}{' (non-passive)' if peak > PASSIVE_UP_TO else ''}"


def _quantity(objective: str, is_weighted: bool) -> str:
    traits = traits_of(objective)
    if is_weighted and traits.is_compared_by_sum_rate():
        return "weighted sum rate"
    return traits.rate_name(is_weighted).replace("_", " ")


def tell_design(result: DesignResult, objective: str, is_weighted: bool) -> None:
    """The last line gives the gain, and what it is over."""
    say("To score it on channels that it has not seen, use ris-xp beamform --surface.")
    if result.solution is not None:
        rate = to_host(result.solution.sum_rate).mean()
        peak = _peak(result.surface, result.solution)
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
    rate, weighted = (to_host(x).mean() for x in (solution.sum_rate, solution.weighted_rate))
    limit = ""
    # Without residual scattering, as for channels that end at the ports, the limit is no bound.
    if surface._passive and not channels.is_cascade:
        limit = f"passive limit {passive_limit(channels, link).mean():.4g}; "
    say(
        f"Mean sum rate {rate:.4g} "
        f"bit/s/Hz{f', weighted {weighted:.4g}' * bool(weighted != rate)} over {len(channels)} "
        f"samples; {limit}{_peak(surface, solution)}; "
        + (f"objective {solution.objective}." if solution.objective else "no objective.")
    )
    if solution.objective and not traits_of(solution.objective).is_compared_by_sum_rate():
        name = _quantity(solution.objective, is_weighted=bool(weighted != rate))
        say(f"Mean {name} {to_host(solution.objective_rate).mean():.4g} bit/s/Hz.")


def offer_sum_rate(surface: Surface, solution: Solution, channels: Channels, link: Link) -> None:
    """The default objective serves every user, which can cost much of the sum rate."""
    some, quick = solution[:_OFFER_SAMPLES], Compute(kernels="array-api")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # What there is to say of these channels has been said.
        job = surface, channels[:_OFFER_SAMPLES], link, to_host(some.loads)
        possible = online.evaluate(*job, objective="sum-rate", compute=quick).sum_rate.mean()
    if (rate := to_host(some.sum_rate).mean()) > 0 and possible > _CLEARLY_MORE * rate:
        say(
            f"The sum rate's own precoder would give about {possible / rate - 1:.0%} more with "
            "these loads. For that, give --objective sum-rate."
        )
