"""Beamforming from end to end: search each chunk of samples, and score on the full channel.

A setting is what is chosen for the cells: an angle or a state for each. The loads are the complex
numbers that a setting puts on the L ports. There are Q samples, with F tones each.
"""

from dataclasses import replace
from typing import NamedTuple

from ris_xp.arrays.linalg import adjoint, choose
from ris_xp.arrays.place import Array, namespace
from ris_xp.channels.samples import Channels, mean_over, move
from ris_xp.online.method import Finder, Method
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk, Problem, ProgressCallback
from ris_xp.online.scoring import better, fitted_precoder, rated, refitted, rough_rates, solution_of
from ris_xp.online.search.found import Found, Precoded, loads_of
from ris_xp.online.search.multistart import find_candidates
from ris_xp.online.solution import Rates, Solution, at_power, choose_rates, join_rates
from ris_xp.online.trace import UNTRACED

LBFGS = Method(
    find=find_candidates,
    purpose="optimises any objective",
    objectives=None,
    serves_cells=True,
    serves_antennas=True,
    serves_groups=True,
    serves_bands=True,
    serves_shared=True,
    serves_coupling=True,
)

_CLEARLY_BEHIND = 0.999  # A rate in the search's precision is far closer than this.


class _Scored(NamedTuple):
    """A search's proposal with its rates. Every array has a row for each sample."""

    loads: Array
    settings: Array  # of each port
    converged: Array
    iterations: Array
    rates: Rates


def _choose_scored(mask: Array, chosen: _Scored, other: _Scored) -> _Scored:
    """Take each sample from `chosen` where the mask (Q,) holds, and from `other` elsewhere."""
    return _Scored(
        loads=choose(mask, chosen.loads, other.loads),
        settings=choose(mask, chosen.settings, other.settings),
        converged=choose(mask, chosen.converged, other.converged),
        iterations=choose(mask, chosen.iterations, other.iterations),
        rates=choose_rates(mask, chosen.rates, other.rates),
    )


def _join_scored(parts: list[_Scored]) -> _Scored:
    xp = namespace(parts[0].loads)
    return _Scored(
        loads=xp.concat([part.loads for part in parts], axis=0),
        settings=xp.concat([part.settings for part in parts], axis=0),
        converged=xp.concat([part.converged for part in parts], axis=0),
        iterations=xp.concat([part.iterations for part in parts], axis=0),
        rates=join_rates([part.rates for part in parts]),
    )


def _for_each_sample(problem: Problem, of_settings: Array) -> Array:
    """Repeat each setting's row for all the samples that share the setting."""
    if problem.together == 1:
        return of_settings
    return problem.place.xp.repeat(of_settings, problem.together, axis=0)


def _best_rates(part: Problem, used: Options, channel: Array, auxiliary: Array) -> Rates:
    """Fit a precoder to a proposal's channels, and rate it for the objective of `part`.

    `part` holds just these samples. The proposal and its auxiliary variables were found under the
    options `used`, which may name another objective.
    """
    together = part.together
    as_found = replace(part, options=used)

    def fitted_from(start: Array | None) -> Rates:
        precoder = fitted_precoder(as_found, channel, start, together)
        return rated(part, channel, precoder, together)

    traits = part.options.traits
    if traits.is_fair and used.traits is not traits:
        rates = refitted(part, channel, together)  # The other's precoder would not be fair.
    else:
        rates = fitted_from(auxiliary)
    serves_several = together * part.channels.tones > 1
    has_auxiliary = auxiliary.shape[1] > 0
    if serves_several and has_auxiliary:
        # Each of a setting's channels may do better with another choice of users.
        rates = better(rates, fitted_from(None))
    return rates


def _scored(problem: Problem, used: Options, found: Found | Precoded, some: Channels) -> _Scored:
    """Score a proposal for the samples `some`. It was found under the options `used`."""
    controls = problem.controls
    loads = loads_of(controls, found.settings)
    if controls.varies:  # The loads differ between tones, but not between samples that share.
        loads = loads[:, : some.tones, :]
    channel = problem.channel(some, loads)
    part = replace(problem, channels=some)
    if isinstance(found, Precoded):
        precoder = adjoint(channel) @ controls.for_each_channel(found.mixing)
        rates = rated(part, channel, at_power(precoder, problem.link.power_mw), problem.together)
    else:
        rates = _best_rates(part, used, channel, controls.for_each_channel(found.auxiliary))
    if not controls.varies:
        loads = loads[:, 0, :]
    return _Scored(
        loads=_for_each_sample(problem, loads),
        settings=_for_each_sample(problem, controls.spread(found.settings)),
        converged=_for_each_sample(problem, found.converged),
        iterations=_for_each_sample(problem, found.iterations),
        rates=rates,
    )


