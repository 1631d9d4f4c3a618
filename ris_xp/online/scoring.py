"""Scoring fits a precoder to the full channel in double precision, and rates it by definition.

The `problem` that these functions take holds just the Q samples that are scored, with F tones each.
Where they take `together`, so many samples share a setting, and a fair objective judges their mean
rates. A precoder is fitted by optimising the objective's auxiliary variables on a fixed channel.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ris_xp.arrays.compute import place_without_graph
from ris_xp.arrays.gradients import first_order_only, is_tracked, untracked
from ris_xp.arrays.linalg import angle
from ris_xp.arrays.place import Array, namespace
from ris_xp.channels.reduced import snr_amplitude
from ris_xp.channels.samples import Link, mean_over
from ris_xp.errors import InputError
from ris_xp.online.objectives import leading_objective
from ris_xp.online.objectives.base import Objective
from ris_xp.online.options import Options
from ris_xp.online.problem import Problem
from ris_xp.online.search.escapes import best_auxiliary, fitted_auxiliary
from ris_xp.online.solution import Rates, Solution, at_power, choose_rates, rate_fields, score
from ris_xp.surfaces.base import Surface
from ris_xp.surfaces.physics import peak_gains

# Times the tolerance. A fit is cheap, and a gradient through it needs the very optimum.
_CLOSER = 1e-3
_POLISHED = 0.1  # Likewise, for auxiliary variables that a search has found.
_NO_SECOND_DERIVATIVES = (
    "A precoder that is fitted for this objective has first derivatives only. For second "
    "derivatives, give evaluate a precoder or use the objective 'mse'."
)


def _without_graph(problem: Problem, channel: Array) -> tuple[Problem, Array]:
    """Take the channels out of the autograd graph, and move them to where a fit is quickest."""
    place = place_without_graph(problem.compute, problem.place)
    if place is problem.place:
        return problem, untracked(channel)
    return replace(problem, place=place), place.put(channel, place.complex)


def _fresh_auxiliary(problem: Problem, scaled: Array, together: int) -> Array:
    """Fit the objective's auxiliary variables to scaled channels, from its plain start."""
    fitting, fixed = _without_graph(problem, scaled)
    place = fitting.place
    objective = fitting.objective_over(together)
    auxiliary = objective.start(place.zeros(fixed.shape[:2], place.real), plain=True)
    auxiliary = objective.among(fitting.reached, auxiliary)
    auxiliary = objective.adapted(lambda: fixed, auxiliary)
    auxiliary = fitted_auxiliary(objective, fixed, auxiliary, problem.options.tolerance * _CLOSER)
    return problem.place.put(auxiliary, problem.place.real)


def fitted_precoder(
    problem: Problem, channel: Array, auxiliary: Array | None = None, together: int = 1
) -> Array:
    """Give the objective's precoder (Q F, N, K) for the channels (Q F, K, N), at the link's power.

    The objective's auxiliary variables are fitted afresh unless a search has found them.
    """
    objective = problem.objective_over(together)
    scaled = channel * snr_amplitude(problem.link, channel.shape[1])
    if auxiliary is None:
        auxiliary = _fresh_auxiliary(problem, scaled, together)
    elif objective.is_exacting:
        tolerance = problem.options.tolerance * _POLISHED
        auxiliary = best_auxiliary(objective, untracked(scaled), auxiliary, tolerance, jump=False)
    return at_power(objective.precoder(scaled, auxiliary), problem.link.power_mw)


def _worth(problem: Problem, rates: Array, weights: Array, together: int) -> Array:
    """Find what the users' rates (Q, users) are worth to the objective."""
    traits = problem.options.traits
    if not traits.is_fair:
        return traits.worth(rates, weights)
    xp = problem.place.xp
    shape = (-1, together * problem.channels.tones, rates.shape[1])
    has_path = xp.any(xp.reshape(problem.reached(), shape), axis=1)
    worth = traits.worth(mean_over(together, rates), xp.where(has_path, weights, 0.0))
    return worth if together == 1 else xp.repeat(worth, together)


def rated(problem: Problem, channel: Array, precoder: Array, together: int = 1) -> Rates:
    """Rate the precoders (Q F, N, K) on the channels (Q F, K, N), and average over the tones."""
    place = problem.place
    xp = place.xp
    channels = problem.channels
    weights = place.put(problem.options.user_weights(channels.users), place.real)
    on_each_tone = score(channel, precoder, problem.link.noise_mw, channels.user_antennas)
    user_rates = mean_over(channels.tones, on_each_tone.user_rates)
    receive_gain = on_each_tone.receive_gain
    if channels.frequencies_hz is not None:  # A band keeps an axis for its tones.
        precoder = xp.reshape(precoder, (-1, channels.tones, *precoder.shape[1:]))
        receive_gain = xp.reshape(receive_gain, (-1, channels.tones))
    return Rates(
        precoder=precoder,
        receive_gain=receive_gain,
        mse=mean_over(channels.tones, on_each_tone.mse),
        user_rates=user_rates,
        mse_rate=mean_over(channels.tones, on_each_tone.mse_rate),
        sum_rate=xp.sum(user_rates, axis=1),
        weighted_rate=xp.sum(user_rates * weights, axis=1),
        objective_rate=_worth(problem, user_rates, weights, together),
    )


def rough_rates(problem: Problem, objective: Objective, channel: Array, auxiliary: Array) -> Rates:
    """Rate the objective's precoder on a search's channels, without fitting it any closer.

    Those channels are scaled so that the power is the number of streams, and the noise is 1.
    """
    streams = channel.shape[1]
    scaled = replace(problem, link=Link(power_dbm=10 * math.log10(streams), noise_dbm=0))
    return rated(scaled, channel, at_power(objective.precoder(channel, auxiliary), streams))


def better(first: Rates, second: Rates) -> Rates:
    """Keep for each sample the rates that are worth more to the objective. A tie keeps `first`."""
    wins = second.objective_rate > first.objective_rate
    return choose_rates(wins, second, first)


def _rated_as_leader(problem: Problem, channel: Array, together: int) -> Rates:
    """Rate the leading objective's precoder, by what it is worth to the problem's objective."""
    as_leader = replace(problem, options=Options(objective=leading_objective()))
    return rated(problem, channel, fitted_precoder(as_leader, channel), together)


def _leader_wins(problem: Problem, channel: Array, best: Rates, together: int) -> bool:
    """Say whether the leading objective's precoder beats `best` anywhere. This builds no graph."""
    plain, fixed = _without_graph(problem, channel)
    place = plain.place
    to_beat = place.put(untracked(best.objective_rate), place.real)
    return bool(place.xp.any(_rated_as_leader(plain, fixed, together).objective_rate > to_beat))


def refitted(problem: Problem, channel: Array, together: int = 1) -> Rates:
    """Rate the objective's best precoder, or the leading objective's where that is worth more."""
    if not problem.objective_over(together).has_exact_precoder:
        channel = first_order_only(channel, _NO_SECOND_DERIVATIVES)
    best = rated(problem, channel, fitted_precoder(problem, channel, None, together), together)
    if problem.options.traits.leads_others:
        return best
    if is_tracked(channel) and not _leader_wins(problem, channel, best, together):
        return best  # This is the usual case, and its graph is half as large.
    return better(best, _rated_as_leader(problem, channel, together))


def worst_tone(gains: Callable[[Surface, Array], Array], surface: Surface, loads: Array) -> Array:
    """Give each sample's largest gain (Q,) over its tones. `gains` takes rows of loads."""
    xp = namespace(loads)
    on_each_tone = gains(surface, xp.reshape(loads, (-1, surface.ports)))
    return xp.max(xp.reshape(on_each_tone, (loads.shape[0], -1)), axis=1)


def check_finite(rates: Array) -> None:
    """Refuse rates that have overflowed, which channels in the wrong units cause."""
    xp = namespace(rates)
    if not bool(xp.all(xp.isfinite(rates))):
        raise InputError(
            "The rates are not finite: the SNR is beyond floating point. Expected channels as "
            "linear amplitude gains, and power and noise in dBm."
        )


def solution_of(
    problem: Problem,
    loads: Array,
    rates: Rates,
    converged: Array,
    iterations: Array,
    states: Array | None = None,
) -> Solution:
    """Put loads and their rates together as a `Solution`, which finds its peak gain when asked."""
    check_finite(rates.sum_rate)
    phases = angle(loads) % (2 * math.pi)
    # The remainder of a tiny negative angle rounds up to 2π itself.
    phases = namespace(loads).where(phases < 2 * math.pi, phases, 0.0)
    peak = partial(worst_tone, peak_gains, problem.surface, untracked(loads))
    labels = None if states is None else problem.options.cell.labels
    return Solution(
        phases=phases,
        loads=loads,
        states=states,
        labels=labels,
        converged=converged,
        iterations=iterations,
        objective=problem.options.objective,
        _peak_gain=peak,
        **rate_fields(rates),
    )