def _is_far_behind(
    problem: Problem, chunk: Chunk, used: Options, found: Found, best: Rates
) -> bool:
    """Say whether a proposal clearly loses on every sample, so that it need not be scored.

    Under coupling, this rough look costs a quarter of a scoring in double precision.
    """
    if chunk.cascade.network.coupling is None or problem.options.traits.is_fair:
        return False
    place = problem.place
    controls = chunk.controls
    loads = controls.for_each_channel(loads_of(controls, found.settings))
    loads = place.put(loads, chunk.cascade.a.dtype)
    channel = place.put(chunk.cascade.channel(loads), place.complex)
    objective = used.build_objective(chunk.users, place, chunk.user_antennas)
    rates = rough_rates(problem, objective, channel, controls.for_each_channel(found.auxiliary))
    return bool(place.xp.all(rates.objective_rate < _CLEARLY_BEHIND * best.objective_rate))


def _best_proposal(problem: Problem, finder: Finder, chunk: Chunk, some: Channels) -> _Scored:
    """Search one chunk, and keep for each setting the proposal that is worth most."""
    *fallbacks, favourite = finder(problem.options, chunk)
    used, found = favourite
    best = _scored(problem, used, found, some)
    for used, found in fallbacks:
        if isinstance(found, Found) and _is_far_behind(problem, chunk, used, found, best.rates):
            continue
        other = _scored(problem, used, found, some)
        lead = other.rates.objective_rate - best.rates.objective_rate
        wins = mean_over(problem.together, lead) > 0
        best = _choose_scored(_for_each_sample(problem, wins), other, best)
    return best


def solve(
    problem: Problem,
    finder: Finder = find_candidates,
    start: Array | None = None,
    progress: ProgressCallback | None = None,
) -> Solution:
    """Beamform every sample. Of the finder's proposals, the one that is worth most wins.

    `start` holds loads (Q, 1 or F, L) to begin from.
    """
    place = problem.place
    problem.options.user_weights(problem.channels.users)  # Refuses a wrong number of weights.

    def work(some: Channels, samples: slice) -> _Scored:
        first = None if start is None else place.put(start[samples, ...], place.complex)
        trace = UNTRACED
        if problem.log is not None:
            trace = problem.log.trace_for(problem.controls, samples, len(some) // problem.together)
        chunk = problem.chunk(some, samples, first)._replace(trace=trace)
        best = _best_proposal(problem, finder, chunk, some)
        trace.close()
        return best

    if problem.options.shared:  # Every evaluation needs every sample.
        parts = [work(move(problem.channels, place), slice(0, 1))]
    else:
        parts = problem.over_chunks(work, searching=True, progress=progress)
    best = _join_scored(parts)
    states = best.settings if problem.controls.discrete else None
    return solution_of(problem, best.loads, best.rates, best.converged, best.iterations, states)


def effective_channels(problem: Problem, loads: Array) -> Array:
    """Give the channels (Q F, K, N) that the users see at the loads (Q, 1 or F, L)."""
    parts = problem.over_chunks(
        lambda some, samples: problem.channel(some, loads[samples, ...]), keep_graph=True
    )
    return problem.place.xp.concat(parts, axis=0)


def rate_loads(
    problem: Problem, loads: Array, precoder: Array | None = None, *, shared: bool = False
) -> Solution:
    """Score the loads (Q, 1 or F, L) with the given precoder, or with the objective's best.

    With `shared`, a fair objective judges the users' mean rates over all samples.
    """
    place = problem.place
    xp = place.xp
    together = len(problem.channels) if shared else 1

    def work(some: Channels, samples: slice) -> Rates:
        channel = problem.channel(some, loads[samples, ...])
        part = replace(problem, channels=some)
        if precoder is None:
            return refitted(part, channel, together)
        given = place.put(precoder[samples, ...], place.complex)
        return rated(part, channel, xp.reshape(given, channel.mT.shape), together)

    if shared:
        parts = [work(move(problem.channels, place, keep_graph=True), slice(0, together))]
    else:
        parts = problem.over_chunks(work, keep_graph=True)
    rates = join_rates(parts)
    kept = place.put(loads if loads.shape[1] > 1 else loads[:, 0, :], place.complex)
    kept = 1 * kept  # A copy that keeps an autograd graph.
    iterations = place.zeros((len(problem.channels),), xp.int64)
    solution = solution_of(problem, kept, rates, converged=iterations == 0, iterations=iterations)
    return solution if precoder is None else replace(solution, objective=None)
